"""Successes out of trials, whose log odds are the link."""

from types import ModuleType

import cython
import numpy as np
from scipy import special

if cython.compiled:
    from cython.cimports.cpzoo.engine.likelihoods.base import Likelihood
    from cython.cimports.cpzoo.engine.numeric import Pair, exp, log1p

else:
    from cpzoo.engine.likelihoods.base import Likelihood
    from cpzoo.engine.numeric import Pair, exp, log1p
from cpzoo.engine import priors


@cython.cclass
class Binomial(Likelihood):
    name, code, support, size_name, noun = "binomial", 4, "counts", "trials", "proportion"

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def log_density(self, y: float, size: float, shape: float, link: float) -> float:
        return y * link - size * (max(link, 0.0) + log1p(exp(-abs(link))))

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def derivatives(self, y: float, size: float, shape: float, link: float) -> Pair:
        tail = exp(-abs(link))
        share = (1.0 if link > 0 else tail) / (1 + tail)
        return y - size * share, size * tail / (1 + tail) / (1 + tail)

    def data_terms(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return special.gammaln(size + 1) - special.gammaln(y + 1) - special.gammaln(size - y + 1)

    def link(self, means: np.ndarray) -> np.ndarray:
        return special.logit(means)

    def inverse_link(self, links: np.ndarray) -> np.ndarray:
        return special.expit(links)

    def rough_links(self, y: np.ndarray, size: np.ndarray) -> np.ndarray:
        return np.log((y + 0.5) / (size - y + 0.5))

    def scale(self, y: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, float]:
        links, _, variance = priors.log_odds(y, size)
        return links, variance**0.5

    def variance(self, size: np.ndarray, shape: np.ndarray, links: np.ndarray) -> np.ndarray:
        return size * special.expit(links) * special.expit(-links)

    def cdf(self, y: np.ndarray, size: np.ndarray, shape: float, links: np.ndarray) -> np.ndarray:
        inside = special.betainc(np.maximum(size - y, 1), y + 1, special.expit(-links))
        return np.where(y < size, inside, 1)

    def draw(
        self, rng: np.random.Generator, size: np.ndarray, shape: np.ndarray, links: np.ndarray
    ) -> np.ndarray:
        return rng.binomial(size.astype(int), special.expit(links))

    def in_pymc(
        self, math: ModuleType, size: object, shape: object, links: object
    ) -> tuple[str, dict[str, object]]:
        return "Binomial", {"n": size, "logit_p": links}


LIKELIHOOD = Binomial(has_link=True)
