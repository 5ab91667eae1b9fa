"""How a column follows the factors that it shares with others. A change is one of correlation."""

import numpy as np

from cpzoo.engine.priors import Scales
from cpzoo.engine.terms.base import Term


class Loadings(Term):
    """Its columns are 0 until a chain writes the factors' values into its own copy of them."""

    prior_key, changes = "loading", "correlation"

    def __init__(self, factors: int, n: int) -> None:
        super().__init__([f"factor {k + 1}" for k in range(factors)], np.zeros((factors, n)))

    def default_scale(self, scales: Scales) -> np.ndarray:
        """A factor's innovations have a scale of about 1, and may make all of a column's."""
        return np.full(len(self.labels), scales.noise)

    def jump_scale(self, scales: Scales, column: int) -> float:
        return scales.noise
