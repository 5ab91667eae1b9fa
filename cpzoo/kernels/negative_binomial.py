"""Negative binomial regression with changes in its coefficients and one dispersion.

Regimes are born and die by the moves of `exchange`, with coefficients from Laplace
approximations. The moves of a sweep are picked at random, which makes it reversible.
"""

import math
from typing import NamedTuple

import numpy as np

from cpzoo.engine.placements import Placement
from cpzoo.kernels import changepoints as cps
from cpzoo.kernels import exchange
from cpzoo.kernels.draws import accept, below, categorical
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel
from cpzoo.kernels.linalg import (
    add_multiple,
    cholesky,
    dot,
    solve_lower,
    solve_upper,
    store,
    weighted_dot,
)

NAMES = (*exchange.NAMES, "shift", "walk", "dispersion")
SHIFT, WALK, DISPERSION = range(len(exchange.NAMES), len(NAMES))
_MENU = np.repeat(np.arange(len(NAMES)), [2, 2, 1, 1, 1, 4, 3, 1, 4])
MOVES_PER_SWEEP = 20


class Problem(NamedTuple):
    counts: Floats  # 0 where missing
    exposure: Floats  # 0 where missing
    design: Floats  # (coefficient, time)
    values: Floats  # the distinct counts, and how often each occurs
    times: Floats
    placement: Placement
    beta_mean: Floats  # (regime, coefficient)
    beta_precision: Floats
    dispersion_prior: tuple[float, float]  # mean and precision of its logarithm


class State(NamedTuple):
    changepoints: Ints
    beta: Floats
    dispersion: float


@kernel
def _means(problem: Problem, beta: Floats, start: int, stop: int) -> Floats:
    means, exposure = np.zeros(stop - start), problem.exposure[start:stop]
    for j in range(len(beta)):
        add_multiple(means, beta[j], problem.design[j, start:stop])
    for t in range(len(means)):
        means[t] = exposure[t] * math.exp(min(means[t], 300.0))
    return means


@kernel
def _term(count: float, mean: float, dispersion: float) -> float:
    """The part of a count's log likelihood that involves its mean."""
    term = -dispersion * math.log1p(mean / dispersion)
    return term - count * math.log1p(dispersion / mean) if count else term


@kernel
def log_regime(
    problem: Problem, beta: Floats, dispersion: float, regime: int, start: int, stop: int
) -> float:
    """A regime's prior, and its share of the likelihood."""
    total, counts, means = 0.0, problem.counts[start:stop], _means(problem, beta, start, stop)
    for j, precision in enumerate(problem.beta_precision[regime]):
        distance = beta[j] - problem.beta_mean[regime, j]
        total += (math.log(precision / (2 * math.pi)) - precision * distance**2) / 2
    for t in range(len(counts)):
        total += _term(counts[t], means[t], dispersion)
    return total


@kernel
def log_dispersion(problem: Problem, dispersion: float) -> float:
    """The prior of its logarithm, and the rest of the likelihood."""
    mean, precision = problem.dispersion_prior
    total = (
        math.log(precision / (2 * math.pi)) - precision * (math.log(dispersion) - mean) ** 2
    ) / 2
    for count, times in zip(problem.values, problem.times):  # noqa: B905
        total += times * (
            math.lgamma(count + dispersion) - math.lgamma(count + 1) - math.lgamma(dispersion)
        )
    return total


@kernel
def log_density(problem: Problem, state: State) -> float:
    """With the dispersion on the log scale, and without the unused regimes."""
    total, n = cps.log_prior(problem.placement, state.changepoints), len(problem.counts)
    if total == -np.inf:
        return total
    for regime in range(cps.count(state.changepoints, n) + 1):
        start, stop = cps.span(state.changepoints, regime, n)
        total += log_regime(problem, state.beta[regime], state.dispersion, regime, start, stop)
    return total + log_dispersion(problem, state.dispersion)


@kernel
def laplace(
    problem: Problem, dispersion: float, regime: int, start: int, stop: int
) -> tuple[Floats, Floats, float, Floats]:
    """A regime's mode, the Cholesky factor of its precision and its log det, and the residuals."""
    counts, design = problem.counts[start:stop], problem.design
    prior_mean, precision = problem.beta_mean[regime], problem.beta_precision[regime]
    mode, size = np.zeros(len(design)), len(design)
    weight = precision[0] * 0.1
    mode[0] = math.log(
        (counts.sum() + weight)
        / (problem.exposure[start:stop].sum() + weight / math.exp(prior_mean[0]))
    )
    root, step = np.empty((size, size)), np.empty(size)
    residuals = np.empty(stop - start)
    for _ in range(25):
        weights = _means(problem, mode, start, stop)
        for t in range(len(counts)):
            shrink = dispersion / (dispersion + weights[t])
            residuals[t] = (counts[t] - weights[t]) * shrink
            weights[t] *= shrink * (counts[t] + dispersion) / (dispersion + weights[t])
        for j in range(size):
            column = design[j, start:stop]
            step[j] = dot(residuals, column) + precision[j] * (prior_mean[j] - mode[j])
            for k in range(j + 1):
                root[j, k] = weighted_dot(weights, column, design[k, start:stop])
            root[j, j] += precision[j]
        log_det = cholesky(root)
        solve_lower(root, step)
        remaining = dot(step, step)
        solve_upper(root, step)
        # A step that would move the typical log rate by more than 1 is cut back.
        add_multiple(mode, min(1.0, math.sqrt((weights.sum() + 1) / remaining)), step)
        if remaining < 0.1:
            break
    return mode, root, log_det, residuals


