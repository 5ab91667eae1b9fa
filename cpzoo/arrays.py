"""Small helpers on NumPy arrays, for every layer."""

import numpy as np
from numpy.typing import ArrayLike


def evenly_spaced_runs(n: int, runs: int, length: int) -> np.ndarray:
    """Return the positions of a sample that keeps neighbours together; or all n, if fewer."""
    if n <= runs * length:
        return np.arange(n)
    return (np.linspace(0, n - length, runs).astype(int)[:, None] + np.arange(length)).ravel()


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
