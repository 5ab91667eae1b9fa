"""Poisson counts, whose mean is the exposure times the exponential of the link."""

from types import ModuleType

import cython
import numpy as np
from scipy import special

if cython.compiled:
    from cython.cimports.cpzoo.engine.likelihoods.base import Likelihood
    from cython.cimports.cpzoo.engine.numeric import Pair, exp

else:
    from cpzoo.engine.likelihoods.base import Likelihood
    from cpzoo.engine.numeric import Pair, exp
from cpzoo.engine import priors


@cython.cclass
class Poisson(Likelihood):
    name, code, support, size_name = "poisson", 2, "counts", "exposure"
    noun, has_log_link = "rate", True

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def log_density(self, y: float, size: float, shape: float, link: float) -> float:
        return y * link - size * exp(link)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def derivatives(self, y: float, size: float, shape: float, link: float) -> Pair:
        mean = size * exp(link)
        return y - mean, mean

    def data_terms(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return y * np.log(size) - special.gammaln(y + 1)

    def rough_links(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return np.log((y + 0.5) / size)

    def scale(self, y: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, float]:
        links, _, variance = priors.log_rates(y, size)
        return links, variance**0.5

    def variance(self, size: np.ndarray, shape: np.ndarray, links: np.ndarray) -> np.ndarray:
        return size * self.inverse_link(links)

    def cdf(self, y: np.ndarray, size: np.ndarray, shape: float, links: np.ndarray) -> np.ndarray:
        return special.gammaincc(y + 1, size * self.inverse_link(links))

    def draw(
        self, rng: np.random.Generator, size: np.ndarray, shape: np.ndarray, links: np.ndarray
    ) -> np.ndarray:
        return rng.poisson(np.minimum(size * self.inverse_link(links), 1e18))  # NumPy's limit

    def in_pymc(
        self, math: ModuleType, size: object, shape: object, links: object
    ) -> tuple[str, dict[str, object]]:
        return "Poisson", {"mu": size * math.exp(links)}


LIKELIHOOD = Poisson(has_link=True)
