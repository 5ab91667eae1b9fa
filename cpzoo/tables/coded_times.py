"""Times that are written as numbers: 20240131, 202405, an epoch, a spreadsheet's day number."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from cpzoo.tables.values import where

_TIME_WORD = re.compile(
    r"\w*(date|datum|timestamp)|(date|unix|epoch)\w*|(year|yr|iso|epi)?(month|week|wk|day|quarter)"
    r"|time|stamp|hour|period|year|y{2,4}[mdhw]+|ymd?|created|updated|when"
    r"|zeit(punkt|stempel)?|woche|monat|fecha|jour|mois|giorno|tijd|dato|dag|дата|日付|日期|时间"
    r"|t|ts|dt|ds|at|utc|gmt"
)
_WEEK_WORD = re.compile(r"week|woche|semaine|semana|wk|ww|\bkw\b", re.IGNORECASE)
_OTHER_WORDS = {"id", "pos", "position", "start", "end", "bp", "build", "run", "no", "nr", "per"}
_LIMITS = {
    "year": (1, 9999),
    "month": (1, 12),
    "hour": (0, 24),
    "minute": (0, 59),
    "second": (0, 60),
}
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def words_of(name: object) -> set[str]:
    return set(re.findall(r"[^\W\d_]+", re.sub(r"([a-z])([A-Z])", r"\1 \2", str(name)).lower()))


def has_time_word(name: object) -> bool:
    words = words_of(name)
    return "per" not in words and any(map(_TIME_WORD.fullmatch, words))


def is_something_else(name: object) -> bool:
    """Whether the name says that its numbers are no dates, as with a build's."""
    return bool(words_of(name) & _OTHER_WORDS) and not has_time_word(name)


def means_weeks(name: object, parts: np.ndarray) -> bool:
    """Whether the numbers after the years are weeks, and not months."""
    return bool(_WEEK_WORD.search(str(name))) or bool(np.mean(parts > 13) > 0.1)


def in_order(labels: list[str], lines: pd.Index, keys: np.ndarray | None = None) -> pd.Series:
    """Labels that stay as they are, and are sorted by their keys or else as text."""
    order = None if keys is None else pd.unique(np.array(labels, object)[np.argsort(keys)])
    return pd.Series(pd.Categorical(labels, order, ordered=True), lines)


def full_year(year: np.ndarray) -> np.ndarray:
    """A two-digit year is the latest that is not in the future, unless the years run on from
    the present without a break, as a forecast's do."""
    now, present = pd.Timestamp.now().year, set(np.unique(year))
    ahead = next((k for k in range(30) if (now + k) % 100 not in present), 0)
    latest = now + max(ahead - 1, 0)
    return np.where(year >= 100, year, latest - (latest - year) % 100)


def _first_week(years: np.ndarray, first_day: int) -> np.ndarray:
    """The day since 1970 that starts the week with 4 January in it. Monday is day 0 of a week."""
    fourth = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64) + 3
    return fourth - (fourth + 3 - first_day) % 7


def from_weeks(cells: pd.Series, years: np.ndarray, weeks: np.ndarray, is_iso: bool) -> pd.Series:
    """The Monday of each ISO week. If they cannot be ISO weeks, but can be the weeks that US health
    reports use, the Sunday of each."""
    for first_day in (0,) if is_iso else (0, 6):
        starts = _first_week(years, first_day) + 7 * (weeks - 1)
        wrong = (weeks < 1) | (starts >= _first_week(years + 1, first_day))
        if not wrong.any():
            return pd.Series(starts.astype("datetime64[D]").astype("datetime64[us]"), cells.index)
    if (wrong := wrong if is_iso else weeks > 53).any():
        raise ValueError(
            f"{where(cells, wrong)}, but {years[wrong][0]} has no week {weeks[wrong][0]}."
        )
    return in_order([f"{y}-W{w:02}" for y, w in zip(years, weeks, strict=True)], cells.index)


