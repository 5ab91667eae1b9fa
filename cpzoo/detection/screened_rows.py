"""The rows of a series that are screened: all of them, or its blocks and its latest values."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cpzoo.data.clock import Clock
from cpzoo.data.recurring import Stretch
from cpzoo.detection.cycles import Cycle, sharpened
from cpzoo.detection.screen import Screen
from cpzoo.detection.selection import Selection
from cpzoo.engine import priors

#: A longer series is screened on so many of its latest values, and on as many means of blocks. One
#: with dates has the second number of blocks, each of which lasts one of these times.
_LONGEST, _LONGEST_DATED = 3000, 10_000
_BLOCKS = ("1min", "5min", "15min", "1h", "1D")
#: Where something recurs in the calendar, so many of the latest values show its exact shape.
LATEST = 50_000


class Rows(NamedTuple):
    """The observed values, with their times, their covariates as rows, and any dates."""

    values: np.ndarray
    times: np.ndarray
    given: np.ndarray
    dates: pd.DatetimeIndex | None

    def take(self, rows: np.ndarray | slice) -> "Rows":
        dates = None if self.dates is None else self.dates[rows]
        return Rows(self.values[rows], self.times[rows], self.given[:, rows], dates)

    def _block_starts(self) -> np.ndarray:
        for length in map(pd.Timedelta, _BLOCKS):
            if self.dates is not None and self.dates[-1] - self.dates[0] <= length * _LONGEST_DATED:
                starts = np.flatnonzero(np.diff(self.dates.floor(length).asi8, prepend=-1))
                if len(starts) >= _LONGEST / 10:
                    return starts
        return np.arange(0, len(self.values), -(-len(self.values) // _LONGEST))

    def in_blocks(self) -> "Rows":
        starts = self._block_starts()
        sizes = np.diff(starts, append=len(self.values))
        values, times, given = (np.add.reduceat(each, starts, -1) / sizes for each in self[:3])
        return Rows(values, times, given, self.take(starts).dates)

    def _select(self, clock: Clock) -> tuple[list[Cycle], dict[Stretch, float]]:
        """Return the cycles, and the stretches with their odds."""
        if len(self.values) < 16 or not np.ptp(self.values):
            return [], {}
        selection = Selection(Screen(*self[:3]), clock, self.dates)
        found = sorted(selection.found.items(), key=lambda pair: -pair[1].score)
        return list(selection.cycles.values()), {stretch: each.odds for stretch, each in found}

    def select(self, clock: Clock) -> tuple[list[Cycle], dict[Stretch, float]]:
        """In a long series, what turns often enough in the latest values is theirs to find."""
        limit = _LONGEST if self.dates is None else _LONGEST_DATED
        if len(self.values) <= limit:
            return self._select(clock)
        blocks, whole = self.in_blocks(), np.ptp(self.times)
        slow, wide = blocks._select(clock)
        latest = self.take(slice(-(LATEST if wide else limit), None))
        (fast, narrow), span = latest._select(clock), np.ptp(latest.times)
        border = span / 3 if wide else np.clip(4 * whole / len(blocks.times), span / 8, span / 2)
        cycles = list[Cycle]()
        for cycle in [each for each in fast if each.period <= border] + slow:
            if cycle.odds < priors.CYCLE_ODDS:
                period = sharpened(*self[:2], cycle.period, span if cycle in fast else whole)
                cycle = cycle._replace(period=period)
            turns = 3 if cycle.odds < priors.CYCLE_ODDS else 0
            if turns * cycle.period < whole and all(
                abs(cycle.period / other.period - 1) > 0.01 for other in cycles
            ):
                cycles.append(cycle)
        stretches = {k: v for k, v in narrow.items() if clock.steps_in(k.calendar.turn) <= border}
        stretches |= {k: v for k, v in wide.items() if clock.steps_in(k.calendar.turn) > border}
        return cycles, stretches
