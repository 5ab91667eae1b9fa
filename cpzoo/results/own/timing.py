"""When each observation comes, as far as a set of changes is concerned.

The order of the rows proves nothing: a threshold in age cuts unsorted rows, and a long table has
many rows at each time. So the times are read from the model, and `UnclearError` says if they
cannot be.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from pytensor.graph.traversal import ancestors

from cpzoo.distributions.axis import row_ranks
from cpzoo.distributions.introspect import children, evaluate, parameters
from cpzoo.distributions.switching_ar1 import SwitchingAR1RV
from cpzoo.kernels.jit import Floats, Ints
from cpzoo.programs.locations import Locations
from cpzoo.programs.probing import differ, times_of
from cpzoo.results.own.reach import Reach


class UnclearError(Exception):
    """The model does not show which observations come before a change and which after."""


class Timing(NamedTuple):
    #: Each cell's time from 0, or -1.
    times: Ints
    #: The values that the times stand for, in the units of what a switchpoint is set against.
    values: np.ndarray
    #: From a position in a switchpoint's range to the number of times before its change.
    position: Callable[[int], int] = int
    name: str = ""


def _own_meetings(reach: Reach, locations: Locations) -> list[int]:
    ends = zip(*map(reach.results, reach.ends(locations)), strict=True)
    return [i for i, pair in enumerate(ends) if differ(*pair).any()] if reach.goes_far else []


@np.errstate(all="ignore")
def _agreed(reach: Reach, own: list[int]) -> Floats | None:
    """The value that each cell is set against, if all meetings that reach it have the same."""
    each = [values for i in own if (values := reach.against[i]) is not None]
    if not each or len(each) < len(own):
        return None
    lowest, highest = np.fmin.reduce(each), np.fmax.reduce(each)
    return lowest if np.array_equal(lowest, highest, equal_nan=True) else None


def _scanned(reach: Reach, terms: Callable[[int], Floats], n: int, rows: Ints | None) -> Ints:
    return times_of(terms, [cells.shape for cells in reach.graph.response_cells()], n, rows)


def of_changepoints(reach: Reach, locations: Locations) -> Timing:
    """A `Changepoints` variable counts times, so time t is in the new regime when m <= t."""
    n, reached = locations.prior.n, reach.reached[locations.group]
    if not reached.any():
        return Timing(_indirectly(reach, locations, n), np.arange(n))
    own = _own_meetings(reach, locations)
    values = _agreed(reach, own)
    if values is not None and np.isnan(values[reached]).any():
        values = None
    if (
        values is not None
        and all(reach.meetings[i].direct for i in own)
        and 0 <= np.nanmin(values) <= np.nanmax(values) < n
    ):
        return Timing(np.nan_to_num(values, nan=-1).astype(int), np.arange(n))
    if not differ(reach.terms(reach.at(locations, n)), reach.terms(reach.ends(locations)[1])).any():
        rows = row_ranks(reach.graph.model, locations.rv)
        return Timing(
            _scanned(reach, lambda m: reach.terms(reach.at(locations, m)), n, rows), np.arange(n)
        )
    if values is not None and len(distinct := np.unique(values[~np.isnan(values)])) == n:
        return Timing(_ranks(distinct, values), np.arange(n))  # a smooth change in other units
    raise UnclearError


def _indirectly(reach: Reach, locations: Locations, n: int) -> Ints:
    """The times of cells that the changes do not alter: they follow a latent path, or all regimes
    share their values, or the likelihood is a Potential and there are none."""
    graph, times = reach.graph, np.full(len(reach.reached[locations.group]), -1)
    if len(times) and (path := reach.through_a_path(n)):
        return _scanned(reach, path, n, None)
    users, rows = children(graph.model, locations.rv), row_ranks(graph.model, locations.rv)
    rows = np.arange(n) if rows is None else rows
    for response, cells in zip(graph.responses, graph.response_cells(), strict=True):
        if response.parts[0] in users and len(rows) in cells.shape:
            times[cells] = rows[np.indices(cells.shape)[cells.shape.index(len(rows))]]
    return times


def _ranks(distinct: np.ndarray, values: Floats) -> Ints:
    return np.where(np.isnan(values), -1, np.searchsorted(distinct, values))


def of_switchpoint(reach: Reach, locations: Locations) -> Timing:
    """A switchpoint may count years or doses, and may name either side of the change."""
    own, reached = _own_meetings(reach, locations), reach.reached[locations.group]
    if not own:
        return _by_rows(reach, locations) if reached.any() else _of_process(reach, locations)
    array = reach.arrays[own[0]].ravel()
    distinct = np.unique(array[~np.isnan(array)])
    if reached.any():
        values = _agreed(reach, own)
        if values is None:
            return _by_rows(reach, locations)
        distinct = distinct[np.isin(distinct, values[reached] if reach.disjoint else values)]
        values = np.where(np.isin(values, distinct), values, np.nan)
    else:
        path = reach.through_a_path(len(array)) if reached.size else None
        sites = _scanned(reach, path, len(array), None) if path else np.full(reached.size, -1)
        values = np.where(sites >= 0, array[sites], np.nan)
    compared = [i for i in own if reach.meetings[i].compares] or own[:1]

    def position(place: int) -> int:
        passed = {_largest_passed(reach, locations, i, place) for i in compared}
        if len(passed) > 1:
            raise UnclearError
        return int(np.searchsorted(distinct, passed.pop(), side="right"))

    data = [
        v for v in ancestors([reach.meetings[own[0]].array]) if v in reach.graph.model.data_vars
    ]
    same = len(data) == 1 and np.array_equal(np.ravel(evaluate(data) or []), array, equal_nan=True)
    return Timing(_ranks(distinct, values), distinct, position, data[0].name if same else "")


def _largest_passed(reach: Reach, locations: Locations, which: int, place: int) -> float:
    """The largest value of a meeting's array that comes before a switchpoint at that place."""
    points = (*reach.ends(locations), reach.at(locations, place))
    early, late, now = (reach.results(point)[which] for point in points)
    array, own = np.broadcast_to(reach.arrays[which], now.shape), differ(early, late)
    if reach.meetings[which].is_extreme:
        early, now = early != array, now != array
    passed = ((now > 0) != (early > 0))[own]
    largest = array[own][passed].astype(float).max(initial=-np.inf)
    if (array[own][~passed] <= largest).any():  # it runs against the array's order
        raise UnclearError
    return float(largest)


