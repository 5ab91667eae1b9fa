"""Sampling a model with the fastest sampler that is right for it."""

import logging

import pymc as pm
from pymc.util import get_random_generator

from cpzoo._compat import Result
from cpzoo.data.machine import usable_cores
from cpzoo.data.options import check_counts
from cpzoo.data.types import RandomSeed
from cpzoo.errors import CapWarning, ConvergenceWarning, UnsupportedModelError, warn
from cpzoo.inference.compiled import sample_compiled
from cpzoo.inference.independent import sample_independent
from cpzoo.inference.stepwise import sample_stepwise
from cpzoo.interrupts import interruptible
from cpzoo.programs.base import Program
from cpzoo.programs.conjugate import ConjugateProgram
from cpzoo.programs.family import family_of
from cpzoo.programs.locations import changepoint_variables
from cpzoo.results.diagnostics import Diagnosis, diagnose, lasting_warnings
from cpzoo.results.posterior import Posterior
from cpzoo.results.report import cap_warnings
from cpzoo.samplers.plan import check_request, steps

_log = logging.getLogger("cpzoo")


@interruptible()
def fit(
    model: pm.Model | None = None,
    method: str = "auto",
    *,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    cores: int | None = None,
    thin: int | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    target_accept: float | None = None,
    approximate: bool | None = None,
) -> Result:
    """Draw from a model's posterior.

    A conjugate model gives independent draws, and any other of the zoo's runs as compiled chains.
    One that was altered, or that you declared yourself, runs through `pm.sample` with the steps of
    `cpzoo.samplers.steps`. Ctrl-C keeps the draws so far.

    Parameters
    ----------
    model : pm.Model
    method : "auto" or "paper"
        The fastest correct sampler, or the published algorithm.
    draws : int, optional
        Draws per chain. By default the run goes on until the chains agree and the probability of
        a change has a Monte Carlo error of 0.01, or warns that it could not get there.
    tune : int, optional
        Warm-up sweeps per chain.
    chains : int, optional
        4 by default.
    cores : int, optional
        Chains to run at once. It does not affect the draws.
    thin : int, optional
        Sweeps per stored draw.
    random_seed, progressbar
        As in `pm.sample`.
    target_accept : float, optional
        For NUTS, where it is used. In your own model, it also gives NUTS the parameters that the
        regimes share.
    approximate : bool, optional
        Whether to use the approximation for long series, which the conjugate models and
        `cpzoo.models.segmented` have. By default it is used beyond 20,000 values, or sooner with
        many changes. Its results say that they are approximate.

    Returns
    -------
    DataTree, or InferenceData with PyMC 5
        If the latent paths of all draws would exceed 400 MB, they are left out of ``posterior``,
        and the group ``thinned_posterior`` holds every variable at evenly spaced draws.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = cz.datasets.load("coal")["disasters"]
    >>> idata = cz.fit(cz.models.poisson(y), draws=500, random_seed=1, progressbar=False)
    >>> dict(idata.posterior["rate"].sizes)
    {'chain': 4, 'draw': 500, 'regime': 2}
    >>> idata.posterior["rate"].mean(["chain", "draw"]).round().values.tolist()  # by regime
    [3.0, 1.0]
    """
    model = check_request(model, method)
    check_counts(draws=draws, tune=tune, chains=chains, cores=cores, thin=thin)
    zoo = (
        "cpzoo" in model.named_vars
        and model.named_vars.get("changepoints") in model.free_RVs + model.deterministics
    )
    if not (zoo or changepoint_variables(model)):
        raise UnsupportedModelError(
            "cz.fit needs a model with a free Changepoints variable, or a discrete switchpoint. "
            "For any other, call pm.sample."
        )
    if target_accept is not None and not 0 < target_accept < 1:
        raise ValueError(f"target_accept must lie between 0 and 1; got {target_accept}.")
    chains = chains or 4
    cores = min(chains, cores or usable_cores())
    program = _program(model, method)
    possible = program is not None and program.can_approximate
    if approximate and not possible:
        raise ValueError(
            "This model has no approximation. It is for the unaltered conjugate models, and for "
            "segmented with 200 values or more."
        )
    if approximate is None:
        approximate = program is not None and possible and program.is_large and method == "auto"
    diagnosis: Diagnosis | None
    if isinstance(program, ConjugateProgram):
        result = sample_independent(program, chains, draws, random_seed, progressbar, approximate)
        diagnosis = diagnose(Posterior(result))
    elif program:
        rngs = get_random_generator(random_seed).spawn(chains)
        program = program.approximation() if approximate else program
        result, diagnosis = sample_compiled(
            program, rngs, cores, progressbar, draws=draws, tune=tune, thin=thin, method=method
        )
    else:
        result, diagnosis = sample_stepwise(
            model,
            steps(model, method, target_accept=target_accept),
            draws,
            thin or 1,
            tune=1000 if tune is None else tune,
            chains=chains,
            cores=cores,
            random_seed=random_seed,
            progressbar=progressbar,
        )
    if diagnosis is None:
        return result
    posterior = Posterior(result)
    if doubts := diagnosis.warnings + lasting_warnings(posterior):
        warn(" ".join(doubts), ConvergenceWarning)
    for each in posterior.sets():
        for message in cap_warnings(each.number_probabilities(), each.number_prior):
            warn(message, CapWarning)
    return result


def _program(model: pm.Model, method: str) -> Program | None:
    """The compiled sampler of a zoo model that is still the one it was derived for."""
    try:
        program = family_of(model).program(model, method=method)
        program.confirm()
    except UnsupportedModelError as reason:
        _log.info("Using step methods instead of the compiled sampler: %s.", reason)
        return None
    return program
