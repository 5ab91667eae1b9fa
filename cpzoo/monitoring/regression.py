"""The monitor of a segmented regression: the engine's filters, and the calendar."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from cpzoo.data.clock import Clock, clock_of
from cpzoo.data.columns import by_column
from cpzoo.data.covariates import INTERCEPT, future_design
from cpzoo.data.labels import as_times
from cpzoo.data.series import to_pandas
from cpzoo.engine.stream.first_fit import History, started
from cpzoo.engine.stream.state import COLUMNS, DESIGN, SIZE, Noise, Rows, Settings, Starts, Track
from cpzoo.engine.stream.watch import Heard, Watch
from cpzoo.monitoring.alarms import Outcome
from cpzoo.monitoring.batch import Batch, refuse_overflow
from cpzoo.monitoring.column import Column, column_of, shift_unit, shifts_of
from cpzoo.monitoring.source import Source
from cpzoo.monitoring.stored import restored, stored
from cpzoo.monitoring.timeline import Timeline

#: The filters start from no more of the history than so many values, and so many changes.
_HISTORY, _CHANGES = 20_000, 40
#: The most values, over all columns, whose rows are made at once.
_AT_ONCE = 20_000


def _numbers(labels: pd.Index) -> np.ndarray:
    """Return how far each label is from the first, or NaN if they are no times."""
    times = as_times(labels)
    if isinstance(times, pd.PeriodIndex):
        return 1.0 * (times.asi8 - times.asi8[0])
    if times.dtype.kind in "Mm":
        return np.asarray((times - times[0]) / pd.Timedelta(seconds=1))
    return np.asarray(
        times - times[0] if times.dtype.kind in "iuf" else [np.nan] * len(times), float
    )


@dataclass(frozen=True)
class Pace:
    """How the history's clock goes on."""

    #: Its reading at the latest value, and its usual number of steps from one value to the next.
    time: float
    usual: float
    #: A step, in the units of `_numbers`; NaN if each value is one.
    step: float
    #: Whether all values fall on whole steps, and whether those are weekdays.
    is_whole: bool
    skips_weekends: bool
    #: The part of a date by which the noise may differ.
    shift_unit: str

    @staticmethod
    def of(labels: pd.Index, clock: Clock) -> "Pace":
        times, is_row_number = clock.times, labels.equals(pd.RangeIndex(len(labels)))
        step = np.nan if is_row_number else _numbers(labels[[0, -1]])[1] / times[-1]
        usual, is_whole = float(np.median(np.diff(times))), not (times % 1).any()
        return Pace(times[-1], usual, step, is_whole, clock.unit == "weekday", shift_unit(clock))

    def gaps(self, labels: pd.Index) -> np.ndarray:
        """Return the steps from each label to the next."""
        gaps = np.diff(_numbers(labels)) / self.step
        if self.skips_weekends and labels.dtype.kind == "M":
            days = labels.tz_localize(None).to_numpy().astype("datetime64[D]")
            gaps = np.busday_count(days[:-1], days[1:])
        gaps = np.where(self.is_whole & (gaps > 0.5), gaps.round(), gaps)
        return np.where(gaps > 0, gaps, self.usual)


class _Schedule(NamedTuple):
    """What follows from a timeline's labels alone, from the ``first`` on. It serves until the
    timeline has other labels."""

    line: pd.Index
    first: int
    gaps: np.ndarray
    shifts: np.ndarray
    calendars: list[tuple[np.ndarray, np.ndarray]]


def _latest(histories: list[History]) -> tuple[list[History], int]:
    """Return the part of the history that the filters start from, and its first position."""
    n, every = len(histories[0].rows.table), sorted({m for h in histories for m in h.changes})
    first = max([n - _HISTORY, 0, *every[:-_CHANGES]])
    for each in histories:  # a column must keep enough of its values
        first = min(first, np.flatnonzero(each.rows.table[:, SIZE])[-100:][0] * (first > 0))
    return [
        each._replace(
            rows=each.rows.between(first, n),
            changes={m - first: v for m, v in each.changes.items() if m > first},
        )
        for each in histories
    ], int(first)


def _lift(history: History, track: Track) -> float:
    added = history.rows.table[-5000:, DESIGN:] @ track.mean[COLUMNS:]
    added += track.profile[history.rows.phases[-5000:]] if len(track.profile) else 0
    return float(np.log(np.exp(added).mean()) if history.is_logged else added.mean())


