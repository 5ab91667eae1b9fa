"""Poisson counts whose log rate is a regression plus a latent AR(1), either of which may change.

Utazi, "Bayesian single changepoint estimation in a parameter-driven model". The latent process
takes up overdispersion and serial correlation, which would otherwise be mistaken for changes.
"""

from collections.abc import Iterable

import pymc as pm

from cpzoo.data.covariates import design_matrix
from cpzoo.data.labels import warn_if_uneven
from cpzoo.data.series import as_counts, as_exposure, require_observations
from cpzoo.data.types import SeriesLike, TableLike
from cpzoo.distributions import SwitchingAR1, by_regime
from cpzoo.distributions.types import Priors
from cpzoo.models._latent import (
    latent_forecast,
    latent_log_likelihood,
    latent_moments,
    latent_steps,
    penalty_power,
)
from cpzoo.models._priors import (
    declare_coefficients,
    declare_parameter,
    merge_priors,
    restrict,
    what_varies,
)
from cpzoo.models.declare import declare_changepoints, length, new_model, number_prior, observe
from cpzoo.models.draws import count_effects
from cpzoo.models.rebuild import rebuildable
from cpzoo.models.scaled_priors import CountScale
from cpzoo.programs.family import Family
from cpzoo.programs.latent import LatentProgram
from cpzoo.programs.latent_layout import LARGEST_COUNT


@rebuildable
def latent_poisson(
    y: SeriesLike,
    covariates: TableLike | None = None,
    *,
    exposure: SeriesLike | float | None = None,
    changepoints: int | tuple[int, int] = (0, 1),
    min_segment: int = 1,
    expected_changes: float | None = None,
    vary: str | Iterable[str] | None = None,
    penalty: str | None = None,
    priors: Priors | None = None,
) -> pm.Model:
    """Serially correlated, overdispersed counts with covariates.

    Parameters
    ----------
    y : series
        Counts at evenly spaced times. NaN marks a missing one.
    covariates : DataFrame or array, optional
        Without the intercept, which is added as the first coefficient.
    exposure : series or float, optional
        A positive multiplier of the rate.
    changepoints : int or (int, int)
        Exactly so many changes, or a number uniform from the fewest to the most.
    min_segment : int
        Fewest times in a regime.
    expected_changes : float, optional
        Makes the prior on the number Poisson with this mean, instead of uniform.
    vary : str or list of str, optional
        What may change: any of "beta", "alpha", "tau", "intercept" and the covariates' names.
        By default, everything.
    penalty : None or "bic"
        The paper's extra prior factor ``n ** (-d / 2)`` per change, where d counts the parameters
        that vary and the location.
    priors : dict, optional
        PyMC distributions for "beta", "alpha" and "tau". A Normal, a TruncatedNormal or Uniform,
        and a Gamma keep the compiled sampler. A prior is truncated to its parameter's range.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = cz.datasets.load("coal")["disasters"]
    >>> idata = cz.fit(cz.models.latent_poisson(y), random_seed=1, progressbar=False)
    >>> cz.summarize(idata).segments["data_mean"].round().tolist()
    [3.0, 1.0]
    """
    y = as_counts(y, largest=LARGEST_COUNT)
    require_observations(y, 4)
    weights, design = as_exposure(exposure, y), design_matrix(covariates, y)
    number = number_prior(len(y), changepoints, min_segment, expected_changes)
    columns, varies = what_varies(vary, list(design), ["alpha", "tau"])
    scale = CountScale(y, weights, design)
    defaults = {
        "beta": scale.coefficients(),
        # Near a unit root the path can imitate any change, so that corner gets less weight.
        "alpha": pm.TruncatedNormal.dist(0, 0.5, lower=-1, upper=1),
        "tau": scale.precision(),
    }
    priors = merge_priors(defaults, priors)
    warn_if_uneven(y.index)

    with new_model(y, number, coefficient=list(design)) as model:
        n = length()
        z = pm.Data("design", design.to_numpy(), dims=("time", "coefficient"))
        offset = pm.Data("exposure", weights.to_numpy(), dims="time")

        m = declare_changepoints(number, min_segment, penalty_power(penalty, columns, varies))
        beta = declare_coefficients("beta", priors["beta"], columns)
        alpha = declare_parameter("alpha", restrict(priors["alpha"], -1, 1), varies["alpha"])
        tau = declare_parameter("tau", restrict(priors["tau"], 0), varies["tau"])

        latent = SwitchingAR1("latent", alpha, tau, m, n, dims="time")
        log_rate = (z * by_regime(beta, m, n)).sum(axis=-1) + latent
        observe(pm.Poisson, y, "counts", mu=offset * pm.math.exp(log_rate))
    return FAMILY.sign(model)


FAMILY = Family(
    build=latent_poisson,
    title="Poisson counts with a latent AR(1) process",
    program=LatentProgram,
    steps=latent_steps,
    moments=latent_moments,
    log_likelihood=latent_log_likelihood,
    forecast=latent_forecast,
    effects=count_effects,
)
