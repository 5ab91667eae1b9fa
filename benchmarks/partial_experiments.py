"""Utazi and Neal's experiments at n = 400, repeated. Usage: [replicates]"""

import sys
from concurrent.futures import ProcessPoolExecutor

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm

import cpzoo as cz
from benchmarks.common import show

STEADY = {"changepoints": [], "beta": [[0.5, 0.5]], "omega": 0.5, "alpha": 0.5, "tau": 4}
CHANGE = {"beta": [[0.6, 0.6], [0.3, 0.3]], "omega": [0.8, 0.5], "alpha": [0.8, 0.5], "tau": [2, 4]}
SETTINGS = {f"omega = {omega}": STEADY | {"omega": omega} for omega in (0.2, 0.5, 0.8)}
SETTINGS |= {f"m = {m}": CHANGE | {"changepoints": [m]} for m in (100, 200, 300)}


def simulate(truth: dict, every: int, seed: int, n: int = 400) -> tuple[pd.DataFrame, np.ndarray]:
    z = np.random.default_rng([seed, n]).normal(size=n)
    seen = np.where(np.arange(n) % every, np.nan, 0)
    return cz.simulate(
        "partial_latent_poisson", truth, n=n, latent=seen, covariates=z, random_seed=seed
    ), z


def replicate(job: tuple[str, int, int]) -> dict:
    setting, every, seed = job
    truth, process = SETTINGS[setting], {"tau": pm.Gamma.dist(1, 1)}  # the slides' priors
    priors = process | {"beta": pm.Normal.dist(0, 1), "omega": pm.Normal.dist(0.2, tau=5)}
    data, z = simulate(truth, every, seed)
    options = {
        "draws": 500,
        "tune": 150,
        "chains": 2,
        "cores": 1,
        "progressbar": False,
        "random_seed": seed,
    }
    model = cz.models.partial_latent_poisson(data["y"], data["latent"], z, centre=0, priors=priors)
    posterior = az.extract(cz.fit(model, **options))
    changes = len(truth["changepoints"])
    right = posterior["n_changepoints"].to_numpy() == changes
    row = {"setting": setting, "missing": f"{1 - 1 / every:.0%}", "P(true model)": right.mean()}
    row["true model wins"] = right.mean() > 0.5
    if right.sum() >= 100:
        given = posterior.isel(sample=right, regime=slice(changes + 1))
        for name in ["beta", "omega", "alpha", "tau", *["changepoints"] * changes]:
            low, high = given[name].quantile([0.025, 0.975], "sample").to_numpy()
            row[f"covers {name}"] = np.mean((low <= truth[name]) & (truth[name] <= high))
        if not changes:
            alone = cz.models.partial_ar1(data["latent"], changepoints=0, centre=0, priors=process)
            row["alpha"] = float(given["alpha"].mean())
            row["alpha, no counts"] = float(cz.fit(alone, **options).posterior["alpha"].mean())
    return row


if __name__ == "__main__":
    replicates = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    cells = [
        (setting, every) for setting in SETTINGS for every in (4, 10) for _ in range(replicates)
    ]
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame(
            pool.map(replicate, [(*cell, seed) for seed, cell in enumerate(cells)])
        )
    show(table.groupby(["setting", "missing"], sort=False).mean())
    show(table.filter(like="covers").agg(["mean", "count"]))
