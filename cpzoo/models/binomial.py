"""Successes out of a known number of trials, whose probability is constant between changes.

A Beta prior integrates each probability out, so `cpzoo.exact` needs no sampling.
"""

from functools import partial

import numpy as np
import pymc as pm
import scipy

from cpzoo.data.series import as_counts, as_trials, require_observations
from cpzoo.data.types import SeriesLike
from cpzoo.distributions import by_regime
from cpzoo.distributions.types import Priors
from cpzoo.models._priors import declare, merge_priors, restrict
from cpzoo.models.declare import declare_changepoints, length, new_model, number_prior, observe
from cpzoo.models.draws import level_from, over_time
from cpzoo.models.rebuild import rebuildable
from cpzoo.models.scaled_priors import share_prior
from cpzoo.programs.binomial import BinomialProgram
from cpzoo.programs.family import Draws, Family
from cpzoo.samplers.plan import default_steps


@rebuildable
def binomial(
    y: SeriesLike,
    trials: SeriesLike | int,
    *,
    changepoints: int | tuple[int, int] = (0, 1),
    min_segment: int = 1,
    expected_changes: float | None = None,
    priors: Priors | None = None,
) -> pm.Model:
    """Proportions with no more spread than the binomial's, and any number of changes in them.

    Parameters
    ----------
    y : series
        Successes. NaN marks a missing count.
    trials : series or int
        How many there could have been.
    changepoints, min_segment, expected_changes
        As for `poisson`.
    priors : dict, optional
        A PyMC distribution for "p". One Beta for all regimes keeps the answer exact.

    Examples
    --------
    >>> import cpzoo as cz
    >>> model = cz.models.binomial([2, 3, 1, 2, 9, 11, 10, 8], trials=20)
    >>> result = cz.exact(model, progressbar=False)
    >>> result.changepoints["m"].tolist(), result.segments["p"].round(2).tolist()
    ([4], [0.11, 0.46])
    """
    y = as_counts(y)
    require_observations(y, 2)
    tries = as_trials(trials, y)
    number = number_prior(len(y), changepoints, min_segment, expected_changes)
    priors = merge_priors({"p": share_prior(y, tries)}, priors)

    with new_model(y, number) as model:
        size = pm.Data("trials", tries.to_numpy(dtype=int), dims="time")

        m = declare_changepoints(number, min_segment)
        p = declare("p", restrict(priors["p"], 0, 1), ("regime",))
        observe(pm.Binomial, y, "counts", n=size, p=by_regime(p, m, length()))
    return FAMILY.sign(model)


def _shares(draws: Draws) -> np.ndarray:
    return over_time(draws["p"], draws["changepoints"], len(draws["trials"]))


def _moments(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    p = _shares(draws)
    return draws["trials"] * p, draws["trials"] * p * (1 - p)


def _log_likelihood(draws: Draws) -> np.ndarray:
    return scipy.stats.binom.logpmf(draws["y"], draws["trials"], _shares(draws))


def _forecast(draws: Draws, future: Draws, rng: np.random.Generator) -> np.ndarray:
    return rng.binomial(future["trials"].astype(int), future["p"])


FAMILY = Family(
    build=binomial,
    title="independent binomial counts",
    program=BinomialProgram,
    steps=default_steps,
    moments=_moments,
    log_likelihood=_log_likelihood,
    forecast=_forecast,
    effects=partial(level_from, "p", "proportion"),
    conjugate=True,
)
