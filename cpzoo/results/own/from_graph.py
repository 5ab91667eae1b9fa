"""Describing a result by evaluating its model."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.tensor import TensorVariable

from cpzoo.distributions.introspect import INTERPRETED, evaluate, parameters
from cpzoo.kernels.jit import Floats, Ints
from cpzoo.programs.locations import changepoint_variables
from cpzoo.results.own.description import SHARED, description, is_parameter, with_rows
from cpzoo.results.own.graph import ModelGraph
from cpzoo.results.own.regimes import roles_of
from cpzoo.results.own.series import series_of

#: The fitted means are kept for no more draws than this, nor more values than the second.
_FITTED_DRAWS, _FITTED_VALUES = 400, 4_000_000


def describe_from_graph(
    groups: Mapping[str, xr.Dataset], model: pm.Model, fitted: bool = True
) -> list[xr.Dataset]:
    graph = ModelGraph(model, groups)
    if not changepoint_variables(model) and graph.responses:
        return [_describe_without_changes(graph)]
    series = series_of(graph)
    cells = sum(max(each.cells.size, len(each.rows)) for each in series)
    size = max(min(_FITTED_DRAWS, _FITTED_VALUES // cells), 20)
    chosen = np.unique(np.linspace(0, graph.size - 1, size).astype(int))
    moments = graph.moments(map(graph.point, chosen)) if fitted and graph.responses else None
    unchanged, prior = (
        cache(lambda some: _unchanged(graph, some, chosen[::4])),
        cache(_number_prior),
    )
    described = []
    for each, roles in zip(series, roles_of(graph, series), strict=True):
        own = each.locations
        weights = None if own.scalar else prior(own.rv)
        found = description(
            each.label,
            "" if own.scalar else own.rv.name,
            each.changepoints,
            each.y,
            each.numbers,
            roles.regimes,
            each.notes + roles.notes,
            baselines=roles.baselines,
            along=each.along,
            prior=None if weights is None else own.part(weights, 1).tolist(),
        )
        if moments and len(each.rows):
            # Groups that share no observation can all lose their changes at once.
            some = tuple(each.reach.sets) if each.reach.disjoint else (own,)
            found["unchanged"] = ("fewer", "time", "column"), each.table(unchanged(some))
            for name, values in zip(("mean", "variance"), moments, strict=True):
                found[name] = ("sample", "time", "column"), each.table(values)
        if len(each.rows) and not each.in_order:
            found = with_rows(found, each.rows, each.observations, moments)
        described.append(found)
    return described


def _unchanged(graph: ModelGraph, sets: tuple, draws: Ints) -> Floats:
    """Each cell's mean, were these sets to have no change."""
    values, points = np.array(graph.first[sets[0].key]), [graph.point(draw) for draw in draws]
    own = np.zeros(values.shape, dtype=bool)
    for each in sets:
        own[each.group], values[each.group] = True, each.prior.n + each.offset
    key = sets[0].key
    moments = graph.moments(point | {key: np.where(own, values, point[key])} for point in points)
    assert moments is not None
    return moments[0]


def _number_prior(rv: TensorVariable) -> Floats | None:
    """The prior probability of each number of changes, averaged over any random weights."""
    weights = parameters(rv)[1] / parameters(rv)[1].sum(axis=-1, keepdims=True)
    if known := evaluate([weights]):
        return known[0]
    with suppress(NotImplementedError):
        return pm.draw(weights, 500, random_seed=0, mode=INTERPRETED).mean(axis=0)
    return None


def _describe_without_changes(graph: ModelGraph) -> xr.Dataset:
    """A baseline to compare with. Time runs along the first axis."""
    tables = [
        pd.DataFrame(r.values.reshape(len(r.values), -1)).add_prefix(r.name)
        for r in graph.responses
    ]
    y, sizes = pd.concat(tables, axis=1), graph.draws.sizes
    regimes = {
        str(k): np.full(v.shape[2:], SHARED)
        for k, v in graph.draws.items()
        if is_parameter(v, len(y), 1)
    }
    found = description(
        "", "", np.full((sizes["chain"], sizes["draw"], 1), len(y)), y, (0, 0), regimes
    )
    chosen = np.linspace(0, graph.size - 1, _FITTED_DRAWS).astype(int)
    moments = graph.moments(map(graph.point, chosen)) if len(tables) == 1 else None
    for name, values in zip(("mean", "variance"), moments or (), strict=False):
        found[name] = ("sample", "time", "column"), values.reshape(-1, *y.shape)
    return found
