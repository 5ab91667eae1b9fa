"""Laplace's method in one or two dimensions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy


def laplace_integral(log_density: Callable[[np.ndarray], float], start: Any) -> float:
    """The log of the integral of a smooth density, whose coordinates have scales of 1 or less."""

    def cost(x: np.ndarray) -> float:
        value = -log_density(x)
        return value if np.isfinite(value) else 1e100

    axes = np.eye(len(start))
    options = {"xatol": 0.03, "fatol": 0.03, "initial_simplex": np.vstack([start, start + axes])}
    found = scipy.optimize.minimize(cost, start, method="Nelder-Mead", options=options)
    corners = [
        [
            sum(s * t * cost(found.x + 0.1 * (s * a + t * b)) for s in (-1, 1) for t in (-1, 1))
            for b in axes
        ]
        for a in axes
    ]
    curvatures = np.clip(np.linalg.eigvalsh(np.array(corners) / 0.04), 0.1, 1e8)
    return float(-found.fun + np.sum(np.log(2 * np.pi / curvatures)) / 2)
