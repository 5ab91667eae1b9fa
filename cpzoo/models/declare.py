"""The parts that every model declares the same way: coordinates, changepoints, observations."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable
from scipy.special import gammaln, softmax

from cpzoo._compat import add_labels
from cpzoo.data.along import Along
from cpzoo.data.options import uniform_number
from cpzoo.distributions.changepoints import Changepoints, check_room
from cpzoo.distributions.renewal import RenewalChangepoints


def number_prior(
    n: int, changepoints: Any, min_segment: int, expected: float | None = None
) -> np.ndarray:
    """The probability of 0, 1, ... changes: uniform, or Poisson with the expected mean.

    With ``changepoints=None`` there are up to 5, or as many as fit.
    """
    if changepoints is None:
        changepoints = (0, max(min(5, n // max(min_segment, 1) - 1), 1))
    number = uniform_number(changepoints)
    check_room(n, number, min_segment)
    if expected is None:
        return number
    if not 0 < expected < np.inf:
        raise ValueError(f"expected_changes must be positive; got {expected}.")
    k = np.arange(len(number))
    return softmax(np.where(number > 0, k * np.log(expected) - gammaln(k + 1), -np.inf))


def number_from_weights(n: int, weights: ArrayLike, min_segment: int) -> np.ndarray:
    number = np.asarray(weights, dtype=float)
    if number.ndim != 1 or not (np.isfinite(number).all() and number.any() and number.min() >= 0):
        raise ValueError("number must list non-negative weights for 0, 1, 2, ... changes.")
    check_room(n, number, min_segment)
    return number / number.sum()


def new_model(y: pd.Series, number: np.ndarray, **coords: Any) -> pm.Model:
    """An empty model with the dimensions of a series that has up to ``len(number) - 1`` changes."""
    model = pm.Model()
    add_labels(model, "time", y.index)
    model.add_coords(
        {"regime": range(len(number)), "slot": range(max(len(number) - 1, 1)), **coords}
    )
    return model


def length() -> TensorVariable:
    """The length of the series, which follows `pm.set_data`."""
    return pm.modelcontext(None).dim_lengths["time"]


def declare_changepoints(
    number: np.ndarray, min_segment: int, penalty: float = 0, **kwargs: Any
) -> TensorVariable:
    """``number`` weighs 0, 1, ... changes, and each costs a further factor ``n ** -penalty``."""
    pm.modelcontext(None).add_coord("changes", range(len(number)))
    weights = pm.Data("number_prior", number, dims="changes", shape=number.shape)
    if penalty:
        weights = weights * length() ** (
            -penalty * (np.arange(len(number)) - np.argmax(number > 0))
        )
    kind = RenewalChangepoints if "log_duration" in kwargs else Changepoints
    changepoints = kind(
        "changepoints", length(), number=weights, min_segment=min_segment, dims="slot", **kwargs
    )
    changepoints.tag.sized = True  # the zoo's shapes are right, and checking them takes time
    # A dot product, because a sum is very slow in a graph that has not been compiled.
    ones = np.ones(max(len(number) - 1, 1), dtype="int64")
    pm.Deterministic("n_changepoints", pm.math.dot(changepoints < length(), ones))
    return changepoints


def declare_along(along: Along) -> None:
    """Record the variable along which the rows lie, for the results."""
    model = pm.modelcontext(None)
    add_labels(model, "along", along.labels)
    model.add_coord("along_name", [along.labels.name])
    pm.Data("along_times", along.clock.times[None], dims=("along_name", "along"))


def observe(distribution: Any, y: pd.Series, data_name: str, **parameters: Any) -> None:
    """Declare the likelihood ``y``, given its parameters at every time. Missing times drop out."""
    dimension, seen = "time", y.notna().to_numpy()
    if not seen.all():
        dimension = "observed_time"
        add_labels(pm.modelcontext(None), dimension, y.index[seen])
        where = pm.Data("observed", np.flatnonzero(seen), dims=dimension)
        parameters = {
            name: value[where] if value.ndim else value for name, value in parameters.items()
        }
    values = pm.Data(data_name, y.to_numpy()[seen], dims=dimension)
    distribution("y", **parameters, observed=values, dims=dimension)
