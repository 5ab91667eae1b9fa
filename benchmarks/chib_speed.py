"""Chib's model on the coal data, beside MCMCpoissonChange of the R package MCMCpack."""

import io
import subprocess

import numpy as np
import pandas as pd
import pymc as pm

import cpzoo as cz
from benchmarks.common import fit, speed_table

DRAWS = 10_000
SCRIPT = """
suppressMessages(library(MCMCpack))
y <- c({y})
for (seed in 1:4) {{
  seconds <- system.time(capture.output(
    draws <- MCMCpoissonChange(y ~ 1, m = {changes}, c0 = {shape}, d0 = 1, a = 10, b = 0.1,
                               burnin = 1000, mcmc = {draws}, seed = seed, verbose = 0)
  ))[["elapsed"]]
  write.table(cbind(seconds, as.matrix(draws)), row.names = FALSE, col.names = FALSE)
}}
"""


def mcmcpack(y: pd.Series, changes: int, shape: int) -> tuple[dict, float]:
    script = SCRIPT.format(y=",".join(map(str, y)), changes=changes, shape=shape, draws=DRAWS)
    output = subprocess.run(["Rscript", "-e", script], check=True, capture_output=True, text=True)
    table = np.loadtxt(io.StringIO(output.stdout)).reshape(4, DRAWS, -1)
    return {"rate": table[..., 1:]}, table[:, 0, 0].sum()


if __name__ == "__main__":
    coal = cz.datasets.load("coal")["disasters"]
    for changes, shape in [(1, 2), (2, 3)]:
        priors = {"rate": pm.Gamma.dist(shape, 1), "stay": pm.Beta.dist(10, 0.1)}
        model = cz.models.hidden_markov_poisson(coal, changepoints=changes, priors=priors)
        runs = {
            "MCMCpoissonChange": mcmcpack(coal, changes, shape),
            "cz.fit": fit(model, draws=DRAWS),
            "cz.fit, default length": fit(model),
            "cz.fit(method='paper')": fit(model, "paper", draws=DRAWS),
        }
        print(f"{changes} change(s)")
        speed_table(runs, ["rate"], "MCMCpoissonChange")
