"""Which subject each row of a long table belongs to."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cpzoo.data.along import Along
from cpzoo.data.types import SeriesLike


class Groups(NamedTuple):
    #: The subjects' names, and each row's place among them once the rows are sorted.
    names: pd.Index
    codes: np.ndarray

    @staticmethod
    def of(groups: SeriesLike | pd.Index, along: Along) -> "Groups":
        given = along.aligned(
            np.asarray(groups) if isinstance(groups, pd.Index) else groups, "groups"
        )
        if given.ndim > 1:
            raise ValueError("groups must name one subject for each row, and has several columns.")
        codes, names = pd.factorize(np.asarray(given, object))
        if (codes < 0).any():
            raise ValueError(f"groups has no value at position {np.argmin(codes)}; drop that row.")
        if len(names) < 2:
            raise ValueError("groups names a single subject; leave it out.")
        if len(names) == len(codes):
            raise ValueError("Every subject in groups has a single row; leave groups out.")
        labels = pd.Index(names.tolist(), tupleize_cols=False)
        if labels.inferred_type.startswith("mixed"):  # such as tuples, which no result can hold
            labels = labels.map(str) if labels.map(str).is_unique else labels.map(repr)
        return Groups(labels, codes[along.order])

    def within(self, values: np.ndarray) -> np.ndarray:
        """Return the values less their own subject's mean."""
        return values - pd.Series(values).groupby(self.codes).transform("mean").to_numpy()


def refuse_with_groups(**arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None and not (isinstance(value, int) and not value):
            raise ValueError(f"{name} does not go with groups; leave one of them out.")
