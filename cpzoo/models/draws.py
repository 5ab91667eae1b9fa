"""Arithmetic on posterior draws that several models share."""

import numpy as np


def over_time(values: np.ndarray, changepoints: np.ndarray, n: int) -> np.ndarray:
    """Spread draws of a per-regime scalar, (draw, regime), over time: (draw, time)."""
    regime = np.zeros((len(values), n), dtype=np.int16)
    for position in changepoints.T:
        regime += np.arange(n) >= position[:, None]
    return np.take_along_axis(values, regime, axis=1)


def regression_over_time(
    weights: np.ndarray, columns: np.ndarray, changepoints: np.ndarray
) -> np.ndarray:
    """(draw, time) from weights (draw, regime, column) and columns (time, column)."""
    total = np.zeros((len(weights), len(columns)))
    for j, column in enumerate(columns.T):
        total += column * over_time(weights[..., j], changepoints, len(column))
    return total


def draw_counts(rng: np.random.Generator, means: np.ndarray) -> np.ndarray:
    """Poisson draws. A regime from a vague prior can have a mean beyond what NumPy takes."""
    return rng.poisson(np.minimum(means, 1e18))
