"""A level that wanders: the slowest cosines of a random walk (its Karhunen-Loeve expansion).

The faster ones are lost in the noise, or are left to the memory.
"""

import re

import numpy as np

from cpzoo.engine.priors import Scales
from cpzoo.engine.terms.covariate import Covariate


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
