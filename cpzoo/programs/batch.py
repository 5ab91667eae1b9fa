"""Sets of changes that are moved and probed together, so that many groups cost linear time."""

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from cpzoo.distributions.changepoints import placement_weights
from cpzoo.distributions.introspect import INTERPRETED, once_per_model, parents
from cpzoo.engine.placements import Placement
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels.jit import Flags, Floats, Ints
from cpzoo.programs.locations import Locations
from cpzoo.programs.model_data import Point
from cpzoo.programs.point_function import PointFunction
from cpzoo.programs.probing import NONE, differ, nudged, owners

#: From a point to the terms of some part of a model's log density, as one vector.
Terms = Callable[[Point], Floats]


class Batch:
    """One set of changes, or all of a variable's. Its changes are an array (group, slot)."""

    def __init__(self, sets: list[Locations]) -> None:
        self.sets, self.size, self.rv, self.key = sets, len(sets), sets[0].rv, sets[0].key
        if len({(*each.prior[:4], each.offset) for each in sets}) > 1:
            raise UnsupportedModelError("its groups differ in length or in their number of changes")
        self.index = sets[0].group if self.size == 1 else ()

    @property
    def prior(self) -> Placement:
        return self.sets[0].prior

    def read(self, point: Point) -> Ints:
        return point[self.key][self.index].reshape(self.size, -1) - self.sets[0].offset

    def write(self, point: Point, changes: Ints) -> Point:
        """From (group, slot), or from slots for all groups. Further axes in front become leading
        axes of the variable."""
        old, leading = point[self.key], changes.shape[:-2]
        if changes.size == old.size and not leading:  # the usual case, at less cost
            whole = (changes + self.sets[0].offset).astype(old.dtype, copy=False)
            return {**point, self.key: whole.reshape(old.shape)}
        values = np.empty(leading + old.shape, old.dtype)
        values[...] = old
        part = values[(slice(None),) * len(leading) + (*self.index, ...)]
        part.reshape(*leading, self.size, -1)[...] = changes + self.sets[0].offset
        return {**point, self.key: values}

    def holds(self, point: Point) -> bool:
        return not self.sets[0].is_open or all(each.holds(point) for each in self.sets)

    def all_in(self, regime: int) -> Ints:
        """Changes that put the whole series in one regime. No prior allows them, nor needs to."""
        return self.sets[0].slots([0] * regime)

    def groups_of(self, terms: Terms, point: Point) -> Ints:
        """The group whose changes each term depends on, as from `owners`."""
        first, most = self.sets[0], self.prior.most
        ways = [self.all_in(most), first.spaced(most), first.slots([])]
        base = terms(self.write(point, usual := first.spaced(self.prior.fewest)))

        def changed(chosen: Flags) -> Flags:
            moved = [
                terms(self.write(point, np.where(chosen[:, None], way, usual))) for way in ways
            ]
            return np.any((np.array(moved) != base) & ~np.isnan(moved) & ~np.isnan(base), axis=0)

        return owners(changed, self.size)

    def elements(self, terms: Terms, point: Point, key: str, groups: Ints) -> Ints | None:
        """A variable's flat indices as (group, element), if it has an axis along which each group
        of terms has its own slice."""
        shape, most = point[key].shape, self.prior.most
        indices = np.arange(point[key].size).reshape(shape)
        if self.size == 1:
            return indices.reshape(1, -1)
        points = [self.write(point, self.all_in(regime)) for regime in {0, most}]
        bases = [terms(each) for each in points]
        for axis in [axis for axis, size in enumerate(shape) if size == self.size]:
            slices = np.moveaxis(indices, axis, 0).reshape(self.size, -1)

            def changed(chosen: Flags, slices: Ints = slices) -> Flags:
                moved = (terms(nudged(each, key, slices[chosen])) for each in points)
                return np.any(list(map(differ, moved, bases)), axis=0)

            found = owners(changed, self.size)
            if ((found == groups) | (found == NONE))[groups >= 0].all():
                return slices
        return None


def weight_graphs(model: pm.Model, batch: Batch) -> list[TensorVariable]:
    """The changes' prior, as in `placement_weights`, from the model's value variables."""
    first, rv = batch.sets[0], batch.rv
    if not first.scalar:
        return model.replace_rvs_by_values(list(placement_weights(rv)))
    graphs = [pt.as_tensor([-np.inf, 0.0]), pt.zeros(1)]
    if first.is_open and not rv.ndim:
        values = first.offset + np.arange(1, first.prior.n)
        inputs = model.replace_rvs_by_values(rv.owner.inputs)
        law = rv.owner.clone_with_new_inputs(inputs).outputs[rv.owner.outputs.index(rv)]
        graphs[1] = pm.logp(law, values)
    return graphs


def by_group(
    batch: Batch, shape: tuple[int, ...], *weights: Floats, leading: int = 0
) -> list[Floats]:
    """The values of `weight_graphs` as (group, number) and (group, position from 1). ``shape`` is
    that of the variable's groups, after so many ``leading`` axes that the weights have too."""
    found = []
    for values, size in zip(weights, (weights[0].shape[-1], batch.prior.n - 1), strict=True):
        whole, missing = np.empty((*shape, size)), (1,) * (len(shape) + 1 - values.ndim)
        whole[...] = values.reshape(values.shape[:leading] + missing + values.shape[leading:])
        own = whole[(slice(None),) * leading + batch.index]
        found.append(np.ascontiguousarray(own).reshape(*shape[:leading], batch.size, size))
    return found


@once_per_model
def _compiled_weights(model: pm.Model, rv: TensorVariable, offset: int, n: int) -> PointFunction:
    graphs = weight_graphs(model, Batch(Locations.each(model, rv)[:1]))
    return PointFunction(
        model, graphs, mode=None if parents(model, rv.owner.inputs) else INTERPRETED
    )


class PriorWeights:
    """The changes' prior at a point, as from `by_group`. It is read once unless it is random.

    A proposal must not depend on the values that it replaces. So if the prior depends on any of
    the ``moving`` variables, it is taken to be uniform, and acceptance makes up for that.
    """

    def __init__(self, model: pm.Model, batch: Batch, moving: list[TensorVariable]) -> None:
        self._batch, depends = batch, set(parents(model, batch.rv.owner.inputs))
        self.is_exact, self.is_random = not depends & set(moving), bool(depends)
        self._function = _compiled_weights(model, batch.rv, batch.sets[0].offset, batch.prior.n)
        self.forget()

    def forget(self) -> None:
        """The model's data may have changed."""
        self._known: list[Floats] | None = None

    def __call__(self, point: Point) -> list[Floats]:
        if self._known is None or (self.is_random and self.is_exact):
            batch = self._batch
            with np.errstate(all="ignore"):
                weights = (
                    self._function(point)
                    if self.is_exact
                    else (batch.prior.log_weight, np.zeros(1))
                )
            self._known = by_group(
                batch, point[batch.key].shape[: len(batch.sets[0].group)], *weights
            )
        return self._known
