"""Positive measurements that are Gamma, with the exponential of the link as their mean."""

from types import ModuleType

import cython
import numpy as np
from scipy import special

if cython.compiled:
    from cython.cimports.cpzoo.engine.likelihoods.base import Likelihood
    from cython.cimports.cpzoo.engine.numeric import PI, Pair, exp, expm1, lgamma, log

else:
    from cpzoo.engine.likelihoods.base import Likelihood
    from cpzoo.engine.numeric import PI, Pair, exp, expm1, lgamma, log


@cython.cclass
class Gamma(Likelihood):
    name, code, support, shape_name, has_log_link = "gamma", 5, "positive", "shape", True

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def log_density(self, y: float, size: float, shape: float, link: float) -> float:
        distance = log(y) - link  # in this form nothing cancels when the noise is tiny
        return shape * (distance - expm1(distance))

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def derivatives(self, y: float, size: float, shape: float, link: float) -> Pair:
        ratio = y * exp(-link)
        return shape * (ratio - 1), shape * ratio

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def shape_term(self, y: float, shape: float) -> float:
        if shape > 1e4:  # by Stirling's series, for the same reason
            return log(shape / (2 * PI)) / 2 - 1 / (12 * shape)
        return shape * (log(shape) - 1) - lgamma(shape)

    def data_terms(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return -np.log(y)

    def shape_prior(self, noise: float, floor: float, has_memory: bool) -> tuple[float, float]:
        """Within a factor of about 20 of the shape whose logarithms have this much noise."""
        return np.log(1 / noise**2 + 1 / (1 + noise)), 1.5

    def variance(self, size: np.ndarray, shape: np.ndarray, links: np.ndarray) -> np.ndarray:
        return self.inverse_link(links) ** 2 / shape

    def cdf(self, y: np.ndarray, size: np.ndarray, shape: float, links: np.ndarray) -> np.ndarray:
        return special.gammainc(shape, shape * y / self.inverse_link(links))

    def draw(
        self, rng: np.random.Generator, size: np.ndarray, shape: np.ndarray, links: np.ndarray
    ) -> np.ndarray:
        return rng.gamma(shape, self.inverse_link(links) / shape, links.shape)

    def in_pymc(
        self, math: ModuleType, size: object, shape: object, links: object
    ) -> tuple[str, dict[str, object]]:
        return "Gamma", {"alpha": shape, "beta": shape / math.exp(links)}


LIKELIHOOD = Gamma(has_link=True)
