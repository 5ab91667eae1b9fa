"""Making a plain `pm.sample()` give our variables to our step methods.

PyMC's own Metropolis cannot change the number of changes, and would return a wrong posterior. PyMC
chooses among the classes in its list ``STEP_METHODS``, so ours must be there before any of our
variables exists. That is why it lives beside the distributions, and finds the samplers by name.
"""

from pkgutil import resolve_name

import pymc as pm
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, Competence, CompoundStep
from pytensor.tensor import TensorVariable

from cpzoo._compat import model_without_steps
from cpzoo.distributions.changepoints import ChangepointsRV


def is_ours(rv: TensorVariable, model: pm.Model | None) -> bool:
    """Changepoints, a zoo model's variables, and the parameters of any other model with changes."""
    if isinstance(rv.owner.op, ChangepointsRV) or getattr(rv.tag, "cpzoo", False):
        return True
    if model is None or "cpzoo" in model.named_vars:
        return False
    changes = any(isinstance(other.owner.op, ChangepointsRV) for other in model.free_RVs)
    return changes and (rv.dtype.startswith("float") or rv.name.endswith("_unobserved"))


class Automatic(BlockedStep):
    """Claims those variables when `pm.sample` assigns steps."""

    #: `pm.sample` hands a method the options under its name, and this one makes NUTS if need be.
    name = "nuts"

    def __new__(
        cls,
        vars: list[TensorVariable],
        model: pm.Model,
        initial_point: object = None,
        compile_kwargs: object = None,
        **nuts_options: object,
    ) -> CompoundStep:
        choose = resolve_name("cpzoo.samplers.plan:assigned_steps")
        return CompoundStep(choose(model, vars, nuts_options))

    @staticmethod
    def competence(var: TensorVariable, has_grad: bool) -> Competence:
        ours = is_ours(var, model_without_steps())
        return Competence.IDEAL if ours else Competence.INCOMPATIBLE


def register() -> None:
    """Go first in PyMC's list, since the first of equally competent methods wins."""
    STEP_METHODS.insert(0, Automatic)
