"""Gibbs moves of the changes in a stretch of time, with the coefficients integrated out.

Each move takes out one change, two neighbours, or nothing, and then draws what to put back from its
full conditional: nothing, or the same at any position. The choice of what to take out is an
auxiliary variable, so its probability in each resulting state is a factor of that state's weight.

The shared coefficients are integrated out, and the jumps in and beside the stretch. Jumps further
off are held fixed, which keeps a sweep short when there are hundreds.
"""

import math

import numpy as np

from cpzoo.kernels.draws import below, categorical, from_cumulative
from cpzoo.kernels.jit import Floats, Rng, embedded, kernel
from cpzoo.kernels.linalg import add_multiple, dot, solve_lower, solve_upper, store
from cpzoo.kernels.segmented import density, memory
from cpzoo.kernels.segmented.columns import (
    Tables,
    columns_of,
    factorize,
    log_bayes_factors,
    tail_sums,
)
from cpzoo.kernels.segmented.density import JUMPS, POSITION, SIGMA, WHAT, Problem, State, count, has

#: The jumps of so many changes on each side of a stretch are integrated out with those in it.
_BESIDE = 2
Window = tuple[int, int]


@kernel
def _block(state: State, window: Window) -> tuple[int, int]:
    first, last = density.slots_between(state, window[0], window[1])
    return max(first - _BESIDE, 0), min(last + _BESIDE, count(state))


@kernel
def _new_row(rng: Rng, problem: Problem, with_spread: bool) -> Floats:
    """From the prior: what changes, given whether the spread does, and the jumps' variances."""
    kinds = len(problem.kinds)
    row, first = np.zeros(JUMPS + 2 * kinds), with_spread << kinds
    row[WHAT] = first + from_cumulative(
        rng, np.cumsum(problem.what_prior[first : first + (1 << kinds)])
    )
    for kind in range(kinds):
        nu = problem.jump_freedom[kind]
        stretch = 1.0 if nu == np.inf else nu / 2 / rng.standard_gamma(nu / 2)
        row[JUMPS + kinds + kind] = stretch * problem.jump_scale[kind] ** 2
    return row


@kernel
def _weights(
    problem: Problem,
    tables: Tables,
    scores: Floats,
    state: State,
    window: Window,
    rows: Floats,
    size: int,
) -> Floats:
    """The log Bayes factor of adding these changes, moved 0, 1, ... places later."""
    first, last = _block(state, window)
    kinds, start = len(problem.kinds), int(rows[0, POSITION])
    old, new = columns_of(state.changes[first:last], kinds), columns_of(rows, kinds)
    weights = log_bayes_factors(problem, tables, scores, old, new, size)
    density.forbid_crowding(
        problem.placement, state, start, int(rows[-1, POSITION]) - start, weights
    )
    return weights


@kernel
def _put_back(
    rng: Rng, state: State, rows: Floats, weights: Floats, log_odds_of_none: float
) -> None:
    options = np.empty(len(weights) + 1)
    options[0] = log_odds_of_none
    for i in range(len(weights)):
        options[i + 1] = weights[i]
    chosen = categorical(rng, options)
    for row in rows[: len(rows) if chosen else 0]:
        row[POSITION] += chosen - 1
        density.insert(state, row)


@embedded
def _single(
    rng: Rng, problem: Problem, tables: Tables, scores: Floats, state: State, window: Window
) -> None:
    """A birth, a death or a move to anywhere. A change of spread is left alone: it would alter
    Q."""
    kinds, prior = len(problem.kinds), problem.placement
    row = _new_row(rng, problem, False)
    others = density.take_out(rng, state, window, 1, (1 << kinds) - 1, row)
    if count(state) >= prior.most:
        return
    row[POSITION] = window[0]
    rows = row.reshape((1, len(row)))
    odds = prior.log_weight[count(state)] - prior.log_weight[count(state) + 1]
    odds += math.log((others + 2) / (others + 1) / problem.what_prior[: 1 << kinds].sum())
    _put_back(
        rng,
        state,
        rows,
        _weights(problem, tables, scores, state, window, rows, window[1] - window[0]),
        odds,
    )


