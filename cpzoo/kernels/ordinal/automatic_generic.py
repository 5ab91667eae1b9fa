"""The sampler of Lam, Jin, Jiang and Yin, "A variable selection approach to multiple change-points
detection with ordinal data".

Each set of changes has a Gaussian approximation to the posterior of its log gaps and jumps. A move
to another set keeps the standardized residual, cut short or extended with fresh noise.
"""

import math
from typing import NamedTuple

import numpy as np

from cpzoo.engine.placements import Placement
from cpzoo.kernels import changepoints as cps
from cpzoo.kernels.draws import accept, below
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel
from cpzoo.kernels.linalg import add_multiple, cholesky, dot, solve_lower, solve_upper
from cpzoo.kernels.ordinal import density
from cpzoo.kernels.ordinal.density import Problem, State, Trace, between, edges, normal_density

NAMES = ("add", "delete", "swap", "refresh")
ADD, DELETE, SWAP, REFRESH = range(len(NAMES))


class Settings(NamedTuple):
    most_at_once: int  # M
    omega: float
    log_gap: Floats  # where the search for each mode starts


class Gaussian(NamedTuple):
    """Over the log gaps and then the jumps, stored in reverse.

    The upper factor of a reversed precision is the inverse of the covariance's lower factor,
    which is the root that the paper standardizes by.
    """

    mode: Floats
    root: Floats
    log_det: float


@kernel
def _state(changepoints: Ints, values: Floats, gaps: int, regimes: int) -> State:
    level, log_gap, total = np.zeros(regimes), np.empty(gaps), 0.0
    for i in range(len(values)):
        if i < gaps:
            log_gap[i] = values[-1 - i]
        else:
            total += values[-1 - i]
            level[i - gaps] = total
    return State(changepoints, level, log_gap)


@kernel
def _values(state: State, changes: int) -> Floats:
    gaps = len(state.log_gap)
    values = np.empty(gaps + changes + 1)
    for c in range(gaps):
        values[-1 - c] = state.log_gap[c]
    for regime in range(changes + 1):
        values[-1 - gaps - regime] = state.level[regime] - (
            state.level[regime - 1] if regime else 0.0
        )
    return values


@kernel
def _score(problem: Problem, state: State, values: Floats) -> tuple[Floats, Floats]:
    """The gradient of the log posterior, and the expected information."""
    size, gaps, bounds = len(values), len(state.log_gap), edges(state.log_gap)
    gradient, information, slope = np.empty(size), np.zeros((size, size)), np.empty(size)
    for i in range(size):
        mean = problem.gap_mean[i] if i < gaps else problem.jump_mean[i - gaps]
        precision = problem.gap_precision[i] if i < gaps else problem.jump_precision[i - gaps]
        gradient[-1 - i] = precision * (mean - values[-1 - i])
        information[-1 - i, -1 - i] = precision
    for regime in range(size - gaps):
        start, stop = cps.span(state.changepoints, regime, len(problem.codes))
        seen = problem.tallies[stop].sum() - problem.tallies[start].sum()
        for c in range(gaps + 2):
            low, high = bounds[c] - state.level[regime], bounds[c + 1] - state.level[regime]
            mass, at_low, at_high = between(low, high), normal_density(low), normal_density(high)
            if not mass > 1e-100:
                continue
            for i in range(size):  # the derivatives of that mass
                if i < gaps:
                    change = (at_high * (i < c) - at_low * (i < c - 1)) * (
                        bounds[i + 2] - bounds[i + 1]
                    )
                else:
                    change = (at_low - at_high) * (i - gaps <= regime)
                slope[-1 - i] = change
            add_multiple(
                gradient, (problem.tallies[stop, c] - problem.tallies[start, c]) / mass, slope
            )
            for i in range(size):
                add_multiple(information[i, : i + 1], seen * slope[i] / mass, slope)
    return gradient, information


@kernel
def approximate(problem: Problem, settings: Settings, changepoints: Ints) -> Gaussian:
    """By Fisher scoring. The posterior mode exists even where no maximum likelihood does."""
    n, gaps, regimes = len(problem.codes), len(settings.log_gap), len(problem.jump_mean)
    changes, bounds, level = cps.count(changepoints, n), edges(settings.log_gap), np.zeros(regimes)
    for regime in range(changes + 1):
        start, stop = cps.span(changepoints, regime, n)
        level[regime] = density.rough_level(problem.tallies, bounds, start, stop, 0.0)
    mode = _values(State(changepoints, level, settings.log_gap), changes)
    for _ in range(30):
        step, root = _score(problem, _state(changepoints, mode, gaps, regimes), mode)
        log_det = cholesky(root)
        solve_lower(root, step)
        remaining = dot(step, step)
        solve_upper(root, step)
        add_multiple(mode, 1 / max(1.0, np.abs(step).max()), step)
        if remaining < 1e-2:
            break
    return Gaussian(mode, root, log_det)


