"""Informed births and deaths: of one change, or of the two that enclose a short episode.

A move merges some neighbouring regimes and splits the result again. A new position is drawn in
proportion to the evidence that a score test finds for it. The model supplies that test's
residuals, and proposes the new regimes' parameters.
"""

import math

import numpy as np

from cpzoo.engine.placements import Placement
from cpzoo.kernels import changepoints as cps
from cpzoo.kernels.draws import below, from_cumulative
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel
from cpzoo.kernels.vectorized import exp_of_sums, max_of_sums

NAMES = ("birth", "death", "pair_birth", "pair_death", "jump", "redraw")
#: How many changes each of those moves removes and adds.
SIZES = np.array([(0, 1), (1, 0), (0, 2), (2, 0), (1, 1), (0, 0)])


@kernel
def pick(rng: Rng, prior: Placement, changepoints: Ints, move: int) -> tuple[int, int, int]:
    """The first of the regimes to merge (-1 if the move is impossible), and their span.

    The way back picks among as many runs of regimes as the way there, so this choice cancels.
    """
    removed, added = SIZES[move, 0], SIZES[move, 1]
    changes = cps.count(changepoints, prior.n)
    if removed > changes or not prior.fewest <= changes - removed + added <= prior.most:
        return -1, 0, 0
    regime = below(rng, changes - removed + 1)
    start = cps.span(changepoints, regime, prior.n)[0]
    stop = cps.span(changepoints, regime + removed, prior.n)[1]
    return regime if stop - start > added else -1, start, stop


@kernel
def _position_weights(residuals: Floats, width: int) -> Floats:
    """Running weights of a change (width 0) or an episode's start, from the second time on."""
    length, size = len(residuals), len(residuals) - 1 - width
    evidence, weights, total, variance = np.empty(size), np.empty(size), 0.0, 1e-3
    for t in range(length):
        variance += residuals[t] ** 2 / length
        total += residuals[t] if t < width else 0.0
    for i in range(size):
        total += residuals[i + width] - (residuals[i] if width else 0.0)
        inside = width if width else i + 1
        weights[i] = length / (inside * (length - inside))
        evidence[i] = total**2 * weights[i] / (4 * variance)
    occam = np.sqrt(weights)  # which favours short segments
    exp_of_sums(evidence, evidence, max_of_sums(evidence, evidence), weights)
    informed, running = 0.0, 0.0
    for i in range(size):
        weights[i] *= occam[i]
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
def reposition(
    rng: Rng, changepoints: Ints, n: int, move: int, regime: int, residuals: Floats
) -> tuple[Ints, float]:
    """The new changepoints and the log Hastings ratio, given the merged regime's residuals."""
    removed, added, length = SIZES[move, 0], SIZES[move, 1], len(residuals)
    start, log_ratio = cps.span(changepoints, regime, n)[0], 0.0
    if removed:
        width = changepoints[regime + removed - 1] - changepoints[regime]
        weights = _position_weights(residuals, width)
        log_ratio += _log_choice(weights, changepoints[regime] - start - 1, width, length)
        for _ in range(removed):
            changepoints = cps.remove(changepoints, regime, n)
    if added:
        width = int((length - 1) ** rng.random()) if added == 2 else 0
        weights = _position_weights(residuals, width)
        index = from_cumulative(rng, weights)
        log_ratio -= _log_choice(weights, index, width, length)
        for extra in range(added):
            changepoints = cps.insert(changepoints, start + 1 + index + extra * width)[0]
    return changepoints, log_ratio


@kernel
def follow(rows: Floats, move: int, regime: int) -> Floats:
    """A copy in which the rows of the later regimes have followed them to their new places."""
    moved, offset = rows.copy(), SIZES[move, 1] - SIZES[move, 0]
    for row in range(regime + 1, len(rows)):
        if regime < row - offset < len(rows):
            for j in range(rows.shape[1]):
                moved[row, j] = rows[row - offset, j]
    return moved
