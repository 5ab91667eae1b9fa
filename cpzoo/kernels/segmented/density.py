"""The segmented regression as arrays: its data, its state, and its joint density.

The predictor is a regression on shared columns, plus a column for each thing that changes at each
change: a step, a covariate from then on, or a bend whose knot is the last time before the change.
These are the *kinds*. A change's ``what`` has a bit for each kind, and one more for the spread.
"""

import math
from typing import NamedTuple

import numpy as np

from cpzoo.kernels.changepoints import Placement
from cpzoo.kernels.draws import below
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel
from cpzoo.kernels.linalg import add_multiple, store
from cpzoo.kernels.segmented import memory

LIKELIHOODS = ("normal", "student_t", "poisson", "negative_binomial", "binomial")
NORMAL, STUDENT_T, POISSON, NEGATIVE_BINOMIAL, BINOMIAL = range(len(LIKELIHOODS))
#: The columns of `State.changes`. A jump for each kind follows, and then each jump's variance.
POSITION, WHAT, SIGMA, JUMPS = range(4)
#: The entries of `State.scalars`. The shape is Student's nu, or the counts' dispersion.
COUNT, FIRST_SIGMA, SHAPE = range(3)
#: The rows of `Problem.bases` that are always there.
ONES, CLOCK = range(2)


class Problem(NamedTuple):
    likelihood: int
    y: Floats  # 0 where missing
    size: Floats  # the exposure or the trials, 1 for measurements; 0 where y is missing
    shared: Floats  # (column, time); the first is the intercept
    beta_mean: Floats
    beta_precision: Floats
    bases: Floats  # (basis, time): what the kinds' columns are cut from
    kinds: Ints  # each kind's basis
    jump_scale: Floats  # by kind, of a Student's t prior centred on 0
    jump_freedom: Floats  # inf for a Normal
    what_prior: Floats  # the probability of each value of what; 0 for none
    sigma_prior: Floats  # the shape and rate of the inverse gamma prior of sigma**2
    pacf_prior: Floats  # (lag, mean or precision): a Normal within (-1, 1)
    shape_prior: Floats  # the mean and precision of the shape's logarithm
    placement: Placement


class State(NamedTuple):
    changes: Floats  # a row for each, in order, and then rows that mean nothing
    scalars: Floats
    beta: Floats
    pacf: Floats  # the errors' partial autocorrelations
    errors: Floats  # for counts the latent ones; for measurements, they count only in the gaps


@kernel
def copied(state: State) -> State:
    """Of the parts that a move of the changes or the coefficients alters."""
    return State(
        state.changes.copy(), state.scalars.copy(), state.beta.copy(), state.pacf, state.errors
    )


@kernel
def count(state: State) -> int:
    return int(state.scalars[COUNT])


@kernel
def has(what: float, kind: int) -> bool:
    return (int(what) >> kind) & 1 == 1


@kernel
def insert(state: State, row: Floats) -> None:
    changes, slot = state.changes, count(state)
    while slot > 0 and changes[slot - 1, POSITION] > row[POSITION]:  # ends: slot falls to 0
        for j in range(len(row)):
            changes[slot, j] = changes[slot - 1, j]
        slot -= 1
    for j in range(len(row)):
        changes[slot, j] = row[j]
    state.scalars[COUNT] += 1


@kernel
def remove(state: State, slot: int) -> Floats:
    """Take a change out, and return its row."""
    changes, row = state.changes, state.changes[slot].copy()
    for later in range(slot + 1, count(state)):
        for j in range(len(row)):
            changes[later - 1, j] = changes[later, j]
    state.scalars[COUNT] -= 1
    return row


@kernel
def slots_between(state: State, start: int, stop: int) -> tuple[int, int]:
    """The range of the changes whose positions are from start up to stop."""
    first, last = 0, 0
    for slot in range(count(state)):
        first += state.changes[slot, POSITION] < start
        last += state.changes[slot, POSITION] < stop
    return first, last


