"""Drawing all changes and all regimes' values at once, from a finite pool of values.

This is an embedded hidden Markov model (Neal, Beal and Roweis 2003). The pool holds the present
regimes' values, in order and at random places, among independent draws from a proposal q. Given the
pool, a path takes k + 1 of its members in increasing order and k changes. Its probability is in
proportion to

    prior(changes) / choose(pool size, k + 1) x product over regimes of likelihood x prior / q,

so a forward pass and a backward draw make an exact Gibbs step. One ordered pool for all regimes
means that no value is used twice, and that a value can stay when a change is added before it.

The changes are drawn among candidate positions, which are a pool too: the present ones, and every
other with its own probability. A change is weighed by one over that probability.

A regime that is not in use has a few spare values of its own, which include its present one. A path
that leaves it unused is weighed by the spares' average of prior / q, and one of them is then drawn
in proportion. So the regimes follow their prior without a draw from it, whatever it is.

Paths differ by factors far beyond floating point, and logarithms would be too slow. So a weight is
a pair: a mantissa from 1 to exp(_UNIT), and a whole power of exp(_UNIT).
"""

import math
from typing import NamedTuple

import numpy as np

from cpzoo.kernels import vectorized
from cpzoo.kernels.draws import categorical
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel, reduction
from cpzoo.kernels.vectorized import inlined

_UNIT = 200.0
_LARGE, _SMALL, _NO_POWER = math.exp(_UNIT), math.exp(-_UNIT), -1e15
#: A value that is impossible, or worse than the best by more than this, is taken to be that bad.
_WORST = 1e6


class Pool(NamedTuple):
    terms: Floats  # (value, term): the log likelihood's terms, were every regime to have that value
    log_prior: Floats  # (value, regime)
    log_proposal: Floats
    present: Ints  # the place of each present regime's value


class Spares(NamedTuple):
    log_prior: Floats  # (value, regime)
    log_proposal: Floats  # (regime, value)
    present: Ints  # the place of each regime's present value, if it is not in use


class Positions(NamedTuple):
    """The changes' prior, and the chance that each position from 0 is a candidate."""

    min_segment: int
    log_number: Floats  # the term for each number of changes, up to the most
    log_location: Floats  # the term for a change at each position from 1
    inclusion: Floats


class Runs(NamedTuple):
    """The terms of the log likelihood, in runs at consecutive times or at one time."""

    first: Ints  # term
    start: Ints  # time
    length: Ints
    consecutive: np.ndarray


def runs_of(times: Ints) -> Runs:
    """From each term's time, which is -1 for a term that the regimes do not affect."""
    runs, first = [], 0
    for last in range(1, len(times) + 1):
        step = times[first + 1] - times[first] if last > first + 1 else None
        gap = times[last] - times[last - 1] if last < len(times) else None
        if gap not in (0, 1) or step not in (None, gap) or (times[first] < 0 and gap):
            runs += [(first, times[first], last - first, step == 1)] * bool(times[first] >= 0)
            first = last
    table = np.array(runs, dtype=np.int64).reshape(-1, 4).T
    return Runs(table[0].copy(), table[1].copy(), table[2].copy(), table[3] > 0)


@reduction
def totals_between(terms: Floats, runs: Runs, edges: Ints) -> Floats:
    """(block, value): the total of the terms from each of these times up to the next."""
    totals = np.zeros((len(edges) - 1, len(terms)))
    for run in range(len(runs.first)):
        first, time, end = runs.first[run], runs.start[run], runs.first[run] + runs.length[run]
        for block in range(np.searchsorted(edges, time, side="right") - 1, len(totals)):
            stop = min(end, first + edges[block + 1] - time) if runs.consecutive[run] else end
            for value in range(len(terms)):
                part, total = terms[value, first:stop], 0.0
                for i in range(len(part)):
                    total += part[i]
                totals[block, value] += total
            if stop == end:
                break
            first, time = stop, edges[block + 1]
    return totals


@inlined
def _from_log(value: float) -> tuple[float, float]:
    power = np.floor(value * (1 / _UNIT))
    return vectorized.exp(value - power * _UNIT), power


@inlined
def _carried(mantissa: float, power: float) -> tuple[float, float]:
    over = mantissa >= _LARGE
    return mantissa * (_SMALL if over else 1.0), power + (1.0 if over else 0.0)


