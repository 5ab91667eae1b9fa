"""A distribution over sets of changepoints, and the indexing that goes with it."""

from contextlib import suppress
from numbers import Integral
from typing import Any, TypeGuard

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.subtensor import Subtensor

from cpzoo.distributions._batched import BatchedRV
from cpzoo.distributions.introspect import evaluate, parameters, shape_of
from cpzoo.distributions.prediction import note_lengths
from cpzoo.distributions.types import TensorLike
from cpzoo.kernels.changepoints import draw_placement, placement_prior


def _is_whole(value: object) -> TypeGuard[int]:
    return isinstance(value, Integral) and not isinstance(value, bool)


def uniform_number(changepoints: Any) -> np.ndarray:
    """The probability of 0, 1, ... changes, from an integer or a pair (fewest, most)."""
    pair = (changepoints, changepoints) if _is_whole(changepoints) else changepoints
    valid = isinstance(pair, tuple | list) and len(pair) == 2 and all(map(_is_whole, pair))
    if not (valid and 0 <= pair[0] <= pair[1]):
        raise ValueError(
            "changepoints must be a number of changes, such as 1, or a pair (fewest, most), "
            f"such as (0, 1); got {changepoints!r}."
        )
    return (np.arange(pair[1] + 1) >= pair[0]) / (pair[1] - pair[0] + 1)


def check_room(n: int, number: np.ndarray, min_segment: Any) -> None:
    """Refuse a prior whose changes do not fit into n observations."""
    if not (_is_whole(min_segment) and min_segment >= 1):
        raise ValueError(f"min_segment must be a whole number, at least 1; got {min_segment!r}.")
    placement_prior(n, number, min_segment)


class ChangepointsRV(BatchedRV):
    name = "cpzoo_changepoints"
    signature = "(),(k),()->(s)"
    dtype = "int64"
    _print_name = ("Changepoints", "\\operatorname{Changepoints}")

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> tuple:
        return (pt.maximum(dist_params[1].shape[-1] - 1, 1),)

    def draw_one(self, rng: np.random.Generator, *parameters: Any) -> np.ndarray:
        n, number, min_segment = parameters
        changes = rng.choice(len(number), p=number / number.sum())
        return draw_placement(rng, int(n), int(changes), int(min_segment), max(len(number) - 1, 1))


