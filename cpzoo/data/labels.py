"""Time labels: checking them, and writing them for a person."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from cpzoo.errors import DataWarning, warn


def is_ordered(index: pd.Index) -> bool:
    """Whether the labels are numbers, dates or periods, as opposed to names."""
    return index.dtype.kind in "iufMm" or isinstance(index, pd.PeriodIndex)


def _iso_form(index: pd.Index) -> str | None:
    """The format of labels that are text such as 2025-01-31, judged by the last."""
    if not (len(index) and isinstance(index[-1], str) and re.match(r"\d{4}-\d\d", index[-1])):
        return None
    form = guess_datetime_format(index[-1])
    return form if form and form.startswith("%Y-%m") else None


def as_times(index: pd.Index) -> pd.Index:
    """Python's dates, and dates in ISO text, as pandas' own. Any other labels stay as they are."""
    if index.inferred_type == "date":
        return pd.DatetimeIndex(index)
    if form := _iso_form(index):
        with suppress(ValueError, TypeError):
            return pd.to_datetime(index, format=form, utc="%z" in form)
    return index


def written_like(index: pd.Index, times: pd.Index) -> pd.Index:
    """The inverse of `as_times`: the times, in the form of that index's labels."""
    if not isinstance(times, pd.DatetimeIndex) or isinstance(index, pd.DatetimeIndex):
        return times
    return times.strftime(form) if (form := _iso_form(index)) else pd.Index(times.date)


def is_positional(index: pd.Index) -> bool:
    """Whether the labels are just 0, 1, 2 and so on."""
    return index.dtype.kind in "iu" and index.equals(pd.RangeIndex(len(index)))


def label_text(label: Any) -> str:
    """Write a label briefly: a date without its midnight, a whole number without its point."""
    if isinstance(label, np.datetime64):
        label = pd.Timestamp(label)
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return label.date().isoformat()
    if isinstance(label, float | np.floating):
        return f"{label:.12g}"
    return str(label)


def place(index: pd.Index, position: int) -> str:
    """Name an observation in an error message."""
    if is_positional(index):
        return f"position {position}"
    return f"{label_text(index[position])} (position {position})"


def check_labels(index: pd.Index, name: str) -> None:
    """Refuse labels that cannot stand for successive times."""
    if isinstance(index, pd.MultiIndex):
        raise ValueError(
            f"{name} has a MultiIndex; select one series and keep only its time level."
        )
    if index.hasnans:
        raise ValueError(
            f"{name} has no time label at position {np.argmax(index.isna())}; "
            "fill it in or drop that row."
        )
    if index.has_duplicates:
        raise ValueError(
            f"{name} repeats the time label {place(index, int(np.argmax(index.duplicated())))}; "
            "give one value per time, or drop the labels with .reset_index(drop=True)."
        )
    if is_ordered(index) and not index.is_monotonic_increasing:
        position = int(np.argmax(index[1:] < index[:-1])) + 1
        raise ValueError(
            f"{name} goes back in time at {place(index, position)}; sort it with .sort_index()."
        )


def warn_if_unsorted(index: pd.Index) -> None:
    """Dates that pandas does not hold as dates pass `check_labels` in any order."""
    if is_ordered(index) or not is_ordered(times := as_times(index)):
        return
    if (back := times[1:] < times[:-1]).any():
        warn(
            f"y goes back in time at {place(index, int(np.argmax(back)) + 1)}, and is taken in "
            "the order given. Sort it with .sort_index().",
            DataWarning,
        )


def is_every_weekday(dates: pd.DatetimeIndex) -> bool:
    days = dates.tz_localize(None).to_numpy().astype("datetime64[D]")
    return bool(np.is_busday(days).all() and (np.busday_count(days[:-1], days[1:]) == 1).all())


def warn_if_uneven(index: pd.Index) -> None:
    """Warn when a model that assumes even steps gets labels that are not evenly spaced."""
    if len(index) < 3 or not is_ordered(index):
        return
    if isinstance(index, pd.DatetimeIndex) and is_every_weekday(index):
        return
    steps = np.diff(index.asi8 if hasattr(index, "asi8") else index.to_numpy()).astype(float)
    # Months and years differ a little in length, and decimal years are rounded.
    uneven = np.abs(steps / np.median(steps) - 1) > 0.15
    if uneven.any():
        warn(
            f"The time steps are uneven, first before {place(index, int(np.argmax(uneven)) + 1)}, "
            "and this model treats them as equal. Mark gaps as missing values, "
            "for instance with .reindex() or .asfreq().",
            DataWarning,
        )
