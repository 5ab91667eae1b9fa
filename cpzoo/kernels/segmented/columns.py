"""The evidence for new columns in a Gaussian regression, at every position at once.

The likelihood is a quadratic in the predictor with a banded matrix Q. A change's column is a basis
that is cut off before its position, so its product with anything is a sum from there to the end.
Tables of those sums give each product in constant time. The shared coefficients are integrated out
first, by subtracting from every product what they explain of it.
"""

import math
from typing import NamedTuple

import numpy as np

from cpzoo.kernels import vectorized
from cpzoo.kernels.jit import Floats, Ints, kernel
from cpzoo.kernels.linalg import add_multiple, cholesky, dot, solve_lower
from cpzoo.kernels.segmented import memory
from cpzoo.kernels.segmented.density import CLOCK, JUMPS, ONES, POSITION, WHAT, Problem, has


class Tables(NamedTuple):
    band: Floats  # Q
    sums: Floats  # (a, b, m): the whole of basis a, times Q, times basis b from m on
    root: Floats  # Cholesky factor of the shared coefficients' precision
    overlap: Floats  # (kind, shared column, m): that kind's column times the whitened shared one


class Columns(NamedTuple):
    kinds: Ints
    positions: Ints
    variances: Floats  # of their coefficients' priors


@kernel
def tail_sums(problem: Problem, kind: int, vector: Floats, first: int, out: Floats) -> None:
    """``out[m]`` becomes the kind's column at m times the vector, for m from ``first`` on."""
    basis, clock, total, plain = problem.bases[problem.kinds[kind]], problem.bases[CLOCK], 0.0, 0.0
    bend = problem.kinds[kind] == CLOCK
    for m in range(len(vector) - 1, max(first, 1) - 1, -1):
        plain += vector[m]
        total += (clock[m] - clock[m - 1]) * plain if bend else basis[m] * vector[m]
        out[m] = total


@kernel
def make_tables(problem: Problem, band: Floats) -> Tables:
    bases, shared, n = problem.bases, problem.shared, band.shape[1]
    used = 1 if len(problem.kinds) == 0 or problem.kinds.max() == ONES else len(bases)
    sums = np.empty((used, used, n))
    for a in range(used):
        product = memory.times(band, bases[a])
        for b in range(used):
            total, basis, row = 0.0, bases[b], sums[a, b]
            for m in range(n - 1, -1, -1):
                total += product[m] * basis[m]
                row[m] = total
    root, whitened = np.empty((len(shared), len(shared))), np.empty(shared.shape)
    for j in range(len(shared)):
        product = memory.times(band, shared[j])
        for k in range(j + 1):
            root[j, k] = dot(product, shared[k]) + (problem.beta_precision[j] if j == k else 0.0)
        for t in range(n):
            whitened[j, t] = product[t]
    cholesky(root)
    overlap = np.empty((len(problem.kinds), len(shared), n))
    for j in range(len(shared)):
        for k in range(j):
            add_multiple(whitened[j], -root[j, k], whitened[k])
        row, inverse = whitened[j], 1 / root[j, j]
        for t in range(n):
            row[t] *= inverse
        for kind in range(len(problem.kinds)):
            tail_sums(problem, kind, row, 1, overlap[kind, j])
    return Tables(band, sums, root, overlap)


@kernel
def _subtract_products(out: Floats, a: Floats, b: Floats) -> None:
    for i in range(len(out)):
        out[i] -= a[i] * b[i]


