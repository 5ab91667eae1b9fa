"""What `detect` was asked: the series, read and checked, and the limits on its changes."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from cpzoo.arrays import quantiles
from cpzoo.data.along import Along, between_distinct
from cpzoo.data.categories import as_categories
from cpzoo.data.clock import Clock, clock_of
from cpzoo.data.covariates import design_matrix, named_by
from cpzoo.data.holidays import Holidays, holiday_columns
from cpzoo.data.known import as_errors
from cpzoo.data.ranks import coarse_resolution
from cpzoo.data.series import (
    LARGEST_DISPERSED_COUNT,
    as_counts,
    as_exposure,
    as_numbers,
    as_trials,
    check_scale,
    require_observations,
)
from cpzoo.data.types import SeriesLike, TableLike
from cpzoo.detection.background import Background, find_background
from cpzoo.detection.stuck import Run, stuck_runs
from cpzoo.engine import priors
from cpzoo.engine.placements import Placement, placement_among, placement_prior, room_among
from cpzoo.errors import DataWarning, warn
from cpzoo.programs.segmented_draws import is_trend, kinds_in_order

BINARY, ORDERED, SHARES = "binary values", "ordered categories", "successes out of trials"
RATES, WHOLE, MEASURED = "counts with an exposure", "whole numbers", "measurements"
#: The most changes in time and along a variable, unless the user asks for more.
_CAP, _CAP_ALONG = 10_000, 30


@dataclass(frozen=True)
class Limits:
    """Of the number of changes."""

    fewest: int
    most: int
    min_segment: int
    #: Whether the user gave no cap.
    is_open: bool
    #: If the rows lie along a variable, whether a change may fall at each position, as bytes.
    allowed: bytes | None = None

    def prior(self, kinds: int) -> np.ndarray:
        """Return the probability of each number, if so many kinds of thing may change."""
        number = np.arange(self.most + 1)
        # The decline stops before it underflows.
        decline = np.exp(np.maximum((number - 1) * np.log(priors.FURTHER_CHANGE_ODDS), -660))
        weights = priors.CHANGE_ODDS * kinds * decline
        weights /= np.maximum(number, 1) ** priors.FURTHER_CHANGE_POWER
        weights[0] = 1
        return weights * (number >= self.fewest) / weights[self.fewest :].sum()

    def placement(self, n: int, kinds: int) -> Placement:
        return _placement(self, n, kinds)

    def along(self, axis: Along) -> "Limits":
        allowed = between_distinct(axis.clock.times)
        most = min(
            self.most, room_among(allowed, self.min_segment), _CAP_ALONG if self.is_open else _CAP
        )
        return replace(
            self, most=max(most, self.fewest, min(self.most, 1)), allowed=allowed.tobytes()
        )

    @staticmethod
    def of(n: int, changepoints: int | tuple[int, int] | None, min_segment: int) -> "Limits":
        room = max(n // min_segment - 1, 1)
        if changepoints is None:
            return Limits(0, min(_CAP, room), min_segment, True)
        if np.ndim(changepoints) == 0:
            return Limits(changepoints, changepoints, min_segment, False)  # type: ignore[arg-type]
        fewest, most = changepoints  # type: ignore[misc]
        return Limits(fewest, max(min(most, room), fewest), min_segment, False)


@lru_cache(8)
def _placement(limits: Limits, n: int, kinds: int) -> Placement:
    if limits.allowed:
        allowed = np.frombuffer(limits.allowed, bool)
        return placement_among(allowed, limits.prior(kinds), limits.min_segment)
    return placement_prior(n, limits.prior(kinds), limits.min_segment)


class Question:
    """``recorded`` is the series as it was given, and ``y`` lacks what has been set aside."""

    #: Whether a trend may stand in for its changes, and whether its season may be a profile, which
    #: is a covariate that no other series could share.
    may_trend = may_profile = True
    degrees = priors.DEGREES

    def __init__(
        self,
        y: pd.Series,
        covariates: TableLike | None,
        exposure: SeriesLike | float | None,
        trials: SeriesLike | int | None,
        vary: str | Iterable[str] | None,
        holidays: Holidays | None = None,
        errors: SeriesLike | float | None = None,
        along: Along | None = None,
    ) -> None:
        if exposure is not None and trials is not None:
            raise ValueError("Give exposure for a rate or trials for a proportion, but not both.")
        self.kind, self.y = _read(y, exposure is not None, trials is not None)
        require_observations(self.y, 6)
        self.errors = None if errors is None else pd.Series(as_errors(errors, self.y), y.index)
        if errors is not None and self.kind not in (WHOLE, MEASURED):
            raise ValueError(f"errors is for measurements, and y holds {self.kind}.")
        self.kind = self.kind if errors is None else MEASURED
        self.covariates = design_matrix(covariates, self.y).iloc[:, 1:]
        self.exposure = None if exposure is None else as_exposure(exposure, self.y)
        self.trials = None
        if self.kind in (BINARY, SHARES):
            self.trials = as_trials(1 if trials is None else trials, self.y)
        known = kinds_in_order(list(self.covariates), has_season=True)
        known = known if self.kind in (WHOLE, MEASURED) and errors is None else known[:-1]
        names = [vary] if isinstance(vary, str) else list(vary or ())
        self.vary = None if vary is None else named_by(names, known)
        self._holidays = {} if holidays is None else holiday_columns(holidays, y.index)
        self.has_holidays = holidays is not None
        if self.has_holidays and not next(iter(self._holidays.values())).any():
            warn("None of the holidays falls within the series.", DataWarning)
        if self.vary is not None and (not self.vary or set(self.vary) - set(known)):
            raise ValueError(f"For {self.kind}, vary must name some of {known}; got {vary!r}.")
        size = self.exposure if self.trials is None else self.trials
        self.size = 1.0 if size is None else size.to_numpy()
        self.along = along
        self.clock: Clock = along.clock if along else clock_of(y.index)
        self.recorded, self.stuck = self.y, list[Run]()
        self._measure()

    def _measure(self) -> None:
        self.observed, self.resolution = (
            int(self.y.count()),
            coarse_resolution(self.y) if self.errors is None else None,
        )
        vars(self).pop("per_unit", None)

    def without(self, aside: np.ndarray) -> "Question":
        """Return the same question, with these values missing."""
        other = copy(self)
        other.y = self.y.mask(aside)
        other._measure()
        return other

    def without_stuck_runs(self, shortest: int) -> "Question":
        runs, aside = stuck_runs(self.per_unit.to_numpy(), shortest), np.zeros(len(self.y), bool)
        for run in runs:
            aside[run.start : run.stop] = True
        if not runs or not self.can_spare(aside):
            return self
        other = self.without(aside)
        other.stuck = runs
        return other

    def can_spare(self, aside: np.ndarray) -> bool:
        """Return whether the other values can still tell the covariates' effects apart."""
        try:
            design_matrix(self.covariates, self.y.mask(aside))
        except ValueError:
            return False
        return True

    @cached_property
    def per_unit(self) -> pd.Series:
        """The series as a rate or a proportion, if it is one."""
        size = self.exposure if self.trials is None else self.trials
        return self.y if size is None else self.y / size.where(size > 0)

    @cached_property
    def span(self) -> tuple[float, float]:
        """The range of the central 98% of the values for each unit, and the size of their mean."""
        values = self.per_unit.dropna().to_numpy()
        return np.ptp(quantiles(values, [0.01, 0.99])), abs(values.mean())

    @cached_property
    def stride(self) -> float:
        """The standard deviation of the differences, with the widest few counted as the next."""
        steps = np.diff(self.per_unit.dropna().to_numpy())
        return np.clip(steps, *quantiles(steps, [0.01, 0.99])).std()

    @cached_property
    def background(self) -> Background:
        needs_season = "season" in (self.vary or ()) and "season" not in self.covariates
        if self.along:
            if needs_season:
                raise ValueError("Along a variable, give a season's period to cz.models.segmented.")
            return Background([], {}, None, [k for k in self.covariates if not is_trend(k)][:4])
        found = find_background(
            self.per_unit,
            self.clock,
            self.covariates,
            self._holidays,
            needs_season,
            self.may_profile,
        )
        if needs_season and found.season is None:
            raise ValueError(
                'vary names "season", but no season was found in y. Label it by dates, or give the '
                "period to cz.models.segmented."
            )
        return found


def _read(y: pd.Series, has_exposure: bool, has_trials: bool) -> tuple[str, pd.Series]:
    """What sort of values these are, and the series as numbers."""
    if has_exposure or has_trials:
        return SHARES if has_trials else RATES, as_counts(y)
    inferred = pd.api.types.infer_dtype(y, skipna=True)
    if inferred in ("categorical", "boolean") or (inferred == "string" and y.nunique() == 2):
        codes, levels = as_categories(y)
        return BINARY if len(levels) == 2 else ORDERED, codes
    y = check_scale(as_numbers(y))
    if (y > np.floor(y)).any() or y.min() < 0 or y.max() > LARGEST_DISPERSED_COUNT:
        return MEASURED, y
    return BINARY if (y.min(), y.max()) == (0, 1) else WHOLE, y
