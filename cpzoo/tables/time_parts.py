"""A time that is split over several columns, such as a year and a week, or a date and a clock."""

import re
from itertools import takewhile

import numpy as np
import pandas as pd

from cpzoo.tables.coded_times import from_parts, from_weeks, full_year
from cpzoo.tables.dates import by_format
from cpzoo.tables.times import parse_times
from cpzoo.tables.values import is_missing, is_number, share_of, where
from cpzoo.tables.words import month_number, season_centre

#: The name of the column for each part: "time" alone, or "date", "clock", "year", "month" and
#: so on.
Roles = dict[str, str]
#: What a part may be called, and the range of its values.
_PARTS = {
    "year": (r"(\w*_)?(iso|mmwr|epi|fiscal)?(year|yr|yy|yyyy)|jahr|a[nñ]o|ann[eé]e|anno", 0, 9999),
    "quarter": (r"(\w*_)?(quarter|qtr|q)|quartal|trimestre|period", 1, 4),
    "month": (
        r"(\w*_)?(month|mon|mo|mm|mn)(_?(name|number|num))?|monat|mes|mois|period|seas(on)?",
        1,
        12,
    ),
    "week": (r"(\w*_)?(iso|mmwr|epi)?(week|wk)(_?(number|num|no))?|woche|kw|semana|semaine", 0, 53),
    "day": (r"day|dy|dd|da|day_?of_?month|tag|d[ií]a|jour", 1, 31),
    "day of year": (r"doy|day_?of_?year|yday|jday|julian_?day|day", 1, 366),
    "hour": (r"hour|hr|hh|hour_?(ending|of_?day)|stunde|hora|heure", 0, 24),
    "minute": (r"minute|min|mm|mn", 0, 59),
    "second": (r"second|sec|ss", 0, 60),
}
CLOCK_PARTS = ["hour", "minute", "second"]
#: The ways to make up a time, from the finest: the parts needed, and whether a clock may follow.
_WAYS = [
    (["month", "day"], True),
    (["day of year"], True),
    (["week"], False),
    (["month"], False),
    (["quarter"], False),
]
_CLOCK = re.compile(r"\d\d?:\d\d(:[\d.]+)?( ?[AaPp][Mm]| ?[A-Z]{3,4}|Z|[-+]\d\d:?\d\d)?")
_SAMPLE = 500


