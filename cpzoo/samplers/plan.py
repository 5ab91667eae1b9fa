"""Choosing step methods for a model, for `steps` and for a plain `pm.sample()`."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import pymc as pm
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep
from pytensor.tensor import TensorVariable

from cpzoo.distributions.automatic import Automatic
from cpzoo.distributions.changepoints import ChangepointsRV
from cpzoo.distributions.introspect import free_variables, parents
from cpzoo.errors import UnsupportedModelError
from cpzoo.programs.family import family_of
from cpzoo.samplers.ar1_gibbs import AR1Gibbs
from cpzoo.samplers.changepoint_gibbs import ChangepointGibbs
from cpzoo.samplers.changepoint_metropolis import ChangepointMetropolis
from cpzoo.samplers.compiled_sweep import CompiledSweep
from cpzoo.samplers.latent_ar1_metropolis import LatentAR1Metropolis
from cpzoo.samplers.latent_block_metropolis import LatentBlockMetropolis
from cpzoo.samplers.moment_matched_switch import MomentMatchedSwitch
from cpzoo.samplers.program_metropolis import ProgramMetropolis
from cpzoo.samplers.regime_random_walk import RegimeRandomWalk

METHODS = ("auto", "paper")


def check_request(model: Any, method: str) -> pm.Model:
    """The model to sample, once the arguments that `steps` and `fit` share have been checked."""
    if method not in METHODS:
        raise ValueError(f"method must be one of {METHODS}; got {method!r}.")
    if model is not None and not isinstance(model, pm.Model):
        raise ValueError(
            f"model must be a pm.Model, such as cz.models.latent_poisson(y); "
            f"got {type(model).__name__}. To start from data, call cz.detect."
        )
    return pm.modelcontext(model)


def steps(
    model: pm.Model | None = None, method: str = "auto", nuts: Iterable[str | TensorVariable] = ()
) -> list[BlockedStep]:
    """Step methods for every variable of a model, to pass as ``pm.sample(step=...)``.

    Parameters
    ----------
    model : pm.Model
        One of the zoo's, altered or not, or your own made from `cpzoo.distributions`.
    method : "auto" or "paper"
        The fastest correct steps, or the published moves.
    nuts : list of names
        Variables to give to NUTS.
    """
    model = check_request(model, method)
    for_nuts = _for_nuts(model, [nuts] if isinstance(nuts, str) else list(nuts))
    chosen = _our_steps(model, method, for_nuts)
    return chosen + _pymc_steps(model, list(dict.fromkeys(for_nuts + unclaimed(model, chosen))))


def _our_steps(model: pm.Model, method: str, for_nuts: list[TensorVariable]) -> list[BlockedStep]:
    with suppress(UnsupportedModelError):
        return family_of(model).steps(model, method, for_nuts)
    return general_steps(model, method, for_nuts)


def default_steps(
    model: pm.Model, method: str, for_nuts: list[TensorVariable]
) -> list[BlockedStep]:
    """A zoo model's compiled sweep; if it was altered, that sweep as a proposal, and more."""
    program = partial(family_of(model).program, method=method)
    with suppress(UnsupportedModelError):
        return [CompiledSweep(program=program, model=model)]
    proposed = ProgramMetropolis(program=partial(program, method="auto"), model=model)
    # Those proposals assume the unaltered model, so the paper's plain moves run beside them.
    return [proposed, *general_steps(model, "paper", for_nuts)]


def general_steps(
    model: pm.Model, method: str, for_nuts: list[TensorVariable]
) -> list[BlockedStep]:
    """Those of the general steps that the model's variables allow."""
    switch = _if_supported(MomentMatchedSwitch, model=model)
    if method == "paper":
        chosen = _if_supported(ChangepointMetropolis, switch=not switch, model=model)
        latent = _if_supported(LatentAR1Metropolis, model=model)
    else:
        chosen = _if_supported(ChangepointGibbs, max_candidates=32, model=model)
        latent = _if_supported(LatentBlockMetropolis, model=model)
    spoken_for = {model.rvs_to_values[rv] for rv in for_nuts}
    chosen += [step for step in latent if not spoken_for.issuperset(step.vars)]
    for step in _if_supported(AR1Gibbs, model=model):
        own = [value for value in step.vars if value not in spoken_for]
        chosen += [step] if own == step.vars else [AR1Gibbs(own, model=model)] if own else []
    rest = [rv for rv in unclaimed(model, chosen) if rv not in for_nuts and _is_continuous(rv)]
    if method == "paper" and rest:
        chosen = _if_supported(RegimeRandomWalk, rest, model=model) + chosen
    return chosen + switch


def unclaimed(model: pm.Model, chosen: Sequence) -> list[TensorVariable]:
    claimed = {value for step in chosen for value in step.vars}
    return [rv for rv in model.free_RVs if model.rvs_to_values[rv] not in claimed]


def _is_continuous(rv: TensorVariable) -> bool:
    return rv.dtype.startswith("float")


def _if_supported(step: type, *args: Any, **kwargs: Any) -> list[BlockedStep]:
    try:
        return [step(*args, **kwargs)]
    except UnsupportedModelError:
        return []


def _for_nuts(model: pm.Model, wanted: list) -> list[TensorVariable]:
    variables = []
    for item in wanted:
        variable = model.named_vars.get(item, item) if isinstance(item, str) else item
        # Where only some coefficients vary, "beta" is put together from two free variables.
        assembled = variable in model.deterministics
        variables += parents(model, [variable]) if assembled else free_variables(model, item)
    for rv in variables:
        if not _is_continuous(rv):
            raise ValueError(f"nuts names {rv.name}, which is discrete; NUTS needs a gradient.")
    return variables


def _pymc_steps(model: pm.Model, variables: list[TensorVariable]) -> list[BlockedStep]:
    """NUTS for the continuous variables, and PyMC's own choice for each of the others."""
    continuous = [rv for rv in variables if _is_continuous(rv)]
    chosen = [pm.NUTS(continuous, model=model)] if continuous else []
    theirs = [method for method in STEP_METHODS if method is not Automatic]
    for rv in variables:
        if isinstance(rv.owner.op, ChangepointsRV):
            chosen.append(ChangepointGibbs([rv], max_candidates=32, model=model))
            chosen += _if_supported(MomentMatchedSwitch, [rv], model=model)
        elif rv not in continuous:
            best = max(theirs, key=lambda method: method._competence(rv, False))
            chosen.append(best([rv], model=model))
    return chosen


def assigned_steps(model: pm.Model, assigned: list[TensorVariable]) -> list[BlockedStep]:
    """Steps for the variables that a plain `pm.sample` has left to `Automatic`."""
    variables = free_variables(model, assigned)
    if variables != [rv for rv in model.free_RVs if Automatic.competence(rv, False)]:
        # The user chose steps for the others, so the zoo's joint moves stay out of it.
        return _pymc_steps(model, variables)
    chosen = _our_steps(model, "auto", [])
    return chosen + _pymc_steps(model, [rv for rv in unclaimed(model, chosen) if rv in variables])