def _by_rows(reach: Reach, locations: Locations) -> Timing:
    """For a switchpoint that slices the rows, or acts through a running sum. Each value must leave
    the rows before some row as they are with no change, and alter those from it on."""
    reached, none = reach.reached[locations.group], reach.terms(reach.ends(locations)[1])
    rows = np.full(len(reached), -1)
    for cells in reach.graph.response_cells():
        if cells.ndim and reached[cells].any():
            rows[cells] = np.indices(cells.shape)[np.argmax(cells.shape)]
    n = rows.max() + 1

    def position(place: int) -> int:
        altered = differ(reach.terms(reach.at(locations, place)), none)
        first = rows[altered].min(initial=n)
        if not altered[reached & (rows > first)].all() or first < 0:
            raise UnclearError
        return int(first if altered.any() else rows[reached].max() + 1)

    if len({position(m) for m in np.linspace(1, locations.prior.n - 1, 5).astype(int)}) < 2:
        raise UnclearError
    return Timing(rows, np.arange(n), position)


def _of_process(reach: Reach, locations: Locations) -> Timing:
    """For a switchpoint that is handed to a `SwitchingAR1` as its changepoint."""
    users = children(reach.graph.model, locations.rv)
    paths = [rv for rv in users if rv.owner and isinstance(rv.owner.op, SwitchingAR1RV)]
    if not paths:
        raise UnclearError
    n, given = (
        reach.graph.first[paths[0].name].shape[-1],
        reach.graph.function(parameters(paths[0])[2:3]),
    )
    return Timing(
        _indirectly(reach, locations, n),
        np.arange(n),
        lambda place: int(given(reach.at(locations, place))[0].item()),
    )
