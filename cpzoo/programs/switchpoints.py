"""Finding a model's switchpoints: whole numbers that it sets against an array, as in ``T < k``."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pymc as pm
from pytensor import scalar
from pytensor.graph.traversal import ancestors, general_toposort
from pytensor.scalar.math import Erf, Sigmoid, Softplus
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.shape import SpecifyShape
from pytensor.tensor.subtensor import Subtensor

from cpzoo.distributions.introspect import (
    INTERPRETED,
    children,
    evaluate,
    inputs_of,
    is_random,
    once_per_model,
    parameters,
    present_values,
)

_COMPARISONS = (scalar.LT, scalar.LE, scalar.GT, scalar.GE)
_SUMS = (scalar.Add, scalar.Sub)
_RESCALINGS = (*_SUMS, scalar.Mul, scalar.TrueDiv, scalar.Neg)
#: What makes a threshold of a difference.
_BENDS = (*_COMPARISONS, scalar.Clip, scalar.Tanh, scalar.Abs, Sigmoid, Softplus, Erf)
_EXTREMES = (type(scalar.maximum), type(scalar.minimum))
#: The most values that proposals range over, where the prior does not fix a range.
_WIDEST = 20_000


class Meeting(NamedTuple):
    """A step of the graph that compares changepoints with an array of data, or subtracts them."""

    result: TensorVariable
    array: TensorVariable
    #: Whether the changepoints arrive as they are, so that the array is in their units.
    direct: bool

    @property
    def compares(self) -> bool:
        return isinstance(_scalar_op(self.result), _COMPARISONS)

    @property
    def is_extreme(self) -> bool:
        """Whether it takes the larger or the smaller of the two."""
        return isinstance(_scalar_op(self.result), _EXTREMES)


def _scalar_op(variable: TensorVariable) -> object:
    return getattr(variable.owner.op, "scalar_op", None)


def _downstream(model: pm.Model, rv: TensorVariable) -> list[TensorVariable]:
    """The steps of the graphs that use a variable, in order, up to other random variables."""
    graphs, blockers = inputs_of(model, children(model, rv)), set(model.basic_RVs)
    steps = general_toposort(
        graphs, lambda v: v.owner.inputs if v.owner and v not in blockers else []
    )
    return [step for step in steps if step.owner and step not in blockers]


def _carries(step: TensorVariable) -> bool:
    """Whether the step only rearranges or picks among the values of its first input."""
    op = step.owner.op
    return (
        isinstance(op, DimShuffle | Subtensor | SpecifyShape)
        or type(op).__name__.startswith("AdvancedSubtensor")
        or isinstance(_scalar_op(step), scalar.Cast)
    )


@once_per_model
def meetings(model: pm.Model, rv: TensorVariable) -> list[Meeting]:
    direct, found = {rv: True}, []
    for step in _downstream(model, rv):
        inputs, op = step.owner.inputs, _scalar_op(step)
        carried, others = [v for v in inputs if v in direct], [v for v in inputs if v not in direct]
        if inputs and inputs[0] in direct and _carries(step):
            direct[step] = direct[inputs[0]]
        elif op is None or len(carried) != 1 or any(map(is_random, ancestors(others))):
            continue
        elif all(all(other.type.broadcastable) for other in others):
            direct |= {step: False} if isinstance(op, _RESCALINGS) else {}
        elif len(others) == 1 and isinstance(op, _COMPARISONS + _SUMS + _EXTREMES):
            found.append(Meeting(step, others[0], direct[carried[0]] and op != scalar.add))
    return found


def is_switchpoint(model: pm.Model, rv: TensorVariable) -> bool:
    """Whether a discrete variable acts as a threshold on an array, sharply or smoothly."""
    if isinstance(rv.owner.op, pm.Bernoulli.rv_type) or rv.name.endswith("_unobserved"):
        return False
    reached = {meeting.result for meeting in meetings(model, rv)}
    for step in _downstream(model, rv) if reached else ():
        if _scalar_op(step) is not None and reached & set(step.owner.inputs):
            reached.add(step)
    return any(isinstance(_scalar_op(step), _BENDS + _EXTREMES) for step in reached)


def fixed_range(model: pm.Model, rv: TensorVariable) -> list[np.ndarray] | None:
    """The lowest and highest values of a uniform switchpoint, unless they are random."""
    uniform = isinstance(rv.owner.op, pm.DiscreteUniform.rv_type)
    return present_values(model, parameters(rv)) if uniform else None


@once_per_model
def likely_range(model: pm.Model, rv: TensorVariable) -> list[np.ndarray]:
    """For any other prior, the values that proposals range over: those that the prior favours, and
    those of the data. Chains are free to leave that range."""
    start = model.initial_point(0)[model.rvs_to_values[rv].name]
    low, high = start.min() - 1, start.max() + 1
    with suppress(NotImplementedError, ValueError):  # its prior's parameters may have no draws
        drawn = pm.draw(rv, 200, random_seed=0, mode=INTERPRETED)
        low, high = min(low, drawn.min()), max(high, drawn.max())
    for meeting in meetings(model, rv):
        if meeting.direct and (data := evaluate([meeting.array])):
            low, high = min(low, np.nanmin(data[0])), max(high, np.nanmax(data[0]) + 1)
    middle = int(np.median(start))
    values = np.arange(
        int(max(low, middle - _WIDEST // 2)), int(min(high, middle + _WIDEST // 2)) + 1
    )
    if not rv.ndim and not any(map(is_random, ancestors(parameters(rv)))):
        with np.errstate(all="ignore"):
            possible = values[pm.logp(rv, values).eval(mode=INTERPRETED) > -np.inf]
        values = possible if len(possible) else values
    return [values[0], values[-1]]
