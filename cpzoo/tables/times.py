"""Dates and other time labels as people write them."""

import re
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

from cpzoo.errors import DataWarning, warn
from cpzoo.tables.clocks import split_clocks
from cpzoo.tables.coded_times import (
    from_numbers,
    from_parts,
    from_weeks,
    full_year,
    has_time_word,
    in_order,
    is_something_else,
    means_weeks,
    words_of,
)
from cpzoo.tables.dates import read_by_format, read_dates, readings_of
from cpzoo.tables.grid import quoted
from cpzoo.tables.readings import MEND, Reading, best_of
from cpzoo.tables.values import UNTIL, is_date, is_missing, is_number, parse_values, share_of, where

#: A clock, a year among other things, a month's name by a number, or three numbers that are joined.
_TIMELY = re.compile(
    r"\d:\d\d|(?<![\da-f])(19|20)\d\d(?![\da-f]).*\W|\W(19|20)\d\d(?![\da-f])|\d[-/]\d+[-/]\d"
    r"|(?=.*\d).*\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)|\bago\b"
    r"|^(19|20)\d\d[^\W\d]{1,4}\d|^(19|20)\d{6,}\D",
    re.IGNORECASE,
)
_VERSION = re.compile(r"[vV]?\d+(\.\d+)+([-+.]?[a-zA-Z][\w.]*)?", re.ASCII)
_YEAR_POINT_MONTH = re.compile(r"(1[5-9]|2[01])\d\d\.(0[1-9]|1[0-2])")
_LABEL_WORDS = {"version", "ver", "release", "tag", "commit", "sha", "hash", "revision", "rev"}
#: Other spellings of periods and intervals, and what they are rewritten to.
_REWRITES = {
    r"(\d{4}|\d\d)[-_/ ]?[QqTK]0?([1-4])": r"\1Q\2",
    r"[QqTK]([1-4])[-_/' ]*(\d{4}|\d\d)": r"\2Q\1",
    r"([1-4])[QqTK][-_/' ]*(\d{4}|\d\d)": r"\2Q\1",
    r"(\d{4})[-_ ]?(?:[Mm/.]|MM)(\d{1,2})": r"\1-\2",
    r"(\d{1,2})[-/.](\d{4})": r"\2-\1",
    r"(?:W|KW|[Ww]eek) ?(\d\d?)[-_/, ]+(\d{4})": r"\2-W\1",
    r"([HS][12])[-_/ ]?(\d{4})": r"\2\1",
    r"([1-4])\.? ?(?:Quartal|kwartaal|kvartal|trimestre) (\d{4})": r"\2Q\1",
    r"\[(.*)\]": r"\1",
    r"[Ww]eek (?:of|starting|ending) (.*)": r"\1",
    r"(\d{4}):(\d\d):(\d\d)( .*)": r"\1-\2-\3\4",
    rf"(.{{5,}}?){UNTIL}.{{5,}}": r"\1",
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


def _periods(cells: pd.Series, texts: pd.Series) -> pd.Series | None:
    """Quarters, weeks, months by number, or fiscal years; None if they are something else."""

    def parts(pattern: str) -> np.ndarray | None:
        if not re.fullmatch(pattern, texts.iloc[0], re.ASCII):
            return None
        found = texts.str.extract(f"^{pattern}$", re.ASCII)
        return None if found.isna().any(axis=None) else found.to_numpy().astype(int).T

    if (found := parts(r"(\d{4}|\d\d)Q(\d)")) is not None:
        return from_parts(cells, {"year": full_year(found[0]), "quarter": found[1]})
    if (found := parts(r"(\d{4})[-_/ ]?(?:[Ww]|KW|[Ww]eek) ?(\d\d?)")) is not None:
        if np.ptp(found[0]) and set(found[1]) == {1, 2, 3, 4}:  # a Dutch KW is a quarter
            return from_parts(cells, {"year": found[0], "quarter": found[1]})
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
        return in_order(cells.astype(str).tolist(), cells.index, texts.to_numpy())
    return None


def _iso(cells: pd.Series) -> pd.Series | None:
    """Quickly, if all are in the international form."""
    with warnings.catch_warnings(action="ignore"), suppress(ValueError, OverflowError, TypeError):
        if re.fullmatch(r"\d{4}-\d\d-\d\d([T ]\d\d:[\d:.]*Z?)?", str(cells.iloc[0])):
            dates = pd.to_datetime(cells, format="ISO8601", errors="coerce")
            return dates if dates.dtype.kind == "M" and dates.notna().all() else None
    return None


def _digit_readings(values: np.ndarray, dayfirst: bool | None) -> list[Reading]:
    """Of whole numbers with five to eight digits, as dates whose year is last, or short."""
    if not (2 < len(values) < 100_000 and (values % 1 == 0).all()):
        return []
    if not 10_000 < values.min() <= values.max() < 10**8:
        return []
    texts, is_short = pd.Series(values.astype(int).astype(str), dtype=object), values.max() < 10**6
    orders = ("dmy", "mdy", "ymd", "my") if is_short else ("dmy", "mdy")
    return [
        reading
        for reading in readings_of(split_clocks(texts), dayfirst)
        if reading.order in orders
        and reading.valid.all()
        and np.datetime64("1800")
        < reading.times.min()
        <= reading.times.max()
        < np.datetime64("2200")
    ]


def from_digits(cells: pd.Series, numbers: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Dates, if the numbers are a code for them; otherwise the numbers."""
    values = numbers.to_numpy(float)
    others = [] if is_something_else(cells.name) else _digit_readings(values, dayfirst)
    is_padded = bool(others) and cells.astype(str).str.startswith("0").any()
    try:
        usual = numbers.astype("int64") if is_padded else from_numbers(cells, numbers)
    except ValueError:
        if not any(reading.cost < len(values) / 2 for reading in others):
            raise
        usual = numbers.astype("int64")
    if not (others and isinstance(usual.dtype, np.dtype)):
        return usual
    # The usual codes come first. So do plain numbers, unless something speaks for dates.
    is_code = usual.dtype.kind == "M"
    are_dates = has_time_word(cells.name) or is_padded or (values.max() > 10**6 and len(values) > 4)
    oddity = 20 if are_dates and not is_code else -12
    first = Reading("y", usual.to_numpy() if is_code else values, oddity)
    best = best_of(cells, [first, *others])
    return usual if best is first or best is None else pd.Series(best.times, cells.index)


def looks_like_times(cells: pd.Series) -> bool:
    """Whether a column that was not read as times does, by its name or by its values."""
    some = [str(cell) for cell in cells.iloc[:: len(cells) // 200 + 1]]
    if len(set(some)) < 2 or are_labels(cells):
        return False
    if share_of(map(is_number, some)) > 0.5:
        digits = np.array([float(text) if text.isdecimal() else 0 for text in set(some)])
        is_open = len(digits) > 7 and not is_something_else(cells.name)
        return is_open and any(r.unevenness < len(digits) for r in _digit_readings(digits, None))
    # Scores, odds and durations are written like short times, but are not evenly spaced.
    is_short = all(re.fullmatch(r"\d\d?([-/:]\d\d?){1,2}", text) for text in some)
    if has_time_word(cells.name) or (not is_short and share_of(map(_TIMELY.search, some)) > 0.8):
        return True
    return any(r.valid.all() and r.unevenness < len(r.times) for r in first_readings(cells))


def first_readings(cells: pd.Series) -> list[Reading]:
    """Of the first distinct cells. Any word may be a month in some language, so words alone have
    none."""
    first = cells.iloc[:20_000].astype(str).drop_duplicates().iloc[:200].reset_index(drop=True)
    if len(first) < 3 or not all(re.search(r"\d", text) and len(text) < 100 for text in first):
        return []
    return readings_of(split_clocks(tidied(first)), None)


def warn_of_unread(cells: pd.Series) -> None:
    warn(
        f"{where(cells, cells.notna())}, which looks like a time but cannot be read as one. The "
        "rows were taken in their order, so if the newest comes first, the answer is reversed. To "
        f"have the times read, {MEND}; to accept the order of the rows, pass --time none.",
        DataWarning,
    )


def tidied(cells: pd.Series) -> pd.Series:
    texts = cells.astype(str).astype(object).str.replace(r"\s+", " ", regex=True).str.strip("' ")
    for pattern, replacement in _REWRITES.items():
        texts = texts.str.replace(f"^{pattern}$", replacement, regex=True)
    return texts


def _require_times(cells: pd.Series, missing: pd.Series) -> None:
    if missing.any():
        line = cells.index[np.argmax(missing)]
        raise ValueError(f"Line {line} has no time in column {quoted(cells.name)}.")


def parse_times(
    cells: pd.Series, dayfirst: bool | None, delimiter: str, layout: str | None = None
) -> pd.Series:
    """Numbers, dates or quarters. Labels that are none of these stay as they are; if they have an
    order of their own, they are categories. ``layout`` is in strptime's codes."""
    if cells.dtype.kind == "M" or isinstance(cells.dtype, pd.PeriodDtype):
        _require_times(cells, cells.isna())
        return cells
    codes, distinct = pd.factorize(cells.astype(object), use_na_sentinel=False)
    if len(distinct) < len(cells):  # many series share their times, which are parsed once
        firsts = cells.iloc[np.unique(codes, return_index=True)[1]]
        return parse_times(firsts, dayfirst, delimiter, layout).iloc[codes].set_axis(cells.index)
    if layout:
        return read_by_format(cells, layout)
    if (dates := _iso(cells)) is not None and not are_labels(cells):
        return dates
    is_long = len(cells) > 2000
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
        return from_digits(cells, numbers, dayfirst)
    texts = tidied(cells)
    if (periods := _periods(cells, texts)) is not None:
        return periods.set_axis(cells.index)
    if (dates := read_dates(cells, texts, dayfirst)) is not None:
        return dates
    if looks_like_times(cells):
        warn_of_unread(cells)
    return cells.astype(str)
