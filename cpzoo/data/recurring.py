"""Times that recur in a calendar, such as opening hours or the days around Christmas.

Each makes a column of zeros and ones. The column's name says which times they are, so that a
forecast can continue it.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

_DAY = pd.Timedelta(days=1)
_MINUTES = 24 * 60
#: The day of a leap year on which each month begins.
_MONTH_STARTS = np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_WEEKS = ("first", "second", "third", "fourth", "fifth")
_MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July", "August", "September"),
    *("October", "November", "December"),
)
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


class Calendar(NamedTuple):
    """A way to give each time a *phase* from 0 to ``size - 1``, or -1 where it does not apply."""

    #: Completes "each ...".
    unit: str
    turn: pd.Timedelta
    size: int
    phase: Callable[[pd.DatetimeIndex], np.ndarray]
    name: Callable[[int], str]
    #: Whether neighbouring phases are neighbouring times, so that several make a stretch.
    is_joined: bool = True

    @property
    def is_by_minute(self) -> bool:
        return self.turn <= 7 * _DAY


def _minute(dates: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray(60 * dates.hour + dates.minute)


def _clock_time(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"


def _ordinal(number: int) -> str:
    ending = {1: "st", 2: "nd", 3: "rd"}.get(number % 10 * (number // 10 != 1), "th")
    return f"{number}{ending}"


def _date(day: int) -> str:
    month = _MONTH_STARTS.searchsorted(day, "right") - 1
    return f"{day - _MONTH_STARTS[month] + 1} {_MONTHS[month]}"


def _nth_weekday(dates: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray((dates.day - 1) // 7 * 7 + dates.day_of_week)


def _last_weekday(dates: pd.DatetimeIndex) -> np.ndarray:
    return np.where(dates.days_in_month - dates.day < 7, dates.day_of_week, -1 - 7 * 12)


def _working_day(dates: pd.DatetimeIndex) -> np.ndarray:
    """Return 0 on a month's first working day, and 1 on its last."""
    weekday, since, until = dates.day_of_week, dates.day - 1, dates.days_in_month - dates.day
    is_first = (since == 0) | ((weekday == 0) & (since < 3))
    is_last = (until == 0) | ((weekday == 4) & (until < 3))
    return np.select([weekday > 4, is_first, is_last], [-1, 0, 1], -1)


def _days(unit: str, chosen: range) -> Calendar:
    def phase(dates: pd.DatetimeIndex) -> np.ndarray:
        return np.where(np.isin(dates.day_of_week, chosen), _minute(dates), -1)

    return Calendar(unit, _DAY if len(chosen) > 2 else 3.5 * _DAY, _MINUTES, phase, _clock_time)


_MONTH, _YEAR = 30.4 * _DAY, 365 * _DAY
CALENDARS = (
    Calendar("hour", _DAY / 24, 60, lambda d: np.asarray(d.minute), lambda k: f"minute {k}"),
    _days("day", range(7)),
    _days("weekday", range(5)),
    _days("day of the weekend", range(5, 7)),
    Calendar(
        "week",
        7 * _DAY,
        7 * _MINUTES,
        lambda d: _MINUTES * np.asarray(d.day_of_week) + _minute(d),
        lambda k: f"{_WEEKDAYS[k // _MINUTES]} {_clock_time(k % _MINUTES)}",
    ),
    Calendar(
        "month", _MONTH, 31, lambda d: np.asarray(d.day - 1), lambda k: f"the {_ordinal(k + 1)}"
    ),
    Calendar(
        "month",
        _MONTH,
        31,
        lambda d: np.asarray(30 + d.day - d.days_in_month),
        lambda k: f"the {_ordinal(31 - k)} last day" if k < 30 else "the last day",
    ),
    Calendar(
        "month",
        _MONTH,
        35,
        _nth_weekday,
        lambda k: f"the {_WEEKS[k // 7]} {_WEEKDAYS[k % 7]}",
        is_joined=False,
    ),
    Calendar(
        "month",
        _MONTH,
        2,
        _working_day,
        lambda k: f"the {('first', 'last')[k]} working day",
        is_joined=False,
    ),
    Calendar(
        "year", _YEAR, 366, lambda d: _MONTH_STARTS[d.month - 1] + np.asarray(d.day - 1), _date
    ),
    Calendar(
        "year",
        _YEAR,
        12 * 35,
        lambda d: 35 * np.asarray(d.month - 1) + _nth_weekday(d),
        lambda k: f"the {_WEEKS[k % 35 // 7]} {_WEEKDAYS[k % 7]} of {_MONTHS[k // 35]}",
        is_joined=False,
    ),
    Calendar(
        "year",
        _YEAR,
        12 * 7,
        lambda d: np.maximum(7 * np.asarray(d.month - 1) + _last_weekday(d), -1),
        lambda k: f"the last {_WEEKDAYS[k % 7]} of {_MONTHS[k // 7]}",
        is_joined=False,
    ),
)


class Stretch(NamedTuple):
    """So many phases of a calendar from the first one on, round its end if need be."""

    calendar: Calendar
    first: int
    length: int

    def __str__(self) -> str:
        """A stretch of minutes is named by the one after its last, as opening hours are."""
        calendar = self.calendar
        last = (self.first + self.length - (not calendar.is_by_minute)) % calendar.size
        if last == self.first:
            return f"each {calendar.unit} on {calendar.name(last)}"
        return f"each {calendar.unit} from {calendar.name(self.first)} to {calendar.name(last)}"

    def holds(self, phase: np.ndarray) -> np.ndarray:
        return (phase >= 0) & ((phase - self.first) % self.calendar.size < self.length)

    def column(self, dates: pd.DatetimeIndex) -> np.ndarray:
        return 1.0 * self.holds(self.calendar.phase(dates))


@cache
def stretch_named(label: str) -> Stretch | None:
    match = re.fullmatch(r"each ([a-z ]+?) (?:on (.+)|from (.+) to (.+))", label)
    for calendar in (each for each in CALENDARS if match and each.unit == match[1]):
        phases = {calendar.name(k): k for k in range(calendar.size)}
        first, last = (phases.get(match[2] or match[k]) for k in (3, 4))  # type: ignore[index]
        if first is not None and last is not None:
            length = (last - first) % calendar.size + (not calendar.is_by_minute)
            return Stretch(calendar, first, length)
    return None


def local_dates(labels: pd.Index) -> pd.DatetimeIndex | None:
    """Return the times on the wall clock, if the labels are dates."""
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex) or labels.inferred_type == "date":
        return pd.DatetimeIndex(labels).tz_localize(None)
    return None
