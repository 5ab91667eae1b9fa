"""A straight line in time, whose changes are bends."""

from collections.abc import Mapping

import numpy as np

from cpzoo.engine import priors
from cpzoo.engine.priors import Scales
from cpzoo.engine.terms.base import Effect, Sides, Term


class Slope(Term):
    prior_key, bends = "slope", True

    def __init__(self, clock: np.ndarray, stages: Mapping[int, float] | None = None) -> None:
        super().__init__(["slope"], clock[None], stages)

    def default_scale(self, scales: Scales) -> np.ndarray:
        return np.array([priors.TREND_REACH * scales.signal / scales.duration])

    def jump_scale(self, scales: Scales, column: int) -> float:
        return priors.BEND_REACH * max(scales.step, scales.signal) / scales.duration


def effect(sides: Sides) -> Effect:
    """The slope is how far the data move in one step."""
    start, slopes = sides.inverse_link(sides.level), (sides.before, sides.after)
    before, after = (sides.inverse_link(sides.level + slope) - start for slope in slopes)
    growth = (np.expm1(sides.before), np.expm1(sides.after)) if sides.has_log_link else None
    return Effect("slope", "slope", before, after, growth=growth)
