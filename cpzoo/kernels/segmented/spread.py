"""Changes of spread, given the innovations. Each variance is inverse gamma, and integrates out."""

import math
from typing import NamedTuple

import numpy as np

from cpzoo.kernels.draws import below, categorical
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel
from cpzoo.kernels.segmented import density
from cpzoo.kernels.segmented.density import (
    FIRST_SIGMA,
    POSITION,
    SIGMA,
    WHAT,
    Problem,
    State,
    count,
    has,
)


class Totals(NamedTuple):
    """Running totals from 0, of the innovations' number and of their weighted squares."""

    number: Ints
    squares: Floats


@kernel
def running_totals(squares: Floats, present: Floats) -> Totals:
    number, total = np.zeros(len(squares) + 1, np.int64), np.zeros(len(squares) + 1)
    for t in range(len(squares)):
        number[t + 1], total[t + 1] = (
            number[t] + int(present[t]),
            total[t] + present[t] * squares[t],
        )
    return Totals(number, total)


@kernel
def _split_gains(problem: Problem, totals: Totals, state: State, first: int, size: int) -> Floats:
    """The log Bayes factor of a change of spread at each position from ``first`` on."""
    (shape, rate), (number, squares), n = problem.sigma_prior, totals, len(problem.y)
    gains, start = np.empty(size), 0
    for slot in range(count(state) + 1):
        if slot < count(state) and not has(state.changes[slot, WHAT], len(problem.kinds)):
            continue
        stop = int(state.changes[slot, POSITION]) if slot < count(state) else n
        power = shape + (number[stop] - number[start]) / 2
        base = shape * math.log(rate) - math.lgamma(shape) - math.lgamma(power)
        base += power * math.log(rate + (squares[stop] - squares[start]) / 2)
        for m in range(max(start, first), min(stop, first + size)):
            left, right = (
                shape + (number[m] - number[start]) / 2,
                shape + (number[stop] - number[m]) / 2,
            )
            gain = (
                base + math.lgamma(left) - left * math.log(rate + (squares[m] - squares[start]) / 2)
            )
            gains[m - first] = (
                gain
                + math.lgamma(right)
                - right * math.log(rate + (squares[stop] - squares[m]) / 2)
            )
        start = stop
    return gains


@kernel
def update_changes(
    rng: Rng, problem: Problem, totals: Totals, state: State, window: tuple[int, int]
) -> None:
    """A birth, death or move of a change of spread alone, as in `collapsed`. Then, at one change of
    another kind, a draw of whether the spread changes too."""
    spread, prior = 1 << len(problem.kinds), problem.placement
    row = np.ones(state.changes.shape[1])
    others = density.take_out(rng, state, window, spread, spread, row)
    if count(state) < prior.most:
        weights = _split_gains(problem, totals, state, window[0] - 1, window[1] - window[0] + 1)
        density.forbid_crowding(prior, state, window[0], 0, weights[1:])
        weights[0] = prior.log_weight[count(state)] - prior.log_weight[count(state) + 1]
        weights[0] += math.log((others + 2) / (others + 1) / problem.what_prior[spread])
        offset = categorical(rng, weights)
        if offset:
            row[POSITION], row[WHAT] = window[0] + offset - 1, spread
            density.insert(state, row)
    first, last = density.slots_between(state, window[0], window[1])
    if first < last:
        row = state.changes[first + below(rng, last - first)]
        what = int(row[WHAT]) % spread
        if what:
            row[WHAT] = what
            gain = _split_gains(problem, totals, state, int(row[POSITION]), 1)[0]
            gain += math.log(problem.what_prior[what + spread] / problem.what_prior[what])
            row[WHAT] += spread * (rng.random() * (1 + math.exp(-gain)) < 1)


@kernel
def draw_sigmas(rng: Rng, problem: Problem, totals: Totals, state: State) -> None:
    stop = len(problem.y)
    for slot in range(count(state) - 1, -2, -1):
        if slot < 0 or has(state.changes[slot, WHAT], len(problem.kinds)):
            start = 0 if slot < 0 else int(state.changes[slot, POSITION])
            shape = problem.sigma_prior[0] + (totals.number[stop] - totals.number[start]) / 2
            rate = problem.sigma_prior[1] + (totals.squares[stop] - totals.squares[start]) / 2
            sigma, stop = math.sqrt(rate / max(rng.standard_gamma(shape), 1e-100)), start
            if slot < 0:
                state.scalars[FIRST_SIGMA] = sigma
            else:
                state.changes[slot, SIGMA] = sigma
