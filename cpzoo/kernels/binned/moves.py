"""Proposals for the changes in a window. Each returns a new table of regimes, and the log of its
prior and Hastings ratios, less the prior of the number of changes."""

import math

import numpy as np

from cpzoo.kernels.binned.evidence import (
    EDGE,
    INTERCEPT,
    LOG_SIGMA,
    POSITION,
    RANK,
    ROW,
    STATE,
    WHAT,
    Bins,
    Window,
    link_of,
)
from cpzoo.kernels.binned.rows import FORM, VALUE
from cpzoo.kernels.draws import below, from_cumulative
from cpzoo.kernels.jit import Floats, Rng, kernel
from cpzoo.kernels.linalg import store
from cpzoo.kernels.segmented.density import STUDENT_T, has

#: The two changes of a short episode are at most so many edges apart.
_EPISODE = 32


@kernel
def are_apart(bins: Bins, first: int, second: int) -> bool:
    """Whether there is room for a regime between two edges. It must outlast the memory's lags."""
    edges = bins.edges
    observed = edges[second, RANK] - edges[first, RANK] >= max(bins.echoes.shape[1], 1)
    return (
        observed and edges[second, POSITION] - edges[first, POSITION] >= bins.placement.min_segment
    )


@kernel
def _draw_edge(rng: Rng, bins: Bins, low: int, high: int) -> int:
    appeal = bins.appeal
    target = appeal[low] + rng.random() * (appeal[high] - appeal[low])
    return min(low + np.searchsorted(appeal[low + 1 : high + 1], target), high - 1)


@kernel
def _log_odds(bins: Bins, edge: int, low: int, high: int) -> float:
    """An edge's prior weight, over the probability of proposing it from that range."""
    appeal = bins.appeal
    share = (appeal[edge + 1] - appeal[edge]) / (appeal[high] - appeal[low])
    return bins.log_width[edge] - math.log(share)


@kernel
def _draw_what(rng: Rng, bins: Bins) -> int:
    return from_cumulative(rng, np.cumsum(bins.what_prior))


@kernel
def _with(table: Floats, edge: int, what: int) -> tuple[Floats, int]:
    """The table with one more change, of no size yet; and the regime that it starts."""
    r = 1
    while r < len(table) and table[r, EDGE] < edge:  # ends: at the table's end
        r += 1
    result = np.empty((len(table) + 1, table.shape[1]))
    store(result[:r], table[:r])
    store(result[r:], table[r - 1 :])
    result[r, EDGE], result[r, WHAT] = edge, what
    return result, r


@kernel
def _without(bins: Bins, table: Floats, r: int) -> Floats:
    """The merged regime starts from the state of the longer of the two."""
    result, edges = np.empty((len(table) - 1, table.shape[1])), bins.edges
    store(result[:r], table[:r])
    store(result[r:], table[r + 1 :])
    stop = int(table[r + 1, EDGE]) if r + 1 < len(table) else len(edges) - 1
    start, middle = int(table[r - 1, EDGE]), int(table[r, EDGE])
    if edges[stop, RANK] - edges[middle, RANK] > edges[middle, RANK] - edges[start, RANK]:
        store(result[r - 1, STATE:], table[r, STATE:])
    return result


@kernel
def _reach_outlier(bins: Bins, offsets: Floats, table: Floats, r: int) -> None:
    """Start a new level at its first value, if that is an outlier. Student's t would not pull."""
    i, rows = bins.edges[int(table[r, EDGE]), ROW], bins.rows
    if i < len(rows) and rows[i, FORM] == STUDENT_T and bins.acts[0] == INTERCEPT:
        error = rows[i, VALUE] - link_of(rows, offsets, i, table, r, bins.local)
        if has(table[r, WHAT], 0) and abs(error) > 3 * math.exp(table[r, STATE + LOG_SIGMA]):
            table[r, STATE + INTERCEPT] += error


@kernel
def nudge(rng: Rng, bins: Bins, table: Floats, r: int, window: Window) -> float:
    """Move one change by a few edges, in place."""
    edge = int(table[r, EDGE])
    moved = edge + (2 * below(rng, 2) - 1) * int(24 ** rng.random())
    if not max(window[0], 1) <= moved < window[1]:
        return -np.inf
    table[r, EDGE] = moved
    return bins.log_width[moved] - bins.log_width[edge]


