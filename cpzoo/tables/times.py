"""Dates and other time labels as people write them."""

import re
import warnings
from contextlib import suppress

import pandas as pd

from cpzoo.tables.values import is_missing, is_number, parse_values

_NUMERIC_DATE = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?!\d)(.*)")
#: Spellings that pandas does not know, and what they are rewritten to.
_REWRITES = {
    r"(\d{4})[-_/ ]?[Qq]([1-4])": r"\1Q\2",
    r"[Qq]([1-4])[-_/ ]?(\d{4})": r"\2Q\1",
    r"(\d{4})[Mm/.](\d{1,2})": r"\1-\2",
    r"(\d{1,2})[-/.](\d{4})": r"\2-\1",
    r"(\d{4})\D(\d{1,2})\D(\d{1,2})日": r"\1-\2-\3",
}


def _to_dates(texts: pd.Series, **options: object) -> pd.Series:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return pd.to_datetime(texts, errors="coerce", **options)
        except ValueError:  # offsets that differ, as summer and winter time do
            return pd.to_datetime(texts, errors="coerce", utc=True, **options)


def _from_numbers(numbers: pd.Series) -> pd.Series:
    if (numbers % 1 > 0).any():
        return numbers
    numbers, named = numbers.astype("int64"), str(numbers.name).lower()
    for layout, low, high in (("%Y%m%d", 1500_00_00, 2200_00_00), ("%Y%m", 1500_00, 2200_00)):
        if numbers.between(low, high).all():
            with suppress(ValueError):
                return pd.to_datetime(numbers.astype(str), format=layout)
    if "date" in named and numbers.between(10_000, 80_000).all():  # a spreadsheet's day numbers
        return pd.to_datetime(numbers, unit="D", origin="1899-12-30")
    return numbers


def _day_and_month(texts: pd.Series, dayfirst: bool | None) -> pd.Series:
    parts = texts.str.extract(_NUMERIC_DATE)
    first, second, year = (parts[k].astype(int) for k in (0, 2, 3))
    if dayfirst is None:
        if (
            (first > 12).any() == (second > 12).any()
            and not (parts[1] == ".").all()
            and (first != second).any()
        ):
            line = texts.index[first != second][0]
            raise ValueError(
                f"Line {line} of column {texts.name!r} has {texts[line]!r}, and the dates do not "
                "settle which part is the month. Pass --dayfirst or --monthfirst."
            )
        dayfirst = not (second > 12).any()
    day, month = (first, second) if dayfirst else (second, first)
    return _full_year(year).astype(str) + "-" + month.astype(str) + "-" + day.astype(str) + parts[4]


def _full_year(year: pd.Series) -> pd.Series:
    """A two-digit year is the latest that is not in the future."""
    now = pd.Timestamp.now().year
    return year.where(year >= 100, now - (now - year) % 100)


def parse_times(cells: pd.Series, dayfirst: bool | None, delimiter: str) -> pd.Series:
    """Numbers, dates or quarters. Labels that are none of these stay as they are."""
    if cells.dtype.kind == "M" or isinstance(cells.dtype, pd.PeriodDtype):
        return cells
    if (missing := cells.map(is_missing).astype(bool)).any():
        raise ValueError(f"Line {cells.index[missing][0]} has no time in column {cells.name!r}.")
    if (
        all(map(is_number, cells.unique()))
        and not cells.astype(str).str.fullmatch(_NUMERIC_DATE).any()
    ):
        return _from_numbers(parse_values(cells, None, None, delimiter))
    texts = cells.astype(str).str.replace(r"\s+", " ", regex=True).str.lstrip("'")
    for pattern, replacement in _REWRITES.items():
        texts = texts.str.replace(f"^{pattern}$", replacement, regex=True)
    if texts.str.fullmatch(r"\d{4}Q\d").all():
        return pd.Series(pd.PeriodIndex(texts, freq="Q"), texts.index)
    if texts.str.fullmatch(r"\d{4}-?W\d\d").all():
        return _to_dates(texts.str.replace("-", "") + "1", format="%GW%V%u")
    if (numeric := texts.str.fullmatch(_NUMERIC_DATE)).any():
        texts = texts.mask(numeric, _day_and_month(texts[numeric], dayfirst))
    short = texts.str.extract(r"^(\d{1,2}[- ])?([A-Za-z]{3,9})[- ](\d\d)$")
    if short[2].notna().all():
        texts = (
            short[0].fillna("1 ").str[:-1]
            + " "
            + short[1]
            + " "
            + _full_year(short[2].astype(int)).astype(str)
        )
    # Without a year it is a name, whatever a date parser would make of it.
    dated = texts.str.contains(r"\d{4}") & ~texts.str.fullmatch(r"[A-Za-z]{0,2}\d+")
    if dated.mean() < 0.5:
        return cells.astype(str)
    dates = _to_dates(texts, format="ISO8601")
    dates = _to_dates(texts.where(dated), format="mixed") if dates.isna().any() else dates
    if dates.isna().any():
        line = dates.index[dates.isna()][0]
        raise ValueError(
            f"Line {line} of column {cells.name!r} has {cells[line]!r}, which is not a date. "
            "Write it as 2024-01-31, or name another column with --time."
        )
    return dates
