"""Other changepoint tools at their usual settings. Each returns positions in our convention."""

import numpy as np
import Rbeast
import ruptures


def beast(y: np.ndarray, changes: int | None = None) -> list[int]:
    """Its trend changes that are more likely than not, or else so many of its likeliest."""
    trend = Rbeast.beast(y, season="none", quiet=True, mcmc_seed=1).trend
    found = np.ravel(trend.cp)[np.ravel(trend.cpPr) >= (0.5 if changes is None else 0)]
    return sorted(map(int, found[:changes]))


def _ruptures(search: type, y: np.ndarray) -> list[int]:
    # It has no default penalty. This is the BIC, with the noise estimated from differences.
    variance = (np.median(np.abs(np.diff(y))) / 0.6745) ** 2 / 2 or y.var()
    return search().fit(y).predict(pen=2 * variance * np.log(len(y)))[:-1]


def pelt(y: np.ndarray) -> list[int]:
    return _ruptures(ruptures.Pelt, y)


def binary_segmentation(y: np.ndarray) -> list[int]:
    return _ruptures(ruptures.Binseg, y)


def location_errors(truth: list[int], found: list[int], n: int) -> list[int]:
    """The distance from each true change to the nearest one found."""
    return [min((abs(m - other) for other in found), default=n) for m in truth]
