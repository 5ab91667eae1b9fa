"""Normal noise."""

from types import ModuleType

import cython
import numpy as np
from scipy import special

if cython.compiled:
    from cython.cimports.cpzoo.engine.likelihoods.base import Likelihood


else:
    from cpzoo.engine.likelihoods.base import Likelihood


@cython.cclass
class Normal(Likelihood):
    name, code = "normal", 0

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def shape_term(self, y: float, shape: float) -> float:
        return -0.9189385332046728  # -log(2 pi) / 2

    def cdf(self, y: np.ndarray, size: np.ndarray, shape: float, links: np.ndarray) -> np.ndarray:
        return special.ndtr(y)

    def draw(
        self, rng: np.random.Generator, size: np.ndarray, shape: np.ndarray, links: np.ndarray
    ) -> np.ndarray:
        return rng.standard_normal(links.shape)

    def in_pymc(
        self, math: ModuleType, size: object, shape: object, links: object
    ) -> tuple[str, dict[str, object]]:
        return "Normal", {"mu": links}


LIKELIHOOD = Normal()
