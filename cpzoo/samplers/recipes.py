"""Which samplers suit each of the zoo's models. A model's file says so; nothing here knows one."""

from collections.abc import Callable
from dataclasses import dataclass

import pymc as pm
from pytensor.tensor import TensorVariable

from cpzoo.errors import UnsupportedModelError
from cpzoo.samplers.programs.base import Program


@dataclass(frozen=True)
class Recipe:
    name: str
    #: Called as ``program(model, method=...)``.
    program: Callable[..., Program]
    #: From a model, a method and the variables meant for NUTS, to step methods. Like `program`,
    #: it raises `UnsupportedModelError` to give way to the general steps.
    steps: Callable[[pm.Model, str, list[TensorVariable]], list]

    def __post_init__(self) -> None:
        RECIPES[self.name] = self


RECIPES: dict[str, Recipe] = {}


def recipe_for(model: pm.Model) -> Recipe:
    """The recipe of the zoo model that this is, or was before a user altered it."""
    name = next(iter(model.coords.get("family") or ()), None)
    if name not in RECIPES:
        raise UnsupportedModelError("the model was not made by cpzoo.models")
    return RECIPES[name]
