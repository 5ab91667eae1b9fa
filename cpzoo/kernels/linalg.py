"""Dense algebra for the handful of coefficients in a regression, where LAPACK's overhead rules."""

import math

import numpy as np

from cpzoo.kernels.jit import Floats, kernel, reduction


@reduction
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@reduction
def weighted_dot(weight: Floats, a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += weight[i] * a[i] * b[i]
    return total


@kernel
def add_multiple(target: Floats, multiple: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] += multiple * source[i]


@kernel
def store(target: np.ndarray, source: np.ndarray) -> None:
    """``target[...] = source`` for contiguous arrays, which compiles far faster this way."""
    flat_target, flat_source = target.ravel(), source.ravel()
    for i in range(len(flat_source)):
        flat_target[i] = flat_source[i]


@kernel
def cholesky(matrix: Floats) -> float:
    """Overwrite the lower triangle with its factor L, and return log det L (NaN on failure)."""
    log_det = 0.0
    for i in range(len(matrix)):
        for j in range(i + 1):
            value = matrix[i, j]
            for k in range(j):
                value -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = math.sqrt(value) if i == j else value / matrix[j, j]
        log_det += math.log(matrix[i, i])
    return log_det


@kernel
def solve_lower(root: Floats, vector: Floats) -> None:
    """Overwrite the vector with the solution of L x = vector."""
    for i in range(len(vector)):
        for j in range(i):
            vector[i] -= root[i, j] * vector[j]
        vector[i] /= root[i, i]


@kernel
def solve_upper(root: Floats, vector: Floats) -> None:
    """Overwrite the vector with the solution of L' x = vector."""
    for i in range(len(vector) - 1, -1, -1):
        for j in range(i + 1, len(vector)):
            vector[i] -= root[j, i] * vector[j]
        vector[i] /= root[i, i]
