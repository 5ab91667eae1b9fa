"""The multipath samplers at concentration 0.05, and the paper's two analyses."""

import numpy as np
import pymc as pm

import cpzoo as cz
from benchmarks.common import fit, speed_table

if __name__ == "__main__":
    for name, no_change in [("horse_kicks", False), ("spikes", True)]:
        y = cz.datasets.load(name, wide=True)
        priors = {  # a proper Gamma that is close to the paper's theta ** -0.5
            "theta": pm.Gamma.dist(0.5, 1e-3),
            "timing": pm.Dirichlet.dist(np.full(len(y) - 1 + no_change, 0.05)),
        }
        model = cz.models.multipath_poisson(y, allow_no_change=no_change, priors=priors)
        runs = {
            "paper": fit(model, "paper", draws=10_000),
            "default": fit(model, draws=10_000),
        }
        print(name)
        speed_table(runs, ["changepoints", "theta"], "paper")
        timing = runs["default"][0]["timing"].mean(("chain", "draw")).to_series()
        print("most probable m:", timing.nlargest(3).round(3).to_dict())
        print(f"m <= 4: {timing.iloc[:4].sum():.3f}; last position: {timing.iloc[-1]:.3f}\n")
