"""Choosing the default steps for a model that a user declared."""

import logging
from contextlib import suppress

import pymc as pm
from pymc.step_methods.compound import BlockedStep
from pytensor.tensor import TensorVariable

from cpzoo.distributions.changepoints import WeightedChangepointsRV
from cpzoo.errors import ConvergenceWarning, UnsupportedModelError, warn
from cpzoo.programs.checks import check_sizes
from cpzoo.programs.locations import Locations, changepoint_variables
from cpzoo.samplers._pooling import pooling_variables
from cpzoo.samplers.adaptive_slice import AdaptiveSlice
from cpzoo.samplers.change_scan import ChangeScan
from cpzoo.samplers.embedded_hmm import EmbeddedHMM
from cpzoo.samplers.laplace_birth_death import LaplaceBirthDeath, likelihood_parameters

_log = logging.getLogger("cpzoo")
#: Slices take one direction at a time, so more shared values than this go to NUTS.
_MOST_SLICED = 12
#: Each birth refits all groups' parameters, so beyond this many groups a scan moves the changes.
_MOST_REFITTED_GROUPS = 3


def change_steps(model: pm.Model, rv: TensorVariable) -> list[BlockedStep]:
    """The strongest steps for a changepoint variable that the model allows."""
    sets = Locations.each(model, rv)
    check_sizes(model, sets)
    chosen, enough = [], False
    try:
        chosen.append(redraw := EmbeddedHMM(rv, model=model))
        enough = not redraw.tied
        _log.info("%s: EmbeddedHMM redraws all changes and their regimes at once.", rv.name)
    except UnsupportedModelError as reason:
        _log.info("%s", reason)
    weighted = isinstance(rv.owner.op, WeightedChangepointsRV)
    if pooling_variables(model, rv) or (not enough and (weighted or len(sets) > 1)):
        with suppress(UnsupportedModelError):
            chosen.append(scan := ChangeScan(rv, model=model))
            enough |= len(sets) > _MOST_REFITTED_GROUPS and not (scan.tied or sets[0].has_gaps)
            _log.info("%s: a scan moves one change in each group, and their prior.", rv.name)
    return chosen if enough else [*chosen, _births_and_deaths(model, rv)]


def _births_and_deaths(model: pm.Model, rv: TensorVariable) -> BlockedStep:
    moves = LaplaceBirthDeath(rv, model=model)
    names = ", ".join(variable.name for variable in moves.refitted) or "no parameters"
    _log.info("%s: LaplaceBirthDeath moves one or two changes, and refits %s.", rv.name, names)
    parameters = likelihood_parameters(model, rv)
    left = [v for v in parameters if v.ndim and not v.dtype.startswith("float")]
    if left := [
        v for v in (left if moves.refitted else parameters) if not changepoint_variables(model, [v])
    ]:
        warn(
            f"The moves of {rv.name} are weak: they cannot refit {', '.join(v.name for v in left)} "
            "along with it, which needs continuous variables of at most 100 values, and a "
            "gradient. Chains may stick at one number of changes, so compare several.",
            ConvergenceWarning,
        )
    return moves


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
    # Where a term ties the regimes, each value is sliced by itself, whether it is in use or not.
    tied = [
        v
        for step in chosen
        if getattr(step, "tied", False)
        for v in getattr(step, "regime_values", ())
    ]
    regimes = [values for values in regimes if values not in tied]
    refitted = [rv for rv in open_to_it if any(rv in getattr(s, "refitted", ()) for s in chosen)]
    shared = [rv for rv in open_to_it if rv not in pooled + refitted]
    start = model.initial_point(0)
    if nuts or sum(start[model.rvs_to_values[rv].name].size for rv in shared) > _MOST_SLICED:
        alone, shared = alone and not shared, []
    if not (sliced := list(dict.fromkeys(pooled + refitted + shared))):
        return []
    _log.info("%s: slice sampling.", ", ".join(rv.name for rv in sliced))
    return [AdaptiveSlice(sliced, regimes=regimes, alone=alone, model=model)]
