"""An AR(1) with missing values: the baseline that Utazi and Neal set their model against."""

from collections.abc import Iterable

import numpy as np
import pymc as pm
import scipy

from cpzoo.data.series import as_numbers
from cpzoo.data.types import SeriesLike
from cpzoo.distributions.types import Priors
from cpzoo.models._latent import future_path, latent_steps, path_given_neighbours
from cpzoo.models._priors import merge_priors, what_varies
from cpzoo.models._process import declare_process, process_defaults
from cpzoo.models.declare import declare_changepoints, new_model, number_prior
from cpzoo.models.draws import count_effects
from cpzoo.models.rebuild import rebuildable
from cpzoo.programs.family import Draws, Family
from cpzoo.programs.latent import LatentProgram


@rebuildable
def partial_ar1(
    latent: SeriesLike,
    *,
    changepoints: int | tuple[int, int] = (0, 1),
    min_segment: int = 1,
    expected_changes: float | None = None,
    vary: str | Iterable[str] | None = None,
    centre: float | None = None,
    priors: Priors | None = None,
) -> pm.Model:
    """The process of `partial_latent_poisson` without its counts.

    The arguments are the same.

    Examples
    --------
    >>> import cpzoo as cz
    >>> latent = [0.1, -0.1, None, 0.2, -0.1] * 4 + [4, -3, None, -5, 3] * 4
    >>> idata = cz.fit(cz.models.partial_ar1(latent, vary="tau"), random_seed=1, progressbar=False)
    >>> cz.summarize(idata).changepoints["m"].tolist()
    [20]
    """
    latent = as_numbers(latent, "latent")
    centre, defaults = process_defaults(latent, centre)
    number = number_prior(len(latent), changepoints, min_segment, expected_changes)
    varies = what_varies(vary, [], ["alpha", "tau"])[1]
    priors = merge_priors(defaults, priors)

    with new_model(latent, number) as model:
        declare_process(
            "y", latent, centre, declare_changepoints(number, min_segment), priors, varies
        )
    return FAMILY.sign(model)


def _moments(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    return draws["latent"], np.zeros_like(draws["latent"])


def _log_likelihood(draws: Draws) -> np.ndarray:
    mean, variance = path_given_neighbours(draws)
    return scipy.stats.norm.logpdf(draws["y"] - draws["centre"], mean, np.sqrt(variance))


def _forecast(draws: Draws, future: Draws, rng: np.random.Generator) -> np.ndarray:
    return draws["centre"] + future_path(draws, future, rng)


FAMILY = Family(
    build=partial_ar1,
    title="an AR(1) with missing values",
    program=LatentProgram,
    steps=latent_steps,
    moments=_moments,
    log_likelihood=_log_likelihood,
    forecast=_forecast,
    effects=count_effects,
    for_detect=False,
)
