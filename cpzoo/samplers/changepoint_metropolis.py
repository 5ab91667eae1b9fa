"""Local and global Metropolis moves of a changepoint."""

import numpy as np
import pymc as pm

from cpzoo.data.types import RandomSeed
from cpzoo.distributions.types import Variables
from cpzoo.kernels.changepoints import count, propose_location, propose_toggle
from cpzoo.programs.locations import Locations
from cpzoo.samplers._step import MetropolisStep, Point, Stats, rates


class ChangepointMetropolis(MetropolisStep):
    """Move a changepoint by a geometric step, or to a uniformly drawn position.

    From Utazi, "Bayesian single changepoint estimation in a parameter-driven model". Both moves
    are symmetric, and a step that leaves the series is rejected.

    Parameters
    ----------
    vars : variable, optional
        A `Changepoints` variable or a scalar switchpoint; by default the model's only one.
    p_local : float
        Probability of the local move.
    q : float
        Success probability of its geometric length.
    switch : bool
        Where the number of changes is unknown, also propose switching the last one on or off.
        Turn this off only beside another step that changes the number.

    Examples
    --------
    >>> import cpzoo as cz
    >>> with cz.models.poisson([4, 6, 5, 7, 1, 0, 2, 1]) as model:
    ...     step = cz.samplers.ChangepointMetropolis(p_local=0.8)
    >>> sorted(model.values_to_rvs[value].name for value in step.vars)  # what it samples
    ['changepoints']
    """

    name = "changepoint_metropolis"
    stats_dtypes_shapes = rates("changepoint")

    def __init__(
        self,
        vars: Variables | None = None,
        *,
        p_local: float = 0.9,
        q: float = 0.5,
        switch: bool = True,
        model: pm.Model | None = None,
        rng: RandomSeed = None,
    ) -> None:
        if not (0 <= p_local <= 1 and 0 < q <= 1):
            raise ValueError(f"p_local must be in [0, 1] and q in (0, 1]; got {p_local} and {q}.")
        model = pm.modelcontext(model)
        self.p_local, self.q, self.switch = float(p_local), float(q), switch
        self._locations = Locations(model, vars)
        if switch:
            self._locations.warn_of_gaps(type(self).__name__)
        self._claim(model, [self._locations.rv], rng)

    def start_chain(self) -> None:
        super().start_chain()
        self._locations.begin_sampling()

    def step(self, point: Point) -> tuple[Point, Stats]:
        locations, prior, accepted = self._locations, self._locations.prior, np.nan
        point = self._roam(point, [locations])
        if self.switch and prior.fewest < prior.most:
            moved, log_hastings = propose_toggle(self.rng, prior, locations.read(point))
            point, _ = self._decide(point, locations.write(point, moved), log_hastings)
        now = locations.read(point)
        if count(now, prior.n) and locations.holds(point):
            moved, log_hastings = propose_location(self.rng, now, prior.n, self.p_local, self.q)
            point, accepted = self._decide(point, locations.write(point, moved), log_hastings)
        return point, [{"accept_changepoint": accepted}]
