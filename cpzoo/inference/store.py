"""Holding draws within a memory budget, and handing them over as an ArviZ result."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.backends.arviz import coords_and_dims_for_inferencedata, find_constants, find_observations
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.tensor import TensorVariable

from cpzoo import __version__
from cpzoo._compat import Result, groups_of, make_result
from cpzoo.distributions.introspect import INTERPRETED, once_per_model, parents
from cpzoo.results.likelihood import with_log_likelihood
from cpzoo.results.posterior import THINNED
from cpzoo.samplers.program import Values

#: Bytes that the variables with a value per time may take, over all chains and draws.
PATH_BUDGET = 400_000_000


def is_path(model: pm.Model, name: str) -> bool:
    return any(str(dim).endswith("time") for dim in model.named_vars_to_dims.get(name, ()))


def path_stride(model: pm.Model, draws: int) -> int:
    """Keeping the paths of one draw in so many stays within the budget."""
    paths = [rv for rv in model.free_RVs + model.deterministics if is_path(model, rv.name)]
    n = int(model.dim_lengths["time"].eval(mode=INTERPRETED)) if paths else 0
    return max(1, -(-8 * n * len(paths) * draws // PATH_BUDGET))


class Store:
    """Room for so many draws of each chain. Paths are kept at every ``stride``-th draw."""

    def __init__(self, model: pm.Model, chains: int, capacity: int) -> None:
        self.model, self.chains, self.capacity, self.length = model, chains, capacity, 0
        self.stride = path_stride(model, chains * capacity)
        self.values: Values = {}
        self.stats: Values = {}

    def _every(self, name: str) -> int:
        return self.stride if is_path(self.model, name) else 1

    def append(self, batches: list[tuple[Values, Values]]) -> None:
        """Add the same number of draws, with their statistics, to every chain."""
        for chain, batch in enumerate(batches):
            for arrays, new in zip((self.values, self.stats), batch, strict=True):
                for name, draws in new.items():
                    every = self._every(name)
                    if name not in arrays:
                        shape = (self.chains, -(-self.capacity // every), *draws.shape[1:])
                        arrays[name] = np.empty(shape, draws.dtype)
                    kept, at = draws[-self.length % every :: every], -(-self.length // every)
                    arrays[name][chain, at : at + len(kept)] = kept
        self.length += len(next(iter(batches[0][0].values())))

    def halve(self) -> None:
        """Drop every other draw, to make room."""
        halved = {name: array[:, ::2] for name, array in (self.values | self.stats).items()}
        for name, array in (self.values | self.stats).items():
            for chain in range(self.chains):
                array[chain, : halved[name].shape[1]] = halved[name][chain]
        self.length = -(-self.length // 2)

    def result(self, attrs: dict[str, Any]) -> Result:
        model, length = self.model, self.length
        values = {name: a[:, : -(-length // self._every(name))] for name, a in self.values.items()}
        groups = {}
        if self.stride > 1:
            thinned = {
                n: a if is_path(model, n) else a[:, :: self.stride] for n, a in values.items()
            }
            groups[THINNED] = thinned_group(model, thinned, self.stride)
            values = {name: a for name, a in values.items() if not is_path(model, name)}
        attrs = {"inference_library": "cpzoo", "inference_library_version": __version__, **attrs}
        stats = {name: array[:, :length] for name, array in self.stats.items()}
        result = make_result(
            {
                "posterior": _dataset(model, _completed(model, values, self.stride == 1), attrs),
                **groups,
                **({"sample_stats": _dataset(model, stats, attrs)} if stats else {}),
                "observed_data": _dataset(model, find_observations(model), sampled=False),
                "constant_data": _dataset(model, find_constants(model), sampled=False),
            }
        )
        terms = 8 * self.chains * length * groups_of(result)["observed_data"]["y"].size
        return with_log_likelihood(result) if self.stride == 1 and terms <= PATH_BUDGET else result


def thinned_group(model: pm.Model, values: Values, stride: int) -> xr.Dataset:
    group = _dataset(model, _completed(model, values, paths=True))
    return group.assign_coords(draw=group["draw"] * stride)


def _completed(model: pm.Model, values: Values, paths: bool) -> Values:
    """The draws, with the model's deterministic variables that follow from them."""
    wanted = [
        variable
        for variable in model.deterministics
        if all(rv.name in values for rv in _free_parents(model, variable))
        and (paths or not is_path(model, variable.name))
    ]
    return values | {variable.name: _derive(model, variable, values) for variable in wanted}


def _free_parents(model: pm.Model, variable: TensorVariable) -> list[TensorVariable]:
    return [rv for rv in parents(model, [variable]) if rv in model.free_RVs]


@once_per_model
def _evaluator(model: pm.Model, variable: TensorVariable) -> Callable:
    """A deterministic variable as a function of the (chain, draw, ...) arrays of its parents."""
    free = _free_parents(model, variable)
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


def _derive(model: pm.Model, variable: TensorVariable, values: Values) -> np.ndarray:
    result = _evaluator(model, variable)(
        *(values[rv.name] for rv in _free_parents(model, variable))
    )
    shape = next(iter(values.values())).shape[:2] + result.shape[result.ndim - variable.ndim :]
    return np.broadcast_to(result, shape).copy()


def _dataset(
    model: pm.Model, arrays: Values, attrs: Any = None, sampled: bool = True
) -> xr.Dataset:
    coords, dims = coords_and_dims_for_inferencedata(model)
    leading, variables = ["chain", "draw"] * sampled, {}
    for name, array in arrays.items():
        unnamed = [f"{name}_dim_{axis}" for axis in range(np.ndim(array) - len(leading))]
        variables[name] = (leading + (dims.get(name) or unnamed), array)
    dataset = xr.Dataset(variables, attrs=attrs)
    labels = {dim: coords.get(dim, np.arange(size)) for dim, size in dataset.sizes.items()}
    return dataset.assign_coords(labels)
