"""Parts of a model's log density as vectors of terms: at one point, or at many in one call."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph
from pytensor.tensor import TensorVariable

from cpzoo.distributions.introspect import INTERPRETED, once_per_model
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels.jit import Floats
from cpzoo.programs.model_data import Point
from cpzoo.programs.point_function import PointFunction


@once_per_model
def _interpreted(model: pm.Model, parts: tuple[TensorVariable, ...]) -> PointFunction:
    return PointFunction(model, model.logp(list(parts), sum=False), mode=INTERPRETED)


class Probe:
    """The terms of some random variables and potentials, without compiling anything."""

    def __init__(self, model: pm.Model, parts: list[TensorVariable]) -> None:
        self.parts, self._function = parts, _interpreted(model, tuple(parts))

    def __call__(self, point: Point) -> Floats:
        with np.errstate(all="ignore"):
            return np.concatenate([np.ravel(term) for term in self._function(point)], dtype=float)

    def shapes(self, point: Point) -> list[tuple[int, ...]]:
        return [np.shape(term) for term in self._function(point)]


def stacked(value: TensorVariable) -> TensorVariable:
    """An input that stands for many values of a value variable."""
    return pt.tensor(value.name, dtype=value.dtype, shape=(None, *value.type.shape))


def at_many(
    model: pm.Model, parts: tuple[TensorVariable, ...], many: dict[TensorVariable, TensorVariable]
) -> TensorVariable:
    """The terms (point, term), where some value variables are given a leading axis."""
    terms, size = model.logp(list(parts), sum=False), next(iter(many.values())).shape[0]
    try:
        batched = vectorize_graph(terms, many)
    except (NotImplementedError, TypeError, ValueError) as error:
        raise UnsupportedModelError(f"its likelihood cannot be vectorized ({error})") from None
    rows = [
        new.reshape((size, -1)) if new.ndim > old.ndim else pt.tile(new.ravel(), (size, 1))
        for old, new in zip(terms, batched, strict=True)
    ]
    return (rows[0] if len(rows) == 1 else pt.concatenate(rows, axis=1)).astype("float64")
