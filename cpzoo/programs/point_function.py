"""Compiled graphs that take the points of PyMC's chains."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.logprob.utils import local_remove_check_parameter
from pymc.pytensorf import compile as compile_graph
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import in2out
from pytensor.tensor import TensorVariable

from cpzoo.distributions.introspect import INTERPRETED
from cpzoo.programs.model_data import Point


def _unchecked(outputs: Any) -> Any:
    """Without the checks of parameters' ranges, which raise when no rewrite has been applied."""
    graphs = outputs if isinstance(outputs, list) else [outputs]
    graph = FunctionGraph(outputs=graphs, clone=True, copy_inputs=False, copy_orphans=False)
    in2out(local_remove_check_parameter).rewrite(graph)
    return graph.outputs if isinstance(outputs, list) else graph.outputs[0]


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
        if options.get("mode") is INTERPRETED:  # these calls probe, also beyond what is allowed
            outputs = _unchecked(outputs)
        self._names = [value.name for value in inputs]
        self._function = compile_graph(inputs, outputs, on_unused_input="ignore", **options)
        self._function.trust_input = True

    def __call__(self, point: Point) -> Any:
        return self._function(*[np.asarray(point[name]) for name in self._names])
