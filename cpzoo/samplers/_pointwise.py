"""A model in which each observation depends on its own regime's values, and on no other's."""

from itertools import product

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph
from pytensor.tensor import TensorVariable

from cpzoo.distributions.introspect import INTERPRETED, once_per_model, parents
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels import embedded_hmm
from cpzoo.kernels.changepoints import count
from cpzoo.programs.locations import Locations
from cpzoo.programs.model_data import Point
from cpzoo.programs.point_function import PointFunction
from cpzoo.programs.probing import all_in, differ, generic_point, nudged, times_of
from cpzoo.samplers._joint import likelihood_of, marginal_logp

#: With more values to a regime than this, independent draws seldom land on a good set.
_MOST_VALUES = 12


class RegimeValues:
    """The elements of a model's variables that belong to each regime, as a table with a row each.

    The values are unconstrained. Any shape or names will do, also a scalar for each regime.
    """

    def __init__(self, locations: Locations, elements: list[list[tuple[str, int]]]) -> None:
        self.locations, self.shape = locations, (len(elements), len(elements[0]))
        cells = [(key, i, r, c) for r, row in enumerate(elements) for c, (key, i) in enumerate(row)]
        #: For each variable: flat indices into it, and their rows and columns in the table.
        self.places = {
            key: tuple(np.array([cell[1:] for cell in cells if cell[0] == key]).T)
            for key in dict.fromkeys(cell[0] for cell in cells)
        }

    def read(self, point: Point) -> np.ndarray:
        table = np.empty(self.shape)
        for key, (flat, rows, columns) in self.places.items():
            table[rows, columns] = point[key].ravel()[flat]
        return table

    def shares(self, point: Point) -> np.ndarray:
        """The share of the series that each regime holds."""
        n = self.locations.prior.n
        edges = np.concatenate([[0], self.locations.read(point)[: self.shape[0] - 1], [n]])
        return (edges[1:] - edges[:-1]) / n

    def write(self, point: Point, tables: np.ndarray) -> Point:
        """Axes before the table's two become leading axes of the variables."""
        point, leading = dict(point), tables.shape[:-2]
        for key, (flat, rows, columns) in self.places.items():
            old = point[key]
            values = np.empty((*leading, old.size), old.dtype)
            values[...] = old.ravel()
            values[..., flat] = tables[..., rows, columns]
            point[key] = values.reshape(leading + old.shape)
        return point


@once_per_model
def _interpreted(model: pm.Model, variables: tuple[TensorVariable, ...]) -> PointFunction:
    return PointFunction(model, model.logp(list(variables), sum=False), mode=INTERPRETED)


def _flat(model: pm.Model, variables: list[TensorVariable], point: Point) -> np.ndarray:
    return np.concatenate([np.ravel(term) for term in _interpreted(model, tuple(variables))(point)])


@once_per_model
def _batched(
    model: pm.Model, users: tuple[TensorVariable, ...], variables: tuple[TensorVariable, ...]
) -> PointFunction:
    """The terms of the likelihood and of the variables' prior, for many of their values at once."""
    values = [model.rvs_to_values[rv] for rv in variables]
    many = {v: pt.tensor(v.name, dtype=v.dtype, shape=(None, *v.type.shape)) for v in values}
    terms = [model.logp(list(group), sum=False) for group in (users, variables)]
    try:
        batched = [vectorize_graph(group, many) for group in terms]
    except (NotImplementedError, TypeError, ValueError) as error:
        raise UnsupportedModelError(f"its likelihood cannot be vectorized ({error})") from None
    size, outputs = many[values[0]].shape[0], []
    for old, new in zip(terms, batched, strict=True):
        rows = [
            b.reshape((size, -1)) if b.ndim > a.ndim else pt.tile(b.ravel(), (size, 1))
            for a, b in zip(old, new, strict=True)
        ]
        outputs.append(rows[0] if len(rows) == 1 else pt.concatenate(rows, axis=1))
    return PointFunction(model, outputs, inputs=[many.get(v, v) for v in model.value_vars])


