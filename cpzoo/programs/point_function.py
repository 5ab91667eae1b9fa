"""Compiled graphs that take the points of PyMC's chains."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.pytensorf import compile as compile_graph
from pytensor.tensor import TensorVariable

from cpzoo.programs.model_data import Point


class PointFunction:
    """A compiled graph of a model's value variables, called with a point."""

    def __init__(
        self,
        model: pm.Model,
        outputs: Any,
        inputs: list[TensorVariable] | None = None,
        **options: Any,
    ) -> None:
        inputs = model.value_vars if inputs is None else inputs
        self._names = [value.name for value in inputs]
        self._function = compile_graph(inputs, outputs, on_unused_input="ignore", **options)
        self._function.trust_input = True

    def __call__(self, point: Point) -> Any:
        return self._function(*[np.asarray(point[name]) for name in self._names])
