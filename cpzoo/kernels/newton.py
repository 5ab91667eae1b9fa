"""Laplace's approximation to a density that is known through its value and gradient."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from cpzoo.kernels.jit import Floats

Objective = Callable[[Floats], tuple[float, Floats]]


class Gaussian(NamedTuple):
    mode: Floats
    root: Floats  # lower triangular L, where L L' is the precision
    spacing: Floats  # for each coordinate, the step of its finite difference

    @property
    def log_det(self) -> float:
        return float(np.log(self.root.diagonal()).sum())

    def whiten(self, values: Floats) -> Floats:
        return (values - self.mode) @ self.root

    def colour(self, noise: Floats) -> Floats:
        return self.mode + lapack.dtrtrs(self.root, noise, lower=1, trans=1)[0]


def _curvature(objective: Objective, at: Floats, gradient: Floats, spacing: Floats) -> Floats:
    """The negative Hessian. Each spacing is adjusted in place to near half a conditional standard
    deviation, which suits any units and smooths over kinks."""
    matrix = np.zeros((len(at), len(at)))
    for i in range(len(at)):
        for _ in range(12):
            moved = at.copy()
            moved[i] += spacing[i]
            row = (gradient - objective(moved)[1]) / spacing[i]
            size = abs(row[i]) * spacing[i] ** 2
            if np.isfinite(row.sum()):
                matrix[i] = row
            if 0.01 < size < 1:
                break
            spacing[i] *= min(max(0.4 / size**0.5, 0.01), 10) if 0 <= size < np.inf else 0.01
    return (matrix + matrix.T) / 2


def _root(curvature: Floats, spacing: Floats) -> Floats:
    """Its Cholesky factor, after making it positive definite if it is not."""
    root, failed = lapack.dpotrf(curvature, lower=1)
    if not failed and np.isfinite(root.sum()):
        return root
    scaled = np.nan_to_num(curvature * np.outer(spacing, spacing)).clip(-1e3, 1e3)
    sizes, directions = np.linalg.eigh(scaled)
    mended = (directions * np.maximum(np.abs(sizes), 1e-4)) @ directions.T
    return np.linalg.cholesky(mended) / spacing[:, None]


@np.errstate(all="ignore")
def approximate(objective: Objective, start: Floats, spacing: Floats) -> Gaussian:
    """Newton's method with step halving. The result depends on the arguments alone."""
    at, spacing = start, spacing.copy()
    value, gradient = objective(at)
    for _ in range(25):
        root = _root(_curvature(objective, at, gradient, spacing), spacing)
        step = lapack.dpotrs(root, gradient, lower=1)[0]
        if not step @ gradient > 0.01:
            break
        for _ in range(12):
            new_value, new_gradient = objective(at + step)
            if new_value > value:
                break
            step = step / 3
        else:
            break
        gain = new_value - value
        at, value, gradient = at + step, new_value, new_gradient
        if gain < 0.05 or lapack.dpotrs(root, gradient, lower=1)[0] @ gradient < 0.02:
            break
    return Gaussian(at, root, spacing)
