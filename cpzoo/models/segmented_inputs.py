"""The arguments of the segmented regression: checked, and with priors that suit their scale."""

import re
from collections.abc import Callable, Iterable
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

from cpzoo.data.clock import clock_of
from cpzoo.data.covariates import INTERCEPT, design_matrix
from cpzoo.data.ranks import normal_scores, unrounded
from cpzoo.data.series import (
    as_counts,
    as_exposure,
    as_numbers,
    as_trials,
    check_scale,
    evenly_spaced_runs,
    refuse,
    require_observations,
)
from cpzoo.data.types import SeriesLike, TableLike
from cpzoo.distributions.autoregression import RootInverseGamma
from cpzoo.errors import DataWarning, warn
from cpzoo.kernels.segmented.density import LIKELIHOODS
from cpzoo.models.scaled_priors import (
    CountScale,
    coefficient_scales,
    empirical_logits,
    short_term_variance,
)
from cpzoo.programs.negative_binomial import LARGEST_COUNT

#: A number of steps, or a duration.
Period: TypeAlias = float | str | pd.Timedelta
_MOST_KINDS, _DECAY, _ENOUGH = 10, 0.5, 50_000
_FAMILIES: dict[str, Callable[..., TensorVariable]] = {
    **dict.fromkeys(("beta", "slope", "season"), pm.Normal.dist),
    **dict.fromkeys(("nu", "dispersion"), pm.LogNormal.dist),
    "jump": lambda nu, scale: pm.StudentT.dist(nu, mu=0, sigma=scale),
    "sigma": RootInverseGamma.dist,
    "pacf": lambda mean, scale: pm.TruncatedNormal.dist(mean, scale, lower=-1, upper=1),
}