@kernel
def _coefficients(
    rng: Rng, problem: Problem, state: State, first: int, size: int, draw: bool
) -> float:
    """The log density of proposing so many regimes' coefficients; with ``draw``, they are drawn."""
    total = 0.0
    for regime in range(first, first + size):
        start, stop = cps.span(state.changepoints, regime, len(problem.counts))
        mode, root, log_det, _ = laplace(problem, state.dispersion, regime, start, stop)
        beta = state.beta[regime]
        if draw:
            for j in range(len(beta)):
                beta[j] = rng.standard_t(8.0)
            solve_upper(root, beta)
            add_multiple(beta, 1.0, mode)
        total += log_det
        for j in range(len(beta)):
            z = 0.0
            for k in range(j, len(beta)):
                z += root[k, j] * (beta[k] - mode[k])
            total += math.log(35 / (32 * math.sqrt(8))) - 4.5 * math.log1p(z**2 / 8)
    return total


@kernel
def _exchange(move: int, rng: Rng, problem: Problem, state: State) -> tuple[State, float]:
    regime, start, stop = exchange.pick(rng, problem.placement, state.changepoints, move)
    if regime < 0:
        return state, -np.inf
    removed, added = exchange.SIZES[move, 0], exchange.SIZES[move, 1]
    changepoints, log_ratio = state.changepoints, 0.0
    if removed + added:
        residuals = laplace(problem, state.dispersion, regime, start, stop)[3]
        changepoints, log_ratio = exchange.reposition(
            rng, changepoints, len(problem.counts), move, regime, residuals
        )
    proposal = State(changepoints, exchange.follow(state.beta, move, regime), state.dispersion)
    log_ratio -= _coefficients(rng, problem, proposal, regime, added + 1, True)
    return proposal, log_ratio + _coefficients(rng, problem, state, regime, removed + 1, False)


@kernel
def _shift(rng: Rng, problem: Problem, state: State, slot: int) -> State:
    """Draw a changepoint from its full conditional."""
    start, stop = cps.reach(state.changepoints, slot, len(problem.counts))
    low, high = start + problem.placement.min_segment, stop - problem.placement.min_segment
    left = _means(problem, state.beta[slot], low, high)
    right = _means(problem, state.beta[slot + 1], low, high)
    weights, now = np.zeros(high - low + 1), state.changepoints[slot] - low
    for step in range(high - low):  # outward, so that a hopeless position cannot swamp the others
        i = now + step if now + step < high - low else high - low - 1 - step
        count = problem.counts[low + i]
        gain = _term(count, left[i], state.dispersion) - _term(count, right[i], state.dispersion)
        if i >= now:
            weights[i + 1] = weights[i] + gain
        else:
            weights[i] = weights[i + 1] - gain
    changepoints = state.changepoints.copy()
    changepoints[slot] = low + categorical(rng, weights)
    return State(changepoints, state.beta, state.dispersion)


@kernel
def _propose(move: int, rng: Rng, problem: Problem, state: State) -> tuple[State, float]:
    changes = cps.count(state.changepoints, len(problem.counts))
    if move < SHIFT:
        return _exchange(move, rng, problem, state)
    if move == SHIFT:
        return (
            (_shift(rng, problem, state, below(rng, changes)), 0.0) if changes else (state, -np.inf)
        )
    # Steps of every size, from the prior's down to what the whole series could resolve.
    step = 2 * rng.standard_normal() / math.sqrt(len(problem.counts) / 8 + 1) ** rng.random()
    if move == DISPERSION:
        return State(state.changepoints, state.beta, state.dispersion * math.exp(step)), 0.0
    beta, regime, j = state.beta.copy(), below(rng, changes + 1), below(rng, len(problem.design))
    beta[regime, j] += step / math.sqrt(problem.beta_precision[regime, j])
    return State(state.changepoints, beta, state.dispersion), 0.0


@kernel
def run(rng: Rng, problem: Problem, state: State, thin: int, trace: tuple) -> State:
    """The trace holds changepoints, beta, dispersion, and the accepted and tried moves."""
    placements, betas, dispersions, accepted, tried = trace
    density = log_density(problem, state)
    for draw in range(len(betas)):
        for _ in range(thin * MOVES_PER_SWEEP):
            move = _MENU[below(rng, len(_MENU))]
            proposal, log_hastings = _propose(move, rng, problem, state)
            if log_hastings > -np.inf:
                proposed = log_density(problem, proposal)
                tried[draw, move] += 1
                if move == SHIFT or accept(rng, proposed - density + log_hastings):
                    state, density = proposal, proposed
                    accepted[draw, move] += 1
        store(placements[draw], state.changepoints)
        store(betas[draw], state.beta)
        dispersions[draw] = state.dispersion
    return state
