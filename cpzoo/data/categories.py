"""Ordered categories, as codes from 0."""

from typing import Any

import numpy as np
import pandas as pd

from cpzoo.data.series import as_numbers, one_column, refuse

MOST_CATEGORIES = 30


def as_categories(y: Any, categories: Any = None) -> tuple[pd.Series, pd.Index]:
    """Each value's code, with NaN for the missing ones, and the categories in order."""
    y = one_column(y, "y")
    kind = pd.api.types.infer_dtype(y, skipna=True)
    if categories is not None:
        levels = pd.Index(categories)
    elif kind == "categorical" and (y.cat.ordered or len(y.cat.categories) <= 2):
        levels = y.cat.categories
    elif kind == "boolean":
        levels = pd.Index([False, True])
    elif kind in ("categorical", "string"):
        levels = pd.Index(sorted(y.dropna().unique()))
        if len(levels) != 2:
            raise ValueError(
                f"y has the values {list(levels[:8])}, whose order is unknown. Pass "
                "categories=[...] from lowest to highest, or an ordered pd.Categorical."
            )
    else:
        y = as_numbers(y)
        refuse(y, y % 1 > 0, "y", "categories must be whole numbers, or be listed in categories")
        low, high = (int(y.min()), int(y.max())) if y.count() else (0, 1)
        low = 0 if high == 1 and low == 1 else low
        levels = pd.RangeIndex(low, max(high, low + 1) + 1)
    if not 2 <= len(levels) <= MOST_CATEGORIES or levels.has_duplicates:
        raise ValueError(
            f"y must have from 2 to {MOST_CATEGORIES} distinct categories, and has {len(levels)}. "
            "List them in categories, or use a model for counts or measurements."
        )
    codes = y.astype(object).map({level: code for code, level in enumerate(levels)}).astype(float)
    refuse(y, codes.isna() & y.notna(), "y", f"it is not among the categories {list(levels)}")
    return codes, levels


def category_scores(levels: pd.Index) -> np.ndarray:
    """The number that stands for each category in means and plots: itself, or else its code."""
    return np.asarray(levels if levels.dtype.kind in "iuf" else range(len(levels)), dtype=float)
