"""Describing a result of `pm.sample` without its model, as far as that is safe."""

from typing import NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from cpzoo.distributions.axis import RANKS
from cpzoo.results.own.description import (
    FOREIGN,
    SHARED,
    description,
    element_name,
    is_parameter,
    own_dims,
    with_rows,
)

_POSITION = (
    "Without the model, {} is taken to count the observations before a change, in the order of "
    "their rows. Pass model= to have that checked."
)


def _needs_model(problem: str) -> NoReturn:
    raise ValueError(f"{problem}. Pass the model too, as model=, or sample with cz.fit.")


def describe_from_names(groups: dict[str, xr.Dataset]) -> list[xr.Dataset]:
    draws, series = groups["posterior"], _observed(groups)
    constants = groups.get("constant_data", xr.Dataset())
    longest = max((size for y in series for size in y.shape), default=0)
    variables = _changepoint_variables(draws, longest)
    sets = [(v, index) for v in variables for index in np.ndindex(v.shape[2:-1])]
    described = []
    for variable, index in sets:
        values = variable.to_numpy()[:, :, *index].reshape(*variable.shape[:2], -1)
        y, ranks = (
            _table(series, variable, index, len(variables)),
            constants.get(f"{variable.name}{RANKS}"),
        )
        y, rows = (y, None) if ranks is None else _along(y, ranks, variable)
        # Equal slots are unused ones, which hold the number of times.
        if (np.diff(values) == 0).any() and values.max() != len(y):
            _needs_model(f"{variable.name} has {values.max()} times, and the data {len(y)} rows")
        if not 0 <= values.min() <= values.max() <= len(y):
            _needs_model(f"The values of {variable.name} are not positions in a series of {len(y)}")
        most = min(draws.sizes.get("regime", np.inf) - 1, values.shape[-1])
        own = dict(zip(own_dims(variable), index, strict=False))
        regimes = {
            str(name): _regimes(other, own, most, len(variables) > 1, "regime" not in draws.dims)
            for name, other in draws.items()
            if is_parameter(other, len(y), most + 1)
        }
        notes = [_POSITION.format(variable.name)] * (ranks is None)
        if len(variables) > 1:
            notes.append("Pass model= for the estimates of each set's own parameters.")
        values = np.where(values > 0, values, len(y))
        found = description(
            element_name(variable, own),
            str(variable.name) * (variable.ndim > 2),
            values,
            y,
            (0, most),
            regimes,
            notes,
        )
        described.append(found if rows is None else with_rows(found, *rows))
    return described


def _along(
    y: pd.DataFrame, ranks: xr.DataArray, variable: xr.DataArray
) -> tuple[pd.DataFrame, tuple[np.ndarray, np.ndarray]]:
    """The mean at each label of an axis, and the arguments of `with_rows`."""
    if len(y) != len(ranks) or variable.ndim > 3:
        _needs_model(f"It is unclear which observations {variable.name} belongs to")
    times = ranks.to_numpy().astype(int)
    labels = ranks[ranks.dims[0]].to_index()[np.unique(times, return_index=True)[1]]
    row, column = np.indices(y.shape).reshape(2, -1)
    rows = np.column_stack([np.arange(y.size), times[row], column])
    return y.groupby(times).mean().set_axis(labels), (rows, y.to_numpy(float).ravel())


def _observed(groups: dict[str, xr.Dataset]) -> list[xr.DataArray]:
    """Each observed variable, whole, with NaN where PyMC imputed it."""
    draws, found = groups["posterior"], []
    labels = next((g["time"] for g in groups.values() if "time" in g.coords), None)
    for name, y in groups.get("observed_data", xr.Dataset()).items():
        whole = str(name).removesuffix("_observed")
        if whole != name and whole in draws:
            constant = draws[whole].min(("chain", "draw")) == draws[whole].max(("chain", "draw"))
            if constant.sum() != y.size:
                _needs_model(f"It is unclear which values of {whole} were imputed")
            y = draws[whole].isel(chain=0, draw=0, drop=True).where(constant)
        elif labels is not None and y.dims == ("observed_time",):
            y = y.rename(observed_time="time").reindex(time=labels)
        if labels is not None and "time" not in y.dims and len(labels) in y.shape:
            y = y.rename({y.dims[y.shape.index(len(labels))]: "time"}).assign_coords(time=labels)
        found += [y] * bool(y.ndim)
    timed = [y for y in found if "time" in y.dims]
    if labels is not None and not timed:
        return [xr.DataArray(np.full(len(labels), np.nan), {"time": labels}, name="y")]
    return timed or found


