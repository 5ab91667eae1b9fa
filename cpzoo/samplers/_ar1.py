"""A model's switching AR(1): its parameters at a point, and their priors."""

from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle

from cpzoo.distributions.introspect import as_bounded_normal, as_gamma, parameters
from cpzoo.distributions.switching_ar1 import SwitchingAR1RV, ar_table
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels import ar1
from cpzoo.samplers._step import Point, PointFunction, only_variable


class Process:
    """Evaluates the inputs of a `SwitchingAR1` variable, whatever graphs they are."""

    def __init__(self, model: pm.Model, variables: Any = None) -> None:
        self.rv = only_variable(model, variables, SwitchingAR1RV, "SwitchingAR1")
        if model.rvs_to_transforms[self.rv] is not None:
            raise UnsupportedModelError(f"{self.rv.name} must not have a transform.")
        self.key = model.rvs_to_values[self.rv].name
        self._inputs = PointFunction(model, model.replace_rvs_by_values(parameters(self.rv)[:3]))

    def read(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The changepoints, and the table of alpha and tau."""
        alpha, tau, changepoints = self._inputs(point)
        return np.array(changepoints), ar_table(alpha, tau, len(changepoints) + 1)


def free_parameters(model: pm.Model, process: TensorVariable) -> dict[int, TensorVariable]:
    """Alpha and tau by column, where they are free variables as they stand."""
    found = {}
    for column, graph in enumerate(parameters(process)[:2]):
        if graph.owner and isinstance(graph.owner.op, DimShuffle):
            graph = graph.owner.inputs[0]
        if graph in model.free_RVs:
            found[column] = graph
    return found


def conjugate_priors(variables: dict[int, TensorVariable], regimes: int) -> tuple[np.ndarray, bool]:
    """The priors as the kernels take them, and whether all are exact. Others become flat."""
    table = np.array([(0, 0, -1, 1, 1, 1e-8)] * regimes, dtype=ar1.PRIOR)
    readers = {
        ar1.ALPHA: (as_bounded_normal, ("mean", "precision", "lower", "upper")),
        ar1.TAU: (as_gamma, ("shape", "rate")),
    }
    exact = True
    for column, rv in variables.items():
        read, fields = readers[column]
        values = read(rv)
        exact &= values is not None
        for field, value in zip(fields, values or (), strict=False):
            table[field] = value
    exact &= bool(np.all(table["lower"] >= -1) and np.all(table["upper"] <= 1))
    table["lower"], table["upper"] = np.maximum(table["lower"], -1), np.minimum(table["upper"], 1)
    return table, exact
