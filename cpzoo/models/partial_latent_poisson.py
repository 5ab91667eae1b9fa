"""Poisson counts driven by an AR(1) process that is itself observed, at some times.

Utazi and Neal's model of deaths against a pollutant that is not measured every day. The counts
help to fill the gaps, and to learn how the process behaves within them.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pymc.distributions.distribution import create_partial_observed_rv
from pytensor.tensor import TensorVariable
from scipy import stats

from cpzoo.data.covariates import design_matrix
from cpzoo.data.labels import warn_if_uneven
from cpzoo.data.series import (
    align,
    as_counts,
    as_exposure,
    as_numbers,
    require_observations,
    to_pandas,
)
from cpzoo.distributions import SwitchingAR1, by_regime
from cpzoo.models._declare import declare_changepoints, new_model, number_prior, observe
from cpzoo.models._family import Draws, Family
from cpzoo.models._latent import (
    future_path,
    latent_forecast,
    latent_log_likelihood,
    latent_moments,
    latent_steps,
    path_given_neighbours,
    penalty_power,
)
from cpzoo.models._priors import (
    declare_coefficients,
    declare_parameter,
    merge_priors,
    restrict,
    what_varies,
)
from cpzoo.models._rebuild import rebuildable
from cpzoo.models._scaled_priors import CountScale
from cpzoo.samplers.latent_layout import LARGEST_COUNT
from cpzoo.samplers.latent_program import LatentProgram


@rebuildable
def partial_latent_poisson(
    y: Any,
    latent: Any,
    covariates: Any = None,
    *,
    exposure: Any = None,
    changepoints: int | tuple[int, int] = (0, 1),
    min_segment: int = 1,
    expected_changes: float | None = None,
    vary: str | Iterable[str] | None = None,
    penalty: str | None = None,
    centre: float | None = None,
    priors: Mapping[str, Any] | None = None,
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
    """
    y = as_counts(y, largest=LARGEST_COUNT)
    require_observations(y, 4)
    latent = as_numbers(align(to_pandas(latent, "latent"), y.index, "latent"), "latent")
    centre, defaults = _process_defaults(latent, centre)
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

        anomaly = _declare_process("latent_observed", latent, centre, m, priors, varies)
        log_rate = (z * by_regime(beta, m, len(y))).sum(axis=-1) + by_regime(
            omega, m, len(y)
        ) * anomaly
        observe(pm.Poisson, y, "counts", mu=offset * pm.math.exp(log_rate))
    return FAMILY.sign(model)


@rebuildable
def partial_ar1(
    latent: Any,
    *,
    changepoints: int | tuple[int, int] = (0, 1),
    min_segment: int = 1,
    expected_changes: float | None = None,
    vary: str | Iterable[str] | None = None,
    centre: float | None = None,
    priors: Mapping[str, Any] | None = None,
) -> pm.Model:
    """The same process without the counts: an AR(1) with missing values, as a baseline.

    The arguments are those of `partial_latent_poisson`.
    """
    latent = as_numbers(latent, "latent")
    centre, defaults = _process_defaults(latent, centre)
    number = number_prior(len(latent), changepoints, min_segment, expected_changes)
    varies = what_varies(vary, [], ["alpha", "tau"])[1]
    priors = merge_priors(defaults, priors)

    with new_model(latent, number) as model:
        _declare_process(
            "y", latent, centre, declare_changepoints(number, min_segment), priors, varies
        )
        if latent.hasnans:
            pm.Data("observed", np.flatnonzero(latent.notna()), dims="observed_time")
    return BASELINE.sign(model)


def _process_defaults(latent: pd.Series, centre: float | None) -> tuple[float, dict[str, Any]]:
    """The centre, and the default priors of alpha and tau."""
    if latent.nunique() < 2:
        raise ValueError(
            f"latent has {latent.nunique()} distinct observed values, which cannot separate omega "
            "from tau. For a process that is never observed, use cz.models.latent_poisson."
        )
    warn_if_uneven(latent.index)
    if centre is None:
        # Four standard errors, as the values are correlated.
        centre = latent.mean() if abs(latent.mean()) > 4 * latent.sem() else 0.0
    elif not np.isfinite(centre):
        raise ValueError(f"centre must be a finite number; got {centre}.")
    return float(centre), {
        "alpha": pm.Uniform.dist(-1, 1),
        "tau": pm.Gamma.dist(2, latent.var() / 2),
    }


def _declare_process(
    name: str, latent: pd.Series, centre: float, m: Any, priors: dict, varies: dict[str, bool]
) -> TensorVariable:
    """Declare the AR(1), with its observed part under ``name``. Returns it less its centre."""
    model, gaps = pm.modelcontext(None), latent.isna().to_numpy()
    alpha = declare_parameter("alpha", restrict(priors["alpha"], -1, 1), varies["alpha"])
    tau = declare_parameter("tau", restrict(priors["tau"], 0), varies["tau"])
    level = pm.Data("centre", np.array(centre))
    pm.Data("measured", 1.0 - gaps, dims="time")  # for whoever reads the result
    whole = seen = SwitchingAR1.dist(alpha, tau, m, len(latent), level)
    dimension = "time"
    if gaps.any():
        dimension = "observed_time" if name == "y" else "measured_time"
        model.add_coords({dimension: latent.index[~gaps], "missing_time": latent.index[gaps]})
        (seen, _), (missing, _), whole = create_partial_observed_rv(whole, gaps)
        model.register_rv(missing, "latent_missing", dims=("missing_time",))
    values = pm.Data("latent_values", latent.to_numpy()[~gaps], dims=dimension)
    model.register_rv(seen, name, observed=values, dims=(dimension,))
    return pm.Deterministic("latent", whole, dims="time") - level


def _baseline_moments(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    return draws["latent"], np.zeros_like(draws["latent"])


def _baseline_log_likelihood(draws: Draws) -> np.ndarray:
    mean, variance = path_given_neighbours(draws)
    return stats.norm.logpdf(draws["y"] - draws["centre"], mean, np.sqrt(variance))


def _baseline_forecast(draws: Draws, future: Draws, rng: np.random.Generator) -> np.ndarray:
    return draws["centre"] + future_path(draws, future, rng)


FAMILY = Family(
    "partial_latent_poisson",
    LatentProgram,
    latent_steps,
    "Poisson counts driven by a partly observed AR(1) process",
    latent_moments,
    latent_log_likelihood,
    latent_forecast,
)
BASELINE = Family(
    "partial_ar1",
    LatentProgram,
    latent_steps,
    "an AR(1) with missing values",
    _baseline_moments,
    _baseline_log_likelihood,
    _baseline_forecast,
)
