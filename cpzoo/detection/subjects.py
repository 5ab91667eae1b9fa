"""`detect` on a long table of subjects: the one model that it fits."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from cpzoo.data.along import Along
from cpzoo.data.groups import Groups
from cpzoo.data.series import LARGE_COUNTS, as_numbers
from cpzoo.data.types import SeriesLike


def arguments_for(
    y: pd.Series,
    along: pd.Index,
    groups: SeriesLike | pd.Index,
    vary: str | Iterable[str] | None,
    sizes: dict[str, object],
) -> dict[str, object]:
    """Return those of `segmented`. ``sizes`` has any exposure, trials and errors.

    Whole numbers are counts unless they are large, as weights in grams are, or vary far less than
    counts can.
    """
    axis = Along.of(along, y)
    values = as_numbers(axis.sorted(y, "y"), "y")
    steps = values.groupby(Groups.of(groups, axis).codes).diff().dropna()
    is_whole = (values.dropna() % 1 == 0).all() and values.min() >= 0 and sizes["errors"] is None
    likelihood = "student_t"
    if sizes["trials"] is not None or (
        is_whole and values.max() <= 1 and sizes["exposure"] is None
    ):
        likelihood = "binomial"
        sizes = sizes | {"trials": 1 if sizes["trials"] is None else sizes["trials"]}
    elif sizes["exposure"] is not None or (
        is_whole and values.mean() < min(np.mean(steps**2), LARGE_COUNTS)
    ):
        likelihood = "negative_binomial"
    return sizes | {
        "along": along,
        "groups": groups,
        "vary": vary or ["level", "slope"],
        "trend": True,
        "likelihood": likelihood,
    }
