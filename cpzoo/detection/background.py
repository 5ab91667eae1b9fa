"""What may recur in a series: cycles, stretches of the calendar, and holidays.

The screening only proposes them. Each is a term that the chain keeps or drops by its evidence.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpzoo.arrays import evenly_spaced_runs
from cpzoo.data.clock import Clock
from cpzoo.data.known import known_change
from cpzoo.data.profiles import phases_of, profile_column, profile_label
from cpzoo.data.recurring import local_dates
from cpzoo.detection.cycles import TURNS, Cycle, calendar_periods
from cpzoo.detection.profile import period_of_profile
from cpzoo.detection.screen import Fit, Screen
from cpzoo.detection.screened_rows import Rows
from cpzoo.engine import priors

#: The most covariates, and the most stretches, that are tried for a change unless they are named.
_MOST_UNSTEADY = 4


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


def _recurring(
    every: Rows, seen: np.ndarray, clock: Clock, labels: pd.Index, may_profile: bool
) -> tuple[list[Cycle], dict[str, Column], dict[str, np.ndarray]]:
    """Return the cycles, the stretches and any profile. That replaces all that it can describe."""
    rows, profiles = every.take(seen), {}
    cycles, stretches = rows.select(clock)
    if may_profile and (period := period_of_profile(rows, clock, cycles, list(stretches))):
        label = profile_label(period)
        profiles[label] = profile_column(every.values, np.asarray(phases_of(label, labels)))
        cycles, stretches = rows._replace(values=rows.values - profiles[label][seen]).select(clock)
        cycles = [cycle for cycle in cycles if cycle.period > 1.5 * clock.steps_in(period)]
        stretches = {k: v for k, v in stretches.items() if not k.calendar.is_by_minute}
    columns = {str(k): Column(k.column(every.dates), odds) for k, odds in stretches.items()}
    return cycles, columns, profiles


def _holidays_apart(
    fit: Fit, named: Mapping[str, np.ndarray], some: np.ndarray
) -> dict[str, Column]:
    """Return those that differ from the other holidays, the surest first."""
    gains = {name: fit.gain_from(column[some]) for name, column in named.items()}
    surest = sorted((k for k in gains if gains[k] > np.log(fit.n)), key=lambda name: -gains[name])
    return {name: Column(named[name], priors.CYCLE_ODDS) for name in surest}


def find_background(
    y: pd.Series,
    clock: Clock,
    covariates: pd.DataFrame,
    holidays: Mapping[str, np.ndarray],
    needs_season: bool,
    may_profile: bool,
) -> Background:
    """The first of the ``holidays`` is all of them together. If a season is needed and none is
    seen, the calendar's shortest is offered."""
    seen, values, own = np.flatnonzero(y.notna()), y.to_numpy(), covariates.to_numpy().T
    if np.nanmin(values) >= 0:  # the noise and the season often grow with the level
        values = np.log(values + np.nanmean(values) / 10 + 1e-300)
    columns = {name: Column(each, priors.HOLIDAY_ODDS) for name, each in [*holidays.items()][:1]}
    given = np.vstack([own, *(each.values for each in columns.values())])
    rows = Rows(values, clock.times, given, local_dates(y.index) if clock.length else None)
    cycles, stretches, profiles = _recurring(rows, seen, clock, y.index, may_profile)
    span, some = np.ptp(clock.times[seen]), seen[evenly_spaced_runs(len(seen), 30, 1000)]
    if needs_season and not (cycles or stretches or profiles):
        periods = [each for each in calendar_periods(clock) if 2 < each < span / 2]
        cycles = [Cycle(period, min(int(period / 2), 3)) for period in periods[:1]]
    has_terms = cycles or stretches or profiles or len(given)
    if not has_terms or len(seen) < 16 or not np.ptp(values[some]):
        season = cycles[0].period if cycles else None
        return Background(cycles, _distinct(columns, own[:, seen], seen), season, [])

    screen = Screen(*rows.take(some)[:3])
    screen.chosen |= {cycle.period: cycle.waves(screen.times) for cycle in cycles}
    for label, column in ({k: each.values for k, each in stretches.items()} | profiles).items():
        screen.choose(label, column[some])
    raw, tame = screen.fits()
    columns |= stretches | _holidays_apart(raw, dict([*holidays.items()][1:]), some)
    columns = _distinct(columns, own[:, seen], seen)

    seasons = dict[float | str, float]()
    for period, _, odds in cycles:
        if needs_season or odds == priors.CYCLE_ODDS or TURNS * period < span:
            seasons[period] = max(tame.instability(screen.chosen[period][:k]) for k in (2, 6))
    for label in [*[each for each in stretches if each in columns][:_MOST_UNSTEADY], *profiles]:
        seasons[label] = tame.instability(screen.chosen[label][:1])
    scores = {
        name: tame.instability(own[j, some][None])
        for j, name in enumerate(covariates)
        if not known_change(name)
    }
    unsteady = sorted((k for k in scores if scores[k] > 0), key=lambda name: -scores[name])
    unsteady = unsteady[:_MOST_UNSTEADY] + ["season"] * (max(seasons.values(), default=0) > 0)
    likeliest = max(seasons, key=seasons.__getitem__, default=None)
    return Background(cycles, columns, likeliest, unsteady, next(iter(profiles), None))