@kernel
def take_out(
    rng: Rng, state: State, window: tuple[int, int], lowest: int, highest: int, row: Floats
) -> int:
    """Of the changes in a window whose ``what`` is in this range, move one into the row, or none.

    Each of those choices is as likely. Returns how many are left.
    """
    first, last = slots_between(state, window[0], window[1])
    slots, found = np.empty(last - first, np.int64), 0
    for slot in range(first, last):
        if lowest <= state.changes[slot, WHAT] <= highest:
            slots[found] = slot
            found += 1
    chosen = below(rng, found + 1)
    if chosen == found:
        return found
    store(row, remove(state, slots[chosen]))
    return found - 1


@kernel
def log_number_prior(prior: Placement, changes: int) -> float:
    return prior.log_weight[changes] if changes <= prior.most else -np.inf


@kernel
def forbid_crowding(prior: Placement, state: State, first: int, width: int, out: Floats) -> None:
    """Rule out each position from ``first`` at which a change, or a pair that far apart, would
    leave a regime too short, or would have another change between its two."""
    for slot in range(-1, count(state) + 1):
        edge = (
            0
            if slot < 0
            else prior.n
            if slot == count(state)
            else int(state.changes[slot, POSITION])
        )
        low, high = edge - prior.min_segment - width + 1, edge + prior.min_segment
        for i in range(max(low - first, 0), min(high - first, len(out))):
            out[i] = -np.inf


@kernel
def knot(problem: Problem, kind: int, position: int) -> float:
    """What a kind's column subtracts from its basis."""
    return problem.bases[CLOCK, position - 1] if problem.kinds[kind] == CLOCK else 0.0


@kernel
def add_changes(
    problem: Problem, state: State, first: int, last: int, sign: float, out: Floats
) -> None:
    """Add the columns of these changes, times their jumps. It takes one pass, however many."""
    n, changes = len(out), state.changes
    for kind in range(len(problem.kinds)):
        basis, total, offset = problem.bases[problem.kinds[kind]], 0.0, 0.0
        for slot in range(first, last):
            start = int(changes[slot, POSITION])
            jump = sign * changes[slot, JUMPS + kind] * has(changes[slot, WHAT], kind)
            total, offset = total + jump, offset + jump * knot(problem, kind, start)
            stop = int(changes[slot + 1, POSITION]) if slot + 1 < last else n
            part, values = out[start:stop], basis[start:stop]
            for t in range(len(part)):
                part[t] += total * values[t] - offset


@kernel
def predictor(problem: Problem, state: State) -> Floats:
    total = np.zeros(len(problem.y))
    for j in range(len(state.beta)):
        add_multiple(total, state.beta[j], problem.shared[j])
    add_changes(problem, state, 0, count(state), 1.0, total)
    return total


@kernel
def sigmas(problem: Problem, state: State) -> Floats:
    """At each time."""
    values, sigma, start = np.empty(len(problem.y)), state.scalars[FIRST_SIGMA], 0
    for slot in range(count(state)):
        if has(state.changes[slot, WHAT], len(problem.kinds)):
            values[start : int(state.changes[slot, POSITION])] = sigma
            start, sigma = int(state.changes[slot, POSITION]), state.changes[slot, SIGMA]
    values[start:] = sigma
    return values


@kernel
def errors_of(problem: Problem, state: State, fitted: Floats) -> Floats:
    errors, y, size = state.errors.copy(), problem.y, problem.size
    for t in range(len(errors) if problem.likelihood <= STUDENT_T else 0):
        errors[t] = y[t] - fitted[t] if size[t] > 0 else errors[t]
    return errors


@kernel
def in_noise(problem: Problem, state: State) -> Floats:
    """1 at the times that have an error. Without memory, a missing measurement needs none."""
    present, size = np.ones(len(problem.y)), problem.size
    for t in range(0 if len(state.pacf) else len(size)):
        present[t] = size[t] > 0 and problem.likelihood <= STUDENT_T
    return present


@kernel
def log_student(squares: Floats, present: Floats, nu: float) -> float:
    """Of standardized values, given their squares."""
    total, number = 0.0, 0.0
    for t in range(len(squares)):
        total += present[t] * math.log1p(squares[t] / nu)
        number += present[t]
    constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu * math.pi) / 2
    return number * constant - (nu + 1) / 2 * total


