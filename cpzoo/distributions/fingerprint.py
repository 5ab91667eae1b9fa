"""A digest of a model's structure, which tells whether it has been altered."""

import hashlib

import numpy as np
import pymc as pm
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import general_toposort


def fingerprint(model: pm.Model) -> str:
    """Of every operation, constant and transform in the log density.

    Named data count by their names, so `pm.set_data`, copying and pickling leave it as it was.
    """
    data = set(model.data_vars)
    observed = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    digests: dict[Variable, str] = {}

    def inputs(variable: Variable) -> list[Variable]:
        return variable.owner.inputs if variable.owner and variable not in data else []

    for variable in general_toposort([*model.basic_RVs, *model.potentials, *observed], inputs):
        if variable in data:
            parts = ["data", variable.name]
        elif isinstance(variable, Constant):
            value = np.asarray(variable.data)
            parts = [value.shape, value.tobytes() if value.dtype != object else str(variable.data)]
        elif isinstance(variable, SharedVariable) or variable.owner is None:
            parts = ["shared"]  # a generator, or the length of a dimension
        else:
            op = variable.owner.op
            parts = [
                type(op).__name__,
                str(op),
                variable.index,
                *map(digests.get, inputs(variable)),
            ]
        if variable in model.rvs_to_values:
            transform = model.rvs_to_transforms[variable]
            parts += [variable.name, _transform_text(transform)]
        digests[variable] = hashlib.sha256(repr(parts).encode()).hexdigest()
    return hashlib.sha256("".join(sorted(set(digests.values()))).encode()).hexdigest()


def _transform_text(transform: object) -> str:
    """Its kind, and for an interval, the function that gives its bounds."""
    bounds = getattr(transform, "args_fn", None)
    return (
        f"{type(transform).__name__} {getattr(getattr(bounds, 'func', bounds), '__qualname__', '')}"
    )
