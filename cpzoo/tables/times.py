"""Dates and other time labels as people write them."""

import re
import warnings
from contextlib import suppress
from datetime import timedelta, timezone

import numpy as np
import pandas as pd

from cpzoo.data.zones import NAMED_OFFSETS, zone_with
from cpzoo.errors import DataWarning, warn
from cpzoo.tables.coded_times import (
    from_numbers,
    from_parts,
    from_weeks,
    has_time_word,
    in_order,
    means_weeks,
    words_of,
)
from cpzoo.tables.grid import quoted
from cpzoo.tables.values import UNTIL, is_date, is_missing, is_number, parse_values, share_of, where

_NUMERIC_DATE = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?![\d.])(.*)", re.ASCII)
_OFFSET = re.compile(
    r"(.*\d:\d\d(?::[\d.]+)?(?: ?[AP]M)?) ?(Z|[A-Z]{3,4}|(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?)"
)
_VERSION = re.compile(r"[vV]?\d+(\.\d+)+([-+.]?[a-zA-Z][\w.]*)?", re.ASCII)
_YEAR_POINT_MONTH = re.compile(r"(1[5-9]|2[01])\d\d\.(0[1-9]|1[0-2])")
_LABEL_WORDS = {"version", "ver", "release", "tag", "commit", "sha", "hash", "revision", "rev"}
#: Spellings that pandas does not know, and what they are rewritten to.
_REWRITES = {
    r"(\d{4})[-_/ ]?[QqT]0?([1-4])": r"\1Q\2",
    r"[Qq]([1-4])[-_/ ]?(\d{4})": r"\2Q\1",
    r"(\d{4})[-_ ]?[Mm/.](\d{1,2})": r"\1-\2",
    r"(\d{1,2})[-/.](\d{4})": r"\2-\1",
    r"(\d{4})\D(\d{1,2})\D(\d{1,2})日": r"\1-\2-\3",
    rf"(.{{8,}}?){UNTIL}.{{8,}}": r"\1",
}
#: Periods that a statistics office may list in one column, from the coarsest.
_PERIODS = {
    "years": r"\d{4}",
    "quarters": r"\d{4}[-_/ ]?[Qq]\d|[Qq]\d[-_/ ]?\d{4}",
    "months": r"\d{4}[-_/ ]?([Mm]?\d\d?|[A-Za-z]{3,9})|[A-Za-z]{3,9}[- ]\d{4}",
}


def finest_period(cells: pd.Series) -> np.ndarray:
    """Which rows to keep of a column that mixes years, quarters and months."""
    keep, texts = np.ones(len(cells), bool), cells.iloc[:20_000].astype(str)
    found = {
        name: texts.str.fullmatch(pattern).to_numpy(bool) for name, pattern in _PERIODS.items()
    }
    found = {name: rows for name, rows in found.items() if rows.sum() > 1}
    if len(cells) > len(texts) or len(found) < 2 or not np.any(list(found.values()), axis=0).all():
        return keep
    *coarser, finest = found
    if all(map(is_number, texts)):
        return keep
    warn(
        f"Column {quoted(cells.name)} mixes {', '.join(coarser)} and {finest}. Only the "
        f"{found[finest].sum()} {finest} were read.",
        DataWarning,
    )
    return found[finest]


def are_labels(cells: pd.Series) -> bool:
    """Whether they are versions or commits, which can pass for numbers and for dates."""
    texts, is_named_a_time = [str(cell) for cell in cells.iloc[:2000]], has_time_word(cells.name)
    if words_of(cells.name) & _LABEL_WORDS and not is_named_a_time:
        are_counts = all(text.isdigit() and len(text) < 7 for text in texts)
        return not (are_counts or all("-" in text and is_date(text) for text in texts))
    if not all(len(text) < 40 and _VERSION.fullmatch(text) for text in texts):
        return False
    if all(re.fullmatch(r"\d{1,3}\.\d+", text) for text in texts):  # 1.9 and then 1.10
        pairs = [tuple(map(int, text.split("."))) for text in texts]
        return pairs == sorted(pairs) and bool((np.diff(np.array(texts, float)) < 0).any())
    # A date has a full year, or two digits for every part.
    could_be_dates = all(re.search(r"\d{4}|^\d\d\.\d\d\.\d\d$", text) for text in texts)
    return not (is_named_a_time or could_be_dates or all(map(is_number, texts)))


