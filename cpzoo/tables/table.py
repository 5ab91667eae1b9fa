"""A person's file as a table of series: which column is which, and what each row's time is."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypedDict, Unpack

import numpy as np
import pandas as pd

from cpzoo.data.calendar import count_events
from cpzoo.data.labels import is_ordered, label_text
from cpzoo.errors import DataWarning, warn
from cpzoo.tables.cells import Found, find_table
from cpzoo.tables.delimited import with_decimal_commas
from cpzoo.tables.gaps import check_events, with_gaps_filled
from cpzoo.tables.grid import UNCOMPUTED, Grid, find_column, listed, plain, quoted
from cpzoo.tables.missing import declared_codes, doubts_about_blanks, without_codes
from cpzoo.tables.readings import MEND
from cpzoo.tables.rearranging import rearranged, with_years_filled
from cpzoo.tables.sources import read_source
from cpzoo.tables.time_columns import find_time, fitting_format, given_time, is_row_number
from cpzoo.tables.time_parts import Roles, read_times
from cpzoo.tables.times import finest_period, looks_like_times, warn_of_unread
from cpzoo.tables.totals import without_totals
from cpzoo.tables.units import parse_measures
from cpzoo.tables.values import decimal_mark, is_number, parse_values


class Reading(TypedDict, total=False):
    """How to read a file. Each key is one of the command's flags."""

    time: str | None
    time_format: str | None
    dayfirst: bool | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    duplicates: str | None
    count_per: str | None
    header_line: int | None
    missing: str | float | Sequence[str | float] | None
    zero: str | Sequence[str] | None
    gaps: str | None


def _codes(given: str | float | Sequence[str | float] | None) -> list[str]:
    codes = [] if given is None else [given] if isinstance(given, str | int | float) else given
    return [str(code).strip() for code in codes]


