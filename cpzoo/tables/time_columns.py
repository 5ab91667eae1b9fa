"""Which column holds the time, or which several do, by their values as well as their names."""

import re
import warnings
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from cpzoo.tables import time_parts
from cpzoo.tables.coded_times import has_time_word, words_of
from cpzoo.tables.dates import by_format
from cpzoo.tables.grid import listed, plain
from cpzoo.tables.time_parts import (
    CLOCK_PARTS,
    Roles,
    is_clock,
    named_parts,
    sample_of,
    with_the_year,
)
from cpzoo.tables.times import are_labels, first_readings, from_digits, tidied
from cpzoo.tables.values import is_date, is_number, share_of

_TIME_NAME = re.compile(
    r"date|datetime|time|timestamp|year|quarter|month|week|day|period|t|ds|datum|jahr|fecha"
)
#: Under these words, numbers that could be a code for times are one, in whatever order they come.
_SURE_WORDS = {"date", "datetime", "datum", "timestamp", "ts", "epoch", "unix", "at"}
_WIDEST = 50


def _reads_well(cells: pd.Series) -> bool:
    """Whether they begin with dates that have a full year, or else with dates in good order."""
    has_a_year = bool(re.search(r"(?<!\d)\d{4}(?!\d)", str(cells.iloc[0])))
    return any(
        reading.valid.all() and (has_a_year or reading.cost < len(reading.times))
        for reading in first_readings(cells)
    )


def _is_coded(cells: pd.Series) -> bool:
    """Whether these numbers are a code for times. Measurements can fall in the range of one, so
    there must be a further sign: their name, their order, or that every one is a valid date."""
    numbers = cells[
        [bool(re.fullmatch(r"\d{5,19}(\.\d+)?", str(cell), re.ASCII)) for cell in cells]
    ]
    if len(numbers) < max(0.8 * len(cells), 2):
        return False
    values = numbers.astype(float)
    try:
        with warnings.catch_warnings(action="ignore"):  # reading them will warn
            if from_digits(numbers, values, None).dtype.kind in "if":
                return False
    except ValueError:  # one of them is mistyped, which reading them will tell
        return has_time_word(cells.name)
    is_named = words_of(cells.name) & _SURE_WORDS or _TIME_NAME.fullmatch(plain(cells.name))
    is_sorted = values.is_monotonic_increasing or values.is_monotonic_decreasing
    starts_with_a_year = all(re.fullmatch(r"(19|20)\d\d(\d\d)+", str(cell)) for cell in numbers)
    is_sorted = is_sorted or _reads_well(numbers)
    return bool(is_named or is_sorted or (starts_with_a_year and len(values) > 5))


def _is_dated(cells: pd.Series) -> bool:
    if cells.dtype.kind == "M" or isinstance(cells.dtype, pd.PeriodDtype):
        return True
    some = sample_of(cells)
    if share_of(is_date(str(cell)) for cell in some) > 0.6:
        return not is_clock(some) and not are_labels(some)
    if some.empty or share_of(map(is_number, some)) > 0.5:
        return _is_coded(some)
    if share_of(map(is_date, tidied(some))) > 0.6:
        return not are_labels(some)
    return not (is_clock(some) or are_labels(some)) and _reads_well(cells)


def _counts_up(cells: pd.Series) -> bool:
    """Whether it holds whole numbers one apart, as years or row numbers do. A total may be first
    or last."""
    first, last = (int(not is_number(cells.iloc[end])) for end in (0, -1))
    cells = cells.iloc[first : len(cells) - last]
    if len(cells) < 4 or not all(map(is_number, cells.iloc[:4])):
        return False
    steps = pd.to_numeric(cells.astype(str), errors="coerce").astype(float).diff().iloc[1:]
    return bool((steps == 1).all() or (steps == -1).all())


def _is_measured(cells: pd.Series) -> bool:
    """Whether it holds numbers in no order and on no grid, as the times of some runs would be."""
    values = pd.to_numeric(cells.iloc[:2000].astype(str), errors="coerce").dropna().to_numpy(float)
    if (
        len(values) < 6
        or not np.isfinite(values).all()
        or abs(np.sign(np.diff(values)).mean()) > 0.6
    ):
        return False
    steps, is_whole = np.diff(np.unique(values)), (values % 1 == 0).all()
    is_even = len(steps) > 0 and np.mean(np.isclose(steps, steps.min(), 0.05)) > 0.8
    return not (is_even or (is_whole and values.min() > 1000))


def is_row_number(cells: pd.Series) -> bool:
    return str(cells.iloc[0]) in ("0", "1") and _counts_up(cells)


