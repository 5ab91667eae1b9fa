"""Effective draws a second on the claims data, with exactly one change and the paper's priors."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import cpzoo as cz
from benchmarks.common import fit, sample, speed_table, timed

NAMES = ("changepoints", "beta", "alpha", "tau")
JAGS_MODEL = """model {
  changepoints ~ dcat(rep(1, n - 1))
  for (r in 1:2) {
    for (j in 1:3) { beta[r, j] ~ dnorm(0, 1) }
    alpha[r] ~ dnorm(0.2, 0.2) T(-1, 1)
    tau[r] ~ dgamma(5, 1)
  }
  x[1] ~ dnorm(0, tau[1] * (1 - alpha[1]^2))
  for (t in 2:n) { x[t] ~ dnorm(alpha[c[t]] * x[t - 1], tau[c[t]]) }
  for (t in 1:n) {
    c[t] <- 1 + (t > changepoints)
    y[t] ~ dpois(exp(beta[c[t], 1] + beta[c[t], 2] * sine[t] + beta[c[t], 3] * cosine[t] + x[t]))
  }
}"""


def jags(y: pd.Series, covariates: pd.DataFrame, draws: int) -> tuple[dict, float]:
    data = {"y": y, "sine": covariates.iloc[:, 0], "cosine": covariates.iloc[:, 1], "n": [len(y)]}
    script = ["model in model.bug", "data in data.R", "compile, nchains(4)", "initialize"]
    script += ["update 1000", *(f"monitor {name}" for name in NAMES), f"update {draws}", "coda *"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.bug").write_text(JAGS_MODEL)
        (folder / "run").write_text("\n".join([*script, "exit\n"]))
        lines = [f"{key} <- c({', '.join(map(str, values))})\n" for key, values in data.items()]
        (folder / "data.R").write_text("".join(lines))
        _, seconds = timed(
            lambda: subprocess.run(["jags", "run"], cwd=folder, check=True, capture_output=True)
        )
        nodes = [line.split("[")[0].split()[0] for line in (folder / "CODAindex.txt").open()]
        chains = [np.loadtxt(folder / f"CODAchain{k}.txt")[:, 1] for k in range(1, 5)]
    values = np.reshape(chains, (4, len(nodes), draws)).swapaxes(1, 2)
    return {name: values[..., np.array(nodes) == name] for name in NAMES}, seconds


def main() -> None:
    y = cz.datasets.load("claims")["claims"]
    covariates = cz.data.seasonal(y, 6)
    priors = {
        "beta": pm.Normal.dist(0, 1),
        "alpha": pm.TruncatedNormal.dist(0.2, tau=0.2, lower=-1, upper=1),
        "tau": pm.Gamma.dist(5, 1),
    }
    model = cz.models.latent_poisson(y, covariates, changepoints=1, priors=priors)
    with model:
        continuous = [model[name] for name in ("beta", "alpha", "tau", "latent")]
        default = [pm.NUTS(continuous), pm.Metropolis([model["changepoints"]])]
    runs = {
        "PyMC: NUTS + Metropolis": sample(model, default, 5000),
        "cz.fit": fit(model, "auto", draws=5000),
        "cz.fit, default length": fit(model, "auto"),
        "cz.samplers.steps in pm.sample": sample(model, cz.samplers.steps(model), 5000),
        "cz.fit(method='paper')": fit(model, "paper", draws=5000, thin=50),
    }
    if shutil.which("jags"):
        runs["JAGS"] = jags(y, covariates, 5000)
    speed_table(runs, NAMES, "PyMC: NUTS + Metropolis")


if __name__ == "__main__":
    main()
