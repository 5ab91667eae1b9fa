"""A model's switching AR(1): its parameters at a point, and their priors."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.distribution import PartialObservedRV
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle

from cpzoo.distributions.introspect import as_bounded_normal, as_gamma, parameters
from cpzoo.distributions.switching_ar1 import SwitchingAR1RV, ar_table
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels import ar1
from cpzoo.samplers._step import Point, PointFunction, free_variables
from cpzoo.samplers.model_data import data_value


def find_process(
    model: pm.Model, variables: Any = None
) -> tuple[TensorVariable, TensorVariable | None]:
    """A model's `SwitchingAR1`, and the free variable that holds what is unobserved of it."""
    found: dict = {}
    for rv in model.basic_RVs if variables is None else free_variables(model, variables):
        whole = rv.owner.inputs[0] if isinstance(rv.owner.op, PartialObservedRV) else rv
        if isinstance(whole.owner.op, SwitchingAR1RV):
            found[whole] = rv if rv in model.free_RVs else found.get(whole)
    if len(found) != 1:
        raise UnsupportedModelError(
            f"This step needs exactly one SwitchingAR1 variable, and found {len(found)}."
        )
    return found.popitem()


def observed_path(model: pm.Model, process: TensorVariable) -> np.ndarray:
    """The path less its mean where it is observed, and NaN elsewhere; empty if it never is."""
    n, mean = (data_value(graph) for graph in parameters(process)[3:])
    for rv in model.observed_RVs:
        if process is rv or (
            isinstance(rv.owner.op, PartialObservedRV) and process is rv.owner.inputs[0]
        ):
            given = np.full(n, np.nan)
            seen = slice(None) if process is rv else ~data_value(rv.owner.inputs[1])
            given[seen] = data_value(model.rvs_to_values[rv]) - mean
            return given
    return np.zeros(0)


class Process:
    """A `SwitchingAR1` variable at a point: its parameters, and its whole path less its mean."""

    def __init__(self, model: pm.Model, variables: Any = None) -> None:
        self._model = model
        self.rv, self.free = find_process(model, variables)
        if model.rvs_to_transforms.get(self.free) is not None:
            raise UnsupportedModelError(f"{self.free} must not have a transform.")
        self._inputs = PointFunction(model, model.replace_rvs_by_values(parameters(self.rv)[:3]))
        self.refresh()

    def refresh(self) -> None:
        self.given = observed_path(self._model, self.rv)
        self._mean = data_value(parameters(self.rv)[4])
        self._unknown = np.isnan(self.given) if len(self.given) else slice(None)

    def read(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The changepoints, and the table of alpha and tau."""
        alpha, tau, changepoints = self._inputs(point)
        return np.array(changepoints), ar_table(len(changepoints) + 1, alpha, tau)

    def path(self, point: Point) -> np.ndarray:
        if self.free is None:
            return self.given
        values = point[self.free.name] - self._mean
        path = self.given.copy() if len(self.given) else values
        path[self._unknown] = values
        return path

    def write(self, point: Point, path: np.ndarray) -> Point:
        assert self.free is not None
        return {**point, self.free.name: path[self._unknown] + self._mean}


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
