"""The arguments of the segmented regression: checked, and with priors that suit their scale."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

from cpzoo.data.along import Along
from cpzoo.data.clock import UNEVEN_MEMORY, clock_of
from cpzoo.data.covariates import INTERCEPT, design_matrix, named_by
from cpzoo.data.known import as_errors
from cpzoo.data.ranks import on_scale
from cpzoo.data.series import (
    LARGEST_DISPERSED_COUNT,
    as_counts,
    as_exposure,
    as_numbers,
    as_positive,
    as_trials,
    check_scale,
    require_observations,
)
from cpzoo.data.smoothing import check_smoothing
from cpzoo.data.types import SeriesLike, TableLike
from cpzoo.distributions.autoregression import RootInverseGamma
from cpzoo.engine.columns.problem import Column
from cpzoo.engine.likelihoods import LIKELIHOODS
from cpzoo.engine.likelihoods.base import Likelihood
from cpzoo.engine.problem import Design, Parameters, Series, default_parameters
from cpzoo.engine.terms.base import Term
from cpzoo.engine.terms.level import Level
from cpzoo.engine.terms.season import Wave, seasons_of, waves_of
from cpzoo.engine.terms.slope import Slope
from cpzoo.errors import DataWarning, warn
from cpzoo.programs.segmented_draws import constants, covariate_terms, kinds_in_order

#: A number of steps, or a duration.
Period: TypeAlias = float | str | pd.Timedelta
_MOST_KINDS = 10
_FAMILIES: dict[str, Callable[..., TensorVariable]] = {
    "beta": pm.Normal.dist,
    "season": pm.Normal.dist,
    "slope": lambda mean, scale: pm.Normal.dist(mean[0], scale[0]),
    "jump": lambda nu, scale: pm.StudentT.dist(nu, mu=0, sigma=scale),
    "sigma": RootInverseGamma.dist,
    "pacf": lambda mean, scale: pm.TruncatedNormal.dist(mean, scale, lower=-1, upper=1),
}
_DIMENSIONS = {"design": ("time", "coefficient"), "kind_code": "kind"}
_DIMENSIONS |= dict.fromkeys(("frequency", "phase", "wave_changes"), "wave")


@dataclass(frozen=True, kw_only=True)
class Coding:
    """The arguments that say what the values are, and on which scale to model them."""

    exposure: SeriesLike | float | None
    trials: SeriesLike | int | None
    log: bool
    ranks: bool
    resolution: float | None
    smoothing: float | None
    errors: SeriesLike | float | None = None

    def check(self, likelihood: Likelihood) -> None:
        for name, value in vars(self).items():
            is_size = name in ("exposure", "trials")
            suited = [
                key
                for key, each in LIKELIHOODS.items()
                if (each.size_name == name if is_size else not each.has_link)
            ]
            is_given = bool(value) if name in ("log", "ranks") else value is not None
            if is_given and likelihood.name not in suited:
                raise ValueError(f"{name} goes with likelihood={' or '.join(map(repr, suited))}.")
        if self.ranks and (self.log or self.resolution):
            raise ValueError("ranks=True needs neither log nor resolution; leave them out.")
        if self.errors is not None and (self.ranks or self.resolution or self.smoothing):
            raise ValueError("errors goes with none of ranks, resolution and smoothing.")
        if self.smoothing is not None and (self.log or self.ranks or self.resolution):
            raise ValueError("smoothing goes with none of log, ranks and resolution.")


def _listed(periods: Period | Iterable[Period] | None) -> list[Period]:
    if isinstance(periods, Real | str | pd.Timedelta):
        return [periods]
    return [] if periods is None else list(periods)  # type: ignore[arg-type]


class Inputs:
    def __init__(
        self,
        y: SeriesLike,
        covariates: TableLike | None,
        vary: str | Iterable[str],
        likelihood: str,
        trend: bool,
        seasonal: Period | Iterable[Period] | None,
        harmonics: int | Iterable[int] | None,
        changing_seasons: Period | Iterable[Period] | None,
        order: int,
        coding: Coding,
        along: Along | None = None,
    ) -> None:
        """With ``along``, the rows must already be in its order."""
        self.along = along
        if not isinstance(likelihood, str) or likelihood not in LIKELIHOODS:
            raise ValueError(f"likelihood must be one of {list(LIKELIHOODS)}; got {likelihood!r}.")
        self.likelihood, self.coding = LIKELIHOODS[likelihood], coding
        coding.check(self.likelihood)
        self.recorded = self._read(y)
        require_observations(self.recorded, 3)
        if coding.smoothing is not None:
            check_smoothing(coding.smoothing, len(self.recorded))
        self.y = on_scale(
            self.recorded, coding.log, coding.ranks, coding.resolution, coding.smoothing
        )
        if not (isinstance(order, int | np.integer) and 0 <= order <= min(len(self.y) - 3, 30)):
            raise ValueError(
                f"order must be a whole number from 0 to 30, and at most len(y) - 3; got {order!r}."
            )
        self.order, self._clock = int(order), along.clock if along else clock_of(self.y.index)
        if order and not self._clock.is_even:
            warn(UNEVEN_MEMORY, DataWarning)
        if self.likelihood.size_name == "trials":
            self.size = as_trials(coding.trials, self.y).to_numpy(dtype=int)
        else:
            self.size = as_exposure(coding.exposure, self.y).to_numpy()
        self.known = (
            None if coding.errors is None else as_errors(coding.errors, self.recorded, coding.log)
        )
        table, times = design_matrix(covariates, self.y), self._clock.times
        self.coefficients, self.covariates = list(table), table.to_numpy()[:, 1:]
        terms: list[Term] = [Level(len(times))]
        terms += covariate_terms(self.coefficients[1:], self.covariates.T)
        seasons = self._seasons(seasonal, harmonics)
        self.waves = [wave for _, waves in seasons for wave in waves]
        self.kinds = self._kinds(vary)
        self.has_trend = bool(trend) or "slope" in self.kinds
        terms += [Slope(times)] * self.has_trend
        terms += seasons_of(self.waves, times, self._changing(seasons, changing_seasons))
        self._design = Design(times, terms, self.kinds)
        #: The label of each coefficient that may change, and its place among the kinds.
        self.jumps = {self._design.labels[j]: k for j, k in self._design.changing.items()}

    def _read(self, y: SeriesLike) -> pd.Series:
        if self.likelihood.support == "counts":
            return as_counts(y, largest=LARGEST_DISPERSED_COUNT)
        return check_scale(
            (as_positive if self.likelihood.support == "positive" else as_numbers)(y)
        )

    def _kinds(self, vary: str | Iterable[str]) -> list[str]:
        known = kinds_in_order(self.coefficients[1:], has_season=bool(self.waves))
        names = [vary] if isinstance(vary, str) else list(vary or ())
        names = named_by(["level" if name == INTERCEPT else name for name in names], known)
        if "season" in set(names) - set(known):
            raise ValueError('vary names "season", so give its period with seasonal=.')
        if not 0 < len(set(names)) <= _MOST_KINDS or set(names) - set(known):
            raise ValueError(f"vary must name 1 to {_MOST_KINDS} of {known}; got {vary!r}.")
        if "spread" in names and self.likelihood.has_link:
            values = "counts" if self.likelihood.support == "counts" else "values"
            raise ValueError(
                f'vary names "spread", but that of {self.likelihood.name} {values} follows their '
                "level."
            )
        if "spread" in names and self.known is not None:
            raise ValueError('vary names "spread", which cannot change beside known errors.')
        return [kind for kind in known if kind in names]

    def _seasons(
        self, seasonal: Period | Iterable[Period] | None, harmonics: int | Iterable[int] | None
    ) -> list[tuple[float, list[Wave]]]:
        """Return each period in steps, with its waves."""
        periods = _listed(seasonal)
        pairs: list = (
            list(harmonics) if isinstance(harmonics, Iterable) else [harmonics] * len(periods)
        )
        if len(pairs) != len(periods):
            raise ValueError(
                f"harmonics must be one number, or one for each of {len(periods)} periods."
            )
        times, cycles = self._clock.times, []
        whole = not periods or bool((times == np.floor(times)).all())
        for period, number in zip(map(self._clock.steps_in, periods), pairs, strict=True):
            if not (2 if whole else 0) <= period <= times[-1] + 1:
                raise ValueError(
                    f"seasonal must be from 2 steps to the series' length of {times[-1] + 1:g}, "
                    f"where a step is one {self._clock.unit}; got {period:g}."
                )
            most = int(period / 2) if whole else 100
            if number is not None and not (
                isinstance(number, int | np.integer) and 1 <= number <= most
            ):
                raise ValueError(
                    f"harmonics must be from 1 to {most} for a period of {period:g}; got "
                    f"{number!r}."
                )
            cycles.append((period, int(number or min(most, 6))))
        return list(zip((period for period, _ in cycles), waves_of(cycles, times), strict=True))

    def _changing(
        self, seasons: list[tuple[float, list[Wave]]], named: Period | Iterable[Period] | None
    ) -> np.ndarray:
        """Return whether each wave may change."""
        may_change = "season" in set(self.kinds) - set(self.coefficients)
        every = [period for period, _ in seasons]
        periods = every if named is None else list(map(self._clock.steps_in, _listed(named)))
        if named is not None and not (may_change and periods and set(periods) <= set(every)):
            raise ValueError(
                'changing_seasons must name some periods of seasonal, and goes with vary="season".'
            )
        return np.array([may_change and own in periods for own, waves in seasons for _ in waves])

    def as_column(self, kinds: list[str], parameters: Parameters) -> Column:
        """Return it as one of a table's, in which these kinds may change."""
        series = Series.of(self.likelihood, self.y.to_numpy(), self.size)
        orders = np.eye(self.order + 1)[-1].tolist()
        return Column(series, self._design.varying(kinds), orders, parameters)

    def acts_on(self, targets: list[str]) -> np.ndarray:
        """(jump, target): 1 where that kind of jump adds to that coefficient."""
        names = [INTERCEPT if kind == "level" else kind for kind in self.jumps]
        return np.equal.outer(np.array(names, object), np.array(targets, object)).astype(float)

    def coords(self) -> dict[str, Iterable]:
        optional = {
            "jump_kind": list(self.jumps),
            "wave": [wave.label for wave in self.waves],
            "lag": range(1, self.order + 1),
        }
        return {"coefficient": self.coefficients, "kind": self.kinds} | {
            k: v for k, v in optional.items() if v
        }

    def declare_data(self) -> dict[str, TensorVariable]:
        """Declare what the model computes with, and what its results need."""
        data, coding = constants(self._design, self.likelihood), self.coding
        data |= {"logarithm": np.array(1)} if coding.log else {}
        data |= {"ranks": np.array(1)} if coding.ranks else {}
        data |= {"smoothing": np.array(float(coding.smoothing))} if coding.smoothing else {}
        if coding.ranks or coding.resolution or coding.smoothing:
            data["recorded"] = self.recorded.fillna(0).to_numpy()
            data["modelled"] = self.y.fillna(0).to_numpy()
        data |= {} if self.known is None else {"errors": self.known}
        if self.likelihood.size_name:
            data[self.likelihood.size_name] = self.size
        return {
            name: pm.Data(name, each, dims=_DIMENSIONS.get(name, "time" if each.ndim else None))
            for name, each in data.items()
        }

    def default_priors(self) -> dict[str, TensorVariable]:
        series = Series.of(self.likelihood, self.y.to_numpy(), self.size, self.known)
        parameters = default_parameters(series, self._design, self.order)
        shape = parameters.pop(self.likelihood.shape_name, None)
        priors = {name: _FAMILIES[name](*each) for name, each in parameters.items()}
        if shape is not None:
            own = np.array(shape)[:, min(self.order, 1)]
            priors[self.likelihood.shape_name] = pm.LogNormal.dist(*own)
        return priors
