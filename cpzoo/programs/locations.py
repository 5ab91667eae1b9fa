"""A model's changepoint variable, as the kernels see it."""

import numpy as np
import pymc as pm

from cpzoo.distributions.changepoints import ChangepointsRV
from cpzoo.distributions.introspect import evaluate, only_variable, parameters
from cpzoo.distributions.types import Variables
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels.changepoints import placement_prior
from cpzoo.programs.model_data import Point


class Locations:
    """Wraps a `Changepoints` variable, or a scalar `pm.DiscreteUniform` for a single change."""

    def __init__(self, model: pm.Model, variables: Variables | None = None) -> None:
        kinds = (ChangepointsRV, pm.DiscreteUniform.rv_type)
        self.rv = only_variable(model, variables, kinds, "Changepoints or DiscreteUniform")
        self.key = model.rvs_to_values[self.rv].name
        self._offset = 0
        if self.rv.ndim != self.rv.owner.op.ndim_supp:
            raise UnsupportedModelError(
                f"{self.rv.name} has a batch shape; declare several changes with Changepoints."
            )
        self.refresh()

    def refresh(self) -> None:
        """Read the prior again: `pm.set_data` may have changed it."""
        graphs = parameters(self.rv)[:3]
        limits = evaluate(graphs[::2] if self.rv.ndim else graphs)
        if limits is None:
            raise UnsupportedModelError(f"The range of {self.rv.name} must not be random.")
        if self.rv.ndim:
            # Random weights are the density's business; proposals then try every number.
            [number] = evaluate([graphs[1]]) or [np.ones(graphs[1].shape.eval())]
            self.prior = placement_prior(int(limits[0]), number, int(limits[1]))
        else:
            self._offset = int(limits[0]) - 1
            self.prior = placement_prior(int(limits[1]) - self._offset + 1, np.array([0, 1.0]), 1)

    def read(self, point: Point) -> np.ndarray:
        """Positions from 1 to ``prior.n``."""
        return np.atleast_1d(point[self.key]) - self._offset

    def write(self, point: Point, changepoints: np.ndarray) -> Point:
        return {**point, self.key: (changepoints + self._offset).reshape(np.shape(point[self.key]))}
