"""Where a change might be: a quick and generous search of the residuals, at every scale.

It only suggests places. The bins are fine there, and the sampler decides which are changes.
"""

import math

import numpy as np

from cpzoo.kernels.jit import Floats, Ints, kernel

#: The columns of running totals: of the weights, and of the weighted values and their squares.
WEIGHT, SUM, SQUARES = range(3)
#: Somewhat above the median of a chi-squared with one degree of freedom.
_USUAL = 0.6


@kernel
def without_outliers(values: Floats, sigma: Floats) -> Floats:
    """Each value, kept within 2.5 sigma of the median of three. Steps are left as they are."""
    cleaned, last = np.empty(len(values)), len(values) - 1
    for t in range(len(values)):
        middle = min(max(t, 1), last - 1)
        a, b, c = values[middle - 1], values[middle], values[middle + 1]
        median = max(min(a, b), min(max(a, b), c))
        cleaned[t] = min(max(values[t], median - 2.5 * sigma[t]), median + 2.5 * sigma[t])
    return cleaned


@kernel
def running_totals(scores: Floats, weights: Floats) -> Floats:
    """Of values whose precisions are the weights, and which times their weights are the scores."""
    totals, weight, total, squares = np.zeros((len(scores) + 1, 3)), 0.0, 0.0, 0.0
    for t in range(len(scores)):
        weight, total = weight + weights[t], total + scores[t]
        squares += scores[t] ** 2 / weights[t] if weights[t] > 0 else 0.0
        totals[t + 1, WEIGHT], totals[t + 1, SUM], totals[t + 1, SQUARES] = weight, total, squares
    return totals


@kernel
def _gain(totals: Floats, start: int, m: int, stop: int) -> float:
    """The squared z statistic for a step at m."""
    left, right = (
        totals[m, WEIGHT] - totals[start, WEIGHT],
        totals[stop, WEIGHT] - totals[m, WEIGHT],
    )
    contrast = (totals[stop, SUM] - totals[m, SUM]) * left
    contrast -= (totals[m, SUM] - totals[start, SUM]) * right
    return contrast / left * (contrast / right) / (left + right) if left > 0 < right else 0.0


@kernel
def _studentized(totals: Floats, start: int, m: int, stop: int) -> float:
    """The same, less so where the values scatter more than they should."""
    gain, total = _gain(totals, start, m, stop), totals[stop, SUM] - totals[start, SUM]
    scatter = totals[stop, SQUARES] - totals[start, SQUARES] - gain
    scatter -= total * (total / (totals[stop, WEIGHT] - totals[start, WEIGHT]))
    return gain / max(scatter / max(stop - start - 2, 1), 1.0)


@kernel
def _inflation(totals: Floats, borders: Ints, width: int) -> float:
    """How much larger z**2 usually is than it should be, as when the noise has a memory."""
    n, gains = len(totals) - 1, np.empty(255)
    for i in range(len(gains)):
        m = (i + 1) * n // (len(gains) + 1)
        at = int(np.searchsorted(borders, m))
        start, stop = max(m - width, borders[max(at - 1, 0)]), min(m + width, borders[at])
        gains[i] = _studentized(totals, start, m, stop) if start < m < stop else 0.0
    return max(np.sort(gains)[len(gains) // 2] / _USUAL, 1.0)


@kernel
def scan(totals: Floats, known: Ints, shortest: int, rarity: float) -> Floats:
    """A row for each step that stands out: its position, its window's half width, and its z**2.

    Windows double in width, and never reach across a step that is known or was found in a narrower
    one. ``known`` includes both ends. About one change is expected in ``rarity`` values.
    """
    n, size = len(totals) - 1, 0
    found, borders, inflation = np.empty((n // shortest + 1, 3)), known, 1.0
    for power in range(1, int(math.log2(n)) + 1):
        width = 1 << power
        stride, bar = max(width // 4, 1), max(2 * math.log(rarity / width) + 2, 13.0)
        if 128 * width < n:
            inflation = _inflation(totals, borders, width)
        bar *= inflation
        merged, count = np.empty(len(borders) + n // shortest, np.int64), 0
        for i in range(len(borders) - 1):
            low, high = borders[i], borders[i + 1]
            merged[count], count = low, count + 1
            for m in range(low + max(stride, shortest), high - shortest + 1, stride):
                start, stop = max(m - width, low), min(m + width, high)
                if m < low + shortest or not _gain(totals, start, m, stop) > bar:
                    continue
                if not _studentized(totals, start, m, stop) > bar:
                    continue
                stop, best, top = min(stop + width // 2, high), m, 0.0
                for t in range(max(start + 1, low + shortest), min(stop, high - shortest + 1)):
                    gain = _gain(totals, start, t, stop)
                    if gain > top:
                        best, top = t, gain
                found[size, 0], found[size, 1], found[size, 2] = best, width, inflation
                low = merged[count] = best
                size, count = size + 1, count + 1
        merged[count] = n
        borders = merged[: count + 1]
    for i in range(size):  # each is judged again, between its neighbours
        at = np.searchsorted(borders, int(found[i, 0]))
        gain = _studentized(totals, borders[at - 1], borders[at], borders[at + 1])
        found[i, 2] = gain / found[i, 2]
    return found[:size].copy()


@kernel
def strongest(totals: Floats, borders: Ints, fixed: np.ndarray, most: int) -> np.ndarray:
    """Which borders to keep, so that ``most`` remain besides the fixed ones, which include the
    ends. The weakest goes first, and its neighbours are then judged again."""
    before, after = np.arange(len(borders)) - 1, np.arange(len(borders)) + 1
    gains, kept = np.full(len(borders), np.inf), np.ones(len(borders), np.bool_)
    for i in range(len(borders)):
        if not fixed[i]:
            gains[i] = _gain(totals, borders[i - 1], borders[i], borders[i + 1])
    spare = len(borders) - fixed.sum() - most
    for _ in range(len(borders)):
        if spare <= 0:
            break
        # Many go in each turn, but no two neighbours.
        bar, removed = np.sort(gains)[spare // 4], -2
        for i in range(len(borders)):
            if spare > 0 and kept[i] and not fixed[i] and gains[i] <= bar and before[i] != removed:
                kept[i], gains[i], spare, removed = False, np.inf, spare - 1, before[i]
                after[before[i]], before[after[i]] = after[i], before[i]
        for i in range(len(borders)):
            if kept[i] and not fixed[i]:
                gains[i] = _gain(totals, borders[before[i]], borders[i], borders[after[i]])
    return kept
