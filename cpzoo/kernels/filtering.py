"""A forward filter for the start of the current regime, with bounded work for each value.

Under a constant hazard, the weight of "the current regime began at s" is the evidence for all that
came before a change at s, times one segment's evidence (Fearnhead and Liu, "On-line inference for
multiple changepoint problems"). The latest starts are all kept. Older ones are merged with their
neighbours, into the likeliest of each group, so that they lie further apart the older they are.
Their relative weights hardly move any more, so little is lost.
"""

import math
from typing import NamedTuple

import numpy as np

from cpzoo.kernels.draws import from_cumulative
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel
from cpzoo.kernels.linalg import dot
from cpzoo.kernels.scores import Score, fill_scores
from cpzoo.kernels.vectorized import exp_of_sums, log_dot, max_of_sums, total_of

#: The rows of a table of starts: its time; the log weight of a change there; the expected number of
#: changes up to it; and from TOTALS on, the statistics of the values since. The newest start is
#: leftmost. The columns left of it are zero.
TIME, LOG_WEIGHT, CHANGES, TOTALS = range(4)
#: The entries of a filter's scalars. CLOSED is the log evidence if a regime ends now, and EXPECTED
#: the number of changes in that case.
NEWEST, NOW, LAST_ALARM, CLOSED, EXPECTED = range(5)
#: What is written down after each value. No start before OLDEST has any probability.
FORWARD, OLDEST, RECENT, SINCE = range(4)
_MERGE_EVERY = 32


class Settings(NamedTuple):
    log_odds: float  # of a change at each time
    min_segment: int
    latest: int  # so many starts are never merged
    older: int  # and the others are merged down to between one and three times so many
    window: int = 0
    threshold: float = 2.0


def empty_filter(statistics: int, settings: Settings) -> tuple[Floats, Floats]:
    """The table of starts and the scalars, before any value."""
    capacity = settings.latest + 3 * settings.older + _MERGE_EVERY + 16
    return np.zeros((TOTALS + statistics, capacity)), np.array([capacity, 0, 0, 0, 0], float)


@kernel
def _merge(starts: Floats, scores: Floats, newest: int, settings: Settings, now: float) -> int:
    """Thin the table, and return the column of its newest start.

    A group spans a fixed share of its age, and holds no more than a share 1 / older of the weight,
    so there are at most about three times ``older`` of them. The first regime's start stays apart.
    """
    times, log_weights, capacity = starts[TIME], starts[LOG_WEIGHT], starts.shape[1]
    shares, oldest = np.zeros(capacity), capacity - 1
    everything = log_dot(log_weights[newest:], scores[newest:])
    exp_of_sums(log_weights[newest:], scores[newest:], everything, shares[newest:])
    youngest = newest + settings.latest
    while oldest > youngest and shares[oldest] < 1e-45:  # ends: at the youngest
        oldest -= 1
    span = math.log((now - times[oldest]) / settings.latest + 1e-9)
    ratio, kept, i = math.exp(max(span, 0.0) / settings.older), capacity, oldest
    while i >= newest:  # ends: each group takes a start at least
        last, best, held = i, i, shares[i]
        while (
            times[last] > 0 and i > youngest and (now - times[i - 1]) * ratio >= now - times[last]
        ):
            held += shares[i - 1]
            if held * settings.older > 1:
                break
            i -= 1
            best = i if log_weights[i] + scores[i] > log_weights[best] + scores[best] else best
        total = changes = 0.0
        for j in range(i, last + 1):
            share = math.exp(log_weights[j] + scores[j] - log_weights[best] - scores[best])
            total, changes = total + share, changes + share * starts[CHANGES, j]
        kept, i = kept - 1, i - 1
        for row in range(len(starts)):
            starts[row, kept] = starts[row, best]
        if total > 1:
            log_weights[kept] += math.log(total)
            starts[CHANGES, kept] = changes / total
    for row in range(len(starts)):
        for j in range(kept):
            starts[row, j] = 0.0
    return kept


