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

from cpzoo.distributions.changepoints import ChangepointsRV


class Automatic(BlockedStep):
    """Claims changepoints and the variables of zoo models when `pm.sample` assigns steps."""

    name = "cpzoo"

    def __new__(cls, vars: list[TensorVariable], model: pm.Model, **_: object) -> CompoundStep:
        return CompoundStep(resolve_name("cpzoo.samplers.plan:assigned_steps")(model, vars))

    @staticmethod
    def competence(var: TensorVariable, has_grad: bool) -> Competence:
        ours = isinstance(var.owner.op, ChangepointsRV) or getattr(var.tag, "cpzoo", False)
        return Competence.IDEAL if ours else Competence.INCOMPATIBLE


def register() -> None:
    """Go first in PyMC's list, since the first of equally competent methods wins."""
    STEP_METHODS.insert(0, Automatic)
