"""The posterior of a recent change, over its start and over the columns that it touches.

A change is in one column, or is a step in each column with some probability, its share. Correlated
columns repeat each other, so their product of Bayes factors is taken to the power of one over the
largest eigenvalue of their correlations. Without a change its mean is then no more than 1.
"""

import cython
import numpy as np

from cpzoo.engine import checks, priors
from cpzoo.engine.stream import state
from cpzoo.engine.stream.state import Rows, Settings, Starts, Track

if not cython.compiled:
    from cpzoo.engine.numeric import exp, expm1, log, sqrt
    from cpzoo.engine.stream.tracker import Tracker

SLOTS, STEP, MOST_EVIDENCE = state.SLOTS, state.STEP, state.MOST_EVIDENCE
#: A change of spread that begins within so many values of another change is a part of that one.
_SETTLING = 12
#: Starts are kept for at least so many values, however short the window.
_SHORTEST = 50
#: A change is taken in without an alarm when it is this sure not to matter; or this sure to be
#: there, and so many values old.
_SURE, _PATIENCE = 0.99, 60


class Listener:
    """It holds for one run: a column's track and noise must not be replaced under it."""

    def __init__(
        self, tracks: list[Track], rows: list[Rows], starts: Starts, settings: Settings
    ) -> None:
        self._trackers = [Tracker(track, *own) for track, own in zip(tracks, rows, strict=True)]
        self._starts, self._length = starts, min([len(own.table) for own in rows])
        self._now, self._used, self._last_change = starts.now, starts.used, starts.last_change
        if not (0 <= starts.used <= SLOTS and starts.now >= 0):
            raise ValueError("The number of values, or of starts, is impossible.")
        self._order = checks.indices("order", starts.order, SLOTS, below=SLOTS)
        self._time = checks.indices("time", starts.time, SLOTS, below=starts.now + 1)
        self._prior = checks.shaped("prior", starts.prior, SLOTS)
        self._odds = checks.shaped("odds", starts.odds, SLOTS, 4)
        self._threshold, self._window = settings.threshold, settings.window
        self._hazard, self._redundancy = settings.hazard / (1 - settings.hazard), starts.redundancy
        self._hears_spread = not settings.direction and settings.min_effect <= 0.5
        self._shares, self._step_prior = priors.STREAM_SHARES, priors.STREAM_KINDS[STEP]
        self._logs = np.zeros((2, 3))

    def _odds_of(self, slot: int) -> float:
        total = 0.0
        for part in range(4):
            total += self._odds[slot, part]
        return total

    def _drop(self, place: int) -> None:
        slot = self._order[place]
        self._used -= 1
        for i in range(place, self._used):
            self._order[i] = self._order[i + 1]
        self._order[self._used] = slot

    def _make_room(self) -> None:
        """Let the oldest start go, or merge the two that are nearest for their age. The likelier
        then stands for both."""
        if self._used and self._now - self._time[self._order[0]] >= max(self._window, _SHORTEST):
            self._drop(0)
        if self._used < SLOTS:
            return
        least, place = 1e300, 0
        for i in range(SLOTS - 1):
            older, newer = self._time[self._order[i]], self._time[self._order[i + 1]]
            crowding = 1.0 * (newer - older) / (self._now - newer)
            if crowding < least:
                least, place = crowding, i
        first, second = self._odds_of(self._order[place]), self._odds_of(self._order[place + 1])
        kept = self._order[place if first >= second else place + 1]
        self._prior[kept] *= 1 + min(first, second) / (max(first, second) + 1e-300)
        self._drop(place + 1 if first >= second else place)

    def _take(self, t: int, gap: float) -> None:
        """A row that is far out as a whole counts for no more than one wild value does."""
        self._make_room()
        slot, total = self._order[self._used], 0.0
        self._time[slot], self._prior[slot], self._used = self._now, self._hazard, self._used + 1
        for tracker in self._trackers:
            tracker.begin(slot)
            total += tracker.predict(t, self._now, gap)
        size, reach = len(self._trackers), MOST_EVIDENCE * self._redundancy
        factor = min(1.0, (size + 2 * sqrt(size * reach) + 2 * reach) / (total + 1e-300))
        for tracker in self._trackers:
            tracker.update(t, factor)
        self._now += 1

    def _weigh(self, slot: int) -> float:
        """Fill in a start's posterior odds, and return those of a change that matters."""
        size, age = len(self._trackers), self._now - self._time[slot]
        hears_spread = self._hears_spread and self._time[slot] - self._last_change >= _SETTLING
        parts, total, mattering = 3 if size > 1 else 0, 0.0, 0.0
        for part in range(parts):
            self._logs[0, part] = self._logs[1, part] = 0.0
        for tracker in self._trackers:
            total += tracker.weigh(slot, self._window, hears_spread)
            mattering += tracker.mattering
            for part in range(parts):
                share = self._shares[part] / self._step_prior
                either = 1 - self._shares[part] + share * tracker.found[slot, STEP, 0]
                self._logs[0, part] += log(either)
                self._logs[1, part] += log(max(1 - share * tracker.step_mattering / either, 1e-300))
        prior = self._prior[slot] / (2 if parts else 1)
        self._odds[slot, 0], mattering = prior * total / size, prior * mattering / size
        for part in range(parts):
            odds = prior / parts * exp(min(self._logs[0, part] / self._redundancy, 600.0))
            self._odds[slot, 1 + part] = odds
            mattering -= odds * expm1(self._logs[1, part])
        return mattering if age <= self._window else 0.0

    def _is_sure(self) -> bool:
        """Return whether there is a change to take in."""
        total, mattering, best, likeliest, oldest = 0.0, 0.0, 0.0, 0.0, self._now
        self._since = self._now - 1
        for place in range(self._used):
            slot = self._order[place]
            own, odds = self._weigh(slot), self._odds_of(slot)
            total, mattering = total + odds, mattering + own
            if own > best:
                best, self._since = own, self._time[slot]
            if odds > likeliest:
                likeliest, oldest = odds, self._time[slot]
        self._recent = min(mattering / (1 + total), 1.0)
        is_old = self._now - oldest >= min(max(self._window, _SHORTEST) // 2, _PATIENCE)
        silent = total if is_old else total - mattering
        return self._recent >= self._threshold or silent / (1 + total) >= max(
            _SURE, self._threshold
        )

    @cython.locals(
        t=cython.Py_ssize_t,
        gaps=cython.double[::1],
        recent=cython.double[::1],
        since=cython.Py_ssize_t[::1],
    )
    def run(self, gaps: np.ndarray, recent: np.ndarray, since: np.ndarray, listens: bool) -> bool:
        """Take the rows in, each so many steps after the last, until a change is sure. Returns
        whether one is. ``recent`` gets the probability of one that matters, ``since`` its start."""
        is_sure = False
        for t in range(min(self._length, len(gaps), len(recent), len(since))):
            self._take(t, gaps[t])
            if listens:
                is_sure = self._is_sure()
                recent[t], since[t] = self._recent, self._since
                if is_sure:
                    break
        self._starts.now, self._starts.used = self._now, self._used
        return is_sure