@dataclass
class Regression:
    columns: list[Column]
    watch: Watch
    pace: Pace
    #: The values of the history that the filters did not see.
    skipped: int
    schedule: _Schedule | None = None
    counts_steps = False

    @staticmethod
    def of(sources: list[Source], settings: Settings) -> tuple["Regression", Outcome, pd.Index]:
        """Return it after the history, with what it made of that, and the history's labels."""
        clock = clock_of(labels := sources[0].y.index)
        columns, whole = zip(*(column_of(each, clock) for each in sources), strict=True)
        (histories, first), pace = _latest(list(whole)), Pace.of(labels, clock)
        gaps = np.diff(clock.times[first:], prepend=clock.times[first]) / pace.usual
        watch, heard = started(histories, gaps, settings)
        lifts = map(_lift, histories, watch.tracks)
        lifted = [replace(each, lift=lift) for each, lift in zip(columns, lifts, strict=True)]
        found = Regression(lifted, watch, pace, first)
        return found, found._outcome(heard), labels

    @property
    def seen(self) -> int:
        return self.skipped + self.watch.starts.now

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.columns]

    @property
    def settings(self) -> Settings:
        return self.watch.settings

    def _outcome(self, heard: Heard) -> Outcome:
        alarms = {
            place: [self.columns[each.column].effect(each, self.pace.usual) for each in changes]
            for place, changes in heard.alarms.items()
        }
        return Outcome(heard.recent, heard.since + self.skipped, alarms)

    def _schedule(self, timeline: Timeline, size: int) -> _Schedule:
        line, first = timeline.line, timeline.stop - size
        if self.schedule and self.schedule.line is line:
            return self.schedule
        calendars = [each.calendar(line[first:], timeline.seen - size) for each in self.columns]
        shifts = shifts_of(line[first:], self.pace.shift_unit)
        return _Schedule(line, first, self.pace.gaps(line[first - 1 :]), shifts, calendars)

    def _covariates(self, batch: Batch) -> list[np.ndarray]:
        """Holidays that were given as dates may be left out: one is then an outlier."""
        size, given = len(batch.values), batch.covariates
        names = list(dict.fromkeys(name for each in self.columns for name in each.given.tolist()))
        if not names:
            return [np.zeros((size, 0))] * len(self.columns)
        if "holidays" in names:
            table = (
                pd.DataFrame(index=range(size)) if given is None else to_pandas(given, "covariates")
            )
            given = pd.DataFrame(table).pipe(lambda t: t.assign(holidays=t.get("holidays", 0.0)))
        design = future_design([INTERCEPT, *names], [INTERCEPT], given, np.ones(size), 1)
        return [design[:, [1 + names.index(k) for k in each.given]] for each in self.columns]

    def _sizes(self, batch: Batch) -> list[np.ndarray]:
        takes = {each.likelihood.size_name for each in self.columns}
        batch.refuse_all_but(takes | {"covariates" for each in self.columns if len(each.given)})
        found = []
        for j, column in enumerate(self.columns):
            if not (name := column.likelihood.size_name):
                found.append(np.ones(len(batch.values)))
                continue
            if (given := getattr(batch, name)) is not None and len(self.columns) > 1:
                if isinstance(given, Mapping | pd.DataFrame):
                    given = {str(key): each for key, each in given.items()}
                given = by_column(name, given, pd.Index(self.names))[j]
            found.append(batch.counts(j, name, given, column.usual))
        return found

    def advanced(self, batch: Batch, timeline: Timeline) -> tuple["Regression", Outcome]:
        size, sizes, given = len(batch.values), self._sizes(batch), self._covariates(batch)
        schedule, heard = self._schedule(timeline, size), Heard.empty(size)
        own = np.s_[timeline.stop - size - schedule.first : timeline.stop - schedule.first]
        gaps = schedule.gaps[own]
        times = self.pace.time + gaps.cumsum()
        after = replace(self, columns=list(self.columns), watch=self.watch.copy())
        after.pace = replace(self.pace, time=times[-1])
        after.schedule = schedule if timeline.stop < len(timeline.line) else None
        for first in range(0, size, length := max(_AT_ONCE // len(self.columns), 500)):
            part, rows = np.s_[first : first + length], []
            for j, (dated, places) in enumerate(schedule.calendars):
                after.columns[j], y = (column := after.columns[j]).modelled(batch.values[part, j])
                design = column.design(times[part], dated[own][part], given[j][part])
                table = Rows.of(column.likelihood, y, sizes[j][part], design).table
                rows.append(Rows(table, places[own][part], schedule.shifts[own][part]))
            after.watch.run(rows, gaps[part] / self.pace.usual, heard, first)
        refuse_overflow(heard.recent)
        return after, after._outcome(heard)

    def groups(self, labels: pd.Index) -> dict[str, xr.Dataset]:
        settings = {**self.settings._asdict(), "skipped": self.skipped}
        found = {"filter": xr.Dataset(coords={"time": labels}, attrs=settings)}
        found |= {"starts": stored(self.watch.starts), "pace": stored(self.pace)}
        for j, (column, track) in enumerate(zip(self.columns, self.watch.tracks, strict=True)):
            found |= {f"column_{j}": stored(column, track, track.noise)}
        return found

    @staticmethod
    def from_groups(groups: dict[str, xr.Dataset]) -> "Regression":
        attrs, starts = groups["filter"].attrs, restored(Starts, groups["starts"])
        own = [groups[f"column_{j}"] for j in range(len(groups) - 3)]
        tracks = [restored(Track, each, noise=restored(Noise, each)) for each in own]
        watch = Watch(tracks, starts, Settings._make(attrs[k].item() for k in Settings._fields))
        columns, skipped = [restored(Column, each) for each in own], int(attrs["skipped"])
        return Regression(columns, watch, restored(Pace, groups["pace"]), skipped)
