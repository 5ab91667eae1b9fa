"""A model in which each observation depends on its own regime's values, and on no other's.

What is found here by probing only shapes proposals. A wrong finding costs speed, not accuracy.
"""

from itertools import pairwise

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from cpzoo.distributions.axis import row_ranks
from cpzoo.distributions.introspect import children, inputs_of, once_per_model, parents
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels.embedded_hmm import Runs, runs_of, sum_by_owner, totals_between
from cpzoo.kernels.jit import Flags, Floats, Ints
from cpzoo.programs.batch import Batch
from cpzoo.programs.density import imputed, likelihood_of
from cpzoo.programs.locations import Locations, changepoint_variables
from cpzoo.programs.model_data import Point
from cpzoo.programs.point_function import PointFunction
from cpzoo.programs.probing import SEVERAL, differ, generic_point, nudged, owners, probe, times_of
from cpzoo.samplers._regime_values import RegimeValues
from cpzoo.samplers._terms import at_many, stacked

#: With more values to a regime than this, independent draws seldom land on a good set.
_MOST_VALUES = 12
#: Steps of every size show which regime a term of the prior belongs to, whatever its units.
_STEPS = np.outer([1, -1], 10.0 ** np.array([-2, 0, 2, 8, 20, 60])).ravel()
_SCORED = "cpzoo_scored_tables"
Parts = tuple[TensorVariable, ...]


@once_per_model
def _batched(model: pm.Model, users: Parts, priors: Parts, variables: Parts) -> PointFunction:
    """For many values of the variables: the prior's terms, and the first few's likelihood."""
    many = {value: stacked(value) for value in map(model.rvs_to_values.get, variables)}
    scored = pt.lscalar(_SCORED)
    outputs = [
        at_many(model, users, {value: stack[:scored] for value, stack in many.items()}),
        at_many(model, priors, many),
    ]
    return PointFunction(model, outputs, [scored, *(many.get(v, v) for v in model.value_vars)])


