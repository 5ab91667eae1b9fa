"""Running the filters over new rows, with the lessons and the changes in between."""

from typing import NamedTuple

import numpy as np

from cpzoo.engine.stream import adoption, learning
from cpzoo.engine.stream.adoption import Change
from cpzoo.engine.stream.listener import Listener
from cpzoo.engine.stream.state import Rows, Settings, Starts, Track
from cpzoo.interrupts import heed_interrupt

_LONGEST_RUN = 2000


class Heard(NamedTuple):
    """For each value: the probability of a recent change that matters, and its likeliest first
    time. ``alarms`` has the changes by the places of the values that raised them."""

    recent: np.ndarray
    since: np.ndarray
    alarms: dict[int, list[Change]]

    @staticmethod
    def empty(size: int) -> "Heard":
        return Heard(np.zeros(size), np.zeros(size, np.intp), {})


class Watch(NamedTuple):
    tracks: list[Track]
    starts: Starts
    settings: Settings

    def copy(self) -> "Watch":
        return Watch([each.copy() for each in self.tracks], self.starts.copy(), self.settings)

    def bound(self) -> None:
        for track in self.tracks:
            adoption.set_bounds(track, self.settings)

    def learn(self) -> None:
        suspect = self.starts.suspect()
        for track in self.tracks:
            learning.learn(track, self.starts.now, suspect)
        self.bound()
        self.starts.redundancy = learning.redundancy(self.tracks, self.starts.now)
        self.starts.next_lesson = learning.next_lesson(self.tracks, self.starts.now)

    def run(
        self,
        rows: list[Rows],
        gaps: np.ndarray,
        heard: Heard,
        first: int = 0,
        learns: bool = True,
        listens: bool = True,
    ) -> None:
        """Take in each column's rows, and write to ``heard`` from its ``first`` place on. Lessons
        fall at times that do not depend on how the values are divided into batches."""
        starts, origin = self.starts, self.starts.now
        while (done := starts.now - origin) < len(gaps):  # ends: each turn takes a value at least
            heed_interrupt()
            stop = done + (max(starts.next_lesson - starts.now, 1) if learns else _LONGEST_RUN)
            own, places = [each.between(done, stop) for each in rows], np.s_[first + done :]
            listener = Listener(self.tracks, own, starts, self.settings)
            is_sure = listener.run(gaps[done:], heard.recent[places], heard.since[places], listens)
            if is_sure:
                last = first + starts.now - origin - 1
                is_alarm = heard.recent[last] >= self.settings.threshold
                changes = adoption.adopt(self.tracks, starts, self.settings, is_alarm)
                heard.alarms.update({last: changes} if is_alarm else {})
            if learns and (is_sure or starts.now >= starts.next_lesson):
                self.learn()
            elif is_sure:
                self.bound()