@inlined
def _sum(a: float, a_power: float, b: float, b_power: float) -> tuple[float, float]:
    gap = a_power - b_power
    a *= 1.0 if gap >= 0 else _SMALL if gap == -1 else 0.0
    b *= 1.0 if gap <= 0 else _SMALL if gap == 1 else 0.0
    return a + b, a_power if gap >= 0 else b_power


@kernel
def _candidates(rng: Rng, inclusion: Floats, changepoints: Ints) -> Ints:
    """0, the candidate positions, and n."""
    n = len(inclusion)
    edges, size, slot = np.zeros(n + 1, np.int64), 1, 0
    for position in range(1, n):
        present = slot < len(changepoints) and changepoints[slot] == position
        slot += present
        if present or rng.random() < inclusion[position]:
            edges[size] = position
            size += 1
    edges[size] = n
    return edges[: size + 1]


@kernel
def _running_totals(totals: Floats) -> Floats:
    """(edge, value): the log likelihood up to each edge, less that of each block's best value."""
    running = np.zeros((len(totals) + 1, totals.shape[1]))
    for block in range(len(totals)):
        best = -1e300
        for total in totals[block]:
            best = total if best < total < np.inf else best
        for value in range(totals.shape[1]):
            loss = totals[block, value] - best
            usable = -_WORST < loss <= 0
            running[block + 1, value] = running[block, value] + (loss if usable else -_WORST)
    return running


@kernel
def _forward(running: Floats, log_weight: Floats, log_odds: Floats, latest: Ints) -> Floats:
    """Entry (mantissa or power, r, e, j): the total weight of all ways for regime r to begin at or
    before edge e with value j, each divided by that value's likelihood up to where it begins."""
    (edges, size), regimes = running.shape, log_weight.shape[1]
    table = np.empty((2, regimes, edges, size))
    up, down = np.empty((2, edges, size)), np.empty((2, edges, size))
    own, work = np.empty((2, size)), np.empty((2, size))
    for e in range(edges):
        for j in range(size):
            up[0, e, j], up[1, e, j] = _from_log(running[e, j])
            down[0, e, j], down[1, e, j] = _LARGE / up[0, e, j], -1 - up[1, e, j]
            table[0, 0, e, j], table[1, 0, e, j] = 1.0, 0.0
    for r in range(1, regimes):
        mantissas, powers = table[0, r], table[1, r]
        for j in range(size):
            own[0, j], own[1, j] = _from_log(log_weight[j, r - 1])
            mantissas[0, j], powers[0, j] = 1.0, _NO_POWER
        for e in range(1, edges):
            before = max(latest[e], 0)
            odds, power = _from_log(log_odds[e])
            power += 0.0 if latest[e] >= 0 else _NO_POWER
            for j in range(size):  # the previous regime ends here with value j
                m, p = _carried(table[0, r - 1, before, j] * up[0, e, j], up[1, e, j] + power)
                m, p = _carried(m * own[0, j], p + own[1, j] + table[1, r - 1, before, j])
                work[0, j], work[1, j] = _carried(m * odds, p)
            m, p = 1.0, _NO_POWER
            for j in range(size):  # ... or with any value that comes before j
                total = _sum(m, p, work[0, j], work[1, j])
                work[0, j], work[1, j] = m, p
                m, p = total
            for j in range(size):
                m, p = _carried(work[0, j] * down[0, e, j], work[1, j] + down[1, e, j])
                m, p = _sum(m, p, mantissas[e - 1, j], powers[e - 1, j])
                mantissas[e, j], powers[e, j] = _carried(m, p)
    return table


@kernel
def _log_begun(table: Floats, regime: int, edge: int, value: int) -> float:
    if edge < 0 or table[1, regime, edge, value] < _NO_POWER / 2:
        return -np.inf
    return math.log(table[0, regime, edge, value]) + _UNIT * table[1, regime, edge, value]


@kernel
def _usable(log_weight: float) -> float:
    return log_weight if -1e12 < log_weight < np.inf else -1e12


@kernel
def _log_path(
    positions: Positions, pool: Pool, running: Floats, edges: Ints, changepoints: Ints, values: Ints
) -> float:
    """The joint density of a path as the recursion sees it, up to a constant."""
    total, start = _usable(positions.log_number[len(values) - 1]), 0
    for regime, value in enumerate(values):
        stop = len(edges) - 1
        if regime < len(values) - 1:
            stop = np.searchsorted(edges, changepoints[regime])
            total += _usable(positions.log_location[changepoints[regime] - 1])
        total += running[stop, value] - running[start, value] + pool.log_proposal[value]
        total += _usable(pool.log_prior[value, regime] - pool.log_proposal[value])
        start = stop
    return total


