"""Full-conditional draws of changepoints."""

import numpy as np
import pymc as pm

from cpzoo.data.types import RandomSeed
from cpzoo.distributions.types import Variables
from cpzoo.kernels.changepoints import reach
from cpzoo.kernels.draws import categorical
from cpzoo.programs.locations import Locations
from cpzoo.samplers._step import MetropolisStep, Point, Stats, rates


class ChangepointGibbs(MetropolisStep):
    """Draw each changepoint from its full conditional, by evaluating the model at each position.

    "No change" is one of the last changepoint's positions, so the number of changes moves too.

    Parameters
    ----------
    vars : variable, optional
        A `Changepoints` variable or a switchpoint; by default the model's only one.
    max_candidates : int
        With more positions than this, the draw is among a random, evenly spaced set of them
        that includes the present one. That is still exact, and keeps a step linear in n.

    Examples
    --------
    >>> import cpzoo as cz
    >>> with cz.models.poisson([4, 6, 5, 7, 1, 0, 2, 1]) as model:
    ...     step = cz.samplers.ChangepointGibbs()
    >>> sorted(model.values_to_rvs[value].name for value in step.vars)  # what it samples
    ['changepoints']
    """

    name = "changepoint_gibbs"
    stats_dtypes_shapes = rates("scan")

    def __init__(
        self,
        vars: Variables | None = None,
        *,
        max_candidates: int = 128,
        model: pm.Model | None = None,
        rng: RandomSeed = None,
    ) -> None:
        if max_candidates < 2:
            raise ValueError(f"max_candidates must be at least 2; got {max_candidates}.")
        model = pm.modelcontext(model)
        self.max_candidates = int(max_candidates)
        self._sets = Locations.each(model, vars)
        self._sets[0].warn_of_gaps(type(self).__name__)
        self._claim(model, [self._sets[0].rv], rng)

    def start_chain(self) -> None:
        super().start_chain()
        for locations in self._sets:
            locations.begin_sampling()

    def _candidates(self, now: int, low: int, high: int) -> np.ndarray:
        if high - low < self.max_candidates:
            return np.arange(low, high + 1)
        # The present position takes a uniform rank, so every member proposes the set equally often.
        stride = int(((high - low) / self.max_candidates + 1) ** self.rng.random())
        ranks = np.arange(self.max_candidates) - self.rng.integers(self.max_candidates)
        grid = now + stride * ranks
        return grid[(grid >= low) & (grid <= high)]

    def _scan(self, point: Point, locations: Locations) -> Point:
        n = locations.prior.n
        for slot in range(locations.prior.most):
            now = locations.read(point)
            start, stop = reach(now, slot, n)
            if start == n:
                break
            last = n if stop == n and slot >= locations.prior.fewest else stop - 1
            candidates = self._candidates(now[slot], start + 1, last)
            options = np.tile(now, (len(candidates), 1))
            options[:, slot] = candidates
            points = [locations.write(point, option) for option in options]
            log_weights = np.array([self.log_density(option) for option in points])
            point = points[categorical(self.rng, log_weights)]
        return point

    def step(self, point: Point) -> tuple[Point, Stats]:
        key, before = self._sets[0].key, point
        point = self._roam(point, self._sets)
        for locations in self._sets:
            point = self._scan(point, locations) if locations.holds(point) else point
        return point, [{"accept_scan": float(np.any(point[key] != before[key]))}]
