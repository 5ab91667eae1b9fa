"""The exact posterior over placements, for each number of changes."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import logsumexp

from cpzoo.interrupts import heed_interrupt
from cpzoo.kernels import recursion
from cpzoo.kernels.jit import Floats, Ints, Rng
from cpzoo.kernels.recursion import Rules

#: Told the share of a pass that has just been done.
Report = Callable[[float], None]
_PAIRS_PER_BATCH = 2e7


class Segmentation:
    """The tables of one score. Each is filled when it is first needed."""

    def __init__(self, score: Any, rules: Rules, most: int, report: Report | None = None) -> None:
        self._score, self._rules, self.most, self.report = score, rules, most, report
        self.n = rules.n

    def _batches(self) -> list[tuple[int, int]]:
        """Ranges of distance from the origin. A column's work grows with it, so they shrink."""
        batches = int(self.n**2 / _PAIRS_PER_BATCH) * (self.most > 1) + 1
        edges = np.round((self.n + 1) * np.linspace(0, 1, batches + 1) ** 0.5).astype(int)
        return list(pairwise(edges.tolist()))

    def _table(self, backward: bool, best: bool = False) -> Floats:
        table, batches = recursion.empty_table(self.n, self.most, backward), self._batches()
        for steps in batches:
            heed_interrupt()
            recursion.extend(self._score, self._rules, table, steps, backward, best)
            if self.report:
                self.report(1 / len(batches))
        return table.log

    @cached_property
    def forward(self) -> Floats:
        return self._table(backward=False)

    @cached_property
    def backward(self) -> Floats:
        return self._table(backward=True)

    @property
    def log_totals(self) -> Floats:
        """For 0, 1, ... changes, the log of the evidence summed over placements."""
        return self.forward[1:, -1]

    def marginals(self, changes: int) -> Floats:
        """Entry (j, m): the probability that change j is at m, given so many changes."""
        both = self.forward[1 : changes + 1, :-1] + self.backward[changes:0:-1, :-1]
        return np.exp(both - self.log_totals[changes])

    def any_between(self, low: int, high: int, number: dict[int, float]) -> float:
        """The probability of a change from low to high, each number weighted as given.

        It is the expected count of changes there, less that of segments between two of them.
        """
        after = np.full((self.most, self.n + 1), -np.inf)
        expected, window = 0.0, slice(low, high + 1)
        for changes, probability in number.items():
            if changes and probability > 1e-16:
                weight = np.log(probability) - self.log_totals[changes]
                rest = self.backward[changes::-1, window] + weight
                expected += np.exp(self.forward[1 : changes + 1, window] + rest[:-1]).sum()
                rows = after[: changes - 1, window]
                np.logaddexp(rows, rest[1:-1], out=rows)
        used = int(np.isfinite(after[:, window]).any(axis=1).sum())
        before = self.forward[1 : used + 1]
        inside = recursion.expected_segments(self._score, self._rules, before, after, low, high)
        return float(expected - inside)

    def support(self, changes: int, slot: int) -> range:
        """Where a change can be, to within rounding. Slots -1 and ``changes`` are the two ends."""
        if not 0 <= slot < changes:
            return range(1) if slot < 0 else range(self.n, self.n + 1)
        both = self.forward[slot + 1] + self.backward[changes - slot] - self.log_totals[changes]
        possible = np.flatnonzero(both > np.log(1e-16))
        return range(possible[0], possible[-1] + 1)

    def regime_spans(self, changes: int, regime: int) -> tuple[range, range, Floats]:
        """A regime's possible starts and stops, and their joint probabilities (start, stop)."""
        starts, stops = self.support(changes, regime - 1), self.support(changes, regime)
        before = self.forward[regime, starts.start : starts.stop]
        after = self.backward[changes - regime, stops.start : stops.stop] - self.log_totals[changes]
        joint = recursion.segment_probabilities(
            self._score, self._rules, before, starts.start, after, stops.start
        )
        return starts, stops, joint.T

    def best(self, changes: int) -> tuple[tuple[int, ...], float]:
        """The most probable placement of so many changes, and its probability among them."""
        table, edge = self._table(backward=False, best=True), self.n
        positions: list[int] = []
        for row in range(changes, 0, -1):
            scores = np.empty(edge - self._rules.min_segment + 1)
            recursion.weigh(self._score, self._rules, edge, 0, scores)
            edge = int(np.argmax(table[row, : len(scores)] + scores))
            positions.insert(0, edge)
        return tuple(positions), float(np.exp(table[changes + 1, -1] - self.log_totals[changes]))

    def draw(self, rng: Rng, changes: Ints) -> Ints:
        """Independent placements with these numbers of changes, each from its last change back."""
        placements = np.full((len(changes), max(self.most, 1)), self.n)
        head = np.full((self.n + 1, placements.shape[1] + 1), -1, np.int32)
        queues = recursion.Queues(head, np.empty(len(changes), np.int64))
        recursion.queue_at_the_end(queues, changes)
        for edges in self._batches()[::-1]:
            heed_interrupt()
            recursion.draw_placements(
                rng, self._score, self._rules, self.forward, queues, edges, placements
            )
        return placements


def normalize(log_weights: Floats) -> tuple[Floats, float]:
    """Probabilities in proportion to the weights, and the log of the weights' total."""
    top = log_weights.max()
    weights = np.exp(log_weights - top)
    return weights / weights.sum(), float(top + logsumexp(log_weights - top))
