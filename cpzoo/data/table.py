"""Reading a series and its covariates from a file."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

_TIME_NAMES = ("date", "time", "year", "month", "day", "week", "period", "timestamp")


def read_table(path: Path, time: str | None = None) -> pd.DataFrame:
    """A CSV file with a header row, indexed by its time column if it has one."""
    try:
        table = pd.read_csv(path, skip_blank_lines=False, index_col=False)
    except (pd.errors.ParserError, pd.errors.EmptyDataError, UnicodeError) as error:
        raise ValueError(f"{path} is not a UTF-8 CSV file with a header row: {error}") from error
    time = time or next((name for name in table if name.strip().lower() in _TIME_NAMES), None)
    if time is None:
        return table
    table = table.dropna(how="all")
    labels = table.pop(_find(table, time, "--time"))
    if labels.dtype.kind == "f" and (labels % 1 == 0).all():
        labels = labels.astype(int)
    elif labels.dtype.kind not in "iuf":
        dates = pd.to_datetime(labels, format="ISO8601", errors="coerce")
        if (bad := dates.isna() & labels.notna()).any():
            raise ValueError(
                f"Column {time!r} has {labels[bad].iloc[0]!r}; write dates as 2024-01-31."
            )
        labels = dates
    return table.set_axis(pd.Index(labels))


def select(
    table: pd.DataFrame, column: str | None, covariates: Sequence[str]
) -> tuple[pd.Series, pd.DataFrame | None]:
    """The series, which need not be named if no other column could be it, and the covariates."""
    covariates = [_find(table, name, "--covariates") for name in covariates]
    if column is None:
        candidates = [name for name in table if name not in covariates]
        if len(candidates) != 1:
            raise ValueError(f"Choose the series with --column; the columns are {list(table)}.")
        [column] = candidates
    return table[_find(table, column, "--column")], table[covariates] if covariates else None


def _find(table: pd.DataFrame, name: str, flag: str) -> str:
    if name not in table:
        raise ValueError(f"{flag} names {name!r}, but the columns are {list(table)}.")
    return name
