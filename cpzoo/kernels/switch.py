"""The moment-matched split and merge of a regime's parameters (Green 1995).

A split turns one row of parameters into two whose length-weighted mean is the old row and whose
difference is an auxiliary draw, the gap. A merge undoes it. The map's Jacobian is 1.
"""

import math

import numpy as np

from cpzoo.engine.placements import Placement
from cpzoo.kernels import changepoints as cps
from cpzoo.kernels.draws import below
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel


@kernel
def left_share(changepoints: Ints, slot: int, n: int) -> float:
    start, stop = cps.reach(changepoints, slot, n)
    return (changepoints[slot] - start) / (stop - start)


@kernel
def split(values: Floats, regime: int, share: float, gap: Floats) -> Floats:
    """Make two rows of one. Later rows move down, and the last, an unused one, drops out."""
    result = values.copy()
    for j in range(values.shape[1]):
        for row in range(regime + 2, len(values)):
            result[row, j] = values[row - 1, j]
        result[regime, j] = values[regime, j] + (1 - share) * gap[j]
        result[regime + 1, j] = values[regime, j] - share * gap[j]
    return result


@kernel
def merge(values: Floats, regime: int, share: float) -> tuple[Floats, Floats]:
    """Make one row of two, and return their gap too. Later rows move up."""
    result = values.copy()
    gap = np.empty(values.shape[1])
    for j in range(values.shape[1]):
        gap[j] = values[regime, j] - values[regime + 1, j]
        result[regime, j] = values[regime + 1, j] + share * gap[j]
        for row in range(regime + 1, len(values) - 1):
            result[row, j] = values[row + 1, j]
    return result, gap


@kernel
def _log_gap_density(gap: Floats, scales: Floats) -> float:
    total = 0.0
    for j in range(len(gap)):
        if scales[j] > 0:
            total -= (gap[j] / scales[j]) ** 2 / 2 + math.log(scales[j] * math.sqrt(2 * math.pi))
    return total


@kernel
def split_with_normal_gaps(
    rng: Rng, values: Floats, changepoints: Ints, slot: int, n: int, scales: Floats
) -> tuple[Floats, float]:
    """The rows after the change in ``slot`` is born, and the log Hastings ratio.

    A column whose scale is 0 is shared by all regimes.
    """
    gap = np.empty(len(scales))
    for j in range(len(gap)):
        gap[j] = scales[j] * rng.standard_normal()
    return split(values, slot, left_share(changepoints, slot, n), gap), -_log_gap_density(
        gap, scales
    )


@kernel
def merge_with_normal_gaps(
    values: Floats, changepoints: Ints, slot: int, n: int, scales: Floats
) -> tuple[Floats, float]:
    """The reverse; ``changepoints`` still holds the change."""
    merged, gap = merge(values, slot, left_share(changepoints, slot, n))
    return merged, _log_gap_density(gap, scales)


@kernel
def propose_switch(
    rng: Rng, prior: Placement, changepoints: Ints, values: Floats, scales: Floats
) -> tuple[Ints, Floats, float]:
    """Utazi's switch: a change at a uniform position with Normal gaps, or the reverse.

    ``values`` has a row per regime. Returns the proposal and its log Hastings ratio.
    """
    n = prior.n
    changes = cps.count(changepoints, n)
    born = rng.random() < cps.birth_probability(prior, changes)
    fewer = changes if born else changes - 1
    log_ratio = cps.log_birth_odds(prior, fewer) + math.log((n - 1) / (fewer + 1))
    if born:
        proposal, slot = cps.insert(changepoints, 1 + below(rng, n - 1))
        if cps.log_prior(prior, proposal) == -np.inf:
            return changepoints, values, -np.inf
        moved, term = split_with_normal_gaps(rng, values, proposal, slot, n, scales)
        return proposal, moved, term + log_ratio
    slot = below(rng, changes)
    moved, term = merge_with_normal_gaps(values, changepoints, slot, n, scales)
    return cps.remove(changepoints, slot, n), moved, term - log_ratio


@kernel
def tune_scales(scales: Floats, seen: Floats, values: Floats, changes: int) -> None:
    """Move each scale toward the root mean square of the gaps seen so far. Warm-up only."""
    for regime in range(changes):
        seen[0] += 1
        rate = 2 / (seen[0] + 10)
        for j in range(len(scales)):
            if scales[j] > 0:
                gap = values[regime, j] - values[regime + 1, j]
                scales[j] = math.sqrt((1 - rate) * scales[j] ** 2 + rate * gap**2)
