"""Checked tables with a row per time and a column per path."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cpzoo.data.series import as_counts, as_exposure, to_pandas


def as_path_counts(y: Any) -> pd.DataFrame:
    if isinstance(y, Mapping):
        y = pd.DataFrame({name: to_pandas(path, f"y[{name!r}]") for name, path in y.items()})
    table = pd.DataFrame(to_pandas(y, "y"))
    if table.index.has_duplicates or table.columns.has_duplicates:
        raise ValueError(
            "y must have one row per time and one column per path, and it repeats a label. "
            "Reshape a long table with .pivot(), or load a data set with wide=True."
        )
    if len(table) < 3 or table.empty:
        raise ValueError(
            f"y is too short: it needs 3 times and a path, and has shape {table.shape}."
        )
    counts = pd.DataFrame({name: as_counts(path, f"y[{name!r}]") for name, path in table.items()})
    if (empty := counts.count() == 0).any():
        raise ValueError(f"y[{empty.idxmax()!r}] has no observed value; drop that path.")
    return counts


def as_path_exposure(exposure: Any, y: pd.DataFrame) -> pd.DataFrame:
    """From a table like y, or one series or number for all paths."""
    columns = dict.fromkeys(y, exposure)
    if np.ndim(exposure) == 2:
        table = to_pandas(exposure, "exposure")
        if not isinstance(exposure, pd.DataFrame) and table.shape[1] == y.shape[1]:
            table.columns = y.columns
        if set(table) != set(y):
            raise ValueError(f"exposure must have the columns of y, {list(y)}; got {list(table)}.")
        columns = dict(table.items())
    return pd.DataFrame({name: as_exposure(columns[name], path) for name, path in y.items()})
