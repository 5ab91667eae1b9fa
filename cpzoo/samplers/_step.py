"""What all of our step methods share: set-up, and acceptance against the model's own density."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.util import get_random_generator
from pytensor.tensor import TensorVariable

from cpzoo._compat import ChainHooks
from cpzoo.programs.checks import check_priors
from cpzoo.programs.density import model_density
from cpzoo.programs.locations import Locations
from cpzoo.programs.model_data import Point

Stats = list[dict[str, float]]


def rates(*names: str) -> dict[str, tuple[type, list]]:
    """Declare acceptance statistics, which are NaN in a draw that did not try the move."""
    return {f"accept_{name}": (float, []) for name in names}


class Step(ChainHooks, BlockedStep):
    """Subclasses reset their tuning, and reread the model's data, in `start_chain`."""

    _state_class = StepMethodState

    def _claim(self, model: pm.Model, variables: Sequence[TensorVariable], rng: Any) -> None:
        """Finish construction: tell PyMC that these variables are taken care of."""
        check_priors(model)
        self.model = model
        self.vars = [model.rvs_to_values[rv] for rv in variables]
        self.rng = get_random_generator(rng)
        self.start_chain()

    def start_chain(self) -> None:
        self.tune = True


class MetropolisStep(Step):
    """A step that is right for any model, since it accepts against that model's log density."""

    def _claim(self, model: pm.Model, variables: Sequence[TensorVariable], rng: Any) -> None:
        self.log_density = model_density(model)
        super()._claim(model, variables, rng)

    def _accepts(self, log_ratio: float) -> bool:
        return bool(-self.rng.standard_exponential() < log_ratio < np.inf)

    def _decide(self, point: Point, proposal: Point, log_hastings: float) -> tuple[Point, float]:
        """The point after a Metropolis-Hastings decision, and 1 if it moved."""
        if log_hastings > -np.inf:
            gain = float(self.log_density(proposal)) - float(self.log_density(point))
            if self._accepts(gain + log_hastings):
                return proposal, 1.0
        return point, 0.0

    def _roam(self, point: Point, sets: Sequence[Locations]) -> Point:
        """A symmetric step of any length, for a switchpoint whose prior has no fixed range.

        It alone leaves the range that other proposals cover, and those wait while it is outside.
        """
        for each in sets if sets[0].is_open else ():
            step = int((2 * each.prior.n) ** self.rng.random()) * (
                2 * (self.rng.random() < 0.5) - 1
            )
            point = self._decide(point, each.write(point, each.read(point) + step), 0.0)[0]
        return point
