"""Several Poisson series, each changing once, at times drawn from one unknown distribution.

Moloi and Groenewald, "Bayesian analysis of change-points in Poisson processes", after Bélisle et
al. Paths that are too sparse to show a change alone can show one together.
"""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import scipy
from pymc.step_methods.compound import BlockedStep
from pytensor.tensor import TensorVariable

from cpzoo.data.paths import as_path_counts, as_path_exposure
from cpzoo.data.types import SeriesLike, TableLike
from cpzoo.distributions.introspect import evaluate, parameters
from cpzoo.distributions.types import Priors
from cpzoo.errors import UnsupportedModelError
from cpzoo.models._priors import declare, merge_priors, restrict
from cpzoo.models.draws import level_from
from cpzoo.models.poisson import forecast
from cpzoo.models.rebuild import rebuildable
from cpzoo.programs.family import Draws, Family
from cpzoo.programs.multipath import MultipathProgram
from cpzoo.samplers import MultipathGibbs
from cpzoo.samplers.program_metropolis import ProgramMetropolis


@rebuildable
def multipath_poisson(
    y: TableLike,
    *,
    exposure: TableLike | float | None = None,
    allow_no_change: bool = False,
    common: bool = False,
    concentration: float | SeriesLike = 0.05,
    priors: Priors | None = None,
) -> pm.Model:
    """Paths of counts, each with its own rates before and after its change.

    Parameters
    ----------
    y : DataFrame or array
        A row per time and a column per path. NaN marks a missing count, so a shorter path ends
        in NaN. A dict of series of unequal lengths is padded for you.
    exposure : table like y, series or float, optional
        A positive multiplier of the rate.
    allow_no_change : bool
        Give "no change" half of the prior's weight.
    common : bool
        Every path changes at the same time.
    concentration : float or array
        The Dirichlet weight of each position from m = 1. A small one expects paths to change
        together, and 0 rules a position out, as before a stimulus.
    priors : dict, optional
        "theta" (Gamma) is the prior of the inverse mean of each regime's exponential rates, and
        "timing" (Dirichlet) replaces ``concentration``. Giving "rate" (Gamma) removes theta.

    Examples
    --------
    >>> import cpzoo as cz
    >>> model = cz.models.multipath_poisson(cz.datasets.load("hus"))
    >>> summary = cz.summarize(cz.fit(model, random_seed=1, progressbar=False))
    >>> summary.path_location.idxmax().to_dict()
    {'newcastle': 1985, 'birmingham': 1981}
    """
    y = as_path_counts(y)
    weights, n = as_path_exposure(exposure, y), len(y)
    if {"rate", "theta"} <= set(priors or ()):
        raise ValueError("priors has both 'rate' and 'theta'; theta belongs to the default rate.")
    overall = (y.sum().sum() + 0.5) / weights.where(y.notna()).sum().sum()
    evenly = np.append(np.ones(n - 1), [n - 1] * allow_no_change)
    alpha = np.asarray(concentration, dtype=float)
    if alpha.shape not in ((), evenly.shape) or not (
        np.isfinite(alpha).all() and alpha.min() >= 0 and alpha.any()
    ):
        raise ValueError(
            f"concentration must be positive, or list {len(evenly)} weights that are positive or "
            "0; "
            f"got {concentration}."
        )
    defaults = {
        "rate": None,
        "theta": pm.Gamma.dist(1, overall),
        "timing": pm.Dirichlet.dist(alpha if alpha.ndim else alpha * evenly),
    }
    priors = merge_priors(defaults, priors)

    coords = {"time": y.index, "path": y.columns, "regime": [0, 1], "m": 1 + np.arange(len(evenly))}
    with pm.Model(coords=coords) as model:
        offset = pm.Data("exposure", weights.to_numpy(), dims=("time", "path"))

        timing = _declare_timing(priors["timing"])
        from_zero = pt.concatenate([[0.0], timing])
        if common:
            shared = pm.Categorical("common_changepoint", from_zero)
            m = pm.Deterministic("changepoints", pt.full(y.shape[1], shared), dims="path")
        else:
            m = pm.Categorical("changepoints", from_zero, dims="path")
        pm.Deterministic("n_changepoints", (m < n).astype("int64"), dims="path")

        if priors["rate"] is None:
            theta = declare("theta", restrict(priors["theta"], 0), ("regime",))
            rate = pm.Gamma("rate", 1, theta, dims=("path", "regime"))
        else:
            rate = declare("rate", restrict(priors["rate"], 0), ("path", "regime"))
        _observe(y, offset * pt.where(np.arange(n)[:, None] < m, rate[:, 0], rate[:, 1]))
    return FAMILY.sign(model)


def _declare_timing(prior: TensorVariable) -> TensorVariable:
    """A Dirichlet with weights of 0 has no density, so it is declared on the other positions."""
    model, weights = pm.modelcontext(None), None
    if isinstance(prior.owner.op, pm.Dirichlet.rv_type):
        weights = next(iter(evaluate(parameters(prior)) or ()), None)
    if weights is None or weights.all() or weights.shape != (len(model.coords["m"]),):
        return declare("timing", prior, ("m",))
    allowed = np.flatnonzero(weights)
    if len(allowed) < 2 or weights.min() < 0:
        raise ValueError(
            "The timing's weights must be positive at two or more positions, and 0 elsewhere."
        )
    model.add_coord("allowed_m", allowed + 1)
    shares = pm.Dirichlet("timing_allowed", weights[allowed], dims="allowed_m")
    return pm.Deterministic("timing", shares @ np.eye(len(weights))[allowed], dims="m")


def _observe(y: pd.DataFrame, mean: Any) -> None:
    """With gaps, the observed cells become one long vector."""
    counts, dims = y.to_numpy(), ["time", "path"]
    if y.isna().any(axis=None):
        cells, dims = np.flatnonzero(y.notna()), ["cell"]
        mean, counts = mean.ravel()[pm.Data("observed", cells, dims=dims)], counts.ravel()[cells]
    pm.Poisson("y", mean, observed=pm.Data("counts", counts, dims=dims), dims=dims)


def _steps(model: pm.Model, method: str, for_nuts: list[TensorVariable]) -> list[BlockedStep]:
    with suppress(UnsupportedModelError):
        return [MultipathGibbs(collapsed=method == "auto", model=model)]
    proposed = ProgramMetropolis(program=MultipathProgram, model=model)
    # Those proposals assume the unaltered model, so add an adaptive random walk for the rates.
    return [
        proposed,
        pm.Metropolis([model[n] for n in ("rate", "theta") if n in model.named_vars], model=model),
    ]


def _moments(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    exposure, rate = draws["exposure"], draws["rate"][:, None]
    before = np.arange(len(exposure))[:, None] < draws["changepoints"][:, None]
    mean = exposure * np.where(before, rate[..., 0], rate[..., 1])
    return mean, mean


def _log_likelihood(draws: Draws) -> np.ndarray:
    return scipy.stats.poisson.logpmf(draws["y"], _moments(draws)[0])


FAMILY = Family(
    build=multipath_poisson,
    title="paths of Poisson counts",
    program=MultipathProgram,
    steps=_steps,
    moments=_moments,
    log_likelihood=_log_likelihood,
    forecast=forecast,
    effects=partial(level_from, "rate", "rate"),
    hidden=("timing_allowed",),
    for_detect=False,
)