def given_time(cells: pd.DataFrame, names: list[str], may_extend: bool) -> Roles:
    """The role of each column that the user named. If it ``may_extend``, a week or a month gets its
    year with it, and a date its time of day."""
    known, first = cells.iloc[:, :_WIDEST], names[0]
    if len(names) == 1 and may_extend and first in known:
        parts = named_parts(known)
        part = next((part for part, name in parts.items() if name == first), "")
        if _is_dated(cells[first]):
            return time_parts.with_the_clock(known, first, parts)
        return with_the_year(parts, part) or {"time": first}
    if len(names) == 1:
        return {"time": first}
    if _is_dated(cells[first]):
        order = ["date", "clock"] if is_clock(cells[names[1]]) else ["date", *CLOCK_PARTS]
        roles = dict(zip(order, names, strict=False))
    else:
        in_turn = dict(zip(["year", "month", "day", *CLOCK_PARTS], names, strict=False))
        roles = with_the_year(named_parts(cells[names])) or in_turn
    if len(roles) < len(names):
        raise ValueError(f"--time names {listed(names)}, which do not make up one time.")
    return roles


def _candidates(
    cells: pd.DataFrame, dated: list[str], parts: Roles, is_lone: bool, has_a_series: bool
) -> Iterator[list[str]]:
    """Groups of columns that could be the time, from the surest. A lone column is the series
    itself, unless it could hardly be."""
    yield [name for name in dated if not is_number(cells[name].iloc[0])]
    named = [str(name) for name in cells if _TIME_NAME.fullmatch(plain(name))]
    named = [name for name in named if not is_lone or _counts_up(cells[name])]
    if not any(cells[name].is_unique for name in set(named) - set(dated)):
        yield [name for name in dated if has_time_word(name)]
    first = cells.iloc[:, 0]
    is_a_key = _counts_up(first) or (are_labels(first) and first.is_unique)
    # Beside a key such as a build's number, a column called time may be what was measured.
    is_open = is_a_key and "column" not in str(first.name) and list(map(plain, named)) == ["time"]
    if is_open and named[0] not in dated and _is_measured(cells[named[0]]):
        named = [str(first.name), *named * (cells.shape[1] > 2 or has_a_series)]
    yield named
    if is_lone:
        return
    yield dated
    years = [name for part, name in parts.items() if part == "year"]
    yield [
        name
        for name in years
        if share_of(time_parts.part_number(c, "year") > 1000 for c in sample_of(cells[name])) > 0.8
    ]
    yield [str(first.name)] * is_a_key


def fitting_format(cells: pd.DataFrame, layout: str) -> Roles:
    """The one column, if there is one, that --time-format describes."""
    samples = {str(name): sample_of(column) for name, column in cells.iloc[:, :_WIDEST].items()}
    found = [
        k
        for k, some in samples.items()
        if some.nunique() > 1 and by_format(some, layout).notna().mean() > 0.5
    ]
    return {"time": found[0]} if len(found) == 1 else {}


def find_time(
    cells: pd.DataFrame, taken: Collection[str], counting: bool, may_extend: bool
) -> Roles:
    """The columns of the time; none if there is only the order of the rows.

    ``taken`` are columns with other uses. When ``counting`` events, a lone column is the time.
    """
    is_lone, unusable = (
        cells.shape[1] == 1 and not counting,
        {*taken, *cells.columns[cells.columns.duplicated()]},
    )
    names = [
        name for j, name in enumerate(cells) if j < _WIDEST or _TIME_NAME.fullmatch(plain(name))
    ]
    cells = cells[[name for name in names[: 2 * _WIDEST] if name not in unusable]]
    if cells.empty:
        return {}
    parts, dated = (
        named_parts(cells),
        [str(name) for name, column in cells.items() if _is_dated(column)],
    )
    # A date that never changes is that of the export.
    dated = [name for name in dated if counting or sample_of(cells[name]).nunique() > 1] or dated
    whole = with_the_year(parts) or ({} if dated else time_parts.counted_parts(cells))
    if whole and not any(
        "date" in plain(name) or "month" not in whole
        for name in dated
        if sample_of(cells[name]).nunique() > 1
    ):
        return whole
    found = next(filter(None, _candidates(cells, dated, parts, is_lone, bool(taken))), [])
    if len(found) > 1:
        raise ValueError(f"Choose the time column with --time; it could be any of {listed(found)}.")
    if found and found[0] in dated and may_extend:
        return time_parts.with_the_clock(cells, found[0], parts)
    return {"time": found[0]} if found else {}
