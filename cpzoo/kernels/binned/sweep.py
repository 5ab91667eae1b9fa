"""One sweep: the changes, window by window; then every coefficient; then the steps' positions."""

import math

import numpy as np

from cpzoo.kernels.binned import moves
from cpzoo.kernels.binned.evidence import (
    EDGE,
    LOG_SIGMA,
    RANK,
    ROW,
    STATE,
    WHAT,
    Bins,
    Window,
    absorb,
    climb,
    climb_all,
    echo,
    join_up,
    link_of,
    set_offsets,
    to_message,
)
from cpzoo.kernels.binned.rows import row_terms
from cpzoo.kernels.draws import below, categorical
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel
from cpzoo.kernels.linalg import store
from cpzoo.kernels.segmented.density import has, log_number_prior

#: An edge where a change was suggested is proposed so many times as often as any other.
APPEAL = 40.0
#: The fewest and the most edges in a window, and the most proposals that it gets.
_SHORTEST, _LONGEST, _TRIES = 40, 2500, 14
#: Pruning looks at so many changes together, and keeps those that fall short by so many nats.
_PRUNED_TOGETHER, _BENEFIT_OF_DOUBT = 4, 5.0


@kernel
def _windows(rng: Rng, bins: Bins, table: Floats, length: int) -> tuple[Ints, Ints]:
    """Random borders, none just after a change; and the regime in force before each."""
    edges, last = bins.edges, len(bins.edges) - 1
    borders, regimes = (
        np.zeros(last // length + 3, np.int64),
        np.zeros(last // length + 3, np.int64),
    )
    size, r = 1, 0
    for border in range(2 + below(rng, length), last, length):
        while r + 1 < len(table) and table[r + 1, EDGE] < border:  # ends: at the table's end
            r += 1
        if r == 0 or edges[border, RANK] - edges[int(table[r, EDGE]), RANK] >= bins.echoes.shape[1]:
            borders[size], regimes[size], size = border, r, size + 1
    borders[size], regimes[size] = last, len(table) - 1
    return borders[: size + 1], regimes[: size + 1]


@kernel
def _messages_from_the_right(
    bins: Bins, offsets: Floats, table: Floats, borders: Ints, regimes: Ints
) -> Floats:
    size, kinds = bins.local, len(bins.acts)
    messages, system = (
        np.empty((len(borders) - 1, size + 2, size)),
        np.zeros((size + kinds + 1, size + kinds)),
    )
    pivots, parts = np.empty((len(table), kinds, size + kinds + 2)), np.zeros(4)
    for w in range(len(messages) - 1, -1, -1):
        to_message(system, table, regimes[w + 1], messages[w])
        own, window = table[regimes[w] : regimes[w + 1] + 1], (borders[w], borders[w + 1])
        absorb(bins, offsets, own, window, False, system, pivots, parts)
    return messages


@kernel
def _is_allowed(bins: Bins, table: Floats, window: Window, following: int) -> bool:
    for r in range(len(table)):
        stop = int(table[r + 1, EDGE]) if r + 1 < len(table) else following
        if not moves.are_apart(bins, int(table[r, EDGE]), stop):
            return False
    last = bins.edges[int(table[-1, EDGE]), RANK]
    return len(table) == 1 or bins.edges[window[1], RANK] - last >= bins.echoes.shape[1]


@kernel
def _update_window(
    rng: Rng,
    bins: Bins,
    offsets: Floats,
    table: Floats,
    window: Window,
    outside: tuple[int, int],
    left: Floats,
    right: Floats,
    pruning: bool,
) -> tuple[Floats, Floats]:
    """The window's new regimes, and its message to the next. ``outside`` holds the number of
    changes in other windows, and the edge of the next one."""
    onward, offered, parts = np.empty(left.shape), np.empty(left.shape), np.empty(4)
    now = climb(rng, bins, offsets, table, window, (left, right, onward), -np.inf, False, parts)
    now += log_number_prior(bins.placement, outside[0] + len(table) - 1)
    suggested = (bins.appeal[window[1]] - bins.appeal[window[0]] - window[1] + window[0]) / APPEAL
    tries = min(4 + int(suggested * (5 if bins.bend >= 0 else 1)), _TRIES)
    for turn in range(3 * len(table) - 1 if pruning else tries, 0, -1):
        choice = rng.random() * (8 if bins.bend >= 0 else 5)
        if pruning:
            proposal, log_ratio = moves.simplified(bins, table, turn // 3, turn % 3)
            log_ratio += _BENEFIT_OF_DOUBT * (len(proposal) - len(table))
        elif choice < 3:
            proposal, log_ratio = moves.birth_or_death(rng, bins, offsets, table, window)
        elif choice < 4:
            proposal, log_ratio = moves.episode(rng, bins, offsets, table, window)
        else:
            proposal, log_ratio = moves.alter(rng, bins, table, window)
        prior = log_number_prior(bins.placement, outside[0] + len(proposal) - 1)
        bar = now - prior - log_ratio - (0.0 if pruning else rng.standard_exponential())
        if bar < np.inf and _is_allowed(bins, proposal, window, outside[1]):
            join_up(bins, proposal)
            messages = left, right, offered
            proposed = climb(rng, bins, offsets, proposal, window, messages, bar, False, parts)
            if proposed > bar:
                table, now, onward, offered = proposal, proposed + prior, offered, onward
    return table, onward


@kernel
def update_changes(rng: Rng, bins: Bins, offsets: Floats, table: Floats, pruning: bool) -> Floats:
    """Given the shared coefficients, and with all the others integrated out. Pruning draws nothing:
    it takes out the changes that the evidence is clearly against."""
    set_offsets(bins, table[0], offsets)
    length = int(_SHORTEST * (_LONGEST / _SHORTEST) ** rng.random() ** 2)
    borders, regimes = _windows(rng, bins, table, _PRUNED_TOGETHER if pruning else length)
    rights, size = _messages_from_the_right(bins, offsets, table, borders, regimes), bins.local
    left = np.empty((size + 2, size))
    for j in range(size + 2):
        store(left[j], bins.start[j if j < size else j - size - 2, :size])
    result, done = np.zeros((len(table) + 2 * _TRIES * len(borders), table.shape[1])), 0
    for w in range(len(rights)):
        own, later = table[regimes[w] : regimes[w + 1] + 1].copy(), regimes[w + 1] + 1
        own[0, EDGE], own[0, WHAT] = result[done, EDGE], result[done, WHAT]
        following = int(table[later, EDGE]) if later < len(table) else borders[-1]
        window, outside = (borders[w], borders[w + 1]), (done + len(table) - later, following)
        own, left = _update_window(
            rng, bins, offsets, own, window, outside, left, rights[w], pruning
        )
        store(result[done : done + len(own)], own)
        done += len(own) - 1
    result = result[: done + 1].copy()
    join_up(bins, result)
    return result


@kernel
def _log_likelihood(
    bins: Bins, offsets: Floats, span: Window, table: Floats, r: int, extra: float
) -> float:
    """Of some rows, if they were in regime r."""
    rows, log_sigma, total = bins.rows, table[r, STATE + LOG_SIGMA], 0.0
    precision = math.exp(-2 * log_sigma)
    for i in range(span[0], span[1]):
        link = link_of(rows, offsets, i, table, r, bins.local) + extra
        total += row_terms(rows, i, bins.nu, link, log_sigma, precision)[0]
    return total


@kernel
def _redraw_position(
    rng: Rng, bins: Bins, offsets: Floats, table: Floats, r: int, weights: Floats
) -> None:
    """Given the regimes on both sides. It looks each way until the odds are negligible."""
    edges, now, previous = bins.edges, int(table[r, EDGE]), int(table[r - 1, EDGE])
    following = int(table[r + 1, EDGE]) if r + 1 < len(table) else len(edges) - 1
    low, high, top = now, now, -np.inf
    for sign in (1, -1):
        total = 0.0
        for edge in range(now - (sign < 0), following if sign > 0 else previous, sign):
            if not (
                moves.are_apart(bins, previous, edge) and moves.are_apart(bins, edge, following)
            ):
                break
            if edge != now:
                span = edges[min(edge, edge - sign), ROW], edges[max(edge, edge - sign), ROW]
                total += sign * _log_likelihood(bins, offsets, span, table, r - 1, 0.0)
                total -= sign * _log_likelihood(bins, offsets, span, table, r, 0.0)
            weights[edge] = total + bins.log_width[edge]
            for lag in range(bins.echoes.shape[1]):
                span = edges[edge, ROW] + lag, edges[edge, ROW] + lag + 1
                extra = echo(bins, table, r, edge, lag)
                weights[edge] += _log_likelihood(bins, offsets, span, table, r, extra)
                weights[edge] -= _log_likelihood(bins, offsets, span, table, r, 0.0)
            low, high, top = min(low, edge), max(high, edge), max(top, weights[edge])
            if weights[edge] < top - 25:
                break
    if low < high:
        table[r, EDGE] = low + categorical(rng, weights[low : high + 1])


@kernel
def sweep(rng: Rng, bins: Bins, table: Floats) -> Floats:
    """The next table of regimes."""
    offsets, weights = np.zeros(len(bins.rows)), np.empty(len(bins.edges))
    table = update_changes(rng, bins, offsets, table, False)
    climb_all(rng, bins, offsets, table, True)
    for r in range(1, len(table)):
        if bins.bend < 0 or not has(table[r, WHAT], bins.bend):
            _redraw_position(rng, bins, offsets, table, r, weights)
    return table
