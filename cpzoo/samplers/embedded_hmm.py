"""All the changes and all the regimes' parameters at once, for any likelihood."""

from contextlib import suppress

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from cpzoo.data.types import RandomSeed
from cpzoo.distributions.types import Variables
from cpzoo.errors import ConvergenceWarning, UnsupportedModelError, warn
from cpzoo.kernels.embedded_hmm import Positions
from cpzoo.kernels.pool_tables import draw_paths, draw_tables
from cpzoo.programs.batch import Batch, PriorWeights
from cpzoo.programs.locations import Locations
from cpzoo.programs.model_data import Point
from cpzoo.samplers._joint import JointStep
from cpzoo.samplers._pointwise import Pointwise
from cpzoo.samplers._pool_proposal import PoolProposal
from cpzoo.samplers._prior_draws import PriorDraws
from cpzoo.samplers._step import Stats, rates

#: The warm-up draws at which the proposal is fitted again.
_REFITS = (3, 10, 30, 80, 200, 450, 950)


def _structures(model: pm.Model, sets: list[Locations]) -> list[Pointwise]:
    """One for all groups if they are alike and apart, and otherwise one for each."""
    if len(sets) > 1:
        with suppress(UnsupportedModelError):
            return [Pointwise(model, Batch(sets))]
    parts, taken = [], set[tuple[str, int]]()
    for locations in sets:
        parts.append(part := Pointwise(model, Batch([locations])))
        own = {(key, i) for key, (flat, _) in part.values.places.items() for i in flat}
        if own & taken:
            raise UnsupportedModelError("its groups share their regimes' values")
        taken |= own
    return parts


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
    step. All of it, the unused regimes too, is accepted against the model's density, so it is right
    in any case.

    Parameters
    ----------
    vars : variable, optional
        A `Changepoints` variable or a switchpoint; by default the model's only one.
    pool_size : int, optional
        Values in the pool. By default 24 or more, growing with the regimes and their parameters.

    Attributes
    ----------
    tied : bool
        Whether a term such as a constraint ties the regimes together. Some draws are then rejected.

    Examples
    --------
    >>> import cpzoo as cz
    >>> with cz.models.poisson([4, 6, 5, 7, 1, 0, 2, 1]) as model:
    ...     step = cz.samplers.EmbeddedHMM()
    >>> sorted(model.values_to_rvs[value].name for value in step.vars)  # what it samples
    ['changepoints', 'rate']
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
        self._sets, start = Locations.each(model, vars), model.initial_point(0)
        try:
            self._parts = _structures(model, self._sets)
            variables = list(dict.fromkeys(rv for part in self._parts for rv in part.variables))
            self._prior = PriorDraws(model, variables)
            self._prior(start)
        except (UnsupportedModelError, NotImplementedError) as reason:
            raise UnsupportedModelError(
                f"EmbeddedHMM does not suit this model, as {str(reason).splitlines()[0]}."
            ) from None
        self._weights = [PriorWeights(model, part.batch, part.variables) for part in self._parts]
        self.tied = any(part.tied for part in self._parts)
        #: Which elements of the variables it draws.
        self.regime_values = [part.values for part in self._parts]
        _, regimes, size = np.max([values.shape for values in self.regime_values], axis=0).tolist()
        self.pool_size = max(24, 4 * regimes) * min(size, 3) if pool_size is None else pool_size
        self._spare_size = 8 * min(size, 4)
        if not self.pool_size > regimes:
            raise ValueError(f"pool_size must exceed the {regimes} regimes; got {pool_size}.")
        keys = {rv: model.rvs_to_values[rv].name for rv in variables}
        whole = [rv for rv, key in keys.items() if self._drawn(key) == start[key].size]
        self._claim(model, [self._sets[0].rv, *whole], rng)
        if self._sets[0].prior.fewest < self._sets[0].prior.most:
            self._warn_of_underflow(start, keys)

    def _drawn(self, key: str) -> int:
        places = (values.places[key][0] for values in self.regime_values if key in values.places)
        return len(np.unique(np.concatenate(list(places))))

    def _warn_of_underflow(self, start: Point, keys: dict[TensorVariable, str]) -> None:
        """An unused regime can fill only that part of its prior which floating point can hold."""
        self._prior.seed(np.random.default_rng(0))
        draws = [self._prior(start) for _ in range(100)]
        for rv, key in keys.items():
            if (share := np.isinf([draw[key] for draw in draws]).mean()) > 0.02:
                warn(
                    f"The prior of {rv.name} is so vague "
                    f"that {share:.0%} of its draws are too small or large to represent. That "
                    "overstates the probability of a change. Give it a prior on the data's scale.",
                    ConvergenceWarning,
                )
        self._prior.seed(self.rng)

    def start_chain(self) -> None:
        super().start_chain()
        self._prior.seed(self.rng)
        for locations in self._sets:
            n = locations.prior.n
            locations.begin_sampling()
            if locations.prior.n != n:
                raise ValueError("The length of the series has changed; make the steps again.")
        for weights in self._weights:
            weights.forget()
        self._proposals = [PoolProposal(part, self.rng) for part in self._parts]
        #: Draws of the regimes' prior, as the variables that it depends on have moved about.
        self._prior_draws: list[Point] = []

    def _adapt(self, point: Point) -> None:
        refit = self._sweeps in _REFITS or not self._proposals[0].fitted
        self._prior_draws += [
            self._prior(point) for _ in range(32 if refit else self._sweeps % 8 == 0)
        ]
        for part, proposal, weights in zip(
            self._parts, self._proposals, self._weights, strict=True
        ):
            proposal.note(point)
            if refit:
                prior = np.array([part.values.read(draw) for draw in self._prior_draws])
                proposal.fit(point, prior, weights(point)[1])
        self._prior_draws = [] if refit else self._prior_draws

    def _update(
        self, point: Point, part: Pointwise, proposal: PoolProposal, weights: PriorWeights
    ) -> tuple[Point, float]:
        values, batch, size = part.values, part.batch, self.pool_size
        changes, prior = batch.read(point), batch.prior
        spares = self._spare_size if prior.fewest < prior.most else 1
        tables = draw_tables(
            self.rng,
            proposal.pools,
            proposal.spares,
            values.read(point),
            changes,
            prior.n,
            size,
            spares,
        )
        terms, log_prior = part.evaluate(point, tables.values, size)
        log_number, log_location = weights(point)
        moved, drawn, log_hastings = draw_paths(
            self.rng,
            Positions(prior.min_segment, log_number, log_location, proposal.inclusion),
            tables,
            terms,
            log_prior,
            part.runs,
            part.first_runs,
            changes,
        )

        def propose(at: Point, group: int | None) -> Point:
            if group is None:
                return values.write(batch.write(at, moved), drawn)
            table = values.read(at)
            table[group] = drawn[group]
            return batch.sets[group].write(values.write(at, table), moved[group])

        return self._decide_groups(point, propose, log_hastings, part.tied or not weights.is_exact)

    def step(self, point: Point) -> tuple[Point, Stats]:
        for locations in self._sets if self.tune and not self._sweeps else ():
            point = self._disperse(point, locations)
        point, accepted = self._roam(point, self._sets), 0.0
        if (self.tune and self._sweeps <= _REFITS[-1]) or not self._proposals[0].fitted:
            self._adapt(point)
        for part, proposal, weights in zip(
            self._parts, self._proposals, self._weights, strict=True
        ):
            if part.batch.holds(point):
                with np.errstate(all="ignore"):
                    point, outcome = self._update(point, part, proposal, weights)
                accepted += outcome / len(self._parts)
        return self._finish(point), [{"accept_pool": accepted}]
