"""The reversible jump between numbers of changes, in the product space."""

import numpy as np
import pymc as pm

from cpzoo.data.types import RandomSeed
from cpzoo.distributions.introspect import free_variables
from cpzoo.distributions.types import Variables
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels.changepoints import count
from cpzoo.kernels.switch import propose_switch
from cpzoo.programs.locations import Locations
from cpzoo.samplers._regimes import RegimeRows
from cpzoo.samplers._step import MetropolisStep, Point, Stats, rates


class MomentMatchedSwitch(MetropolisStep):
    """Add a change by splitting a regime's parameters, or drop one by merging them.

    From Utazi, "Bayesian single changepoint estimation in a parameter-driven model". The two new
    values keep the old one as their length-weighted mean, and differ by a Normal draw. The scales
    of those draws follow the differences seen in warm-up, and are fixed afterwards.

    Only the changepoints count as sampled by this step: PyMC still assigns a step to the
    parameters, which need moves of their own.

    Parameters
    ----------
    vars : list of variables, optional
        The `Changepoints` variable and those with a row per regime. By default, the model's only
        `Changepoints` and every variable whose first dimension is named "regime".
    scale : float
        Where the scales start.

    Examples
    --------
    >>> import cpzoo as cz
    >>> with cz.models.poisson([4, 6, 5, 7, 1, 0, 2, 1]) as model:
    ...     step = cz.samplers.MomentMatchedSwitch()
    >>> sorted(model.values_to_rvs[value].name for value in step.vars)  # what it samples
    ['changepoints']
    """

    name = "moment_matched_switch"
    stats_dtypes_shapes = rates("switch")

    def __init__(
        self,
        vars: Variables | None = None,
        *,
        scale: float = 0.5,
        model: pm.Model | None = None,
        rng: RandomSeed = None,
    ) -> None:
        if not 0 < scale < np.inf:
            raise ValueError(f"scale must be positive; got {scale}.")
        model = pm.modelcontext(model)
        given = [] if vars is None else free_variables(model, vars)
        varying = [rv for rv in given if rv.dtype.startswith("float")]
        self._locations = Locations(model, [rv for rv in given if rv not in varying] or None)
        if self._locations.prior.fewest == self._locations.prior.most:
            raise UnsupportedModelError(
                "MomentMatchedSwitch needs an unknown number of changes, such as (0, 1)."
            )
        self._rows = RegimeRows(model, self._locations, varying, float(scale))
        self._locations.warn_of_gaps(type(self).__name__)
        self._claim(model, [self._locations.rv], rng)

    @property
    def gap_scales(self) -> np.ndarray:
        """The present scale of each element's Normal draw."""
        return self._rows.gap_scales

    def start_chain(self) -> None:
        super().start_chain()
        self._locations.begin_sampling()
        self._rows.start_chain(self.rng)

    def step(self, point: Point) -> tuple[Point, Stats]:
        prior, now = self._locations.prior, self._locations.read(point)
        old = count(now, prior.n)
        values = self._rows.read(point, tune_with=old * self.tune)
        moved, values, log_hastings = propose_switch(self.rng, prior, now, values, self.gap_scales)
        proposal = self._locations.write(point, moved)
        proposal, term = self._rows.write(point, proposal, values, old, count(moved, prior.n))
        point, accepted = self._decide(point, proposal, log_hastings + term)
        return point, [{"accept_switch": accepted}]
