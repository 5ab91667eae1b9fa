"""A quick regression, which scores what might recur in a series before any chain is run."""

from collections.abc import Hashable
from copy import copy
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter

from cpzoo.arrays import median, quantiles

#: The periodogram is found at so many frequencies for each that the series can tell apart.
_PADDING = 16
#: A profile is learned from at least so many turns.
_TURNS = 4


class Fit:
    """What least squares leaves of the values. The first column is their own lag."""

    def __init__(self, values: np.ndarray, times: np.ndarray, columns: np.ndarray) -> None:
        self.times, self.n, self._columns = times, len(values), columns
        self._inverse = np.linalg.pinv(columns @ columns.T, 1e-11, hermitian=True)
        self._coefficients = coefficients = self._inverse @ (columns @ values)
        self.memory = float(np.clip(coefficients[0], -1, 1))
        self.residuals = values - coefficients @ columns
        self.total = self.residuals @ self.residuals + 1e-12 * self.n
        self.pace = max(median(np.diff(times)), np.ptp(times) / (4 * self.n))

    def given_back(self, rows: slice) -> "Fit":
        """Return it with what some columns explain put back, and the others' parts as they are."""
        other = copy(self)
        other.residuals = self.residuals + self._coefficients[rows] @ self._columns[rows]
        other.total = other.residuals @ other.residuals + 1e-12 * self.n
        other._excess = self._excess
        return other

    def unexplained(self, columns: np.ndarray) -> np.ndarray:
        return columns - (columns @ self._columns.T) @ self._inverse @ self._columns

    def gain(self, explained: np.ndarray) -> np.ndarray:
        """Return the rise in the log likelihood if so much of the sum of squares is explained."""
        return -self.n / 2 * np.log(np.maximum(1 - explained / self.total, 1e-9))

    def gain_from(self, column: np.ndarray) -> float:
        """Return the rise in the log likelihood from one more covariate, and its lag."""
        own = self.unexplained(np.array([column, lagged(column)]))
        pull = own @ self.residuals
        return float(self.gain(pull @ np.linalg.solve(own @ own.T + 1e-6 * np.eye(2), pull)))

    def gain_from_phases(self, phase: np.ndarray) -> float:
        """Return the log Bayes factor for an effect at each phase, all drawn from one Normal."""
        place = np.unique(phase, return_inverse=True)[1]
        between = (np.bincount(place, self.residuals) ** 2 / np.bincount(place)).sum()
        if (size := place.max() + 1) * _TURNS > self.n:
            return -np.inf
        ratio = max(between / size / (max(self.total - between, 1e-12) / (self.n - size)), 1)
        return (self.n * np.log1p((ratio - 1) * size / self.n) - size * np.log(ratio)) / 2

    def instability(self, columns: np.ndarray) -> float:
        """Return a rough log Bayes factor for a change in the coefficients of some columns."""
        columns = columns - self.memory * lagged(columns)
        scores = self.residuals * (columns - columns.mean(axis=1, keepdims=True))
        sums = np.cumsum(scores - scores.mean(axis=1, keepdims=True), axis=1)[:, :-1]
        share = np.arange(1, self.n) / self.n
        squares = (sums**2 / ((scores**2).sum(axis=1, keepdims=True) + 1e-12)).sum(axis=0)
        return float(np.max(squares / (share * (1 - share) + 0.01))) / 2 - 2 - 1.3 * len(columns)

    @cached_property
    def periodogram(self) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies in turns for each step, and the power at each over that of white noise."""
        grid = np.round((self.times - self.times[0]) / self.pace).astype(int)
        size = _PADDING * 2 ** int(grid[-1]).bit_length()
        power = np.abs(np.fft.rfft(np.bincount(grid, self.residuals), size)) ** 2 / self.total
        return np.fft.rfftfreq(size, self.pace), power

    @cached_property
    def _excess(self) -> tuple[np.ndarray, np.ndarray]:
        frequencies = np.arange(1, np.ptp(self.times) / self.pace / 2 + 1) / np.ptp(self.times)
        power = np.interp(frequencies, *self.periodogram)
        local = median_filter(power, min(13, len(power)), mode="mirror")
        return frequencies, np.maximum(local / (median(power) + 1e-12), 1)

    def excess(self, frequency: np.ndarray) -> np.ndarray:
        """Return how much louder than usual the noise is about a frequency. Steps and drifts are
        loud at every low frequency, and a cycle at its own alone."""
        return np.interp(frequency, *self._excess)


class Screen:
    """Some values, with a smooth trend, a lag, the given columns, and those chosen so far."""

    def __init__(self, values: np.ndarray, times: np.ndarray, given: np.ndarray) -> None:
        self.times, self.n = times, len(values)
        self._values = values = (values - values.mean()) / values.std()
        curves = np.polynomial.legendre.legvander(2 * (times - times[0]) / np.ptp(times) - 1, 5).T
        given = given[np.ptp(given, axis=1) > 0]
        given = (given - given.mean(axis=1, keepdims=True)) / given.std(axis=1, keepdims=True)
        self._base, self.chosen = np.vstack([curves, given]), dict[Hashable, np.ndarray]()
        # Lone extremes would hide a cycle, but they may be just what recurs on certain days.
        smooth = median_filter(values, min(2 * (self.n // 20) + 3, 301), mode="mirror")
        limit = 5 * quantiles(np.abs(values - smooth), 0.9)
        self._tame = smooth + np.clip(values - smooth, -limit, limit)
        self._has_extremes = bool(limit and (np.abs(values - smooth) > limit).any())

    def choose(self, key: Hashable, column: np.ndarray) -> None:
        """Add a column, and its lag, since the values' own lag holds its effect too."""
        self.chosen[key] = np.array([column, lagged(column)])

    def _fit(self, values: np.ndarray) -> Fit:
        columns = np.vstack([lagged(values), self._base, *self.chosen.values()])
        return Fit(values, self.times, columns)

    def fit(self) -> Fit:
        return self._fit(self._values)

    def fits(self) -> tuple[Fit, Fit]:
        """Return that of the values as they are, and that of the values without their extremes."""
        raw = self.fit()
        return raw, self._fit(self._tame) if self._has_extremes else raw


def lagged(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values[..., :1], values[..., :-1]], axis=-1)
