"""Moving one change in each of many groups, among candidates that are scored in one call."""

import math

import numpy as np

from cpzoo.engine.placements import Placement
from cpzoo.kernels.changepoints import reach
from cpzoo.kernels.draws import below
from cpzoo.kernels.jit import Flags, Floats, Ints, Rng, kernel


@kernel
def candidates(
    rng: Rng, prior: Placement, changes: Ints, slot: int, allowed: Ints, size: int
) -> tuple[Ints, Flags, Ints]:
    """Placements (candidate, group, slot) that differ from the present ones in that slot at most;
    which of them count, (candidate, group); and each group's present one among them.

    ``allowed`` lists the positions that a change may take, and then n. If too many fit, the
    candidates are evenly spaced among them, with the present one at a uniform rank. So every
    candidate would have led to the same list, equally often.
    """
    groups, n = len(changes), prior.n
    options = np.empty((size, *changes.shape), np.int64)
    counts, present = np.empty((size, groups), np.bool_), np.empty(groups, np.int64)
    for g in range(groups):
        start, stop = reach(changes[g], slot, n)
        now = np.searchsorted(allowed, changes[g, slot])
        low = np.searchsorted(allowed, min(start + prior.min_segment, n))
        high = np.searchsorted(allowed, n + 1 if stop == n and slot >= prior.fewest else stop)
        first, stride = low, 1
        if high - low > size:
            stride = int(((high - low) / size + 1) ** rng.random())
            first = now - stride * below(rng, size)
        present[g] = (now - first) // stride
        for c in range(size):
            index = first + stride * c
            counts[c, g] = low <= index < high
            for other in range(changes.shape[1]):
                options[c, g, other] = changes[g, other]
            position = allowed[index if counts[c, g] else low]
            counts[c, g] &= position == n or position <= stop - prior.min_segment
            options[c, g, slot] = position
    return options, counts, present


@kernel
def log_weights(options: Ints, scores: Floats, log_number: Floats, log_location: Floats) -> Floats:
    """(group, candidate): the scores (candidate, group), plus each placement's log prior."""
    size, groups, slots = options.shape
    weights, n = np.empty((groups, size)), log_location.shape[1] + 1
    for g in range(groups):
        for c in range(size):
            weight, changes = scores[c, g], 0
            for slot in range(slots):
                if options[c, g, slot] < n:
                    weight, changes = weight + log_location[g, options[c, g, slot] - 1], slot + 1
            weight += log_number[g, changes]
            weights[g, c] = weight if weight < np.inf else -np.inf
    return weights


@kernel
def log_marginals(
    options: Ints, scores: Floats, log_number: Floats, log_location: Floats
) -> Floats:
    """For each of several priors, the log of the product over the groups of their candidates'
    total weight."""
    results = np.zeros(len(log_number))
    for i in range(len(results)):
        for row in log_weights(options, scores, log_number[i], log_location[i]):
            top, total = -np.inf, 0.0
            for weight in row:
                top = max(top, weight)
            for weight in row:
                total += math.exp(weight - top) if weight > top - 30 else 0.0
            results[i] += top + math.log(total)
    return results
