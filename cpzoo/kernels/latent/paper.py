"""The sampler of Utazi, "Bayesian single changepoint estimation in a parameter-driven model"."""

from typing import NamedTuple

import numpy as np

from cpzoo.kernels import switch
from cpzoo.kernels.changepoints import count, propose_location
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel
from cpzoo.kernels.latent import conditional, path
from cpzoo.kernels.latent.density import Problem, State
from cpzoo.kernels.latent.gaussian import Sites
from cpzoo.kernels.latent.trace import Trace, record
from cpzoo.kernels.record import by_reference

NAMES = ("alpha", "tau", "omega", "beta", "changepoint", "latent", "switch")
ALPHA, TAU, OMEGA, BETA, LOCATION, LATENT, SWITCH = range(len(NAMES))


class Tuning(NamedTuple):
    scales: Floats  # of the switch's gaps: the coefficients, then the columns of ar
    seen: Floats
    no_sites: Sites  # the latent proposal ignores the counts


def start_tuning(problem: Problem, state: State) -> Tuning:
    spreads = (
        problem.beta_precision[0] ** -0.5,
        [1, state.ar[0, TAU]],
        problem.ar_normal[0, OMEGA:, 1] ** -0.5,
    )
    scales = np.concatenate(spreads) / 2
    varies = np.append(problem.beta_varies, problem.ar_varies)
    zeros = np.zeros(len(state.latent))
    return by_reference(Tuning(scales * varies, np.zeros(1), Sites(zeros, zeros)))


def schedule(problem: Problem) -> Ints:
    """The moves of a sweep. Those of a parameter visit every active regime."""
    prior = problem.placement
    switches = [SWITCH] if prior.fewest < prior.most else []
    omega = [OMEGA] if len(problem.given) else []
    return np.array([BETA, *omega, ALPHA, TAU, *[LOCATION] * prior.most, LATENT, *switches])


@kernel
def _update(
    move: int, regime: int, rng: Rng, problem: Problem, tuning: Tuning, state: State
) -> tuple[State, float]:
    if move == BETA:
        return conditional.walk_beta(rng, problem, state, regime)
    if move == OMEGA:
        return conditional.walk_omega(rng, problem, state, regime)
    if move < OMEGA:
        return conditional.update_ar(rng, problem, state, move, regime)
    if move == LATENT:
        return path.update_blocks(rng, problem, tuning.no_sites, state, 1)
    beta, ar, size = state.beta, state.ar, state.beta.shape[1]
    if move == LOCATION:
        changepoints, log_hastings = propose_location(
            rng, state.changepoints, len(state.latent), 0.9, 0.5
        )
    else:
        changepoints, values, log_hastings = switch.propose_switch(
            rng, problem.placement, state.changepoints, np.hstack((beta, ar)), tuning.scales
        )
        beta, ar = values[:, :size].copy(), values[:, size:].copy()
    proposal = State(changepoints, beta, ar, state.latent)
    return conditional.metropolis(rng, problem, state, proposal, log_hastings)


@kernel
def run(
    rng: Rng,
    problem: Problem,
    tuning: Tuning,
    moves: Ints,
    state: State,
    warm_up: bool,
    thin: int,
    trace: Trace,
) -> State:
    """Fill the trace with a draw every ``thin`` sweeps."""
    for draw in range(len(trace.beta)):
        for _ in range(thin):
            changes = count(state.changepoints, len(state.latent))
            if warm_up:
                values = np.hstack((state.beta, state.ar))
                switch.tune_scales(tuning.scales, tuning.seen, values, changes)
            for move in moves:
                if move == LOCATION and changes == 0:
                    continue
                for regime in range(changes + 1 if move <= BETA else 1):
                    state, rate = _update(move, regime, rng, problem, tuning, state)
                    trace.accepted[draw, move] += rate
                    trace.tried[draw, move] += 1
        record(rng, problem, state, trace, draw)
    return state
