"""The evidence for the changes in a window, with every coefficient integrated out.

A regime's *state* is its log sigma and its coefficients. Each change adds a jump to some of them,
so this is a Kalman filter in information form, with a step for each change. What the rows on one
side of a window say about the state at its border is a Normal *message*. Within the window,
Newton's method finds the mode of the true likelihood, and Laplace's method gives the integral.
"""

import math
from typing import NamedTuple

import numpy as np

from cpzoo.kernels.binned.rows import COLUMNS, row_terms
from cpzoo.kernels.changepoints import Placement
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel
from cpzoo.kernels.segmented.density import has

#: The columns of a table of regimes: the edge where each starts, what changes there, and its state.
EDGE, WHAT, STATE = range(3)
#: The first entries of a state. Counts have no sigma, and ignore that entry.
LOG_SIGMA, INTERCEPT = range(2)
#: The columns of `Bins.edges`: the changepoint, the observed values before it, and the next row.
POSITION, RANK, ROW = range(3)
#: The parts of a log evidence. GAIN is what the next step of Newton's method should add.
LIKELIHOOD, PRIOR, GAIN, VOLUME = range(4)
_LOG_TAU, _NEWTON_STEPS = math.log(2 * math.pi), 30
Window = tuple[int, int]


class Bins(NamedTuple):
    rows: Floats
    measured: bool
    nu: float
    edges: Ints  # where a change may be, and the two ends
    log_width: Floats  # of the run of positions that each edge stands for
    appeal: Floats  # running total of the weights with which edges are proposed
    knots: Floats  # the clock just before each edge
    # (edge, lag, kind): with memory, how much more of a jump the first rows after an edge show.
    echoes: Floats
    local: int  # so many of a state's entries can change, and the regimes share the rest
    acts: Ints  # the entry that each kind adds to; the spread comes last
    bend: int  # the kind that is the slope, or -1
    jump_scale: Floats
    jump_freedom: Floats
    what_prior: Floats
    sigma_prior: Floats
    placement: Placement
    # The first state's prior, as a message: a precision matrix, then a gradient, then its point.
    # It includes what the variation within bins says about the shared coefficients.
    start: Floats


@kernel
def set_offsets(bins: Bins, regime: Floats, offsets: Floats) -> None:
    """Each row's share of the link from the shared coefficients."""
    rows, local = bins.rows, bins.local
    for i in range(len(rows) if len(regime) > STATE + local else 0):
        total = 0.0
        for j in range(local, len(regime) - STATE):
            total += rows[i, COLUMNS + j - 1] * regime[STATE + j]
        offsets[i] = total


@kernel
def jump(bins: Bins, table: Floats, r: int, kind: int) -> float:
    """At the start of regime r. A bend moves the intercept too, to keep the line joined."""
    entry = STATE + bins.acts[kind]
    size = table[r, entry] - table[r - 1, entry]
    if entry == STATE + INTERCEPT and bins.bend >= 0:
        slope = STATE + bins.acts[bins.bend]
        size += bins.knots[int(table[r, EDGE])] * (table[r, slope] - table[r - 1, slope])
    return size


@kernel
def join_up(bins: Bins, table: Floats) -> None:
    """Make each regime agree with the next in all that does not change between them."""
    acts, bend = bins.acts, bins.bend
    for r in range(len(table) - 1, 0, -1):
        changing = 0
        for kind in range(len(acts)):
            changing |= has(table[r, WHAT], kind) << acts[kind]
        level = jump(bins, table, r, 0) if changing >> INTERCEPT & 1 else 0.0
        for j in range(table.shape[1] - STATE):
            if j >= bins.local or not changing >> j & 1:
                table[r - 1, STATE + j] = table[r, STATE + j]
        if bend >= 0:
            slope = STATE + acts[bend]
            level -= bins.knots[int(table[r, EDGE])] * (table[r, slope] - table[r - 1, slope])
            table[r - 1, STATE + INTERCEPT] = table[r, STATE + INTERCEPT] - level


@kernel
def link_of(rows: Floats, offsets: Floats, i: int, table: Floats, r: int, local: int) -> float:
    link = offsets[i]
    for j in range(INTERCEPT, local):
        link += rows[i, COLUMNS + j - 1] * table[r, STATE + j]
    return link


