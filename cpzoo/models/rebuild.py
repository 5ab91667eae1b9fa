"""Making a model again on the first part of its series."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import pymc as pm

from cpzoo.programs.model_data import as_given, coding_of, observed_series

_Builder = TypeVar("_Builder", bound=Callable[..., pm.Model])
_CALLS: WeakKeyDictionary = WeakKeyDictionary()


def rebuildable(builder: _Builder) -> _Builder:
    """Remember how each model was made, so that it can be made again on less of its series."""

    @wraps(builder)
    def build(*arguments: Any, **options: Any) -> pm.Model:
        model = builder(*arguments, **options)
        if {"column", "along"} & set(model.coords):  # only a series in time is refitted
            return model
        given = signature(builder).bind(*arguments, **options)
        _CALLS[model] = (
            builder,
            dict(given.arguments),
            len(model.named_vars),
            observed_series(model),
        )
        return model

    return cast(_Builder, build)


def rebuild(model: pm.Model) -> tuple[Any, Callable[[int], pm.Model]]:
    """A model's series, and a function that makes the model with all from time t on missing."""
    builder, arguments, size, series = _CALLS.get(model, (None, {}, 0, None))
    if size != len(model.named_vars) or not series.equals(observed_series(model)):
        raise ValueError("Only a model from cz.models that has not been altered can be refitted.")
    coding = coding_of(model)
    # The categories must not depend on what is left.
    y, fixed = (
        as_given(series, coding),
        {"categories": coding["scores"]} if "scores" in coding else {},
    )

    def until(time: int) -> pm.Model:
        past = np.arange(len(y)) < time
        hidden = {"y": y.where(past if y.ndim == 1 else np.broadcast_to(past[:, None], y.shape))}
        if "latent" in arguments:
            hidden["latent"] = pd.Series(
                np.asarray(arguments["latent"], dtype=float).ravel(), y.index
            ).where(past)
        return builder(**(arguments | fixed | {k: v for k, v in hidden.items() if k in arguments}))

    return y, until
