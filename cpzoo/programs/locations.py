"""A model's changepoint variables, as the kernels see them."""

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from cpzoo.distributions.axis import axis_of
from cpzoo.distributions.changepoints import ChangepointsRV
from cpzoo.distributions.introspect import (
    free_variables,
    parameters,
    present_values,
    shape_of,
)
from cpzoo.distributions.prediction import note_lengths
from cpzoo.distributions.types import Variables
from cpzoo.engine.placements import draw_placement, log_placements, placement_prior
from cpzoo.errors import ConvergenceWarning, UnsupportedModelError, warn
from cpzoo.kernels.changepoints import count
from cpzoo.programs.model_data import Point
from cpzoo.programs.switchpoints import fixed_range, is_switchpoint, likely_range


def changepoint_variables(
    model: pm.Model, among: list[TensorVariable] | None = None
) -> list[TensorVariable]:
    """The free `Changepoints` variables; failing those, the discrete variables that act as
    switchpoints; and failing those, the `pm.DiscreteUniform` ones."""
    among = model.free_RVs if among is None else among
    if found := [rv for rv in among if isinstance(rv.owner.op, ChangepointsRV)]:
        return found
    whole = [rv for rv in among if rv.dtype.startswith("int") and not rv.owner.op.ndim_supp]
    return [rv for rv in whole if is_switchpoint(model, rv)] or [
        rv for rv in whole if isinstance(rv.owner.op, pm.DiscreteUniform.rv_type)
    ]


def _only_one(model: pm.Model, variables: Variables | None) -> TensorVariable:
    among = model.free_RVs if variables is None else free_variables(model, variables)
    if len(found := changepoint_variables(model, among)) != 1:
        raise UnsupportedModelError(
            f"This step needs exactly one Changepoints variable or switchpoint, and found "
            f"{len(found)} among {', '.join(rv.name for rv in among)}. Pass it as the first "
            "argument."
        )
    return found[0]


class Locations:
    """One set of changes: a `Changepoints` variable, or a switchpoint for a single change.

    Of a variable with a set for each group, it is the set at the index ``group``. Its ``prior`` is
    for proposals: it has the model's limits, but takes all placements to be equally likely.
    """

    def __init__(
        self, model: pm.Model, variables: Variables | None = None, group: tuple[int, ...] = ()
    ) -> None:
        self.rv = _only_one(model, variables)
        self.key, self.group = model.rvs_to_values[self.rv].name, group
        self.scalar, self._model = not self.rv.owner.op.ndim_supp, model
        #: A switchpoint's value, less its position.
        self.offset = 0
        #: Whether the model may allow values beyond the positions 1 to ``prior.n - 1``.
        self.is_open = self.scalar and fixed_range(model, self.rv) is None
        if self.rv.ndim != self.rv.owner.op.ndim_supp + len(group):
            raise UnsupportedModelError(
                f"{self.rv.name} has changes for each of several groups, and this step takes one "
                "set. Use EmbeddedHMM, LaplaceBirthDeath or ChangepointGibbs."
            )
        self.refresh()

    @classmethod
    def each(cls, model: pm.Model, variables: Variables | None = None) -> list["Locations"]:
        """Every set of changes that a variable holds."""
        rv = _only_one(model, variables)
        batched = rv.ndim - rv.owner.op.ndim_supp
        return [cls(model, rv, g) for g in np.ndindex(shape_of(rv)[:batched] if batched else ())]

    def part(self, values: np.ndarray, core: int = 0) -> np.ndarray:
        """This set's part of a parameter that broadcasts over the groups."""
        sizes = np.shape(values)[: np.ndim(values) - core]
        index = self.group[len(self.group) - len(sizes) :]
        return np.asarray(values)[tuple(i % size for i, size in zip(index, sizes, strict=True))]

    def refresh(self) -> None:
        """Read the prior again: `pm.set_data` may have changed it."""
        model, rv = self._model, self.rv
        if self.scalar:
            ends = fixed_range(model, rv) or likely_range(model, rv)
            lowest, highest = (int(self.part(end)) for end in ends)
            self.offset = lowest - 1
            self.prior = placement_prior(highest - self.offset + 1, np.array([0, 1.0]), 1)
            return
        n, number, min_segment = parameters(rv)[:3]
        if (limits := present_values(model, [n, min_segment])) is None:
            raise UnsupportedModelError(f"The range of {rv.name} must not be random.")
        # Random weights are the density's business; proposals then try every number.
        [weights] = present_values(model, [number]) or [np.ones(shape_of(number))]
        length, shortest = (int(self.part(limit)) for limit in limits)
        self.prior = placement_prior(length, self.part(weights, 1), shortest)

    def begin_sampling(self) -> None:
        """Refresh, and note the length of the series that the coming draws are for."""
        self.refresh()
        if self.scalar or any(self.group):
            return
        if axis := axis_of(self.rv):
            axis.check_current(self.rv.name)
        else:
            data = [*self._model.data_vars, *self._model.dim_lengths.values()]
            note_lengths(self.rv, self.prior.n, data)

    def read(self, point: Point) -> np.ndarray:
        """Positions from 1 to ``prior.n``."""
        return np.atleast_1d(point[self.key][self.group]) - self.offset

    def write(self, point: Point, changepoints: np.ndarray) -> Point:
        values = np.array(point[self.key])
        values[self.group] = changepoints[0] + self.offset if self.scalar else changepoints
        return {**point, self.key: values}

    def holds(self, point: Point) -> bool:
        """Whether the point's changes lie in the range that proposals cover."""
        return not self.is_open or 0 < self.read(point)[0] < self.prior.n

    @property
    def has_gaps(self) -> bool:
        """Whether the prior skips a number of changes, as with none or two."""
        return bool(np.isinf(self.prior.log_weight[self.prior.fewest : self.prior.most]).any())

    def warn_of_gaps(self, step: str) -> None:
        if self.has_gaps:
            warn(
                f"{step} adds or drops one change at a time, and the prior of {self.rv.name} skips "
                "a number of changes, so this step alone cannot reach them all. The default steps "
                "can.",
                ConvergenceWarning,
            )

    def slots(self, positions: list[int] | np.ndarray) -> np.ndarray:
        """These changes, and n in the other slots."""
        slots = np.full(max(len(self.prior.log_weight) - 1, 1), self.prior.n)
        slots[: len(positions)] = positions
        return slots

    def spaced(self, changes: int) -> np.ndarray:
        return self.slots(np.arange(1, changes + 1) * self.prior.n // (changes + 1))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Any of the allowed numbers of changes, equally likely, placed uniformly."""
        prior = self.prior
        changes = int(rng.choice(np.flatnonzero(prior.log_weight > -np.inf)))
        return self.slots(draw_placement(rng, prior.n, changes, prior.min_segment, changes))

    def log_draw_density(self, changepoints: np.ndarray) -> float:
        """Of `draw`, up to a constant."""
        prior = self.prior
        return -log_placements(prior.n, count(changepoints, prior.n), prior.min_segment)