@kernel
def _add_rows(
    bins: Bins, offsets: Floats, span: Window, table: Floats, r: int, size: int, system: Floats
) -> float:
    """A system is a precision matrix of the state and one change's jumps, over a gradient."""
    rows, nu, local, log_sigma = bins.rows, bins.nu, bins.local, table[r, STATE + LOG_SIGMA]
    precision, total, last = math.exp(-2 * log_sigma), 0.0, len(system) - 1
    slopes = weights = pulls = stiffnesses = 0.0
    for i in range(span[0], span[1]):
        link = link_of(rows, offsets, i, table, r, local)
        value, slope, weight, pull, stiffness = row_terms(rows, i, nu, link, log_sigma, precision)
        total, pulls, stiffnesses = total + value, pulls + pull, stiffnesses + stiffness
        slopes += slope * rows[i, COLUMNS]
        weights += weight * rows[i, COLUMNS] ** 2
        for j in range(INTERCEPT + 1, size):
            column = rows[i, COLUMNS + j - 1]
            system[last, j] += slope * column
            for k in range(INTERCEPT, j + 1):
                system[j, k] += weight * column * rows[i, COLUMNS + k - 1]
    system[last, LOG_SIGMA] += pulls
    system[last, INTERCEPT] += slopes
    system[LOG_SIGMA, LOG_SIGMA] += stiffnesses
    system[INTERCEPT, INTERCEPT] += weights
    for j in range(size):
        for k in range(j):
            system[k, j] = system[j, k]
    return total


@kernel
def _add_sigma_prior(bins: Bins, log_sigma: float, system: Floats) -> float:
    shape, rate = bins.sigma_prior[0], bins.sigma_prior[1] * math.exp(-2 * log_sigma)
    system[-1, LOG_SIGMA] += 2 * (rate - shape)
    system[LOG_SIGMA, LOG_SIGMA] += 2 * (rate + shape)
    return shape * math.log(rate) - rate - math.lgamma(shape) + math.log(2)


@kernel
def _add_jump_prior(bins: Bins, kind: int, size: float, at: int, system: Floats) -> float:
    scale, nu = bins.jump_scale[kind], min(bins.jump_freedom[kind], 1e7)
    weight = (nu + 1) / (nu * scale**2 + size**2)
    system[-1, at] -= weight * size
    system[at, at] += weight
    constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu * math.pi) / 2
    return constant - math.log(scale) - (nu + 1) / 2 * math.log1p((size / scale) ** 2 / nu)


@kernel
def _eliminate(system: Floats, at: int, floor: float, pivots: Floats, parts: Floats) -> None:
    """Integrate one variable out, and keep in ``pivots`` its law given those that remain."""
    size = system.shape[1]
    pivot = system[at, at] if system[at, at] > floor else floor
    for j in range(size):
        pivots[j], system[at, j] = system[at, j] / pivot, 0.0
    pivots[at], pivots[size], pivots[size + 1] = 0.0, system[size, at] / pivot, pivot
    parts[GAIN] += pivots[size] * system[size, at] / 2
    parts[VOLUME] += (_LOG_TAU - math.log(pivot)) / 2
    for i in range(size + 1):
        factor, system[i, at] = system[i, at], 0.0
        for j in range(size if factor else 0):
            system[i, j] -= factor * pivots[j]


@kernel
def _substitute(bins: Bins, table: Floats, r: int, size: int, sign: float, system: Floats) -> None:
    """Write the state as that on the other side of a change, plus ``sign`` times its jumps."""
    for kind in range(len(bins.acts)):
        if has(table[r, WHAT], kind):
            at, entry = size + kind, bins.acts[kind]
            knot = bins.knots[int(table[r, EDGE])] * (kind == bins.bend)
            for i in range(len(system)):
                system[i, at] += sign * (system[i, entry] - knot * system[i, INTERCEPT])
            for j in range(system.shape[1]):
                system[at, j] += sign * (system[entry, j] - knot * system[INTERCEPT, j])


@kernel
def echo(bins: Bins, table: Floats, r: int, edge: int, lag: int) -> float:
    total = 0.0
    for kind in range(len(bins.acts) - 1):
        if has(table[r, WHAT], kind):
            total += bins.echoes[edge, lag, kind] * jump(bins, table, r, kind)
    return total


