"""A Gaussian autoregression with covariates, whose coefficients and variance all change.

Haglich, Liebner, Neitzel and Pitts, "Developing a Bayesian method for locating breakpoints in time
series data". The prior is normal-inverse-gamma, so each regime integrates out exactly.
"""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import scipy
from pymc.step_methods.compound import BlockedStep
from pytensor.tensor import TensorVariable

from cpzoo.data.covariates import design_matrix
from cpzoo.data.labels import warn_if_uneven
from cpzoo.data.lags import lag_matrix, usable
from cpzoo.data.series import as_numbers, check_scale, require_observations
from cpzoo.data.types import SeriesLike, TableLike
from cpzoo.distributions import by_regime
from cpzoo.distributions.autoregression import Autoregression, RootInverseGamma
from cpzoo.distributions.types import Priors
from cpzoo.errors import DataWarning, warn
from cpzoo.models._priors import declare, merge_priors, restrict
from cpzoo.models.declare import declare_changepoints, length, new_model, number_prior, observe
from cpzoo.models.draws import (
    across,
    coefficient_effects,
    over_time,
    regression_levels,
    regression_over_time,
)
from cpzoo.models.rebuild import rebuildable
from cpzoo.models.scaled_priors import gaussian_prior
from cpzoo.programs.autoregression import AutoregressionProgram
from cpzoo.programs.base import Program
from cpzoo.programs.birth_death import BirthDeathProgram
from cpzoo.programs.family import Draws, Effect, Family
from cpzoo.samplers import BirthDeathMove
from cpzoo.samplers.plan import default_steps


@rebuildable
def autoregression(
    y: SeriesLike,
    covariates: TableLike | None = None,
    *,
    order: int = 1,
    changepoints: int | tuple[int, int] | None = None,
    min_segment: int | None = None,
    expected_changes: float | None = None,
    scales: Mapping[str, float] | None = None,
    priors: Priors | None = None,
) -> pm.Model:
    """Measurements with changes in mean, variance, trend, regression or autocorrelation.

    Parameters
    ----------
    y : series
        NaN marks a missing value. The ``order`` values that start the series, or follow a gap,
        are conditioned on.
    covariates : DataFrame or array, optional
        Without the intercept, which is added as the first coefficient.
    order : int
        Number of lags; 0 is a plain regression.
    changepoints : int or (int, int), optional
        Exactly so many changes, or from the fewest to the most. By default up to 5.
    min_segment : int, optional
        Fewest times in a regime; by default two more than there are coefficients.
    expected_changes : float, optional
        Makes the prior on the number Poisson with this mean, instead of uniform.
    scales : dict, optional
        Any of "centre", "signal" and "noise", in the units of y, to set the conjugate prior by
        hand instead of from the data.
    priors : dict, optional
        PyMC distributions for "beta", "phi" and "sigma". They are not conjugate, so the model is
        then sampled by step methods.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = cz.datasets.load("real_interest")["rate"]
    >>> result = cz.exact(cz.models.autoregression(y, order=0, changepoints=2), progressbar=False)
    >>> result.segments["data_mean"].round(1).tolist()
    [1.4, -1.8, 5.6]
    """
    y = check_scale(as_numbers(y))
    require_observations(y, 3)
    if not (isinstance(order, Integral) and 0 <= order < max(len(y), 1)):
        raise ValueError(f"order must be a whole number from 0 to below len(y); got {order!r}.")
    used = usable(y.to_numpy(), order)
    design = _design(covariates, y, used, order)
    min_segment = design.shape[1] + order + 2 if min_segment is None else min_segment
    number = number_prior(len(y), changepoints, min_segment, expected_changes)
    constants, scale = gaussian_prior(y, design, used, order, scales)
    priors = merge_priors(dict.fromkeys(["beta", *["phi"] * bool(order), "sigma"]), priors)
    lags = {"lag": range(1, order + 1)} if order else {}

    with new_model(y, number, coefficient=list(design), **lags) as model:
        n, size = length(), design.shape[1]
        z = pm.Data("design", design.to_numpy(), dims=("time", "coefficient"))
        centre, shape, rate = pm.Data("conjugate_prior", constants, shape=(3,))
        scale = pm.Data("prior_scale", scale, shape=scale.shape)

        def unless_given(name: str, default: Any, *dims: str) -> Any:
            if priors[name] is None:
                return model.register_rv(default, name, dims=("regime", *dims))
            given = restrict(priors[name], 0) if name == "sigma" else priors[name]
            return declare(name, given, ("regime", *dims))

        m = declare_changepoints(number, min_segment)
        sigma = unless_given("sigma", RootInverseGamma.dist(shape, rate, size=len(number)))
        phi = pt.zeros((len(number), 1))
        if order:
            phi = unless_given("phi", pm.Normal.dist(0, sigma[:, None] * scale[size:]), "lag")
        # The intercept that keeps the series at its centre, whatever phi is.
        expected = centre * (1 - phi.sum(axis=1, keepdims=True)) * np.eye(1, size)
        beta = unless_given(
            "beta", pm.Normal.dist(expected, sigma[:, None] * scale[:size]), "coefficient"
        )

        drift, sigma = (z * by_regime(beta, m, n)).sum(axis=-1), by_regime(sigma, m, n)
        if order:
            _observe_given_lags(y, used, drift=drift, phi=by_regime(phi, m, n), sigma=sigma)
        else:
            observe(pm.Normal, y, "values", mu=drift, sigma=sigma)
    return FAMILY.sign(model)


