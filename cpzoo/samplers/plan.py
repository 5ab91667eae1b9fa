"""Choosing step methods for a model, for `steps` and for a plain `pm.sample()`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import pymc as pm
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep
from pytensor.tensor import TensorVariable

from cpzoo.data.options import check_method
from cpzoo.distributions.automatic import Automatic, is_ours
from cpzoo.distributions.changepoints import ChangepointsRV
from cpzoo.distributions.introspect import by_name, free_variables, parents
from cpzoo.errors import UnsupportedModelError
from cpzoo.programs.checks import check_priors
from cpzoo.programs.family import family_of
from cpzoo.programs.locations import Locations, changepoint_variables
from cpzoo.samplers.ar1_gibbs import AR1Gibbs
from cpzoo.samplers.changepoint_metropolis import ChangepointMetropolis
from cpzoo.samplers.compiled_sweep import CompiledSweep
from cpzoo.samplers.latent_ar1_metropolis import LatentAR1Metropolis
from cpzoo.samplers.latent_block_metropolis import LatentBlockMetropolis
from cpzoo.samplers.moment_matched_switch import MomentMatchedSwitch
from cpzoo.samplers.own_model import change_steps, parameter_steps
from cpzoo.samplers.program_metropolis import ProgramMetropolis
from cpzoo.samplers.regime_random_walk import RegimeRandomWalk


def check_request(model: Any, method: str) -> pm.Model:
    """The model to sample, once the arguments that `steps` and `fit` share have been checked."""
    check_method(method)
    if model is not None and not isinstance(model, pm.Model):
        raise ValueError(
            f"model must be a pm.Model, such as cz.models.latent_poisson(y); "
            f"got {type(model).__name__}. To start from data, call cz.detect."
        )
    check_priors(model := pm.modelcontext(model))
    with suppress(UnsupportedModelError):
        for rv in changepoint_variables(model):
            Locations.each(model, rv)[0].begin_sampling()
    return model


def steps(
    model: pm.Model | None = None,
    method: str = "auto",
    nuts: Iterable[str | TensorVariable] = (),
    *,
    target_accept: float | None = None,
) -> list[BlockedStep]:
    """Step methods for every variable of a model, to pass as ``pm.sample(step=...)``.

    Set the ``cpzoo`` logger to ``INFO`` to see which were chosen, and why.

    Parameters
    ----------
    model : pm.Model
        One of the zoo's, altered or not, or your own made from `cpzoo.distributions`.
    method : "auto" or "paper"
        The fastest correct steps, or the published moves.
    nuts : list of names
        Variables to give to NUTS.
    target_accept : float, optional
        As for `pm.NUTS`. In your own model, it also gives NUTS the parameters that the regimes
        share, which are otherwise slice sampled if they are few.

    Examples
    --------
    >>> import pymc as pm
    >>> import cpzoo as cz
    >>> with pm.Model() as model:
    ...     m = cz.distributions.Changepoints("changepoints", 6, (0, 1))
    ...     rate = cz.distributions.by_regime(pm.Exponential("rate", 0.2, shape=2), m, 6)
    ...     y = pm.Poisson("y", rate, observed=[4, 6, 5, 1, 0, 1])
    >>> [type(step).__name__ for step in cz.samplers.steps(model)]  # for pm.sample(step=...)
    ['EmbeddedHMM', 'AdaptiveSlice']
    """
    model = check_request(model, method)
    for_nuts = _for_nuts(model, [nuts] if isinstance(nuts, str) else list(nuts))
    options = {} if target_accept is None else {"target_accept": target_accept}
    chosen = _our_steps(model, method, for_nuts, bool(options))
    rest = list(dict.fromkeys(for_nuts + unclaimed(model, chosen)))
    return chosen + _pymc_steps(model, rest, options)


def _our_steps(
    model: pm.Model, method: str, for_nuts: list[TensorVariable], wants_nuts: bool
) -> list[BlockedStep]:
    with suppress(UnsupportedModelError):
        return family_of(model).steps(model, method, for_nuts)
    return general_steps(model, method, for_nuts, wants_nuts)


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
    model: pm.Model, method: str, for_nuts: list[TensorVariable], wants_nuts: bool = False
) -> list[BlockedStep]:
    """Those of the general steps that the model's variables allow."""
    if method == "auto":
        chosen = []
        for rv in changepoint_variables(model):
            with suppress(UnsupportedModelError):
                chosen += change_steps(model, rv)
        chosen += _latent_steps(model, LatentBlockMetropolis, for_nuts)
        if not changepoint_variables(model):
            return chosen
        return chosen + parameter_steps(
            model, chosen, _left(model, chosen, for_nuts), wants_nuts, not for_nuts
        )
    switch = _if_supported(MomentMatchedSwitch, model=model)
    chosen = _if_supported(ChangepointMetropolis, switch=not switch, model=model)
    chosen += _latent_steps(model, LatentAR1Metropolis, for_nuts)
    if rest := _left(model, chosen, for_nuts):
        chosen = _if_supported(RegimeRandomWalk, rest, model=model) + chosen
    return chosen + switch