@kernel
def advance(
    score: Score, starts: Floats, scalars: Floats, settings: Settings, values: Floats, out: Floats
) -> None:
    """Take in some values, as (statistic, time), up to any that raises an alarm. The score's totals
    must be those of the table."""
    capacity, newest = starts.shape[1], int(scalars[NEWEST])
    times, log_weights = starts[TIME], starts[LOG_WEIGHT]
    scores, weights = np.zeros(capacity), np.zeros(capacity)
    for t in range(values.shape[1]):
        now = scalars[NOW]
        if now % _MERGE_EVERY == 0 and capacity - newest > settings.latest + settings.older:
            fill_scores(score, newest - 1, newest, scores[newest:])
            newest = _merge(starts, scores, newest, settings, now)
        if scalars[CLOSED] > -np.inf:
            newest -= 1
            times[newest], starts[CHANGES, newest] = now, scalars[EXPECTED] + (now > 0)
            log_weights[newest] = scalars[CLOSED] + settings.log_odds * (now > 0)
        for row in range(len(values)):
            totals, value = starts[TOTALS + row, newest:], values[row, t]
            for i in range(len(totals)):
                totals[i] += value
        fill_scores(score, newest - 1, newest, scores[newest:])
        top = max_of_sums(log_weights[newest:], scores[newest:])
        exp_of_sums(log_weights[newest:], scores[newest:], top, weights[newest:])
        total, grown = total_of(weights[newest:]), newest
        while grown < capacity and now + 1 - times[grown] < settings.min_segment:  # ends: capacity
            grown += 1
        closed = total if grown == newest else total_of(weights[grown:])
        if closed > 1e-100:
            scalars[CLOSED] = top + math.log(closed)
            scalars[EXPECTED] = dot(weights[grown:], starts[CHANGES, grown:]) / closed
        else:
            scalars[CLOSED] = log_dot(log_weights[grown:], scores[grown:])
        oldest = capacity - 1
        while oldest > grown and weights[oldest - 1] + weights[oldest] < 1e-12 * closed:
            oldest -= 1
        scalars[NOW], out[FORWARD, t] = now + 1, scalars[CLOSED]
        out[OLDEST, t] = times[min(oldest + 1, capacity - 1)]
        if not settings.window:
            continue
        earliest, recent, best = max(now - settings.window, scalars[LAST_ALARM]), 0.0, newest
        for i in range(newest, capacity):
            if times[i] <= earliest:
                break
            recent, best = recent + weights[i], i if weights[i] > weights[best] else best
        out[RECENT, t], out[SINCE, t] = min(recent / total, 1.0), times[best]
        if out[RECENT, t] >= settings.threshold:
            scalars[LAST_ALARM] = now
            break
    scalars[NEWEST] = newest


@kernel
def draw_back(
    rng: Rng,
    score: Score,
    settings: Settings,
    forward: Floats,
    oldest: Ints,
    current: Ints,
    placements: Ints,
    number: Ints,
) -> bool:
    """Draw earlier changes for a while, from the last back. Returns whether any are left to draw.

    ``current`` is each draw's earliest change so far. Draws that stand at the same position share
    its scores. A number may outgrow the placements' room.
    """
    work, scores = 0, np.empty(0)
    while work < 5_000_000:  # ends: each turn does some work
        edge = int(current.max())
        if edge == 0:
            return False
        first = min(int(oldest[edge]), edge - settings.min_segment)
        size = edge - settings.min_segment + 1 - first
        if len(scores) < size:
            scores = np.empty(size)
        running, before = scores[:size], forward[first : first + size]
        fill_scores(score, edge, first, running)
        running[0] -= settings.log_odds * (first == 0)
        exp_of_sums(before, running, max_of_sums(before, running), running)
        for i in range(1, size):
            running[i] += running[i - 1]
        for draw in range(len(current)):
            if current[draw] == edge:
                current[draw] = start = first + from_cumulative(rng, running)
                if start and number[draw] < placements.shape[1]:
                    placements[draw, number[draw]] = start
                number[draw] += start > 0
        work += size + len(current) // 8 + 1
    return True