@kernel
def _spare_weights(spares: Spares) -> tuple[Floats, Floats]:
    """The spares' log weights (regime, value), and for each number of changes the log of the
    product of the unused regimes' average weights."""
    size, regimes = spares.log_prior.shape
    weights, unused = np.empty((regimes, size)), np.zeros(regimes)
    for r in range(regimes - 1, 0, -1):
        top, total = -np.inf, 0.0
        for j in range(size):
            weights[r, j] = _usable(spares.log_prior[j, r] - spares.log_proposal[r, j])
            top = max(top, weights[r, j])
        for j in range(size):
            total += math.exp(weights[r, j] - top)
        unused[r - 1] = unused[r] + top + math.log(total / size)
    return weights, unused


@kernel
def draw_path(
    rng: Rng, positions: Positions, pool: Pool, spares: Spares, runs: Runs, changepoints: Ints
) -> tuple[Ints, Ints, Ints, float]:
    """New changes, each used regime's place in the pool, each unused one's among its spares, and
    the log of the old density over the new."""
    edges = _candidates(rng, positions.inclusion, changepoints)
    size, regimes = pool.log_prior.shape
    running = _running_totals(totals_between(pool.terms, runs, edges))
    spare_weights, unused = _spare_weights(spares)
    log_weight, log_odds = np.empty((size, regimes)), np.zeros(len(edges))
    for j in range(size):
        for r in range(regimes):
            log_weight[j, r] = _usable(pool.log_prior[j, r] - pool.log_proposal[j])
    for e in range(1, len(edges) - 1):
        log_odds[e] = _usable(positions.log_location[edges[e] - 1])
        log_odds[e] -= math.log(positions.inclusion[edges[e]])
    latest, before = np.empty(len(edges), np.int64), -1  # where a regime that ends here may begin
    for e in range(len(edges)):
        while edges[before + 1] <= edges[e] - positions.min_segment:  # ends: it stays below e
            before += 1
        latest[e] = before
    table = _forward(running, log_weight, log_odds, latest)

    edge, ends = len(edges) - 1, np.empty(regimes * size)
    for r in range(regimes):
        subsets = math.lgamma(size + 1) - math.lgamma(r + 2) - math.lgamma(size - r)
        for j in range(size):
            ended = _log_begun(table, r, latest[edge], j) + running[edge, j] + log_weight[j, r]
            ends[r * size + j] = ended + positions.log_number[r] + unused[r] - subsets
    changes, value = divmod(categorical(rng, ends), size)
    moved, values = np.full(len(changepoints), edges[-1]), np.full(changes + 1, value)
    for r in range(changes, 0, -1):
        target = _log_begun(table, r, latest[edge], value) - rng.standard_exponential()
        low, edge = 0, latest[edge]
        while low < edge:  # ends: each pass halves the range
            middle = (low + edge) // 2
            if _log_begun(table, r, middle, value) >= target:
                edge = middle
            else:
                low = middle + 1
        for j in range(value):
            ends[j] = _log_begun(table, r - 1, latest[edge], j)
            ends[j] += running[edge, j] + log_weight[j, r - 1]
        if value == 0 or edge <= 0:  # no path has any weight
            return changepoints, pool.present, spares.present, -np.inf
        moved[r - 1] = edges[edge]
        values[r - 1] = value = categorical(rng, ends[:value])
    log_ratio = _log_path(positions, pool, running, edges, changepoints, pool.present)
    log_ratio -= _log_path(positions, pool, running, edges, moved, values)
    picked = spares.present.copy()
    for r in range(len(pool.present), regimes):
        log_ratio += spare_weights[r, picked[r]] + spares.log_proposal[r, picked[r]]
    for r in range(changes + 1, regimes):
        picked[r] = categorical(rng, spare_weights[r])
        log_ratio -= spare_weights[r, picked[r]] + spares.log_proposal[r, picked[r]]
    return moved, values, picked, log_ratio


@kernel
def sum_by_owner(terms: Floats, owners: Ints, size: int) -> Floats:
    """(value, owner) from (value, term), given each term's owner or a negative number."""
    totals = np.zeros((len(terms), size))
    for value in range(len(terms)):
        for term, owner in enumerate(owners):
            if owner >= 0:
                totals[value, owner] += terms[value, term]
    return totals
