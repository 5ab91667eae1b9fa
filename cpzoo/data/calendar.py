"""Regular calendars: finding one in the labels, filling its gaps, continuing it, counting by it."""

from typing import Any

import numpy as np
import pandas as pd

from cpzoo.data.labels import is_ordered
from cpzoo.data.types import SeriesLike

PERIODS = {"hour": "h", "day": "D", "week": "W", "month": "M", "quarter": "Q", "year": "Y"}
_LONGEST = 5_000_000


def _common_step(numbers: np.ndarray, longest: float) -> Any:
    """The step of which every difference is a multiple, if at least half of them equal it."""
    steps = np.diff(numbers)
    step = steps.min()
    multiples = steps / step
    regular = np.allclose(multiples, multiples.round(), rtol=1e-9, atol=1e-6)
    return (
        step if regular and np.mean(multiples < 1.5) >= 0.5 and multiples.sum() < longest else None
    )


def step_of(index: pd.Index, longest: float = _LONGEST) -> Any:
    """What to add to a label to get the next, or None if increasing labels follow no calendar."""
    if len(index) < 2 or not is_ordered(index):
        return None
    if isinstance(index, pd.PeriodIndex):
        return _common_step(index.asi8, longest)
    if not isinstance(index, pd.DatetimeIndex):
        return _common_step(index.to_numpy(), longest)
    local = pd.DatetimeIndex(index.tz_localize(None).to_numpy())
    if (local - local.normalize()).nunique() > 1:
        return (step := _common_step(index.asi8, longest)) and pd.Timedelta(int(step), index.unit)
    if local.is_month_end.all() or (local.day.nunique() == 1 and local[0].day <= 28):
        months = _common_step(np.array(12 * local.year + local.month), longest)
        return months and (
            pd.offsets.MonthEnd(int(months))
            if local.is_month_end.all()
            else pd.DateOffset(months=int(months))
        )
    days = _common_step(np.array((local - local[0]).days), longest)
    if days == 1 and len(local) > 7 and (local.day_of_week < 5).all():
        return pd.offsets.BusinessDay()
    return days and pd.DateOffset(days=int(days))


def fill_gaps(table: Any) -> Any:
    """With a missing value at each time that a regular calendar has and the labels lack."""
    index, step = table.index, step_of(table.index)
    if step is None:
        return table
    if isinstance(index, pd.DatetimeIndex):
        dates = pd.date_range(index[0], index[-1], freq=step, unit=index.unit)
        return table.reindex(pd.DatetimeIndex(dates.union(index), freq=None))
    numbers = index.asi8 if isinstance(index, pd.PeriodIndex) else index.to_numpy()
    places = np.round((numbers - numbers[0]) / step).astype(int)
    labels = (index[:1].repeat(places[-1] + 1) + step * np.arange(places[-1] + 1)).array.copy()
    labels[places] = index.array  # as they were written
    return table.reindex(pd.Index(labels, index.dtype))


def following(index: pd.Index, size: int) -> pd.Index:
    """The next labels; positions, if the labels follow no calendar."""
    step = step_of(index)
    if step is None:
        return pd.RangeIndex(len(index), len(index) + size)
    if isinstance(index, pd.DatetimeIndex):
        dates = pd.date_range(index[-1], periods=size + 1, freq=step, unit=index.unit)
        return pd.DatetimeIndex(dates[1:], freq=None)
    return index[-1:].repeat(size).rename(None) + step * np.arange(1, size + 1)


def count_events(dates: SeriesLike, per: str) -> pd.Series:
    """How many of the dates fall in each hour, day, week, month, quarter or year.

    It runs from the first event's period to the last one's, and a period with none counts 0.

    Examples
    --------
    >>> import cpzoo as cz
    >>> counts = cz.data.count_events(["2024-01-05", "2024-01-20", "2024-03-02"], "month")
    >>> counts.tolist()
    [2, 0, 1]
    """
    if per not in PERIODS:
        raise ValueError(f"per must be one of {list(PERIODS)}; got {per!r}.")
    dates = pd.Index(dates).infer_objects()
    if dates.dtype.kind in "iuf" or dates.empty or dates.hasnans:
        raise ValueError("dates must be one or more dates, with none missing.")
    dates = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else pd.DatetimeIndex(dates)
    periods = dates.tz_localize(None).to_period(PERIODS[per])
    if np.ptp(periods.asi8) > _LONGEST:
        raise ValueError(f"The dates span over {_LONGEST:,} {per}s; count by a longer period.")
    counts = periods.value_counts().reindex(
        pd.period_range(periods.min(), periods.max()), fill_value=0
    )
    labels = (
        counts.index.year
        if per == "year"
        else counts.index.start_time
        if per == "week"
        else counts.index
    )
    return counts.set_axis(labels).rename("events")