def what_prior(kinds: int) -> np.ndarray:
    """Of each set of kinds, as a number's bits. Each further kind makes it four times rarer."""
    sizes = np.array([what.bit_count() for what in range(2**kinds)])
    weights = (sizes > 0) * 0.25**sizes
    return weights / weights.sum()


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
        order: int,
        log: bool,
        exposure: SeriesLike | float | None,
        trials: SeriesLike | int | None,
        ranks: bool,
        resolution: float | None,
    ) -> None:
        if likelihood not in LIKELIHOODS:
            raise ValueError(f"likelihood must be one of {list(LIKELIHOODS)}; got {likelihood!r}.")
        self._likelihood, self._measured, self._log = likelihood, likelihood in LIKELIHOODS[:2], log
        uses = {"exposure": LIKELIHOODS[2:4], "trials": LIKELIHOODS[4:], "log": LIKELIHOODS[:2]}
        uses |= dict.fromkeys(("ranks", "resolution"), uses["log"])
        options = {"exposure": exposure, "trials": trials, "resolution": resolution}
        for name, value in (options | {"log": log or None, "ranks": ranks or None}).items():
            if value is not None and likelihood not in uses[name]:
                raise ValueError(
                    f"{name} goes with likelihood={' or '.join(map(repr, uses[name]))}."
                )
        self.y: pd.Series = (
            check_scale(as_numbers(y)) if self._measured else as_counts(y, largest=LARGEST_COUNT)
        )
        require_observations(self.y, 3)
        if ranks and (log or resolution):
            raise ValueError("ranks=True needs neither log nor resolution; leave them out.")
        self._recorded, self._ranks = self.y if ranks or resolution else None, ranks
        if ranks:
            self.y = normal_scores(self.y)
        if resolution is not None:
            self.y = unrounded(self.y, resolution)
        if log:
            refuse(self.y, self.y <= 0, "y", "log=True needs positive values")
            self.y = np.log(self.y)
        if not (isinstance(order, int | np.integer) and 0 <= order <= min(len(self.y) - 3, 30)):
            raise ValueError(
                f"order must be a whole number from 0 to 30, and at most len(y) - 3; got {order!r}."
            )
        self._order, self._clock = int(order), clock_of(self.y.index)
        if order and not self._clock.is_even:
            warn(
                "The time steps are uneven. The trend and the season follow the dates, but the "
                "errors' memory runs from one row to the next. Mark gaps as missing values.",
                DataWarning,
            )
        self._size = (
            as_trials(trials, self.y) if likelihood == "binomial" else as_exposure(exposure, self.y)
        )
        self.design = design_matrix(covariates, self.y)
        self.kinds = self._kinds(vary)
        #: The kinds that change the mean.
        self.jumps = [kind for kind in self.kinds if kind != "spread"]
        self.has_trend = bool(trend) or "slope" in self.kinds
        self._waves = self._season(seasonal, harmonics)

    def _kinds(self, vary: str | Iterable[str]) -> list[str]:
        known = ["level", "slope", *self.design.columns[1:], "spread"]
        if len(set(known)) < len(known):
            raise ValueError('A covariate is named "level", "slope" or "spread"; rename it.')
        names = [vary] if isinstance(vary, str) else list(vary or ())
        names = ["level" if name == INTERCEPT else name for name in names]
        if not 0 < len(set(names)) <= _MOST_KINDS or set(names) - set(known):
            raise ValueError(f"vary must name 1 to {_MOST_KINDS} of {known}; got {vary!r}.")
        if "spread" in names and not self._measured:
            raise ValueError(
                f'vary names "spread", but that of {self._likelihood} counts follows their level.'
            )
        return [kind for kind in known if kind in names]

    def _season(
        self, seasonal: Period | Iterable[Period] | None, harmonics: int | Iterable[int] | None
    ) -> pd.DataFrame:
        """A row for each wave. Those that two periods share, or that the times cannot see, go."""
        one = isinstance(seasonal, Real | str | pd.Timedelta)
        periods: list = [seasonal] if one else [] if seasonal is None else list(seasonal)  # type: ignore[arg-type]
        pairs: list = (
            list(harmonics) if isinstance(harmonics, Iterable) else [harmonics] * len(periods)
        )
        if len(pairs) != len(periods):
            raise ValueError(
                f"harmonics must be one number, or one for each of {len(periods)} periods."
            )
        times, waves = self._clock.times, {}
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
            for harmonic in range(1, (number or min(most, 6)) + 1):
                for name, phase in (("cos", 0.0), ("sin", np.pi / 2)):
                    if not (whole and phase and 2 * harmonic == period):
                        waves[f"{name}_{period / harmonic:g}"] = (
                            2 * np.pi * harmonic / period,
                            phase,
                            harmonic,
                        )
        return pd.DataFrame(waves, ["frequency", "phase", "harmonic"]).T

    def acts_on(self, targets: list[str]) -> np.ndarray:
        """(jump, target): 1 where that kind of jump adds to that coefficient."""
        names = [INTERCEPT if kind == "level" else kind for kind in self.jumps]
        return np.array([[name == target for target in targets] for name in names], float).reshape(
            -1, len(targets)
        )

    def coords(self) -> dict[str, Iterable]:
        optional = {
            "jump_kind": self.jumps,
            "wave": list(self._waves.index),
            "lag": range(1, self._order + 1),
        }
        return {"coefficient": list(self.design), "kind": self.kinds} | {
            k: v for k, v in optional.items() if v
        }

    def declare_data(self) -> dict[str, TensorVariable]:
        return {name: pm.Data(name, each, dims=dims) for name, (each, dims) in self.data().items()}

    def data(self) -> dict[str, tuple[np.ndarray, str | tuple[str, ...] | None]]:
        """What the model computes with and what its results need, each with its dimensions."""
        codes = {kind: i for i, kind in enumerate(["level", "slope", *self.design.columns[1:]])}
        data: dict[str, tuple[np.ndarray, str | tuple[str, ...] | None]] = {
            "design": (self.design.to_numpy(), ("time", "coefficient")),
            "clock": (self._clock.times, "time"),
            "likelihood_code": (np.array(LIKELIHOODS.index(self._likelihood)), None),
            # 0 is the level, 1 the slope, -1 the spread, and 1 + j the coefficient of column j.
            "kind_code": (np.array([codes.get(kind, -1) for kind in self.kinds]), "kind"),
        }
        if self._log:
            data["logarithm"] = np.array(1), None
        if self._ranks:
            data["ranks"] = np.array(1), None
        if self._recorded is not None:
            data["recorded"] = self._recorded.fillna(0).to_numpy(), "time"
            data["modelled"] = self.y.fillna(0).to_numpy(), "time"
        if self._likelihood == "binomial":
            data["trials"] = self._size.to_numpy(dtype=int), "time"
        elif not self._measured:
            data["exposure"] = self._size.to_numpy(), "time"
        if len(self._waves):
            data |= {
                name: (self._waves[name].to_numpy(), "wave") for name in ("frequency", "phase")
            }
        return data

    def _link_scale(self) -> tuple[np.ndarray, float]:
        """The observed values on the scale of the predictor, and the least noise to expect
        there."""
        y, seen = self.y, self.y.notna()
        if self._measured:
            return y[seen].to_numpy(), 1e-5 * y.std() if y.min() < y.max() else 1.0
        if self._likelihood == "binomial":
            logits, _, variance = empirical_logits(y, self._size)
            return logits[seen].to_numpy(), variance**0.5
        scale = CountScale(y, self._size)
        return scale.log_rate, scale.poisson_variance**0.5

    def prior_parameters(self) -> dict[str, tuple]:
        """Those of the default priors, in the order that `_FAMILIES` takes them."""
        (values, floor), seen = self._link_scale(), self.y.notna().to_numpy()
        signal, rows = max(values.std(), floor), np.flatnonzero(seen)
        if len(rows) > _ENOUGH:  # evenly spaced runs of values say as much about their scale
            some = evenly_spaced_runs(len(rows), 1000, _ENOUGH // 1000)
            varied = np.ptp(self.design.to_numpy()[rows[some], 1:], axis=0).all()
            values, rows = (
                (values[some], rows[some]) if varied and np.ptp(values[some]) else (values, rows)
            )
        design, times = self.design.to_numpy()[rows], self._clock.times[rows]
        waves = np.cos(
            times[:, None] * self._waves["frequency"].to_numpy() - self._waves["phase"].to_numpy()
        )
        columns = np.column_stack([design, waves, *[times / times[-1]] * self.has_trend])
        if len(values) < 2 * columns.shape[1]:  # least squares would leave too little
            columns = design[:, :1]
        residuals = (
            values - values.mean() - columns @ np.linalg.lstsq(columns, values - values.mean())[0]
        )
        # Mostly constant data have no median difference.
        short_term = short_term_variance(residuals) ** 0.5
        noise = max(
            short_term
            if short_term > 1e-4 * residuals.std()
            else np.diff(residuals).std() / 2**0.5,
            floor,
        )
        # A change of this size stands out from the noise, and is in keeping with the whole series.
        step = 1.5 * np.sqrt(noise * max(residuals.std(), noise))
        scales = {"level": step, "slope": 6 * max(step, signal) / np.ptp(times)}
        scales |= dict(zip(self.design.columns[1:], step / design[:, 1:].std(axis=0), strict=True))
        spread = coefficient_scales(design, signal)
        for j, name in enumerate(self.design):  # a smooth trend's higher terms are ever smaller
            if match := re.fullmatch(r"curve_(\d{1,2})", name):
                spread[j] *= _DECAY ** (int(match[1]) - 1)
        priors: dict[str, tuple] = {"beta": (values.mean() * np.eye(1, len(spread))[0], spread)}
        if self.has_trend:
            priors["slope"] = 0, 10 * signal / np.ptp(times)
        if len(self._waves):
            priors["season"] = 0, signal / self._waves["harmonic"].to_numpy()
        if self.jumps:
            priors["jump"] = 3, [scales[kind] for kind in self.jumps]
        if "spread" in self.kinds:  # wide enough for a regime that is far quieter, or far louder
            priors["sigma"] = 0.5, noise**2 / 30
        elif self._measured or self._order:
            extra = noise**2 if self._measured else max(noise**2 - floor**2, floor**2 / 4) / 2
            priors["sigma"] = 1, extra / 2
        if self._order:
            priors["pacf"] = 0, 1 / np.arange(1, self._order + 1)
        if self._likelihood == "student_t":
            # Under a long memory, a wild innovation is a step by another name.
            priors["nu"] = (np.log(15), 0.55) if self._order else (np.log(6), 0.9)
        if self._likelihood == "negative_binomial":
            priors["dispersion"] = -np.log(max(noise**2 - floor**2, floor**2 / 2)), 1.5
        return priors

    def default_priors(self) -> dict[str, TensorVariable]:
        return {name: _FAMILIES[name](*each) for name, each in self.prior_parameters().items()}
