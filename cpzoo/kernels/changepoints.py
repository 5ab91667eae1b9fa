"""Sets of changepoints: their prior, their segments, and moves among them.

A set is a sorted array of fixed length with ``n`` in the unused slots. Regime r covers the
observations from ``changepoints[r - 1]`` up to ``changepoints[r]``, so an unused regime is empty.
"""

import math

import numpy as np

from cpzoo.engine.placements import Placement
from cpzoo.kernels.draws import below
from cpzoo.kernels.jit import Ints, Rng, kernel


@kernel
def count(changepoints: Ints, n: int) -> int:
    changes = 0
    for position in changepoints:
        changes += position < n
    return changes


@kernel
def span(changepoints: Ints, regime: int, n: int) -> tuple[int, int]:
    """The first observation of a regime, and the one after its last."""
    start = changepoints[regime - 1] if regime > 0 else 0
    return start, changepoints[regime] if regime < len(changepoints) else n


@kernel
def reach(changepoints: Ints, slot: int, n: int) -> tuple[int, int]:
    """The span of the two regimes that meet at a changepoint."""
    return span(changepoints, slot, n)[0], span(changepoints, slot + 1, n)[1]


@kernel
def log_prior(prior: Placement, changepoints: Ints) -> float:
    changes = count(changepoints, prior.n)
    if changes > prior.most:
        return -np.inf
    for regime in range(changes + 1):
        start, stop = span(changepoints, regime, prior.n)
        if stop - start < prior.min_segment or stop > prior.n:
            return -np.inf
    return prior.log_weight[changes]


@kernel
def insert(changepoints: Ints, position: int) -> tuple[Ints, int]:
    """The set with one more change, and the slot that it takes."""
    result = changepoints.copy()
    slot = len(result) - 1
    while slot > 0 and result[slot - 1] > position:  # ends: slot falls to 0
        result[slot] = result[slot - 1]
        slot -= 1
    result[slot] = position
    return result, slot


@kernel
def remove(changepoints: Ints, slot: int, n: int) -> Ints:
    result = changepoints.copy()
    for i in range(slot, len(result) - 1):
        result[i] = result[i + 1]
    result[-1] = n
    return result


@kernel
def birth_probability(prior: Placement, changes: int) -> float:
    """How often a switch proposes one more change, as opposed to one fewer."""
    if changes >= prior.most:
        return 0.0
    return 1.0 if changes <= prior.fewest else 0.5


@kernel
def log_birth_odds(prior: Placement, changes: int) -> float:
    """The Hastings term for having chosen a birth at so many changes, and a death to come back."""
    return math.log((1 - birth_probability(prior, changes + 1)) / birth_probability(prior, changes))


@kernel
def propose_location(
    rng: Rng, changepoints: Ints, n: int, p_local: float, q: float
) -> tuple[Ints, float]:
    """Utazi's symmetric move of one change: a Geometric(q) step, or else a uniform jump.

    Returns the proposal and its log Hastings ratio, which is -inf for a step out of bounds.
    """
    proposal = changepoints.copy()
    slot = below(rng, count(changepoints, n))
    start, stop = reach(changepoints, slot, n)
    if rng.random() < p_local:
        position = changepoints[slot] + (2 * below(rng, 2) - 1) * rng.geometric(q)
    else:
        position = start + 1 + below(rng, stop - start - 1)
    if not start < position < stop:
        return proposal, -np.inf
    proposal[slot] = position
    return proposal, 0.0


@kernel
def propose_toggle(rng: Rng, prior: Placement, changepoints: Ints) -> tuple[Ints, float]:
    """Switch the last change off, or switch one on after it. No regime changes its row."""
    proposal = changepoints.copy()
    changes = count(changepoints, prior.n)
    born = rng.random() < birth_probability(prior, changes)
    slot = changes if born else changes - 1
    start = span(changepoints, slot, prior.n)[0]
    room = prior.n - 1 - start
    if room == 0:
        return proposal, -np.inf
    proposal[slot] = start + 1 + below(rng, room) if born else prior.n
    return proposal, (1 if born else -1) * (math.log(room) + log_birth_odds(prior, slot))
