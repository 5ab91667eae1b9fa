"""Every difference between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1."""

import inspect
import sys
import traceback
import warnings
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pymc.backends.base import MultiTrace
from pymc.sampling.mcmc import assign_step_methods
from pymc.stats.log_density import compute_log_density
from pymc.util import get_random_generator

from cpzoo.data.types import RandomSeed

PYMC_6 = int(pm.__version__.split(".")[0]) >= 6

#: Whether predictive sampling draws a variable from its prior if data that it depends on changed.
REDRAWS_AFTER_SET_DATA = not PYMC_6

#: ArviZ 1 rounds its comparisons to two digits unless it is told not to.
UNROUNDED = {"round_to": "none"} if PYMC_6 else {}

# A Result is what `pm.sample` returns.
if PYMC_6:
    from xarray import DataTree as Result
else:
    from arviz import InferenceData as Result

# In PyMC 6 a frozen model is no `pm.Model`.
_ANY_MODEL = getattr(pm.model.core, "BaseModel", pm.Model)

# PyMC 6 compiles with Numba, which calls back into Python for our random draws. That is intended.
warnings.filterwarnings("ignore", "Numba will use object mode to run cpzoo_")


if not PYMC_6:

    class InferenceData(Result):
        """Lets `pm.compute_log_likelihood` replace our log likelihood, as it does in PyMC 6."""

        def add_groups(self, group_dict: Any = None, *arguments: Any, **groups: Any) -> None:
            if "log_likelihood" in {**(group_dict or {}), **groups} and "log_likelihood" in self:
                del self.log_likelihood
            super().add_groups(group_dict, *arguments, **groups)


def arviz() -> ModuleType:
    """ArviZ 1 takes a second to import and PyMC 6 does without it, so it waits for its first
    use."""
    return import_module("arviz")


def make_result(groups: dict[str, xr.Dataset]) -> Result:
    return xr.DataTree.from_dict(groups) if PYMC_6 else InferenceData(**groups)


def groups_of(result: Result) -> dict[str, xr.Dataset]:
    """The groups of a result by name; none, if it is something else."""
    if isinstance(result, xr.DataTree):
        return {name: node.to_dataset() for name, node in result.children.items()}
    if type(result).__name__ == "InferenceData":
        return {name: result[name] for name in result.groups()}
    return {}


def add_labels(model: pm.Model, dimension: str, labels: pd.Index) -> None:
    """As ``model.add_coord``. That makes a Python object of each label, so a long index is put in
    their place as it is."""
    if len(labels) <= 20_000:
        return model.add_coord(dimension, labels)
    model.add_coord(dimension, length=len(labels))
    model.coords[dimension] = labels.rename(None)
    return None


class ChainHooks:
    """Routes both versions' ways of handing a chain its generator to `start_chain`."""

    rng: np.random.Generator

    def set_rng(self, rng: RandomSeed) -> None:
        self.rng = get_random_generator(rng, copy=False)
        self.start_chain()

    def setup_chain(self, rng: RandomSeed, tune: int, draws: int) -> None:
        self.set_rng(rng)

    def start_chain(self) -> None:
        raise NotImplementedError


def model_without_steps() -> pm.Model | None:
    """The model that PyMC is now assigning step methods to, if the user gave none.

    PyMC asks a step method about one variable at a time, and does not say of which model. If a
    later version hides it from this, the parameters go to NUTS, which is slower and as right.
    """
    for frame, _ in traceback.walk_stack(sys._getframe()):
        if frame.f_code is assign_step_methods.__code__:
            return None if frame.f_locals.get("step") else frame.f_locals.get("model")
    return None


_READERS_OF_DRAWS = [
    inspect.unwrap(function).__code__
    for function in (pm.sample_posterior_predictive, pm.compute_deterministics, compute_log_density)
]


def draws_in_use() -> tuple[pm.Model, xr.Dataset, dict[str, xr.Dataset]] | None:
    """The model and the draws that PyMC is now compiling a function for, if it is, and the groups
    of the result that they came in.

    PyMC tells no variable or rewrite of them, so they are found by their types among the locals of
    the function that the user called, whose arguments come first.
    """
    for frame, _ in traceback.walk_stack(sys._getframe()):
        if any(frame.f_code is code for code in _READERS_OF_DRAWS):
            held = list(frame.f_locals.values())
            # In PyMC 6 a group that is passed alone still knows its result.
            held += [each.parent for each in held if isinstance(each, xr.DataTree)]
            model = next((each for each in held if isinstance(each, _ANY_MODEL)), None)
            draws = next((each for each in map(_as_draws, held) if each is not None), None)
            if model is not None and draws is not None:
                return model, draws, next(filter(None, map(groups_of, held)), {})
    return None


def _as_draws(value: object) -> xr.Dataset | None:
    """Any of the forms in which PyMC takes draws."""
    if isinstance(value, xr.DataTree):
        return value.to_dataset() if value.is_leaf else None
    points = list(value.points()) if isinstance(value, MultiTrace) else value
    if isinstance(points, list) and points and isinstance(points[0], dict):
        arrays = {name: np.array([point[name] for point in points]) for name in points[0]}
        return xr.Dataset(
            {k: (["draw", *(f"{k}_{i}" for i in range(1, v.ndim))], v) for k, v in arrays.items()}
        )
    return value if isinstance(value, xr.Dataset) else None
