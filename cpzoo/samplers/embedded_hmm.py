"""All the changes and all the regimes' parameters at once, for any likelihood."""

import numpy as np
import pymc as pm

from cpzoo.data.types import RandomSeed
from cpzoo.distributions.types import Variables
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels.changepoints import count
from cpzoo.kernels.embedded_hmm import Pool
from cpzoo.kernels.t_mixture import draw_pool
from cpzoo.programs.locations import Locations
from cpzoo.programs.model_data import Point
from cpzoo.samplers._joint import JointStep
from cpzoo.samplers._pointwise import Pointwise
from cpzoo.samplers._pool_proposal import PoolProposal
from cpzoo.samplers._prior_draws import PriorDraws
from cpzoo.samplers._step import Stats, rates

#: The warm-up draws at which the proposal is fitted again.
_REFITS = (3, 10, 30, 80, 200, 450, 950)


class EmbeddedHMM(JointStep):
    """Redraw the number of changes, their places and every regime's parameters together.

    After Neal, Beal and Roweis, "Inferring state sequences for non-linear systems with embedded
    hidden Markov models". A pool holds the regimes' present values among fresh draws from a
    proposal, which warm-up fits to windows of every length. Filtering forward and sampling
    backward then picks the changes, and a value for each regime, so a short episode is found in one
    move. Parameters that the regimes share are held fixed, and need a step of their own.

    It suits any model in which each observation depends on its own regime's parameters, and the
    regimes' priors are independent given the other variables. That structure is found by evaluating
    the model, so names, shapes and the manner of indexing do not matter. The draw is then a Gibbs
    step. It is still accepted against the model's density, so it is right in any case.

    Parameters
    ----------
    vars : variable, optional
        A `Changepoints` or `pm.DiscreteUniform` variable; by default the model's only one.
    pool_size : int, optional
        Values in the pool. By default 24 or more, growing with the regimes and their parameters.
    """

    name = "embedded_hmm"
    stats_dtypes_shapes = rates("pool")

    def __init__(
        self,
        vars: Variables | None = None,
        *,
        pool_size: int | None = None,
        model: pm.Model | None = None,
        rng: RandomSeed = None,
    ) -> None:
        model = pm.modelcontext(model)
        sets = Locations.each(model, vars)
        try:
            self._groups = [Pointwise(model, locations) for locations in sets]
            variables = list(dict.fromkeys(rv for group in self._groups for rv in group.variables))
            self._prior = PriorDraws(model, variables)
            start = model.initial_point(0)
            self._prior(start)
        except (UnsupportedModelError, NotImplementedError) as reason:
            raise UnsupportedModelError(
                f"EmbeddedHMM does not suit this model, as {str(reason).splitlines()[0]}."
            ) from None
        #: Which elements of the variables it draws, for each group.
        self.regime_values = [group.values for group in self._groups]
        regimes, size = np.max([values.shape for values in self.regime_values], axis=0).tolist()
        self.pool_size = max(24, 4 * regimes) * min(size, 3) if pool_size is None else pool_size
        if not self.pool_size > regimes:
            raise ValueError(f"pool_size must exceed the {regimes} regimes; got {pool_size}.")
        keys = {rv: model.rvs_to_values[rv].name for rv in variables}
        whole = [rv for rv, key in keys.items() if self._drawn(key) == start[key].size]
        self._claim(model, [sets[0].rv, *whole], rng)

    def _drawn(self, key: str) -> int:
        places = (values.places[key][0] for values in self.regime_values if key in values.places)
        return len(np.unique(np.concatenate(list(places))))

    def start_chain(self) -> None:
        super().start_chain()
        self._prior.seed(self.rng)
        for group in self._groups:
            n = group.values.locations.prior.n
            group.values.locations.begin_sampling()
            if group.values.locations.prior.n != n:
                raise ValueError("The length of the series has changed; make the steps again.")
        self._proposals = [PoolProposal(group, self.rng) for group in self._groups]

    def _adapt(self, point: Point, group: Pointwise, proposal: PoolProposal) -> None:
        proposal.note(point)
        if not proposal.fitted or self._sweeps in _REFITS:
            draws = [group.values.read(self._prior(point)) for _ in range(32)]
            proposal.fit(point, np.concatenate(draws))

    def _update(
        self, point: Point, group: Pointwise, proposal: PoolProposal
    ) -> tuple[Point, float]:
        values, locations = group.values, group.values.locations
        changes, table = locations.read(point), values.read(point)
        used = count(changes, locations.prior.n) + 1
        pool, log_proposal, present = draw_pool(
            self.rng, proposal.mixture, table[:used], self.pool_size
        )
        # Regimes that are switched off follow their prior. The last table holds a draw for each.
        tables = np.empty((len(pool) + 1, *table.shape))
        tables[:-1], tables[-1] = pool[:, None], table
        if locations.prior.fewest < locations.prior.most:
            fresh = values.read(self._prior(point))
            redrawn = np.isfinite(fresh).all(axis=1) | (np.arange(len(table)) < used)
            tables[-1, redrawn] = fresh[redrawn]
            table[used:] = tables[-1, used:]
            point = values.write(point, table)
        terms, log_prior = group.evaluate(point, tables)
        moved, chosen, log_hastings = group.draw_path(
            self.rng,
            Pool(terms[:-1], log_prior[:-1], log_proposal, present),
            proposal.inclusion,
            changes,
        )
        log_hastings += (
            log_prior[-1, used : len(chosen)].sum() - log_prior[-1, len(chosen) : used].sum()
        )
        table = tables[-1]
        table[: len(chosen)] = pool[chosen]
        return self._decide(point, values.write(locations.write(point, moved), table), log_hastings)

    def step(self, point: Point) -> tuple[Point, Stats]:
        accepted = 0.0
        for group, proposal in zip(self._groups, self._proposals, strict=True):
            if self.tune and not self._sweeps:
                point = self._disperse(point, group.values.locations)
            if self.tune or not proposal.fitted:
                self._adapt(point, group, proposal)
            with np.errstate(all="ignore"):
                point, outcome = self._update(point, group, proposal)
            accepted += outcome / len(self._groups)
        return self._finish(point), [{"accept_pool": accepted}]
