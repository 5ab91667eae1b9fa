"""Holidays, as columns of zeros and ones that are named so that a forecast can continue them."""

import re
from collections.abc import Iterable, Mapping
from datetime import date
from typing import TypeAlias

import numpy as np
import pandas as pd

from cpzoo.data.recurring import local_dates

#: Dates, or a country's code such as "US" or, with a region's, "DE-BY".
Holidays: TypeAlias = str | Iterable[object]
_LABEL = re.compile(r"(.+) in ([A-Z]{2,3}(?:-\w+)?)")


def _of_country(code: str, dates: pd.DatetimeIndex) -> Mapping[date, str]:
    import holidays

    country, _, region = code.upper().partition("-")
    try:
        years = range(dates.min().year, dates.max().year + 2)
        return holidays.country_holidays(country, region or None, years, language="en_US")
    except NotImplementedError as error:
        raise ValueError(
            f'holidays must be dates, or a code such as "US" or "DE-BY". {error}.'
        ) from error


def _share(days: Iterable[object], dates: pd.DatetimeIndex) -> np.ndarray:
    """Return whether each time is on one of the days; or, if the times are further apart than a
    day and less than a month, whether one comes before the next time."""
    listed = list(days)
    try:
        if not all(isinstance(day, str | np.datetime64) or hasattr(day, "year") for day in listed):
            raise ValueError("Some are not dates")
        parsed = pd.DatetimeIndex([pd.Timestamp(str(day)).tz_localize(None) for day in listed])
    except ValueError as error:
        raise ValueError(f"holidays must be dates, or a country's code. {error}.") from error
    own, starts = (np.asarray(each, "datetime64[D]") for each in (parsed.dropna(), dates))
    step = np.timedelta64(max(np.diff(starts).astype(int).min(initial=28), 1), "D")
    own = np.sort(own)
    return 1.0 * (own.searchsorted(starts + step) > own.searchsorted(starts))


def holiday_columns(holidays: Holidays, labels: pd.Index) -> dict[str, np.ndarray]:
    """Return one for all of them, and then one for each that has a name."""
    if (dates := local_dates(labels)) is None:
        raise ValueError("holidays needs a series whose labels are dates.")
    if isinstance(holidays, str) and holidays[:1].isalpha():
        code, named = holidays.upper(), dict[str, list[object]]()
        for day, name in _of_country(code, dates).items():
            named.setdefault(f"{re.split(r' [(]|;', name)[0]} in {code}", []).append(day)
        every = {f"holidays in {code}": [day for days in named.values() for day in days]}
        return {name: _share(days, dates) for name, days in (every | named).items()}
    if not isinstance(holidays, Iterable) or isinstance(holidays, str):
        holidays = [holidays]
    if hasattr(holidays, "get_list"):  # the package's own calendars hold only the years asked for
        holidays = [day for day in dates.normalize().unique() if day in holidays]
    return {"holidays": _share(holidays, dates)}


def holiday_named(label: str, dates: pd.DatetimeIndex) -> np.ndarray | None:
    """Return the column that `holiday_columns` gives this name, if it is a country's."""
    if (match := _LABEL.fullmatch(label)) is None:
        return None
    try:
        return holiday_columns(match[2], dates).get(label, np.zeros(len(dates)))
    except ValueError:
        return None
