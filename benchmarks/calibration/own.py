"""Models as a user would write them, one for each of the default steps for such models."""

from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.step_methods.compound import BlockedStep
from pytensor.compile import Function
from scipy import stats

import cpzoo as cz
from benchmarks.calibration.cases import TIMES, N
from cpzoo.distributions import Changepoints, by_regime

NU = 4


def _observe(mean: pt.TensorVariable) -> None:
    mean, sigma = pm.Deterministic("mean", mean), pm.LogNormal("sigma", 0, 0.3)
    pm.StudentT("y", NU, mu=mean, sigma=sigma, observed=pm.Data("series", np.sin(TIMES)))


def levels() -> None:
    m = Changepoints("changepoints", N, (0, 3))
    _observe(by_regime(pm.Normal("level", 0, 1, shape=4), m, N))


def bends() -> None:
    m = Changepoints("changepoints", N, (0, 2))
    start, bend = pm.Normal("start", 0, 1), pm.Normal("bend", 0, 0.1, shape=2)
    _observe(start + pt.maximum(TIMES[:, None] - m, 0) @ bend)


#: Each declaration, and the step that it is there to test.
OWN = {
    "own, levels": (levels, cz.samplers.EmbeddedHMM),
    "own, bends": (bends, cz.samplers.LaplaceBirthDeath),
}


@cache
def _prepared(name: str) -> tuple[pm.Model, list[BlockedStep], Function]:
    """Compiled once; each replicate then sets its own series."""
    declare, expected = OWN[name]
    with pm.Model() as model:
        declare()
    steps = cz.samplers.steps(model)
    if not any(isinstance(step, expected) for step in steps):
        raise RuntimeError(f"{name} did not get {expected.__name__}.")
    return model, steps, pm.compile([], [model[v] for v in ("y", "changepoints", "mean", "sigma")])


def _quantities(
    y: np.ndarray, positions: np.ndarray, mean: np.ndarray, sigma: np.ndarray
) -> dict[str, np.ndarray]:
    return {
        "number of changes": (positions < N).sum(axis=1),
        "first position": positions.min(axis=1),
        "last position": np.where(positions < N, positions, 0).max(axis=1),
        "log likelihood": stats.t.logpdf(y, NU, mean, sigma[:, None]).sum(axis=1),
        "sigma": sigma,
        **{f"mean[{t}]": mean[:, t] for t in (0, N // 2, N - 1)},
    }


def simulate_and_fit(
    name: str, rng: np.random.Generator, chains: int, draws: int
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The quantities' true values, and their draws."""
    model, steps, simulate = _prepared(name)
    for generator in simulate.get_shared():
        if isinstance(generator.get_value(borrow=True), np.random.Generator):
            generator.set_value(rng.spawn(1)[0], borrow=True)
    y, *truth = simulate()
    pm.set_data({"series": y}, model)
    options = {"cores": 1, "quiet": True, "compute_convergence_checks": False}
    posterior = pm.sample(
        draws, tune=draws, chains=chains, step=steps, model=model, random_seed=rng, **options
    ).posterior
    drawn = (np.concatenate(posterior[v].to_numpy()) for v in ("changepoints", "mean", "sigma"))
    return _quantities(y, *(np.asarray(v)[None] for v in truth)), _quantities(y, *drawn)
