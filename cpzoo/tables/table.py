"""A person's file as a table of series: which column is which, and what each row's time is."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypedDict, Unpack

import pandas as pd

from cpzoo.data.calendar import count_events, fill_gaps
from cpzoo.data.labels import is_ordered, label_text
from cpzoo.errors import DataWarning, warn
from cpzoo.tables.cells import read_cells
from cpzoo.tables.times import parse_times
from cpzoo.tables.values import decimal_mark, is_missing, is_number, parse_values

_TIME_NAME = re.compile(
    r"date|datetime|time|timestamp|year|quarter|month|week|day|period|t|ds|datum|jahr|fecha"
)


def _plain(name: Any) -> str:
    return re.sub(r"[\W_]+", "", str(name)).casefold()


@dataclass
class Table:
    """Cells as they were written, and the options that settle what they leave open."""

    cells: pd.DataFrame
    delimiter: str = ""
    time: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    duplicates: str | None = None
    count_per: str | None = None

    def find(self, name: str, flag: str) -> str:
        """A column by name, whatever its case and spacing."""
        found = [c for c in self.cells if c == name] or [
            c for c in self.cells if _plain(c) == _plain(name)
        ]
        if len(found) != 1:
            problem = "several columns match" if found else f"the columns are {list(self.cells)}"
            raise ValueError(f"{flag} names {name!r}, but {problem}.")
        return found[0]

    @cached_property
    def _time_columns(self) -> list[str]:
        if self.time is not None:
            return [self.find(self.time, "--time")]
        plain = {_plain(name): name for name in self.cells}
        if {"year", "month"} <= set(plain) and "date" not in plain:
            return [plain[part] for part in ("year", "month", "day") if part in plain]
        dated = [name for name, cells in self.cells.items() if _looks_dated(cells)]
        named = [name for name in self.cells if _TIME_NAME.fullmatch(_plain(name))]
        if self.cells.shape[1] == 1 and not self.count_per:  # the series itself, as a rule
            return dated or [name for name in named if _counts_up(self.cells[name])]
        found = (
            dated
            or named
            or [name for name, cells in self.cells.iloc[:, :1].items() if _counts_up(cells)]
        )
        if len(found) > 1:
            raise ValueError(f"Choose the time column with --time; it could be any of {found}.")
        return found

    @cached_property
    def _times(self) -> pd.Series | None:
        if not self._time_columns:
            return None
        cells = self.cells[self._time_columns[0]]
        if len(self._time_columns) > 1:
            parts = self.cells[self._time_columns].astype(str)
            cells = parts.agg("-".join, axis=1).rename(" and ".join(self._time_columns))
        return parse_times(cells, self.dayfirst, self.delimiter)

    @cached_property
    def _decimal_hint(self) -> str | None:
        return decimal_mark(self.cells.drop(columns=self._time_columns))

    def only_column(self, taken: Sequence[str]) -> str:
        """The series, where no other column could be it."""
        others = [name for name in self.cells if name not in (*taken, *self._time_columns)]
        if len(set(others)) < len(others):
            raise ValueError(f"Two columns have the same name, among {others}; rename one.")
        varied = [
            name for name in others if not (_is_row_number(self.cells[name]) and len(others) > 1)
        ]
        numeric = [name for name in varied if self.cells[name].head(500).map(is_number).any()]
        found = numeric or varied
        if len(found) != 1:
            hint = "; for a list of event dates, use --count-per" * (not found)
            raise ValueError(
                f"Choose the series with --column; the columns are {list(self.cells)}{hint}."
            )
        return found[0]

    def read(self, columns: Sequence[str], rows: Any = None) -> pd.DataFrame:
        """The parsed columns, of some lines or all, in time order and with calendar gaps filled."""
        cells = self.cells if rows is None else self.cells.loc[rows]
        times = None if self._times is None else self._times[cells.index]
        if self.count_per:
            if times is None or columns:
                raise ValueError(
                    "--count-per counts the rows by their dates: give --time, and no other column."
                )
            return count_events(times, self.count_per).to_frame()
        table = pd.DataFrame(
            {
                c: parse_values(cells[c], self.decimal, self._decimal_hint, self.delimiter)
                for c in columns
            }
        )
        if times is None:
            if rows is None and cells.index[-1] - cells.index[0] >= len(cells):
                warn("Blank rows were skipped. Write NA where a value is missing.", DataWarning)
            return table.reset_index(drop=True)
        table.index = pd.Index(times).rename(None)
        if table.index.has_duplicates:
            if self.duplicates is None:
                line = times.index[times.duplicated()][0]
                raise ValueError(
                    f"Line {line} repeats the time {label_text(times[line])}. Use --by for "
                    "several series, --duplicates sum or mean to combine rows, or --count-per to "
                    "count them."
                )
            groups = table.groupby(level=0, sort=False)
            table = groups.sum(min_count=1) if self.duplicates == "sum" else groups.mean()
        return fill_gaps(table.sort_index()) if is_ordered(table.index) else table


def _looks_dated(cells: pd.Series) -> bool:
    if cells.dtype.kind == "M" or isinstance(cells.dtype, pd.PeriodDtype):
        return True
    texts = [str(cell) for cell in cells.head(50) if not is_missing(cell)]
    pattern = (
        r"\d{4}[-/ ]?[QWM]?\d.*|\d+[-/.] ?\d+[-/.] ?\d+.*|\d+/\d{4}|Q\d.?\d{4}"
        r"|.*\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\b.*\d\d"
    )
    dated = [not is_number(text) and re.fullmatch(pattern, text, re.IGNORECASE) for text in texts]
    return sum(map(bool, dated)) > 0.8 * len(texts)


def _counts_up(cells: pd.Series) -> bool:
    """Whether it holds whole numbers a constant step apart, as years or row numbers are."""
    steps = pd.to_numeric(cells, errors="coerce").diff().iloc[1:]
    return len(steps) > 2 and steps.nunique(dropna=False) == 1 and abs(steps.iloc[0]) == 1


def _is_row_number(cells: pd.Series) -> bool:
    return _counts_up(cells) and str(cells.iloc[0]) in ("0", "1")


class Reading(TypedDict, total=False):
    """How to read a file. Each key is one of the command's flags."""

    time: str | None
    dayfirst: bool | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    duplicates: str | None
    count_per: str | None


def open_table(
    source: Any, *, encoding: str | None = None, sheet: str | None = None, **options: Any
) -> Table:
    return Table(*read_cells(source, encoding, sheet), **options)


def read_table(
    source: str | os.PathLike,
    columns: Sequence[str] | None = None,
    **options: Unpack[Reading],
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx or Parquet file as the ``cpzoo`` command does, indexed by time.

    The options are the command's: ``time``, ``dayfirst``, ``decimal``, ``encoding``, ``sheet``,
    ``duplicates`` and ``count_per``.
    """
    table = open_table(source, **options)
    if columns is None:
        columns = (
            [] if table.count_per else [c for c in table.cells if c not in table._time_columns]
        )
    return table.read([table.find(name, "columns") for name in columns])
