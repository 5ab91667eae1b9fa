"""A column that the user gave."""

import numpy as np

from cpzoo.engine import priors
from cpzoo.engine.priors import Scales
from cpzoo.engine.terms.base import Effect, Sides, Term


class Covariate(Term):
    def default_scale(self, scales: Scales) -> np.ndarray:
        return priors.COEFFICIENT_REACH * scales.signal / self.spreads(scales)


def effect(sides: Sides, name: str) -> Effect:
    return Effect(name, f"effect of {name}", sides.before, sides.after)
