"""Poisson counts whose regime is a Markov chain that stays or moves up by one.

Chib, "Estimation and comparison of multiple change-point models". Each regime but the last stays
with its own Beta probability, and the chain is known to reach the last. That joint prior is
declared here the other way round, which keeps it generative: the lengths of the regimes with the
staying probabilities integrated out, then those probabilities given the lengths.
"""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods.compound import BlockedStep
from pytensor.tensor import TensorVariable

from cpzoo.data.options import uniform_number
from cpzoo.data.series import as_counts, as_exposure, require_observations
from cpzoo.data.types import SeriesLike
from cpzoo.distributions import by_regime
from cpzoo.distributions.changepoints import check_room
from cpzoo.distributions.introspect import as_beta
from cpzoo.distributions.types import Priors
from cpzoo.kernels.hidden_markov import poisson_emission, smooth
from cpzoo.models._priors import declare, merge_priors, restrict
from cpzoo.models.declare import declare_changepoints, length, new_model, observe
from cpzoo.models.draws import level_from
from cpzoo.models.poisson import forecast, log_likelihood, moments
from cpzoo.models.rebuild import rebuildable
from cpzoo.models.scaled_priors import CountScale
from cpzoo.programs.family import Draws, Family
from cpzoo.programs.hidden_markov import ChibProgram, hidden_markov_program, log_durations
from cpzoo.samplers import ForwardBackward
from cpzoo.samplers.plan import default_steps
from cpzoo.samplers.program_metropolis import ProgramMetropolis


@rebuildable
def hidden_markov_poisson(
    y: SeriesLike,
    *,
    exposure: SeriesLike | float | None = None,
    changepoints: int = 1,
    priors: Priors | None = None,
) -> pm.Model:
    """Poisson counts with a known number of changes, under Chib's prior on their positions.

    Parameters
    ----------
    y : series
        Counts. NaN marks a missing one.
    exposure : series or float, optional
        A positive multiplier of the rate.
    changepoints : int
        The number of changes, at least 1.
    priors : dict, optional
        PyMC distributions for "rate" and "stay". A Gamma and a Beta, each the same for all
        regimes, keep the answer exact.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = cz.datasets.load("coal")["disasters"]
    >>> result = cz.exact(cz.models.hidden_markov_poisson(y, changepoints=1), progressbar=False)
    >>> result.segments["rate"].round(1).tolist()
    [3.1, 0.9]
    """
    y = as_counts(y)
    require_observations(y, 2)
    weights, number = as_exposure(exposure, y), uniform_number(changepoints)
    if number[-1] < 1 or len(number) == 1:
        raise ValueError(
            f"changepoints must be one number, at least 1; got {changepoints!r}. "
            "For an unknown number, or none, use cz.models.poisson."
        )
    check_room(len(y), number, 1)
    # Chib's choice: regimes are expected to be equally long, and that belief is weak.
    staying = pm.Beta.dist(0.1 * max(len(y) / len(number) - 1, 1), 0.1)
    priors = merge_priors({"rate": CountScale(y, weights).rate(), "stay": staying}, priors)
    beta = as_beta(priors["stay"]) if priors["stay"].ndim == 0 else None
    a, b = map(float, beta or (1, 1))

    with new_model(y, number, beta_parameter=["a", "b"]) as model:
        offset = pm.Data("exposure", weights.to_numpy(), dims="time")
        prior = pm.Data("stay_prior", np.array([a, b]), dims="beta_parameter")

        m = declare_changepoints(number, 1, log_duration=log_durations(len(y), a, b))
        stays = pt.diff(pt.concatenate([[0], m])) - 1
        stay = pm.Beta("stay", prior[0] + stays, prior[1] + 1, dims="slot")
        if beta is None:  # from the uniform Beta(1, 1) to the user's own prior
            pm.Potential("stay_weight", pm.logp(priors["stay"], stay).sum())
        rate = declare("rate", restrict(priors["rate"], 0), ("regime",))
        observe(pm.Poisson, y, "counts", mu=offset * by_regime(rate, m, length()))
    return FAMILY.sign(model)


def _steps(model: pm.Model, method: str, for_nuts: list[TensorVariable]) -> list[BlockedStep]:
    if method == "auto":
        return default_steps(model, method, for_nuts)
    given_changes = partial(ChibProgram, hold_changepoints=True)
    return [ForwardBackward(model=model), ProgramMetropolis(program=given_changes, model=model)]


def _regimes(draws: Draws) -> np.ndarray:
    """Rao-Blackwellized: the exact probabilities given each draw's parameters, averaged."""
    counts, exposure = np.nan_to_num(draws["y"]), draws["exposure"] * ~np.isnan(draws["y"])
    total = np.zeros((len(counts), draws["rate"].shape[1]))
    for rate, stay in zip(np.array(draws["rate"]), np.array(draws["stay"]), strict=True):
        total += smooth(poisson_emission(counts, exposure, rate), stay)
    return total / len(draws["rate"])


FAMILY = Family(
    build=hidden_markov_poisson,
    title="Poisson counts in Chib's chain of regimes",
    program=hidden_markov_program,
    steps=_steps,
    moments=moments,
    log_likelihood=log_likelihood,
    forecast=forecast,
    effects=partial(level_from, "rate", "rate"),
    regimes=_regimes,
    conjugate=True,
)
