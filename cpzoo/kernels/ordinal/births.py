"""The ordinal model's side of `exchange`: its residuals, and levels from Laplace's method."""

import math

import numpy as np

from cpzoo.kernels import changepoints as cps
from cpzoo.kernels import exchange
from cpzoo.kernels.jit import Floats, Rng, kernel
from cpzoo.kernels.ordinal.density import (
    Problem,
    State,
    between,
    edges,
    normal_density,
    rough_level,
)


@kernel
def _slope(low: float, high: float) -> tuple[float, float]:
    """The first and minus the second derivative, in the level, of a category's log probability."""
    mass, at_low, at_high = between(low, high), normal_density(low), normal_density(high)
    if not mass > 1e-250:
        return low if low > 0 else high, 1.0
    slope = (at_low - at_high) / mass
    moment = (high * at_high if at_high else 0.0) - (low * at_low if at_low else 0.0)
    return slope, slope**2 + moment / mass


@kernel
def laplace(
    tallies: Floats, bounds: Floats, start: int, stop: int, mean: float, precision: float
) -> tuple[float, float]:
    """The mode of a segment's level under a Normal prior, and its standard deviation."""
    level, curvature = rough_level(tallies, bounds, start, stop, mean), precision
    for _ in range(12):
        slope, curvature = precision * (mean - level), precision
        for c in range(tallies.shape[1]):
            times = tallies[stop, c] - tallies[start, c]
            if times:
                first, second = _slope(bounds[c] - level, bounds[c + 1] - level)
                slope, curvature = slope + times * first, curvature + times * second
        level += slope / curvature
        if slope**2 < 0.05 * curvature:
            break
    return level, 1 / math.sqrt(curvature)


@kernel
def _levels(rng: Rng, problem: Problem, state: State, first: int, size: int, draw: bool) -> float:
    """The log density of proposing so many successive levels; with ``draw``, they are drawn."""
    total, bounds = 0.0, edges(state.log_gap)
    for regime in range(first, first + size):
        start, stop = cps.span(state.changepoints, regime, len(problem.codes))
        mean = problem.jump_mean[regime] + (state.level[regime - 1] if regime else 0.0)
        centre, scale = laplace(
            problem.tallies, bounds, start, stop, mean, problem.jump_precision[regime]
        )
        if draw:
            state.level[regime] = centre + scale * rng.standard_t(4.0)
        distance = (state.level[regime] - centre) / scale
        total += math.log(0.375 / scale) - 2.5 * math.log1p(distance**2 / 4)
    return total


@kernel
def _residuals(problem: Problem, bounds: Floats, start: int, stop: int) -> Floats:
    """Each time's score for the level, at the level that suits the whole span."""
    level = laplace(problem.tallies, bounds, start, stop, 0.0, 0.01)[0]
    slopes = np.zeros(len(bounds))
    residuals = np.empty(stop - start)
    codes = problem.codes[start:stop]
    for c in range(len(bounds) - 1):
        slopes[c] = _slope(bounds[c] - level, bounds[c + 1] - level)[0]
    for t in range(len(codes)):
        residuals[t] = slopes[codes[t]]
    return residuals


@kernel
def propose(move: int, rng: Rng, problem: Problem, state: State) -> tuple[State, float]:
    regime, start, stop = exchange.pick(rng, problem.placement, state.changepoints, move)
    if regime < 0:
        return state, -np.inf
    removed, added = exchange.SIZES[move, 0], exchange.SIZES[move, 1]
    changepoints, log_ratio = state.changepoints, 0.0
    if removed + added:
        residuals = _residuals(problem, edges(state.log_gap), start, stop)
        changepoints, log_ratio = exchange.reposition(
            rng, changepoints, len(problem.codes), move, regime, residuals
        )
    level = exchange.follow(state.level.reshape(-1, 1), move, regime).ravel()
    proposal = State(changepoints, level, state.log_gap)
    log_ratio -= _levels(rng, problem, proposal, regime, added + 1, True)
    return proposal, log_ratio + _levels(rng, problem, state, regime, removed + 1, False)
