"""Every group's changes at once, together with the parameters of their prior."""

from functools import partial

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from cpzoo.data.types import RandomSeed
from cpzoo.distributions.introspect import children, once_per_model, parents
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels import change_scan
from cpzoo.kernels.embedded_hmm import sum_by_owner
from cpzoo.kernels.jit import Flags, Floats, Ints
from cpzoo.kernels.slices import slice_step, tuned_width
from cpzoo.programs.batch import Batch, PriorWeights, by_group, weight_graphs
from cpzoo.programs.density import imputed, likelihood_of
from cpzoo.programs.locations import Locations
from cpzoo.programs.model_data import Point
from cpzoo.programs.point_function import PointFunction
from cpzoo.programs.probing import SEVERAL, generic_point
from cpzoo.samplers._joint import JointStep
from cpzoo.samplers._step import Stats, rates
from cpzoo.samplers._terms import Probe, at_many, stacked

_CANDIDATES, _MOST_POOLING = 64, 12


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
    return smallest_first[: np.searchsorted(totals, _MOST_POOLING, side="right")]


@once_per_model
def _likelihood(model: pm.Model, rv: TensorVariable) -> PointFunction:
    value = model.rvs_to_values[rv]
    many = {value: stacked(value)}
    terms = at_many(model, tuple(likelihood_of(model, rv)), many)
    return PointFunction(model, terms, [many.get(v, v) for v in model.value_vars])


@once_per_model
def _prior(model: pm.Model, rv: TensorVariable, pooling: tuple) -> PointFunction:
    """The other terms that those variables enter, and then the changes' prior."""
    parts = [part for each in pooling for part in (each, *children(model, each))]
    others = [part for part in dict.fromkeys(parts) if part not in (rv, *imputed(model))]
    weights = weight_graphs(model, Batch(Locations.each(model, rv)))
    return PointFunction(model, [model.logp(others), *weights])


class ChangeScan(JointStep):
    """Draw one change of every group from its full conditional, among up to 64 candidates.

    One vectorized call scores all groups' candidates, so the cost is linear in the groups, and the
    changes may enter the likelihood in any way. The parameters of the changes' prior, such as a
    common centre, are first slice sampled with the candidates summed out. Given the changes they
    would move slowly. The whole move is accepted against the model's density.

    ``tied`` says that some term involves several groups' changes, which are then accepted in turn.
    """

    name = "change_scan"
    stats_dtypes_shapes = rates("groups")

    def __init__(self, rv: TensorVariable, *, model: pm.Model, rng: RandomSeed = None) -> None:
        self._batch = batch = Batch(Locations.each(model, rv))
        if not (batch.prior.most and (users := likelihood_of(model, rv))):
            raise UnsupportedModelError(f"nothing depends on {rv.name}")
        point = generic_point(model, np.random.default_rng(0))
        self._groups = batch.groups_of(Probe(model, users), point)
        self.tied = bool((self._groups == SEVERAL).any())
        self._groups = self._groups if batch.size > 1 else 0 * self._groups
        self._likelihood, self._weights = _likelihood(model, rv), PriorWeights(model, batch, [])
        pooling = [] if self.tied else pooling_variables(model, rv)
        self._prior = _prior(model, rv, tuple(pooling)) if pooling else None
        keys = [model.rvs_to_values[each].name for each in pooling]
        self._elements = [(key, i) for key in keys for i in range(point[key].size)]
        self._shape = point[batch.key].shape[: len(batch.sets[0].group)]
        self._claim(model, [rv, *pooling], rng)

    def start_chain(self) -> None:
        super().start_chain()
        for locations in self._batch.sets:
            locations.begin_sampling()
        self._weights.forget()
        self._log_widths = np.zeros(len(self._elements))
        n = self._batch.prior.n
        self._allowed = np.arange(1, n + 1)
        if not self._weights.is_random:
            weighted = (self._weights(self._start)[1] > -np.inf).any(axis=0)
            self._allowed = self._allowed[np.append(weighted, True)]

    def _prior_at(self, point: Point) -> tuple[float, Floats, Floats]:
        if self._prior is None:
            return 0.0, *self._weights(point)
        rest, *weights = self._prior(point)
        return float(rest), *by_group(self._batch, self._shape, *weights)

    def _shifted(self, point: Point, element: int, offset: float) -> Point:
        key, index = self._elements[element]
        values = np.array(point[key])
        values.flat[index] += offset
        return {**point, key: values}

    def _marginal(
        self, options: Ints, scores: Floats, point: Point, element: int, offset: float
    ) -> float:
        rest, *weights = self._prior_at(self._shifted(point, element, offset))
        return rest + change_scan.log_marginal(options, scores, *weights)

    def _pool(self, point: Point, options: Ints, scores: Floats) -> Point:
        """Slices in a random order, which makes the move reversible."""
        present = self._marginal(options, scores, point, 0, 0.0)
        for element in self.rng.permutation(len(self._elements)):
            line = partial(self._marginal, options, scores, point, element)
            width = np.exp(self._log_widths[element])
            offset, present, tries = slice_step(self.rng, line, present, width)
            point = self._shifted(point, element, offset)
            if self.tune:
                self._log_widths[element] = tuned_width(self._log_widths[element], tries)
        return point

    def _update(self, point: Point) -> tuple[Point, float]:
        batch, groups = self._batch, np.arange(self._batch.size)
        slot, size = int(self.rng.random() * batch.prior.most), min(len(self._allowed), _CANDIDATES)
        options, counts, present = change_scan.candidates(
            self.rng, batch.prior, batch.read(point), slot, self._allowed, size
        )
        terms = np.ascontiguousarray(self._likelihood(batch.write(point, options)))
        scores = np.where(counts, sum_by_owner(terms, self._groups, batch.size), -np.inf)
        rest, *prior = self._prior_at(point)
        weights = change_scan.log_weights(options, scores, *prior)
        log_hastings, pooled = weights[groups, present] + rest / batch.size, point
        if self._elements:
            rest, *prior = self._prior_at(pooled := self._pool(point, options, scores))
            weights = change_scan.log_weights(options, scores, *prior)
        picked = change_scan.pick(self.rng, weights)
        log_hastings -= weights[groups, picked] + rest / batch.size
        if not (self.tied or np.isfinite(log_hastings).all()):
            return point, 0.0

        def propose(at: Point, chosen: Flags) -> Point:
            return batch.write(
                pooled, np.where(chosen[:, None], options[picked, groups], batch.read(at))
            )

        return self._decide_groups(point, propose, log_hastings, self.tied)

    def step(self, point: Point) -> tuple[Point, Stats]:
        for locations in self._batch.sets if self.tune and not self._sweeps else ():
            point = self._disperse(point, locations)
        point, accepted = self._roam(point, self._batch.sets), np.nan
        if self._batch.holds(point):
            with np.errstate(all="ignore"):
                point, accepted = self._update(point)
        return self._finish(point), [{"accept_groups": accepted}]