@kernel
def log_noise(problem: Problem, state: State, errors: Floats) -> float:
    """Of the errors, up to a constant."""
    squares, present = memory.innovations(state.pacf, errors), in_noise(problem, state)
    scale, total, log_scale = sigmas(problem, state), memory.log_jacobian(state.pacf), 0.0
    for t in range(len(squares)):
        log_scale = math.log(scale[t]) if t == 0 or scale[t] != scale[t - 1] else log_scale
        squares[t] = (squares[t] / scale[t]) ** 2
        total -= present[t] * (log_scale + (problem.likelihood != STUDENT_T) * squares[t] / 2)
    if problem.likelihood == STUDENT_T:
        total += log_student(squares, present, state.scalars[SHAPE])
    return total


@kernel
def count_terms(
    likelihood: int, y: float, size: float, shape: float, link: float
) -> tuple[float, float, float]:
    """One count's log likelihood less what is free of its link, its slope, and its curvature."""
    if size == 0:
        return 0.0, 0.0, 0.0
    if likelihood == POISSON:
        mean = size * math.exp(link)
        return y * link - mean, y - mean, mean
    if likelihood == NEGATIVE_BINOMIAL:  # which is binomial in the log of mean over dispersion
        link, size = link + math.log(size / shape), y + shape
    tail = math.exp(-abs(link))
    share = (1 if link > 0 else tail) / (1 + tail)
    return (
        y * link - size * (max(link, 0) + math.log1p(tail)),
        y - size * share,
        size * tail / (1 + tail) ** 2,
    )


@kernel
def log_counts(problem: Problem, shape: float, links: Floats, start: int) -> float:
    """Of the counts from ``start`` on, as far as there are links."""
    total, likelihood, y, size = 0.0, problem.likelihood, problem.y[start:], problem.size[start:]
    for t in range(len(links)):
        total += count_terms(likelihood, y[t], size[t], shape, links[t])[0]
    return total


@kernel
def log_shape_terms(problem: Problem, shape: float) -> float:
    """The prior of the shape's logarithm, and what `log_counts` leaves out that depends on it."""
    total, base = (
        -problem.shape_prior[1] * (math.log(shape) - problem.shape_prior[0]) ** 2 / 2,
        math.lgamma(shape),
    )
    if problem.likelihood == NEGATIVE_BINOMIAL:
        for y in problem.y:
            total += math.lgamma(y + shape) - base if y > 0 else 0.0
    return total


@kernel
def log_jump_prior(problem: Problem, kind: int, jump: float) -> float:
    scale, nu = problem.jump_scale[kind], problem.jump_freedom[kind]
    if nu == np.inf:
        return -((jump / scale) ** 2) / 2 - math.log(scale * math.sqrt(2 * math.pi))
    return log_student(np.full(1, (jump / scale) ** 2), np.ones(1), nu) - math.log(scale)


@kernel
def log_density(problem: Problem, state: State) -> float:
    """Less the priors of sigma, the memory and the shape, and with the scale mixtures
    integrated out."""
    prior, before = problem.placement, 0.0
    total = log_number_prior(prior, count(state))
    for slot in range(count(state)):
        position, what = state.changes[slot, POSITION], state.changes[slot, WHAT]
        if position - before < prior.min_segment or prior.n - position < prior.min_segment:
            return -np.inf
        total, before = total + math.log(problem.what_prior[int(what)]), position
        for kind in range(len(problem.kinds)):
            if has(what, kind):
                total += log_jump_prior(problem, kind, state.changes[slot, JUMPS + kind])
    for j in range(len(state.beta)):
        total -= problem.beta_precision[j] * (state.beta[j] - problem.beta_mean[j]) ** 2 / 2
    fitted = predictor(problem, state)
    if problem.likelihood <= STUDENT_T or len(state.pacf):
        total += log_noise(problem, state, errors_of(problem, state, fitted))
    if problem.likelihood > STUDENT_T:
        add_multiple(fitted, 1.0, state.errors)
        total += log_counts(problem, state.scalars[SHAPE], fitted, 0)
    return total
