"""A model's changepoint variables, as the kernels see them."""

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from cpzoo.distributions.changepoints import ChangepointsRV
from cpzoo.distributions.introspect import evaluate, only_variable, parameters, shape_of
from cpzoo.distributions.prediction import note_lengths
from cpzoo.distributions.types import Variables
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels.changepoints import count, draw_placement, log_placements, placement_prior
from cpzoo.programs.model_data import Point

_KINDS = (ChangepointsRV, pm.DiscreteUniform.rv_type)


def changepoint_variables(model: pm.Model) -> list[TensorVariable]:
    """The free `Changepoints` variables or, if there are none, the `pm.DiscreteUniform` ones."""
    found = [[rv for rv in model.free_RVs if isinstance(rv.owner.op, kind)] for kind in _KINDS]
    return found[0] or found[1]


def _batch_shape(rv: TensorVariable) -> tuple[int, ...]:
    batched = rv.ndim - rv.owner.op.ndim_supp
    return shape_of(rv)[:batched] if batched else ()


class Locations:
    """One set of changes: a `Changepoints` variable, or a `pm.DiscreteUniform` for a single change.

    Of a variable with a set for each group, it is the set at the index ``group``.
    """

    def __init__(
        self, model: pm.Model, variables: Variables | None = None, group: tuple[int, ...] = ()
    ) -> None:
        self.rv = only_variable(model, variables, _KINDS, "Changepoints or DiscreteUniform")
        self.key, self.group = model.rvs_to_values[self.rv].name, group
        self.scalar, self._model, self._offset = not self.rv.owner.op.ndim_supp, model, 0
        if self.rv.ndim != self.rv.owner.op.ndim_supp + len(group):
            raise UnsupportedModelError(
                f"{self.rv.name} has changes for each of several groups, and this step takes one "
                "set. Use EmbeddedHMM, LaplaceBirthDeath or ChangepointGibbs."
            )
        self.refresh()

    @classmethod
    def each(cls, model: pm.Model, variables: Variables | None = None) -> list["Locations"]:
        """Every set of changes that a variable holds."""
        rv = only_variable(model, variables, _KINDS, "Changepoints or DiscreteUniform")
        return [cls(model, rv, group) for group in np.ndindex(_batch_shape(rv))]

    def refresh(self) -> None:
        """Read the prior again: `pm.set_data` may have changed it."""
        graphs, batch = parameters(self.rv)[:3], _batch_shape(self.rv)
        limits = evaluate(graphs if self.scalar else graphs[::2])
        if limits is None:
            raise UnsupportedModelError(f"The range of {self.rv.name} must not be random.")
        first, second = (int(np.broadcast_to(limit, batch)[self.group]) for limit in limits)
        if self.scalar:
            self._offset = first - 1
            self.prior = placement_prior(second - self._offset + 1, np.array([0, 1.0]), 1)
            return
        # Random weights are the density's business; proposals then try every number.
        [number] = evaluate([graphs[1]]) or [np.ones(shape_of(graphs[1]))]
        number = np.broadcast_to(number, (*batch, number.shape[-1]))[self.group]
        self.prior = placement_prior(first, number, second)

    def begin_sampling(self) -> None:
        """Refresh, and note the length of the series that the coming draws are for."""
        self.refresh()
        data = [*self._model.data_vars, *self._model.dim_lengths.values()]
        if not self.scalar:
            note_lengths(self.rv, self.prior.n, data)

    def read(self, point: Point) -> np.ndarray:
        """Positions from 1 to ``prior.n``."""
        return np.atleast_1d(point[self.key][self.group]) - self._offset

    def write(self, point: Point, changepoints: np.ndarray) -> Point:
        values = np.array(point[self.key])
        values[self.group] = changepoints[0] + self._offset if self.scalar else changepoints
        return {**point, self.key: values}

    def slots(self, positions: list[int] | np.ndarray) -> np.ndarray:
        """These changes, and n in the other slots."""
        slots = np.full(max(len(self.prior.log_weight) - 1, 1), self.prior.n)
        slots[: len(positions)] = positions
        return slots

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Any of the allowed numbers of changes, equally likely, placed uniformly."""
        prior = self.prior
        changes = int(rng.choice(np.flatnonzero(prior.log_weight > -np.inf)))
        return self.slots(draw_placement(rng, prior.n, changes, prior.min_segment, changes))

    def log_draw_density(self, changepoints: np.ndarray) -> float:
        """Of `draw`, up to a constant."""
        prior = self.prior
        return -log_placements(prior.n, count(changepoints, prior.n), prior.min_segment)
