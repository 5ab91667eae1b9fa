"""A finite mixture of one family of distributions."""

from typing import Any

import numpy as np
import scipy

#: Quantiles are worked out on no more components than this, evenly spread by weight.
_FOR_QUANTILES = 20_000


class Mixture:
    """Has the usual methods of a SciPy distribution.

    ``components`` is a frozen SciPy distribution whose parameters have an entry per weight.
    """

    def __init__(self, weights: np.ndarray, components: Any) -> None:
        self.weights, self.components = weights / weights.sum(), components

    def _each(self, method: Any, x: Any) -> np.ndarray:
        return np.vectorize(lambda value: method(value) @ self.weights, otypes=[float])(x)[()]

    def pdf(self, x: Any) -> np.ndarray:
        return self._each(self.components.pdf, x)

    def cdf(self, x: Any) -> np.ndarray:
        return self._each(self.components.cdf, x)

    def mean(self) -> float:
        return float(self.components.mean() @ self.weights)

    def std(self) -> float:
        spread = self.components.var() + (self.components.mean() - self.mean()) ** 2
        return float(np.sqrt(spread @ self.weights))

    def _thinned(self) -> "Mixture":
        if len(self.weights) <= _FOR_QUANTILES:
            return self
        marks = (np.arange(_FOR_QUANTILES) + 0.5) / _FOR_QUANTILES
        kept, times = np.unique(np.searchsorted(np.cumsum(self.weights), marks), return_counts=True)
        law = self.components
        args = [np.broadcast_to(value, self.weights.shape)[kept] for value in law.args]
        kwds = {
            k: np.broadcast_to(value, self.weights.shape)[kept] for k, value in law.kwds.items()
        }
        return Mixture(times, law.dist(*args, **kwds))

    def ppf(self, q: Any) -> np.ndarray:
        few = self._thinned()

        def solve(level: float) -> float:
            ends = few.components.ppf(level)  # the mixture's quantile lies among its components'
            low, high = ends.min(), ends.max()
            if not few.cdf(low) < level < few.cdf(high):
                return low if few.cdf(low) >= level else high
            return scipy.optimize.brentq(
                lambda x: few.cdf(x) - level, low, high, xtol=1e-300, rtol=1e-12, maxiter=2000
            )

        return np.vectorize(solve, otypes=[float])(q)[()]

    def interval(self, level: float) -> tuple[float, float]:
        low, high = self.ppf([(1 - level) / 2, (1 + level) / 2])
        return float(low), float(high)