@kernel
def _add_echoes(
    bins: Bins, offsets: Floats, table: Floats, r: int, size: int, system: Floats
) -> float:
    """The rows whose lags reach back across the change."""
    edge, log_sigma, rows = int(table[r, EDGE]), table[r, STATE + LOG_SIGMA], bins.rows
    total, vector = 0.0, np.zeros(system.shape[1])
    for lag in range(bins.echoes.shape[1]):
        i = bins.edges[edge, ROW] + lag
        for j in range(INTERCEPT, size):
            vector[j] = rows[i, COLUMNS + j - 1]
        for kind in range(len(bins.acts) - 1):
            vector[size + kind] = bins.echoes[edge, lag, kind] * has(table[r, WHAT], kind)
        link = link_of(rows, offsets, i, table, r, bins.local) + echo(bins, table, r, edge, lag)
        value, slope, weight, pull, stiffness = row_terms(
            rows, i, bins.nu, link, log_sigma, math.exp(-2 * log_sigma)
        )
        total += value
        system[-1, LOG_SIGMA] += pull
        system[LOG_SIGMA, LOG_SIGMA] += stiffness
        for j in range(len(vector)):
            system[-1, j] += slope * vector[j]
            for k in range(len(vector)):
                system[j, k] += weight * vector[j] * vector[k]
    return total


@kernel
def _cross(
    bins: Bins,
    offsets: Floats,
    table: Floats,
    r: int,
    forward: bool,
    system: Floats,
    pivots: Floats,
    parts: Floats,
) -> None:
    """Carry a system across the change that starts regime r."""
    spread = len(bins.acts) - 1
    size = system.shape[1] - len(bins.acts)
    if forward:
        _substitute(bins, table, r, size, -1.0, system)
    if bins.echoes.shape[1]:
        parts[LIKELIHOOD] += _add_echoes(bins, offsets, table, r, size, system)
    if has(table[r, WHAT], spread):
        parts[PRIOR] += _add_sigma_prior(bins, table[r, STATE + LOG_SIGMA], system)
    if not forward:
        _substitute(bins, table, r, size, 1.0, system)
    for kind in range(spread + 1):
        if has(table[r, WHAT], kind):
            at, floor = size + kind, 1e-12
            if kind < spread:
                step = jump(bins, table, r, kind)
                parts[PRIOR] += _add_jump_prior(bins, kind, step, at, system)
                floor = 1 / (bins.jump_scale[kind] ** 2 + step**2) / 2
            _eliminate(system, at, floor, pivots[r, kind], parts)


@kernel
def absorb(
    bins: Bins,
    offsets: Floats,
    table: Floats,
    window: Window,
    forward: bool,
    system: Floats,
    pivots: Floats,
    parts: Floats,
) -> None:
    """Carry a system through a window of edges, whose regimes are the table's."""
    edges, last, size = bins.edges, len(table) - 1, system.shape[1] - len(bins.acts)
    if forward and window[0] == 0 and bins.measured:
        parts[PRIOR] += _add_sigma_prior(bins, table[0, STATE + LOG_SIGMA], system)
    for turn in range(last + 1):
        r = turn if forward else last - turn
        start = (
            edges[int(table[r, EDGE]), ROW] + bins.echoes.shape[1] if r else edges[window[0], ROW]
        )
        stop = edges[int(table[r + 1, EDGE]) if r < last else window[1], ROW]
        if r and forward:
            _cross(bins, offsets, table, r, forward, system, pivots, parts)
        parts[LIKELIHOOD] += _add_rows(bins, offsets, (start, stop), table, r, size, system)
        if r and not forward:
            _cross(bins, offsets, table, r, forward, system, pivots, parts)


@kernel
def to_message(system: Floats, table: Floats, r: int, message: Floats) -> None:
    size = message.shape[1]
    for j in range(size):
        for k in range(size):
            message[j, k] = system[j, k]
        message[size, j], message[size + 1, j] = system[-1, j], table[r, STATE + j]


@kernel
def _add_message(message: Floats, table: Floats, r: int, system: Floats) -> float:
    size, total = message.shape[1], 0.0
    for j in range(size):
        slope = message[size, j]
        for k in range(size):
            system[j, k] += message[j, k]
            slope -= message[j, k] * (table[r, STATE + k] - message[size + 1, k])
        system[-1, j] += slope
        total += (table[r, STATE + j] - message[size + 1, j]) * (slope + message[size, j]) / 2
    return total


@kernel
def _solved(rng: Rng, pivots: Floats, values: Floats, noisy: bool) -> float:
    value = pivots[-2] + (rng.standard_normal() / math.sqrt(pivots[-1]) if noisy else 0.0)
    for j in range(len(values)):
        value -= pivots[j] * values[j]
    return value


