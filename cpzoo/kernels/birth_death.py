"""Birth, death, jump and jiggle moves on a set of changepoints.

From Haglich, Liebner, Neitzel and Pitts, "Developing a Bayesian method for locating breakpoints in
time series data". A move that cannot be made is a rejection, never another move in its place, so
the probabilities of the moves are constants.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cpzoo.engine.placements import Placement
from cpzoo.kernels import changepoints as cps
from cpzoo.kernels.draws import accept, below, from_cumulative
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel
from cpzoo.kernels.linalg import store
from cpzoo.kernels.recursion import Rules, weigh

NAMES = ("birth", "death", "jump", "jiggle")
BIRTH, DEATH, JUMP, JIGGLE = range(len(NAMES))


class Moves(NamedTuple):
    cumulative: Floats  # running total of the four probabilities
    window: int  # the farthest that a jiggle goes


@kernel
def _room(prior: Placement, changepoints: Ints, index: int) -> tuple[int, int]:
    """How many positions could take a new change, and the index-th of them."""
    total, position = 0, 0
    for regime in range(cps.count(changepoints, prior.n) + 1):
        start, stop = cps.span(changepoints, regime, prior.n)
        free = max(stop - start - 2 * prior.min_segment + 1, 0)
        if total <= index < total + free:
            position = start + prior.min_segment + index - total
        total += free
    return total, position


@kernel
def propose(
    rng: Rng, prior: Placement, moves: Moves, changepoints: Ints
) -> tuple[int, Ints, float, int, int]:
    """The move, its proposal and log Hastings ratio, and the slots removed and added (or -1)."""
    move, n = from_cumulative(rng, moves.cumulative), prior.n
    changes = cps.count(changepoints, n)
    if changes <= (prior.fewest if move == DEATH else -1 if move == BIRTH else 0):
        return move, changepoints, -np.inf, -1, -1
    if move == JIGGLE:
        proposal, slot = changepoints.copy(), below(rng, changes)
        proposal[slot] += (2 * below(rng, 2) - 1) * (1 + below(rng, moves.window))
        start, stop = cps.reach(changepoints, slot, n)
        fits = start + prior.min_segment <= proposal[slot] <= stop - prior.min_segment
        return move, proposal, 0.0 if fits else -np.inf, -1, -1
    removed = -1 if move == BIRTH else below(rng, changes)
    fewer = changepoints if move == BIRTH else cps.remove(changepoints, removed, n)
    room, kept = _room(prior, fewer, -1)[0], cps.count(fewer, n)
    if room == 0 or kept == prior.most:
        return move, changepoints, -np.inf, -1, -1
    # A birth picks one of the free positions, and the death that undoes it one of the changes.
    birth, death = moves.cumulative[BIRTH], moves.cumulative[DEATH] - moves.cumulative[BIRTH]
    log_ratio = 0.0 if move == JUMP else math.log(death / (kept + 1) / (birth / room))
    if move == DEATH:
        return move, fewer, -log_ratio, removed, -1
    proposal, added = cps.insert(fewer, _room(prior, fewer, below(rng, room))[1])
    return move, proposal, log_ratio, removed, added


@kernel
def _log_marginal(score: Any, rules: Rules, log_weight: Floats, changepoints: Ints) -> float:
    changes, one = cps.count(changepoints, rules.n), np.empty(1)
    total = log_weight[changes]
    for regime in range(changes + 1):
        start, stop = cps.span(changepoints, regime, rules.n)
        weigh(score, rules, stop, start, one)
        total += one[0]
    return total


@kernel
def run(
    rng: Rng,
    score: Any,
    rules: Rules,
    prior: Placement,
    moves: Moves,
    changepoints: Ints,
    thin: int,
    placements: Ints,
) -> Floats:
    """Sample with the regimes integrated out. Returns (accepted or tried, draw, move)."""
    tally = np.zeros((2, len(placements), len(NAMES)))
    density = _log_marginal(score, rules, prior.log_weight, changepoints)
    for draw in range(len(placements)):
        for _ in range(thin):
            move, proposal, log_hastings, _, _ = propose(rng, prior, moves, changepoints)
            tally[1, draw, move] += 1
            if log_hastings > -np.inf:
                proposed = _log_marginal(score, rules, prior.log_weight, proposal)
                if density == -np.inf or accept(rng, proposed - density + log_hastings):
                    changepoints, density = proposal, proposed
                    tally[0, draw, move] += 1
        store(placements[draw], changepoints)
    return tally