def sample_of(cells: pd.Series) -> pd.Series:
    some = cells.iloc[:: len(cells) // _SAMPLE + 1]
    return some[[not is_missing(cell) for cell in some]]


def part_number(cell: object, part: str) -> float:
    letters = {"quarter": "(?:Q|Qtr ?)?", "month": "M?", "week": "(?:W|Week ?)?"}.get(part, "")
    if match := re.fullmatch(rf"{letters}(\d{{1,4}})(\.0)?", str(cell), re.IGNORECASE | re.ASCII):
        return int(match[1])
    return (part == "month" and (month_number(str(cell)) or season_centre(str(cell)))) or np.nan


def is_clock(cells: pd.Series) -> bool:
    return share_of(_CLOCK.fullmatch(str(cell)) for cell in sample_of(cells)) > 0.8


def named_parts(cells: pd.DataFrame) -> Roles:
    """The columns that are called a part of a time, and whose values are in its range."""
    found: Roles = {}
    for part, (pattern, low, high) in _PARTS.items():
        for name, column in cells.items():
            words = re.sub(r"\W+", "_", re.sub(r"\(.*\)", "", str(name)).strip("# ")).lower()
            is_free = name not in found.values() and (part != "day" or "month" in found)
            if is_free and re.fullmatch(pattern, words):
                some = [cell for cell in sample_of(column) if "total" not in str(cell).lower()]
                in_range = (low <= part_number(cell, part) <= high for cell in some)
                if share_of(in_range) > 0.8:
                    found.setdefault(part, str(name))
    return found


def counted_parts(cells: pd.DataFrame) -> Roles:
    """Without names: years, then months that count up within each, and perhaps days."""
    numbers = [
        np.array([part_number(c, part) for c in column])
        for part, (_, column) in zip(
            ["year", "month", "day"], cells.iloc[:_SAMPLE].items(), strict=False
        )
    ]
    if len(numbers) < 3 or len(cells) < 14 or not ((numbers[0] > 1500) & (numbers[0] < 2200)).all():
        return {}
    months = 12 * numbers[0] + numbers[1]
    for counter, parts in (
        (months, ["year", "month"]),
        (31 * months + numbers[2], ["year", "month", "day"]),
    ):
        counts_up = np.mean(np.abs(np.diff(counter)) == 1) > 0.8
        if (
            counts_up
            and 1 <= numbers[1].min() <= numbers[1].max() <= 12
            and len(parts) < cells.shape[1]
        ):
            return dict(zip(parts, map(str, cells.columns), strict=False))
    return {}


def with_the_year(parts: Roles, including: str | None = None) -> Roles:
    """The parts that make up the finest time, or the finest that includes a given part."""
    for needed, may_have_a_clock in _WAYS if "year" in parts else ():
        used = needed + list(takewhile(parts.__contains__, CLOCK_PARTS * may_have_a_clock))
        if set(needed) <= set(parts) and including in (None, *used):
            return {part: parts[part] for part in ["year", *used]}
    return {}


def with_the_clock(cells: pd.DataFrame, date: str, parts: Roles) -> Roles:
    """A column of dates and, if they repeat, any columns that give the time of day."""
    has_a_clock = any(":" in str(cell) for cell in sample_of(cells[date]))
    if has_a_clock or not cells[date].iloc[:100_000].duplicated().any():
        return {"time": date}
    if clock := next((str(name) for name, column in cells.items() if is_clock(column)), None):
        return {"date": date, "clock": clock}
    within = {part: parts[part] for part in takewhile(parts.__contains__, CLOCK_PARTS)}
    return {"date": date, **within} if within else {"time": date}


def _numbers(cells: pd.Series, part: str) -> np.ndarray:
    numbers = cells.map({cell: part_number(cell, part) for cell in cells.unique()}).astype(float)
    if numbers.isna().any():
        raise ValueError(f"{where(cells, numbers.isna())}, which is no {part}.")
    whole = numbers.to_numpy(int)
    return full_year(whole) if part == "year" and whole.max() < 100 else whole


def _joined(texts: list[np.ndarray], lines: pd.Index, roles: Roles) -> pd.Series:
    joined = [" ".join(map(str, row)) for row in zip(*texts, strict=True)]
    return pd.Series(joined, lines, object, " and ".join(roles.values()))


def read_times(
    cells: pd.DataFrame, roles: Roles, dayfirst: bool | None, delimiter: str, layout: str | None
) -> pd.Series:
    """Each row's time."""
    if "time" in roles:
        return parse_times(cells[roles["time"]], dayfirst, delimiter, layout)
    texts = [cells[name].astype(str).to_numpy(object) for name in roles.values()]
    if layout and not (
        "date" in roles and by_format(sample_of(cells[roles["date"]]), layout).notna().all()
    ):
        return parse_times(_joined(texts, cells.index, roles), dayfirst, delimiter, layout)
    parts = {part: _numbers(cells[name], part) for part, name in roles.items() if part in _PARTS}
    if "hour" in parts and "minute" not in parts and parts["hour"].max() > 24:
        parts["hour"], parts["minute"] = np.divmod(whole := parts["hour"], 100)  # such as 0930
        wrong = (parts["hour"] > 24) | (parts["minute"] > 59) | ((whole > 24) & (whole.max() < 100))
        if wrong.any():
            raise ValueError(f"{where(cells[roles['hour']], wrong)}, which is no hour.")
    if "date" in roles and (
        "clock" not in roles or layout or is_number(cells[roles["date"]].iloc[0])
    ):
        dates = parse_times(cells[roles["date"]], dayfirst, delimiter, layout)
        if dates.dtype.kind != "M":
            raise ValueError(f"{where(cells[roles['date']], dates.notna())}, which is not a date.")
        if "clock" not in roles:
            seconds = sum(parts.get(part, 0) * 60 ** (2 - k) for k, part in enumerate(CLOCK_PARTS))
            return dates + seconds * np.timedelta64(1, "s")
        texts[0] = dates.dt.strftime("%Y-%m-%d").to_numpy(object)
    written = _joined(texts, cells.index, roles)
    if "clock" in roles:
        return parse_times(written, dayfirst, delimiter)
    if "week" in roles:
        return from_weeks(written, parts["year"], parts["week"], is_iso=False)
    return from_parts(written, parts)
