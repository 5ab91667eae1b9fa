"""Proposals that add, remove or move changes, one or two at a time."""

import math

import numpy as np

from cpzoo.engine.placements import Placement
from cpzoo.kernels import changepoints as cps
from cpzoo.kernels.draws import below
from cpzoo.kernels.jit import Ints, Rng, kernel

NAMES = ("shift", "jump", "switch", "pair")
SHIFT, JUMP, SWITCH, PAIR = range(len(NAMES))


@kernel
def _distance(rng: Rng, n: int) -> int:
    """From 1 to n - 1, with a uniform logarithm, so that it suits every scale."""
    return int(n ** rng.random())


@kernel
def _log_birth_ratio(n: int, changes: int, distance: int) -> float:
    """For adding to so many changes one more or, at a positive distance, two that are adjacent."""
    ratio = math.log((n - 1) / (changes + 1))
    return ratio - math.log(math.log1p(1 / distance) / math.log(n)) if distance else ratio


@kernel
def propose(rng: Rng, prior: Placement, now: Ints, move: int) -> tuple[Ints, float]:
    """A proposal and its log Hastings ratio, which is -inf if the prior rules it out.

    A pair lets a short episode begin and end in one move, however unlikely either change is alone.
    """
    n, changes, size = prior.n, cps.count(now, prior.n), 1 + (move == PAIR)
    new, log_ratio = now, 0.0
    if move in (SWITCH, PAIR) and rng.random() < 0.5:
        start, distance = 1 + below(rng, n - 1), _distance(rng, n) if move == PAIR else 0
        if changes + size > prior.most or start + distance >= n:
            return now, -np.inf
        new, slot = cps.insert(now, start)
        if move == PAIR:
            new, second = cps.insert(new, start + distance)
            if second != slot + 1:
                return now, -np.inf
        log_ratio = _log_birth_ratio(n, changes, distance)
    elif changes < size:
        return now, -np.inf
    else:
        slot = below(rng, changes - size + 1)
        new = cps.remove(now, slot, n)
        if move == SWITCH:
            log_ratio = -_log_birth_ratio(n, changes - 1, 0)
        elif move == PAIR:
            new = cps.remove(new, slot, n)
            log_ratio = -_log_birth_ratio(n, changes - 2, now[slot + 1] - now[slot])
        else:
            shifted = now[slot] + (2 * below(rng, 2) - 1) * _distance(rng, max(n // 4, 3))
            position = shifted if move == SHIFT else 1 + below(rng, n - 1)
            if not 0 < position < n:
                return now, -np.inf
            new = cps.insert(new, position)[0]
    return (new, log_ratio) if cps.log_prior(prior, new) > -np.inf else (now, -np.inf)
