"""Drawing data from a model at chosen parameter values."""

import inspect
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph.replace import clone_replace
from pytensor.tensor import TensorVariable

from cpzoo import models
from cpzoo.data.types import RandomSeed
from cpzoo.distributions.introspect import INTERPRETED, evaluate, is_random
from cpzoo.programs.columns import layout_of
from cpzoo.programs.model_data import as_given, coding_of, observed_series

Simulated: TypeAlias = pd.Series | pd.DataFrame


def simulate(
    model: pm.Model | Callable[..., pm.Model] | str,
    parameters: dict[str, ArrayLike] | None = None,
    *,
    n: int | tuple[int, int] | None = None,
    random_seed: RandomSeed = None,
    return_parameters: bool = False,
    **values: object,
) -> Simulated | tuple[Simulated, dict[str, np.ndarray]]:
    """Draw a series from a model. Variables that you do not fix are drawn from their priors.

    Parameters
    ----------
    model : pm.Model, or one of `cpzoo.models` or its name
        A model supplies the length, the labels, the covariates, the exposure and the gaps.
        Otherwise give ``n``, which is (times, paths) for the multipath model, and any of the
        function's arguments, such as ``covariates``.
    parameters : dict, optional
        Values by variable name; the same as passing them as keywords. ``changepoints`` lists
        positions. Any other value is broadcast, so a scalar holds for every regime.
    return_parameters : bool
        Also return the value of every variable, the latent ones included.

    Returns
    -------
    Series or DataFrame
        A DataFrame has the paths of a multipath model, or ``y`` and ``latent`` for a partly
        observed one. To choose that model's gaps, pass ``latent`` with NaN in them.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = cz.simulate("poisson", n=2000, changepoints=[800], rate=[2, 5], random_seed=1)
    >>> print(round(y.iloc[:800].mean()), round(y.iloc[800:].mean()))
    2 5
    >>> truth = {"changepoints": [80], "beta": [[1], [2]], "alpha": 0.5, "tau": 20}
    >>> cz.simulate("latent_poisson", truth, n=200, random_seed=1).shape
    (200,)
    """
    values = {**(parameters or {}), **values}
    if not isinstance(model, pm.Model):
        model = _build(model, n, values)
    elif n is not None:
        raise ValueError("n goes with a model's name; a pm.Model already has a length.")
    variables = model.free_RVs + model.deterministics
    known = [variable.name for variable in variables]
    if unknown := set(values) - set(known):
        raise ValueError(f"The model has no variable {unknown.pop()!r}; it has {known}.")
    fixed = {model[name]: _constant(model, name, value) for name, value in values.items()}
    for variable in list(fixed):
        fixed |= _shared_part(model, variable, fixed[variable])
    observed = sorted(model.observed_RVs, key=lambda rv: rv.name != "y")
    observed = observed if {"family", "column"} <= set(model.coords) else observed[:1]
    graphs = clone_replace([*observed, *variables], fixed, rebuild_strict=False)
    drawn = pm.draw(graphs, random_seed=random_seed, mode=INTERPRETED)
    y = _labelled(model, {rv.name: drawn.pop(0) for rv in observed})
    if "latent_observed" in model.named_vars:
        path = pd.Series(drawn[known.index("latent")], y.index)
        y = pd.DataFrame(
            {"y": y, "latent": path.drop(list(model.coords.get("missing_time", ())))}, y.index
        )
    return (y, dict(zip(known, drawn, strict=True))) if return_parameters else y


def _build(builder: Any, n: Any, values: dict[str, Any]) -> pm.Model:
    """The model of a placeholder series. Its arguments are taken out of ``values``."""
    if isinstance(builder, str) and builder in models.__all__:
        builder = getattr(models, builder)
    if not callable(builder):
        raise ValueError(f"model must be a pm.Model or one of {models.__all__}; got {builder!r}.")
    if n is None:
        raise ValueError("Give n, the length of the series to simulate.")
    names = set(inspect.signature(builder).parameters)
    arguments = {name: values.pop(name) for name in names & set(values) - {"changepoints"}}
    if "changepoints" in names & set(values):
        arguments["changepoints"] = int(np.sum(np.asarray(values["changepoints"]) != n))
    if "order" in names and "order" not in arguments and "phi" in values:
        arguments["order"] = np.shape(values["phi"])[1] if np.ndim(values["phi"]) == 2 else 1
    if "latent" in names:  # here it only says when the path is seen
        seen = ~pd.isna(np.asarray(arguments.get("latent", np.zeros(n))))
        arguments = {
            "centre": 0.0,
            **arguments,
            "latent": np.where(seen, np.cumsum(seen) % 2, np.nan),
        }
        if "y" not in names:
            return builder(**arguments)
    if arguments.get("log"):
        return builder(1.0 + np.arange(n) % 2, **arguments)
    categories = arguments.get("categories", range(np.size(values.get("cutpoints", 0)) + 1))
    return builder(
        np.array(categories)[np.indices(np.atleast_1d(n))[0] % len(categories)], **arguments
    )


def _constant(model: pm.Model, name: str, value: Any) -> TensorVariable:
    variable, value = model[name], np.asarray(value, dtype=float)
    dims = model.named_vars_to_dims.get(name)
    shape = evaluate([pt.stack([model.dim_lengths[d] for d in dims])]) if dims else None
    size = tuple(map(int, shape[0])) if shape else value.shape * bool(variable.ndim)
    if name == "changepoints" and dims == ("slot",):
        n = len(model.coords["time"])
        value = np.append(value, np.full(max(size[0] - value.size, 0), n))
    if value.ndim == 1 and len(size) == 2 and size[1] == 1:
        value = value[:, None]  # a lone coefficient, listed by regime
    try:
        constant = pt.as_tensor(np.broadcast_to(value, size).astype(variable.dtype))
    except ValueError:
        raise ValueError(f"{name} must have shape {size}, for {dims}; got {value.shape}.") from None
    if is_random(variable):
        # Its parents do not decide what it may be, so any draw of them will do.
        with np.errstate(all="ignore"):
            density = pm.draw(pm.logp(variable, constant).sum(), random_seed=0, mode=INTERPRETED)
        if not density > -np.inf or np.any(constant.data != value):
            raise ValueError(f"{name} = {value.tolist()} is a value that the model does not allow.")
    return constant


def _shared_part(model: pm.Model, variable: TensorVariable, value: TensorVariable) -> dict:
    """The likelihood uses a shared scalar itself, and not its per-regime copy."""
    shared = model.named_vars.get(f"{variable.name}_shared")
    if shared is None or shared.ndim or variable.ndim != 1:
        return {}
    if np.ptp(value.data):
        raise ValueError(f"{variable.name} does not vary in this model; give it one value.")
    return {shared: _constant(model, shared.name, value.data[0])}


def _labelled(model: pm.Model, observed: dict[str, np.ndarray]) -> Any:
    """The draw under the model's time labels, with NaN at the times that it does not observe."""
    data = next(iter(observed.values()))
    if {"family", "column"} <= set(model.coords):
        layout, labels = layout_of(model), (list(model.coords[dim]) for dim in ("time", "column"))
        return pd.DataFrame(layout.as_given(layout.table(observed)), *labels)
    if "family" not in model.coords:
        return pd.Series(data) if data.ndim == 1 else pd.DataFrame(data)
    y = as_given(observed_series(model, data), coding_of(model))
    return y if y.isna().any(axis=None) else y.astype(data.dtype)
