"""Moving the parameters of the changes' prior, with each group's change summed out."""

from typing import NamedTuple

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from cpzoo.distributions.introspect import children, once_per_model, parents
from cpzoo.kernels.change_scan import log_marginals
from cpzoo.kernels.jit import Floats, Ints, Rng
from cpzoo.programs.batch import Batch, by_group, weight_graphs
from cpzoo.programs.density import imputed
from cpzoo.programs.locations import Locations
from cpzoo.programs.model_data import Point
from cpzoo.programs.point_function import PointFunction
from cpzoo.samplers._terms import stacked, vectorized

_MOST_VALUES = 12
#: The points of a grid, and their widest spacing in standard deviations.
_GRID, _SPACING = 24, 1.0
#: Up to so many values are drawn together, among so many candidates, in that share of the moves.
_TOGETHER, _CANDIDATES, _SHARE = 3, 32, 0.85
_FREEDOM = 4


class Prior(NamedTuple):
    """The log prior of a placement, as from `by_group`, and the parameters' other terms."""

    rest: float
    log_number: Floats
    log_location: Floats


def pooling_variables(model: pm.Model, rv: TensorVariable) -> list[TensorVariable]:
    """A few continuous parameters of the changes' prior, if the likelihood does not use them."""
    users, start = set(children(model, rv)), model.initial_point(0)
    sizes = {
        each: start[model.rvs_to_values[each].name].size
        for each in parents(model, rv.owner.inputs)
        if each in model.free_RVs
        and each.dtype.startswith("float")
        and not users & {each, *children(model, each)}
    }
    smallest_first = sorted(sizes, key=sizes.__getitem__)
    totals = np.cumsum([sizes[each] for each in smallest_first])
    return smallest_first[: np.searchsorted(totals, _MOST_VALUES, side="right")]


@once_per_model
def _priors(model: pm.Model, rv: TensorVariable, pooling: tuple) -> PointFunction:
    """The parts of a `Prior`, for many values of those variables."""
    parts = [part for each in pooling for part in (each, *children(model, each))]
    others = [part for part in dict.fromkeys(parts) if part not in (rv, *imputed(model))]
    graphs = [model.logp(others), *weight_graphs(model, Batch(Locations.each(model, rv)))]
    many = {value: stacked(value) for value in map(model.rvs_to_values.get, pooling)}
    return PointFunction(
        model, vectorized(graphs, many), [many.get(v, v) for v in model.value_vars]
    )


class Pooling:
    """Each move draws among candidate values that include the present ones, scored in one call.

    A few values are drawn together, among independent draws from a t distribution that warm-up
    fits. Otherwise, and now and then in any case, each value in turn is drawn on a grid with a
    random spacing and the present value at a uniform rank.
    """

    def __init__(
        self, model: pm.Model, batch: Batch, variables: list[TensorVariable], point: Point
    ) -> None:
        self._batch, self._function = batch, _priors(model, batch.rv, tuple(variables))
        self._keys = [model.rvs_to_values[each].name for each in variables]
        self._edges = np.cumsum([0, *(point[key].size for key in self._keys)])
        self._shape = point[batch.key].shape[: len(batch.sets[0].group)]

    def start_chain(self) -> None:
        self._scales, self._history = np.ones(self._edges[-1]), list[Floats]()
        #: The centre and the scale of the t distribution.
        self._fit: tuple[Floats, Floats] | None = None

    def _read(self, point: Point) -> Floats:
        return np.concatenate([point[key].ravel() for key in self._keys], dtype=float)

    def _write(self, point: Point, values: Floats) -> Point:
        """Axes before the last become leading axes of the variables."""
        return point | {
            key: values[..., a:b]
            .reshape(values.shape[:-1] + point[key].shape)
            .astype(point[key].dtype)
            for key, a, b in zip(self._keys, self._edges, self._edges[1:], strict=False)
        }

    def _grid(self, rng: Rng, values: Floats, element: int) -> tuple[Floats, int, Floats]:
        """The candidates, the present one's place, and their log weights."""
        rank, spacing = int(rng.random() * _GRID), _SPACING * 2 ** -rng.random()
        grid = np.repeat(values[None], _GRID, axis=0)
        grid[:, element] += (np.arange(_GRID) - rank) * spacing * self._scales[element]
        return grid, rank, np.zeros(_GRID)

    def _cloud(
        self, rng: Rng, values: Floats, fit: tuple[Floats, Floats]
    ) -> tuple[Floats, int, Floats]:
        cloud = fit[0] + fit[1] * rng.standard_t(_FREEDOM, (_CANDIDATES, len(values)))
        cloud[0] = values
        squares = ((cloud - fit[0]) / fit[1]) ** 2
        return cloud, 0, (_FREEDOM + 1) / 2 * np.log1p(squares / _FREEDOM).sum(axis=1)

    def move(
        self, rng: Rng, point: Point, options: Ints, scores: Floats
    ) -> tuple[Point, Prior, Prior]:
        """The new point, with the old prior and the new. Grids come in a random order, which makes
        the move reversible."""
        values, priors = self._read(point), []
        fit = self._fit if rng.random() < _SHARE else None
        for element in [0] if fit else rng.permutation(len(values)):
            tries, present, weights = (
                self._cloud(rng, values, fit) if fit else self._grid(rng, values, element)
            )
            rest, *prior = self._function(self._write(point, tries))
            number, location = by_group(self._batch, (len(tries), *self._shape), *prior, leading=1)
            weights += rest + log_marginals(options, scores, number, location)
            picked = np.where(
                weights < np.inf, weights + rng.gumbel(size=len(tries)), -np.inf
            ).argmax()
            priors += [Prior(float(rest[i]), number[i], location[i]) for i in (present, picked)]
            values = tries[picked]
        return self._write(point, values), priors[0], priors[-1]

    def learn(self, point: Point) -> None:
        """A grid's scale follows the typical step. That shrinks if the grid is too coarse to move
        on, grows if it is too short, and is otherwise about a standard deviation."""
        self._history.append(self._read(point))
        if (size := len(self._history)) % 10:
            return
        steps = np.abs(np.diff(self._history[-max(10, size // 4) :], axis=0))
        self._scales = np.maximum(steps.mean(axis=0), self._scales / 5)
        if size % 50 == 0 and size >= 100 and len(self._scales) <= _TOGETHER:
            later = np.array(self._history[size // 2 :])
            self._fit = later.mean(axis=0), np.maximum(later.std(axis=0), self._scales)
