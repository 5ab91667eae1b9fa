"""Random-walk Metropolis for parameters that have a row per regime."""

import numpy as np
import pymc as pm

from cpzoo.data.types import RandomSeed
from cpzoo.distributions.introspect import free_variables
from cpzoo.distributions.types import Variables
from cpzoo.errors import UnsupportedModelError
from cpzoo.programs.locations import Locations
from cpzoo.samplers._regimes import regime_variables
from cpzoo.samplers._step import MetropolisStep, Point, Stats, rates


class RegimeRandomWalk(MetropolisStep):
    """A Normal random walk, element by element, whose steps shrink as a regime grows.

    One fixed step size cannot serve a regime that holds 3 observations in one draw and 300 in the
    next. Here the step is a tuned scale over the root of the regime's length, and a regime that is
    switched off has a scale of its own.

    Parameters
    ----------
    vars : list of variables, optional
        Continuous variables; by default those whose first dimension is named "regime".
        Any other variable is taken to span the whole series.

    Examples
    --------
    >>> import cpzoo as cz
    >>> with cz.models.poisson([4, 6, 5, 7, 1, 0, 2, 1]) as model:
    ...     step = cz.samplers.RegimeRandomWalk()
    >>> sorted(model.values_to_rvs[value].name for value in step.vars)  # what it samples
    ['rate']
    """

    name = "regime_random_walk"
    stats_dtypes_shapes = rates("walk")

    def __init__(
        self,
        vars: Variables | None = None,
        *,
        model: pm.Model | None = None,
        rng: RandomSeed = None,
    ) -> None:
        model = pm.modelcontext(model)
        by_regime = regime_variables(model)
        variables = by_regime if vars is None else free_variables(model, vars)
        if not variables or not all(rv.dtype.startswith("float") for rv in variables):
            raise UnsupportedModelError("RegimeRandomWalk needs continuous variables to move.")
        self._by_regime = {model.rvs_to_values[rv].name: rv in by_regime for rv in variables}
        self._locations = Locations(model)
        self._claim(model, variables, rng)

    def start_chain(self) -> None:
        super().start_chain()
        self._locations.begin_sampling()
        self.log_scales: dict[tuple, float] = {}

    def step(self, point: Point) -> tuple[Point, Stats]:
        n = self._locations.prior.n
        lengths = np.diff(self._locations.read(point).clip(0, n), prepend=0, append=n)
        density, outcomes = float(self.log_density(point)), []
        for key, by_regime in self._by_regime.items():
            for element in np.ndindex(np.shape(point[key])):
                length = lengths[min(element[0], len(lengths) - 1)] if by_regime else n
                kind = (key, element, length > 0)
                log_scale = self.log_scales.get(kind, 0.0)
                value = np.array(point[key])
                value[element] += np.exp(log_scale) * self.rng.normal() / np.sqrt(length + 1)
                proposal = {**point, key: value}
                proposed = float(self.log_density(proposal))
                outcomes.append(self._accepts(proposed - density))
                if outcomes[-1]:
                    point, density = proposal, proposed
                if self.tune:
                    self.log_scales[kind] = log_scale + 0.1 * (outcomes[-1] - 0.44)
        return point, [{"accept_walk": float(np.mean(outcomes))}]
