"""Turning a user's ``priors`` and ``vary`` into a model's random variables."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import _default_transform
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from cpzoo.distributions.introspect import (
    as_gamma,
    evaluate,
    is_random,
    parameters,
    transform_bounds,
)


def merge_priors(defaults: dict[str, Any], given: Mapping[str, Any] | None) -> dict[str, Any]:
    """The defaults, overridden by the user's own."""
    if given is not None and not isinstance(given, Mapping):
        raise ValueError(f"priors must be a dict with keys among {list(defaults)}.")
    for name, prior in (given or {}).items():
        if name not in defaults:
            raise ValueError(f"priors has the key {name!r}; this model's are {list(defaults)}.")
        if _is_improper(prior):
            raise ValueError(
                f"priors[{name!r}] is improper, which leaves the probability of a change "
                "undefined; use a proper prior. For a conjugate Poisson model, pass "
                'prior="jeffreys" or a fraction to cz.exact instead.'
            )
        if not is_random(prior) or not prior.dtype.startswith("float"):
            raise ValueError(
                f"priors[{name!r}] must be a continuous PyMC distribution made with .dist, "
                f"such as pm.Gamma.dist(5, 1); got {prior!r}."
            )
        nested = any(map(is_random, ancestors(prior.owner.inputs)))
        if nested and isinstance(prior.owner.op, RandomVariable):
            raise ValueError(
                f"priors[{name!r}] has random parameters. For a hierarchy, declare your own model "
                "from cpzoo.distributions."
            )
    return {**defaults, **(given or {})}


def _is_improper(prior: Any) -> bool:
    if not is_random(prior):
        return isinstance(prior, str) and prior.lower() in ("jeffreys", "1/rate")
    with np.errstate(divide="ignore"):
        gamma = as_gamma(prior)
    flat = isinstance(prior.owner.op, pm.Flat.rv_type | pm.HalfFlat.rv_type)
    return flat or (gamma is not None and not np.all(np.greater(gamma, 0)))


def restrict(prior: TensorVariable, lower: float, upper: float = np.inf) -> TensorVariable:
    """Truncate a prior that reaches outside its parameter's range."""
    support = transform_bounds(prior, _default_transform(prior.owner.op, prior))
    low, high = support or (-np.inf, np.inf)
    if np.all(low >= lower) and np.all(high <= upper):
        return prior
    low, high = np.maximum(low, lower), np.minimum(high, upper)
    if np.any(low >= high):
        raise ValueError(f"A prior has no mass between {lower} and {upper}, its parameter's range.")
    if isinstance(prior.owner.op, pm.Uniform.rv_type):
        return pm.Uniform.dist(low, high)
    if isinstance(prior.owner.op, pm.TruncatedNormal.rv_type):
        return pm.TruncatedNormal.dist(*parameters(prior)[:2], lower=low, upper=high)
    return pm.Truncated.dist(prior, lower=low, upper=high if np.isfinite(high).all() else None)


def declare(name: str, prior: TensorVariable, dims: tuple[str, ...]) -> TensorVariable:
    """Register a prior under a name, broadcast to the dimensions."""
    model = pm.modelcontext(None)
    shape = tuple(len(model.coords[dim]) for dim in dims)
    _check_shape(name, prior, shape)
    size = shape[: len(shape) - prior.owner.op.ndim_supp]
    return model.register_rv(change_dist_size(prior, size), name, dims=dims)


def _check_shape(name: str, prior: TensorVariable, shape: tuple[int, ...]) -> None:
    own = tuple(map(int, pm.pytensorf.constant_fold(list(prior.shape)))) if prior.ndim else ()
    trailing = shape[len(shape) - len(own) :]
    if len(own) > len(shape) or any(a not in (1, b) for a, b in zip(own, trailing, strict=True)):
        raise ValueError(
            f"The prior of {name} has shape {own}, which does not broadcast to {shape}."
        )


def _columns(prior: TensorVariable, chosen: np.ndarray) -> TensorVariable:
    """The prior of some of the coefficients."""
    if prior.ndim == 0:
        return prior
    op, values = prior.owner.op, evaluate(parameters(prior))
    if values is None or op.ndim_supp or not isinstance(op, RandomVariable):
        raise ValueError(
            "When only some coefficients vary, the prior of beta must be a scalar distribution "
            "or a plain one with a parameter per coefficient."
        )
    picked = [value[..., chosen] if value.shape[-1:] == chosen.shape else value for value in values]
    return op.make_node(pytensor.shared(np.random.default_rng()), None, *picked).default_output()


def declare_parameter(name: str, prior: TensorVariable, varies: bool) -> TensorVariable:
    """A scalar with a value per regime, or one shared value that the posterior shows per regime."""
    if varies:
        return declare(name, prior, ("regime",))
    shared = declare(f"{name}_shared", prior, ())
    regimes = len(pm.modelcontext(None).coords["regime"])
    pm.Deterministic(name, pt.full((regimes,), shared), dims="regime")
    return shared


def declare_coefficients(name: str, prior: TensorVariable, varies: np.ndarray) -> TensorVariable:
    """A (regime, coefficient) matrix, whose columns that do not vary are shared by the regimes."""
    dims = ("regime", "coefficient")
    if varies.all():
        return declare(name, prior, dims)
    model = pm.modelcontext(None)
    labels = np.array(model.coords["coefficient"])
    _check_shape(name, prior, labels.shape)
    matrix = pt.zeros((len(model.coords["regime"]), len(labels)))
    for kind, chosen, leading in (("varying", varies, dims[:1]), ("shared", ~varies, ())):
        if chosen.any():
            model.add_coord(f"{kind}_coefficient", labels[chosen].tolist())
            part = declare(
                f"{name}_{kind}", _columns(prior, chosen), (*leading, f"{kind}_coefficient")
            )
            matrix += (part[..., None] * np.eye(len(labels))[chosen]).sum(axis=-2)
    return pm.Deterministic(name, matrix, dims=dims)


def what_varies(
    vary: str | Iterable[str] | None, coefficients: list[str], scalars: list[str]
) -> tuple[np.ndarray, dict[str, bool]]:
    """Which coefficients, and which of the other parameters, differ between regimes."""
    groups = ["beta", *scalars]
    names = groups if vary is None else [vary] if isinstance(vary, str) else list(vary)
    for name in names:
        if (name in groups) == (name in coefficients) and vary is not None:
            problem = "is both a covariate and a parameter" if name in groups else "is unknown"
            raise ValueError(
                f"vary names {name!r}, which {problem}; choose from {groups + coefficients}."
            )
    if not names:
        raise ValueError("vary is empty, so nothing could change; use changepoints=0 instead.")
    columns = np.array(["beta" in names or (bool(vary) and c in names) for c in coefficients])
    return columns, {name: name in names for name in scalars}
