"""The series that a set of changes divides: its labels, and the observations at each."""

from functools import cache

import numpy as np
import pandas as pd

from cpzoo.distributions.axis import axis_of
from cpzoo.distributions.introspect import children
from cpzoo.kernels.jit import Floats, Ints
from cpzoo.programs.locations import Locations, changepoint_variables
from cpzoo.results.own import timing
from cpzoo.results.own.description import element_name, own_dims
from cpzoo.results.own.graph import ModelGraph, Response
from cpzoo.results.own.reach import Reach

_UNCLEAR = (
    "The model does not show which observations come before {0} and which after. So the changes "
    "are given as values of {0}, without the data."
)
_POTENTIAL = "The likelihood is a Potential, so the summary cannot see the data."


def series_of(graph: ModelGraph) -> list["Series"]:
    variables = changepoint_variables(graph.model)
    if not variables:
        raise ValueError("The model has no free Changepoints variable or switchpoint.")
    reaches = [Reach(graph, Locations.each(graph.model, rv)) for rv in variables]
    return [Series(reach, locations) for reach in reaches for locations in reach.sets]


class Series:
    """``y`` has a row per time. ``rows`` lists the cell, time and column of each observation, and
    ``changepoints`` is (chain, draw, slot), in times, with their number in the unused slots.

    Along a dose or an age, ``y`` holds the mean of the observations that share a value.
    """

    def __init__(self, reach: Reach, locations: Locations) -> None:
        self.reach, self.locations, self._graph = reach, locations, reach.graph
        variable = self._graph.draws[locations.rv.name].transpose("chain", "draw", ...)
        self.label = element_name(
            variable, dict(zip(own_dims(variable), locations.group, strict=False))
        )
        drawn = self._graph.all_draws[locations.rv.name].transpose("chain", "draw", ...).to_numpy()
        drawn = drawn[:, :, *locations.group].reshape(*drawn.shape[:2], -1) - locations.offset
        self.notes: list[str] = []
        try:
            read = timing.of_switchpoint if locations.scalar else timing.of_changepoints
            self._place(found := read(reach, locations), drawn)
            self.is_clear = True
        except timing.UnclearError:
            self._place(found := self._in_own_units(drawn), drawn)
            self.is_clear, self.notes = False, [_UNCLEAR.format(self.label)]
        self._arrange(found)
        if self.is_clear and not len(self.rows):
            model = self._graph.model
            potential = set(children(model, locations.rv)) & set(model.potentials)
            self.notes = [_POTENTIAL if potential else _UNCLEAR.format(self.label)]

    def _in_own_units(self, drawn: Ints) -> timing.Timing:
        own, nothing = self.locations, np.full(len(self.reach.reached[self.locations.group]), -1)
        if not own.scalar:
            return timing.Timing(nothing, np.arange(own.prior.n))
        first = min(int(drawn.min()), 1) - 1
        values = own.offset + np.arange(first, max(int(drawn.max()) + 1, own.prior.n))
        return timing.Timing(nothing, values, lambda place: place - first)

    def _place(self, found: timing.Timing, drawn: Ints) -> None:
        """A switchpoint beyond the data is no change."""
        prior, n, position = self.locations.prior, len(found.values), cache(found.position)
        self.changepoints, self.numbers = drawn, (prior.fewest, prior.most)
        if self.locations.scalar:
            places, inverse = np.unique(drawn, return_inverse=True)
            positions = np.array([position(place) for place in places])
            inside = [0 < position(place) < n for place in (1, prior.n - 1, *places)]
            self.changepoints = np.where(inside[2:], positions, n)[inverse].reshape(drawn.shape)
            self.numbers = int(all(inside)), 1

    def _arrange(self, found: timing.Timing) -> None:
        graph, reach, n = self._graph, self.reach, len(found.values)
        reached = reach.reached[self.locations.group]
        reached = reached if reached.any() else found.times >= 0
        axis = axis_of(self.locations.rv)
        self._pooled, self._own_labels = bool(axis) or self.locations.scalar, None
        self.along = (axis.labels.name or "") if axis else found.name
        rows, names = [np.zeros((0, 3), dtype=int)], list[str]()
        for response, cells in zip(graph.responses, graph.response_cells(), strict=True):
            if cells.ndim and reached[cells].any():
                for name, own in self._columns(response, cells, found.times, reached):
                    rows.append(np.column_stack([own, found.times[own], 0 * own + len(names)]))
                    names.append(name)
        self.rows = np.concatenate(rows)
        cell, time, column = self.rows.T
        #: (time, column): a cell with that time, or -1.
        self.cells = np.full((n, max(len(names), 1)), -1)
        self.cells[time, column] = cell
        ordered = (np.diff(time)[np.diff(column) == 0] > 0).all()
        #: Whether the table shows the observations as the model holds them, one to a time.
        self.in_order = bool(ordered and self.is_clear)
        self.observations = np.concatenate(
            [np.zeros(0), *(r.values.ravel() for r in graph.responses)]
        )
        labels = axis.labels.rename(None) if axis else self._labels(found)
        self.y = pd.DataFrame(self.table(self.observations), labels, names or ["y"])

    def _columns(
        self, response: Response, cells: Ints, times: Ints, reached: np.ndarray
    ) -> list[tuple[str, Ints]]:
        """The name and the cells of each series in an observed variable."""
        model = self._graph.model
        dims = model.named_vars_to_dims.get(response.name) or [None] * cells.ndim
        variety = [
            (np.ptp(times[cells], axis=a) > 0).mean() + (dims[a] == "time") / 2
            for a in range(cells.ndim)
        ]
        axis = int(np.argmax(variety))
        lines = np.moveaxis(cells, axis, -1).reshape(-1, cells.shape[axis])
        others = [
            range(size) if model.coords.get(dim) is None else model.coords[dim]
            for i, (dim, size) in enumerate(zip(dims, cells.shape, strict=True))
            if i != axis
        ]
        found = []
        for index in np.flatnonzero(reached[lines].any(axis=1)):
            line, where = lines[index], np.unravel_index(index, [len(each) for each in others])
            label = ", ".join(str(each[i]) for each, i in zip(others, where, strict=True))
            kept = (times[line] >= 0) & (reached[line] | (not self.reach.disjoint or bool(others)))
            if self.reach.disjoint and not others and not kept.all():  # a group of a long table
                label = self.label.partition("[")[2][:-1]
            name, own = f"{response.name}[{label}]" if label else response.name, line[kept]
            repeat = pd.Series(times[own]).groupby(times[own]).cumcount().to_numpy()
            if repeat.any() and not self._pooled:  # the second at a time is a second series
                found += [(f"{name}[{i}]", own[repeat == i]) for i in range(repeat.max() + 1)]
                continue
            found.append((name, own))
            if (
                self._own_labels is None
                and not repeat.any()
                and model.coords.get(dims[axis]) is not None
            ):
                labels = pd.Index(model.coords[dims[axis]], name=dims[axis], tupleize_cols=False)
                self._own_labels = labels[kept][np.argsort(times[own])]
        return found

    def _labels(self, found: timing.Timing) -> pd.Index:
        """The observations' own, or a coordinate as long, or else the values that the changes are
        set against. Those come first if they are a quantity of their own, such as an age."""
        model, n, labels = self._graph.model, len(found.values), self._own_labels
        counts = found.values[0] in (0, 1) and (np.diff(found.values) == 1).all()
        if labels is None and self.is_clear and (self.in_order or not self.locations.scalar):
            taken = {"regime", *model.named_vars_to_dims.get(self.locations.rv.name, ())}
            fitting = [
                d
                for d, c in model.coords.items()
                if d not in taken and c is not None and len(c) == n
            ]
            if "time" in fitting or (len(fitting) == 1 and self.in_order):
                dim = "time" if "time" in fitting else fitting[0]
                labels = pd.Index(model.coords[dim], name=dim, tupleize_cols=False)
        if labels is not None and len(labels) == n:
            dated = labels.name == "time" or labels.inferred_type.startswith(("date", "period"))
            if (counts or dated) and (self.in_order or not self.locations.scalar):
                self.along = ""
                return labels.rename(None)
        return pd.RangeIndex(n) if counts and not found.values[0] else pd.Index(found.values)

    def table(self, values: Floats) -> Floats:
        """(..., time, column) from (..., cell): the mean at each, or NaN where there is none."""
        cell, time, column = self.rows.T
        places, own = time * self.cells.shape[1] + column, values[..., cell]
        totals = np.zeros((2, self.cells.size, *values.shape[:-1]))
        for total, part in zip(totals, (np.nan_to_num(own), ~np.isnan(own)), strict=True):
            np.add.at(total, places, np.moveaxis(part, -1, 0))
        means = totals[0] / np.where(totals[1] > 0, totals[1], np.nan)
        return np.moveaxis(means, 0, -1).reshape(*values.shape[:-1], *self.cells.shape)
