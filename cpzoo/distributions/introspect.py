"""Reading numbers and parents off a PyMC graph."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pymc as pm
import pytensor
from pymc.distributions.distribution import SymbolicRandomVariable
from pytensor.compile.mode import Mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random import basic
from pytensor.tensor.random.op import RandomVariable

from cpzoo.errors import UnsupportedModelError

#: Runs a graph through NumPy with no compiler: the quickest way to evaluate it a few times.
INTERPRETED = Mode(linker="py", optimizer=None)


_T = TypeVar("_T")
_built: WeakKeyDictionary = WeakKeyDictionary()


def once_per_model(build: Callable[..., _T]) -> Callable[..., _T]:
    """Remember what ``build(model, ...)`` compiles, until a variable is added to the model.

    Compiled graphs read the model's data when they are called, so `pm.set_data` reaches them.
    """

    @wraps(build)
    def cached(model: pm.Model, *arguments: Any) -> _T:
        entries = _built.setdefault(model, {})
        key = (build, arguments, *model.basic_RVs, *model.potentials)
        if key not in entries:
            entries[key] = build(model, *arguments)
        return entries[key]

    return cached


@once_per_model
def _reader(model: pm.Model, graphs: tuple[TensorVariable, ...]) -> Callable | None:
    if any(map(is_random, ancestors(graphs))):
        return None
    return pytensor.function([], list(graphs), mode=INTERPRETED)


def present_values(model: pm.Model, graphs: Sequence[TensorVariable]) -> list[np.ndarray] | None:
    """As `evaluate`, for graphs that are read again and again."""
    read = _reader(model, tuple(graphs))
    return None if read is None else read()


def is_random(variable: Any) -> bool:
    """Whether the variable is the draw of a distribution."""
    op = getattr(getattr(variable, "owner", None), "op", None)
    return isinstance(variable, TensorVariable) and isinstance(
        op, RandomVariable | SymbolicRandomVariable
    )


def parameters(rv: TensorVariable) -> list[TensorVariable]:
    return list(rv.owner.op.dist_params(rv.owner))


def parents(model: pm.Model, graphs: Sequence[TensorVariable]) -> list[TensorVariable]:
    """The model's random variables that the graphs depend on directly."""
    reached = set(ancestors(graphs, blockers=model.basic_RVs))
    return [rv for rv in model.basic_RVs if rv in reached]


def _is_unknown(variable: TensorVariable) -> bool:
    return is_random(variable) or not (
        variable.owner or isinstance(variable, SharedVariable | Constant)
    )


def evaluate(graphs: Sequence[TensorVariable]) -> list[np.ndarray] | None:
    """The present values of the graphs, or None if any is random or lacks an input."""
    if any(map(_is_unknown, ancestors(graphs))):
        return None
    if all(isinstance(graph, SharedVariable | Constant) for graph in graphs):
        return [np.array(g.data if isinstance(g, Constant) else g.get_value()) for g in graphs]
    return pytensor.function([], list(graphs), mode=INTERPRETED)()


def fixed_parameters(rv: TensorVariable, kind: Any) -> list[np.ndarray] | None:
    """The parameters, in the variable's own shape, if it is of that kind and they are known."""
    if not isinstance(rv.owner.op, kind):
        return None
    size = rv.owner.op.size_param(rv.owner)
    values = evaluate(parameters(rv) + ([size] if isinstance(size, TensorVariable) else []))
    if values is None:
        return None
    if isinstance(size, TensorVariable):
        return [np.broadcast_to(value, values[-1]).astype(float) for value in values[:-1]]
    return [value.astype(float) for value in np.broadcast_arrays(*values)]


def as_normal(rv: TensorVariable) -> tuple[np.ndarray, ...] | None:
    """The mean and precision of a Normal."""
    values = fixed_parameters(rv, basic.NormalRV)
    return None if values is None else (values[0], values[1] ** -2)


def as_log_normal(rv: TensorVariable) -> tuple[np.ndarray, ...] | None:
    """The mean and precision of a LogNormal's logarithm."""
    values = fixed_parameters(rv, basic.LogNormalRV)
    return None if values is None else (values[0], values[1] ** -2)