class Pointwise:
    """Finds that structure, or raises `UnsupportedModelError` with the reason.

    ``tied`` says that some further term, such as a constraint, ties the regimes together.
    """

    @np.errstate(all="ignore")
    def __init__(self, model: pm.Model, batch: Batch) -> None:
        self._model, self.batch, self.tied = model, batch, False
        if not (users := likelihood_of(model, batch.rv)):
            raise UnsupportedModelError(f"nothing depends on {batch.rv.name}")
        self._likelihood, rng = probe(model, tuple(users)), np.random.default_rng(0)
        point = generic_point(model, rng)
        groups = batch.groups_of(self._likelihood, point)
        if (groups == SEVERAL).any():
            raise UnsupportedModelError("an observation depends on the changes of several groups")
        self.values, reached = self._find_values(point, groups)
        self.variables = [rv for rv in model.free_RVs if self._key(rv) in self.values.places]
        known = {*users, *self.variables, *imputed(model), batch.rv}
        further = [part for rv in self.variables for part in children(model, rv)]
        priors = (*self.variables, *(part for part in dict.fromkeys(further) if part not in known))
        self._prior = probe(model, priors)
        self._owners = self._find_prior_owners(point)
        self._arrange(self._find_times(point, reached), groups if batch.size > 1 else 0 * groups)
        self._reference = batch.sets[0].spaced(batch.prior.fewest)
        self._confirm(point, rng)
        self._terms = _batched(model, tuple(users), priors, tuple(self.variables))

    def _key(self, rv: TensorVariable) -> str:
        return self._model.rvs_to_values[rv].name

    def _find_values(self, point: Point, groups: Ints) -> tuple[RegimeValues, Flags]:
        """An element is a regime's if it matters just when the whole series is in that regime.

        Also returns which terms each regime's elements reach, wherever the changes are.
        """
        model, batch, regimes = self._model, self.batch, self.batch.prior.most + 1
        points = [batch.write(point, batch.all_in(regime)) for regime in range(regimes)]
        terms = [self._likelihood(each) for each in points]
        moves = np.any([differ(each, terms[0]) for each in terms], axis=0) | (regimes == 1)
        elements: list[list[tuple[str, Ints]]] = [[] for _ in points]
        reached = np.zeros((regimes, len(moves)), dtype=bool)
        largest = _MOST_VALUES * regimes * point[batch.key].size
        for rv in parents(model, inputs_of(model, likelihood_of(model, batch.rv))):
            if rv not in model.free_RVs or not rv.dtype.startswith("float"):
                continue
            key = self._key(rv)
            slices = batch.elements(self._likelihood, point, key, groups)
            for index in slices.T if slices is not None and slices.size <= largest else ():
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
        return RegimeValues(batch, elements), reached

    def _find_prior_owners(self, point: Point) -> Ints:
        """The (group, regime) of each term of the prior, as a flat index or else negative."""
        values, base = self.values, self._prior(point)
        table, (groups, regimes, size) = values.read(point), values.shape

        def changed(chosen: Flags) -> Flags:
            shift = chosen.reshape(groups, regimes, 1) * np.sqrt(np.arange(size) + 2)
            moved = (values.write(point, table + step * shift) for step in _STEPS)
            return np.any([differ(self._prior(each), base) for each in moved], axis=0)

        found = owners(changed, groups * regimes)
        # A pool value stands in all regimes at once, which must not matter to a regime's own term.
        for regime in range(regimes):
            alike = self._prior(values.write(point, table[:, [regime] * regimes]))
            found[(found >= 0) & (found % regimes == regime) & ~np.isclose(alike, base)] = SEVERAL
        shapes = self._prior.shapes[: len(self.variables)]
        own = found[: sum(int(np.prod(shape)) for shape in shapes)]
        if (own == SEVERAL).any():
            raise UnsupportedModelError("its prior links the regimes")
        if not np.isin(np.arange(groups * regimes), own).all():
            raise UnsupportedModelError("a regime's values have no prior of their own")
        self.tied = bool((found == SEVERAL).any())
        return found

    def _find_times(self, point: Point, reached: Flags) -> Ints:
        batch, first, n = self.batch, self.batch.sets[0], self.batch.prior.n
        times = np.full(reached.shape[1], -1)
        if batch.prior.most:
            times = times_of(
                lambda m: self._likelihood(batch.write(point, first.slots([m]))),
                self._likelihood.shapes,
                n,
                row_ranks(self._model, batch.rv),
            )
        # Observations outside the range of the change are always in the first or the last regime.
        return np.where(
            times >= 0, times, np.where(reached[0], 0, np.where(reached[-1], n - 1, -1))
        )

    def _arrange(self, times: Ints, groups: Ints) -> None:
        """Put the terms in order of group and time, and find each group's runs."""
        kept = np.flatnonzero((times >= 0) & (groups >= 0))
        order = kept[np.lexsort((times[kept], groups[kept]))]
        self._order = None if np.array_equal(order, np.arange(len(order))) else order
        firsts = np.searchsorted(groups[order], np.arange(self.batch.size + 1))
        each = [runs_of(times[order[a:b]]) for a, b in pairwise(firsts)]
        self._runs = [r._replace(first=r.first + a) for r, a in zip(each, firsts, strict=False)]
        self.runs = Runs._make(map(np.concatenate, zip(*self._runs, strict=True)))
        self.first_runs = np.cumsum([0, *(len(runs.first) for runs in each)])

    def _ordered(self, terms: Floats) -> Floats:
        return np.ascontiguousarray(terms) if self._order is None else terms.take(self._order, 1)

    def _confirm(self, point: Point, rng: np.random.Generator) -> None:
        """The regimes' terms must add up to the likelihood, wherever any other changes are."""
        model, values, batch = self._model, self.values, self.batch
        table, regimes = values.read(point), values.shape[1]
        others = [rv for rv in changepoint_variables(model) if rv is not batch.rv]
        spreads = []
        for _ in range(3):
            for each in [each for rv in others for each in Locations.each(model, rv)]:
                point = each.write(point, each.draw(rng))
            gaps, sizes = [], [0.0]
            for _ in range(4):
                rows = rng.normal(table, np.ptp(table, axis=1, keepdims=True) / 2 + 1e-9)
                changes = np.array([each.draw(rng) for each in batch.sets])
                moved = values.write(batch.write(point, changes), rows)
                alike = (rows[:, [regime] * regimes] for regime in range(regimes))
                fixed = batch.write(point, self._reference)
                terms = np.array([self._likelihood(values.write(fixed, each)) for each in alike])
                terms = self._ordered(terms)
                total = sum(
                    totals_between(terms, runs, edges).trace()
                    for runs, edges in zip(self._runs, values.edges(moved), strict=True)
                )
                if np.isfinite(expected := self._likelihood(moved).sum()):
                    gaps.append(expected - total)
                    sizes.append(abs(expected))
                else:
                    self.tied |= bool(np.isfinite(total))
            spreads += [np.ptp(gaps) / (1e-6 + 1e-9 * max(sizes))] if len(gaps) > 1 else []
        if not (spreads and np.max(spreads) < 1):
            raise UnsupportedModelError("its density is not a sum over the regimes")

    def evaluate(self, point: Point, tables: Floats, scored: int) -> tuple[Floats, Floats]:
        """The likelihood's terms for the first so many tables of values, and for all of them each
        regime's log prior, (table, group, regime). Neither depends on the point's changes."""
        point = self.values.write(self.batch.write(point, self._reference), tables)
        terms, prior = self._terms(point | {_SCORED: np.array(scored)})
        groups, regimes, _ = self.values.shape
        prior = sum_by_owner(np.ascontiguousarray(prior), self._owners, groups * regimes)
        return self._ordered(terms), prior.reshape(-1, groups, regimes)

    def by_time(self, terms: Floats) -> Floats:
        """(group, table, time)."""
        edges = np.arange(self.batch.prior.n + 1)
        return np.array([totals_between(terms, runs, edges).T for runs in self._runs])
