"""The default sampler: one sweep of every move, and a run of sweeps."""

import math

import numpy as np

from cpzoo.kernels.changepoints import count
from cpzoo.kernels.draws import accept, below
from cpzoo.kernels.jit import Floats, Ints, Rng, embedded, kernel
from cpzoo.kernels.latent import carried, conditional, modes, path
from cpzoo.kernels.latent.carried import JUMP, REDRAW, SHIFT, SWITCH, WALK
from cpzoo.kernels.latent.density import Problem, State, log_density
from cpzoo.kernels.latent.gaussian import whiten
from cpzoo.kernels.latent.trace import Trace, record
from cpzoo.kernels.latent.tuning import Tuning, adapt

NAMES = (
    *carried.NAMES,
    "latent",
    "latent_walk",
    "alpha",
    "tau",
    "beta",
    "scan",
    "rate_scan",
    "leap",
    "omega",
)
BLOCKS, SITES, ALPHA, TAU, BETA, SCAN, RATE_SCAN, LEAP, OMEGA = range(
    len(carried.NAMES), len(NAMES)
)


def schedule(problem: Problem) -> Ints:
    """The moves of a sweep. The carried ones come last, so that they share one whitening."""
    prior = problem.placement
    moves = [BLOCKS, SITES, BETA] + [ALPHA, TAU] * (prior.most + 1)
    partly_observed = len(problem.given) > 0
    moves += [OMEGA] * partly_observed + [
        SCAN,
        OMEGA if partly_observed else RATE_SCAN,
    ] * prior.most
    moves += [LEAP, REDRAW, WALK, WALK]
    switch = [SWITCH] if prior.fewest < prior.most else []
    return np.array(moves + [*switch, JUMP, WALK, SHIFT, *switch, JUMP, WALK] * prior.most)


@kernel
def applies(move: int, state: State) -> bool:
    needs_change = move in (SHIFT, JUMP, SCAN, RATE_SCAN)
    return not needs_change or state.changepoints[0] < len(state.latent)


@embedded
def update(
    move: int, rng: Rng, problem: Problem, tuning: Tuning, state: State
) -> tuple[State, float]:
    """One of the moves that share no whitening. Each is reversible, and does its own accepting."""
    changes = count(state.changepoints, len(state.latent))
    if move == BLOCKS:
        length = int(math.exp(tuning.log_block[0]) + 0.5)
        return path.update_blocks(rng, problem, tuning.sites, state, length)
    if move == SITES:
        return path.walk_sites(rng, problem, tuning.sites, state)
    if move == LEAP:
        proposal, log_hastings = modes.propose_leap(rng, problem, tuning.modes, state)
        return conditional.metropolis(rng, problem, state, proposal, log_hastings)
    if move == BETA:
        return conditional.walk_beta(rng, problem, state, below(rng, changes + 1))
    if move == OMEGA:
        return conditional.walk_omega(rng, problem, state, below(rng, changes + 1))
    if move in (ALPHA, TAU):
        return conditional.update_ar(rng, problem, state, move - ALPHA, below(rng, changes + 1))
    return conditional.draw_location(rng, problem, state, below(rng, changes), move == RATE_SCAN)


@embedded
def sweep(
    rng: Rng,
    problem: Problem,
    tuning: Tuning,
    moves: Ints,
    state: State,
    warm_up: bool,
    accepted: Floats,
    tried: Floats,
) -> State:
    for move in moves:
        if move >= BLOCKS and applies(move, state):
            state, rate = update(move, rng, problem, tuning, state)
            accepted[move] += rate
            tried[move] += 1
    noise, density = whiten(problem, tuning.sites, state), log_density(problem, state)
    for move in moves:
        if move < BLOCKS and applies(move, state):
            proposal, moved, log_hastings = carried.propose(
                move, rng, problem, tuning, state, noise
            )
            proposed = log_density(problem, proposal) if log_hastings > -np.inf else -np.inf
            tried[move] += 1
            if accept(rng, proposed - density + log_hastings):
                state, noise, density = proposal, moved, proposed
                accepted[move] += 1
    if warm_up:
        adapt(problem, tuning, state, accepted[BLOCKS] / tried[BLOCKS])
    return state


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
    """Fill the trace with a draw every ``thin`` sweeps. Without room for draws, it only tallies."""
    for draw in range(len(trace.tried)):
        accepted, tried = trace.accepted[draw], trace.tried[draw]
        for _ in range(thin):
            state = sweep(rng, problem, tuning, moves, state, warm_up, accepted, tried)
        if draw < len(trace.beta):
            record(rng, problem, state, trace, draw)
    return state
