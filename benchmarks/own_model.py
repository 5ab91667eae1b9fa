"""The default steps for a user's own model, beside the general steps that they replaced."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import cpzoo as cz
from benchmarks.common import sample, show, slowest_ess, speed_table, timed
from cpzoo.distributions import Changepoints, by_regime


def gamma(n: int, shared: bool = False) -> pm.Model:
    """Waiting times whose mean changes twice, by an amount that leaves the number in doubt."""
    level = np.repeat([1, 1 + 8 / np.sqrt(n), 1], [3 * n // 10, 4 * n // 10, 3 * n // 10])
    y = np.random.default_rng(1).gamma(4, level / 4)
    with pm.Model(coords={"regime": range(6)}) as model:
        m = Changepoints("changepoints", n, (0, 5))
        mean = pm.LogNormal("mean", 0, 1, dims="regime")
        shape = pm.LogNormal("shape", 1, 1) if shared else 4
        pm.Gamma("y", shape, shape / by_regime(mean, m, n), observed=y)
    return model


def regression(n: int) -> pm.Model:
    rng = np.random.default_rng(1)
    x = np.column_stack([np.ones(n), rng.normal(size=(n, 2))])
    y = rng.normal(x @ [1, 0.5, -1] + 0.6 * x[:, 1] * (np.arange(n) >= n // 2))
    with pm.Model(coords={"regime": range(6), "coefficient": range(3)}) as model:
        m = Changepoints("changepoints", n, (0, 5))
        beta = pm.Normal("beta", 0, 1, dims=("regime", "coefficient"))
        mean = (x * by_regime(beta, m, n)).sum(axis=1)
        pm.Normal("y", mean, pm.HalfNormal("sigma", 2), observed=y)
    return model


def joined_slopes(n: int) -> pm.Model:
    t = np.arange(n)
    y = np.random.default_rng(1).normal((4 * t - 9 * np.maximum(t - 0.4 * n, 0)) / n, 0.5)
    with pm.Model(coords={"regime": range(4)}) as model:
        m = Changepoints("changepoints", n, (0, 3))
        slope = pm.Normal("slope", 0, 5, dims="regime")
        mean = (
            pm.Normal("start", 0, 5)
            + (slope[0] * t + pt.maximum(t[:, None] - m, 0) @ slope[1:]) / n
        )
        pm.Normal("y", mean, pm.HalfNormal("sigma", 2), observed=y)
    return model


def pooled_subjects(subjects: int, kind: str = "own levels", n: int = 40) -> pm.Model:
    """Each subject changes once, near a common centre."""
    rng, t = np.random.default_rng(1), np.arange(n)[:, None]
    knots = rng.normal(n / 2, 3, subjects).round()
    y = rng.normal(0.2 * np.maximum(t - knots, 0) if kind == "bends" else 1.5 * (t >= knots))
    with pm.Model(coords={"subject": range(subjects), "regime": [0, 1], "slot": [0]}) as model:
        centre, spread = pm.Normal("centre", n / 2, n / 4), pm.HalfNormal("spread", n / 8)
        log_bell = -0.5 * ((np.arange(1, n) - centre) / spread) ** 2
        if kind == "by a Potential":
            m = Changepoints("changepoints", n, 1, dims=("subject", "slot"))
            pm.Potential("pooling", pt.special.log_softmax(log_bell, axis=0)[m[:, 0] - 1])
        else:
            m = Changepoints(
                "changepoints", n, 1, location=pt.exp(log_bell), dims=("subject", "slot")
            )
        if kind == "bends":
            level, bend = (
                pm.Normal("level", 0, 2, dims="subject"),
                pm.Normal("bend", dims="subject"),
            )
            mean = level + bend * pt.maximum(t - m[:, 0], 0)
        elif kind == "shared levels":
            mean = by_regime(pm.Normal("level", 0, 2, dims="regime")[None], m, n)
        else:
            mean = by_regime(pm.Normal("level", 0, 2, dims=("subject", "regime")), m, n)
        pm.Normal("y", mean, pm.HalfNormal("sigma", 2), observed=y)
    return model


def subjects_table() -> None:
    kinds = ["by a Potential", "own levels", "shared levels", "bends"]
    rows = {}
    for kind, subjects in [*((kind, 6) for kind in kinds), *product(kinds[1::2], (50, 200))]:
        model = pooled_subjects(subjects, kind)
        steps, choosing = timed(partial(cz.samplers.steps, model))
        draws = 1000 if subjects == 6 else 300
        posterior, seconds = sample(model, steps, draws, tune=draws)
        ess = slowest_ess(posterior, ["centre", "spread", "changepoints"])
        rows[kind, subjects] = {
            "seconds to choose": choosing,
            "ms a draw": 1000 * seconds / (8 * draws),
            "ESS": ess,
            "ESS/s": ess / seconds,
        }
    table = pd.DataFrame(rows).T
    show(table.assign(ratio=table["ESS/s"] / table["ESS/s"].iloc[0]))


def general_steps(model: pm.Model) -> list:
    with model:
        moves = [cz.samplers.ChangepointGibbs(max_candidates=32), cz.samplers.MomentMatchedSwitch()]
        return [*moves, pm.NUTS(model.continuous_value_vars)]


def number(model: pm.Model, steps: list, n: int, draws: int) -> tuple[dict, float]:
    posterior, seconds = sample(model, steps, draws)
    return {"number": (posterior["changepoints"] < n).sum(axis=-1)}, seconds


def main() -> None:
    models = {
        "Gamma": gamma(200),
        "Gamma with a shared shape": gamma(200, shared=True),
        "three coefficients": regression(200),
        "joined slopes": joined_slopes(200),
    }
    for name, model in models.items():
        print(name)
        runs = {"general steps": general_steps(model), "default": cz.samplers.steps(model)}
        speed_table(
            {k: number(model, steps, 200, 4000) for k, steps in runs.items()},
            ["number"],
            "general steps",
        )
    rows = {}
    for n in (200, 2000, 20_000):
        model = gamma(n)
        draws, seconds = number(model, cz.samplers.steps(model), n, 1000)
        rows[n] = {"ms a draw": seconds / 8, "ESS": slowest_ess(draws, ["number"])}
    show(pd.DataFrame(rows).T)
    subjects_table()


if __name__ == "__main__":
    main()
