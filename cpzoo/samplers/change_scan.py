"""Every group's changes at once, together with the parameters of their prior."""

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from cpzoo.data.types import RandomSeed
from cpzoo.distributions.introspect import once_per_model
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels import change_scan
from cpzoo.kernels.embedded_hmm import sum_by_owner
from cpzoo.programs.batch import Batch, PriorWeights
from cpzoo.programs.density import likelihood_of
from cpzoo.programs.locations import Locations
from cpzoo.programs.model_data import Point
from cpzoo.programs.point_function import PointFunction
from cpzoo.programs.probing import SEVERAL, generic_point, probe
from cpzoo.samplers._joint import JointStep
from cpzoo.samplers._pooling import Pooling, Prior, pooling_variables
from cpzoo.samplers._step import Stats, rates
from cpzoo.samplers._terms import at_many, stacked

_CANDIDATES = 64


@once_per_model
def _likelihood(model: pm.Model, rv: TensorVariable) -> PointFunction:
    value = model.rvs_to_values[rv]
    many = {value: stacked(value)}
    terms = at_many(model, tuple(likelihood_of(model, rv)), many)
    return PointFunction(model, terms, [many.get(v, v) for v in model.value_vars])


class ChangeScan(JointStep):
    """Draw one change of every group from its full conditional, among up to 64 candidates.

    One vectorized call scores all groups' candidates, so the cost is linear in the groups, and the
    changes may enter the likelihood in any way. The parameters of the changes' prior, such as a
    common centre, are first drawn with the candidates summed out. Given the changes they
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
        self._groups = batch.groups_of(probe(model, tuple(users)), point)
        self.tied = bool((self._groups == SEVERAL).any())
        self._groups = self._groups if batch.size > 1 else 0 * self._groups
        self._likelihood, self._weights = _likelihood(model, rv), PriorWeights(model, batch, [])
        pooling = [] if self.tied else pooling_variables(model, rv)
        self._pooling = Pooling(model, batch, pooling, point) if pooling else None
        self._claim(model, [rv, *pooling], rng)

    def start_chain(self) -> None:
        super().start_chain()
        for locations in self._batch.sets:
            locations.begin_sampling()
        self._weights.forget()
        if self._pooling:
            self._pooling.start_chain()
        n = self._batch.prior.n
        self._allowed = np.arange(1, n + 1)
        if not self._weights.is_random:
            weighted = (self._weights(self._start)[1] > -np.inf).any(axis=0)
            self._allowed = self._allowed[np.append(weighted, True)]

    def _update(self, point: Point) -> tuple[Point, float]:
        batch, groups = self._batch, np.arange(self._batch.size)
        slot, size = int(self.rng.random() * batch.prior.most), min(len(self._allowed), _CANDIDATES)
        options, counts, present = change_scan.candidates(
            self.rng, batch.prior, batch.read(point), slot, self._allowed, size
        )
        terms = np.ascontiguousarray(self._likelihood(batch.write(point, options)))
        scores = np.where(counts, sum_by_owner(terms, self._groups, batch.size), -np.inf)
        if self._pooling:
            pooled, old, new = self._pooling.move(self.rng, point, options, scores)
        else:
            pooled, old = point, (new := Prior(0.0, *self._weights(point)))
        before, after = (change_scan.log_weights(options, scores, *p[1:]) for p in (old, new))
        picked = (after + self.rng.gumbel(size=after.shape)).argmax(axis=1)
        log_hastings = before[groups, present] - after[groups, picked]
        log_hastings += (old.rest - new.rest) / batch.size
        moved = options[picked, groups]

        def propose(at: Point, group: int | None) -> Point:
            if group is None:
                return batch.write(pooled, moved)
            return batch.sets[group].write(at, moved[group])

        return self._decide_groups(point, propose, log_hastings, self.tied)

    def step(self, point: Point) -> tuple[Point, Stats]:
        for locations in self._batch.sets if self.tune and not self._sweeps else ():
            point = self._disperse(point, locations)
        point, accepted = self._roam(point, self._batch.sets), np.nan
        if self._batch.holds(point):
            with np.errstate(all="ignore"):
                point, accepted = self._update(point)
        if self.tune and self._pooling:
            self._pooling.learn(point)
        return self._finish(point), [{"accept_groups": accepted}]