def _changepoint_variables(draws: xr.Dataset, n: int) -> list[xr.DataArray]:
    """Whole numbers that rise along the last axis until they reach their largest value."""
    whole = [
        variable.transpose("chain", "draw", ...)
        for name, variable in draws.items()
        if variable.dtype.kind in "iu"
        and not str(name).endswith("_unobserved")
        and (name == "changepoints" or n not in variable.shape[2:])
    ]
    sorted_sets = []
    for variable in whole:
        values = variable.to_numpy()
        if variable.ndim > 2 and values.min() >= 1:
            rising = (np.diff(values) > 0) | (values[..., :-1] == values.max())
            sorted_sets += [variable] * bool(rising.all() and (np.diff(values) >= 0).all())
    scalars = [variable for variable in whole if variable.ndim == 2]
    named = [variable for variable in whole if variable.name == "changepoints"]
    found = sorted_sets or named or scalars * (len(scalars) == 1)
    if not found:
        _needs_model("The posterior has no variable that is plainly the changepoints")
    return found


def _table(
    series: list[xr.DataArray], variable: xr.DataArray, index: tuple[int, ...], variables: int
) -> pd.DataFrame:
    """The series that one set of changes belongs to, with a row per time."""
    if not series:
        _needs_model("The length of the series is unknown")
    if (variables > 1 or index) and (len(series) > 1 or series[0].ndim != 1 + len(index)):
        _needs_model(f"It is unclear which observations {variable.name} belongs to")
    tables = []
    for y in series:
        time = "time" if "time" in y.dims else max(y.dims, key=y.sizes.__getitem__)
        y = y.transpose(time, ...)
        if index and y.shape[1:] != variable.shape[2:-1]:
            _needs_model(f"It is unclear which observations {variable.name} belongs to")
        cells = [index] if index else list(np.ndindex(y.shape[1:]))
        names = [
            element_name(y, dict(zip(map(str, y.dims[1:]), cell, strict=True))) for cell in cells
        ]
        columns = np.column_stack([y.to_numpy()[:, *cell] for cell in cells])
        tables.append(pd.DataFrame(columns, y[time].to_index(), names))
    if len({len(table) for table in tables}) > 1:
        _needs_model("The observed variables differ in length")
    return pd.concat([table.set_axis(tables[0].index) for table in tables], axis=1)


def _regimes(
    variable: xr.DataArray, group: dict[str, int], most: int, several: bool, by_length: bool
) -> np.ndarray:
    """By a dimension named "regime" or "slot", or with ``by_length`` by one that is as long."""
    dims, shape = own_dims(variable), variable.shape[2:]
    if several and dims:
        return np.full(shape, FOREIGN)
    indices, regimes = np.indices(shape), np.full(shape, SHARED)
    axes = list(range(len(dims)))
    if group:
        matches = [axis for axis in axes if dims[axis] in group] or [
            axis for axis in axes[:1] if len(dims) > 1
        ]
        axes = [axis for axis in axes if axis not in matches]
    for name, first in (("slot", 1), ("regime", 0)):
        fitting = [a for a in axes if shape[a] == most + 1 - first and by_length]
        if chosen := [a for a in axes if dims[a] == name] or fitting:
            regimes = indices[chosen[0]] + first
    for axis, position in zip(matches if group else [], group.values(), strict=False):
        regimes = np.where(indices[axis] == position, regimes, FOREIGN)
    return regimes