def _to_dates(texts: pd.Series, layout: str) -> pd.Series:
    """NaT for what is not a date."""
    with warnings.catch_warnings(action="ignore"), suppress(ValueError, OverflowError, TypeError):
        if (dates := pd.to_datetime(texts, errors="coerce", format=layout)).dtype.kind == "M":
            return dates
    return pd.Series(pd.NaT, texts.index)


def _day_and_month(texts: pd.Series, dayfirst: bool | None) -> pd.Series:
    parts = texts.str.extract(_NUMERIC_DATE)
    first, second, year = (parts[k].astype(int) for k in (0, 2, 3))
    if dayfirst is None:
        if (
            (first > 12).any() == (second > 12).any()
            and not (parts[1] == ".").all()
            and (first != second).any()
        ):
            raise ValueError(
                f"{where(texts, first != second)}, and the dates do not settle which part is the "
                "month. Pass --dayfirst or --monthfirst."
            )
        dayfirst = not (second > 12).any() or bool((parts[1] == ".").all() and (first > 12).any())
    day, month = (first, second) if dayfirst else (second, first)
    return full_year(year).astype(str) + "-" + month.astype(str) + "-" + day.astype(str) + parts[4]


def full_year(year: pd.Series) -> pd.Series:
    """A two-digit year is the latest that is not in the future, unless the years run on from
    the present without a break, as a forecast's do."""
    now, present = pd.Timestamp.now().year, set(year.unique())
    ahead = next((k for k in range(30) if (now + k) % 100 not in present), 0)
    latest = now + max(ahead - 1, 0)
    return year.where(year >= 100, latest - (latest - year) % 100)


def _minutes(offset: str) -> float:
    if match := re.fullmatch(r"(?:UTC|GMT)?([-+])(\d\d?):?(\d\d)?", offset):
        minutes = 60 * int(match[2]) + int(match[3] or 0)
        return (minutes if match[1] == "+" else -minutes) if minutes < 24 * 60 else np.nan
    return 0 if offset == "Z" else 60 * NAMED_OFFSETS.get(offset, np.nan)


def _in_their_zone(local: pd.Series, offsets: pd.Series) -> pd.Series:
    """Labels show the clock as it was written, and steps last as long as they did."""
    minutes = offsets.map({each: _minutes(each) for each in offsets.dropna().unique()}).astype(
        float
    )
    if minutes.isna().any() or (minutes.nunique() > 1 and local.dt.time.nunique() == 1):
        return local
    moments = (local - pd.to_timedelta(minutes, "min")).dt.tz_localize("UTC")
    if minutes.nunique() == 1:
        return moments.dt.tz_convert(timezone(timedelta(minutes=minutes.iloc[0])))
    if zone := zone_with(pd.DatetimeIndex(moments), pd.DatetimeIndex(local)):
        return moments.dt.tz_convert(zone)
    warn("The times' offsets belong to no one time zone, so they are shown in UTC.", DataWarning)
    return moments


def _periods(cells: pd.Series, texts: pd.Series) -> pd.Series | None:
    """Quarters, weeks, months by number, or fiscal years; None if they are something else."""

    def parts(pattern: str) -> np.ndarray | None:
        if not re.fullmatch(pattern, texts.iloc[0], re.ASCII):
            return None
        found = texts.str.extract(f"^{pattern}$", re.ASCII)
        return None if found.isna().any(axis=None) else found.to_numpy().astype(int).T

    if (found := parts(r"(\d{4})Q(\d)")) is not None:
        return from_parts(cells, {"year": found[0], "quarter": found[1]})
    if (found := parts(r"(\d{4})[-_/ ]?(?:[Ww]|KW|[Ww]eek) ?(\d\d?)")) is not None:
        return from_weeks(cells, found[0], found[1], is_iso=True)
    if (found := parts(r"(?:FY ?)?(\d{4})(?: ?[-/\u2013] ?|(?= ))(\d{4}|\d\d?)")) is not None:
        years, rest = found
        if np.ptp(years) and (rest % 100 == (years + 1) % 100).all():
            return in_order(cells.astype(str).tolist(), cells.index)
        if means_weeks(cells.name, rest):
            return from_weeks(cells, years, rest, is_iso=False)
        return from_parts(cells, {"year": years, "month": rest})
    if (
        parts(r"(?:FY ?(?=\d)|(?=\d{4}[-_ ]?[HS][12]$))(\d{4}|\d\d)(?:[-/]\d\d|[-_ ]?[HS][12])?")
        is not None
    ):
        return in_order(cells.astype(str).tolist(), cells.index)
    return None


