"""Negative binomial counts: Poisson ones whose rate is Gamma, with the dispersion as its shape."""

from types import ModuleType

import cython
import numpy as np
from scipy import special

if cython.compiled:
    from cython.cimports.cpzoo.engine.likelihoods.base import Likelihood
    from cython.cimports.cpzoo.engine.numeric import Pair, exp, lgamma, log, log1p

else:
    from cpzoo.engine.likelihoods.base import Likelihood
    from cpzoo.engine.numeric import Pair, exp, lgamma, log, log1p
from cpzoo.engine.likelihoods.poisson import LIKELIHOOD as POISSON


@cython.cclass
class NegativeBinomial(Likelihood):
    name, code, support, size_name = "negative_binomial", 3, "counts", "exposure"
    shape_name, noun, has_log_link = "dispersion", "rate", True

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def log_density(self, y: float, size: float, shape: float, link: float) -> float:
        return y * link - (y + shape) * log1p(size * exp(link) / shape)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def derivatives(self, y: float, size: float, shape: float, link: float) -> Pair:
        share = 1 / (1 + shape * exp(-link) / size)
        return y - (y + shape) * share, (y + shape) * share * (1 - share)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def shape_term(self, y: float, shape: float) -> float:
        if y > 12 or y % 1:
            return lgamma(y + shape) - lgamma(shape) - y * log(shape)
        product = 1.0
        while y > 1:  # ends: y falls by one each time
            y -= 1
            product *= 1 + y / shape
        return log(product)

    def data_terms(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return POISSON.data_terms(y, size)

    def rough_links(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return POISSON.rough_links(y, size)

    def scale(self, y: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, float]:
        return POISSON.scale(y, size)

    def shape_prior(self, noise: float, floor: float, has_memory: bool) -> tuple[float, float]:
        """Within a factor of about 20 of what the noise beyond a Poisson's suggests."""
        return -np.log(max(noise**2 - floor**2, floor**2 / 2)), 1.5

    def variance(self, size: np.ndarray, shape: np.ndarray, links: np.ndarray) -> np.ndarray:
        mean = size * self.inverse_link(links)
        return mean * (1 + mean / shape)

    def cdf(self, y: np.ndarray, size: np.ndarray, shape: float, links: np.ndarray) -> np.ndarray:
        return special.betainc(shape, y + 1, shape / (shape + size * self.inverse_link(links)))

    def draw(
        self, rng: np.random.Generator, size: np.ndarray, shape: np.ndarray, links: np.ndarray
    ) -> np.ndarray:
        return POISSON.draw(rng, rng.gamma(shape, size / shape, links.shape), shape, links)

    def in_pymc(
        self, math: ModuleType, size: object, shape: object, links: object
    ) -> tuple[str, dict[str, object]]:
        return "NegativeBinomial", {"mu": size * math.exp(links), "alpha": shape}


LIKELIHOOD = NegativeBinomial(has_link=True)