@kernel
def _cross(
    problem: Problem,
    tables: Tables,
    kind: int,
    first: int,
    other: int,
    at: int,
    moves: bool,
    out: Floats,
) -> None:
    """Products of a column at ``first + i`` with another at ``at``, or at ``at + i`` if it
    moves."""
    bases, band, sums, order = problem.bases, tables.band, tables.sums, len(tables.band) - 1
    own_basis, other_basis, n = problem.kinds[kind], problem.kinds[other], band.shape[1]
    for i in range(len(out)):
        a, low, b, high = own_basis, first + i, other_basis, at + i * moves
        if low > high:
            a, low, b, high = b, high, a, low
        a_knot = bases[CLOCK, low - 1] if a == CLOCK else 0.0
        b_knot = bases[CLOCK, high - 1] if b == CLOCK else 0.0
        value = sums[a, b, high] - a_knot * sums[ONES, b, high]
        value -= b_knot * (sums[a, ONES, high] - a_knot * sums[ONES, ONES, high])
        for s in range(max(high - order, 0), low):  # the earlier column is 0 there, not its basis
            for t in range(high, min(s + order + 1, n)):
                value -= (bases[a, s] - a_knot) * band[t - s, s] * (bases[b, t] - b_knot)
        out[i] = value
    for j in range(len(tables.root)):
        own, theirs = tables.overlap[kind, j, first:], tables.overlap[other, j, at:]
        if moves:
            _subtract_products(out, own, theirs)
        else:
            add_multiple(out, -theirs[0], own)


@kernel
def columns_of(rows: Floats, kinds: int) -> Columns:
    """Of some rows of `State.changes`."""
    size = len(rows) * kinds
    found, size = Columns(np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)), 0
    for row in rows:
        for kind in range(kinds):
            if has(row[WHAT], kind):
                found.kinds[size], found.positions[size] = kind, int(row[POSITION])
                found.variances[size] = row[JUMPS + kinds + kind]
                size += 1
    return Columns(found.kinds[:size], found.positions[:size], found.variances[:size])


@kernel
def factorize(
    problem: Problem, tables: Tables, scores: Floats, columns: Columns
) -> tuple[Floats, Floats]:
    """The Cholesky factor of these columns' coefficients' precision, and their whitened mean."""
    kinds, positions, variances = columns
    root, centre = np.empty((len(kinds), len(kinds))), np.empty(len(kinds))
    for j in range(len(kinds)):
        for k in range(j + 1):
            _cross(
                problem,
                tables,
                kinds[j],
                positions[j],
                kinds[k],
                positions[k],
                False,
                root[j, k : k + 1],
            )
            for i in range(k):
                root[j, k] -= root[j, i] * root[k, i]
            # Rounding cannot take a pivot below the prior's own precision.
            root[j, k] = (
                root[j, k] / root[k, k]
                if k < j
                else math.sqrt(max(root[j, j], 0) + 1 / variances[j])
            )
        centre[j] = scores[kinds[j], positions[j]]
    solve_lower(root, centre)
    return root, centre


@kernel
def log_bayes_factors(
    problem: Problem, tables: Tables, scores: Floats, old: Columns, new: Columns, size: int
) -> Floats:
    """For adding the new columns to the old, when the new are moved 0, 1, ... places later.

    It carries the Cholesky factor on by a row for each new column, for all those moves side by
    side.
    """
    root, centre = factorize(problem, tables, scores, old)
    known, added = len(centre), len(new.kinds)
    rows, whitened, total = (
        np.empty((added, known + added, size)),
        np.empty((added, size)),
        np.zeros(size),
    )
    for i in range(added):
        kind, first, own, score = new.kinds[i], new.positions[i], rows[i], whitened[i]
        for m in range(size):
            score[m] = scores[kind, first + m]
        for j in range(known):
            entry, inverse = own[j], 1 / root[j, j]
            _cross(problem, tables, kind, first, old.kinds[j], old.positions[j], False, entry)
            for k in range(j):
                add_multiple(entry, -root[j, k], own[k])
            for m in range(size):
                entry[m] *= inverse
            add_multiple(score, -centre[j], entry)
        for h in range(i + 1):
            entry, pivot = own[known + h], rows[h, known + h]
            _cross(problem, tables, kind, first, new.kinds[h], new.positions[h], True, entry)
            for k in range(known + h):
                _subtract_products(entry, own[k], rows[h, k])
            if h < i:
                for m in range(size):
                    entry[m] /= pivot[m]
                _subtract_products(score, entry, whitened[h])
        pivot, variance = own[known + i], new.variances[i]
        for m in range(size):
            precision = max(pivot[m], 0.0) + 1 / variance
            pivot[m] = math.sqrt(precision)
            score[m] /= pivot[m]
            total[m] += (score[m] ** 2 - vectorized.log(precision * variance)) / 2
    return total
