"""Updates of the parameters and the changepoints given the latent path or the log rate."""

import math

import numpy as np

from cpzoo.kernels import ar1
from cpzoo.kernels.ar1 import ALPHA, OMEGA, TAU
from cpzoo.kernels.changepoints import reach, span
from cpzoo.kernels.draws import accept, categorical
from cpzoo.kernels.jit import Floats, Rng, kernel
from cpzoo.kernels.latent.density import (
    Problem,
    State,
    loading,
    log_density,
    log_prior,
    poisson_gain,
    regression,
)
from cpzoo.kernels.linalg import cholesky, solve_upper, weighted_dot


@kernel
def metropolis(
    rng: Rng, problem: Problem, state: State, proposal: State, log_hastings: float
) -> tuple[State, float]:
    """The state after a Metropolis-Hastings decision, and 1 if it moved."""
    if log_hastings > -np.inf:
        gain = log_density(problem, proposal) - log_density(problem, state)
        if accept(rng, gain + log_hastings):
            return proposal, 1.0
    return state, 0.0


@kernel
def update_ar(
    rng: Rng, problem: Problem, state: State, column: int, regime: int
) -> tuple[State, float]:
    """The conjugate update of one regime's alpha or tau."""
    first, last = (regime, regime + 1) if problem.ar_varies[column] else (0, len(state.ar))
    ar, log_hastings = ar1.propose_parameter(
        rng, state.latent, state.changepoints, state.ar, problem.ar_prior, column, first, last
    )
    proposal = State(state.changepoints, state.beta, ar, state.latent)
    if accept(rng, log_prior(problem, proposal) - log_prior(problem, state) + log_hastings):
        return proposal, 1.0
    return state, 0.0


@kernel
def walk_beta(rng: Rng, problem: Problem, state: State, regime: int) -> tuple[State, float]:
    """A random-walk step of one regime's coefficients, shaped by the information in its counts."""
    design, varies = problem.design, problem.beta_varies
    size, n = design.shape
    root, step = np.empty((size, size)), np.empty(size)
    for j in range(size):
        for k in range(j + 1):
            start, stop = span(state.changepoints, regime, n) if varies[j] or varies[k] else (0, n)
            root[j, k] = weighted_dot(
                problem.counts[start:stop], design[j, start:stop], design[k, start:stop]
            )
        root[j, j] += problem.beta_precision[regime, j]
        step[j] = 2.4 / math.sqrt(size) * rng.standard_normal()
    cholesky(root)
    solve_upper(root, step)
    beta = state.beta.copy()
    for row in range(len(beta)):
        for j in range(size):
            if row == regime or not varies[j]:
                beta[row, j] += step[j]
    proposal = State(state.changepoints, beta, state.ar, state.latent)
    return metropolis(rng, problem, state, proposal, 0.0)


@kernel
def walk_omega(rng: Rng, problem: Problem, state: State, regime: int) -> tuple[State, float]:
    """Likewise for the path's effect on the log rate."""
    varies, path, ar = problem.ar_varies[OMEGA], state.latent, state.ar.copy()
    start, stop = span(state.changepoints, regime, len(path)) if varies else (0, len(path))
    information = weighted_dot(problem.counts[start:stop], path[start:stop], path[start:stop])
    step = (
        2.4 * rng.standard_normal() / math.sqrt(information + problem.ar_normal[regime, OMEGA, 1])
    )
    for row in range(len(ar)):
        if row == regime or not varies:
            ar[row, OMEGA] += step
    return metropolis(rng, problem, state, State(state.changepoints, state.beta, ar, path), 0.0)


@kernel
def _step_density(now: float, before: float, alpha: float, tau: float, log_tau: float) -> float:
    return (log_tau - tau * (now - alpha * before) ** 2) / 2


@kernel
def _regression_as(problem: Problem, state: State, slot: int, position: int) -> Floats:
    changepoints = state.changepoints.copy()
    changepoints[slot] = position
    return regression(problem.design, changepoints, state.beta)


@kernel
def draw_location(
    rng: Rng, problem: Problem, state: State, slot: int, hold_rate: bool
) -> tuple[State, float]:
    """Draw a changepoint from its full conditional, given the path or given the log rate.

    Small counts say little about the log rate, so the first mixes well; large counts pin it down,
    so the second does. Using both is interweaving (Yu and Meng 2011). The second is only for
    a path that is never observed.
    """
    counts, exposure, now = problem.counts, problem.exposure, state.changepoints[slot]
    start, stop = reach(state.changepoints, slot, len(counts))
    low, high = start + problem.placement.min_segment, stop - problem.placement.min_segment
    fit_left = _regression_as(problem, state, slot, high)
    fit_right = _regression_as(problem, state, slot, low)
    # The path as it would be, were each time in the left or in the right regime.
    left, right = state.latent.copy(), state.latent.copy()
    if hold_rate:
        for t in range(low, now):
            right[t] += fit_left[t] - fit_right[t]
        for t in range(now, high):
            left[t] += fit_right[t] - fit_left[t]

    on_left, on_right = loading(state.ar, slot), loading(state.ar, slot + 1)
    old, new = state.ar[slot], state.ar[slot + 1]
    before = old[ALPHA], old[TAU], math.log(old[TAU])
    after = new[ALPHA], new[TAU], math.log(new[TAU])
    # Sums run outward from the present position, so that a hopeless one cannot swamp the others.
    log_weights = np.zeros(high - low + 1)
    for step in range(high - low):
        t = now + step if now + step < high else high - 1 - step
        gain = (  # from a change at t to one at t + 1
            _step_density(left[t], left[t - 1], *before)
            + _step_density(right[t + 1], left[t], *after)
            - _step_density(right[t], left[t - 1], *after)
            - _step_density(right[t + 1], right[t], *after)
        )
        if not hold_rate:
            gain += poisson_gain(
                counts[t],
                exposure[t],
                fit_right[t] + on_right * right[t],
                fit_left[t] + on_left * left[t],
            )
        if t >= now:
            log_weights[t + 1 - low] = log_weights[t - low] + gain
        else:
            log_weights[t - low] = log_weights[t + 1 - low] - gain

    changepoints = state.changepoints.copy()
    changepoints[slot] = position = low + categorical(rng, log_weights)
    for t in range(position):
        right[t] = left[t]
    return State(changepoints, state.beta, state.ar, right), 1.0 * (position != now)
