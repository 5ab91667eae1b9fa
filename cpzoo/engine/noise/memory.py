"""A stationary autoregression, given by its partial autocorrelations.

The Durbin-Levinson recursion gives the best predictor from each number of lags. The first values
are predicted from the fewer lags that they have, with a larger variance, which is the stationary
start. An *innovation* is what that prediction misses, scaled to the usual variance.
"""

import cython
import numpy as np
from numpy.typing import ArrayLike

from cpzoo.engine import checks

if not cython.compiled:
    from cpzoo.engine.numeric import Floats, log, sqrt
    from cpzoo.engine.randomness import Random


class Memory:
    """Row k of ``filters`` turns a value and its k lags into an innovation."""

    def __init__(self, pacf: ArrayLike, room: int = 0) -> None:
        """It has room for at least so many lags."""
        given = checks.floats("pacf", pacf, np.size(pacf), least=-1)
        self.order, room = len(given), max(room, len(given))
        self.pacf = np.append(given, np.zeros(room - len(given)))
        self.filters = np.zeros((room + 1, room + 1))
        self.refresh()

    def refresh(self) -> None:
        """Work out the filters, after ``pacf`` or ``order`` was set."""
        self.filters[0, 0] = 1.0
        for k in range(1, self.order + 1):
            for lag in range(k + 1):
                mirrored = self.filters[k - 1, k - lag]
                self.filters[k, lag] = self.filters[k - 1, lag] - self.pacf[k - 1] * mirrored
        scale = 1.0
        for k in range(self.order - 1, -1, -1):
            scale *= sqrt(1 - self.pacf[k] * self.pacf[k])
            for lag in range(k + 1):
                self.filters[k, lag] *= scale

    def log_jacobian(self) -> float:
        """Return that of the map from the errors to their innovations."""
        total = 0.0
        for k in range(self.order):
            total += log(self.filters[k, 0])
        return total

    def innovation(self, errors: Floats, t: int) -> float:
        total, lags = 0.0, min(t, self.order)
        for lag in range(lags + 1):
            total += self.filters[lags, lag] * errors[t - lag]
        return total

    def whiten(self, errors: Floats, out: Floats) -> None:
        """Write every innovation."""
        for t in range(len(out)):
            out[t] = errors[t]
        for lag in range(1, self.order + 1):
            weight = self.filters[self.order, lag]
            for t in range(self.order, len(out)):
                out[t] += weight * errors[t - lag]
        for t in range(min(self.order, len(out))):
            out[t] = self.innovation(errors, t)

    def _colour(self, errors: Floats) -> None:
        for t in range(len(errors)):
            shock = errors[t]
            errors[t] = 0.0
            errors[t] = (shock - self.innovation(errors, t)) / self.filters[min(t, self.order), 0]

    def innovations(self, errors: np.ndarray) -> np.ndarray:
        out = np.empty(len(errors))
        self.whiten(np.require(errors, float, ["C", "W"]), out)
        return out

    def errors(self, innovations: np.ndarray) -> np.ndarray:
        """Return the errors that have these innovations."""
        errors = np.array(innovations, float)
        self._colour(errors)
        return errors

    def given_neighbours(self, errors: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the precision of each Normal error, given all the others."""
        band, pull = Band(len(errors), self.order), np.zeros(len(errors))
        band.fill(self, np.full(len(errors), sigma**-2.0))
        values = np.require(errors, float, ["C", "W"])
        for t in range(len(errors)):
            band.subtract_neighbours(t, t + 1, values, pull)
        precision = np.asarray(band.entries)[0]
        return pull / precision, precision


class Band:
    """The errors' precision matrix. ``entries[d, t]`` is at row t and column t + d."""

    def __init__(self, length: int, room: int) -> None:
        self.entries, self._root = np.zeros((room + 1, length)), np.zeros((length, room + 1))

    def fill(self, memory: Memory, precision: Floats) -> None:
        """Compute it from each innovation's precision."""
        self.order = memory.order
        for d in range(self.order + 1):
            for t in range(len(precision)):
                self.entries[d, t] = 0.0
        for t in range(len(precision)):
            k = min(t, self.order)
            for far in range(k + 1):
                weighted = precision[t] * memory.filters[k, far]
                for near in range(far + 1):
                    self.entries[far - near, t - far] += weighted * memory.filters[k, near]

    def factorize(self, start: int, stop: int, added: Floats) -> float:
        """Find the Cholesky factor of a stretch, with a diagonal added. Return its log
        determinant. ``_root[t, d]`` is at row t and column t - d."""
        total, product = 0.0, 1.0
        for t in range(start, stop):
            reach = min(t - start, self.order)
            for d in range(reach, -1, -1):
                entry = self.entries[d, t - d] + (added[t] if d == 0 else 0.0)
                for far in range(d + 1, reach + 1):
                    entry -= self._root[t, far] * self._root[t - d, far - d]
                self._root[t, d] = entry / self._root[t - d, 0] if d else sqrt(entry)
            product *= self._root[t, 0]
            if not 1e-100 < product < 1e100:
                total, product = total + log(product), 1.0
        return total + log(product)

    def subtract_neighbours(self, start: int, stop: int, errors: Floats, values: Floats) -> None:
        """Make a stretch's gradient conditional on the errors outside it."""
        for t in range(start, stop):
            for d in range(1, self.order + 1):
                if 0 <= t - d < start:
                    values[t] -= self.entries[d, t - d] * errors[t - d]
                if stop <= t + d < len(errors):
                    values[t] -= self.entries[d, t] * errors[t + d]

    def solve(self, start: int, stop: int, values: Floats, random: Random | None) -> None:
        """Turn a factorized stretch's gradient at 0 into a draw, or without ``random`` its mean."""
        for t in range(start, stop):
            for d in range(1, min(t - start, self.order) + 1):
                values[t] -= self._root[t, d] * values[t - d]
            values[t] /= self._root[t, 0]
        for t in range(stop - 1, start - 1, -1):
            if random is not None:
                values[t] += random.normal()
            for d in range(1, min(self.order, stop - 1 - t) + 1):
                values[t] -= self._root[t + d, d] * values[t + d]
            values[t] /= self._root[t, 0]
