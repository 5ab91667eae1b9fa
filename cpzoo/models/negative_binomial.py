"""Independent, overdispersed counts whose regression coefficients change."""

import numpy as np
import pymc as pm
import scipy

from cpzoo.data.covariates import design_matrix
from cpzoo.data.series import LARGEST_DISPERSED_COUNT, as_counts, as_exposure, require_observations
from cpzoo.data.types import SeriesLike, TableLike
from cpzoo.distributions import by_regime
from cpzoo.distributions.types import Priors
from cpzoo.models._priors import declare, merge_priors, restrict
from cpzoo.models.declare import declare_changepoints, length, new_model, number_prior, observe
from cpzoo.models.draws import count_effects, draw_counts, regression_over_time
from cpzoo.models.rebuild import rebuildable
from cpzoo.models.scaled_priors import CountScale
from cpzoo.programs.family import Draws, Family
from cpzoo.programs.negative_binomial import NegativeBinomialProgram
from cpzoo.samplers.plan import default_steps


@rebuildable
def negative_binomial(
    y: SeriesLike,
    covariates: TableLike | None = None,
    *,
    exposure: SeriesLike | float | None = None,
    changepoints: int | tuple[int, int] | None = None,
    min_segment: int = 1,
    expected_changes: float | None = None,
    priors: Priors | None = None,
) -> pm.Model:
    """Counts with mean ``mu = exposure * exp(z'beta)`` and variance ``mu + mu**2 / dispersion``.

    Parameters
    ----------
    y, covariates, exposure, min_segment, expected_changes
        As for `latent_poisson`.
    changepoints : int or (int, int), optional
        Exactly so many changes, or from the fewest to the most. By default up to 5.
    priors : dict, optional
        PyMC distributions for "beta" and for "dispersion", which all regimes share. A Normal and
        a LogNormal keep the compiled sampler.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = cz.datasets.load("hus")["birmingham"]
    >>> model = cz.models.negative_binomial(y, changepoints=(0, 1))
    >>> idata = cz.fit(model, random_seed=1, progressbar=False)
    >>> cz.summarize(idata).changepoints["first_after"].tolist()
    [1981]
    """
    y = as_counts(y, largest=LARGEST_DISPERSED_COUNT)
    require_observations(y, 4)
    weights, design = as_exposure(exposure, y), design_matrix(covariates, y)
    number = number_prior(len(y), changepoints, min_segment, expected_changes)
    scale = CountScale(y, weights, design)
    defaults = {"beta": scale.coefficients(), "dispersion": scale.dispersion()}
    priors = merge_priors(defaults, priors)

    with new_model(y, number, coefficient=list(design)) as model:
        z = pm.Data("design", design.to_numpy(), dims=("time", "coefficient"))
        offset = pm.Data("exposure", weights.to_numpy(), dims="time")

        m = declare_changepoints(number, min_segment)
        beta = declare("beta", priors["beta"], ("regime", "coefficient"))
        dispersion = declare("dispersion", restrict(priors["dispersion"], 0), ())
        mean = offset * pm.math.exp((z * by_regime(beta, m, length())).sum(axis=-1))
        observe(pm.NegativeBinomial, y, "counts", mu=mean, alpha=dispersion)
    return FAMILY.sign(model)


def _moments(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    mean = draws["exposure"] * np.exp(
        regression_over_time(draws["beta"], draws["design"], draws["changepoints"])
    )
    return mean, mean + mean**2 / draws["dispersion"][:, None]


def _log_likelihood(draws: Draws) -> np.ndarray:
    dispersion = draws["dispersion"][:, None]
    return scipy.stats.nbinom.logpmf(
        draws["y"], dispersion, dispersion / (dispersion + _moments(draws)[0])
    )


def _forecast(draws: Draws, future: Draws, rng: np.random.Generator) -> np.ndarray:
    mean = future["exposure"] * np.exp((future["beta"] * future["design"]).sum(axis=-1))
    dispersion = draws["dispersion"][:, None]
    return draw_counts(rng, rng.gamma(dispersion, mean / dispersion))


FAMILY = Family(
    build=negative_binomial,
    title="independent, overdispersed counts",
    program=NegativeBinomialProgram,
    steps=default_steps,
    moments=_moments,
    log_likelihood=_log_likelihood,
    forecast=_forecast,
    effects=count_effects,
)
