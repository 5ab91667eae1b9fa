"""Small helpers on NumPy arrays, for every layer."""

import numpy as np
from numpy.typing import ArrayLike


def evenly_spaced_runs(n: int, runs: int, length: int) -> np.ndarray:
    """Return the positions of a sample that keeps neighbours together; or all n, if fewer."""
    if n <= runs * length:
        return np.arange(n)
    return (np.linspace(0, n - length, runs).astype(int)[:, None] + np.arange(length)).ravel()


def runs_of(is_in: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each run of true values starts, and where it stops."""
    starts, stops = np.flatnonzero(np.diff(is_in, prepend=False, append=False)).reshape(-1, 2).T
    return starts, stops


def regime_totals(values: np.ndarray, changepoints: np.ndarray) -> np.ndarray:
    """Return the sum in each regime as (draw, regime), given changepoints in order."""
    ends = np.pad(changepoints, [(0, 0), (1, 1)], constant_values=(0, len(values)))
    return np.diff(np.append(0, np.cumsum(values))[ends])


def misses(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return how far each value is from its prediction by some rows of covariates, and by the means
    of the last few values. Those follow any steps and memory."""
    values, ends = values - values.mean(), np.arange(len(values))
    totals = np.append(0, np.cumsum(values))
    starts = np.maximum(ends - np.array([[1], [2], [6], [24]]), 0)
    table = np.vstack([columns, (totals[ends] - totals[starts]) / np.maximum(ends - starts, 1)])
    table /= np.maximum(np.abs(table).max(axis=1, keepdims=True), 1e-300)
    return values - np.linalg.lstsq(table @ table.T, table @ values)[0] @ table


def constant_or_nan(sizes: np.ndarray) -> float:
    """Return the exposure or the trials of the observed values, if they were always the same."""
    seen = sizes[sizes > 0]
    return float(seen[0]) if seen.min() == seen.max() else np.nan


def median(values: np.ndarray) -> float:
    """Return what `np.median` does for finite values, at a fraction of its cost if they are few."""
    middle = (len(values) - 1) // 2, len(values) // 2
    parted = np.partition(values, middle)
    return (parted[middle[0]] + parted[middle[1]]) / 2


def quantiles(values: np.ndarray, shares: ArrayLike) -> np.ndarray:
    """Return what `np.quantile` does along the first axis, likewise."""
    ordered, places = np.sort(values, axis=0), np.multiply(shares, len(values) - 1)
    below = places.astype(int)
    low, high = ordered[below], ordered[np.minimum(below + 1, len(values) - 1)]
    return low + ((high - low).T * (places - below)).T