def _dates(cells: pd.Series, texts: pd.Series, dayfirst: bool | None) -> pd.Series:
    parts = texts.str.extract(f"^{_OFFSET.pattern}$")
    texts, offsets = parts[0].fillna(texts).rename(cells.name), parts[1]
    if (numeric := texts.str.fullmatch(_NUMERIC_DATE)).any():
        texts = texts.mask(numeric, _day_and_month(texts[numeric], dayfirst))
    short = texts.str.extract(r"^(\d{1,2}[- ])?([A-Za-z]{3,9})[- ](\d\d)$", re.ASCII)
    if short[2].notna().all():
        years = full_year(short[2].astype(int)).astype(str)
        texts = short[0].fillna("1 ").str[:-1] + " " + short[1] + " " + years
    # Without a year it is a name, whatever a date parser would make of it.
    dated = texts.str.contains(r"(?<![0-9A-Za-z])\d{4}(?![0-9a-z])|\d{8}[T ]") & (
        texts.str.len() < 80
    )
    if share_of(map(is_date, texts[dated].iloc[:200])) * dated.mean() < 0.5:
        return cells.astype(str)
    dates = _to_dates(texts, "ISO8601")
    dates = _to_dates(texts.where(dated), "mixed") if dates.isna().any() else dates
    if dates.isna().any():
        raise ValueError(
            f"{where(cells, dates.isna())}, which is not a date. "
            "Write it as 2024-01-31, or name another column with --time."
        )
    return (
        _in_their_zone(dates, offsets) if offsets.notna().any() and dates.dt.tz is None else dates
    )


def _require_times(cells: pd.Series, missing: pd.Series) -> None:
    if missing.any():
        line = cells.index[np.argmax(missing)]
        raise ValueError(f"Line {line} has no time in column {quoted(cells.name)}.")


def parse_times(cells: pd.Series, dayfirst: bool | None, delimiter: str) -> pd.Series:
    """Numbers, dates or quarters. Labels that are none of these stay as they are; if they have an
    order of their own, they are categories."""
    if cells.dtype.kind == "M" or isinstance(cells.dtype, pd.PeriodDtype):
        return cells
    codes, distinct = pd.factorize(cells.astype(object), use_na_sentinel=False)
    if len(distinct) < len(cells):  # many series share their times, which are parsed once
        firsts = np.unique(codes, return_index=True)[1]
        return (
            parse_times(cells.iloc[firsts], dayfirst, delimiter).iloc[codes].set_axis(cells.index)
        )
    is_long = len(cells) > 2000
    is_iso = re.fullmatch(r"\d{4}-\d\d-\d\d[T \d:.]*Z?", str(cells.iloc[0]))
    if is_long and is_iso and (dates := _to_dates(cells, "ISO8601")).notna().all():
        return dates
    sample = distinct[:: len(distinct) // 2000 + 1]
    is_numeric = all(is_number(c) and not is_date(c) and not isinstance(c, bool) for c in sample)
    if not (is_numeric and is_long):
        _require_times(cells, cells.map(is_missing).astype(bool))
    if are_labels(cells):
        return cells.astype(str)
    if {".09", ".11"} & {str(cell)[4:] for cell in sample}:  # as a number, October is 2019.1
        written = (
            cells.astype(str).astype(object).str.replace(r"^(\d{4}\.1)$", r"\g<1>0", regex=True)
        )
        if written.str.fullmatch(_YEAR_POINT_MONTH).all():
            cells, sample = written, written.to_numpy()
    are_months = len(sample) > 2 and all(_YEAR_POINT_MONTH.fullmatch(str(cell)) for cell in sample)
    if is_numeric and not are_months:
        numbers = parse_values(cells, None, None, delimiter).values
        _require_times(cells, numbers.isna())
        return from_numbers(cells, numbers)
    texts = cells.astype(str).astype(object).str.replace(r"\s+", " ", regex=True).str.lstrip("'")
    for pattern, replacement in _REWRITES.items():
        texts = texts.str.replace(f"^{pattern}$", replacement, regex=True)
    # Line numbers may repeat, and pandas would align on them.
    texts = texts.set_axis(
        cells.index if cells.index.is_unique else pd.RangeIndex(1, len(cells) + 1)
    )
    periods = _periods(cells, texts)
    return (_dates(cells, texts, dayfirst) if periods is None else periods).set_axis(cells.index)
