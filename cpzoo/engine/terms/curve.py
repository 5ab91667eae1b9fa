"""A smooth trend: the Legendre polynomials that follow the straight line."""

import re

import numpy as np

from cpzoo.engine import priors
from cpzoo.engine.priors import Scales
from cpzoo.engine.terms.covariate import Covariate


def degree_of(label: str) -> int:
    """Return the degree of a column that is named as `cpzoo.data.trend` names them, or else 0."""
    return int(match[1]) if (match := re.fullmatch(r"curve_(\d{1,2})", label)) else 0


def legendre_columns(share: np.ndarray, degree: int) -> tuple[list[str], np.ndarray]:
    """Return the labels and the columns from degree 2 on, at times that run from 0 to 1."""
    columns = np.polynomial.legendre.legvander(2 * share - 1, degree).T[2:]
    return [f"curve_{k}" for k in range(2, degree + 1)], columns


class Curve(Covariate):
    def default_scale(self, scales: Scales) -> np.ndarray:
        degrees = np.array([degree_of(label) for label in self.labels])
        return super().default_scale(scales) * priors.CURVE_DECAY ** (degrees - 1.0)
