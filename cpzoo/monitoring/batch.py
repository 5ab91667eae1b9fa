"""New values, and what comes with them. Plain numbers are checked without pandas, which would take
longer than all the rest for a lone value."""

from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpzoo.data.labels import check_labels, is_positional
from cpzoo.data.series import (
    LARGEST_COUNT,
    as_counts,
    as_exposure,
    as_numbers,
    as_trials,
    check_scale,
    one_column,
    to_pandas,
)
from cpzoo.data.types import SeriesLike, TableLike

Sizes = SeriesLike | TableLike | float | None


def refuse_overflow(probabilities: np.ndarray) -> None:
    if not np.isfinite(probabilities).all():
        raise ValueError("values are too extreme for this model's arithmetic; check their units.")


def _as_columns(values: SeriesLike | TableLike, names: list[str]) -> pd.DataFrame:
    """A dict or a Series of the columns' values is one row, as is a flat list."""
    if isinstance(values, Mapping) and not any(map(np.ndim, values.values())):
        values = pd.DataFrame([values])
    elif isinstance(values, pd.Series) and not is_positional(values.index):
        values = values.to_frame(0 if values.name is None else values.name).T
    table = to_pandas(values, "values")
    table = table.to_frame().T.infer_objects() if table.ndim == 1 and len(table) else table
    if not len(table):
        return pd.DataFrame(columns=names)
    check_labels(table.index, "values")
    if set(names) <= set(own := table.columns.astype(str)):
        return table.set_axis(own, axis=1)[names]
    if is_positional(table.columns) and len(own) == len(names):
        return table.set_axis(names, axis=1)
    absent = next(name for name in names if name not in own)
    raise ValueError(
        f"This monitor watches {len(names)} columns, and values has {len(own)}, without {absent!r}."
    )


class Batch(NamedTuple):
    #: As (time, column), with NaN where missing.
    values: np.ndarray
    #: Their own labels, if they came with any.
    labels: pd.Index | None
    covariates: TableLike | None = None
    exposure: Sizes = None
    trials: Sizes = None

    @staticmethod
    def read(
        values: SeriesLike | TableLike | float | None, names: list[str]
    ) -> tuple[np.ndarray, pd.Index | None]:
        if len(names) == 1 and isinstance(values, Real) and abs(float(values)) < 1e70:
            return np.array([[values]], float), None
        if len(names) > 1:
            table = _as_columns(values, names)
            columns = {f"values[{name!r}]": table[name] for name in names}
        else:
            table = one_column([values] if pd.api.types.is_scalar(values) else values, "values")
            columns = {"values": table}
        types = [each.dtype for each in columns.values()]
        if all(isinstance(each, np.dtype) and each.kind in "biuf" for each in types):
            numbers = table.to_numpy(float).reshape(len(table), len(names))
            if not (np.abs(numbers) >= 1e70).any():
                return numbers, table.index
        checked = [check_scale(as_numbers(each, name), name, 0) for name, each in columns.items()]
        return np.column_stack(checked), table.index

    def refuse_all_but(self, takes: set[str]) -> None:
        for name in {"covariates", "exposure", "trials"} - takes:
            if getattr(self, name) is not None:
                raise ValueError(f"This monitor's model takes no {name}.")

    def counts(self, column: int, name: str, given: Sizes, usual: float) -> np.ndarray:
        """Check that a column holds counts, and return its exposure or its trials."""
        if given is None and np.isnan(usual):
            raise ValueError(
                f"The values of {name} have varied, so pass {name} with the new values."
            )
        y, size = self.values[:, column], usual if given is None else given
        most = size if name == "trials" else LARGEST_COUNT
        one = float(size) if isinstance(size, Real) else np.nan
        is_plain = 0 < one < 1e12 and not (name == "trials" and one % 1)
        if is_plain and not ((y < 0) | (y > np.floor(y)) | (y > most)).any():
            return np.full(len(y), one)
        series = as_counts(pd.Series(y, self.labels), "values")
        sizes = as_trials(size, series, True) if name == "trials" else as_exposure(size, series)
        return sizes.fillna(1).to_numpy()
