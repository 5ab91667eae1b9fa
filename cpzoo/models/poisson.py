"""Independent Poisson counts whose rate is constant between changes.

Moloi and Groenewald, "Bayesian analysis of change-points in Poisson processes". A Gamma prior
integrates each rate out, so `cpzoo.exact` needs no sampling and `cpzoo.fit` draws independently.
"""

from functools import partial

import numpy as np
import pymc as pm
import scipy

from cpzoo.data.series import as_counts, as_exposure, require_observations
from cpzoo.data.types import SeriesLike
from cpzoo.distributions import by_regime
from cpzoo.distributions.types import Priors
from cpzoo.models._priors import declare, merge_priors, restrict
from cpzoo.models.declare import declare_changepoints, length, new_model, number_prior, observe
from cpzoo.models.draws import draw_counts, level_from, over_time
from cpzoo.models.rebuild import rebuildable
from cpzoo.models.scaled_priors import CountScale
from cpzoo.programs.family import Draws, Family
from cpzoo.programs.poisson import PoissonProgram
from cpzoo.samplers.plan import default_steps


@rebuildable
def poisson(
    y: SeriesLike,
    *,
    exposure: SeriesLike | float | None = None,
    changepoints: int | tuple[int, int] = (0, 1),
    min_segment: int = 1,
    expected_changes: float | None = None,
    priors: Priors | None = None,
) -> pm.Model:
    """Counts with no more spread than Poisson's, and any number of changes in their rate.

    Parameters
    ----------
    y : series
        Counts. NaN marks a missing one.
    exposure : series or float, optional
        A positive multiplier of the rate, such as each period's length.
    changepoints : int or (int, int)
        Exactly so many changes, or a number uniform from the fewest to the most.
    min_segment : int
        Fewest times in a regime.
    expected_changes : float, optional
        Makes the prior on the number Poisson with this mean, instead of uniform.
    priors : dict, optional
        A PyMC distribution for "rate". One Gamma for all regimes keeps the answer exact.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = cz.datasets.load("coal")["disasters"]
    >>> result = cz.exact(cz.models.poisson(y), progressbar=False)
    >>> result.changepoints["first_after"].tolist(), result.segments["rate"].round(1).tolist()
    ([1892], [3.1, 0.9])
    """
    y = as_counts(y)
    require_observations(y, 2)
    weights = as_exposure(exposure, y)
    number = number_prior(len(y), changepoints, min_segment, expected_changes)
    priors = merge_priors({"rate": CountScale(y, weights).rate()}, priors)

    with new_model(y, number) as model:
        offset = pm.Data("exposure", weights.to_numpy(), dims="time")

        m = declare_changepoints(number, min_segment)
        rate = declare("rate", restrict(priors["rate"], 0), ("regime",))
        observe(pm.Poisson, y, "counts", mu=offset * by_regime(rate, m, length()))
    return FAMILY.sign(model)


def moments(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    exposure = draws["exposure"]
    mean = exposure * over_time(draws["rate"], draws["changepoints"], len(exposure))
    return mean, mean


def log_likelihood(draws: Draws) -> np.ndarray:
    return scipy.stats.poisson.logpmf(draws["y"], moments(draws)[0])


def forecast(draws: Draws, future: Draws, rng: np.random.Generator) -> np.ndarray:
    return draw_counts(rng, future["exposure"] * future["rate"])


FAMILY = Family(
    build=poisson,
    title="independent Poisson counts",
    program=PoissonProgram,
    steps=default_steps,
    moments=moments,
    log_likelihood=log_likelihood,
    forecast=forecast,
    effects=partial(level_from, "rate", "rate"),
    conjugate=True,
)
