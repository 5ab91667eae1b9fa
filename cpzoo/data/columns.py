"""Several series as the columns of a table: checking it, and each column's own arguments."""

from collections.abc import Hashable, Mapping

import pandas as pd

from cpzoo.data.labels import check_labels, is_positional
from cpzoo.data.series import to_pandas
from cpzoo.data.types import SeriesLike, TableLike

#: The most columns, and the most values in all of them.
MOST_COLUMNS, MOST_VALUES = 2000, 2_000_000
#: The correlation may change by default among so many columns, and is told for no more.
FEW_COLUMNS = 10


def column_text(name: Hashable) -> str:
    return name if isinstance(name, str) else f"column {name}"


def _are_times(labels: pd.Index) -> bool:
    if labels.inferred_type in ("datetime64", "datetime", "date", "period", "timedelta64"):
        return True
    return bool(labels.astype(str).str.fullmatch(r"(1[6-9]|2[01])\d\d([-/]\w.*)?").all())


def _refuse_if_on_its_side(table: pd.DataFrame) -> None:
    rows, columns = table.shape
    is_unlabelled = is_positional(table.index) or table.index.inferred_type == "string"
    is_flat = is_unlabelled and rows < 20 and columns >= 5 * rows
    if not _are_times(table.index) and (is_flat or (columns > rows and _are_times(table.columns))):
        raise ValueError(
            f"y has {rows:,} rows and {columns:,} columns, so it seems to lie on its side. Each "
            "row must be a time, and each column a series: transpose it, as with y.T. If it is the "
            "right way up, label its rows by their times."
        )


def _refuse_text(name: Hashable, column: pd.Series) -> None:
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if _are_times(pd.Index(column.dropna()[:1])) and kind not in ("integer", "floating", "empty"):
        raise ValueError(f"Column {name!r} holds times. Make it the index: y.set_index({name!r}).")
    if kind == "categorical" and column.cat.ordered:
        return
    if kind in ("string", "mixed", "mixed-integer", "categorical", "bytes"):
        text = column[pd.to_numeric(column.astype(object), errors="coerce").isna()].dropna()
        if len(text):
            raise ValueError(
                f"Column {name!r} holds text, such as {text.iloc[0]!r}. Leave it out, or pass it "
                "among the covariates."
            )


def as_table(y: SeriesLike | TableLike) -> pd.DataFrame | None:
    """Return y as a checked table, or None if it is a single series."""
    table = to_pandas(y, "y")
    if table.ndim == 1 or table.shape[1] < 2:
        return None
    _refuse_if_on_its_side(table)
    check_labels(table.index, "y")
    if table.shape[1] > MOST_COLUMNS or table.size > MOST_VALUES:
        raise ValueError(
            f"y has {table.shape[1]:,} columns of {len(table):,} rows, and cpzoo takes "
            f"{MOST_COLUMNS:,} columns and {MOST_VALUES:,} values in all. Aggregate the rows, or "
            "take the columns one at a time with cz.detect_many."
        )
    if isinstance(table.columns, pd.MultiIndex):
        table = table.set_axis([" ".join(map(str, each)) for each in table.columns], axis=1)
    if (is_repeated := table.columns.astype(str).duplicated()).any():
        raise ValueError(f"y has several columns named {table.columns[is_repeated][0]!r}.")
    for name in table.columns[[each.kind not in "biuf" for each in table.dtypes]]:
        _refuse_text(name, table[name])
    return table


def refuse_for_a_table(**arguments: object) -> None:
    if given := [name for name, value in arguments.items() if value is not None]:
        raise ValueError(f"{given[0]} is for a single series; take the columns one at a time.")


def without_idle_columns(table: pd.DataFrame, fewest: int) -> tuple[pd.DataFrame, list[str]]:
    """Return the columns that vary and have so many values, and sentences on the others."""
    is_short = (table.count() < fewest).to_numpy()
    is_constant, notes = (table.nunique() < 2).to_numpy() & ~is_short, []
    for aside, why in ((is_constant, "constant"), (is_short, f"having fewer than {fewest} values")):
        names = [repr(name) for name in table.columns[aside]]
        more = f" and {len(names) - 5:,} more" * (len(names) > 5)
        notes += [f"Set aside as {why}: {', '.join(names[:5])}{more}."] * bool(names)
    if (is_short | is_constant).all():
        raise ValueError(f"No column of y can show a change. {' '.join(notes)}")
    return table.loc[:, ~(is_short | is_constant)], notes


def by_column(name: str, value: object, columns: pd.Index, default: object = None) -> list:
    """Return an argument's value for each column. A dict gives those of the columns that it names,
    and so does a table of sizes."""
    if name in ("exposure", "trials") and getattr(value, "ndim", 0) == 2:
        sizes = to_pandas(value, name)
        if not isinstance(value, pd.DataFrame) and sizes.shape[1] == len(columns):
            sizes.columns = columns
        value = dict(sizes.items())
    elif not isinstance(value, Mapping) or (name == "covariates" and set(value) - set(columns)):
        return [value] * len(columns)
    if unknown := [key for key in value if key not in columns]:
        raise ValueError(f"{name} names {unknown[0]!r}, which is not a column of y.")
    return [value.get(column, default) for column in columns]