@dataclass
class Table:
    """Cells as they were written, indexed by line, and the options that settle what they leave
    open. Making one finds its time, and drops the rows that are no observations."""

    cells: pd.DataFrame
    options: Reading
    delimiter: str = ""
    found: Found | None = None
    #: Columns that the user gave another use, so that they are not the time.
    taken: Sequence[str] = ()
    #: The columns that make up the time, by their roles.
    roles: Roles = field(default_factory=dict)
    #: Whether a cell such as "845 ms" is a number, and not text.
    units: bool = False

    def __post_init__(self) -> None:
        time, counting = self.options.get("time"), bool(self.options.get("count_per"))
        may_extend = not (self.options.get("duplicates") or counting)
        if time == "none" and "none" not in map(plain, self.cells):
            self.roles = {}
        elif not self.roles and time is not None:
            whole = any(plain(name) == plain(time) for name in self.cells) or "," not in time
            names = [self.find(name, "--time") for name in ([time] if whole else time.split(","))]
            self.roles = given_time(self.cells, list(dict.fromkeys(names)), may_extend)
        elif not self.roles:
            taken = [
                name for name in self.cells.columns[:100] if plain(name) in map(plain, self.taken)
            ]
            if layout := self.options.get("time_format"):
                self.roles = self._by_format(layout, taken, counting, may_extend)
            else:
                self.roles = find_time(self.cells, taken, counting, may_extend)
        self.cells = without_totals(self.cells, self.time_columns)
        if "time" in self.roles:
            self.cells = self.cells[finest_period(self.cells[self.roles["time"]])]
        self._parsed: dict[str, pd.Series | None] = {}

    def _by_format(self, layout: str, taken: list[str], counting: bool, may_extend: bool) -> Roles:
        fitting, usual = fitting_format(self.cells.drop(columns=taken), layout), Roles()
        with suppress(ValueError):
            usual = find_time(self.cells, taken, counting, may_extend)
        if not (fitting or usual):
            raise ValueError(f"No column fits --time-format {layout!r}; name one with --time.")
        return usual if set(fitting.values()) <= set(usual.values()) else fitting

    @property
    def time_columns(self) -> list[str]:
        return list(self.roles.values())

    def find(self, name: str, flag: str) -> str:
        return find_column(list(self.cells), name, flag)

    def find_several(self, text: str, flag: str, taken: Sequence[str], numeric: bool) -> list[str]:
        """Return the column of that very name; or else those that it lists, or "all" that have no
        other use and do not just count the rows. With ``numeric``, those leave out any text."""
        if plain(text) in map(plain, self.cells) or ("," not in text and plain(text) != "all"):
            return [self.find(text, flag)]
        if "," in text:
            return list(dict.fromkeys(self.find(k, flag) for k in text.split(",") if k.strip()))
        cells = self.cells.loc[:, ~self.cells.columns.isin([*taken, *self.time_columns])]
        if cells.columns.has_duplicates or cells.columns.empty:
            raise ValueError(
                f"{flag} all needs columns with names of their own; found {listed(cells)}."
            )
        names = [name for name in cells if not is_row_number(cells[name])] or list(cells)
        words = [name for name in names if numeric and self._values(name, None).dtype == object]
        if words and words != names:
            warn(f"{flag} all leaves out the columns that hold text: {listed(words)}.", DataWarning)
        return [name for name in names if name not in words] or names

    @cached_property
    def _times(self) -> pd.Series | None:
        # With no time, or only the rows' numbers, another column may hold the real one.
        is_counted = "time" in self.roles and is_row_number(self.cells[self.roles["time"]])
        if self.options.get("time") is None and (is_counted or not self.roles):
            self._warn_of_unread_times()
        if not self.roles:
            return None
        dayfirst, layout = self.options.get("dayfirst"), self.options.get("time_format")
        return read_times(self.cells, self.roles, dayfirst, self.delimiter, layout)

    def _warn_of_unread_times(self) -> None:
        taken = set(map(plain, self.taken))
        for name, cells in self.cells.iloc[:, :50].items() if self.cells.shape[1] > 1 else ():
            if plain(name) not in taken and looks_like_times(cells):
                return warn_of_unread(cells)
        return None

    @cached_property
    def _decimal_hint(self) -> str | None:
        return decimal_mark(
            self.cells.iloc[:2000, :60].drop(columns=self.time_columns, errors="ignore")
        )

    def only_column(self, taken: Sequence[str]) -> str:
        """The series, where no other column could be it."""
        others = [
            (j, name)
            for j, name in enumerate(self.cells)
            if name not in (*taken, *self.time_columns)
        ]
        names = [name for _, name in others]
        if len(set(names)) < len(names):
            raise ValueError(f"Two columns have the same name, among {listed(names)}; rename one.")
        columns = {name: self.cells.iloc[:, j] for j, name in others[:200]}
        varied = [
            name
            for name, cells in columns.items()
            if not (len(columns) > 1 and is_row_number(cells))
        ]
        numeric = [
            name
            for name in varied
            if any(
                is_number(c) or c == UNCOMPUTED
                for c in columns[name].iloc[:: len(self.cells) // 500 + 1]
            )
        ]
        if len(found := numeric or varied) != 1:
            # In a long list, those that could be the series come first.
            changing = [name for name in found if columns[name].iloc[:2000].nunique() > 1]
            shown = dict.fromkeys(
                [*changing * (len(changing) < 5 < self.cells.shape[1] / 2), *self.cells]
            )
            hint = "; for a list of event dates, use --count-per" * (not found)
            raise ValueError(
                f"Choose the series with --column; the columns are {listed(shown)}{hint}."
                + " For the changes that they share, pass --column all." * bool(found)
            )
        return found[0]

    def _parse(self, cells: pd.Series) -> pd.Series:
        words, zeros = _codes(self.options.get("missing")), _codes(self.options.get("zero"))
        if (words or zeros) and cells.dtype == object:
            cells = cells.mask(cells.isin(words), "").mask(cells.isin(zeros), "0")
        values, doubts = (parse_measures if self.units else parse_values)(
            cells, self.options.get("decimal"), self._decimal_hint, self.delimiter
        )
        for doubt in (*doubts, *doubts_about_blanks(cells, values)):
            warn(doubt, DataWarning)
        for word in words:
            with suppress(ValueError):
                values = values.mask(values == float(word)) if values.dtype.kind in "if" else values
        guess = "none" not in map(str.lower, words)
        declared = declared_codes(self.found.around) if self.found and guess else set()
        return without_codes(values, declared, guess)

    def _values(self, name: str, rows: np.ndarray | None) -> pd.Series:
        """A column is parsed once for all its series, unless one of them spoils that."""
        if name not in self._parsed:
            try:
                self._parsed[name] = self._parse(self.cells[name])
            except ValueError:
                if rows is None:
                    raise
                self._parsed[name] = None
        whole = self._parsed[name]
        if whole is None:
            return self._parse(self.cells[name].iloc[slice(None) if rows is None else rows])
        return whole if rows is None else whole.iloc[rows]

    def read(self, columns: Sequence[str], rows: np.ndarray | None = None) -> pd.DataFrame:
        """The parsed columns, of some rows or all, in time order and with calendar gaps filled."""
        times = self._times if rows is None or self._times is None else self._times.iloc[rows]
        if per := self.options.get("count_per"):
            if (
                times is None
                or columns
                or times.dtype.kind in "iuf"
                or not is_ordered(pd.Index(times))
            ):
                raise ValueError(
                    "--count-per counts the rows by their dates: give --time, and no other column."
                )
            if self.options.get("gaps") is None:
                check_events(times, per)
            return count_events(times, per).to_frame()
        table = pd.DataFrame({c: self._values(c, rows).reset_index(drop=True) for c in columns})
        if times is None:
            if rows is None and self.found and self.found.has_blank_rows:
                warn("Blank rows were skipped. Write NA where a value is missing.", DataWarning)
            return table
        table = table.reindex(range(len(times))).set_axis(pd.Index(times).rename(None))
        if table.index.has_duplicates:
            table = self._combined(table, times)
        if not self.follows_row_order():
            _warn_if_shuffled(times)
        if isinstance(table.index, pd.CategoricalIndex):
            return (table := table.sort_index()).set_axis(table.index.astype(str))
        if not is_ordered(table.index):
            return table
        return with_gaps_filled(table.sort_index(), times, self.options.get("gaps"))

    def _combined(self, table: pd.DataFrame, times: pd.Series) -> pd.DataFrame:
        if (how := self.options.get("duplicates")) is None:
            at = int(np.argmax(table.index.duplicated()))
            raise ValueError(
                f"Line {times.index[at]} repeats the time {label_text(times.iloc[at])[:60]}. Use "
                "--by for several series, --duplicates sum or mean to combine rows, --count-per to "
                "count them, or --time none for row order."
            )
        if text := [name for name, values in table.items() if values.dtype.kind not in "biuf"]:
            raise ValueError(f"Column {quoted(text[0])} holds text, which has no {how}.")
        groups = table.groupby(level=0, sort=False, observed=True)
        return groups.sum(min_count=1) if how == "sum" else groups.mean()

    def follows_row_order(self) -> bool:
        """Whether nothing but the order of the rows says what came first."""
        return self._times is None or not (
            is_ordered(pd.Index(self._times)) or isinstance(self._times.dtype, pd.CategoricalDtype)
        )


def _warn_if_shuffled(times: pd.Series) -> None:
    """Turning the rows over is no shuffle."""
    if times.is_monotonic_increasing:
        return
    steps = np.sign(np.diff(pd.factorize(firsts := times.drop_duplicates(), sort=True)[0]))
    if len(against := np.flatnonzero(steps != (np.sign(steps.sum()) or 1))):
        line = firsts.index[against[0] + 1]
        warn(
            f"The rows are out of order in time, first at line {line}, and were sorted. If the "
            f"times were misread, {MEND}; to keep the order of the rows, pass --time none.",
            DataWarning,
        )


def open_table(
    source: str | os.PathLike,
    options: Reading,
    wanted: Sequence[str] = (),
    by: str | None = None,
    stack: bool = True,
) -> Table:
    """``wanted`` are the columns that will be read, and ``by`` the one that names the series."""
    grid = read_source(source, options.get("encoding"), options.get("sheet"))
    if isinstance(grid, Grid) and options.get("decimal") == ",":
        grid = with_decimal_commas(grid)
    if not isinstance(grid, Grid):
        if grid.empty:
            raise ValueError("The file has a header but no data.")
        return Table(grid, options, taken=[*wanted, *filter(None, [by])])
    found = find_table(grid, options.get("header_line"))
    cells = with_years_filled(found.cells)
    cells, roles = (cells, {}) if options.get("time") else rearranged(cells, wanted, by, stack)
    return Table(cells, options, grid.delimiter, found, [*wanted, *filter(None, [by])], roles)


def read_table(
    source: str | os.PathLike,
    columns: Sequence[str] | None = None,
    *,
    stack: bool = False,
    units: bool = False,
    **options: Unpack[Reading],
) -> pd.DataFrame:
    r"""Read a file as the ``cpzoo`` command does, indexed by time.

    The options are the command's: ``time``, ``time_format``, ``dayfirst``, ``decimal``,
    ``encoding``, ``sheet``, ``duplicates``, ``count_per``, ``header_line``, ``missing``, ``zero``
    and ``gaps``. If time runs across the file's columns, each of its rows becomes a column. With
    ``stack=True``, a grid with a row for each year and a column for each month or quarter becomes
    one series, as the command makes it. With ``units=True``, cells such as ``845 ms`` become
    numbers, as they do there too.

    Examples
    --------
    >>> from pathlib import Path
    >>> import cpzoo as cz
    >>> _ = Path("sales.csv").write_text("year;sales\n2021;1,5\n2022;2,25\n2023;4,0\n")
    >>> cz.data.read_table("sales.csv")["sales"].to_dict()
    {2021: 1.5, 2022: 2.25, 2023: 4.0}
    """
    if unknown := set(options) - set(Reading.__annotations__):
        raise TypeError(f"read_table has no argument {min(unknown)!r}.")
    for name, allowed in {"decimal": ".,", "gaps": ("fill", "skip")}.items():
        if options.get(name) not in (None, *allowed):
            raise ValueError(f"{name} must be one of {list(allowed)}; got {options.get(name)!r}.")
    table = open_table(source, options, columns or (), stack=stack)
    table.units = units
    if columns is not None:
        return table.read([table.find(name, "columns") for name in columns])
    names = (
        [] if options.get("count_per") else [c for c in table.cells if c not in table.time_columns]
    )
    if len(set(names)) < len(names):
        raise ValueError(f"Two columns have the same name, among {listed(names)}; rename one.")
    return table.read(names)
