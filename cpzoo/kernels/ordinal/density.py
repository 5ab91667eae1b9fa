"""The ordinal probit model as arrays.

A segment's likelihood depends only on how often each category occurs in it, and running counts
give that in O(categories), however long the segment is.
"""

import math
from typing import NamedTuple

import numpy as np

from cpzoo.engine.placements import Placement
from cpzoo.kernels import changepoints as cps
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel
from cpzoo.kernels.linalg import store


class Problem(NamedTuple):
    codes: Ints  # each time's category; the number of categories where it is missing
    tallies: Floats  # (position, category): running counts
    placement: Placement
    jump_mean: Floats  # by regime; the first jump is from 0
    jump_precision: Floats
    gap_mean: Floats  # of the log gaps between cutpoints
    gap_precision: Floats


class State(NamedTuple):
    changepoints: Ints
    level: Floats  # the rows of unused regimes mean nothing
    log_gap: Floats


class Trace(NamedTuple):
    changepoints: Ints
    jump: Floats
    log_gap: Floats
    accepted: Floats
    tried: Floats


@kernel
def edges(log_gap: Floats) -> Floats:
    """The bounds of the categories: -inf, 0, the other cutpoints, inf."""
    result = np.zeros(len(log_gap) + 3)
    result[0], result[-1] = -np.inf, np.inf
    for c in range(len(log_gap)):
        result[c + 2] = result[c + 1] + math.exp(log_gap[c])
    return result


@kernel
def between(low: float, high: float) -> float:
    """The standard Normal's mass on an interval, taken from the nearer tail."""
    if low + high < 0:
        low, high = -high, -low
    return (math.erfc(low * 0.5**0.5) - math.erfc(high * 0.5**0.5)) / 2


@kernel
def normal_density(x: float) -> float:
    return math.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)


@kernel
def log_density(problem: Problem, state: State) -> float:
    """Of the data, the changepoints, the gaps and the active regimes' jumps."""
    total, tallies = cps.log_prior(problem.placement, state.changepoints), problem.tallies
    if total == -np.inf:
        return total
    n, bounds, previous = len(problem.codes), edges(state.log_gap), 0.0
    for c, value in enumerate(state.log_gap):
        total -= problem.gap_precision[c] * (value - problem.gap_mean[c]) ** 2 / 2
    for regime in range(cps.count(state.changepoints, n) + 1):
        level, precision = state.level[regime], problem.jump_precision[regime]
        distance, previous = level - previous - problem.jump_mean[regime], level
        total += (math.log(precision / (2 * math.pi)) - precision * distance**2) / 2
        start, stop = cps.span(state.changepoints, regime, n)
        for c in range(tallies.shape[1]):
            times = tallies[stop, c] - tallies[start, c]
            if times:
                total += times * math.log(between(bounds[c] - level, bounds[c + 1] - level))
    return total


@kernel
def rough_level(tallies: Floats, bounds: Floats, start: int, stop: int, default: float) -> float:
    """Where Newton's method starts: the mean of a typical value of each observed category."""
    total, seen = 0.0, 0.0
    for c in range(tallies.shape[1]):
        low, high = bounds[c], bounds[c + 1]
        typical = high - 0.7 if c == 0 else low + min(0.7, (high - low) / 2)
        total += (tallies[stop, c] - tallies[start, c]) * typical
        seen += tallies[stop, c] - tallies[start, c]
    return total / seen if seen else default


@kernel
def record(rng: Rng, problem: Problem, state: State, trace: Trace, draw: int) -> None:
    """Store a draw of the whole product space: unused jumps come from their prior."""
    store(trace.changepoints[draw], state.changepoints)
    store(trace.log_gap[draw], state.log_gap)
    changes = cps.count(state.changepoints, len(problem.codes))
    for regime in range(len(state.level)):
        if regime <= changes:
            jump = state.level[regime] - (state.level[regime - 1] if regime else 0.0)
        else:
            noise = rng.standard_normal() / math.sqrt(problem.jump_precision[regime])
            jump = problem.jump_mean[regime] + noise
        trace.jump[draw, regime] = jump