class Pointwise:
    """Finds that structure, or raises `UnsupportedModelError` with the reason."""

    def __init__(self, model: pm.Model, locations: Locations) -> None:
        self._model, self._users = model, likelihood_of(model, locations.rv)
        if not self._users:
            raise UnsupportedModelError(f"nothing depends on {locations.rv.name}")
        rng = np.random.default_rng(0)
        point = generic_point(model, rng)
        with np.errstate(all="ignore"):
            self.values, reached = self._find_values(locations, point)
            self.variables = [rv for rv in model.free_RVs if self._key(rv) in self.values.places]
            self._owners = self._find_prior_owners(point)
            self._runs = embedded_hmm.runs_of(self._find_times(point, reached))
            self._confirm(point, rng)
        self._terms = _batched(model, tuple(self._users), tuple(self.variables))

    def _key(self, rv: TensorVariable) -> str:
        return self._model.rvs_to_values[rv].name

    def _likelihood(self, point: Point) -> np.ndarray:
        return _flat(self._model, self._users, point)

    def _find_values(self, locations: Locations, point: Point) -> tuple[RegimeValues, np.ndarray]:
        """An element is a regime's if it matters just when the whole series is in that regime.

        Also returns which terms each regime's elements reach, wherever the changes are.
        """
        model, regimes = self._model, locations.prior.most + 1
        points = [locations.write(point, all_in(locations, r)) for r in range(regimes)]
        terms = [self._likelihood(each) for each in points]
        moves = np.any([differ(each, terms[0]) for each in terms], axis=0) | (regimes == 1)
        elements: list[list[tuple[str, int]]] = [[] for _ in points]
        reached = np.zeros((regimes, len(moves)), dtype=bool)
        graphs = [
            g for u in self._users for g in ([u] if u in model.potentials else u.owner.inputs)
        ]
        largest = _MOST_VALUES * regimes * point[locations.key].size
        for key in [self._key(rv) for rv in parents(model, graphs) if rv in model.free_RVs]:
            size = point[key].size if point[key].dtype.kind == "f" else 0
            for index in range(size if size <= largest else 0):
                changed = np.array(
                    [
                        differ(self._likelihood(nudged(each, key, index)), base)
                        for each, base in zip(points, terms, strict=True)
                    ]
                )
                if len(matters := np.flatnonzero((changed & moves).any(axis=1))) == 1:
                    elements[matters[0]].append((key, index))
                    reached[matters[0]] |= changed[matters[0]]
        if len({len(row) for row in elements}) > 1 or not 0 < len(elements[0]) <= _MOST_VALUES:
            raise UnsupportedModelError(
                f"its regimes do not each have the same 1 to {_MOST_VALUES} values of their own"
            )
        return RegimeValues(locations, elements), reached

    def _find_prior_owners(self, point: Point) -> np.ndarray:
        """The regime of each term of the variables' prior, or -1."""
        base, table = _flat(self._model, self.variables, point), self.values.read(point)
        owners = np.full(len(base), -1)
        # A term that was missed would bias the number of changes, so steps of every size are tried.
        for regime, size in product(range(len(table)), 10.0 ** np.arange(-2, 70, 6)):
            moved = table.copy()
            moved[regime] += size * np.sqrt(np.arange(table.shape[1]) + 2)
            terms = _flat(self._model, self.variables, self.values.write(point, moved))
            changed = differ(terms, base)
            if not np.isin(owners[changed], [-1, regime]).all():
                raise UnsupportedModelError("its prior links the regimes")
            owners[changed] = regime
        if (
            not 0
            < np.bincount(owners + 1, minlength=len(table) + 1)[1:].min() * len(table)
            == np.sum(owners >= 0)
        ):
            raise UnsupportedModelError("its regimes' priors are not alike in form")
        return owners

    def _find_times(self, point: Point, reached: np.ndarray) -> np.ndarray:
        locations, n = self.values.locations, self.values.locations.prior.n
        shapes = [np.shape(term) for term in _interpreted(self._model, tuple(self._users))(point)]
        times = (
            times_of(
                lambda m: self._likelihood(locations.write(point, locations.slots([m]))), shapes, n
            )
            if locations.prior.most
            else np.full(reached.shape[1], -1)
        )
        # Observations outside the range of the change are always in the first or the last regime.
        return np.where(
            times >= 0, times, np.where(reached[0], 0, np.where(reached[-1], n - 1, -1))
        )

    def _confirm(self, point: Point, rng: np.random.Generator) -> None:
        """The regimes' terms must add up to the model's density, less the changes' prior."""
        model, values, locations = self._model, self.values, self.values.locations
        rest = marginal_logp(model) - model.logp([locations.rv])
        density = PointFunction(model, rest, mode=INTERPRETED)
        table, n, gaps, sizes = values.read(point), locations.prior.n, [], []
        for _ in range(6):
            changes = locations.draw(rng)
            rows = rng.normal(table, np.ptp(table, axis=0) / 2 + 1e-9)
            moved = values.write(locations.write(point, changes), rows)
            edges = np.concatenate([[0], changes[: count(changes, n)], [n]])
            total = _flat(model, self.variables, moved)[self._owners >= 0].sum()
            for regime, row in enumerate(rows[: len(edges) - 1]):
                terms = self._likelihood(values.write(point, np.broadcast_to(row, rows.shape)))
                total += self.totals(terms[None].astype(float), edges)[regime, 0]
            if np.isfinite(expected := float(density(moved))):
                gaps.append(expected - total)
                sizes.append(abs(expected))
        if len(gaps) < 2 or not np.ptp(gaps) < 1e-6 + 1e-9 * max(sizes):
            raise UnsupportedModelError("its density is not a sum over the regimes")

    def evaluate(self, point: Point, tables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each table of values: the likelihood's terms, and each regime's log prior."""
        terms, prior = self._terms(self.values.write(point, tables))
        terms, prior = (np.ascontiguousarray(each, dtype=float) for each in (terms, prior))
        return terms, embedded_hmm.sum_by_regime(prior, self._owners, self.values.shape[0])

    def totals(self, terms: np.ndarray, edges: np.ndarray) -> np.ndarray:
        return embedded_hmm.totals_between(terms, self._runs, edges)

    def draw_path(
        self,
        rng: np.random.Generator,
        pool: embedded_hmm.Pool,
        inclusion: np.ndarray,
        changepoints: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, float]:
        prior = self.values.locations.prior
        return embedded_hmm.draw_path(rng, prior, pool, self._runs, inclusion, changepoints)
