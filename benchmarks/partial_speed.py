"""The partly observed model with one change: speed beside PyMC's defaults, and cost per sweep."""

import numpy as np
import pandas as pd
import pymc as pm

import cpzoo as cz
from benchmarks.common import ONE_CORE, fit, sample, show, speed_table
from benchmarks.partial_experiments import CHANGE, simulate

NAMES = ("changepoints", "beta", "omega", "alpha", "tau")


def build(n: int) -> pm.Model:
    data, z = simulate(CHANGE | {"changepoints": [n // 2]}, every=4, seed=1, n=n)
    return cz.models.partial_latent_poisson(data["y"], data["latent"], z, changepoints=1)


if __name__ == "__main__":
    with build(400) as model:
        continuous = [rv for rv in model.free_RVs if rv.name != "changepoints"]
        default = [pm.NUTS(continuous), pm.Metropolis([model["changepoints"]])]
    runs = {
        "PyMC: NUTS + Metropolis": sample(model, default, 2000),
        "cz.fit": fit(model, draws=5000),
        "cz.fit(method='paper')": fit(model, "paper", draws=2000, thin=10),
    }
    speed_table(runs, NAMES, "PyMC: NUTS + Metropolis")
    sizes = np.array([400, 4000, 40_000])
    fits = (cz.fit(build(n), draws=100, tune=100, chains=1, **ONE_CORE) for n in sizes)
    # Twelve pilot runs make 100 sweeps each.
    seconds = np.array([idata.posterior.attrs["sampling_time"] for idata in fits]) / 1400
    show(pd.DataFrame({"ms a sweep": 1e3 * seconds, "ns a point": 1e9 * seconds / sizes}, sizes))
