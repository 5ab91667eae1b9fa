"""From arrays of free variables to the labelled groups of an ArviZ result."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.backends.arviz import coords_and_dims_for_inferencedata
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.tensor import TensorVariable
from pytensor.tensor.basic import Join
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.subtensor import AdvancedSubtensor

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
    whole = FunctionGraph(outputs=[graph], clone=False)
    in2out(_all_draws_at_once).rewrite(whole)
    return pytensor.function(list(inputs.values()), whole.outputs[0], mode=INTERPRETED)


@node_rewriter([Blockwise])
def _all_draws_at_once(_: FunctionGraph, node: Apply) -> list[TensorVariable] | None:
    """PyTensor would loop over the draws in Python for these, which takes longer than sampling."""
    op, first, batch = node.op.core_op, node.inputs[0], node.op.batch_ndim(node)
    if isinstance(op, ViewOp):
        return [first]
    is_table = first.type.broadcastable == (True,) * batch + (False,)
    if isinstance(op, AdvancedSubtensor) and is_table and len(node.inputs) == 2:
        if node.inputs[1].dtype.startswith("int"):
            return [first.ravel()[node.inputs[1]]]
    elif isinstance(op, Join) and all(each.ndim == batch + 1 for each in node.inputs):
        zeros = sum(each[..., :1].sum(axis=-1, keepdims=True).zeros_like() for each in node.inputs)
        joined = pt.concatenate([each + zeros for each in node.inputs], axis=-1)
        return [joined.astype(node.outputs[0].dtype)]
    return None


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