class Changepoints(pm.Discrete):
    """Sorted changepoints, with ``n`` in the slots that are not in use.

    A changepoint m is the number of observations before the change. The number of changes is
    drawn first, and then one of its placements, uniformly. There are as many slots as the most
    changes allowed, and at least one.

    Parameters
    ----------
    n : int
        Length of the series.
    changepoints : int or (int, int)
        Exactly so many changes, or a number uniform from the fewest to the most.
    number : array, optional
        Instead of ``changepoints``: the weights of 0, 1, 2, ... changes.
    min_segment : int
        Fewest observations in a regime.
    **kwargs : object
        As for any PyMC distribution. ``dims=("group", "slot")`` or ``size=groups`` gives each
        group changes of its own.
    """

    rv_op = ChangepointsRV()

    @classmethod
    def dist(
        cls,
        n: TensorLike,
        changepoints: int | tuple[int, int] = (0, 1),
        *,
        number: TensorLike | None = None,
        min_segment: int = 1,
        **kwargs: object,
    ) -> TensorVariable:
        if number is None:
            number = uniform_number(changepoints)
        if not isinstance(number, TensorVariable):
            number = np.asarray(number, dtype=float)
            if number.ndim != 1 or not (np.all(number >= 0) and 0 < number.sum() < np.inf):
                raise ValueError("number must list non-negative weights for 0, 1, 2, ... changes.")
            if _is_whole(n):
                check_room(n, number, min_segment)
        n, shortest = (pt.as_tensor(value).astype("int64") for value in (n, min_segment))
        return super().dist([n, number, shortest], **kwargs)

    def support_point(
        rv: TensorVariable,
        size: TensorVariable,
        n: TensorVariable,
        number: TensorVariable,
        min_segment: TensorVariable,
    ) -> TensorVariable:
        # The most changes allowed, evenly spaced: one is easier to drop than to find.
        most = pt.max(pt.arange(number.shape[-1]) * (number > 0), axis=-1)
        slots = pt.arange(1, pt.maximum(number.shape[-1], 2))
        point = pt.minimum(slots * n[..., None] // (most[..., None] + 1), n[..., None])
        return (
            point if rv_size_is_none(size) else pt.full(pt.concatenate([size, slots.shape]), point)
        )

    def logp(
        value: TensorVariable,
        n: TensorVariable,
        number: TensorVariable,
        min_segment: TensorVariable,
    ) -> TensorVariable:
        end, shortest = n[..., None], min_segment[..., None]
        used = value < end
        changes = used.sum(axis=-1)
        before = pt.concatenate([pt.zeros_like(value[..., :1]), value[..., :-1]], axis=-1)
        fits = (value - before >= shortest) & (end - value >= shortest)
        valid = pt.all(pt.where(used, fits, pt.eq(value, end)), axis=-1)
        chosen = pt.eq(pt.arange(number.shape[-1]), changes[..., None])
        weight = (number * chosen).sum(axis=-1) / number.sum(axis=-1)
        spare = pt.maximum(n - (changes + 1) * min_segment, 0)
        placements = (
            pt.gammaln(spare + changes + 1) - pt.gammaln(spare + 1) - pt.gammaln(changes + 1)
        )
        return pt.where(valid, pt.log(weight) - placements, -np.inf)


def check_regimes(values: TensorVariable, changepoints: TensorVariable, n: TensorVariable) -> None:
    """Refuse per-regime values, or a length, that do not fit the changepoints."""
    group = changepoints.owner and isinstance(changepoints.owner.op, Subtensor)
    rv = changepoints.owner.inputs[0] if group else changepoints
    if not (rv.owner and isinstance(rv.owner.op, ChangepointsRV)) or hasattr(rv.tag, "sized"):
        return
    lengths = evaluate([parameters(rv)[0], n])
    if lengths is None or changepoints.ndim == 0:
        return
    if np.any(lengths[0] != lengths[1]) and not (group and lengths[1] in lengths[0]):
        raise ValueError(
            f"{rv.name or 'Changepoints'} is for a series of length {lengths[0].flat[0]}, but is "
            f"used on one of length {lengths[1]}. Give both the same n."
        )
    note_lengths(rv, int(lengths[1]), ancestors([n]))
    [number] = evaluate([parameters(rv)[1]]) or [np.ones(shape_of(parameters(rv)[1]))]
    most = np.nonzero(number)[-1].max()
    with suppress(NotImplementedError):  # an improper prior has no draw to take a shape from
        if 1 < (rows := shape_of(values)[changepoints.ndim - 1]) <= most:
            raise ValueError(
                f"Up to {most} changes need {most + 1} regimes, but {values.name or 'the values'} "
                f"has {rows} rows. Give it a row for each regime."
            )


def by_regime(values: TensorLike, changepoints: TensorLike, n: TensorLike) -> TensorVariable:
    """Spread per-regime values over time: row t of the result is the row of t's regime.

    A scalar, or a single row, is shared by all regimes. If the changepoints have a row for each
    group, the values are (group, regime, ...) and the result is (time, group, ...).
    """
    values, changepoints = pt.atleast_1d(values), pt.atleast_1d(changepoints)
    if changepoints.ndim > min(values.ndim, 2):
        raise ValueError("With changepoints (group, slot), values must be (group, regime, ...).")
    check_regimes(values, changepoints, pt.as_tensor(n))
    if changepoints.ndim == 2:
        regime = (pt.arange(n)[:, None, None] >= changepoints).sum(axis=-1)
        return values[pt.arange(changepoints.shape[0]), regime * (values.shape[1] > 1)]
    if _is_large(changepoints, pt.as_tensor(n)):
        regime = (
            pt.zeros(pt.as_tensor(n) + 1, "int64")[pt.clip(changepoints, 0, n)].inc(1)[:-1].cumsum()
        )
    else:
        regime = (pt.arange(n)[:, None] >= changepoints).sum(axis=-1)
    return values[regime * (values.shape[0] > 1)]


def _is_large(changepoints: TensorVariable, n: TensorVariable) -> bool:
    """Whether comparing every time with every slot would take much memory. Where it does not,
    that is the form which PyTensor batches and compiles best."""
    lengths, slots = evaluate([n]), changepoints.type.shape[0] or 10
    return bool(lengths and changepoints.dtype.startswith("int") and lengths[0] * slots > 200_000)