@kernel
def _feasible(prior: Placement, changes: int, size: int) -> tuple[bool, bool, bool]:
    spare = prior.n - 1 - changes
    return (
        size <= min(spare, prior.most - changes),
        size <= changes - prior.fewest,
        size <= min(changes, spare),
    )


@kernel
def _log_proposal(prior: Placement, changes: int, move: int, size: int) -> float:
    """The move is uniform among the feasible ones, and so is its choice of positions."""
    add, delete, swap = _feasible(prior, changes, size)
    total = -math.log(add + delete + swap)
    for i in range(size):
        if move != ADD:
            total += math.log((i + 1) / (changes - i))
        if move != DELETE:
            total += math.log((i + 1) / (prior.n - 1 - changes - i))
    return total


@kernel
def propose_set(
    rng: Rng, prior: Placement, settings: Settings, old: Ints
) -> tuple[int, Ints, float]:
    """Add, delete or swap 1 + Binomial(M - 1, omega) changes: the move, the set, the log ratio."""
    size, changes = 1, cps.count(old, prior.n)
    for _ in range(settings.most_at_once - 1):
        size += rng.random() < settings.omega
    feasible = _feasible(prior, changes, size)
    if not (feasible[ADD] or feasible[DELETE] or feasible[SWAP]):
        return SWAP, old, -np.inf
    move, new = below(rng, 3), old
    while not feasible[move]:  # ends: each try succeeds with probability 1/3 or more
        move = below(rng, 3)
    for removed in range(0 if move == ADD else size):
        new = cps.remove(new, below(rng, changes - removed), prior.n)
    wanted = cps.count(new, prior.n) + (0 if move == DELETE else size)
    while cps.count(new, prior.n) < wanted:  # ends: a feasible move has free positions to hit
        position = 1 + below(rng, prior.n - 1)
        if position not in old and position not in new:
            new = cps.insert(new, position)[0]
    back = SWAP if move == SWAP else ADD + DELETE - move
    return (
        move,
        new,
        _log_proposal(prior, wanted, back, size) - _log_proposal(prior, changes, move, size),
    )


@kernel
def _carry(
    rng: Rng, values: Floats, old: Gaussian, new: Gaussian, keep: float
) -> tuple[Floats, float]:
    """New values with the old residual, of which a share is kept; and the log Hastings ratio."""
    size, residual = len(new.mode), np.zeros(len(values))
    for i in range(len(values)):
        for j in range(i, len(values)):
            residual[i] += old.root[j, i] * (values[j] - old.mode[j])
    moved = np.empty(size)
    for i in range(1, size + 1):
        kept = keep if i <= len(values) else 0.0
        moved[-i] = math.sqrt(1 - kept**2) * rng.standard_normal() + (
            kept * residual[-i] if kept else 0.0
        )
    # Whatever is kept cancels, which leaves the density of what was dropped over what was drawn.
    log_ratio = (dot(moved, moved) - dot(residual, residual)) / 2
    log_ratio += (size - len(values)) * math.log(2 * math.pi) / 2 + old.log_det - new.log_det
    solve_upper(new.root, moved)
    add_multiple(moved, 1.0, new.mode)
    return moved, log_ratio


@kernel
def run(
    rng: Rng, problem: Problem, settings: Settings, state: State, thin: int, trace: Trace
) -> State:
    """One iteration in five refreshes the residual, which the paper's moves alone never would."""
    prior, fitted = problem.placement, approximate(problem, settings, state.changepoints)
    now = density.log_density(problem, state)
    for draw in range(len(trace.jump)):
        for _ in range(thin):
            move, changepoints, log_ratio, other = REFRESH, state.changepoints, 0.0, fitted
            keep = 1 - rng.random() ** 3
            if below(rng, 5):
                move, changepoints, log_ratio = propose_set(rng, prior, settings, changepoints)
                if log_ratio == -np.inf:
                    continue
                other, keep = approximate(problem, settings, changepoints), 1.0
            values = _values(state, cps.count(state.changepoints, prior.n))
            values, term = _carry(rng, values, fitted, other, keep)
            proposal = _state(changepoints, values, len(state.log_gap), len(state.level))
            proposed = density.log_density(problem, proposal)
            trace.tried[draw, move] += 1
            if accept(rng, proposed - now + log_ratio + term):
                state, now, fitted = proposal, proposed, other
                trace.accepted[draw, move] += 1
        density.record(rng, problem, state, trace, draw)
    return state


@kernel
def mode_of(problem: Problem, settings: Settings, changepoints: Ints) -> State:
    mode = approximate(problem, settings, changepoints).mode
    return _state(changepoints, mode, len(settings.log_gap), len(problem.jump_mean))
