"""The default sampler. Its moves are picked at random, which makes a sweep reversible."""

import math

import numpy as np

from cpzoo.kernels import changepoints as cps
from cpzoo.kernels import exchange
from cpzoo.kernels.draws import accept, below, categorical
from cpzoo.kernels.jit import Rng, kernel
from cpzoo.kernels.ordinal import births
from cpzoo.kernels.ordinal.density import Problem, State, Trace, between, edges, log_density, record

NAMES = (*exchange.NAMES, "shift", "walk", "cutpoint")
SHIFT, WALK, CUTPOINT = range(len(exchange.NAMES), len(NAMES))
_MENU = np.repeat(np.arange(len(NAMES)), [4, 4, 1, 1, 1, 3, 2, 2, 10])
MOVES_PER_SWEEP = 80


@kernel
def _shift(rng: Rng, problem: Problem, state: State, slot: int) -> State:
    """Draw a changepoint from its full conditional."""
    bounds, shortest = edges(state.log_gap), problem.placement.min_segment
    gain = np.zeros(len(bounds))  # of each category, from being on the left
    for c in range(len(bounds) - 1):
        left = between(bounds[c] - state.level[slot], bounds[c + 1] - state.level[slot])
        right = between(bounds[c] - state.level[slot + 1], bounds[c + 1] - state.level[slot + 1])
        gain[c] = math.log(max(left, 1e-300) / max(right, 1e-300))
    start, stop = cps.reach(state.changepoints, slot, len(problem.codes))
    weights = np.zeros(stop - start - 2 * shortest + 1)
    for i in range(1, len(weights)):
        weights[i] = weights[i - 1] + gain[problem.codes[start + shortest + i - 1]]
    changepoints = state.changepoints.copy()
    changepoints[slot] = start + shortest + categorical(rng, weights)
    return State(changepoints, state.level, state.log_gap)


@kernel
def _walk_levels(rng: Rng, problem: Problem, state: State, changes: int) -> State:
    """Move one level, or all from it on, by a step between the data's scale and the prior's."""
    regime, level = below(rng, changes + 1), state.level.copy()
    start, stop = cps.span(state.changepoints, regime, len(problem.codes))
    narrow, wide = 2 / math.sqrt(stop - start), problem.jump_precision[regime] ** -0.5
    step = narrow * (wide / narrow) ** rng.random() * rng.standard_normal()
    for row in range(regime, regime + 1 if below(rng, 2) else changes + 1):
        level[row] += step
    return State(state.changepoints, level, state.log_gap)


@kernel
def _walk_gap(rng: Rng, problem: Problem, state: State) -> State:
    """Widen or narrow one category. The levels follow by a random share, of Jacobian 1.

    A share of 0 holds them against the categories below, and 1 against those above.
    """
    c, log_gap, level = below(rng, len(state.log_gap)), state.log_gap.copy(), state.level.copy()
    totals = problem.tallies[-1]
    scale = 1 / math.sqrt(totals[c + 1] + problem.gap_precision[c])
    if below(rng, 5) == 0:  # with nothing seen beyond it, only the prior bounds a gap
        scale *= (1 / (scale * math.sqrt(problem.gap_precision[c]))) ** rng.random()
    log_gap[c] += 2.2 * scale * rng.standard_normal()
    above = totals[c + 2 :].sum()
    share = above / max(above + totals[: c + 1].sum(), 1.0) if below(rng, 4) else below(rng, 2)
    for row in range(len(level)):
        level[row] += share * (math.exp(log_gap[c]) - math.exp(state.log_gap[c]))
    return State(state.changepoints, level, log_gap)


@kernel
def _propose(move: int, rng: Rng, problem: Problem, state: State) -> tuple[State, float]:
    """A proposal and its log Hastings ratio. A shift is a Gibbs draw, and needs none."""
    changes = cps.count(state.changepoints, len(problem.codes))
    if move < SHIFT:
        return births.propose(move, rng, problem, state)
    if move == SHIFT and changes:
        return _shift(rng, problem, state, below(rng, changes)), 0.0
    if move == WALK:
        return _walk_levels(rng, problem, state, changes), 0.0
    if move == CUTPOINT and len(state.log_gap):
        return _walk_gap(rng, problem, state), 0.0
    return state, -np.inf


@kernel
def run(rng: Rng, problem: Problem, state: State, thin: int, trace: Trace) -> State:
    density = log_density(problem, state)
    for draw in range(len(trace.jump)):
        for _ in range(thin * MOVES_PER_SWEEP):
            move = _MENU[below(rng, len(_MENU))]
            proposal, log_hastings = _propose(move, rng, problem, state)
            if log_hastings == -np.inf:
                continue
            proposed = log_density(problem, proposal)
            trace.tried[draw, move] += 1
            if move == SHIFT or accept(rng, proposed - density + log_hastings):
                state, density = proposal, proposed
                trace.accepted[draw, move] += 1
        record(rng, problem, state, trace, draw)
    return state
