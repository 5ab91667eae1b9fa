"""Declaring an AR(1) process that is observed at some times."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pymc.distributions.distribution import create_partial_observed_rv
from pytensor.tensor import TensorVariable

from cpzoo._compat import add_labels
from cpzoo.data.labels import warn_if_uneven
from cpzoo.data.series import check_scale
from cpzoo.distributions import SwitchingAR1
from cpzoo.models._priors import declare_parameter, restrict


def process_defaults(latent: pd.Series, centre: float | None) -> tuple[float, dict[str, Any]]:
    """The centre, and the default priors of alpha and tau."""
    if latent.nunique() < 2:
        raise ValueError(
            f"latent has {latent.nunique()} distinct observed values, which cannot separate omega "
            "from tau. For a process that is never observed, use cz.models.latent_poisson."
        )
    # The kernels hold an observed value in place with a standard deviation of 1e-30.
    check_scale(latent, "latent", smallest=1e-20)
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


def declare_process(
    name: str, latent: pd.Series, centre: float, m: Any, priors: dict, varies: dict[str, bool]
) -> TensorVariable:
    """Declare the AR(1), with its observed part under ``name``. Returns it less its centre."""
    gaps = latent.isna().to_numpy()
    alpha = declare_parameter("alpha", restrict(priors["alpha"], -1, 1), varies["alpha"])
    tau = declare_parameter("tau", restrict(priors["tau"], 0), varies["tau"])
    level = pm.Data("centre", np.array(centre))
    pm.Data("measured", 1.0 - gaps, dims="time")  # for whoever reads the result
    process = SwitchingAR1.dist(alpha, tau, m, len(latent), level)
    whole = observe_process(name, process, latent, "latent_values", "latent_missing")
    return pm.Deterministic("latent", whole, dims="time") - level


def observe_process(
    name: str, process: TensorVariable, y: pd.Series, data_name: str, missing_name: str
) -> TensorVariable:
    """Declare a process whose values in the gaps are a free variable. Returns the whole of it."""
    model, gaps, dimension = pm.modelcontext(None), y.isna().to_numpy(), "time"
    whole = seen = process
    if gaps.any():
        dimension = "observed_time" if name == "y" else "measured_time"
        add_labels(model, dimension, y.index[~gaps])
        add_labels(model, "missing_time", y.index[gaps])
        (seen, _), (missing, _), whole = create_partial_observed_rv(process, gaps)
        model.register_rv(missing, missing_name, dims=("missing_time",))
        if name == "y":
            pm.Data("observed", np.flatnonzero(~gaps), dims=dimension)
    values = pm.Data(data_name, y.to_numpy()[~gaps], dims=dimension)
    model.register_rv(seen, name, observed=values, dims=(dimension,))
    return whole
