"""Turn whatever a user passes as a series into a checked pandas Series of floats."""

from collections.abc import Callable, Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd

from cpzoo.data.labels import check_labels, is_positional, label_text, place, warn_if_unsorted
from cpzoo.data.types import SeriesLike

#: Above this, a float no longer holds every whole number.
LARGEST_COUNT = 2.0**53
#: Above this, rounding in the gamma functions would reach a sampler's acceptance decisions.
LARGEST_DISPERSED_COUNT = 1e9
#: Whole numbers with a larger mean are measurements, to a good approximation.
LARGE_COUNTS = 30
#: Beyond so many values, a model with an approximation uses it by default.
LONG = 20_000
#: The most values in a series.
LONGEST = 5_000_000


def to_pandas(values: Any, name: str) -> pd.Series | pd.DataFrame:
    """Wrap a list, array or xarray in pandas, keeping labels and masks."""
    if hasattr(values, "to_pandas"):
        values = values.to_pandas()
    if isinstance(values, pd.Series | pd.DataFrame):
        return values
    if isinstance(values, pd.Categorical):
        return pd.Series(values)
    if isinstance(values, Mapping) and all(map(np.ndim, values.values())):
        return pd.DataFrame(dict(values))
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    array = values if isinstance(values, np.ndarray) else np.array(values, dtype=object)
    if array.ndim not in (1, 2):
        raise ValueError(
            f"{name} must be a list, array or pandas object with one row per time; "
            f"got {type(values).__name__} with {array.ndim} dimensions."
        )
    return (pd.Series(array) if array.ndim == 1 else pd.DataFrame(array)).infer_objects()


def one_column(values: Any, name: str) -> pd.Series:
    """The values as a labelled Series, of whatever type they are."""
    series = to_pandas(values, name)
    if isinstance(series, pd.DataFrame):
        if series.shape[1] != 1:
            raise ValueError(
                f"{name} has {series.shape[1]} columns; pass one of them, "
                f"such as {name}[{series.columns[0]!r}]."
                if series.shape[1]
                else f"{name} is empty."
            )
        series = series.iloc[:, 0]
    check_labels(series.index, name)
    return series


def refuse(series: pd.Series, bad: Any, name: str, mend: str) -> None:
    """Raise an error that points at the first bad value, if there is one."""
    bad = np.asarray(bad)
    if bad.any():
        position = int(np.argmax(bad))
        value = series.iloc[position]
        shown = repr(value) if isinstance(value, str) else label_text(value)
        others = f" and at {bad.sum() - 1} more" if bad.sum() > 1 else ""
        raise ValueError(f"{name} is {shown} at {place(series.index, position)}{others}: {mend}.")