def as_bounded_normal(rv: TensorVariable) -> tuple[np.ndarray, ...] | None:
    """The mean, precision and bounds of a TruncatedNormal; a Uniform has precision 0."""
    if values := fixed_parameters(rv, basic.UniformRV):
        return 0 * values[0], 0 * values[0], *values
    values = fixed_parameters(rv, pm.TruncatedNormal.rv_type)
    return None if values is None else (values[0], values[1] ** -2, *values[2:])


def as_gamma(rv: TensorVariable) -> tuple[np.ndarray, ...] | None:
    """The shape and rate of a Gamma or an Exponential."""
    if values := fixed_parameters(rv, basic.ExponentialRV):
        return np.ones_like(values[0]), 1 / values[0]
    values = fixed_parameters(rv, basic.GammaRV)
    return None if values is None else (values[0], 1 / values[1])


def as_beta(rv: TensorVariable) -> tuple[np.ndarray, ...] | None:
    values = fixed_parameters(rv, basic.BetaRV)
    return None if values is None else tuple(values)


def transform_bounds(rv: TensorVariable, transform: Any) -> tuple[Any, Any] | None:
    """The fixed interval that a transform maps onto, or None for any other kind of transform."""
    known = {None: (-np.inf, np.inf), "log": (0.0, np.inf), "logodds": (0.0, 1.0)}
    name = getattr(transform, "name", None)
    if name != "interval":
        return known.get(name)
    ends = transform.get_a_and_b(rv.owner.inputs)[:2]
    values = evaluate([pytensor.tensor.as_tensor(end) for end in ends])
    return None if values is None else (values[0].astype(float), values[1].astype(float))


def by_name(model: pm.Model, item: str | TensorVariable) -> TensorVariable | None:
    """A variable, given itself or its name. In a named model, the prefix may be left out."""
    if not isinstance(item, str):
        return item
    return model.named_vars.get(item, model.named_vars.get(model.name_for(item)))


def free_variables(model: pm.Model, variables: Any) -> list[TensorVariable]:
    """The free random variables meant by one or more names, variables or value variables."""
    found = []
    for item in variables if isinstance(variables, list | tuple) else [variables]:
        rv = by_name(model, item)
        rv = model.values_to_rvs.get(rv, rv)
        if rv not in model.free_RVs:
            raise UnsupportedModelError(
                f"{item} is not a free variable of this model; those are "
                f"{', '.join(rv.name for rv in model.free_RVs)}."
            )
        found.append(rv)
    return found


def shape_of(graph: TensorVariable) -> tuple[int, ...]:
    """The present shape. If it is not static, variables are drawn, with no lasting effect."""
    if None not in graph.type.shape:
        return tuple(graph.type.shape)
    with np.errstate(all="ignore"):
        return np.shape(pytensor.function([], graph, mode=INTERPRETED)())


def inputs_of(model: pm.Model, terms: Sequence[TensorVariable]) -> list[TensorVariable]:
    """The graphs that these random variables and potentials take their density from."""
    return [
        g for term in terms for g in ([term] if term in model.potentials else term.owner.inputs)
    ]


def children(model: pm.Model, rv: TensorVariable) -> list[TensorVariable]:
    """The random variables and potentials that depend on a variable directly."""
    found = [other for other in model.basic_RVs if rv in parents(model, other.owner.inputs)]
    return found + [term for term in model.potentials if rv in parents(model, [term])]


def as_centred_student(rv: TensorVariable) -> tuple[np.ndarray, np.ndarray] | None:
    """The scale and degrees of freedom of a Student's t, Cauchy or Normal whose centre is 0."""
    if values := fixed_parameters(rv, pm.StudentT.rv_type):
        nu, centre, scale = values
    elif values := fixed_parameters(rv, basic.NormalRV | pm.Cauchy.rv_type):
        centre, scale = values
        nu = np.full(scale.shape, np.inf if isinstance(rv.owner.op, basic.NormalRV) else 1.0)
    return (scale, nu) if values and not centre.any() else None
