"""Finding a model's switching AR(1), its observed values, and its priors."""

import numpy as np
import pymc as pm
from pymc.distributions.distribution import PartialObservedRV
from pytensor.tensor import TensorVariable

from cpzoo.distributions.introspect import as_bounded_normal, as_gamma, free_variables, parameters
from cpzoo.distributions.switching_ar1 import SwitchingAR1RV
from cpzoo.distributions.types import Variables
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels import ar1
from cpzoo.programs.model_data import data_value


def find_process(
    model: pm.Model, variables: Variables | None = None
) -> tuple[TensorVariable, TensorVariable | None]:
    """A model's `SwitchingAR1`, and the free variable that holds what is unobserved of it."""
    found: dict = {}
    for rv in model.basic_RVs if variables is None else free_variables(model, variables):
        whole = rv.owner.inputs[0] if isinstance(rv.owner.op, PartialObservedRV) else rv
        if isinstance(whole.owner.op, SwitchingAR1RV):
            found[whole] = rv if rv in model.free_RVs else found.get(whole)
    if len(found) != 1:
        raise UnsupportedModelError(
            f"This step needs exactly one SwitchingAR1 variable, and found {len(found)}."
        )
    return found.popitem()


def observed_path(model: pm.Model, process: TensorVariable) -> np.ndarray:
    """The path less its mean where it is observed, and NaN elsewhere; empty if it never is."""
    n, mean = (data_value(graph) for graph in parameters(process)[3:])
    for rv in model.observed_RVs:
        if process is rv or (
            isinstance(rv.owner.op, PartialObservedRV) and process is rv.owner.inputs[0]
        ):
            given = np.full(n, np.nan)
            seen = slice(None) if process is rv else ~data_value(rv.owner.inputs[1])
            given[seen] = data_value(model.rvs_to_values[rv]) - mean
            return given
    return np.zeros(0)


def conjugate_priors(variables: dict[int, TensorVariable], regimes: int) -> tuple[np.ndarray, bool]:
    """The priors as the kernels take them, and whether all are exact. Others become flat."""
    table = np.array([(0, 0, -1, 1, 1, 1e-8)] * regimes, dtype=ar1.PRIOR)
    readers = {
        ar1.ALPHA: (as_bounded_normal, ("mean", "precision", "lower", "upper")),
        ar1.TAU: (as_gamma, ("shape", "rate")),
    }
    exact = True
    for column, rv in variables.items():
        read, fields = readers[column]
        values = read(rv)
        exact &= values is not None
        for field, value in zip(fields, values or (), strict=False):
            table[field] = value
    exact &= bool(np.all(table["lower"] >= -1) and np.all(table["upper"] <= 1))
    table["lower"], table["upper"] = np.maximum(table["lower"], -1), np.minimum(table["upper"], 1)
    return table, exact
