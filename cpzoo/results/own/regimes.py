"""Which regime each parameter belongs to, and what a change does to it, by evaluating the model."""

from contextlib import suppress
from itertools import compress
from typing import NamedTuple

import numpy as np

from cpzoo.distributions.introspect import parents
from cpzoo.errors import UnsupportedModelError
from cpzoo.programs.model_data import Point
from cpzoo.programs.probing import differ, nudged
from cpzoo.results.own.description import FOREIGN, SHARED, is_parameter, layout, own_dims
from cpzoo.results.own.graph import ModelGraph
from cpzoo.results.own.likelihood import Baselines, Likelihood, Regimes
from cpzoo.results.own.series import Series

_NO_BASELINE = "It is not clear what {} replaces at a change, so no size is given."
_NO_SIDES = (
    "The regimes on either side of {} differ from draw to draw, or are not clear from the model, "
    "so no size is given for its change."
)
_AMONG_OTHERS = (
    "The parameters in the table are those just before and after this switchpoint. The others "
    "divide its two spans further."
)


class Roles(NamedTuple):
    regimes: Regimes
    baselines: Baselines
    notes: list[str]


def _likelihoods(graph: ModelGraph, series: list[Series], free: list[str]) -> list[Likelihood]:
    """One for each variable whose groups are alike and apart, and otherwise one for each set."""
    found = []
    for reach in dict.fromkeys(each.reach for each in series):
        own, together = [each for each in series if each.reach is reach], None
        with suppress(UnsupportedModelError):
            together = Likelihood(graph, own, free)
        found += [together] if together else [Likelihood(graph, [each], free) for each in own]
    return found


@np.errstate(all="ignore")
def roles_of(graph: ModelGraph, series: list[Series]) -> list[Roles]:
    """For each set of changes."""
    n, most = len(series[0].y), max(each.locations.prior.most for each in series)
    lengths = {n} | {size for cells in graph.response_cells() for size in cells.shape[:1]}
    names = [
        str(k)
        for k, v in graph.draws.items()
        if all(is_parameter(v, size, most + 1) for size in lengths)
    ]
    free = [rv.name for rv in graph.model.free_RVs if rv.name in names]
    found: list[Regimes] = []
    changes: list[tuple[Baselines, Point | None, bool]] = []
    for each in _likelihoods(graph, series, free):
        scalar = each.batch.sets[0].scalar
        among_others = scalar and each.batch.size == 1 and len(series) > 1
        regimes = each.local_regimes() if among_others else each.regimes()
        if scalar and not each.series[0].is_clear:
            regimes = [{k: np.minimum(v, SHARED) for k, v in own.items()} for own in regimes]
        baselines, vanished = each.baselines(regimes)
        found += regimes
        changes += [(own, vanished, each.clear) for own in baselines]
    _add_indirect(graph, found, free)
    _add_derived(graph, series, found, names)
    roles = []
    for own, unordered, (named, vanished, clear) in zip(series, found, changes, strict=True):
        ordered = {name: unordered[name] for name in names if name in unordered}
        unknown = _complete(graph, ordered, named, vanished, own.locations.prior.most, free)
        notes = [_NO_BASELINE.format(", ".join(unknown))] * bool(unknown)
        notes += [_AMONG_OTHERS] * (own.locations.scalar and _shares_rows(own, series))
        roles.append(Roles(ordered, named, notes + [_NO_SIDES.format(own.label)] * (not clear)))
    return roles


def _shares_rows(own: Series, series: list[Series]) -> bool:
    others = (each for each in series if each is not own and not own.reach.disjoint)
    return any(np.isin(own.rows[:, 0], each.rows[:, 0]).any() for each in others)


def _complete(
    graph: ModelGraph,
    regimes: Regimes,
    baselines: Baselines,
    vanished: Point | None,
    most: int,
    free: list[str],
) -> list[str]:
    """Add the baselines of the other parameters, and return those that have none."""
    unknown = []
    for key in regimes:
        for name, places in layout(graph.draws[key], regimes[key], most).items():
            if name in baselines or max(places) < 1:
                continue
            if 0 in places:
                baselines[name] = name
            elif key not in free and vanished is not None and 1 in places:
                value = graph.function([graph.model[key]])(vanished)[0][places[1]]
                if min(abs(value), abs(value - 1)) < 1e-9:
                    baselines[name] = float(round(value))
            unknown += [name] * (name not in baselines)
    return unknown


def _add_indirect(graph: ModelGraph, found: list[Regimes], free: list[str]) -> None:
    """The parameters of priors, and those that belong to other sets of changes."""
    for name in free:
        owned = {id(regimes) for regimes in found if name in regimes and regimes[name].max() >= 0}
        direct, dims = any(name in regimes for regimes in found), own_dims(graph.draws[name])
        shape = graph.first[name].shape
        for regimes in found:
            if not direct:
                by_regime = "regime" in dims
                regimes[name] = (
                    np.indices(shape)[dims.index("regime")] if by_regime else np.full(shape, SHARED)
                )
            elif name not in regimes or (owned and id(regimes) not in owned):
                regimes[name] = np.full(shape, FOREIGN)


def _add_derived(
    graph: ModelGraph, series: list[Series], found: list[Regimes], names: list[str]
) -> None:
    """A deterministic is in use once all that it is made from are, unless it reads the changes."""
    model, changes, point = graph.model, {each.locations.rv for each in series}, graph.first
    derived = [variable for variable in model.deterministics if variable.name in names]
    if not derived:
        return
    function, free = graph.function(derived), list(found[0])
    bases = function(point)
    own = [np.full((len(found), np.size(base)), SHARED) for base in bases]
    plain = [not changes & set(parents(model, [variable])) for variable in derived]
    for name in free:
        for index, source in enumerate(
            np.array([each[name].ravel() for each in found]).T[..., None]
        ):
            values = function(nudged(point, name, index))
            for regimes, base, value in compress(zip(own, bases, values, strict=True), plain):
                changed = np.flatnonzero(differ(value, base))
                foreign = (regimes[:, changed] == FOREIGN) | (source == FOREIGN)
                regimes[:, changed] = np.where(
                    foreign, FOREIGN, np.maximum(regimes[:, changed], source)
                )
    for variable, base, each in zip(derived, bases, own, strict=True):
        for group, row in zip(found, each, strict=True):
            if np.ndim(base) and row.max() > 0:  # such as a running sum, whose first term is shared
                row[row == SHARED] = 0
            group[variable.name] = row.reshape(np.shape(base))
