"""Where a step might be: a quick and generous search of the residuals, at every scale.

It only suggests starting points, and places for fine bins. The sampler decides which are changes.
"""

import cython
import numpy as np

from cpzoo.engine import checks

if not cython.compiled:
    from cpzoo.engine.numeric import Floats


def without_outliers(values: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Return each value, kept within its limit of the median of three. Steps stay as they are."""
    out = np.array(values, float)
    if len(out) >= 3:
        given = checks.floats("values", values, len(out))
        _clip_to_median(given, checks.floats("limit", limit, len(out)), out)
    return out


def _clip_to_median(values: Floats, limit: Floats, out: Floats) -> None:
    for t in range(len(values)):
        middle = min(max(t, 1), len(values) - 2)
        a, b, c = values[middle - 1], values[middle], values[middle + 1]
        median = max(min(a, b), min(max(a, b), c))
        out[t] = min(max(values[t], median - limit[t]), median + limit[t])


def find_steps(
    scores: np.ndarray, weights: np.ndarray, known: np.ndarray, shortest: int, rarity: float
) -> np.ndarray:
    """Return a row for each step that stands out: its index, its window's half width, and its z**2.

    The values have the weights as their precisions, and times their weights they are the scores.
    Windows double in width, and never reach across a step that is known or was found in a narrower
    one. About one step is expected in ``rarity`` values.
    """
    scan, n = _Scan(scores, weights, known, shortest), len(scores)
    inflation = 1.0
    for power in range(1, n.bit_length()):
        width = 2**power
        if 128 * width < n:
            inflation = scan._inflation(width)
        scan._search(width, max(2 * np.log(rarity / width) + 2, 13.0) * inflation, inflation)
    scan._judge_again()
    return np.array(scan._steps[: scan._found])


class _Scan:
    """The first ``_count`` of ``_borders`` are the ends and the steps so far."""

    def __init__(
        self, scores: np.ndarray, weights: np.ndarray, known: np.ndarray, shortest: int
    ) -> None:
        n = len(scores)
        borders = np.union1d(checks.indices("known", known, len(known), below=n + 1), [0, n])
        self._shortest, self._count, self._found = max(shortest, 1), len(borders), 0
        self._borders, self._merged = np.zeros((2, n + 2), np.intp)
        np.asarray(self._borders)[: len(borders)] = borders
        self._steps = np.zeros((n + 1, 3))
        self._weight, self._sum, self._squares = np.zeros((3, n + 1))
        self._add_up(checks.floats("scores", scores, n), checks.floats("weights", weights, n))

    def _add_up(self, scores: Floats, weights: Floats) -> None:
        for t in range(len(scores)):
            square = scores[t] * scores[t] / weights[t] if weights[t] > 0 else 0.0
            self._weight[t + 1] = self._weight[t] + weights[t]
            self._sum[t + 1] = self._sum[t] + scores[t]
            self._squares[t + 1] = self._squares[t] + square

    def _gain(self, start: int, middle: int, stop: int) -> float:
        """Return the squared z statistic for a step."""
        left = self._weight[middle] - self._weight[start]
        right = self._weight[stop] - self._weight[middle]
        contrast = (self._sum[stop] - self._sum[middle]) * left
        contrast -= (self._sum[middle] - self._sum[start]) * right
        return contrast / left * contrast / (right * (left + right)) if left > 0 < right else 0.0

    def _studentized(self, start: int, middle: int, stop: int) -> float:
        """Return the same, but less where the values scatter more than they should."""
        gain, total = self._gain(start, middle, stop), self._sum[stop] - self._sum[start]
        scatter = self._squares[stop] - self._squares[start] - gain
        scatter -= total * (total / (self._weight[stop] - self._weight[start] + 1e-300))
        return gain / max(scatter / max(stop - start - 2, 1), 1.0)

    def _inflation(self, width: int) -> float:
        """Return how much larger z**2 usually is than it should be, as when noise has a memory."""
        n, at, gains = len(self._sum) - 1, 1, []
        for i in range(1, 256):
            middle = i * n // 256
            while self._borders[at] < middle:  # ends: the last border is n
                at += 1
            start = max(middle - width, self._borders[at - 1])
            gains.append(self._studentized(start, middle, min(middle + width, self._borders[at])))
        return max(sorted(gains)[127] / 0.6, 1.0)  # somewhat above the median of a chi-squared

    def _search(self, width: int, bar: float, inflation: float) -> None:
        stride, count, shortest = max(width // 4, 1), 0, self._shortest
        for i in range(self._count - 1):
            low, high = self._borders[i], self._borders[i + 1]
            self._merged[count], count = low, count + 1
            middle = low + max(stride, shortest)
            while middle <= high - shortest:  # ends: it moves on by a stride
                start, stop = max(middle - width, low), min(middle + width, high)
                if (
                    middle >= low + shortest
                    and self._gain(start, middle, stop) > bar
                    and self._studentized(start, middle, stop) > bar
                ):
                    stop, best, top = min(stop + width // 2, high), middle, 0.0
                    for t in range(max(start + 1, low + shortest), min(stop, high - shortest + 1)):
                        gain = self._gain(start, t, stop)
                        if gain > top:
                            best, top = t, gain
                    self._steps[self._found, 0], self._steps[self._found, 1] = best, width
                    self._steps[self._found, 2] = inflation
                    low = self._merged[count] = best
                    self._found, count = self._found + 1, count + 1
                middle += stride
        self._merged[count], self._count = len(self._sum) - 1, count + 1
        for i in range(self._count):
            self._borders[i] = self._merged[i]

    def _judge_again(self) -> None:
        """Give each step its z**2 between its neighbours."""
        borders = np.asarray(self._borders)[: self._count]
        for i, at in enumerate(borders.searchsorted(np.asarray(self._steps)[: self._found, 0])):
            gain = self._studentized(borders[at - 1], borders[at], borders[at + 1])
            self._steps[i, 2] = gain / self._steps[i, 2]
