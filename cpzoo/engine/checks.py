"""Compiled code does not check its indices, so every array is checked here as it enters."""

import numpy as np
from numpy.typing import ArrayLike


def _shaped(name: str, values: ArrayLike, dtype: type, shape: tuple[int, ...]) -> np.ndarray:
    array: np.ndarray = np.asarray(values, dtype, order="C")
    if array.shape != shape:
        raise ValueError(f"{name} has the shape {array.shape}, where {shape} is needed.")
    return array if array.flags.writeable else array.copy()


def shaped(name: str, values: ArrayLike, *shape: int) -> np.ndarray:
    """Return numbers that never serve as indices, whatever their values."""
    return _shaped(name, values, float, shape)


def floats(name: str, values: ArrayLike, *shape: int, least: float = -np.inf) -> np.ndarray:
    """Return the values as a finite, contiguous, writable array of this shape."""
    array = _shaped(name, values, float, shape)
    is_valid = np.isfinite(array) if least == -np.inf else (array >= least) & (array < np.inf)
    if np.count_nonzero(is_valid) < array.size:
        bound = "" if least == -np.inf else f", and at least {least:g}"
        raise ValueError(f"{name} must be finite{bound}.")
    return array


def log_weights(name: str, values: ArrayLike, *shape: int) -> np.ndarray:
    """Return logarithms of probabilities, among which minus infinity is allowed."""
    array = _shaped(name, values, float, shape)
    if not (array < np.inf).all():
        raise ValueError(f"{name} must not be NaN or infinite.")
    return array


def indices(name: str, values: ArrayLike, *shape: int, below: int, least: int = 0) -> np.ndarray:
    """Return whole numbers from ``least`` up to ``below``, as a contiguous array of this shape."""
    array = _shaped(name, values, np.intp, shape)
    if np.count_nonzero((array < least) | (array >= below)):
        raise ValueError(f"{name} must lie from {least} to {below - 1}.")
    return array
