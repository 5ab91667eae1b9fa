"""Informed births and deaths: of one change, or of the two that enclose a short episode.

A new position is drawn in proportion to the evidence that a score test finds for it, and the
levels on either side from Laplace approximations, so a birth is accepted about as often as the
posterior allows.
"""

import math

import numpy as np

from cpzoo.kernels import changepoints as cps
from cpzoo.kernels.draws import below, from_cumulative
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel
from cpzoo.kernels.ordinal.density import (
    Problem,
    State,
    between,
    edges,
    normal_density,
    rough_level,
)
from cpzoo.kernels.vectorized import exp_of_sums, max_of_sums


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
def _position_weights(
    problem: Problem, bounds: Floats, start: int, stop: int, width: int
) -> Floats:
    """Running weights of a change (width 0) or an episode's start, at start + 1 and onward."""
    codes, length = problem.codes, stop - start
    level = laplace(problem.tallies, bounds, start, stop, 0.0, 0.01)[0]
    slopes, information = np.zeros(len(bounds)), 1e-3
    for c in range(len(bounds) - 1):
        slopes[c] = _slope(bounds[c] - level, bounds[c + 1] - level)[0]
        times = problem.tallies[stop, c] - problem.tallies[start, c]
        information += times * slopes[c] ** 2 / length
    size = length - 1 - width
    evidence, weights, total = np.empty(size), np.empty(size), 0.0
    for t in range(start, start + width):
        total += slopes[codes[t]]
    for i in range(size):
        total += slopes[codes[start + i + width]] - (slopes[codes[start + i]] if width else 0.0)
        inside = width if width else i + 1
        weights[i] = length / (inside * (length - inside))
        evidence[i] = total**2 * weights[i] / (4 * information)
    plain = np.sqrt(weights)  # the Occam factor, which favours short segments
    exp_of_sums(evidence, evidence, max_of_sums(evidence, evidence), weights)
    informed, running = 0.0, 0.0
    for i in range(size):
        weights[i] *= plain[i]
        informed += weights[i]
    for i in range(size):  # a tenth is uniform, so that any change can be undone
        running += 0.9 * weights[i] / informed + 0.1 / size
        weights[i] = running
    return weights


@kernel
def _log_choice(weights: Floats, index: int, width: int, length: int) -> float:
    """Of this position, and for an episode of its width, whose logarithm is uniform."""
    chosen = (weights[index] - (weights[index - 1] if index else 0.0)) / weights[-1]
    return math.log(chosen * (math.log1p(1 / width) / math.log(length - 1) if width else 1.0))


@kernel
def _rearranged(state: State, changepoints: Ints, regime: int, added: int) -> State:
    """The state with other changepoints; the levels after the regime move by so many rows."""
    level = state.level.copy()
    for row in range(regime + 1, len(level)):
        if regime < row - added < len(level):
            level[row] = state.level[row - added]
    return State(changepoints, level, state.log_gap)


@kernel
def propose(
    rng: Rng, problem: Problem, state: State, removed: int, added: int
) -> tuple[State, float]:
    """Merge ``removed`` + 1 neighbouring regimes, then split the result by ``added`` changes.

    The way back picks among as many runs of regimes as the way there, so that choice cancels.
    """
    prior, bounds, changepoints = problem.placement, edges(state.log_gap), state.changepoints
    changes = cps.count(changepoints, prior.n)
    if removed > changes or not prior.fewest <= changes - removed + added <= prior.most:
        return state, -np.inf
    regime, log_ratio = below(rng, changes - removed + 1), 0.0
    start = cps.span(changepoints, regime, prior.n)[0]
    stop = cps.span(changepoints, regime + removed, prior.n)[1]
    if stop - start <= added:
        return state, -np.inf
    if removed:
        width = changepoints[regime + removed - 1] - changepoints[regime]
        weights = _position_weights(problem, bounds, start, stop, width)
        log_ratio += _log_choice(weights, changepoints[regime] - start - 1, width, stop - start)
        for _ in range(removed):
            changepoints = cps.remove(changepoints, regime, prior.n)
    if added:
        width = int((stop - start - 1) ** rng.random()) if added == 2 else 0
        weights = _position_weights(problem, bounds, start, stop, width)
        index = from_cumulative(rng, weights)
        log_ratio -= _log_choice(weights, index, width, stop - start)
        for extra in range(added):
            changepoints = cps.insert(changepoints, start + 1 + index + extra * width)[0]
    proposal = _rearranged(state, changepoints, regime, added - removed)
    log_ratio -= _levels(rng, problem, proposal, regime, added + 1, True)
    return proposal, log_ratio + _levels(rng, problem, state, regime, removed + 1, False)
