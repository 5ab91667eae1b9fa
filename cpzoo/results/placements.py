"""Draws of the changepoints, sorted by position, so that no question costs more in a long
series."""

from bisect import bisect_left
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from cpzoo.arrays import median, quantiles
from cpzoo.results.report import best_positions, shortest_interval

#: The loss in reporting a stretch as wide as the series, where a wrong one loses 1.
_VAGUENESS = 1.5
#: A change is the one reported if this share of its draws is nearest to that one.
_SAME = 0.75
#: A change's place is vague if no position has more than this share of its draws, and is
#: spread as widely as bins are if its quartiles are so far apart.
_VAGUE, _WIDE = 0.1, 20


def _most_probable(drawn: np.ndarray, ties: float) -> int:
    """Where the draws are spread as widely as bins are, it lies in their densest half. A lone
    position outside that can stand for many, and so have the highest tally."""
    size, (low, high) = len(drawn), quantiles(drawn, [0.25, 0.75])
    if ties and high - low > _WIDE:
        drawn, half = np.sort(drawn), size // 2
        first = (drawn[half:] - drawn[: size - half]).argmin()
        drawn = drawn[(drawn >= drawn[first]) & (drawn <= drawn[first + half])]
    tally = np.bincount(drawn - drawn.min())
    if not ties or tally.max() > _VAGUE * size:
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

    def _windows(self, reach: float) -> list[tuple[int, int, float]]:
        """Return the stretches that gain more than those of their width that they overlap: each
        one's last position, its first, and its expected gain."""
        ordered = np.sort(self._draws, axis=1)
        earlier = np.pad(ordered[:, :-1], [(0, 0), (1, 0)])[ordered < self.n]
        pairs, tally = np.unique(ordered[ordered < self.n] * self.n + earlier, return_counts=True)
        at, earlier = np.divmod(pairs, self.n)
        starts, found = np.unique(at), list[tuple[int, int, float]]()
        own, after = starts.searchsorted(at) + 1, starts.searchsorted(earlier, "right")
        for width in np.unique(np.ceil(1.4 ** np.arange(np.log(reach + 1) / np.log(1.4)))).astype(
            int
        ):
            # A change is its draw's first in the stretches that start from here up to itself.
            first = np.maximum(starts.searchsorted(at - width, "right"), after).clip(max=own)
            steps = np.bincount(first, tally, len(starts) + 1) - np.bincount(
                own, tally, len(starts) + 1
            )
            ends = starts[starts.searchsorted(starts + width) - 1]
            gain = 2 * steps.cumsum()[:-1] / self.size - 1 - (ends - starts) / reach
            overlaps, best = starts[1:] <= ends[:-1], gain > 0
            best[1:] &= ~overlaps | (gain[1:] >= gain[:-1])
            best[:-1] &= ~overlaps | (gain[:-1] > gain[1:])
            found += zip(
                ends[best].tolist(), starts[best].tolist(), gain[best].tolist(), strict=True
            )
        return sorted(set(found))

    def worth_reporting(self) -> list[tuple[int, int]]:
        """Return the stretches, none overlapping, whose report has the least expected loss.

        To report a stretch gains 1 if it holds a change and loses 1 if it does not, and costs 1.5
        times its width as a share of the series. A wide stretch may hold a change by chance. So
        that cost is paid again for each expected change that has no place of its own, and is at
        least that of a share of four average regimes.
        """
        expected, reach = len(self._at) / self.size, self.n / _VAGUENESS
        if not expected:
            return []
        found = self._best_stretches(reach / max(expected / 4, 1))
        crowding = 1 + expected - len(found)
        return self._best_stretches(reach / crowding) if crowding > max(expected / 4, 1) else found

    def _best_stretches(self, reach: float) -> list[tuple[int, int]]:
        """By dynamic programming. A stretch as wide as the reach can gain nothing."""
        windows = self._windows(reach)
        ends, best, found = [last for last, _, _ in windows], [0.0], []
        for _, first, gain in windows:
            best.append(max(best[-1], gain + best[bisect_left(ends, first)]))
        index = len(windows)
        while index:  # ends: it falls each turn
            last, first, _ = windows[index - 1]
            if best[index] > best[index - 1]:
                found.append((first, last))
            index = bisect_left(ends, first) if best[index] > best[index - 1] else index - 1
        return found[::-1]

    def _territories(self, peaks: list[int]) -> list[tuple[int, int]]:
        """The first and the last position that is nearest to each peak."""
        borders = [1, *((a + b) // 2 + 1 for a, b in pairwise(peaks)), self.n]
        return [(low, high - 1) for low, high in pairwise(borders)][: len(peaks)]

    def number_to_report(
        self, number: np.ndarray, marginals: Callable[[int], np.ndarray]
    ) -> tuple[int, bool]:
        """Return how many changes are worth reporting, or the next number that is at all probable;
        and whether, given that number, each change is nearly always the one reported."""
        stretches = self.worth_reporting()
        probable = np.flatnonzero(number >= min(0.01, number.max()))
        changes = int(probable[probable >= min(len(stretches), probable[-1])][0])
        if changes != len(stretches):
            return changes, not number[: len(stretches) + 1].any()
        territories = self._territories([(low + high) // 2 for low, high in stretches])
        pairs = zip(marginals(changes), territories, strict=True)
        return changes, all(
            own[low : high + 1].sum() > _SAME * own.sum() for own, (low, high) in pairs
        )

    def likely(
        self, fewest: int, level: float, ties: float = 0
    ) -> tuple[list[int], list[tuple[int, int]]]:
        """The changes that are worth reporting, and their credible intervals. Where a place is
        vague, positions whose tallies are within ``ties`` standard errors of the highest count as
        tied, and the most central is taken."""
        stretches = self.worth_reporting()
        peaks = [_most_probable(self._at[self._between(*each)], ties) for each in stretches]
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
            drawn = []  # a change far from a stretch is another one
            for peak, (low, high), territory in zip(
                peaks, stretches, self._territories(peaks), strict=True
            ):
                near = np.clip([2 * low - high - 3, 2 * high - low + 3], *territory)
                drawn.append(self._draws[self.nearest_within(peak, *near)])
            positions = [_most_probable(m, ties) for m in drawn]
        intervals = []
        for m, position in zip(drawn, positions, strict=True):
            first = min(m.min(), position)
            tally = np.bincount(m - first, minlength=position - first + 1)
            low, high = shortest_interval(tally, position - first, level)
            intervals.append((first + low, first + high))
        return positions, intervals