@kernel
def birth_or_death(
    rng: Rng, bins: Bins, offsets: Floats, table: Floats, window: Window
) -> tuple[Floats, float]:
    """At times another change moves as well, so that two can merge, or one split."""
    low, changes = max(window[0], 1), len(table) - 1
    born, also = rng.random() < 0.5, rng.random() < 0.3
    others, log_ratio = changes - (not born), 0.0
    if others < also:
        return table, -np.inf
    if born:
        proposal, edge = table.copy(), _draw_edge(rng, bins, low, window[1])
        if also:
            log_ratio = nudge(rng, bins, proposal, 1 + below(rng, others), window)
        proposal, r = _with(proposal, edge, _draw_what(rng, bins))
        _reach_outlier(bins, offsets, proposal, r)
    else:
        r = 1 + below(rng, changes)
        edge, proposal = int(table[r, EDGE]), _without(bins, table, r)
        if also:
            log_ratio = nudge(rng, bins, proposal, 1 + below(rng, others), window)
    odds = _log_odds(bins, edge, low, window[1]) - math.log(others + 1)
    return proposal, log_ratio + (odds if born else -odds)


@kernel
def episode(
    rng: Rng, bins: Bins, offsets: Floats, table: Floats, window: Window
) -> tuple[Floats, float]:
    """The birth or death of two neighbouring changes of one kind."""
    low, high, born = max(window[0], 1), window[1], rng.random() < 0.5
    kinds = int(math.log2(len(bins.what_prior)))
    if born:
        first, what = _draw_edge(rng, bins, low, high), 1 << below(rng, kinds)
        if first + 1 == high:
            return table, -np.inf
        second = _draw_edge(rng, bins, first + 1, min(first + 1 + _EPISODE, high))
        proposal, later = _with(table, second, what)
        proposal, r = _with(proposal, first, what)
        if r != later:
            return table, -np.inf
        _reach_outlier(bins, offsets, proposal, r)
    else:
        if len(table) < 3:
            return table, -np.inf
        r = 1 + below(rng, len(table) - 2)
        first, second, what = int(table[r, EDGE]), int(table[r + 1, EDGE]), int(table[r, WHAT])
        if what != table[r + 1, WHAT] or what & (what - 1) or second - first > _EPISODE:
            return table, -np.inf
        proposal = _without(bins, _without(bins, table, r), r)
    odds = _log_odds(bins, first, low, high)
    odds += _log_odds(bins, second, first + 1, min(first + 1 + _EPISODE, high))
    odds += math.log(bins.what_prior[what] ** 2 * kinds / min(len(table), len(proposal)))
    return proposal, odds if born else -odds


@kernel
def alter(rng: Rng, bins: Bins, table: Floats, window: Window) -> tuple[Floats, float]:
    """One change moves a little, or moves anywhere, or becomes another kind."""
    if len(table) == 1:
        return table, -np.inf
    r, choice, low = 1 + below(rng, len(table) - 1), rng.random(), max(window[0], 1)
    if choice < 0.2:
        edge = _draw_edge(rng, bins, low, window[1])
        log_ratio = _log_odds(bins, edge, low, window[1])
        log_ratio -= _log_odds(bins, int(table[r, EDGE]), low, window[1])
        return _with(_without(bins, table, r), edge, int(table[r, WHAT]))[0], log_ratio
    proposal, log_ratio = table.copy(), 0.0
    if choice < 0.5:
        proposal[r, WHAT] = _draw_what(rng, bins)
    if choice > 0.35 or proposal[r, WHAT] == table[r, WHAT]:
        log_ratio = nudge(rng, bins, proposal, r, window)
    return proposal, log_ratio


@kernel
def simplified(bins: Bins, table: Floats, r: int, how: int) -> tuple[Floats, float]:
    """Without the change that starts regime r and the next one; without that change alone; or
    without its change of spread. The ratio is the prior's."""
    if not 0 < r < len(table) - (how == 2):
        return table, -np.inf
    what, spread = int(table[r, WHAT]), 1 << (len(bins.acts) - 1)
    log_ratio = -math.log(bins.what_prior[what])
    if how == 2:
        log_ratio -= math.log(bins.what_prior[int(table[r + 1, WHAT])])
        return _without(bins, _without(bins, table, r), r), log_ratio
    if how == 1:
        return _without(bins, table, r), log_ratio
    if what <= spread:
        return table, -np.inf
    proposal = table.copy()
    proposal[r, WHAT] -= spread
    return proposal, log_ratio + math.log(bins.what_prior[what - spread])
