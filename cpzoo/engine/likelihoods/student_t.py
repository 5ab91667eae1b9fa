"""Student's t noise, which is Normal with a precision that is Gamma(nu / 2, nu / 2)."""

from types import ModuleType

import cython
import numpy as np
from scipy import special

from cpzoo.engine import priors

if cython.compiled:
    from cython.cimports.cpzoo.engine.likelihoods.base import Likelihood
    from cython.cimports.cpzoo.engine.numeric import PI, Pair, lgamma, log
    from cython.cimports.cpzoo.engine.randomness import Random
else:
    from cpzoo.engine.likelihoods.base import Likelihood
    from cpzoo.engine.numeric import PI, Pair, lgamma, log
    from cpzoo.engine.randomness import Random


@cython.cclass
class StudentT(Likelihood):
    name, code, shape_name = "student_t", 1, "nu"

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def shape_term(self, y: float, shape: float) -> float:
        return lgamma((shape + 1) / 2) - lgamma(shape / 2) - log(shape * PI) / 2

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def log_noise(self, square: float, shape: float) -> float:
        return -(shape + 1) / 2 * log(1 + square / shape)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def noise_weight(self, square: float, shape: float) -> float:
        return (shape + 1) / (shape + square)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def draw_noise_weight(self, random: Random, square: float, seen: float, shape: float) -> float:
        return 2 * random.gamma((shape + seen) / 2) / (shape + square)

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def information(self, shape: float) -> Pair:
        return (shape + 1) / (shape + 3), shape / (shape + 3)

    def shape_prior(self, noise: float, floor: float, has_memory: bool) -> tuple[float, float]:
        median, scale = priors.TAILS_WITH_MEMORY if has_memory else priors.TAILS
        return np.log(median), scale

    def variance(self, size: np.ndarray, shape: np.ndarray, links: np.ndarray) -> np.ndarray:
        """It is capped at that of 3 degrees of freedom."""
        return 1 + 2 / np.maximum(shape - 2, 1) + np.zeros(np.shape(links))

    def cdf(self, y: np.ndarray, size: np.ndarray, shape: float, links: np.ndarray) -> np.ndarray:
        return special.stdtr(shape, y)

    def draw(
        self, rng: np.random.Generator, size: np.ndarray, shape: np.ndarray, links: np.ndarray
    ) -> np.ndarray:
        return rng.standard_t(shape, links.shape)

    def in_pymc(
        self, math: ModuleType, size: object, shape: object, links: object
    ) -> tuple[str, dict[str, object]]:
        return "StudentT", {"nu": shape, "mu": links}


LIKELIHOOD = StudentT(is_mixture=True)
