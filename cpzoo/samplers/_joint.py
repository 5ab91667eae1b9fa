"""What the default steps for a user's own model share."""

from collections.abc import Callable

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from cpzoo.data.types import RandomSeed
from cpzoo.kernels.jit import Floats
from cpzoo.programs.density import imputed, marginal_density
from cpzoo.programs.locations import Locations
from cpzoo.programs.model_data import Point
from cpzoo.samplers._prior_draws import PriorDraws
from cpzoo.samplers._step import MetropolisStep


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

    def _decide_groups(
        self,
        point: Point,
        propose: Callable[[Point, int | None], Point],
        log_hastings: Floats,
        apart: bool,
    ) -> tuple[Point, float]:
        """Accept all groups' moves at once or, if some term ties them, ``apart``. ``propose`` puts
        one group's move into a point, or all. Also returns the share that moved."""
        if not apart:
            return self._decide(point, propose(point, None), log_hastings.sum())
        accepted = 0.0
        for group, term in enumerate(log_hastings):
            point, moved = self._decide(point, propose(point, group), term)
            accepted += moved
        return point, accepted / len(log_hastings)

    def _finish(self, point: Point) -> Point:
        self._sweeps += 1
        if not self._impute:
            return point
        drawn = self._impute(point).items()
        return point | {key: np.where(np.isfinite(v), v, point[key]) for key, v in drawn}
