"""Sums over all segmentations, by Fearnhead's (2006) recursion.

Entry (j, t) of the forward table is the log of the total evidence of cutting ``y[:t]`` into j
segments. It is a sum over where the last of them starts, of an entry in row j - 1 times one
segment's evidence. The backward table does the same for ``y[t:]``. Time is O(n^2) and memory
O(n x changes); a single change takes O(n).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cpzoo.kernels.draws import from_cumulative
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel
from cpzoo.kernels.linalg import dot
from cpzoo.kernels.scores import fill_scores
from cpzoo.kernels.vectorized import exp, exp_of_sums, log_dot, max_of_sums


class Rules(NamedTuple):
    n: int
    min_segment: int
    log_duration: Floats  # by length, a prior weight on every segment but the last; or empty
    # For an approximate forward pass, over a score that knows only some positions: which they are,
    # the log of how many each stands for, and the true min_segment.
    positions: Ints = np.zeros(0, np.int64)
    log_width: Floats = np.zeros(0)
    spacing: int = 1


class Table(NamedTuple):
    log: Floats  # (segments, position)
    peak: Floats  # each column's largest entry
    scaled: Floats  # exp(log - peak), so that most sums need no exponential per row


def empty_table(n: int, most: int, backward: bool) -> Table:
    log = np.full((most + 2, n + 1), -np.inf)
    log[0, n if backward else 0] = 0
    return Table(log, log[0].copy(), np.exp(log))


@kernel
def weigh(score: Any, rules: Rules, edge: int, first: int, out: Floats) -> None:
    """As `fill_scores`, with the prior on lengths. No segment may be too short."""
    fill_scores(score, edge, first, out)
    if len(rules.positions):
        timed, lengths = len(rules.log_duration) and edge < rules.n, rules.positions[first:]
        for i in range(len(out)):
            length = rules.positions[edge] - lengths[i]
            out[i] += rules.log_width[edge] + (rules.log_duration[length] if timed else 0.0)
            out[i] = out[i] if length >= rules.spacing else -np.inf
    elif len(rules.log_duration) and edge < rules.n:
        for i in range(min(len(out), rules.n - first)):
            out[i] += rules.log_duration[abs(first + i - edge)]


@kernel
def extend(
    score: Any, rules: Rules, table: Table, steps: tuple[int, int], backward: bool, best: bool
) -> None:
    """Fill the columns that lie so many steps from the origin. ``best`` maximizes instead."""
    n, work, weights = rules.n, np.empty(rules.n), np.empty(rules.n)
    for step in range(max(steps[0], rules.min_segment), steps[1]):
        rows = min(len(table.log) - (1 if step == n else 2), step // rules.min_segment)
        if rows == 0:
            continue
        size = 1 if rows == 1 else step - rules.min_segment + 1
        edge, first = (n - step, n + 1 - size) if backward else (step, 0)
        others, scores = slice(first, first + size), work[:size]
        weigh(score, rules, edge, first, scores)
        top = max_of_sums(table.peak[others], scores)
        exp_of_sums(table.peak[others], scores, top, weights)
        for row in range(1, rows + 1):
            if best:
                value = max_of_sums(table.log[row - 1, others], scores)
            else:
                total = dot(table.scaled[row - 1, others], weights[:size])
                # A row far below the others has underflowed, and may yet matter.
                safe = total > 1e-120
                value = (
                    top + math.log(total) if safe else log_dot(table.log[row - 1, others], scores)
                )
            table.log[row, edge] = value
            table.peak[edge] = max(table.peak[edge], value)
        for row in range(1, rows + 1):
            table.scaled[row, edge] = exp(table.log[row, edge] - table.peak[edge])


class Queues(NamedTuple):
    """Draws that have reached the same position wait in a list there, and share its scores."""

    head: np.ndarray  # (position, changes left to place): the first draw that waits, or -1
    following: Ints  # for each draw, the next in its list, or -1


@kernel
def enqueue(queues: Queues, draw: int, position: int, left: int) -> None:
    queues.following[draw], queues.head[position, left] = queues.head[position, left], draw


@kernel
def queue_at_the_end(queues: Queues, changes: Ints) -> None:
    for draw in range(len(changes)):
        enqueue(queues, draw, len(queues.head) - 1, changes[draw])


@kernel
def draw_placements(
    rng: Rng,
    score: Any,
    rules: Rules,
    forward: Floats,
    queues: Queues,
    edges: tuple[int, int],
    placements: Ints,
) -> None:
    """Draw the previous change of each draw that waits at these positions, from high to low."""
    scores, running = np.empty(rules.n), np.empty(rules.n)
    for edge in range(edges[1] - 1, max(edges[0] - 1, rules.min_segment), -1):
        size, scored = edge - rules.min_segment + 1, False
        for row in range(1, placements.shape[1] + 1):
            draw = queues.head[edge, row]
            if draw < 0:
                continue
            if not scored:
                weigh(score, rules, edge, 0, scores[:size])
                scored = True
            exp_of_sums(forward[row, :size], scores, forward[row + 1, edge], running)
            for i in range(1, size):
                running[i] += running[i - 1]
            for _ in range(len(placements)):  # a list holds each draw once at most
                placements[draw, row - 1] = start = from_cumulative(rng, running[:size])
                waiting = queues.following[draw]
                enqueue(queues, draw, start, row - 1)
                draw = waiting
                if draw < 0:
                    break


@kernel
def segment_probabilities(
    score: Any, rules: Rules, before: Floats, first: int, after: Floats, first_stop: int
) -> Floats:
    """exp(before[i] + segment + after[j]), for the starts and stops from the given ones on."""
    result, scores = np.zeros((len(after), len(before))), np.empty(len(before))
    for j in range(len(after)):
        size = min(len(before), first_stop + j - rules.min_segment + 1 - first)
        if size > 0:
            weigh(score, rules, first_stop + j, first, scores[:size])
            exp_of_sums(before[:size], scores, -after[j], result[j])
    return result


@kernel
def expected_segments(
    score: Any, rules: Rules, before: Floats, after: Floats, low: int, high: int
) -> float:
    """The expected number of segments with both ends from low to high."""
    total, scores = 0.0, np.empty(high - low + 1)
    for stop in range(low + rules.min_segment, high + 1):
        size = stop - rules.min_segment + 1 - low
        weigh(score, rules, stop, low, scores[:size])
        for row in range(len(before)):
            total += math.exp(
                log_dot(before[row, low : low + size], scores[:size]) + after[row, stop]
            )
    return total
