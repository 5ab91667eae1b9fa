"""Predictive draws beyond the end of the series."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from cpzoo._compat import Result, groups_of
from cpzoo.data.calendar import following
from cpzoo.data.covariates import extend_design
from cpzoo.data.series import LONG, as_exposure, as_trials
from cpzoo.data.types import RandomSeed, SeriesLike, TableLike
from cpzoo.programs.family import Draws
from cpzoo.results.aside import further_bursts, is_stuck
from cpzoo.results.own.future import Future
from cpzoo.results.own.graph import ModelGraph
from cpzoo.results.own.series import series_of
from cpzoo.results.posterior import Posterior
from cpzoo.results.report import check_level
from cpzoo.results.stored_answer import stored_answer
from cpzoo.results.summary import Summary

_LARGEST = 50_000_000


@dataclass(repr=False, eq=False)
class Forecast:
    """``draws`` has the dimensions draw, time, and any path or column. ``y`` is the past."""

    draws: xr.DataArray
    y: pd.Series | pd.DataFrame
    notes: list[str]

    def table(self, level: float = 0.95) -> pd.DataFrame:
        """The mean, the median and an equal-tailed interval at each time."""
        check_level(level)
        shares = {"median": 0.5, "lower": (1 - level) / 2, "upper": (1 + level) / 2}
        columns = {
            name: self.draws.quantile(share, "draw", method="inverted_cdf").to_series()
            for name, share in shares.items()
        }
        return pd.DataFrame({"mean": self.draws.mean("draw").to_series(), **columns})

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(self.draws, dtype)

    def __repr__(self) -> str:
        return "\n".join(["Forecast, with 95% intervals:", str(self.table()), *self.notes])


def forecast(
    idata: Result,
    horizon: int,
    *,
    covariates: TableLike | None = None,
    exposure: SeriesLike | float | None = None,
    trials: SeriesLike | int | None = None,
    further_changes: bool = False,
    random_seed: RandomSeed = None,
    model: pm.Model | None = None,
) -> Forecast:
    """Predict the next observations from each draw's last regime.

    Parameters
    ----------
    idata : result of `cpzoo.fit` or `pm.sample`, or a Summary
    horizon : int
        How many steps ahead.
    covariates : DataFrame or array, optional
        A row per step. Columns made by `cpzoo.data.seasonal` and `cpzoo.data.trend` may be left
        out, and are continued, as are `detect`'s for the calendar and a country's holidays.
    exposure, trials : series or number, optional
        Needed if the model's own have not been constant.
    further_changes : bool
        Let new regimes begin, at the rate at which they have so far.
    model : pm.Model, optional
        Your own model, if the result is from one. ``covariates`` then gives the future values of
        its `pm.Data` by name. Data that are constant, rise evenly or repeat exactly are continued.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = cz.datasets.load("coal")["disasters"]
    >>> idata = cz.fit(cz.models.poisson(y), random_seed=1, progressbar=False)
    >>> cz.forecast(idata, 3, random_seed=1).table()["mean"].round().to_dict()
    {1963: 1.0, 1964: 1.0, 1965: 1.0}
    """
    posterior, rng = Posterior(idata, model), np.random.default_rng(random_seed)
    sizes = {"exposure": exposure, "trials": trials}
    if posterior.family is None:
        return _own_forecast(posterior, horizon, covariates, sizes, further_changes, rng)
    if "along" in posterior.constants.dims:
        raise ValueError(
            "Rows that lie along a variable are no series in time, so they have no forecast."
        )
    family, y = posterior.family, posterior.y
    draws = posterior.sample(paths=posterior.has_draws_over_time or len(y) <= LONG)
    _check_horizon(horizon, len(draws["changepoints"]) * y.size // len(y))
    labels = following(y.index, horizon)
    notes: list[str] = []
    future = _future_data(posterior, labels, covariates, sizes)
    if posterior.layout:
        if further_changes:
            raise ValueError("further_changes is for a single series, and not for a table.")
    elif y.ndim > 1:
        if further_changes:
            raise ValueError("further_changes does not apply: each path changes once at most.")
        last = np.take_along_axis(
            draws["rate"], (draws["changepoints"] < len(y))[..., None] * 1, -1
        )
        future["rate"] = np.repeat(last[:, None, :, 0], horizon, axis=1)
    else:
        names = [
            str(n)
            for n, v in (*posterior.draws.items(), *posterior.constants.items())
            if "regime" in v.dims
        ]
        future |= _future_regimes(draws, names, horizon, further_changes, rng, notes)
    coords = {"time": labels} | (
        {"column" if posterior.layout else "path": y.columns} if y.ndim > 1 else {}
    )
    values = xr.DataArray(
        family.forecast(draws, future, rng), dims=["draw", *coords]
    ).assign_coords(coords)
    answer = idata if isinstance(idata, Summary) else stored_answer(idata)
    if answer is not None and y.ndim == 1 and answer.y.count() > y.count():
        values, y = values + further_bursts(answer, y, values.shape, rng), answer.y
        if is_stuck(answer)[-1]:
            notes.append(
                "The series is stuck at its last value. This is its forecast once it resumes."
            )
    return Forecast(values, y, notes)


def _check_horizon(horizon: int, draws: int) -> None:
    if not (isinstance(horizon, Integral) and 1 <= horizon <= _LARGEST // draws):
        raise ValueError(
            f"horizon must be a whole number from 1 to {_LARGEST // draws}; got {horizon!r}."
        )


def _own_forecast(
    posterior: Posterior,
    horizon: int,
    covariates: TableLike | None,
    sizes: dict[str, Any],
    further: bool,
    rng: np.random.Generator,
) -> Forecast:
    model = posterior.model or pm.Model.get_context(error_if_none=False)
    if model is None:
        raise ValueError("A forecast from your own model needs that model: pass model=.")
    graph = ModelGraph(model, groups_of(posterior.idata))
    _check_horizon(horizon, 4000)
    future = Future(graph, series_of(graph), horizon)
    # Each step evaluates the whole series, so a long one gets fewer draws.
    size = min(graph.size, 4000, max(4 * _LARGEST // (horizon * (future.y.size + 500)), 400))
    chosen = np.linspace(0, graph.size - 1, size).astype(int)
    values = future.draw(future.future_data(covariates, sizes), further, chosen, rng)
    notes = (
        future.notes + ["New regimes take the model's unused slots, so its cap holds."] * further
    )
    coords = {"time": following(future.y.index, horizon), "path": future.y.columns}
    draws = xr.DataArray(values, dims=["draw", *coords]).assign_coords(coords)
    if future.y.shape[1] > 1:
        return Forecast(draws, future.y, notes)
    return Forecast(draws.squeeze("path", drop=True), future.y.iloc[:, 0], notes)


def _future_data(
    posterior: Posterior, labels: pd.Index, covariates: Any, sizes: dict[str, Any]
) -> Draws:
    constants, future = posterior.constants, {}
    for name, given in {"design": covariates, **sizes}.items():
        if given is not None and name not in constants:
            raise ValueError(f"This model takes no {'covariates' if name == 'design' else name}.")
    if "design" in constants:
        future["design"] = extend_design(constants["design"].to_pandas(), covariates, labels)
    for name, given in sizes.items():
        if name in constants:
            future[name] = _future_size(name, constants[name].to_numpy(), given, len(labels))
    return future


def _future_size(name: str, past: np.ndarray, given: Any, steps: int) -> np.ndarray:
    """The exposure or the trials."""
    if given is None and np.ptp(past, axis=0).any():
        raise ValueError(f"The values of {name} have varied, so pass {name} for the times to come.")
    if given is not None and np.shape(given) not in ((), (steps,), (steps, *past.shape[1:])):
        raise ValueError(f"{name} must be one number, or have a row for each of {steps} steps.")
    values = past[-1] if given is None else np.asarray(given, dtype=float)
    values = values[:, None] if given is not None and values.ndim == 1 < past.ndim else values
    values = np.broadcast_to(values, (steps, *past.shape[1:]))
    (as_exposure if name == "exposure" else as_trials)(
        values.ravel(), pd.Series(np.zeros(values.size))
    )
    return values


def _future_regimes(
    draws: Draws,
    names: list[str],
    horizon: int,
    further: bool,
    rng: np.random.Generator,
    notes: list[str],
) -> Draws:
    """Each per-regime variable at each step, (draw, step, ...), and when a new regime begins."""
    n, rows = len(draws["y"]), np.arange(len(draws["changepoints"]))
    last = (draws["changepoints"] < n).sum(axis=1)
    hazard = rng.beta(last + 0.5, n - last - 0.5) * further
    begins = rng.random((len(rows), horizon)) < hazard[:, None]
    # Switched-off regimes are draws from the prior, which is where a new regime comes from.
    pool = np.argwhere(np.arange(draws[names[0]].shape[1]) > last[:, None])
    if len(pool) < 50:
        pool = np.argwhere(np.arange(draws[names[0]].shape[1]) <= last[:, None])
        notes += ["New regimes resemble past ones, as the fit holds too few prior draws."] * further
    source = np.empty((len(rows), horizon, 2), dtype=int)
    current = np.column_stack([rows, last])
    for step in range(horizon):
        current = np.where(
            begins[:, step, None], pool[rng.integers(len(pool), size=len(rows))], current
        )
        source[:, step] = current
    return {name: draws[name][source[..., 0], source[..., 1]] for name in names} | {
        "begins": begins
    }
