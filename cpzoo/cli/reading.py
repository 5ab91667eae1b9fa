"""From the command's file and flags to the arguments of `cpzoo.detect`, and a record of what
was read."""

from collections.abc import Hashable
from types import SimpleNamespace as Options
from typing import NamedTuple, NotRequired, TypedDict, cast

import numpy as np
import pandas as pd

from cpzoo.data.labels import label_text
from cpzoo.data.series import refuse
from cpzoo.datasets import catalogue
from cpzoo.tables.grid import quoted
from cpzoo.tables.table import Reading, Table, open_table


class Arguments(TypedDict):
    #: An error stands in for a series that could not be read.
    y: pd.Series | pd.DataFrame | ValueError
    covariates: NotRequired[pd.DataFrame | None]
    exposure: NotRequired[pd.Series | None]
    trials: NotRequired[pd.Series]
    errors: NotRequired[pd.Series]
    along: NotRequired[pd.Series]
    groups: NotRequired[pd.Series]


class Read(NamedTuple):
    """What was read. ``time`` is None if no column gave one."""

    column: str
    time: str | None
    values: int
    missing: int
    first: str
    last: str
    row_order: bool
    series: int = 1
    #: If there are several, ``column`` has their names with commas between.
    columns: int = 1

    def __str__(self) -> str:
        what = quoted(self.column) if self.columns == 1 else f"{self.columns:,} columns"
        what = f"{self.values:,} values of {what}"
        what += f" in {self.series:,} series" * (self.series > 1)
        what += f", {self.missing or 'none'} missing"
        if self.time is None:
            return f"Read {what}, in row order, as no column was taken for the time (see --time)."
        span = f"from {self.first[:40]} to {self.last[:40]} by {self.time}"
        return f"Read {what}, {span}{', in row order' * self.row_order}."


def split(names: str | None) -> list[str]:
    return [name.strip() for name in (names or "").split(",") if name.strip()]


def holidays_of(options: Options) -> str | list[str] | None:
    given = split(options.holidays)
    return given[0] if len(given) == 1 else given or None


class Reader:
    def __init__(self, options: Options) -> None:
        reading = cast(Reading, {k: getattr(options, k) for k in Reading.__annotations__})
        reading["missing"] = [code for codes in options.missing for code in split(codes)]
        reading["zero"] = [code for codes in options.zero for code in split(codes)]
        column = options.column
        if options.along and options.time:
            raise ValueError("--along takes the place of --time; give one of them.")
        if options.groups and not options.along:
            raise ValueError("--groups needs --along, the column of each row's time, age or dose.")
        reading["time"] = "none" if options.along else options.time
        if options.dataset:
            entry = catalogue.lookup(options.dataset)
            column = column or (None if options.count_per else entry.column)
            reading["time"] = reading["time"] or entry.time
            table = Table(catalogue.load(options.dataset).reset_index(), reading)
        else:
            wanted = [
                column,
                *split(column),
                *split(options.covariates),
                options.exposure,
                options.trials,
                options.errors,
                options.along,
                options.groups,
            ]
            table = open_table(options.file, reading, list(filter(None, wanted)), options.by)
        self._table, self._categories = table, split(options.categories)
        table.units = not self._categories
        self._covariates = [table.find(name, "--covariates") for name in split(options.covariates)]
        self._exposure = options.exposure and table.find(options.exposure, "--exposure")
        self._trials = options.trials and table.find(options.trials, "--trials")
        self._errors = options.errors and table.find(options.errors, "--errors")
        self._along = options.along and table.find(options.along, "--along")
        self._groups = options.groups and table.find(options.groups, "--groups")
        self._by = options.by and table.find(options.by, "--by")
        self._others = [
            *self._covariates,
            *filter(None, [self._exposure, self._trials, self._errors, self._along]),
        ]
        self._columns, taken = list[str](), [*self._others, self._by, self._groups]
        if column:
            self._columns = table.find_several(column, "--column", taken, not self._categories)
        elif not options.count_per:
            self._columns = [table.only_column(taken)]

    def _coded(self, y: pd.Series) -> pd.Series:
        if self._categories:
            text = y.map(lambda v: f"{v:g}" if isinstance(v, float) else v, na_action="ignore")
            unknown = text.notna() & ~text.isin(self._categories)
            refuse(y, unknown, "The series", "it is not among --categories")
            y = text.astype(pd.CategoricalDtype(self._categories, ordered=True))
        elif y.dtype == object and y.nunique() > (0 if self._columns[1:] else 2):
            raise ValueError(
                f"Column {quoted(y.name)} holds text, such as {quoted(y.dropna().iloc[0])}. "
                + (
                    "Leave it out of --column."
                    if self._columns[1:]
                    else "Give its order with --categories."
                )
            )
        return y

    def arguments(self, rows: np.ndarray | None = None) -> Arguments:
        frame = self._table.read([*self._columns, *self._others], rows)
        y = (
            frame[self._columns].apply(self._coded)
            if self._columns[1:]
            else self._coded(frame.iloc[:, 0])
        )
        found = Arguments(y=y, covariates=None, exposure=frame.get(self._exposure))
        if self._covariates:
            # Where the count is missing, as in a calendar's gap, a covariate's value is of no
            # account.
            known = frame[self._covariates]
            unneeded = known.isna() & pd.DataFrame(y).isna().to_numpy().all(axis=1, keepdims=True)
            found["covariates"] = known.mask(unneeded, known.ffill().bfill())
        if self._trials:
            found["trials"] = frame[self._trials]
        if self._errors:
            found["errors"] = frame[self._errors]
        if self._along:
            found["along"] = frame[self._along]
        if self._groups:  # names are taken as they were written
            names = self._table.cells[self._groups].to_numpy()[
                slice(None) if rows is None else rows
            ]
            if len(names) != len(frame):
                raise ValueError(
                    "--groups needs a row for each value, so it goes with no counting."
                )
            found["groups"] = pd.Series(names, frame.index).mask(names == "")
        return found

    def by_group(self) -> dict[Hashable, Arguments]:
        series, (codes, names) = (
            {},
            pd.factorize(self._table.cells[self._by], use_na_sentinel=False),
        )
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        for name, rows in zip(names, groups, strict=True):
            try:
                series[name] = self.arguments(rows)
            except ValueError as error:
                series[name] = Arguments(y=error)
        if all(isinstance(each["y"], ValueError) for each in series.values()):
            raise next(iter(series.values()))["y"]
        return series

    def read(self, arguments: list[Arguments]) -> Read:
        series = [each["y"] for each in arguments if not isinstance(each["y"], ValueError)]
        table, in_row_order = self._table, self._table.follows_row_order()
        starts, ends = ([y.index[k] for y in series] for k in (0, -1))
        if self._along:
            places = pd.concat([each["along"] for each in arguments if "along" in each])
            starts, ends, in_row_order = [places.min()], [places.max()], False
        first, last = (starts[0], ends[0]) if in_row_order else (min(starts), max(ends))
        return Read(
            ",".join(map(str, pd.DataFrame(series[0]))),
            " and ".join(map(quoted, [self._along] if self._along else table.time_columns)) or None,
            sum(y.size for y in series),
            sum(int(y.isna().to_numpy().sum()) for y in series),
            label_text(first),
            label_text(last),
            in_row_order,
            len(series),
            max(len(self._columns), 1),
        )