@kernel
def _newton_step(
    rng: Rng, bins: Bins, table: Floats, pivots: Floats, final: Floats, noisy: bool, step: Floats
) -> None:
    """From the last regime back. With noise, it leads to a draw and not to the mode."""
    size = step.shape[1]
    values = np.zeros(size + len(bins.acts))
    for j in range(size - 1, -1, -1):
        values[j] = _solved(rng, final[j], values, noisy)
    for r in range(len(table) - 1, -1, -1):
        for j in range(size):
            step[r, j] = values[j]
        for kind in range(len(bins.acts) - 1, -1, -1):
            used = r > 0 and has(table[r, WHAT], kind)
            values[size + kind] = _solved(rng, pivots[r, kind], values, noisy) if used else 0.0
        for kind in range(len(bins.acts)):
            values[bins.acts[kind]] -= values[size + kind]
            if kind == bins.bend:
                values[INTERCEPT] += bins.knots[int(table[r, EDGE])] * values[size + kind]


@kernel
def _damping(bins: Bins, table: Floats, step: Floats) -> float:
    """Newton's method overshoots on an exponential, so no count's link moves by more than 3."""
    largest, rows = 3.0, bins.rows
    for r in range(0 if bins.measured else len(table)):
        i, total = min(bins.edges[int(table[r, EDGE]), ROW], len(rows) - 1), 0.0
        for j in range(INTERCEPT, step.shape[1]):
            total += rows[i, COLUMNS + j - 1] * step[r, j]
        largest = max(largest, abs(total))
    return 3 / largest


@kernel
def _move(table: Floats, step: Floats, share: float) -> None:
    for r in range(len(table)):
        for j in range(step.shape[1]):
            table[r, STATE + j] += share * step[r, j]


@kernel
def climb(
    rng: Rng,
    bins: Bins,
    offsets: Floats,
    table: Floats,
    window: Window,
    messages: tuple[Floats, Floats, Floats],
    bar: float,
    draw: bool,
    parts: Floats,
) -> float:
    """Move a window's states to their mode, or to a draw about it, and return its log evidence.

    The messages are those from the left and the right, and room for the one that it passes on.
    Their size says whether the shared coefficients move too. It gives up as soon as the evidence
    is sure to fall short of the bar.
    """
    left, right, onward = messages
    size, kinds, last = left.shape[1], len(bins.acts), len(table) - 1
    system = np.empty((size + kinds + 1, size + kinds))
    pivots, final = (
        np.empty((last + 1, kinds, size + kinds + 2)),
        np.empty((size, size + kinds + 2)),
    )
    step, share, best, evidence = np.zeros((last + 1, size)), 0.0, -np.inf, -np.inf
    for _ in range(_NEWTON_STEPS):
        if size > bins.local:
            set_offsets(bins, table[0], offsets)
        system.fill(0.0)
        parts.fill(0.0)
        value = _add_message(left, table, 0, system)
        absorb(bins, offsets, table, window, True, system, pivots, parts)
        to_message(system, table, last, onward)
        value += _add_message(right, table, last, system) + parts[LIKELIHOOD] + parts[PRIOR]
        for j in range(size):
            final[j, -1] = 1e-14 * system[j, j] + 1e-300
        for j in range(size):
            _eliminate(system, j, final[j, -1], final[j], parts)
        if not (value >= best - 1e-3 and parts[GAIN] < np.inf):  # it overshot: go half way back
            share /= 2
            _move(table, step, -share)
            continue
        best, evidence = value, value + parts[VOLUME]
        settled = parts[GAIN] < 0.1 + 0.01 * last
        if evidence + 1.5 * parts[GAIN] + 1 < bar:
            return evidence
        _newton_step(rng, bins, table, pivots, final, draw and settled, step)
        share = 1.0 if settled else _damping(bins, table, step)
        _move(table, step, share)
        if settled:
            return evidence + parts[GAIN]
    _move(table, step, -share)
    return evidence


@kernel
def _climb_whole(
    rng: Rng, bins: Bins, offsets: Floats, table: Floats, bar: float, draw: bool
) -> Floats:
    parts, start, whole = np.zeros(4), bins.start, (0, len(bins.edges) - 1)
    messages = start, np.zeros(start.shape), np.empty(start.shape)
    climb(rng, bins, offsets, table, whole, messages, bar, draw, parts)
    return parts


@kernel
def climb_all(rng: Rng, bins: Bins, offsets: Floats, table: Floats, draw: bool) -> Floats:
    """`climb` over the whole series, shared coefficients included. Returns the evidence's parts."""
    parts = _climb_whole(rng, bins, offsets, table, -np.inf, draw)
    set_offsets(bins, table[0], offsets)
    return parts


@kernel
def next_gain(rng: Rng, bins: Bins, table: Floats) -> float:
    """What one step of Newton's method would add to the log density. No step is taken."""
    return _climb_whole(rng, bins, np.zeros(len(bins.rows)), table, np.inf, False)[GAIN]
