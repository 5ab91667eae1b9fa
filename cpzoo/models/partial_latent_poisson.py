"""Poisson counts driven by an AR(1) process that is itself observed, at some times.

Utazi and Neal's model of deaths against a pollutant that is not measured every day. The counts
help to fill the gaps, and to learn how the process behaves within them.
"""

from collections.abc import Iterable

import pymc as pm

from cpzoo.data.covariates import design_matrix
from cpzoo.data.series import (
    align,
    as_counts,
    as_exposure,
    as_numbers,
    require_observations,
    to_pandas,
)
from cpzoo.data.types import SeriesLike, TableLike
from cpzoo.distributions import by_regime
from cpzoo.distributions.types import Priors
from cpzoo.models._latent import (
    latent_forecast,
    latent_log_likelihood,
    latent_moments,
    latent_steps,
    penalty_power,
)
from cpzoo.models._priors import declare_coefficients, declare_parameter, merge_priors, what_varies
from cpzoo.models._process import declare_process, process_defaults
from cpzoo.models.declare import declare_changepoints, new_model, number_prior, observe
from cpzoo.models.draws import count_effects
from cpzoo.models.rebuild import rebuildable
from cpzoo.models.scaled_priors import CountScale
from cpzoo.programs.family import Family
from cpzoo.programs.latent import LatentProgram
from cpzoo.programs.latent_layout import LARGEST_COUNT


@rebuildable
def partial_latent_poisson(
    y: SeriesLike,
    latent: SeriesLike,
    covariates: TableLike | None = None,
    *,
    exposure: SeriesLike | float | None = None,
    changepoints: int | tuple[int, int] = (0, 1),
    min_segment: int = 1,
    expected_changes: float | None = None,
    vary: str | Iterable[str] | None = None,
    penalty: str | None = None,
    centre: float | None = None,
    priors: Priors | None = None,
) -> pm.Model:
    """Counts whose log rate is ``z'beta + omega * (latent - centre)``.

    Parameters
    ----------
    y, covariates, exposure, changepoints, min_segment, expected_changes, penalty
        As for `latent_poisson`.
    latent : series
        The process in its own units, with NaN where it was not observed.
    vary : str or list of str, optional
        As for `latent_poisson`, and "omega". ``["alpha", "tau"]`` is a change in the process only.
    centre : float, optional
        The level that the process reverts to. By default the mean of its observed values, or 0 if
        they cannot be told from a series centred there.
    priors : dict, optional
        As for `latent_poisson`, and "omega", for which a Normal keeps the compiled sampler.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = [3, 1, 2, 4, 2] * 4 + [14, 9, 12, 17, 11] * 4
    >>> latent = [0.3, -0.4, None, 0.5, -0.1] * 8
    >>> model = cz.models.partial_latent_poisson(y, latent, vary="intercept")
    >>> idata = cz.fit(model, random_seed=1, progressbar=False)
    >>> cz.summarize(idata).changepoints["m"].tolist()
    [20]
    """
    y = as_counts(y, largest=LARGEST_COUNT)
    require_observations(y, 4)
    latent = as_numbers(align(to_pandas(latent, "latent"), y.index, "latent"), "latent")
    centre, defaults = process_defaults(latent, centre)
    weights, design = as_exposure(exposure, y), design_matrix(covariates, y)
    number = number_prior(len(y), changepoints, min_segment, expected_changes)
    columns, varies = what_varies(vary, list(design), ["alpha", "tau", "omega"])
    scale = CountScale(y, weights, design)
    defaults |= {
        "beta": scale.coefficients(),
        "omega": pm.Normal.dist(0, 2 * scale.spread / latent.std()),
    }
    priors = merge_priors(defaults, priors)

    with new_model(y, number, coefficient=list(design)) as model:
        z = pm.Data("design", design.to_numpy(), dims=("time", "coefficient"))
        offset = pm.Data("exposure", weights.to_numpy(), dims="time")

        m = declare_changepoints(number, min_segment, penalty_power(penalty, columns, varies))
        beta = declare_coefficients("beta", priors["beta"], columns)
        omega = declare_parameter("omega", priors["omega"], varies["omega"])

        anomaly = declare_process("latent_observed", latent, centre, m, priors, varies)
        regression = (z * by_regime(beta, m, len(y))).sum(axis=-1)
        log_rate = regression + by_regime(omega, m, len(y)) * anomaly
        observe(pm.Poisson, y, "counts", mu=offset * pm.math.exp(log_rate))
    return FAMILY.sign(model)


FAMILY = Family(
    build=partial_latent_poisson,
    title="Poisson counts driven by a partly observed AR(1) process",
    program=LatentProgram,
    steps=latent_steps,
    moments=latent_moments,
    log_likelihood=latent_log_likelihood,
    forecast=latent_forecast,
    effects=count_effects,
    for_detect=False,
)
