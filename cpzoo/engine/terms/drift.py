"""A level that wanders: the slowest cosines of a random walk (its Karhunen-Loeve expansion).

The faster ones are lost in the noise, or are left to the memory.
"""

import re

import numpy as np

from cpzoo.engine.priors import Scales, reach_of_drift, short_term_variance
from cpzoo.engine.terms.covariate import Covariate

#: The most cosines, and the most values in all their columns.
_MOST, _LARGEST = 48, 20_000_000


def cosines_needed(values: np.ndarray) -> int:
    """Return twice as many as stand out from the noise, as far as they can be had. It is 0 if there
    is no drift, or one so fast that the memory describes it."""
    n, noise = len(values), short_term_variance(values) ** 0.5
    standing = reach_of_drift(values) * n**0.5 / (np.pi * noise) if noise else 0
    number = int(min(2 * standing, _MOST, n / 5, _LARGEST / n))
    return number if number >= 8 and standing < n / 4 else 0


def turns_of(label: str) -> int:
    """Return the half turns of a column that is named as `cosine_columns` names them, or else 0."""
    return int(match[1]) if (match := re.fullmatch(r"drift_(\d{1,3})", label)) else 0


def cosine_columns(share: np.ndarray, number: int) -> tuple[list[str], np.ndarray]:
    """Return the labels and the columns, at times that run from 0 to 1."""
    columns = np.polynomial.chebyshev.chebvander(np.cos(np.pi * share), number).T[1:]
    return [f"drift_{k}" for k in range(1, number + 1)], columns


class Drift(Covariate):
    drifts = True

    def default_scale(self, scales: Scales) -> np.ndarray:
        return scales.drift * np.sqrt(2) / np.pi / np.array(list(map(turns_of, self.labels)))
