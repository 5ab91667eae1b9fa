"""A model's switching AR(1) at a point of a chain."""

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle

from cpzoo.distributions.introspect import parameters
from cpzoo.distributions.switching_ar1 import ar_table
from cpzoo.distributions.types import Variables
from cpzoo.errors import UnsupportedModelError
from cpzoo.programs.model_data import data_value
from cpzoo.programs.point_function import PointFunction
from cpzoo.programs.process import find_process, observed_path
from cpzoo.samplers._step import Point


class Process:
    """A `SwitchingAR1` variable at a point: its parameters, and its whole path less its mean."""

    def __init__(self, model: pm.Model, variables: Variables | None = None) -> None:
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
