"""Describing a result by evaluating its model."""

from collections.abc import Mapping
from itertools import compress, product

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from cpzoo.distributions.introspect import children, parents
from cpzoo.programs.locations import Locations, changepoint_variables
from cpzoo.programs.model_data import Point
from cpzoo.programs.probing import all_in, differ, nudged
from cpzoo.results.own.description import (
    FOREIGN,
    SHARED,
    description,
    element_name,
    is_parameter,
    own_dims,
)
from cpzoo.results.own.graph import ModelGraph
from cpzoo.results.own.series import Series

Regimes = dict[str, np.ndarray]
#: The fitted means are kept for no more draws than this, nor more values than the second.
_FITTED_DRAWS, _FITTED_VALUES = 400, 4_000_000


def series_of(graph: ModelGraph) -> list[Series]:
    model = graph.model
    sets = [each for rv in changepoint_variables(model) for each in Locations.each(model, rv)]
    if not sets:
        raise ValueError("The model has no free Changepoints or pm.DiscreteUniform variable.")
    return [Series(graph, locations) for locations in sets]


def describe_from_graph(
    groups: Mapping[str, xr.Dataset], model: pm.Model, fitted: bool = True
) -> list[xr.Dataset]:
    graph, draws = ModelGraph(model, groups), groups["posterior"]
    if not changepoint_variables(model) and graph.responses:
        return [_describe_without_changes(graph)]
    series = series_of(graph)
    size = max(min(_FITTED_DRAWS, _FITTED_VALUES // sum(each.cells.size for each in series)), 20)
    chosen = np.unique(np.linspace(0, graph.size - 1, size).astype(int))
    moments = graph.moments(map(graph.point, chosen)) if fitted and graph.responses else None
    described = []
    for each, regimes in zip(series, _all_regimes(graph, series), strict=True):
        variable = draws[each.locations.rv.name].transpose("chain", "draw", ...)
        label = element_name(
            variable, dict(zip(own_dims(variable), each.locations.group, strict=False))
        )
        found = description(
            label,
            "" if each.locations.scalar else str(variable.name),
            each.positions(variable.to_numpy()),
            each.y,
            each.numbers(),
            regimes,
        )
        none = each.locations.slots([])
        unchanged = moments and graph.moments(
            each.locations.write(graph.point(i), none) for i in chosen[::4]
        )
        if unchanged:
            found["unchanged"] = (
                ("fewer", "time", "column"),
                np.where(each.cells >= 0, unchanged[0][:, each.cells], np.nan),
            )
        for name, values in zip(("mean", "variance"), moments or (), strict=False):
            found[name] = (
                ("sample", "time", "column"),
                np.where(each.cells >= 0, values[:, each.cells], np.nan),
            )
        described.append(found)
    return described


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


def _spaced(locations: Locations, changes: int) -> np.ndarray:
    return locations.slots(np.arange(1, changes + 1) * locations.prior.n // (changes + 1))


@np.errstate(all="ignore")
def _all_regimes(graph: ModelGraph, series: list[Series]) -> list[Regimes]:
    """For each set of changes, the regime of each element of each parameter."""
    model, point = graph.model, graph.first
    for each in series:
        point = each.locations.write(point, _spaced(each.locations, each.locations.prior.most))
    n, most = len(series[0].y), max(each.locations.prior.most for each in series)
    names = [
        str(name) for name, variable in graph.draws.items() if is_parameter(variable, n, most + 1)
    ]
    free = [rv.name for rv in model.free_RVs if rv.name in names]
    found = [_direct_regimes(graph, each.locations, point, free) for each in series]
    for name in free:
        owned = [regimes for regimes in found if name in regimes and regimes[name].max() >= 0]
        direct, dims = any(name in regimes for regimes in found), own_dims(graph.draws[name])
        for regimes in found:
            if not direct:  # a parameter of a prior
                shape = point[name].shape
                regimes[name] = (
                    np.indices(shape)[dims.index("regime")]
                    if "regime" in dims
                    else np.full(shape, SHARED)
                )
            elif name not in regimes or (owned and not any(regimes is other for other in owned)):
                regimes[name] = np.full(point[name].shape, FOREIGN)
    _add_derived(graph, series, point, found, names)
    return [{name: regimes[name] for name in names if name in regimes} for regimes in found]


def _direct_regimes(
    graph: ModelGraph, locations: Locations, point: Point, free: list[str]
) -> Regimes:
    """For the variables in the likelihood: the fewest changes at which each element matters."""
    model, most = graph.model, locations.prior.most
    users = children(model, locations.rv)
    function = graph.function([graph.log_terms[user] for user in users])

    def terms(at: Point) -> np.ndarray:
        return np.concatenate([np.zeros(0), *map(np.ravel, function(at))])

    placements = [*(_spaced(locations, k) for k in range(most + 1)), all_in(locations, most)]
    points = [locations.write(point, each) for each in placements]
    bases = [terms(each) for each in points]
    moves = np.any([differ(base, bases[0]) for base in bases], axis=0) | (most == 0)
    graphs = [g for u in users for g in ([u] if u in model.potentials else u.owner.inputs)]
    found = {}
    for name in [rv.name for rv in parents(model, graphs) if rv.name in free]:
        matters = np.array(
            [
                [
                    (differ(terms(nudged(each, name, i)), base) & moves).any()
                    for each, base in zip(points, bases, strict=True)
                ]
                for i in range(point[name].size)
            ]
        )
        first, ever = matters[:, :-1].argmax(axis=1), matters[:, :-1].any(axis=1)
        varies = (ever & ((first > 0) | ~matters[:, -1])).any()
        found[name] = np.where(ever, first if varies else SHARED, FOREIGN).reshape(
            point[name].shape
        )
    return found


def _add_derived(
    graph: ModelGraph, series: list[Series], point: Point, found: list[Regimes], names: list[str]
) -> None:
    """A deterministic is in use once all that it is made from are, unless it reads the changes."""
    model, changes = graph.model, {each.locations.rv for each in series}
    derived = [variable for variable in model.deterministics if variable.name in names]
    if not derived:
        return
    function, free = graph.function(derived), list(found[0])
    bases = function(point)
    for regimes in found:
        regimes |= {
            v.name: np.full(np.shape(base), SHARED) for v, base in zip(derived, bases, strict=True)
        }
    plain = [not changes & set(parents(model, [variable])) for variable in derived]
    for name, index in [(key, i) for key in free for i in range(point[key].size)]:
        values = function(nudged(point, name, index))
        for variable, base, value in compress(zip(derived, bases, values, strict=True), plain):
            changed = differ(value, base)
            for regimes in found:
                source, own = regimes[name].flat[index], regimes[variable.name]
                foreign = (own == FOREIGN) | (source == FOREIGN)
                regimes[variable.name] = np.where(
                    changed, np.where(foreign, FOREIGN, np.maximum(own, source)), own
                )
    for regimes, variable in product(found, derived):
        own = regimes[variable.name]
        if own.ndim and own.max() > 0:  # such as a running sum, whose first term is shared
            own[own == SHARED] = 0