def assembled(parts: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The moments, and which of them are impossible."""
    months = ((parts["year"] - 1970) * 12 + parts.get("month", 1) - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]")
    days += (parts.get("day", parts.get("day of year", 1)) - 1) * np.timedelta64(1, "D")
    within = "datetime64[Y]" if "day of year" in parts else "datetime64[M]"
    wrong = days.astype(within) != months.astype(within)
    for part, (low, high) in _LIMITS.items():
        wrong |= (parts.get(part, low) < low) | (parts.get(part, low) > high)
    seconds = 3600 * parts.get("hour", 0) + 60 * parts.get("minute", 0) + parts.get("second", 0)
    return days.astype("datetime64[us]") + seconds * np.timedelta64(1, "s"), wrong


def from_parts(cells: pd.Series, parts: dict[str, np.ndarray]) -> pd.Series:
    """From whole numbers for the year, and for the quarter, the month, the day and so on."""
    if "quarter" in parts:
        months = {"year": parts["year"], "month": 3 * parts["quarter"] - 2}
        return from_parts(cells, months).dt.to_period("Q")
    moments, wrong = assembled(parts)
    if wrong.any():
        raise ValueError(f"{where(cells, wrong)}, which is not a date.")
    return pd.Series(moments, cells.index)


def _wraps(years: np.ndarray, rest: np.ndarray, most: int) -> bool:
    """Whether the last digits count up to the end of a year, and start again."""
    return bool(np.ptp(years) and 0 < rest.min() <= 2 and most - 2 <= rest.max() <= most)


def _compact(cells: pd.Series, numbers: np.ndarray) -> pd.Series | None:
    """A year with more digits after it. Under a time's name, a few impossible ones are mistakes."""
    digits, is_named = len(str(int(np.median(numbers)))), has_time_word(cells.name)
    if digits not in (5, 6, 7, 8, 10, 12, 14):
        return None
    years, rest = np.divmod(numbers, 10 ** (digits - 4))
    if np.mean((years >= 1500) & (years < 2200)) < 0.9 or years.min() < 1 or years.max() > 9999:
        return None
    if digits == 5:
        return (
            from_parts(cells, {"year": years, "quarter": rest})
            if set(rest) == {1, 2, 3, 4}
            else None
        )
    if digits == 6 and np.ptp(years) and (rest == (years + 1) % 100).all():
        return in_order(list(map(str, numbers)), cells.index)  # 201920 is a fiscal year
    if digits == 6 and means_weeks(cells.name, rest):
        are_weeks = (is_named and np.mean(rest <= 53) > 0.9) or _wraps(years, rest, 53)
        return from_weeks(cells, years, rest, False) if are_weeks else None
    if digits == 7 and not (is_named or _wraps(years, rest, 366)):
        return None
    names = ["month", "day", "hour", "minute", "second"][: (digits - 4) // 2]
    parts = {name: rest // 100**k % 100 for k, name in enumerate(reversed(names))}
    parts = {"year": years, **({"day of year": rest} if digits == 7 else parts)}
    return from_parts(cells, parts) if assembled(parts)[1].mean() <= 0.1 * is_named else None


def _is_round(seconds: float) -> bool:
    """Whether one would choose it as the time between two readings."""
    unit = next((unit for unit in (86_400, 3600, 60, 1) if seconds > 0.99 * unit), seconds)
    return bool(abs(seconds / unit - round(seconds / unit)) < 0.02 or seconds > 27 * 86_400)


def _counted(name: object, numbers: pd.Series) -> pd.Series:
    """Dates, if these are counts since 1970 or a spreadsheet's days; otherwise the numbers."""
    is_named, low, high = has_time_word(name), numbers.min(), numbers.max()
    steps = np.diff(np.unique(numbers))
    is_steady = len(steps) > 2 and np.mean(np.abs(steps / np.median(steps) - 1) < 0.12) > 0.7
    earliest, latest = (1e8, 4.2e9) if is_named else (9e8, 2.2e9) if is_steady else (0, 0)
    for unit, per_second in _PER_SECOND.items():
        is_in_range = earliest < low / per_second <= high / per_second < latest
        if is_in_range and (is_named or _is_round(np.median(steps) / per_second)):
            dates = pd.to_datetime(numbers, unit=unit)
            return dates if numbers.dtype.kind == "i" else dates.dt.round("us")
    are_months = is_steady and 28 <= steps.min() < steps.max() <= 31
    is_calendar = re.search("date|datum|month|week|day|quarter|period", str(name), re.IGNORECASE)
    earliest = 10_000 if "date" in str(name).lower() else 25_000
    if earliest <= low <= high <= 80_000 and (are_months or (is_named and is_calendar)):
        return pd.to_datetime(numbers, unit="D", origin="1899-12-30").dt.round("s")
    return numbers


def from_numbers(cells: pd.Series, numbers: pd.Series) -> pd.Series:
    """Dates, if the numbers are a code for them; otherwise the numbers."""
    values = numbers.to_numpy(float)
    if not (fits := np.abs(values) < 4.6e18).all():
        raise ValueError(f"{where(cells, ~fits)}, which is too large for a time.")
    if is_whole := bool((values == np.floor(values)).all()):
        numbers = numbers.astype("int64")
        with suppress(ValueError, OverflowError):  # nanoseconds have more digits than a float
            numbers = cells.astype("int64") if values.max() > 2**53 else numbers
    if is_whole and (dates := _compact(cells, numbers.to_numpy())) is not None:
        return dates
    return numbers if is_something_else(cells.name) else _counted(cells.name, numbers)