def _design(covariates: Any, y: pd.Series, used: np.ndarray, order: int) -> pd.DataFrame:
    if used.sum() < order + 3:
        raise ValueError(
            f"y is too short: {used.sum()} values are observed along with their {order} lags, "
            f"and this model needs {order + 3}." + " Try a lower order." * bool(order)
        )
    if order:
        warn_if_uneven(y.index)
    if used.sum() + order < 0.7 * y.count():
        warn(
            f"Gaps leave only {used.sum()} of {y.count()} values with all their lags.", DataWarning
        )
    return design_matrix(covariates, y.where(used))


def _observe_given_lags(y: pd.Series, used: np.ndarray, **parameters: Any) -> None:
    starting = y.notna().to_numpy() & ~used
    given = pm.Data("given", y.to_numpy()[starting], dims="start")
    given_times = pm.Data("given_at", np.flatnonzero(starting), dims="start")

    def likelihood(name: str, **arguments: Any) -> None:
        times = pm.modelcontext(None)["observed"]
        Autoregression(name, times=times, given=given, given_times=given_times, **arguments)

    observe(likelihood, y.where(used), "values", **parameters)


def _program(model: pm.Model, method: str = "auto") -> Program:
    exact = AutoregressionProgram(model, method)
    return BirthDeathProgram(exact) if method == "paper" else exact


def _steps(model: pm.Model, method: str, for_nuts: list[TensorVariable]) -> list[BlockedStep]:
    return (
        [BirthDeathMove(model=model)]
        if method == "paper"
        else default_steps(model, method, for_nuts)
    )


def _moments(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """One step ahead, so NaN where a lag is missing."""
    changepoints = draws["changepoints"]
    mean = regression_over_time(draws["beta"], draws["design"], draws["changepoints"])
    if "phi" in draws:
        mean += regression_over_time(
            draws["phi"], lag_matrix(draws["y"], draws["phi"].shape[-1]), changepoints
        )
    return mean, over_time(draws["sigma"], changepoints, mean.shape[1]) ** 2


def _log_likelihood(draws: Draws) -> np.ndarray:
    mean, variance = _moments(draws)
    return scipy.stats.norm.logpdf(draws["y"], mean, np.sqrt(variance))


def _forecast(draws: Draws, future: Draws, rng: np.random.Generator) -> np.ndarray:
    values = rng.normal((future["beta"] * future["design"]).sum(axis=-1), future["sigma"])
    if "phi" not in future:
        return values
    y, order = draws["y"], future["phi"].shape[-1]
    lags, known = np.zeros((len(values), order)), lag_matrix(np.append(y, np.nan), order)
    # If the series ends in a gap, it is simulated across from the last complete set of lags.
    restart = np.flatnonzero(~np.isnan(known).any(axis=1))[-1]
    lags[:] = known[restart]
    for t in range(restart, len(y)):
        regime = (draws["changepoints"] <= t).sum(axis=1)
        beta, phi, sigma = (
            draws[name][np.arange(len(lags)), regime] for name in ("beta", "phi", "sigma")
        )
        drawn = rng.normal(beta @ draws["design"][t] + (phi * lags).sum(axis=1), sigma)
        lags = np.column_stack([np.where(np.isnan(y[t]), drawn, y[t]), lags[:, :-1]])
    for step in range(values.shape[1]):
        values[:, step] += (future["phi"][:, step] * lags).sum(axis=1)
        lags = np.column_stack([values[:, step], lags[:, :-1]])
    return values


def _effects(draws: Draws, names: list[str]) -> list[Effect]:
    """The level and the slope are those that each regime tends to in the long run."""
    phi = draws.get("phi", np.zeros((*draws["sigma"].shape, 0)))
    gain, (before, after) = 1 / np.maximum(1 - phi.sum(axis=-1), 1e-9), regression_levels(draws)
    found = [Effect("level", "level", gain[:, :-1] * before, gain[:, 1:] * after)]
    if "trend" in names:
        rise = draws["beta"][..., names.index("trend")]
        found.append(across("slope", "slope", gain * rise / len(draws["y"])))
    found += [across("spread", "spread", draws["sigma"]), *coefficient_effects(draws, names)]
    return found + [
        across(f"phi[{j + 1}]", f"parameter phi[{j + 1}]", phi[..., j])
        for j in range(phi.shape[-1])
    ]


FAMILY = Family(
    build=autoregression,
    title="a Gaussian regression on covariates and lags",
    program=_program,
    steps=_steps,
    moments=_moments,
    log_likelihood=_log_likelihood,
    forecast=_forecast,
    effects=_effects,
    conjugate=True,
)