@embedded
def _pair(
    rng: Rng, problem: Problem, tables: Tables, scores: Floats, state: State, window: Window
) -> None:
    """The same for two neighbours of one kind, a fixed width apart: a short episode."""
    kinds, prior, length = len(problem.kinds), problem.placement, window[1] - window[0]
    first, last = density.slots_between(state, window[0], window[1])
    rows, what = np.empty((2, JUMPS + 2 * kinds)), 1 << below(rng, kinds)
    if rng.random() < 0.5:
        width = int(length ** rng.random())
        if length < 2 or width < prior.min_segment or count(state) + 2 > prior.most:
            return
        for i in range(2):
            store(rows[i], _new_row(rng, problem, False))
    else:
        if last - first < 2:
            return
        slot = first + below(rng, last - first - 1)
        what = int(state.changes[slot, WHAT])
        if what != state.changes[slot + 1, WHAT] or what & (what - 1) or has(what, kinds):
            return
        for i in range(2):
            store(rows[i], density.remove(state, slot))
        width, last = int(rows[1, POSITION] - rows[0, POSITION]), last - 2
    for i in range(2):
        rows[i, WHAT], rows[i, POSITION] = what, window[0] + i * width
    odds = prior.log_weight[count(state)] - prior.log_weight[count(state) + 2]
    choice = math.log1p(1 / width) / math.log(length) / kinds * (last - first + 1)
    odds += math.log(choice / problem.what_prior[what] ** 2)
    _put_back(
        rng,
        state,
        rows,
        _weights(problem, tables, scores, state, window, rows, length - width),
        odds,
    )


@embedded
def _retype(
    rng: Rng, problem: Problem, tables: Tables, scores: Floats, state: State, window: Window
) -> None:
    """Choose between what a change is and another draw from the prior, at any position."""
    first, last = density.slots_between(state, window[0], window[1])
    if first == last:
        return
    row = density.remove(state, first + below(rng, last - first))
    pinned = has(row[WHAT], len(problem.kinds))
    rows, size = np.empty((2, len(row))), 1 if pinned else window[1] - window[0]
    store(rows[0], row)
    store(rows[1], _new_row(rng, problem, pinned))
    weights = np.empty(2 * size)
    for i in range(2):
        rows[i, POSITION], rows[i, SIGMA] = row[POSITION] if pinned else window[0], row[SIGMA]
        part = _weights(problem, tables, scores, state, window, rows[i : i + 1], size)
        store(weights[i * size : (i + 1) * size], part)
    which, offset = divmod(categorical(rng, weights), size)
    rows[which, POSITION] += offset
    density.insert(state, rows[which])


@kernel
def update(
    rng: Rng,
    problem: Problem,
    tables: Tables,
    gradient: Floats,
    state: State,
    window: Window,
    moves: int,
) -> Floats:
    """Some moves in random order, then new coefficients: reversible for the quadratic likelihood.

    ``gradient`` is that likelihood's, in the predictor. Returns how much the predictor changed.
    """
    kinds, n = len(problem.kinds), len(gradient)
    first, last = _block(state, window)
    moved = np.zeros(n)
    density.add_changes(problem, state, first, last, -1.0, moved)
    pull = gradient.copy()
    add_multiple(pull, -1.0, memory.times(tables.band, moved))
    shared = np.empty(len(state.beta))  # the whitened mean of the shared coefficients' shift
    for j in range(len(shared)):
        shared[j] = dot(problem.shared[j], pull) + problem.beta_precision[j] * (
            problem.beta_mean[j] - state.beta[j]
        )
    solve_lower(tables.root, shared)
    low = min(window[0], int(state.changes[first, POSITION])) if first < last else window[0]
    high = max(window[1], int(state.changes[last - 1, POSITION]) + 1) if first < last else window[1]
    scores = np.empty((kinds, n))
    for kind in range(kinds):
        tail_sums(problem, kind, pull, low, scores[kind])
        for j in range(len(shared)):
            add_multiple(scores[kind, low:high], -shared[j], tables.overlap[kind, j, low:high])

    for _ in range(moves if kinds else 0):
        move = rng.random() * (4 + (len(problem.what_prior) > 2))
        if move < 3:
            _single(rng, problem, tables, scores, state, window)
        elif move < 4:
            _pair(rng, problem, tables, scores, state, window)
        else:
            _retype(rng, problem, tables, scores, state, window)

    first, last = _block(state, window)
    columns = columns_of(state.changes[first:last], kinds)
    root, jumps = factorize(problem, tables, scores, columns)
    for i in range(len(jumps)):
        jumps[i] += rng.standard_normal()
    solve_upper(root, jumps)
    slot = first
    for i in range(len(jumps)):
        while (
            state.changes[slot, POSITION] < columns.positions[i]
        ):  # ends: the column is a change's
            slot += 1
        state.changes[slot, JUMPS + columns.kinds[i]] = jumps[i]
        for j in range(len(shared)):
            shared[j] -= jumps[i] * tables.overlap[columns.kinds[i], j, columns.positions[i]]
    for j in range(len(shared)):
        shared[j] += rng.standard_normal()
    solve_upper(tables.root, shared)
    add_multiple(state.beta, 1.0, shared)
    for j in range(len(shared)):
        add_multiple(moved, shared[j], problem.shared[j])
    density.add_changes(problem, state, first, last, 1.0, moved)
    return moved
