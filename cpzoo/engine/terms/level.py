"""The intercept, whose changes are steps."""

import numpy as np

from cpzoo.engine import priors
from cpzoo.engine.priors import Scales
from cpzoo.engine.terms.base import Term


class Level(Term):
    def __init__(self, n: int) -> None:
        super().__init__(["level"], np.ones((1, n)))

    def default_scale(self, scales: Scales) -> np.ndarray:
        return np.array([priors.COEFFICIENT_REACH * scales.signal])

    def jump_scale(self, scales: Scales, column: int) -> float:
        return scales.step
