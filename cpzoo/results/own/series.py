"""Which observations a set of changes acts on, and at what times."""

import numpy as np
import pandas as pd
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from cpzoo.distributions.introspect import evaluate
from cpzoo.programs.locations import Locations
from cpzoo.programs.model_data import Point
from cpzoo.programs.probing import differ, times_of
from cpzoo.results.own.graph import ModelGraph, Response


class Series:
    """``cells`` is (time, column): places in the vector of `ModelGraph.cells`, or -1 for none."""

    def __init__(self, graph: ModelGraph, locations: Locations) -> None:
        self._graph, self.locations = graph, locations
        self._terms = graph.function([graph.log_terms[part] for part in graph.parts])
        self._n, self._index = None if locations.scalar else locations.prior.n, None
        moves = differ(self._at(0), self._at(locations.prior.n))
        tables, names, first = [], [], 0
        for response in graph.responses:
            numbers = first + np.arange(response.values.size).reshape(response.values.shape)
            first += numbers.size
            reached = moves[numbers] if moves.any() else self._fallback(numbers)
            if numbers.ndim and reached.any():
                table, labels = self._arrange(response, numbers, reached)
                tables.append(table)
                names += labels
        if not tables and locations.scalar:
            raise ValueError(
                f"{locations.rv.name} changes no observed variable, so it is no switchpoint."
            )
        self.cells = np.hstack(tables or [np.full((locations.prior.n, 1), -1)])
        observations = np.concatenate([*(r.values.ravel() for r in graph.responses), [np.nan]])
        self.y = pd.DataFrame(observations[self.cells], self._labels(), names or ["y"])

    def _fallback(self, numbers: np.ndarray) -> np.ndarray:
        """The changes act through a latent process: take what is as long as the series."""
        return np.full(numbers.shape, self._n is None or self._n in numbers.shape)

    def _at(self, position: int, point: Point | None = None) -> np.ndarray:
        """Each observation's log likelihood, with a single change at that position."""
        point = self.locations.write(point or self._graph.first, self.locations.slots([position]))
        with np.errstate(all="ignore"):
            return self._graph.cells(self._terms(point))

    def _arrange(
        self, response: Response, numbers: np.ndarray, reached: np.ndarray
    ) -> tuple[np.ndarray, list[str]]:
        model = self._graph.model
        dims = model.named_vars_to_dims.get(response.name) or [None] * numbers.ndim
        self._n = (
            self._n
            or numbers.shape[dims.index("time") if "time" in dims else np.argmax(numbers.shape)]
        )
        axes = [axis for axis, size in enumerate(numbers.shape) if size == self._n]
        if not axes:
            return self._arrange_long(response, numbers)
        axis = next((axis for axis in axes if dims[axis] == "time"), axes[0])
        if self._index is None and model.coords.get(dims[axis]) is not None:
            self._index = pd.Index(model.coords[dims[axis]], tupleize_cols=False)
        others = [
            range(size) if model.coords.get(dim) is None else model.coords[dim]
            for i, (dim, size) in enumerate(zip(dims, numbers.shape, strict=True))
            if i != axis
        ]
        labels = (
            [", ".join(map(str, cell)) for cell in pd.MultiIndex.from_product(others)]
            if others
            else [""]
        )
        table, reached = (np.moveaxis(a, axis, 0).reshape(self._n, -1) for a in (numbers, reached))
        kept = np.flatnonzero(reached.any(axis=0))
        return table[:, kept], [
            f"{response.name}[{labels[i]}]" if others else response.name for i in kept
        ]

    def _arrange_long(
        self, response: Response, numbers: np.ndarray
    ) -> tuple[np.ndarray, list[str]]:
        """Times with no observation, or with several: the second at a time is a second column."""
        n, numbers = self.locations.prior.n, numbers.ravel()
        if self.locations.scalar:
            raise ValueError(f"{response.name} is not as long as the other series that change.")
        times = times_of(lambda m: self._at(m)[numbers], [numbers.shape], n)
        times, numbers = times[times >= 0], numbers[times >= 0]
        columns = pd.Series(times).groupby(times).cumcount().to_numpy()
        table = np.full((n, columns.max() + 1), -1)
        table[times, columns] = numbers
        suffixes = [f"[{i}]" for i in range(table.shape[1])] if columns.any() else [""]
        return table, [response.name + suffix for suffix in suffixes]

    def _labels(self) -> pd.Index:
        """The observations' own, a coordinate as long, or those that a switchpoint is set
        against."""
        model, n, locations = self._graph.model, len(self.cells), self.locations
        fitting = {
            dim: labels
            for dim, labels in model.coords.items()
            if labels is not None and len(labels) == n
        }
        if self._index is not None:
            return self._index
        if "time" in fitting or len(fitting) == 1:
            return pd.Index(fitting.get("time") or fitting.popitem()[1], tupleize_cols=False)
        if locations.scalar:
            value = np.median(self._graph.draws[locations.rv.name])
            leaves = [
                v
                for v in ancestors(self._graph.parts)
                if isinstance(v, TensorVariable) and not v.owner
            ]
            for values in evaluate([leaf for leaf in leaves if leaf.ndim == 1]) or []:
                if (
                    len(values) == n
                    and (np.diff(values) > 0).all()
                    and values[0] <= value <= values[-1]
                ):
                    return pd.Index(values)
        return pd.RangeIndex(n)

    def positions(self, drawn: np.ndarray) -> np.ndarray:
        """(chain, draw, slot) from the variable's draws. A switchpoint may count years, and may
        name either side of the change, so its values are tried in the model."""
        locations, n = self.locations, len(self.cells)
        index: tuple = (slice(None), slice(None), *locations.group)
        drawn = drawn[index].reshape(*drawn.shape[:2], -1)
        if not locations.scalar:
            return drawn
        values, inverse = np.unique(drawn, return_inverse=True)
        offset = locations.write(self._graph.first, np.zeros(1, int))[locations.key][
            locations.group
        ]
        found = np.array([self.position_of(value - offset) for value in values])
        return np.where(found > 0, found, n)[inverse].reshape(drawn.shape)

    def position_of(self, place: int) -> int:
        """The length of the first regime, with a switchpoint at that place in its range."""
        terms, known = self._at(place), self.cells >= 0
        ends = self._at(self.locations.prior.n), self._at(0)
        after, before = (
            np.flatnonzero((differ(terms, end)[self.cells] & known).any(axis=1)) for end in ends
        )
        if len(after) or len(before):
            return int(after[0] if len(after) else before[-1] + 1)
        return int(
            np.clip(
                self.locations.write(self._graph.first, np.array([place]))[self.locations.key][
                    self.locations.group
                ],
                0,
                len(self.cells),
            )
        )

    def numbers(self) -> tuple[int, int]:
        """The fewest and the most changes. A switchpoint beyond the data is no change."""
        prior = self.locations.prior
        if not self.locations.scalar:
            return prior.fewest, prior.most
        return int(self.position_of(1) > 0 and self.position_of(prior.n - 1) < len(self.cells)), 1
