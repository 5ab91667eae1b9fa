"""Between a variable's natural values and the unconstrained ones that PyMC's points hold."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable
from scipy.special import expit, softmax

from cpzoo.distributions.introspect import transform_bounds
from cpzoo.errors import UnsupportedModelError
from cpzoo.samplers._step import Point


class Scale:
    """PyMC's log and interval transforms in NumPy, which is quicker to call than a graph.

    With ``strict=False``, a variable under any other transform is left unconstrained.
    """

    def __init__(self, model: pm.Model, rv: TensorVariable, strict: bool = True) -> None:
        self.key = model.rvs_to_values[rv].name
        bounds = transform_bounds(rv, model.rvs_to_transforms[rv])
        even = bounds is not None and all(len(np.unique(np.isinf(end))) == 1 for end in bounds)
        if not even and strict:
            raise UnsupportedModelError(f"{rv.name} has a transform that this step cannot undo.")
        ends: Any = bounds if even else (-np.inf, np.inf)
        self._lower, self._upper = ends
        self._floor, self._ceiling = np.isfinite(self._lower).all(), np.isfinite(self._upper).all()

    def read(self, point: Point) -> np.ndarray:
        value = np.asarray(point[self.key])
        if self._floor and self._ceiling:
            return self._lower + (self._upper - self._lower) * expit(value)
        if self._floor:
            return self._lower + np.exp(value)
        return self._upper - np.exp(value) if self._ceiling else value

    def unconstrain(self, natural: np.ndarray) -> np.ndarray:
        """NaN where the value is out of bounds, which any acceptance step then rejects."""
        if not (self._floor or self._ceiling):
            return np.asarray(natural)
        with np.errstate(all="ignore"):
            value = np.log(natural - self._lower) if self._floor else 0.0
            return np.asarray(value - (np.log(self._upper - natural) if self._ceiling else 0.0))

    def write(self, point: Point, natural: np.ndarray) -> Point:
        return {**point, self.key: self.unconstrain(np.reshape(natural, np.shape(point[self.key])))}

    def log_jacobian(self, point: Point, rows: int | None = None) -> float:
        """Of `read`, summed over the first rows or over all of them."""
        if not (self._floor or self._ceiling):
            return 0.0
        terms = point[self.key]
        if self._floor and self._ceiling:
            size = np.abs(terms)
            terms = np.log(self._upper - self._lower) - size - 2 * np.log1p(np.exp(-size))
        return float(np.sum(terms if rows is None else terms[:rows]))


class SimplexScale(Scale):
    """PyMC's simplex transform: centred logarithms, less the last."""

    def __init__(self, model: pm.Model, rv: TensorVariable) -> None:
        self.key = model.rvs_to_values[rv].name

    def read(self, point: Point) -> np.ndarray:
        return softmax(np.append(point[self.key], -point[self.key].sum()))

    def unconstrain(self, natural: np.ndarray) -> np.ndarray:
        logs = np.log(natural)
        return logs[:-1] - logs.mean()

    def log_jacobian(self, point: Point, rows: int | None = None) -> float:
        """Up to a constant."""
        return float(np.log(self.read(point)).sum())


def scales_of(model: pm.Model, names: Iterable[str]) -> dict[str, Scale]:
    def on_simplex(name: str) -> bool:
        return getattr(model.rvs_to_transforms[model[name]], "name", None) == "simplex"

    return {
        name: (SimplexScale if on_simplex(name) else Scale)(model, model[name]) for name in names
    }
