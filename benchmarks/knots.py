"""Knots along a variable: beside R's segmented on that package's data, and PyMC's default samplers.

It needs R and its package segmented.
"""

import io
import subprocess

import numpy as np
import pandas as pd
import pymc as pm

import cpzoo as cz
from benchmarks.common import ONE_CORE, fit, sample, show, slowest_ess, speed_table

PEER = "PyMC's default samplers"
POPULATION = ["knot", "knot_spread", "share", "population", "spread", "sigma"]
#: For each of the package's data sets: its rows, with x, y and any trials n, and R's first guess.
SETS = {
    "down": ("with(down, data.frame(x = age, y = cases, n = births))", "30"),
    "stagnant": ("stagnant", "0"),
    "plant": ('with(subset(plant, group == "RKW"), data.frame(x = time, y))', "c(300, 450)"),
    "globTempAnom": (
        "with(globTempAnom, data.frame(x = Year, y = Anomaly))",
        "c(1910, 1940, 1970)",
    ),
}


def from_r(rows: str, result: str) -> pd.DataFrame:
    program = (
        f"suppressMessages(library(segmented)); data({', '.join(SETS)}); set.seed(1); d <- {rows};"
        f"write.csv({result}, row.names = FALSE)"
    )
    done = subprocess.run(["Rscript", "-e", program], text=True, capture_output=True, check=True)
    return pd.read_csv(io.StringIO(done.stdout))


def joined_lines(data: pd.DataFrame, bends: int) -> pm.Model:
    counts = {"likelihood": "binomial", "trials": data["n"]} if "n" in data else {}
    return cz.models.segmented(
        data["y"], along=data["x"], vary="slope", changepoints=bends, **counts
    )


def beside_r(name: str) -> pd.DataFrame:
    rows, guess = SETS[name]
    data = from_r(rows, "d")
    line = "glm(y / n ~ x, binomial, d, n)" if "n" in data else "lm(y ~ x, d)"
    theirs = from_r(rows, f"confint(segmented({line}, seg.Z = ~x, psi = {guess}))")
    summary = cz.summarize(cz.fit(joined_lines(data, len(theirs)), **ONE_CORE))
    ours = summary.changepoints[["x", "x_lower", "x_upper"]]
    return pd.concat({"cpzoo": ours, "R": theirs.set_axis(ours.columns, axis=1)}, axis=1)


def speed() -> None:
    rng = np.random.default_rng(1)
    x = rng.choice(np.linspace(0, 10, 25), 200)
    y = rng.normal(1 + 0.1 * x + 0.5 * np.maximum(x - 6.2, 0))
    model = joined_lines(pd.DataFrame({"x": x, "y": y}), 1)
    theirs = [
        pm.NUTS(model.continuous_value_vars, model=model),
        pm.Metropolis([model["changepoints"]], model=model),
    ]
    runs = {PEER: sample(model, theirs, 5000), "cz.fit": fit(model)}
    runs["cz.fit, 5,000 draws"] = fit(model, draws=5000)
    speed_table(runs, ["knots", "slope", "sigma"], PEER)


def growth_curves(subjects: int, rows: int, noise: float) -> pm.Model:
    """Four children in five grow more slowly from about the age of 13."""
    rng, child = np.random.default_rng(1), np.repeat(np.arange(subjects), rows)
    level, slope, bend, knot = rng.normal([140, 5, -4, 13], [6, 0.5, 0.7, 1], (subjects, 4))[
        child
    ].T
    age, changes = rng.uniform(8, 18, len(child)), (rng.random(subjects) < 0.8)[child]
    height = rng.normal(
        level + slope * (age - 13) + changes * bend * np.maximum(age - knot, 0), noise
    )
    return cz.models.segmented(height, along=age, groups=child, vary="slope", changepoints=1)


def subjects_speed() -> None:
    model = growth_curves(30, 10, 1)
    theirs = [
        pm.NUTS(model.continuous_value_vars, model=model),
        pm.BinaryGibbsMetropolis([model["subject_changes"]], model=model),
        pm.CategoricalGibbsMetropolis([model["what"]], model=model),
    ]
    runs = {PEER: sample(model, theirs, 300, 300), "cz.fit": fit(model, draws=2000)}
    speed_table(runs, POPULATION, PEER)


def subjects_scaling() -> None:
    rows = []
    for subjects, each, noise in [(100, 15, 1), (1000, 15, 1), (300, 3, 5)]:
        draws, seconds = fit(growth_curves(subjects, each, noise), draws=500, tune=200, chains=2)
        rows.append((subjects, each, noise, seconds / 1.4, slowest_ess(draws, POPULATION)))
    show(pd.DataFrame(rows, columns=["subjects", "rows", "noise", "ms a sweep", "ESS of 1,000"]))


if __name__ == "__main__":
    print(pd.concat({name: beside_r(name) for name in SETS}).round(3).to_string(), "\n")
    speed()
    subjects_speed()
    subjects_scaling()
