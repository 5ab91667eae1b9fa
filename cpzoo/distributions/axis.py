"""The variable that changes run along, when that is not the order of the rows."""

from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from cpzoo.data.labels import as_times, is_ordered
from cpzoo.data.types import SeriesLike
from cpzoo.distributions.introspect import evaluate

#: Each row's time or dose: an array, a pandas object or `pm.Data`.
Along: TypeAlias = SeriesLike | pd.Index | TensorVariable
#: The ending of the name under which a model keeps each row's place along an axis.
RANKS = "_ranks"


def row_values(along: Along) -> pd.Index:
    """Each row's value, checked, under the variable's name if it has one."""
    name = getattr(along, "name", None)
    if isinstance(along, TensorVariable):
        if not (values := evaluate([along])):
            raise ValueError("along must be data, and this one depends on a random variable.")
        along = values[0]
    if np.ndim(along) != 1:
        raise ValueError(f"along must have one value for each row; its shape is {np.shape(along)}.")
    rows = pd.Index(getattr(along, "values", along) if hasattr(along, "dims") else along)
    if rows.hasnans or (rows.dtype.kind == "f" and np.isinf(rows).any()):
        missing = rows.isna() if rows.hasnans else np.isinf(rows)
        raise ValueError(f"along has no value at position {np.argmax(missing)}; drop that row.")
    if not getattr(rows, "ordered", False):
        rows = as_times(pd.Index(np.asarray(rows)) if rows.dtype == "category" else rows)
        if not is_ordered(rows := rows.infer_objects()):
            raise ValueError(
                f"along must hold numbers, dates or an ordered pd.Categorical; got {rows[0]!r}."
            )
    return rows.rename(name if isinstance(name, str) else None)


class Axis(NamedTuple):
    """A change at m falls between ``labels[m - 1]`` and ``labels[m]``."""

    labels: pd.Index
    #: The `pm.Data` that the labels were read from, if they were.
    data: TensorVariable | None
    #: Whether there is one row for each label, in another order.
    shuffled: bool

    @classmethod
    def of(cls, along: Along) -> "Axis":
        rows = row_values(along)
        labels = rows.unique().sort_values()
        if len(labels) < 2:
            raise ValueError("along has a single distinct value, so nothing can change along it.")
        data = along if isinstance(along, TensorVariable) else None
        return cls(labels, data, rows.is_unique and not rows.is_monotonic_increasing)

    def ranks(self, along: Along) -> TensorVariable:
        """Each row's place among the labels. Values that `pm.set_data` brings later, in order to
        predict at them, take the place of the nearest label."""
        rows = row_values(along)
        ranks = self.labels.get_indexer(rows)
        if (ranks < 0).any():
            raise ValueError(
                f"along has the value {rows[np.argmin(ranks)]}, which is not among those that the "
                "changes were declared along. Give Changepoints the values of all rows."
            )
        if not isinstance(along, TensorVariable):
            return pt.as_tensor(ranks)
        labels = self.labels.to_numpy(float)
        return pt.searchsorted((labels[1:] + labels[:-1]) / 2, along.astype(float), side="right")

    def check_current(self, name: str) -> None:
        if self.data is not None and not row_values(self.data).isin(self.labels).all():
            raise ValueError(
                f"{self.data.name or 'along'} has new values since {name} was declared along it. "
                "That serves for prediction; to sample with them, declare the model again."
            )


def axis_of(changepoints: TensorVariable) -> Axis | None:
    return getattr(changepoints.tag, "axis", None)


def record_axis(changepoints: TensorVariable, along: Along, model: pm.Model) -> None:
    """Keep the axis among the model's data too, where a result of `pm.sample` can find it."""
    rows, name = row_values(along), model.name_of(changepoints.name)
    changepoints.tag.axis = axis = Axis.of(along)
    model.add_coord(dimension := f"{changepoints.name}_along", rows)
    pm.Data(name + RANKS, axis.labels.get_indexer(rows), dims=dimension, model=model)


def row_ranks(model: pm.Model, changepoints: TensorVariable) -> np.ndarray | None:
    """What `record_axis` kept."""
    ranks = model.named_vars.get(changepoints.name + RANKS) if axis_of(changepoints) else None
    return None if ranks is None else ranks.get_value().astype(int)
