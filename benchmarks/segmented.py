"""The segmented regression: speed beside PyMC's default samplers, scaling, and R's segmented."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pymc as pm

import cpzoo as cz
from benchmarks.common import ONE_CORE, fit, in_own_process, sample, show, speed_table, timed
from cpzoo.results.posterior import Posterior

R_PROGRAM = """
suppressMessages(library(segmented)); d <- read.csv(file("stdin")); set.seed(1)
f <- segmented(lm(y ~ t, d), seg.Z = ~t, psi = 100); s <- slope(f)$t; k <- confint(f)
write.csv(rbind(k[1, ], s[, c(1, 4, 5)]), row.names = FALSE)
"""


def steps(n: int) -> pm.Model:
    """Two steps, the second in some doubt, under a monthly pattern."""
    t, rng = np.arange(n), np.random.default_rng(1)
    level = (t >= 0.3 * n) * 1.5 - (t >= 0.7 * n) * 10 / np.sqrt(n)
    return cz.models.segmented(rng.normal(level + 2 * np.sin(np.pi * t / 6)), seasonal=12)


def always_there(posterior: dict, n: int) -> dict:
    """The quantities that do not switch on and off."""
    m, beta = np.asarray(posterior["changepoints"]), np.asarray(posterior["beta"])[..., 0]
    number = (m < n).sum(axis=-1)
    last = np.take_along_axis(beta, number[..., None], -1)
    found = {"number": number, "first": m[..., 0], "levels": np.append(beta[..., :1], last, -1)}
    return found | {name: posterior[name] for name in ("sigma", "season")}


def speed() -> None:
    model = steps(200)
    theirs = [
        pm.NUTS(model.continuous_value_vars, model=model),
        pm.Metropolis([model["changepoints"]], model=model),
    ]
    runs = {"PyMC's NUTS and Metropolis": sample(model, theirs, 10_000), "cz.fit": fit(model)}
    runs = {name: (always_there(draws, 200), seconds) for name, (draws, seconds) in runs.items()}
    speed_table(runs, list(runs["cz.fit"][0]), "PyMC's NUTS and Metropolis")
    idata, seconds = timed(lambda: cz.fit(steps(200), random_seed=1, progressbar=False))
    print(
        f"Built and fitted on all cores in {seconds:.2f} s; warnings: "
        f"{cz.summarize(idata).warnings}\n"
    )


def scaling(n: int) -> dict:
    cz.fit(steps(100), draws=20, **ONE_CORE)
    model = steps(n)
    options = {"draws": 500, "tune": 200, "chains": 2, "approximate": False} | ONE_CORE
    idata, seconds = timed(lambda: cz.fit(model, **options))
    return {"n": n, "ms a sweep": seconds / 1.4, "changes": np.median(Posterior(idata).number)}


def beside_r() -> None:
    t = np.arange(200)
    y = np.random.default_rng(1).normal(5 + 0.1 * t - 0.25 * np.maximum(t - 120, 0))
    summary = cz.summarize(cz.fit(cz.models.segmented(y, vary="slope", changepoints=1), **ONE_CORE))
    knot = (
        summary.changepoints.loc[0, ["m", "m_lower", "m_upper"]] - 1
    )  # the last time on the old line
    slopes = summary.estimates.xs("slope", level="parameter")[["mean", "lower", "upper"]]
    tables = {"cpzoo": np.vstack([knot, slopes]).astype(float)}
    if shutil.which("Rscript"):
        data = pd.DataFrame({"t": t, "y": y}).to_csv(index=False)
        done = subprocess.run(
            ["Rscript", "-e", R_PROGRAM], input=data, text=True, capture_output=True, check=True
        )
        tables["R"] = pd.read_csv(io.StringIO(done.stdout)).to_numpy()
    names = ["knot", "slope before", "slope after"], ["estimate", "lower", "upper"]
    print(pd.concat({k: pd.DataFrame(v, *names) for k, v in tables.items()}, axis=1).round(4))


if __name__ == "__main__":
    speed()
    show(pd.DataFrame([in_own_process(scaling, n) for n in (500, 5000, 50_000)]))
    beside_r()
