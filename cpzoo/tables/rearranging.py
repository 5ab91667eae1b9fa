"""Tables in which time runs across the columns, in whole or in part, turned to run down."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cpzoo.tables.grid import find_column, listed, plain, quoted
from cpzoo.tables.layouts import YEAR, time_cells
from cpzoo.tables.time_parts import part_number
from cpzoo.tables.totals import without_totals
from cpzoo.tables.words import month_number

TIME, VALUE = "time", "value"


def _stacked(
    cells: pd.DataFrame, across: dict[int, str], name: str, kept: set[str]
) -> pd.DataFrame:
    """A row for each cell of those columns, whose headings go into the column of that name."""
    places = [j for j, other in enumerate(cells) if j not in across and plain(other) in kept]
    others = cells.iloc[np.arange(len(cells)).repeat(len(across)), places]
    others = others.rename(columns=lambda other: f"{other} " if other in (name, VALUE) else other)
    headings = np.tile(np.array(list(across.values()), object), len(cells))
    values = cells.iloc[:, list(across)].to_numpy().ravel()
    return others.assign(**{name: headings, VALUE: values}).astype(object)


def _parts_of_a_year(names: list[str]) -> tuple[str, dict[int, str]]:
    """ "month" or "quarter", and the columns for them; or nothing."""

    def numbered(pattern: str) -> dict[int, str]:
        matches = (re.fullmatch(pattern, name, re.IGNORECASE | re.ASCII) for name in names)
        return {j: match[1] for j, match in enumerate(matches) if match}

    months = {j: str(k) for j, name in enumerate(names) if (k := month_number(name))}
    for part, found, size in (
        ("month", months, 12),
        ("month", numbered(r"M?0?(\d\d?)"), 12),
        ("quarter", numbered(r"(?:q|qtr|quarter) ?([1-4])"), 4),
    ):
        if sorted(map(int, found.values())) == list(range(1, size + 1)):
            return part, found
    return "", {}


def _year_column(cells: pd.DataFrame) -> str | None:
    for name, column in cells.iloc[:100, :5].items():
        if np.mean([bool(YEAR.fullmatch(str(cell))) for cell in column]) > 0.7:
            return str(name) if list(cells).count(name) == 1 else None
    return None


def _years_across(cells: pd.DataFrame) -> pd.DataFrame | None:
    """A row for each year, from a grid that has a column for each and its months down the side."""
    if len(cells) > 20 or cells.shape[1] > 700:
        return None
    years = [YEAR.fullmatch(name) for name in cells.columns[1:]]
    if sum(map(bool, years)) < max(len(years) - 2, 2):
        return None
    labels = list(map(str, cells.iloc[:, 0]))
    if not any(map(str.isalpha, "".join(labels[:4]))) or not _parts_of_a_year(labels)[0]:
        return None
    rows = [[year[1], *cells.iloc[:, j]] for j, year in enumerate(years, 1) if year]
    return pd.DataFrame(rows, [cells.index[0]] * len(rows), ["year", *labels], dtype=object)


def with_years_filled(cells: pd.DataFrame) -> pd.DataFrame:
    """A year that is written once, beside the first of its months or quarters, stands for all."""
    if cells.shape[1] < 3 or len(cells) > 20_000 or not YEAR.fullmatch(str(cells.iloc[0, 0])):
        return cells
    years, parts = cells.iloc[:, 0], cells.iloc[:, 1]
    is_part = parts.map(lambda c: part_number(c, "month") <= 12 or part_number(c, "quarter") <= 4)
    if (blank := (years == "") & is_part.astype(bool)).mean() < 0.4:
        return cells
    filled = cells.copy()
    filled.iloc[:, 0] = years.mask(blank, years.mask(years == "").ffill())
    return filled


def _turned(
    cells: pd.DataFrame, across: dict[int, str], wanted: set[str], needs_one: bool
) -> pd.DataFrame:
    """A column for each row, named by the column that has a wanted name or tells them apart."""
    keys = [cells.iloc[:, j].astype(str) for j in range(cells.shape[1]) if j not in across][:20]
    keys.sort(key=lambda key: (not wanted & set(map(plain, key)), not key.is_unique))
    names = keys[0].tolist() if keys else [f"line {line}" for line in cells.index]
    if needs_one:
        every = f"--by {quoted(keys[0].name)} for all, or " if keys else ""
        raise ValueError(
            f"Time runs across the columns, and each of the {len(cells):,} rows is a series. Pass "
            f"{every}--column {quoted(names[0])} for one."
        )
    times, values = np.array(list(across.values()), object), cells.iloc[:, list(across)].to_numpy()
    chosen = [i for i, name in enumerate(names) if plain(name) in wanted] or [0]
    if len({plain(names[i]) for i in chosen}) < len(chosen):
        raise ValueError(
            f"Lines {listed(cells.index[chosen])} have the name {quoted(names[chosen[0]])}; use "
            "--by, or name a row by "
            "another of its cells."
        )
    lines, columns = [cells.index[chosen[0]]] * len(times), pd.Index([TIME, *names], dtype=object)
    return pd.DataFrame(np.vstack([times, values]).T, lines, columns, dtype=object)


def rearranged(
    cells: pd.DataFrame, wanted: Sequence[str], by: str | None, stack: bool
) -> tuple[pd.DataFrame, dict[str, str]]:
    """With time down the rows; and the roles of the time's columns, if that settles them.

    With ``stack`` the aim is one series, or one for each value of ``by``. A table is left as it is
    if one of its own columns is wanted.
    """
    names, asked, groups = list(cells), set(map(plain, wanted)), {plain(by)} if by else set()
    if asked & set(map(plain, names)) - {VALUE}:
        return cells, {}
    part, within = _parts_of_a_year(names) if stack and len(names) < 60 else ("", {})
    if stack and names == [f"column {j}" for j in range(1, 14)] and cells.iloc[:, 0].is_unique:
        part, within = "month", {j: str(j) for j in range(1, 13)}
    if part and (year := _year_column(cells)):
        cells = _stacked(without_totals(cells, [year]), within, part, groups | {plain(year)})
        # The last year's months to come are not missing.
        last = len(cells) - next(
            (k for k, cell in enumerate(cells[VALUE].iloc[::-1]) if cell != ""), 0
        )
        return cells.iloc[:last], {"year": year, part: part}
    if stack and not (by or asked - {VALUE}) and (by_year := _years_across(cells)) is not None:
        return rearranged(by_year, (), None, stack)
    if not (across := time_cells(names)):
        return cells, {}
    if by is None and (len(cells) > 1 or asked - {VALUE}):
        return _turned(cells, across, asked, stack and not asked), {"time": TIME}
    if by is not None:
        find_column([name for j, name in enumerate(names) if j not in across], by, "--by")
    return _stacked(cells, across, TIME, groups), {"time": TIME}
