"""Finding the stretch of a calendar in which a series stands apart, turn after turn."""

from typing import NamedTuple

import numpy as np

from cpzoo.detection.screen import Fit
from cpzoo.engine import priors

#: The series is cut into so many parts, and a stretch must stand apart in most of them.
_FOLDS = 3


class Found(NamedTuple):
    first: int
    length: int
    #: A rough log Bayes factor, the part of the sum of squares explained, and the prior odds.
    score: float
    explained: float
    odds: float


class Phases:
    """A phase from 0 to ``size - 1`` for each row, or -1 for a row that has none."""

    def __init__(self, phase: np.ndarray, size: int, is_joined: bool = True) -> None:
        self.phase, self._size, self._rows = phase, size, np.flatnonzero(phase >= 0)
        self.seen, place = np.unique(phase[self._rows], return_inverse=True)
        self._cell = np.arange(len(place)) * _FOLDS // max(len(place), 1) * len(self.seen) + place
        self._counts = self._running(np.ones(len(phase)))
        self._visits = self._running(np.diff(phase, prepend=-1) != 0)
        self._longest, self._is_whole = len(self.seen) - 1 if is_joined else 1, (phase >= 0).all()

    def _running(self, values: np.ndarray) -> np.ndarray:
        """Return the sums up to each phase, over two turns, as (fold, phase)."""
        sums = np.bincount(self._cell, values[self._rows], _FOLDS * len(self.seen))
        return np.pad(np.tile(sums.reshape(_FOLDS, -1), 2).cumsum(axis=1), [(0, 0), (1, 0)])

    def best(self, fit: Fit) -> Found:
        """Try lengths that grow by half, and then move each end in turn."""
        size, scores = len(self.seen), fit.residuals - fit.memory * np.append(fit.residuals[1:], 0)
        sums, every = self._running(scores), np.arange(1, self._longest + 1)
        lengths = np.unique(np.round(np.geomspace(1, self._longest, 2 * size.bit_length())))
        first, length = (each.ravel() for each in np.meshgrid(range(size), lengths.astype(int)))
        for turn in range(4):
            scored = self._score(fit, sums, first, length)
            best = int(scored[0].argmax())
            start, stop = first[best], first[best] + length[best]
            if self._longest == 1 or scored[0][best] < -8:
                break
            first, length = (stop - every) % size if turn % 2 else np.full_like(every, start), every
        if self._longest > 1:  # the rest of the turn may be better, or as good and shorter
            first, length = (
                np.array([start, stop % size]),
                np.array([stop - start, size + start - stop]),
            )
            scored = self._score(fit, sums, first, length)
            best = int(length.argmin() if self._is_whole else scored[0].argmax())
            start, stop = first[best], first[best] + length[best]
        span = (self.seen[stop % size] - self.seen[start]) % self._size if self._longest > 1 else 1
        return Found(int(self.seen[start]), int(span), *(float(each[best]) for each in scored))

    def _score(
        self, fit: Fit, sums: np.ndarray, first: np.ndarray, length: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A stretch's effect counts only as far as it is seen in the middling fold, and in each of
        its halves. One episode, or steps that fall on one date by chance, then count for little."""
        phi, visits = fit.memory, np.diff(self._visits)

        last = first + length
        count, total = (each[:, last] - each[:, first] for each in (self._counts, sums))
        runs = np.clip(np.maximum(visits[:, first], visits[:, last - 1]), count > 0, count)
        size = count * (1 - count.sum(axis=0) / fit.n) * (1 - phi) ** 2 + 2 * phi * runs
        size = np.maximum(size, 1e-9) * (count > 0)
        information = size.sum(axis=0) + 1e-9
        sign = np.sign(total.sum(axis=0))
        each = sign * total / np.maximum(size, 1e-9)  # 0 in a fold that has no such times
        seen = [each.sum(axis=0) - each.max(axis=0) - each.min(axis=0)]
        for half in ((first, first + (length + 1) // 2), (first + length // 2, first + length)):
            seen.append(2 * sign * (sums[:, half[1]] - sums[:, half[0]]).sum(axis=0) / information)
        effect = np.minimum(sign * total.sum(axis=0) / information, 1.3 * np.min(seen, axis=0))
        explained = effect.clip(0) ** 2 * information
        steps = length * self._counts[:, -1].sum() / self._visits[:, -1].sum() * fit.pace
        excess = fit.excess(0.25 / steps)
        odds = priors.STRETCH_ODDS / (len(self.seen) * length * (1 + np.log(self._longest)))
        scores = fit.gain(explained) / excess + np.log(odds) - np.log(fit.n) / 2
        return scores, explained / excess, odds
