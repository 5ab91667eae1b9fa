"""What may recur in a series: cycles, stretches of the calendar, and holidays.

The screening only proposes them. Each is a term that the chain keeps or drops by its evidence.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpzoo.arrays import evenly_spaced_runs
from cpzoo.data.clock import Clock
from cpzoo.data.profiles import phases_of, profile_column, profile_label
from cpzoo.data.recurring import Stretch, local_dates
from cpzoo.detection.cycles import Cycle, calendar_periods, sharpened
from cpzoo.detection.screen import Screen, lagged
from cpzoo.detection.selection import Selection
from cpzoo.engine import priors

#: A longer series is screened on so many of its latest values, and on as many means of blocks. One
#: with dates has the second number of blocks, each of which lasts one of these times.
_LONGEST, _LONGEST_DATED = 3000, 10_000
_BLOCKS = ("1min", "5min", "15min", "1h", "1D")
#: The most covariates whose effects are tried for a change, unless the user names them.
_MOST_UNSTEADY = 4
#: A cycle off the calendar that may change would fit anything, unless it turns so many times.
_TURNS = 8
#: More stretches than this in a day or a week are better told as a profile.
_FEW_STRETCHES = 4


class Column(NamedTuple):
    """An indicator of certain times, with its prior odds."""

    values: np.ndarray
    odds: float


class Background(NamedTuple):
    cycles: list[Cycle]
    #: By their labels, the surest first.
    columns: dict[str, Column]
    #: The period of the cycle, or the label of the stretch, that is likeliest to change.
    season: float | str | None
    #: Those of "season" and the covariates that show some sign of a change.
    unsteady: list[str]
    #: The label of a season that is too intricate for waves and stretches.
    profile: str | None = None


class _Rows(NamedTuple):
    """The observed values, with their times, their covariates as rows, and any dates."""

    values: np.ndarray
    times: np.ndarray
    given: np.ndarray
    dates: pd.DatetimeIndex | None

    def take(self, rows: np.ndarray | slice) -> "_Rows":
        dates = None if self.dates is None else self.dates[rows]
        return _Rows(self.values[rows], self.times[rows], self.given[:, rows], dates)

    def _block_starts(self) -> np.ndarray:
        for length in map(pd.Timedelta, _BLOCKS):
            if self.dates is not None and self.dates[-1] - self.dates[0] <= length * _LONGEST_DATED:
                starts = np.flatnonzero(np.diff(self.dates.floor(length).asi8, prepend=-1))
                if len(starts) >= _LONGEST / 10:
                    return starts
        return np.arange(0, len(self.values), -(-len(self.values) // _LONGEST))

    def in_blocks(self) -> "_Rows":
        starts = self._block_starts()
        sizes = np.diff(starts, append=len(self.values))
        values, times, given = (np.add.reduceat(each, starts, -1) / sizes for each in self[:3])
        return _Rows(values, times, given, self.take(starts).dates)

    def select(self, clock: Clock) -> tuple[list[Cycle], dict[Stretch, float]]:
        """Return the cycles, and the stretches with their odds."""
        if len(self.values) < 16 or not np.ptp(self.values):
            return [], {}
        selection = Selection(Screen(*self[:3]), clock, self.dates)
        found = sorted(selection.found.items(), key=lambda pair: -pair[1].score)
        return list(selection.cycles.values()), {stretch: each.odds for stretch, each in found}


def _select(rows: _Rows, clock: Clock) -> tuple[list[Cycle], dict[Stretch, float]]:
    """In a long series, what turns often enough in the latest values is theirs to find."""
    limit = _LONGEST if rows.dates is None else _LONGEST_DATED
    if len(rows.values) <= limit:
        return rows.select(clock)
    blocks = rows.in_blocks()
    slow, wide = blocks.select(clock)
    latest = rows.take(slice(-limit * (5 if wide else 1), None))
    (fast, narrow), span = latest.select(clock), np.ptp(latest.times)
    border = (
        span / 3
        if wide
        else max(span / 8, min(4 * np.ptp(rows.times) / len(blocks.times), span / 2))
    )
    cycles = list[Cycle]()
    for cycle in [each for each in fast if each.period <= border] + slow:
        seen_over = span if cycle in fast else np.ptp(rows.times)
        if cycle.odds < priors.CYCLE_ODDS:
            cycle = cycle._replace(period=sharpened(*rows[:2], cycle.period, seen_over))
        cycles += [cycle] * all(abs(cycle.period / other.period - 1) > 0.01 for other in cycles)
    stretches = {k: v for k, v in wide.items() if clock.steps_in(k.calendar.turn) > border}
    return cycles, {
        k: v for k, v in narrow.items() if clock.steps_in(k.calendar.turn) <= border
    } | stretches


def _profile(
    rows: _Rows, seen: np.ndarray, clock: Clock, cycles: list[Cycle], stretches: list[Stretch]
) -> str | int | None:
    """Return the period whose profile says more than waves and stretches have, if any does."""
    last = slice(-5 * _LONGEST_DATED, None)
    rows, phases = rows.take(last), dict[str | int, np.ndarray]()
    for cycle in cycles if clock.is_even and rows.dates is None else ():
        if (
            2 * max(priors.HARMONICS) < cycle.period < len(rows.values) / _TURNS
            and cycle.period % 1 == 0
        ):
            # It may be a day, of which five or seven make a week.
            phases |= {k * int(cycle.period): seen[last] % (k * cycle.period) for k in (1, 5, 7)}
    if rows.dates is not None and (cycles or stretches) and clock.steps_in("day") > 2:
        phases = {unit: phases_of(profile_label(unit), rows.dates) for unit in ("day", "week")}  # type: ignore[misc]
    if not phases or not np.ptp(rows.values):
        return None
    screen = Screen(*rows[:3])
    bare = screen.fits()[1]
    screen.chosen |= {cycle.period: cycle.waves(rows.times) for cycle in cycles}
    for stretch in stretches:
        screen.chosen[stretch] = np.array([column := stretch.column(rows.dates), lagged(column)])
    fit = screen.fits()[1]
    is_intricate = sum(each.calendar.is_by_minute for each in stretches) > _FEW_STRETCHES
    if not is_intricate and max(map(fit.gain_from_phases, phases.values())) < np.log(fit.n):
        return None
    best = max(phases, key=lambda period: bare.gain_from_phases(phases[period]))
    if (
        rows.dates is None
    ):  # no calendar accounts for a step or two in each turn, so they are changes
        steps = np.sort(np.diff(profile_column(rows.values, phases[best])[: int(best) + 1]) ** 2)
        if steps[-2:].sum() > steps.sum() / 2:
            return None
    return best if bare.gain_from_phases(phases[best]) > 0 else None


def _distinct(columns: dict[str, Column], given: np.ndarray, seen: np.ndarray) -> dict[str, Column]:
    """Return those that say something that the covariates and the earlier ones do not."""
    if not columns:
        return {}
    table = np.vstack(
        [np.ones(len(seen)), given, *(each.values[seen] for each in columns.values())]
    )
    gram = table @ table.T
    pivots = np.diag(np.linalg.cholesky(gram + 1e-11 * np.diag(np.diag(gram) + 1)))
    is_new = pivots[-len(columns) :] > 0.3
    return {name: columns[name] for name, new in zip(columns, is_new, strict=True) if new}


def find_background(
    y: pd.Series,
    clock: Clock,
    covariates: pd.DataFrame,
    holidays: Mapping[str, np.ndarray],
    needs_season: bool,
) -> Background:
    """The first of the ``holidays`` is all of them together. If a season is needed and none is
    seen, the calendar's shortest is offered."""
    seen, dates = np.flatnonzero(y.notna()), local_dates(y.index) if clock.length else None
    values = y.to_numpy()
    if np.nanmin(values) >= 0:  # the noise and the season often grow with the level
        values = np.log(values + np.nanmean(values) / 10 + 1e-300)
    columns = {name: Column(each, priors.HOLIDAY_ODDS) for name, each in [*holidays.items()][:1]}
    given = np.vstack([covariates.to_numpy().T, *(each.values for each in columns.values())])
    rows = _Rows(values, clock.times, given, dates).take(seen)
    cycles, stretches = _select(rows, clock)
    label, profile = None, np.zeros(0)
    if period := _profile(rows, seen, clock, cycles, list(stretches)):
        label, steps = profile_label(period), clock.steps_in(period)
        profile = profile_column(values, phases_of(label, y.index))  # type: ignore[arg-type]
        cycles, stretches = _select(rows._replace(values=rows.values - profile[seen]), clock)
        cycles = [cycle for cycle in cycles if cycle.period > 1.5 * steps]
        stretches = {k: v for k, v in stretches.items() if not k.calendar.is_by_minute}
    if needs_season and not (cycles or stretches or label):
        periods = [each for each in calendar_periods(clock) if 2 < each < np.ptp(rows.times) / 2]
        cycles = [Cycle(period, min(int(period / 2), 3)) for period in periods[:1]]
    columns |= {str(k): Column(k.column(dates), odds) for k, odds in stretches.items()}
    some = evenly_spaced_runs(len(seen), 30, 1000)
    if (
        not (cycles or len(given) or columns or label)
        or len(seen) < 16
        or not np.ptp(rows.values[some])
    ):
        season = cycles[0].period if cycles else None
        return Background(cycles, _distinct(columns, given[:0], seen), season, [])

    screen, some = Screen(*rows.take(some)[:3]), seen[some]
    screen.chosen |= {cycle.period: cycle.waves(screen.times) for cycle in cycles}
    for name, (column, _) in columns.items():
        screen.chosen[name] = np.array([column[some], lagged(column[some])])
    if label:
        screen.chosen[label] = np.array([profile[some], lagged(profile[some])])
    raw, tame = screen.fits()
    gains = {name: raw.gain_from(each[some]) for name, each in [*holidays.items()][1:]}
    for name in sorted(gains, key=lambda name: -gains[name]):
        columns |= (
            {name: Column(holidays[name], priors.CYCLE_ODDS)} if gains[name] > np.log(raw.n) else {}
        )
    columns = _distinct(columns, rows.given[: covariates.shape[1]], seen)

    seasons: dict[float | str, float] = {
        cycle.period: max(tame.instability(screen.chosen[cycle.period][:k]) for k in (2, 6))
        for cycle in cycles
        if needs_season
        or cycle.odds == priors.CYCLE_ODDS
        or _TURNS * cycle.period < np.ptp(rows.times)
    }
    for name in [name for name in map(str, stretches) if name in columns][:_MOST_UNSTEADY] + (
        [label] if label else []
    ):
        seasons[name] = tame.instability(screen.chosen[name][:1])
    scores = {name: tame.instability(given[j, some][None]) for j, name in enumerate(covariates)}
    unsteady = sorted((k for k in scores if scores[k] > 0), key=lambda name: -scores[name])
    unsteady = unsteady[:_MOST_UNSTEADY] + ["season"] * (max(seasons.values(), default=0) > 0)
    return Background(
        cycles, columns, max(seasons, key=seasons.__getitem__, default=None), unsteady, label
    )
