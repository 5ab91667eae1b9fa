"""The arithmetic of a prior on where changes fall.

Each position has a weight, and a placement's weight is the product over its changes. The total
over all placements of k changes follows from a recursion: the weight of the ways for change j to
fall at m is that position's weight, times the total for change j - 1 far enough before it.
"""

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.graph.utils import MissingInputError
from pytensor.scalar import Exp
from pytensor.tensor import TensorVariable

from cpzoo.distributions.introspect import evaluate, shape_of
from cpzoo.distributions.types import TensorLike


def log_weights(location: TensorLike, n: TensorVariable) -> TensorVariable:
    """The logarithms of checked weights, (..., n - 1)."""
    weights = pt.as_tensor(
        location if isinstance(location, TensorVariable) else np.asarray(location, dtype=float)
    ).astype(float)
    known, lengths = evaluate([weights]), evaluate([n])
    if lengths is None or lengths[0].ndim:
        raise ValueError("With location, n must be a single, known length.")
    try:
        shape = known[0].shape if known else shape_of(weights)
    except (NotImplementedError, MissingInputError):  # there is no draw to take a shape from
        shape = (lengths[0] - 1,) if weights.ndim else ()
    if shape[-1:] != (lengths[0] - 1,):
        raise ValueError(
            f"location must have a weight for each of m = 1 to {lengths[0] - 1} on its last axis; "
            f"its shape is {shape}."
        )
    if known and not ((known[0] >= 0) & (known[0] < np.inf)).all():
        raise ValueError("location must hold finite weights that are not negative.")
    if 1 in shape[:-1] and not weights.type.broadcastable[shape.index(1)]:  # a row for all groups
        weights = pt.specify_broadcastable(weights, shape.index(1))
    # Far from its centre a bell curve rounds to 0, while its logarithm keeps a gradient.
    if isinstance(getattr(weights.owner and weights.owner.op, "scalar_op", None), Exp):
        return weights.owner.inputs[0].astype(float)
    if known and len(list(ancestors([weights]))) == 1 and not hasattr(weights, "get_value"):
        with np.errstate(divide="ignore"):
            return pt.as_tensor(np.log(known[0]))
    return pt.log(weights)


def arrivals(
    log_location: TensorVariable, slots: int, min_segment: int
) -> tuple[list[TensorVariable], TensorVariable]:
    """For each change in turn, the share of the weight that has it at each position, counting the
    changes up to it; and the log of the total weight of 0, 1, ... changes."""
    positions = pt.arange(1, log_location.shape[-1] + 1)
    fits = (positions >= min_segment) & (positions <= log_location.shape[-1] + 1 - min_segment)
    log_location = pt.where(fits, log_location, -np.inf)
    top = pt.maximum(log_location.max(axis=-1, keepdims=True), np.float64(-1e300))
    weights, shares, log_totals = pt.exp(log_location - top), [], [pt.zeros_like(top)]
    ways = weights
    for _ in range(slots):
        total = pt.maximum(ways.sum(axis=-1, keepdims=True), 1e-300)
        shares.append(ways / total)
        log_totals.append(pt.where(total > 1e-300, log_totals[-1] + top + pt.log(total), -np.inf))
        before = shares[-1].cumsum(axis=-1)[..., :-min_segment]
        ways = weights * pt.concatenate([pt.zeros_like(weights[..., :min_segment]), before], -1)
    return shares, pt.concatenate(log_totals, axis=-1)


def check_weighted_room(log_totals: TensorVariable, number: TensorVariable) -> None:
    """Refuse known weights that leave no placement for a number that the prior allows."""
    with np.errstate(all="ignore"):
        known = evaluate([log_totals, number])
    if known and (empty := (known[0] == -np.inf) & (known[1] > 0)).any():
        raise ValueError(
            f"location gives no weight to any placement of {np.nonzero(empty)[-1].min()} changes "
            "that respects min_segment. Allow fewer changes, or give more positions a weight."
        )


def likely_placement(
    shares: list[TensorVariable], changes: TensorVariable, n: TensorVariable, min_segment: int
) -> TensorVariable:
    """A placement of so many changes that has weight, from the last change back to the first.
    Change j of k is put at the quantile j / (j + 1), so that even weights space them evenly."""
    positions, slots = pt.arange(1, shares[0].shape[-1] + 1), [n]
    for slot in reversed(range(len(shares))):
        running = (shares[slot] * (positions <= slots[0][..., None] - min_segment)).cumsum(axis=-1)
        quantile = 1 + (running < running[..., -1, None] * (slot + 1) / (slot + 2)).sum(axis=-1)
        slots.insert(0, pt.where(slot < changes, quantile, n))
    return pt.stack(slots[:-1], axis=-1)
