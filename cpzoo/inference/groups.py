"""From arrays of free variables to the labelled groups of an ArviZ result."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.backends.arviz import coords_and_dims_for_inferencedata
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.tensor import TensorVariable

from cpzoo.distributions.introspect import INTERPRETED, once_per_model, parents
from cpzoo.programs.base import Values


def is_path(model: pm.Model, name: str) -> bool:
    return any(str(dim).endswith("time") for dim in model.named_vars_to_dims.get(name, ()))


def thinned_group(model: pm.Model, values: Values, stride: int) -> xr.Dataset:
    group = labelled(model, completed(model, values, paths=True))
    return group.assign_coords(draw=group["draw"] * stride)


def completed(model: pm.Model, values: Values, paths: bool) -> Values:
    """The draws, with the model's deterministic variables that follow from them."""
    derived, leading = {}, next(iter(values.values())).shape[:2]
    for variable in model.deterministics:
        free = tuple(rv for rv in parents(model, [variable]) if rv in model.free_RVs)
        if all(rv.name in values for rv in free) and (paths or not is_path(model, variable.name)):
            draws = _evaluator(model, variable, free)(*(values[rv.name] for rv in free))
            shape = leading + draws.shape[draws.ndim - variable.ndim :]
            derived[variable.name] = np.broadcast_to(draws, shape).copy()
    return values | derived


@once_per_model
def _evaluator(model: pm.Model, variable: TensorVariable, free: tuple) -> Callable:
    """A deterministic variable as a function of the (chain, draw, ...) arrays of its parents."""
    one_draw = {rv: rv.type() for rv in free}
    observed = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
    variable = clone_replace(variable, one_draw | observed, rebuild_strict=False)
    inputs = {
        value: pt.tensor(dtype=value.dtype, shape=(None, None, *value.type.shape))
        for value in one_draw.values()
    }
    try:
        graph = vectorize_graph(variable, inputs)
    except NotImplementedError:  # PyTensor cannot batch every operation: go draw by draw
        one = pytensor.function(list(inputs), variable, mode=INTERPRETED)
        return lambda *draws: np.array(
            [
                [one(*draw) for draw in zip(*chain, strict=True)]
                for chain in zip(*draws, strict=True)
            ]
        )
    return pytensor.function(list(inputs.values()), graph, mode=INTERPRETED)


def labelled(
    model: pm.Model, arrays: Values, attrs: Any = None, sampled: bool = True
) -> xr.Dataset:
    """The arrays under the model's dimensions; sampled ones start with chain and draw."""
    coords, dims = coords_and_dims_for_inferencedata(model)
    leading, variables = ["chain", "draw"] * sampled, {}
    for name, array in arrays.items():
        unnamed = [f"{name}_dim_{axis}" for axis in range(np.ndim(array) - len(leading))]
        variables[name] = (leading + (dims.get(name) or unnamed), array)
    dataset = xr.Dataset(variables, attrs=attrs)
    labels = {dim: coords.get(dim, np.arange(size)) for dim, size in dataset.sizes.items()}
    return dataset.assign_coords(labels)
