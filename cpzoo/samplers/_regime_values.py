"""The values that belong to each regime, wherever a model keeps them."""

import numpy as np

from cpzoo.kernels.jit import Floats, Ints
from cpzoo.programs.batch import Batch
from cpzoo.programs.model_data import Point


class RegimeValues:
    """Elements of a model's variables, as a table (group, regime, value) of unconstrained values.

    Any shape or names will do, also a scalar for each regime. ``elements`` has a row for each
    regime, and in it for each value a variable's name and each group's flat index into it.
    """

    def __init__(self, batch: Batch, elements: list[list[tuple[str, Ints]]]) -> None:
        self.batch, self.shape = batch, (batch.size, len(elements), len(elements[0]))
        cells = np.arange(np.prod(self.shape)).reshape(self.shape)
        pairs: dict[str, list[tuple[Ints, Ints]]] = {}
        for regime, row in enumerate(elements):
            for column, (key, flat) in enumerate(row):
                pairs.setdefault(key, []).append((flat, cells[:, regime, column]))
        #: For each variable: flat indices into it, and the matching ones into the table.
        self.places = {key: tuple(np.hstack(each)) for key, each in pairs.items()}

    def read(self, point: Point) -> Floats:
        table = np.empty(self.shape)
        for key, (flat, cells) in self.places.items():
            table.flat[cells] = point[key].ravel()[flat]
        return table

    def edges(self, point: Point) -> Ints:
        """(group, regime + 1): where each regime begins, and the end of the series."""
        n, (groups, regimes, _) = self.batch.prior.n, self.shape
        edges, changes = np.full((groups, regimes + 1), n), self.batch.read(point)[:, : regimes - 1]
        edges[:, 0], edges[:, 1:-1] = 0, np.minimum(np.maximum(changes, 0), n)
        return edges

    def shares(self, point: Point) -> Floats:
        """The share of all the groups' series that each regime holds, as one vector."""
        edges = self.edges(point)
        return (edges[:, 1:] - edges[:, :-1]).ravel() / (self.batch.prior.n * self.batch.size)

    def write(self, point: Point, tables: Floats) -> Point:
        """Axes before the table's three become leading axes of the variables."""
        point, leading = dict(point), tables.shape[:-3]
        tables = tables.reshape(*leading, -1)
        for key, (flat, cells) in self.places.items():
            old = point[key]
            values = np.empty((*leading, old.size), old.dtype)
            values[...] = old.ravel()
            values[..., flat] = tables[..., cells]
            point[key] = values.reshape(leading + old.shape)
        return point
