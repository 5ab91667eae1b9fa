"""Choosing the default steps for a model that a user declared."""

import logging

import pymc as pm
from pymc.step_methods.compound import BlockedStep
from pytensor.tensor import TensorVariable

from cpzoo.errors import ConvergenceWarning, UnsupportedModelError, warn
from cpzoo.programs.locations import Locations
from cpzoo.programs.probing import check_sizes
from cpzoo.samplers.adaptive_slice import AdaptiveSlice
from cpzoo.samplers.embedded_hmm import EmbeddedHMM
from cpzoo.samplers.laplace_birth_death import LaplaceBirthDeath, likelihood_parameters

_log = logging.getLogger("cpzoo")
#: Slices take one direction at a time, so more shared values than this go to NUTS.
_MOST_SLICED = 12


def change_step(model: pm.Model, rv: TensorVariable) -> BlockedStep:
    """The strongest step for a changepoint variable that the model allows."""
    check_sizes(model, Locations.each(model, rv))
    try:
        step = EmbeddedHMM(rv, model=model)
    except UnsupportedModelError as reason:
        _log.info("%s", reason)
    else:
        _log.info("%s: EmbeddedHMM redraws all changes and their regimes at once.", rv.name)
        return step
    moves = LaplaceBirthDeath(rv, model=model)
    names = ", ".join(variable.name for variable in moves.refitted) or "no parameters"
    _log.info("%s: LaplaceBirthDeath moves one or two changes, and refits %s.", rv.name, names)
    parameters = likelihood_parameters(model, rv)
    left = [v for v in parameters if v.ndim and not v.dtype.startswith("float")]
    if left := [v for v in (left if moves.refitted else parameters) if not _is_location(model, v)]:
        warn(
            f"The moves of {rv.name} are weak: they cannot refit {', '.join(v.name for v in left)} "
            "along with it, which needs continuous variables of at most 100 values, and a "
            "gradient. Chains may stick at one number of changes, so compare several.",
            ConvergenceWarning,
        )
    return moves


def _is_location(model: pm.Model, rv: TensorVariable) -> bool:
    try:
        return bool(Locations.each(model, rv))
    except UnsupportedModelError:
        return False


def parameter_steps(
    model: pm.Model,
    chosen: list[BlockedStep],
    open_to_it: list[TensorVariable],
    nuts: bool,
    alone: bool,
) -> list[BlockedStep]:
    """Slices for the parameters whose spread depends on the changes, and for a few others.

    ``open_to_it`` are the continuous variables that no other step has. With ``nuts``, those that
    the regimes share are left for NUTS. ``alone`` says that the user gave NUTS no others.
    """
    regimes = [values for step in chosen for values in getattr(step, "regime_values", ())]
    keys = {key for values in regimes for key in values.places}
    pooled = [rv for rv in model.free_RVs if model.rvs_to_values[rv].name in keys]
    refitted = [rv for rv in open_to_it if any(rv in getattr(s, "refitted", ()) for s in chosen)]
    shared = [rv for rv in open_to_it if rv not in pooled + refitted]
    start = model.initial_point(0)
    if nuts or sum(start[model.rvs_to_values[rv].name].size for rv in shared) > _MOST_SLICED:
        alone, shared = alone and not shared, []
    if not (sliced := pooled + refitted + shared):
        return []
    _log.info("%s: slice sampling.", ", ".join(rv.name for rv in sliced))
    return [AdaptiveSlice(sliced, regimes=regimes, alone=alone, model=model)]
