"""Draws of the changepoints, sorted by position, so that no question costs more in a long
series."""

from itertools import pairwise

import numpy as np

from cpzoo.arrays import median
from cpzoo.results.report import best_positions, shortest_interval

_PROBABLE = 0.7
#: A change's place is vague if no position has more than this share of its draws.
_VAGUE = 0.1


def _most_probable(drawn: np.ndarray, ties: float) -> int:
    tally = np.bincount(drawn - drawn.min())
    if not ties or tally.max() > _VAGUE * len(drawn):
        return int(drawn.min() + tally.argmax())
    tied = drawn.min() + np.flatnonzero(tally >= tally.max() - ties * np.sqrt(tally.max()))
    return int(tied[np.abs(tied - median(drawn)).argmin()])


class Placements:
    def __init__(self, draws: np.ndarray, n: int) -> None:
        """From (draw, slot) changepoints, with n in the unused slots."""
        self._draws, self.n, self.size = draws, n, len(draws)
        rows, slots = np.nonzero(draws < n)
        order = np.argsort(draws[rows, slots], kind="stable")
        self._rows, self._slots = rows[order], slots[order]
        self._at = draws[self._rows, self._slots]

    def location(self) -> np.ndarray:
        """The probability of a change at each of 1, ..., n - 1."""
        return np.bincount(self._at, minlength=self.n)[1:] / self.size

    def _between(self, low: int, high: int) -> np.ndarray:
        return np.arange(*np.searchsorted(self._at, [low, high + 1]))

    def any_within(self, low: int, high: int) -> np.ndarray:
        """For each draw, whether it has a change from low to high."""
        return np.bincount(self._rows[self._between(low, high)], minlength=self.size) > 0

    def _nearest(self, entries: np.ndarray, position: int) -> np.ndarray:
        entries = entries[np.argsort(np.abs(self._at[entries] - position), kind="stable")]
        return entries[np.unique(self._rows[entries], return_index=True)[1]]

    def nearest_within(self, position: int, low: int, high: int) -> tuple[np.ndarray, np.ndarray]:
        """The draws with a change from low to high, and the slot of each one's nearest."""
        entries = self._nearest(self._between(low, high), position)
        return self._rows[entries], self._slots[entries]

    def _peaks(self, least: float) -> list[int]:
        """From the narrowest windows to the widest, one that holds so much probability gives its
        peak, and takes its nearest change from each draw."""
        left, enough = np.ones(len(self._at), bool), least * self.size
        positions: list[int] = []
        for width in (2**power + 1 for power in range(max(self.n // 3, 2).bit_length())):
            # A window that spans several changes would gather stray ones that belong nowhere.
            if width * len(positions) > 2 * self.n:
                break
            while True:  # ends: each turn takes changes out of the draws
                at, tally = np.unique(self._at[left], return_counts=True)
                stops, total = np.searchsorted(at, at + width), np.append(0, np.cumsum(tally))
                mass = total[stops] - total[:-1]
                full, spoiled = np.flatnonzero(mass > enough), np.zeros(len(at), bool)
                if not len(full):
                    break
                for first in full[np.argsort(-mass[full], kind="stable")]:
                    if spoiled[first]:  # it has just lost changes, and waits for the next turn
                        continue
                    peak = int(at[first + tally[first : stops[first]].argmax()])
                    near = self._between(peak - width, peak + width)
                    taken = self._nearest(near[left[near]], peak)
                    left[taken] = False
                    spoiled[slice(*np.searchsorted(at, [peak - 2 * width, peak + width + 1]))] = (
                        True
                    )
                    if len(taken) > enough:  # and not a few draws with several changes each
                        positions.append(peak)
        return self._standing(sorted(set(positions)), least)

    def _territories(self, peaks: list[int]) -> list[tuple[int, int]]:
        """The first and the last position that is nearest to each peak."""
        borders = [1, *((a + b) // 2 + 1 for a, b in pairwise(peaks)), self.n]
        return [(low, high - 1) for low, high in pairwise(borders)][: len(peaks)]

    def _standing(self, peaks: list[int], least: float) -> list[int]:
        """A wide window can gather the strays of the changes beside it, and pass for one more. So
        each peak must hold the probability within its own territory, and the weakest go first."""
        while peaks:  # ends: each turn takes out a peak
            shares = np.array([self.any_within(*each).mean() for each in self._territories(peaks)])
            beside = np.pad(shares, 1, constant_values=1)
            falls = (shares <= least) & (shares < beside[:-2]) & (shares <= beside[2:])
            if not falls.any():
                break
            peaks = [peak for peak, fell in zip(peaks, falls, strict=True) if not fell]
        return peaks

    def likely(
        self, fewest: int, level: float, ties: float = 0
    ) -> tuple[list[int], list[tuple[int, int]]]:
        """The probable changes, or failing those any that are more likely than not; and their
        credible intervals. Where a place is vague, positions whose tallies are within ``ties``
        standard errors of the highest count as tied, and the most central is taken."""
        peaks = self._peaks(_PROBABLE) or self._peaks(0.5)
        if len(peaks) < fewest:  # the user asked for so many, however vague their places
            number = np.bincount(self._rows, minlength=self.size)
            changes = np.bincount(number).argmax()
            drawn = np.sort(self._draws[number == changes], axis=1).T[:changes]
            support = np.unique(drawn)
            tallies = [
                np.bincount(np.searchsorted(support, m), minlength=len(support)) for m in drawn
            ]
            positions = support[best_positions(np.array(tallies))].tolist() if changes else []
        else:
            drawn = [
                self._draws[self.nearest_within(peak, *territory)]
                for peak, territory in zip(peaks, self._territories(peaks), strict=True)
            ]
            positions = [_most_probable(m, ties) for m in drawn]
        intervals = []
        for m, position in zip(drawn, positions, strict=True):
            first = min(m.min(), position)
            tally = np.bincount(m - first, minlength=position - first + 1)
            low, high = shortest_interval(tally, position - first, level)
            intervals.append((first + low, first + high))
        return positions, intervals
