"""The data that a model holds now, which `pm.set_data` may have changed since it was built."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.scalar import Cast

from cpzoo.data.series import LARGEST_COUNT, as_counts, as_exposure, spread_out
from cpzoo.distributions.introspect import evaluate
from cpzoo.errors import UnsupportedModelError

#: PyMC's values of the free variables, on their unconstrained scales, by name.
Point = dict[str, np.ndarray]


def observed_values(model: pm.Model, name: str = "y") -> np.ndarray:
    """The observations as they were given, before PyMC's cast to integers."""
    if model.named_vars.get(name) not in model.observed_RVs:
        raise UnsupportedModelError(f"the model has no observations named {name}")
    value = model.rvs_to_values[model[name]]
    if value.owner and isinstance(getattr(value.owner.op, "scalar_op", None), Cast):
        value = value.owner.inputs[0]
    return np.asarray(data_value(value), dtype=float)


def observed_series(model: pm.Model, values: np.ndarray | None = None) -> Any:
    """A zoo model's observations, or others in their place, labelled and with NaN in the gaps."""
    where = data_value(model["observed"]) if "observed" in model.named_vars else None
    labels = [
        pd.Index(model.coords[dim], tupleize_cols=False)
        for dim in ("time", "path")
        if dim in model.coords
    ]
    y = spread_out(observed_values(model) if values is None else values, where, *labels)
    if "given" in model.named_vars:  # values that the likelihood conditions on
        y.iloc[data_value(model["given_at"])] = data_value(model["given"])
    return y


def data_value(graph: Any) -> np.ndarray:
    values = evaluate([graph])
    if values is None:
        raise UnsupportedModelError(f"{graph.name} is random, where data were expected")
    return values[0]


def named(model: pm.Model, name: str, free: bool = False) -> Any:
    """A variable that a program needs, or a refusal that names it."""
    if name not in model.named_vars or (free and model[name] not in model.free_RVs):
        raise UnsupportedModelError(f"the model has no {'free ' * free}variable named {name}")
    return model[name]


def read_counts(model: pm.Model, largest: float = LARGEST_COUNT) -> tuple[np.ndarray, np.ndarray]:
    """Counts and exposure at every time, checked again; both are 0 where the count is missing."""
    exposure, seen = data_value(named(model, "exposure")), observed_values(model)
    n = int(data_value(model.dim_lengths["time"]))
    shape = (n, *exposure.shape[1:])
    where = (
        data_value(model["observed"])
        if "observed" in model.named_vars
        else np.arange(np.prod(shape))
    )
    if seen.size != len(where) or len(exposure) != n:
        raise ValueError(
            f"The model's data disagree in length: {seen.size} counts for {len(where)} observed "
            f"times, and {len(exposure)} exposures for {n} times. Set them all together."
        )
    counts = np.full(exposure.size, np.nan)
    counts[where] = as_counts(seen.ravel(), "counts", largest)
    if np.isnan(counts[where]).any():
        raise ValueError(
            "counts cannot be set to NaN; build a new model to change what is missing."
        )
    exposure = as_exposure(exposure.ravel(), pd.Series(counts)).to_numpy()
    exposure = np.where(np.isnan(counts), 0.0, exposure)
    return np.nan_to_num(counts).reshape(shape), exposure.reshape(shape)


def as_given(y: Any, data: Mapping[str, Any]) -> Any:
    """A zoo model's observations as the user gave them, where it models something made from
    them."""
    if "recorded" in data:
        return y.where(y.isna(), np.asarray(data["recorded"]))
    if "scores" in data:
        return y.map(dict(enumerate(np.asarray(data["scores"]))))
    return np.exp(y) if "logarithm" in data else y


def coding_of(model: pm.Model) -> dict[str, np.ndarray]:
    """What `as_given` needs."""
    return {
        k: data_value(model[k])
        for k in ("scores", "logarithm", "recorded")
        if k in model.named_vars
    }
