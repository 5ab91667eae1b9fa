"""Parts of a model's log density at many points, in one call."""

import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph
from pytensor.tensor import TensorVariable

from cpzoo.errors import UnsupportedModelError


def stacked(value: TensorVariable) -> TensorVariable:
    """An input that stands for many values of a value variable."""
    return pt.tensor(value.name, dtype=value.dtype, shape=(None, *value.type.shape))


def vectorized(
    graphs: list[TensorVariable], many: dict[TensorVariable, TensorVariable]
) -> list[TensorVariable]:
    """The graphs with a leading axis, which some of their inputs are given."""
    size = next(iter(many.values())).shape[0]
    try:
        batched = vectorize_graph(graphs, many)
    except (NotImplementedError, TypeError, ValueError) as error:
        raise UnsupportedModelError(f"its likelihood cannot be vectorized ({error})") from None
    return [
        new if new.ndim > old.ndim else pt.broadcast_to(new, (size, *new.shape))
        for old, new in zip(graphs, batched, strict=True)
    ]


def at_many(
    model: pm.Model, parts: tuple[TensorVariable, ...], many: dict[TensorVariable, TensorVariable]
) -> TensorVariable:
    """The terms (point, term), where some value variables are given a leading axis."""
    terms = vectorized(model.logp(list(parts), sum=False), many)
    rows = [each.reshape((next(iter(many.values())).shape[0], -1)) for each in terms]
    return (rows[0] if len(rows) == 1 else pt.concatenate(rows, axis=1)).astype("float64")
