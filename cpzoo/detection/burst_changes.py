"""The changes of a series with bursts: those of its other values, and those in how often they come.

Every level is the mean of all the values, bursts and all.
"""

from contextlib import suppress

import numpy as np
import pandas as pd

from cpzoo.arrays import regime_totals
from cpzoo.detection.background import Background
from cpzoo.detection.bursts import Bursts, find_bursts
from cpzoo.detection.changes import Changes, beside, neighbours
from cpzoo.detection.marginal import untied
from cpzoo.detection.pilot import Pilot
from cpzoo.detection.question import MEASURED, WHOLE, Question
from cpzoo.engine.terms.base import Effect

#: A change in how often bursts come matters if it changes their odds by this factor.
_FACTOR = 2.0
#: A series wanders if its memory is so strong.
_WANDERING = 0.8


def bursts_beside(pilot: Pilot) -> Bursts | None:
    """Return those in what a pilot's model leaves of its series' season and covariates."""
    question = pilot.question
    if (
        question.kind not in (WHOLE, MEASURED)
        or pilot.group.noise.smoothing
        or question.y.nunique() < 2
    ):
        return None
    errors, resolution = question.y.to_numpy(), question.resolution or 0.0
    if np.nanmin(errors) > 0 and not resolution:
        errors = np.log(errors)
    if (background := pilot.background()).any():
        seen = ~np.isnan(errors)
        errors = errors - background * np.polyfit(background[seen], errors[seen], 1)[0]
    y, wanders = untied(question.y, question.resolution), pilot.mode.pacf[:1].sum() > _WANDERING
    bursts = find_bursts(y.to_numpy(), errors, resolution, wanders)
    return bursts if bursts and question.can_spare(bursts.is_burst) else None


def whether_each_is_a_burst(question: Question, bursts: Bursts) -> Question:
    """A burst may be likelier to go on the longer it has lasted, so its lags are covariates."""
    flags = pd.Series(1.0 * bursts.is_burst, question.y.index).mask(question.y.isna())
    asked = Question(flags, None, None, 1, "level")
    for lags in (1, 2):
        column = 1.0 * (np.convolve(bursts.is_burst, [0] + [1] * lags)[:-lags] == lags)
        with suppress(ValueError):  # none has lasted so long
            before = asked.covariates.assign(**{f"after {lags}": column})
            asked = Question(flags, before, None, 1, "level")
    asked.background, asked.may_trend = Background([], {}, None, []), False
    return asked


def with_bursts(
    base: Changes,
    frequency: np.ndarray,
    bursts: Bursts,
    seen: np.ndarray,
    rng: np.random.Generator,
) -> Changes:
    """``frequency`` holds, for each draw, the changes in whether each value is a burst."""
    n, size = len(seen), len(base.m)
    m = np.sort(frequency, axis=1)
    before, after = neighbours(m, m < n, n)
    # A spell of many bursts that soon ends is itself a burst.
    is_brief = (np.minimum(m - before, after - m) < bursts.lasting) & (m < n)
    is_brief &= ~((before == 0) & (after - m >= bursts.lasting))
    m = np.sort(np.where(is_brief, n, m), axis=1)

    hits, count = (regime_totals(each, m) for each in (bursts.is_burst, seen))
    lag = np.corrcoef(bursts.is_burst[1:], bursts.is_burst[:-1])[0, 1]
    worth = (1 - lag) / (1 + lag)  # of each value, in independent ones
    share = rng.beta(worth * hits + 0.5, worth * (count - hits) + 0.5)
    error = bursts.heights.std() / len(bursts.heights) ** 0.5
    height = rng.normal(bursts.heights.mean(), error, (size, 1))

    def mean(level: np.ndarray, share: np.ndarray) -> np.ndarray:
        return level + share * height * (level if bursts.is_relative else 1)

    regime = (m[:, None, :] < base.m[..., None]).sum(axis=-1)
    there = np.take_along_axis(share, regime, axis=1)
    effects = [
        each._replace(before=mean(each.before, there), after=mean(each.after, there))
        if each.kind == "level"
        else each
        for each in base.effects
    ]
    level = bursts.base[np.minimum(m, n - 1)]
    old, new = share[:, :-1], share[:, 1:]
    matters = (m < n) & (np.abs(np.log(new / old * (1 - old) / (1 - new))) >= np.log(_FACTOR))
    own = [
        Effect("level", "level", mean(level, old), mean(level, new), matters),
        Effect("bursts", "share of bursts", old, new, matters),
    ]
    return beside(
        base._replace(effects=effects), Changes(np.where(matters, m, n), own, 0 * base.minor)
    )
