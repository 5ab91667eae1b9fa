"""From a value for each regime to a value for each row of the data."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.subtensor import Subtensor

from cpzoo.distributions.axis import Along, Axis, axis_of, record_axis
from cpzoo.distributions.changepoints import ChangepointsRV
from cpzoo.distributions.introspect import evaluate, is_random, parameters, shape_of
from cpzoo.distributions.prediction import note_lengths
from cpzoo.distributions.types import TensorLike


def by_regime(
    values: TensorLike,
    changepoints: TensorLike,
    n: TensorLike | None = None,
    *,
    along: Along | None = None,
    groups: Along | None = None,
) -> TensorVariable:
    """Spread per-regime values over time: row t of the result is the row of t's regime.

    Parameters
    ----------
    values : array or variable
        A row for each regime. A scalar, or a single row, is shared by all regimes.
    changepoints : variable
        If it has a row for each group, the values are (group, regime, ...) and the result is
        (time, group, ...). Values of shape (1, regime, ...) are shared by the groups.
    n : int
        Length of the series.
    along : array, optional
        Instead of ``n``: each row's time or dose, as for `Changepoints`.
    groups : array, optional
        For a long table: each row's group, as a label of the changepoints' first dimension or else
        as a number from 0. The result then has one entry for each row.

    Examples
    --------
    >>> import cpzoo as cz
    >>> cz.distributions.by_regime([10, 20, 30], [2, 5], 6).eval().tolist()
    [10, 10, 20, 20, 20, 30]
    """
    if (n is None) == (along is None):
        raise ValueError(
            "by_regime needs either n, the length of the series, or along, each row's time or dose."
        )
    if is_random(values) and isinstance(pt.as_tensor(values).owner.op, ChangepointsRV):
        raise ValueError("by_regime takes the regimes' values first, and then the changepoints.")
    if n is not None and pt.as_tensor(n).ndim:
        raise ValueError("n is the length of the series. Pass each row's time or dose as along=.")
    if along is not None and is_random(changepoints) and not pt.as_tensor(changepoints).ndim:
        raise ValueError(
            "With along, by_regime needs a Changepoints variable. For a switchpoint k in the units "
            "of along, write pt.switch(along < k, before, after)."
        )
    values, changepoints = pt.atleast_1d(values), pt.atleast_1d(changepoints)
    if changepoints.ndim > min(values.ndim, 2):
        raise ValueError("With changepoints (group, slot), values must be (group, regime, ...).")
    rv = _declared(changepoints)
    if along is None:
        times, length = pt.arange(n), pt.as_tensor(n)
        if rv is not None and (axis := axis_of(rv)) and axis.shuffled:
            raise ValueError(f"{rv.name} was declared with along, so give by_regime along too.")
    else:
        axis = _axis_for(rv, along)
        times, length = axis.ranks(along), pt.as_tensor(len(axis.labels))
    check_regimes(values, changepoints, length)
    if groups is not None:
        rows = _group_numbers(groups, changepoints, times)
        regime = (times[:, None] >= changepoints[rows]).sum(axis=-1)
        return values[rows * (values.shape[0] > 1), regime * (values.shape[1] > 1)]
    if changepoints.ndim == 2:
        regime = (times[:, None, None] >= changepoints).sum(axis=-1)
        rows = pt.arange(changepoints.shape[0]) * (values.shape[0] > 1)
        return values[rows, regime * (values.shape[1] > 1)]
    if along is None and _is_large(changepoints, length):
        regime = (
            pt.zeros(length + 1, "int64")[pt.clip(changepoints, 0, length)].inc(1)[:-1].cumsum()
        )
    else:
        regime = (times[:, None] >= changepoints).sum(axis=-1)
    return values[regime * (values.shape[0] > 1)]


def _declared(changepoints: TensorVariable) -> TensorVariable | None:
    """The `Changepoints` variable that this is, or is one group of, unless it is a zoo model's."""
    group = changepoints.owner and isinstance(changepoints.owner.op, Subtensor)
    rv = changepoints.owner.inputs[0] if group else changepoints
    ours = rv.owner and isinstance(rv.owner.op, ChangepointsRV) and not hasattr(rv.tag, "sized")
    return rv if ours else None


def _axis_for(rv: TensorVariable | None, along: Along) -> Axis:
    if rv is not None and (axis := axis_of(rv)):
        return axis
    model = pm.Model.get_context(error_if_none=False)
    if model is not None and rv in model.free_RVs:
        record_axis(rv, along, model)
    return Axis.of(along)


def _group_numbers(
    groups: Along, changepoints: TensorVariable, times: TensorVariable
) -> TensorVariable:
    if changepoints.ndim != 2:
        raise ValueError('groups needs changepoints with a row for each: dims=("group", "slot").')
    [given] = (
        (evaluate([groups]) or [np.zeros(0)])
        if isinstance(groups, TensorVariable)
        else [np.asarray(groups)]
    )
    if np.shape(given) != shape_of(times):
        raise ValueError(
            f"groups must have a value for each of {shape_of(times)[0]} rows; its shape is "
            f"{np.shape(given)}."
        )
    model, labels = pm.Model.get_context(error_if_none=False), None
    if model is not None and not isinstance(groups, TensorVariable):
        labels = model.coords.get(model.named_vars_to_dims.get(changepoints.name, [None])[0])
    rows, places = pd.Index(given), pd.RangeIndex(shape_of(changepoints)[0])
    known = places if labels is None else pd.Index(labels)
    numbers = known.get_indexer(rows)
    if (numbers < 0).any() and rows.dtype.kind in "iu" and set(rows) == set(places):
        numbers = rows.to_numpy()
    if (numbers < 0).any():
        raise ValueError(
            f"groups has the value {rows[np.argmin(numbers)]!r} at position {np.argmin(numbers)}, "
            f"and the changepoints' groups run from {known[0]!r} to {known[-1]!r}."
        )
    return groups.astype("int64") if isinstance(groups, TensorVariable) else pt.as_tensor(numbers)


def check_regimes(values: TensorVariable, changepoints: TensorVariable, n: TensorVariable) -> None:
    """Refuse per-regime values, or a length, that do not fit the changepoints."""
    if (rv := _declared(changepoints)) is None or changepoints.ndim == 0:
        return
    if (lengths := evaluate([parameters(rv)[0], n])) is None:
        return
    if np.any(lengths[0] != lengths[1]) and (rv is changepoints or lengths[1] not in lengths[0]):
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


def _is_large(changepoints: TensorVariable, n: TensorVariable) -> bool:
    """Whether comparing every time with every slot would take much memory. Where it does not,
    that is the form which PyTensor batches and compiles best."""
    lengths, slots = evaluate([n]), changepoints.type.shape[0] or 10
    return bool(lengths and changepoints.dtype.startswith("int") and lengths[0] * slots > 200_000)
