"""Rows that lie along a variable, such as a dose, and not in time: sorting and checking them."""

from typing import NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd

from cpzoo.data.clock import Clock
from cpzoo.data.labels import as_times, is_ordered
from cpzoo.data.series import align, as_numbers, check_scale, to_pandas
from cpzoo.data.types import SeriesLike
from cpzoo.errors import DataWarning, warn

_T = TypeVar("_T")
_DAY = pd.Timedelta(days=1)
#: With fewer distinct values than this, a line through them could bend or step almost anywhere.
_FEW = 4


def clock_along(labels: pd.Index) -> Clock:
    """Return the distance from the first label, in the labels' own units or in days."""
    if labels.dtype.kind in "Mm":
        return Clock(np.asarray((labels - labels[0]) / _DAY), "day", _DAY)
    is_year = str(labels.name).lower() == "year"
    return Clock(
        labels.to_numpy(float) - labels[0], "year" if is_year else f"unit of {labels.name}"
    )


def between_distinct(times: np.ndarray) -> np.ndarray:
    """Return whether a change may fall at each position from 0 to n."""
    return np.pad(np.diff(times) > 0, 1)


def _refuse_another_order(values: object, rows: pd.Index, is_labelled: bool, name: str) -> None:
    """Rows in any order can be matched by label or by position, and a guess could be wrong."""
    own = values.index if is_labelled and isinstance(values, pd.Series | pd.DataFrame) else rows
    if not own.equals(rows) and len(own) == len(rows) and own.isin(rows).all():
        raise ValueError(
            f"{name} has the labels of y in another order. Match them with .reindex(y.index), or "
            "pass an array to go by position."
        )


class Along(NamedTuple):
    #: The sorted values under the variable's name, and the row that each came from.
    labels: pd.Index
    order: np.ndarray
    #: The labels of the rows as they were given.
    given: pd.Index
    #: Whether y came with those labels.
    is_labelled: bool

    @staticmethod
    def of(along: SeriesLike | pd.Index | None, y: SeriesLike) -> "Along":
        """For subjects, the variable is by default the labels of y, unless those count the rows."""
        given = to_pandas(y, "y").index
        if along is None and given.dtype.kind in "iu" and given.is_unique:
            raise ValueError("groups needs along: each row's own time, age or dose.")
        along = given if along is None else along
        name = getattr(along, "name", None)
        values = to_pandas(
            along.to_series().reset_index(drop=True) if isinstance(along, pd.Index) else along,
            "along",
        )
        if values.ndim > 1:
            raise ValueError("along must have one value for each row, and it has several columns.")
        is_labelled = isinstance(y, pd.Series | pd.DataFrame)
        _refuse_another_order(along, given, is_labelled, "along")
        labels = pd.Index(align(values, given, "along"))
        if labels.hasnans:
            raise ValueError(
                f"along has no value at position {np.argmax(labels.isna())}; drop that row."
            )
        labels = as_times(labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels)
        if not (is_ordered(labels) and labels.dtype.kind in "Mm"):
            numbers = check_scale(as_numbers(np.asarray(labels), "along"), "along")
            labels = labels if labels.dtype.kind in "iu" else pd.Index(numbers)
        if (distinct := labels.nunique()) < 2:
            raise ValueError("along has a single distinct value, so nothing can change along it.")
        if distinct < _FEW:
            warn(
                f"along has only {distinct} distinct values, so a step, a line and a bend can "
                "hardly be told apart.",
                DataWarning,
            )
        order = labels.argsort(kind="stable")
        labels = labels[order].rename(name if isinstance(name, str) else "x")
        return Along(labels, order, given, is_labelled)

    def unsorted(self) -> "Along":
        """Return it with the rows in the order in which they were given."""
        return self._replace(labels=self.labels[np.argsort(self.order)], order=np.sort(self.order))

    @property
    def clock(self) -> Clock:
        return clock_along(self.labels)

    def sorted(self, values: _T, name: str) -> _T:
        """Return something that has a row for each of y's in their new order, labelled from 0."""
        if values is None or (np.ndim(values) == 0 and not isinstance(values, dict)):  # type: ignore[arg-type]
            return values
        return cast(_T, self.aligned(values, name).iloc[self.order].reset_index(drop=True))

    def aligned(self, values: object, name: str) -> pd.Series | pd.DataFrame:
        """Return it under the labels of y, in the order in which the rows were given."""
        _refuse_another_order(values, self.given, self.is_labelled, name)
        return align(to_pandas(values, name), self.given, name)
