"""A distribution over sets of changepoints."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none
from pytensor.tensor import TensorVariable

from cpzoo.data.options import is_whole, uniform_number
from cpzoo.distributions import location as weighted
from cpzoo.distributions._batched import BatchedRV
from cpzoo.distributions.axis import Along, Axis, record_axis
from cpzoo.distributions.introspect import evaluate, parameters, shape_of
from cpzoo.distributions.types import TensorLike
from cpzoo.engine.placements import draw_placement, draw_weighted, placement_prior

#: The keywords that PyMC passes on to ``dist``.
_PYMC_KEYWORDS = {"shape", "size", "dtype", "name", "rng", "return_next_rng", "initval", "dims"}


class UnknownKeywordError(TypeError, ValueError):
    """Python's callers expect the first of these, and the library's the second."""


def check_room(n: int, number: np.ndarray, min_segment: Any) -> None:
    """Refuse a prior whose changes do not fit into n observations."""
    if not (is_whole(min_segment) and min_segment >= 1):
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
    drawn first, and then one of its placements, by default uniformly. There are as many slots as
    the most changes allowed, and at least one.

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
    location : array or expression, optional
        The weights of m = 1 to n - 1, with a row for each group if need be. A placement's weight
        is the product over its changes, normalized for each number of changes.
    along : array, optional
        Instead of ``n``: each row's time or dose, in any order and with repeats. Its distinct
        values then stand for the observations: ``n``, m and ``min_segment`` count them, and
        summaries use them as labels.
    **kwargs : object
        As for any PyMC distribution. ``dims=("group", "slot")`` or ``size=groups`` gives each
        group changes of its own.

    Examples
    --------
    >>> import pymc as pm
    >>> import cpzoo as cz
    >>> with pm.Model():
    ...     m = cz.distributions.Changepoints("changepoints", 100, (0, 2))
    >>> print(pm.logp(m, [100, 100]).exp().eval().round(2))  # no change: both slots hold n
    0.33
    """

    rv_op = ChangepointsRV()

    def __new__(cls, name: str, *arguments: object, **keywords: Any) -> TensorVariable:
        rv = super().__new__(cls, name, *arguments, **keywords)
        if (along := keywords.get("along")) is not None:
            record_axis(rv, along, pm.modelcontext(None))
        return rv

    @classmethod
    def dist(
        cls,
        n: TensorLike | None = None,
        changepoints: int | tuple[int, int] = (0, 1),
        *,
        number: TensorLike | None = None,
        min_segment: int = 1,
        location: TensorLike | None = None,
        along: Along | None = None,
        **kwargs: object,
    ) -> TensorVariable:
        if unknown := sorted(set(kwargs) - _PYMC_KEYWORDS):
            raise UnknownKeywordError(
                f"Changepoints has no argument {unknown[0]!r}. Its own are n, changepoints, "
                "number, min_segment, location and along."
            )
        if (n is None) == (along is None):
            raise ValueError(
                "Changepoints needs either n, the length of the series, or along, each row's time "
                "or dose. With along, give the number of changes by name: changepoints=(0, 2)."
            )
        if n is not None and not isinstance(n, TensorVariable) and np.any(np.asarray(n) % 1):
            raise ValueError(
                "n is the length of the series. Pass each row's time or dose as along=."
            )
        axis = None if along is None else Axis.of(along)
        n = n if axis is None else len(axis.labels)
        if number is None:
            number = uniform_number(changepoints)
        if not isinstance(number, TensorVariable):
            number = np.asarray(number, dtype=float)
            if number.ndim != 1 or not (np.all(number >= 0) and 0 < number.sum() < np.inf):
                raise ValueError("number must list non-negative weights for 0, 1, 2, ... changes.")
            if is_whole(n):
                check_room(n, number, min_segment)
        n, shortest = (pt.as_tensor(value).astype("int64") for value in (n, min_segment))
        if location is None:
            drawn = super().dist([n, number, shortest], **kwargs)
        else:
            drawn = WeightedChangepoints.dist(n, pt.as_tensor(number), shortest, location, **kwargs)
        if axis is not None:
            (drawn[-1] if isinstance(drawn, tuple) else drawn).tag.axis = axis
        return drawn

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
        return _sized(pt.minimum(slots * n[..., None] // (most[..., None] + 1), n[..., None]), size)

    def logp(
        value: TensorVariable,
        n: TensorVariable,
        number: TensorVariable,
        min_segment: TensorVariable,
    ) -> TensorVariable:
        valid, changes = _validity(value, n, min_segment)
        weight = _entry(number, changes) / number.sum(axis=-1)
        return pt.where(valid, pt.log(weight) - _log_placements(n, changes, min_segment), -np.inf)


def _sized(point: TensorVariable, size: TensorVariable) -> TensorVariable:
    if rv_size_is_none(size):
        return point
    return pt.full(pt.concatenate([size, point.shape[-1:]]), point)


def _validity(
    value: TensorVariable, n: TensorVariable, min_segment: TensorVariable
) -> tuple[TensorVariable, TensorVariable]:
    """Whether the slots hold a placement, and its number of changes."""
    end, shortest = n[..., None], min_segment[..., None]
    used = value < end
    before = pt.concatenate([pt.zeros_like(value[..., :1]), value[..., :-1]], axis=-1)
    fits = (value - before >= shortest) & (end - value >= shortest)
    return pt.all(pt.where(used, fits, pt.eq(value, end)), axis=-1), used.sum(axis=-1)


def _entry(rows: TensorVariable, index: TensorVariable) -> TensorVariable:
    """Each row's entry at its own index, or 0 beyond its end. Unlike indexing, this broadcasts."""
    return pt.where(pt.eq(pt.arange(rows.shape[-1]), index[..., None]), rows, 0).sum(axis=-1)


def _log_placements(
    n: TensorVariable, changes: TensorVariable, min_segment: TensorVariable
) -> TensorVariable:
    spare = pt.maximum(n - (changes + 1) * min_segment, 0)
    return pt.gammaln(spare + changes + 1) - pt.gammaln(spare + 1) - pt.gammaln(changes + 1)


class WeightedChangepointsRV(ChangepointsRV):
    name = "cpzoo_weighted_changepoints"
    signature = "(),(k),(),(m),(k)->(s)"

    def draw_one(self, rng: np.random.Generator, *parameters: Any) -> np.ndarray:
        n, number, min_segment, log_location, _ = parameters
        changes = rng.choice(len(number), p=number / number.sum())
        slots = np.full(max(len(number) - 1, 1), n, dtype=np.int64)
        slots[:changes] = draw_weighted(rng, log_location, changes, int(min_segment))
        return slots


class WeightedChangepoints(pm.Discrete):
    """`Changepoints` with ``location``. Its further parameters are the positions' log weights, and
    the log of the total weight of each number of changes."""

    rv_op = WeightedChangepointsRV()

    @classmethod
    def dist(
        cls,
        n: TensorVariable,
        number: TensorVariable,
        min_segment: TensorVariable,
        location: TensorLike,
        **kwargs: object,
    ) -> TensorVariable:
        log_location = weighted.log_weights(location, n)
        log_totals = weighted.arrivals(log_location, *_sizes(number, min_segment))[1]
        weighted.check_weighted_room(log_totals, number)
        return super().dist([n, number, min_segment, log_location, log_totals], **kwargs)

    def support_point(
        rv: TensorVariable, size: TensorVariable, *given: TensorVariable
    ) -> TensorVariable:
        n, number, _, log_location, log_totals = given
        slots, shortest = _sizes(*parameters(rv)[1:3])
        possible = (number > 0) & (log_totals > -np.inf)
        most = pt.max(pt.arange(number.shape[-1]) * possible, axis=-1)
        shares = weighted.arrivals(log_location, max(slots, 1), shortest)[0]
        return _sized(weighted.likely_placement(shares, most, n, shortest), size)

    def logp(value: TensorVariable, *given: TensorVariable) -> TensorVariable:
        n, number, min_segment, log_location, log_totals = given
        valid, changes = _validity(value, n, min_segment)
        total = _entry(log_totals, changes)
        weight = _entry(log_location[..., None, :], value - 1).sum(axis=-1) - total
        weight += pt.log(_entry(number, changes) / number.sum(axis=-1))
        return pt.where(valid & (total > -np.inf) & ~pt.isnan(weight), weight, -np.inf)


def _sizes(number: TensorVariable, min_segment: TensorVariable) -> tuple[int, int]:
    """The most changes and the shortest regime, which fix the steps of the recursion."""
    shortest = evaluate([min_segment])
    if shortest is None or shortest[0].size > 1:
        raise ValueError("With location, min_segment must be a single, known number.")
    return (number.type.shape[-1] or shape_of(number)[-1]) - 1, int(shortest[0].item())


def placement_weights(rv: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
    """The log prior of a placement, as a term for each number of changes, (..., number), plus one
    for each change, (..., n - 1). If the second does not vary, its last axis has one entry."""
    n, number, min_segment, *more = parameters(rv)
    log_number = pt.log(number / number.sum(axis=-1, keepdims=True))
    if isinstance(rv.owner.op, WeightedChangepointsRV):
        return pt.where(more[1] > -np.inf, log_number - more[1], -np.inf), more[0]
    changes = pt.arange(number.shape[-1])
    return log_number - _log_placements(n[..., None], changes, min_segment[..., None]), pt.zeros(1)
