"""What the default steps for a user's own model share."""

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from cpzoo.data.types import RandomSeed
from cpzoo.distributions.introspect import children, once_per_model
from cpzoo.programs.locations import Locations
from cpzoo.programs.model_data import Point
from cpzoo.programs.point_function import PointFunction
from cpzoo.samplers._prior_draws import PriorDraws
from cpzoo.samplers._step import MetropolisStep, model_density


@once_per_model
def imputed(model: pm.Model) -> list[TensorVariable]:
    """The missing observations that PyMC has made into free variables, where they integrate out."""
    return [
        rv
        for rv in model.free_RVs
        if rv.name.endswith("_unobserved")
        and isinstance(rv.owner.op, RandomVariable)
        and not rv.owner.op.ndim_supp
        and not children(model, rv)
    ]


def likelihood_of(model: pm.Model, changepoints: TensorVariable) -> list[TensorVariable]:
    """The variables and potentials that the changes affect, less any imputed observations."""
    return [each for each in children(model, changepoints) if each not in imputed(model)]


def marginal_logp(model: pm.Model) -> TensorVariable:
    return model.logp([v for v in model.basic_RVs + model.potentials if v not in imputed(model)])


@once_per_model
def marginal_density(model: pm.Model) -> PointFunction:
    return PointFunction(model, marginal_logp(model)) if imputed(model) else model_density(model)


class JointStep(MetropolisStep):
    """Moves with the imputed observations integrated out, and then draws those afresh.

    Held fixed, a value imputed from one regime would keep a change from passing it.
    """

    def _claim(self, model: pm.Model, variables: list[TensorVariable], rng: RandomSeed) -> None:  # type: ignore[override]
        self.log_density, self._start = marginal_density(model), model.initial_point(0)
        self._impute = PriorDraws(model, imputed(model)) if imputed(model) else None
        super(MetropolisStep, self)._claim(model, variables + imputed(model), rng)

    def start_chain(self) -> None:
        super().start_chain()
        self._sweeps = 0
        if self._impute:
            self._impute.seed(self.rng)

    def _disperse(self, point: Point, locations: Locations) -> Point:
        """PyMC starts every chain from the same changes, which would hide a missed mode from
        R-hat. So start from any number anywhere, unless the user chose the start."""
        if np.array_equal(locations.read(point), locations.read(self._start)):
            for _ in range(20):
                start = locations.write(point, locations.draw(self.rng))
                if np.isfinite(self.log_density(start)):
                    return start
        return point

    def _finish(self, point: Point) -> Point:
        self._sweeps += 1
        if not self._impute:
            return point
        drawn = self._impute(point).items()
        return point | {key: np.where(np.isfinite(v), v, point[key]) for key, v in drawn}