def as_numbers(values: Any, name: str = "y") -> pd.Series:
    """Finite floats, with NaN for the missing ones."""
    series = one_column(values, name)
    if series.dtype.kind in "Mmc":
        raise ValueError(f"{name} holds {series.dtype} values; it must hold real numbers.")
    if series.dtype == float and not np.isinf(series.to_numpy()).any():
        return series.copy()
    plain = series if series.dtype.kind in "biuf" else series.astype(object)
    numbers = pd.to_numeric(plain, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    refuse(series, np.isnan(numbers) & series.notna(), name, "use numbers, and NaN if missing")
    refuse(series, np.isinf(numbers), name, "infinite values are not allowed; use NaN if missing")
    return pd.Series(numbers, index=series.index, name=series.name)


def as_positive(values: SeriesLike, name: str = "y") -> pd.Series:
    """Positive floats, with NaN for the missing ones."""
    numbers = as_numbers(values, name)
    refuse(numbers, numbers <= 0, name, "this model needs positive values; use NaN if missing")
    return numbers


def as_counts(values: Any, name: str = "y", largest: float = LARGEST_COUNT) -> pd.Series:
    """Whole, non-negative numbers as floats, with NaN for the missing ones."""
    counts = as_numbers(values, name)
    refuse(counts, counts < 0, name, "counts cannot be negative; use NaN if missing")
    refuse(
        counts,
        counts > np.floor(counts),
        name,
        "counts must be whole numbers, not fractional; for rates, pass the counts and an exposure",
    )
    refuse(counts, counts > largest, name, f"this model takes counts up to {largest:.0e}")
    return counts


def check_scale(values: pd.Series, name: str = "y", smallest: float = 1e-70) -> pd.Series:
    """Refuse measurements whose fourth powers, which a regression needs, leave floating point."""
    refuse(values, values.abs() > 1e70, name, "that is too large to work with; change its units")
    if 0 < (spread := values.max() - values.min()) < smallest:
        raise ValueError(
            f"{name} ranges over only {spread:.1e}, which is too small to work with; change its "
            f"units so that it ranges over more than {smallest:.0e}."
        )
    return values


def check_length(y: Sized) -> None:
    if len(y) > LONGEST:
        raise ValueError(
            f"y has {len(y):,} values, and cpzoo takes {LONGEST:,}. Aggregate it, cut it up, or "
            "pass it through cz.monitor."
        )


def require_observations(y: pd.Series, fewest: int) -> None:
    """Refuse a series with too few observed values, or too many."""
    check_length(y)
    warn_if_unsorted(y.index)
    if y.count() < fewest:
        raise ValueError(
            f"y is too short: it has {y.count()} observed values (of {len(y)}), "
            f"and this model needs at least {fewest}."
        )


def align(values: Any, index: pd.Index, name: str) -> Any:
    """Give a pandas object the labels of y, provided that its rows are those of y."""
    if len(values) != len(index):
        raise ValueError(
            f"{name} has length {len(values)} but y has length {len(index)}; "
            "give one row for each value of y, missing ones included."
        )
    if not (is_positional(values.index) or is_positional(index) or values.index.equals(index)):
        position = int(np.argmax(values.index.astype(object) != index.astype(object)))
        raise ValueError(
            f"{name} and y have different labels: {label_text(values.index[position])} against "
            f"{place(index, position)}. Align them with .reindex(y.index), or pass an array."
        )
    return values.set_axis(index)


def as_exposure(exposure: Any, y: pd.Series) -> pd.Series:
    """A positive multiplier of the rate at each time. It may be unknown where y is missing."""
    if exposure is None or (isinstance(exposure, float) and 0 < exposure < np.inf):
        return pd.Series(exposure or 1.0, y.index)
    if np.ndim(exposure) == 0:
        exposure = np.full(len(y), exposure)
    values = as_numbers(align(to_pandas(exposure, "exposure"), y.index, "exposure"), "exposure")
    refuse(values, values.isna() & y.notna(), "exposure", "it is needed wherever y is observed")
    refuse(
        values, values <= 0, "exposure", "it must be positive; without exposure, use NaN in both"
    )
    return values.fillna(values.median())


def as_trials(trials: Any, y: pd.Series, may_be_empty: bool = False) -> pd.Series:
    """The number of trials at each time. It may be 0, and unknown where y is missing."""
    if trials is None:
        raise ValueError("A binomial count needs trials: one number, or one for each time.")
    if np.ndim(trials) == 0:
        trials = np.full(len(y), trials)
    values = as_counts(align(to_pandas(trials, "trials"), y.index, "trials"), "trials", 1e12)
    refuse(values, values.isna() & y.notna(), "trials", "it is needed wherever y is observed")
    refuse(y, y > values, "y", "there cannot be more successes than trials")
    if not (may_be_empty or values[y.notna()].any()):
        raise ValueError("trials is 0 wherever y is observed, so there is nothing to learn from.")
    return values.fillna(np.ceil(values.median()))


def spread_out(seen: np.ndarray, where: Any, times: pd.Index, paths: pd.Index | None = None) -> Any:
    """The Series, or table of paths, that has these values at those flat positions (None: all)."""
    values = np.full((len(times), 1 if paths is None else len(paths)), np.nan)
    values.ravel()[slice(None) if where is None else np.asarray(where)] = seen.ravel()
    return pd.Series(values[:, 0], times) if paths is None else pd.DataFrame(values, times, paths)


#: The check of values, by their likelihood's support.
AS_SUPPORT: dict[str, Callable[..., pd.Series]] = {
    "real": as_numbers,
    "positive": as_positive,
    "counts": as_counts,
}
