"""The default steps for a user's own model, beside the general steps that they replaced."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import cpzoo as cz
from benchmarks.common import sample, show, slowest_ess, speed_table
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


if __name__ == "__main__":
    main()
