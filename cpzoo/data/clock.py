"""Time as a number, for trends and seasons that follow the real dates."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cpzoo.data.labels import is_every_weekday, is_ordered

_DAY = pd.Timedelta(days=1)
LENGTHS = {
    "year": 365.25 * _DAY,
    "quarter": 365.25 / 4 * _DAY,
    "month": 365.25 / 12 * _DAY,
    "week": 7 * _DAY,
    "day": _DAY,
    "hour": pd.Timedelta(hours=1),
    "minute": pd.Timedelta(minutes=1),
    "second": pd.Timedelta(seconds=1),
}


UNEVEN_MEMORY = (
    "The time steps are uneven. The trend and the season follow the dates, but the errors' memory "
    "runs from one row to the next. Mark gaps as missing values."
)


class Clock(NamedTuple):
    """The labels in steps since the first. If they are evenly spaced, that is 0, 1, 2 and so on."""

    times: np.ndarray
    #: What a step is called, and how long it lasts if the labels are dates.
    unit: str = "step"
    length: pd.Timedelta | None = None

    @property
    def is_even(self) -> bool:
        return bool((np.diff(self.times) == 1).all())

    def steps_in(self, period: float | str | pd.Timedelta) -> float:
        """A number of steps, or a duration such as "7D" or "year"."""
        if not isinstance(period, str | pd.Timedelta):
            return float(period)
        if self.length is None:
            raise ValueError(
                f"A period of {period!r} needs dates as labels; give a number of steps."
            )
        return round((LENGTHS.get(str(period)) or pd.Timedelta(period)) / self.length, 9)


def clock_of(index: pd.Index) -> Clock:
    """A step is the largest that all the labels fall on: so many months, days or hours.

    Dates that fall on none count in the largest of days, hours, minutes and seconds that most of
    their intervals reach. Other uneven numbers keep their own units.
    """
    positions = np.arange(len(index), dtype=float)
    if index.inferred_type == "date":
        index = pd.DatetimeIndex(index)
    if len(index) < 2 or not is_ordered(index):
        return Clock(positions)
    if len(index) > 1000 and index.dtype.kind in "iM":  # the usual long series, at little cost
        steps = np.diff(index.asi8 if index.dtype.kind == "M" else index.to_numpy())
        if steps.min() == steps.max() and index.dtype.kind == "i":
            return Clock(positions)
        if steps.min() == steps.max() and index[1] - index[0] < _DAY:
            return _named(positions, index[1] - index[0])
    if index.dtype.kind in "iuf":
        numbers = np.asarray(index - index[0], dtype=float)
        years = 1500 < index[0] < index[-1] < 2200 and np.diff(numbers).min() == 1
        if np.abs(np.diff(numbers) / np.median(np.diff(numbers)) - 1).max() < 0.15 and not years:
            return Clock(positions)  # decimal years are rounded
        step = 1 if (numbers % 1).any() else np.gcd.reduce(numbers.astype(np.int64))
        return Clock(numbers / step, "year" if years else "step")
    if isinstance(index, pd.TimedeltaIndex):
        return _from_durations(index - index[0])
    dates = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    local = pd.DatetimeIndex(dates.tz_localize(None).to_numpy())
    if (local - local.normalize()).nunique() > 1:
        return _from_durations(dates - dates[0])
    if len(local) > 7 and is_every_weekday(local):
        return Clock(positions, "weekday", 1.4 * _DAY)
    if local.is_month_end.all() or local.day.nunique() == 1:
        months = np.array(12 * (local.year - local[0].year) + local.month - local[0].month)
        step = np.gcd.reduce(months)
        return _named(months / step, step * LENGTHS["month"])
    return _from_durations(local - local[0])


def _from_durations(elapsed: pd.TimedeltaIndex) -> Clock:
    step = pd.Timedelta(int(np.gcd.reduce(elapsed.asi8)), elapsed.unit)
    typical = pd.Series(elapsed).diff().median()
    if step < typical / 10:
        units = [length for length in list(LENGTHS.values())[4:] if length <= 1.5 * typical]
        step = max([step, *units[:1]])
    return _named(np.asarray(elapsed / step, dtype=float), step)


def _named(times: np.ndarray, length: pd.Timedelta) -> Clock:
    names = (name for name, other in LENGTHS.items() if abs(other / length - 1) < 1e-6)
    return Clock(times, next(names, "step"), length)