def _latent_steps(model: pm.Model, kind: type, for_nuts: list[TensorVariable]) -> list[BlockedStep]:
    """For a `SwitchingAR1` and its parameters, unless NUTS is to have them."""
    spoken_for = {model.rvs_to_values[rv] for rv in for_nuts}
    chosen = [s for s in _if_supported(kind, model=model) if not spoken_for.issuperset(s.vars)]
    for step in _if_supported(AR1Gibbs, model=model):
        own = [value for value in step.vars if value not in spoken_for]
        chosen += [step] if own == step.vars else [AR1Gibbs(own, model=model)] if own else []
    return chosen


def _left(
    model: pm.Model, chosen: Sequence, for_nuts: list[TensorVariable]
) -> list[TensorVariable]:
    return [rv for rv in unclaimed(model, chosen) if rv not in for_nuts and _is_continuous(rv)]


def unclaimed(model: pm.Model, chosen: Sequence) -> list[TensorVariable]:
    claimed = {value for step in chosen for value in step.vars}
    return [rv for rv in model.free_RVs if model.rvs_to_values[rv] not in claimed]


def _is_continuous(rv: TensorVariable) -> bool:
    return rv.dtype.startswith("float")


def _if_supported(step: Callable[..., BlockedStep], *args: Any, **kwargs: Any) -> list[BlockedStep]:
    try:
        return [step(*args, **kwargs)]
    except UnsupportedModelError:
        return []


def _for_nuts(model: pm.Model, wanted: list) -> list[TensorVariable]:
    variables = []
    for item in wanted:
        variable = by_name(model, item)
        # Where only some coefficients vary, "beta" is put together from two free variables.
        assembled = variable in model.deterministics
        variables += parents(model, [variable]) if assembled else free_variables(model, item)
    for rv in variables:
        if not _is_continuous(rv):
            raise ValueError(f"nuts names {rv.name}, which is discrete; NUTS needs a gradient.")
    return variables


def _pymc_steps(
    model: pm.Model, variables: list[TensorVariable], nuts_options: Mapping[str, object]
) -> list[BlockedStep]:
    """NUTS for the continuous variables, and PyMC's own choice for each of the others."""
    continuous = [rv for rv in variables if _is_continuous(rv)]
    chosen = [pm.NUTS(continuous, model=model, **nuts_options)] if continuous else []
    theirs = [method for method in STEP_METHODS if method is not Automatic]
    for rv in variables:
        if isinstance(rv.owner.op, ChangepointsRV):
            chosen += change_steps(model, rv)
        elif rv not in continuous:
            best = max(theirs, key=lambda method: method._competence(rv, False))
            chosen.append(best([rv], model=model))
    return chosen


def assigned_steps(
    model: pm.Model, assigned: list[TensorVariable], nuts_options: Mapping[str, object]
) -> list[BlockedStep]:
    """Steps for the variables that a plain `pm.sample` has left to `Automatic`."""
    variables = free_variables(check_request(model, "auto"), assigned)
    if variables != [rv for rv in model.free_RVs if is_ours(rv, model)]:
        # The user chose steps for the others, so the moves of all parameters stay out of it.
        return _pymc_steps(model, variables, nuts_options)
    chosen = _our_steps(model, "auto", [], bool(nuts_options))
    rest = [rv for rv in unclaimed(model, chosen) if rv in variables]
    return chosen + _pymc_steps(model, rest, nuts_options)
