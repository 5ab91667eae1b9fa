"""Forecasting from a user's model.

The model's graph has a fixed length, so its last time stands for each future time in turn. All
inputs that run over time get that time's value in their last row, and the observation there is
drawn. This is right if an observation depends only on its own row, which is checked first.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.basic import ARange
from pytensor.tensor.shape import Shape, Shape_i

from cpzoo.data.types import TableLike
from cpzoo.distributions.introspect import evaluate, parameters
from cpzoo.distributions.switching_ar1 import SwitchingAR1RV
from cpzoo.programs.model_data import Point
from cpzoo.results.own.graph import ModelGraph, mode_for
from cpzoo.results.own.series import Series

_HISTORY = (
    "This model cannot be forecast: an observation depends on more than its own time's inputs, "
    "as it does through a lag or a running sum."
)


def continued(values: np.ndarray, horizon: int) -> np.ndarray | None:
    """The next rows, if each column rises by equal steps or repeats exactly."""
    n, columns = len(values), []
    for column in values.reshape(n, -1).T.astype(float):
        steps, size = np.diff(column), 1e-9 * np.abs(column).max()
        if np.ptp(steps) <= size:
            columns.append(column[-1] + steps.mean() * np.arange(1, horizon + 1))
            continue
        returns = np.flatnonzero(np.abs(column[1 : n // 3 + 1] - column[0]) <= size) + 1
        periods = (p for p in returns if np.abs(column[p:] - column[:-p]).max() <= size)
        if (period := next(periods, None)) is None:
            return None
        columns.append(np.resize(column[-period:], horizon))
    return np.transpose(columns).reshape(horizon, *values.shape[1:])


def _inputs_of(graph: ModelGraph) -> list[TensorVariable]:
    """The data, ranges and free variables whose values the observations' laws depend on.

    The mask of the missing values is not among them, nor what is used only for its shape.
    """
    laws = [each for part in graph.parts for each in part.owner.inputs]
    free = [rv for rv in graph.model.free_RVs if rv not in graph.parts]
    nodes = [v for v in ancestors(laws, blockers=free) if v.owner]
    shapes = [v for v in nodes if isinstance(v.owner.op, Shape | Shape_i)]
    ranges = [v for v in nodes if isinstance(v.owner.op, ARange)]
    found = [
        v
        for v in ancestors(laws, blockers=free + shapes + ranges)
        if isinstance(v, TensorVariable) and v.ndim and (v in free + ranges or not v.owner)
    ]
    gaps = [np.isnan(response.values) for response in graph.responses if len(response.parts) > 1]

    def is_mask(variable: TensorVariable) -> bool:
        values = evaluate([variable]) or [] if variable.dtype == "bool" else []
        return bool(values) and any(
            np.array_equal(values[0], m) for gap in gaps for m in (gap, ~gap)
        )

    return [variable for variable in found if not is_mask(variable)]


class Future:
    """``columns`` names what is forecast, and ``notes`` what was assumed."""

    def __init__(self, graph: ModelGraph, series: list[Series], horizon: int) -> None:
        self._graph, self._series, self._horizon = graph, series, horizon
        self._n = n = len(series[0].y)
        if not graph.responses:
            raise ValueError("The model has no observed variable, so there is nothing to forecast.")
        if not all(each.in_order and len(each.rows) for each in series):
            raise ValueError(
                "A forecast needs the observations in order of time, one to a time. To predict at "
                "other values of a dose or an age, declare it as pm.Data, change it with "
                "pm.set_data, and call pm.sample_posterior_predictive."
            )
        if any(len(each.y) != n for each in series):
            raise ValueError(
                "The model's series differ in length, so forecast them in separate models."
            )
        if any((each.cells[-1] < 0).any() for each in series):
            raise ValueError(
                "A forecast needs as many observations at the last time as at any other. Declare y "
                "with a row for each time, and NaN where a value is missing."
            )
        cells = np.hstack([each.cells for each in series])
        distinct = np.sort(np.unique(cells[-1], return_index=True)[1])
        self._cells = cells[:, distinct]
        self.y = pd.concat([each.y.set_axis(series[0].y.index) for each in series], axis=1).iloc[
            :, distinct
        ]
        self.notes: list[str] = []
        self._inputs: dict[TensorVariable, TensorVariable] = {}
        self._data: Point = {}
        self._paths: list[TensorVariable] = []
        for variable in _inputs_of(graph):
            if variable in graph.inputs:
                self._paths += [variable] * (
                    variable.dtype.startswith("float") and n in graph.first[variable.name].shape
                )
            elif (values := evaluate([variable])) and n in values[0].shape:
                self._inputs[variable] = variable.type(f"input {len(self._inputs)}")
                self._data[self._inputs[variable].name] = values[0]
        for path in self._paths:
            if not isinstance(path.owner.op, SwitchingAR1RV):
                raise ValueError(
                    f"{path.name} has a value for each time. Of latent processes, only a "
                    "SwitchingAR1 can be continued."
                )
        self._check_rows()

    def _with_last_row(self, point: Point, rows: Mapping[str, np.ndarray]) -> Point:
        point = dict(point)
        for name, row in rows.items():
            point[name] = np.array(point[name])
            self._by_time(point[name])[-1] = row
        return point

    def _by_time(self, values: np.ndarray) -> np.ndarray:
        return np.moveaxis(values, values.shape.index(self._n), 0)

    def _check_rows(self) -> None:
        """Given an earlier time's inputs, the last time must have that time's distribution."""
        graph, point = self._graph, self._graph.first | self._data
        for each in self._series:
            point = each.locations.write(point, each.locations.slots([]))
        observed = graph.cells(point[part.name] for part in graph.parts)
        observed[self._cells[self._cells >= 0]] = np.broadcast_to(
            observed[self._cells[-1]], self._cells.shape
        )[self._cells >= 0]
        ends = np.cumsum([response.values.size for response in graph.responses])
        for response, values in zip(graph.responses, np.split(observed, ends), strict=False):
            point |= response.split(values)
        terms = list(map(graph.log_terms_with(self._inputs).__getitem__, graph.parts))
        function = graph.function(terms, more=self._inputs)
        timed = [*self._data, *(path.name for path in self._paths)]
        with np.errstate(all="ignore"):
            expected = graph.cells(function(point))[self._cells]
            for time in {0, self._n // 3, self._n - 3, self._n - 2} & set(
                np.flatnonzero((self._cells >= 0).all(axis=1))
            ):
                moved = self._with_last_row(
                    point, {k: self._by_time(point[k])[time] for k in timed}
                )
                if not np.allclose(
                    graph.cells(function(moved))[self._cells[-1]], expected[time], equal_nan=True
                ):
                    raise ValueError(_HISTORY)
        if any(
            part.owner.op.ndim_supp and graph.first[part.name].shape[-1] == self._n
            for part in graph.parts
        ):
            raise ValueError(_HISTORY)

    def future_data(
        self, covariates: TableLike | None, sizes: Mapping[str, TableLike | float | None]
    ) -> Point:
        """Each input's next rows: as given under the name of its `pm.Data`, or else continued."""
        model = self._graph.model
        names = {
            new.name: model.name_of(v.name)
            for v, new in self._inputs.items()
            if v in model.data_vars
        }
        future = {
            key: continued(self._by_time(values), self._horizon)
            for key, values in self._data.items()
        }
        needed = [names.get(key) for key, rows in future.items() if rows is None]
        if None in needed:
            raise ValueError(
                "The model holds an array that varies over time, with unknown next values. "
                'Declare it as pm.Data("name", ...), and pass covariates={"name": future_values}.'
            )
        given = dict(covariates.items()) if isinstance(covariates, Mapping | pd.DataFrame) else {}
        if covariates is not None and not set(given) & set(names.values()) and len(needed) == 1:
            given = given if isinstance(covariates, Mapping) else {needed[0]: covariates}
        given |= {name: values for name, values in sizes.items() if values is not None}
        unnamed = covariates is not None and not given
        if unnamed or set(needed) - set(given) or set(given) - set(names.values()):
            advice = f"must give the future values of {needed}" if needed else "is not needed"
            raise ValueError(
                f"covariates {advice}. It takes a dict whose keys are among "
                f"{list(names.values())}, "
                f"and got {list(given)}."
            )
        rows = {}
        for key, past in self._data.items():
            shape = (self._horizon, *self._by_time(past).shape[1:])
            values = np.asarray(given.get(names.get(key), future[key]), dtype=float)
            if (values.size != np.prod(shape) and values.ndim) or not np.isfinite(values).all():
                raise ValueError(
                    f"{names[key]} must be finite, of shape {shape}; got {values.shape}."
                )
            values = values.reshape(shape) if values.ndim else np.full(shape, values)
            rows[key] = values if past.dtype.kind == "f" else values.round()
            if key in names and names[key] not in given:
                self.notes.append(f"{names[key]} is taken to go on as it has.")
        return rows

    def _with_future_changes(self, point: Point, further: bool, rng: np.random.Generator) -> Point:
        """Unused slots move past the horizon or, with ``further``, to where new regimes begin."""
        n = self._n
        for locations in [each.locations for each in self._series if not each.locations.scalar]:
            slots = locations.read(point)
            past = slots[slots < n]
            hazard = rng.beta(len(past) + 0.5, n - len(past) - 0.5) * further
            begins = n + np.flatnonzero(rng.random(self._horizon) < hazard)
            known = np.append(past, begins)[: locations.prior.most]
            slots = np.append(known, np.full(len(slots) - len(known), n + self._horizon))
            point = locations.write(point, slots)
        return point

    def draw(
        self, data: Point, further: bool, draws: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """(draw, step, column)."""
        graph, horizon = self._graph, self._horizon
        seed = int(rng.integers(2**30))
        observe = graph.function(
            graph.parts,
            graph.parts,
            self._inputs,
            random_seed=seed,
            **mode_for(len(draws) * horizon),
        )
        processes = {path.name: graph.function(parameters(path)) for path in self._paths}
        values = np.empty((len(draws), horizon, self._cells.shape[1]))
        for row, draw in enumerate(draws):
            point = self._with_future_changes(graph.point(draw), further, rng) | self._data
            rows = data | {
                name: _continue_path(point[name][-1], law(point), horizon, rng)
                for name, law in processes.items()
            }
            for step in range(horizon):
                now = self._with_last_row(
                    point, {name: future[step] for name, future in rows.items()}
                )
                values[row, step] = graph.cells(observe(now))[self._cells[-1]]
        return values


def _continue_path(
    last: float, law: list[np.ndarray], horizon: int, rng: np.random.Generator
) -> np.ndarray:
    alpha, tau, changepoints, n, mean = law
    regimes = (n + np.arange(horizon)[:, None] >= changepoints).sum(axis=1)
    slopes, precisions = (values[np.minimum(regimes, len(values) - 1)] for values in (alpha, tau))
    path, before = rng.normal(0, precisions**-0.5), last - mean
    for step in range(horizon):
        path[step] = before = path[step] + slopes[step] * before
    return mean + path
