"""What the models with a latent AR(1) share."""

from contextlib import suppress
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep
from pytensor.tensor import TensorVariable

from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels.pointwise import given_neighbours, poisson_lognormal
from cpzoo.models.draws import draw_counts, over_time, regression_over_time
from cpzoo.programs.family import Draws
from cpzoo.programs.latent import LatentProgram
from cpzoo.samplers import RegimeRandomWalk
from cpzoo.samplers.compiled_sweep import CompiledSweep
from cpzoo.samplers.latent_sweep_metropolis import LatentSweepMetropolis
from cpzoo.samplers.plan import general_steps


def penalty_power(penalty: str | None, columns: np.ndarray, varies: dict[str, bool]) -> float:
    """Half the number of parameters that a change adds, its position included; or 0."""
    if penalty not in (None, "bic"):
        raise ValueError(f'penalty must be None or "bic"; got {penalty!r}.')
    return (columns.sum() + sum(varies.values()) + 1) / 2 if penalty else 0.0


def latent_steps(model: pm.Model, method: str, for_nuts: list[TensorVariable]) -> list[BlockedStep]:
    if method == "auto":
        with suppress(UnsupportedModelError):
            return [CompiledSweep(program=LatentProgram, model=model)]
    if method == "paper" or "beta" not in model.named_vars:
        return general_steps(model, method, for_nuts)
    proposed = LatentSweepMetropolis(model=model)
    # Those proposals assume the unaltered model, so add an adaptive random walk for the parameters.
    walked = [v for v in proposed.vars if not v.name.startswith(("changepoints", "latent"))]
    return [proposed, RegimeRandomWalk(walked, model=model)]


def _linear_parts(draws: Draws) -> tuple[np.ndarray, np.ndarray, Any]:
    """The log mean is the first of these plus the second, the centred path, times the third."""
    changepoints, path = draws["changepoints"], draws["latent"] - draws.get("centre", 0)
    omega = over_time(draws["omega"], changepoints, path.shape[1]) if "omega" in draws else 1.0
    fitted = regression_over_time(draws["beta"], draws["design"], changepoints)
    return fitted + np.log(draws["exposure"]), path, omega


def latent_moments(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    fitted, path, omega = _linear_parts(draws)
    fitted += omega * path
    mean = np.exp(fitted, out=fitted)
    return mean, mean


def path_given_neighbours(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """The centred path's mean and variance at each time, given the rest of it."""
    path = draws["latent"] - draws.get("centre", 0)
    ar = np.stack([draws["alpha"], draws["tau"]], axis=-1)
    return given_neighbours(*map(np.ascontiguousarray, (path, np.array(draws["changepoints"]), ar)))


def latent_log_likelihood(draws: Draws) -> np.ndarray:
    (fitted, path, omega), (mean, variance) = _linear_parts(draws), path_given_neighbours(draws)
    measured = draws.get("measured", 0) > 0
    mean, variance = np.where(measured, path, mean), np.where(measured, 0, variance)
    return poisson_lognormal(np.array(draws["y"]), fitted + omega * mean, omega**2 * variance)


def future_path(draws: Draws, future: Draws, rng: np.random.Generator) -> np.ndarray:
    """The centred path, continued."""
    path = rng.normal(0, future["tau"] ** -0.5)
    before = draws["latent"][:, -1] - draws.get("centre", 0)
    for step in range(path.shape[1]):
        path[:, step] += future["alpha"][:, step] * before
        before = path[:, step]
    return path


def latent_forecast(draws: Draws, future: Draws, rng: np.random.Generator) -> np.ndarray:
    log_rate = (future["beta"] * future["design"]).sum(axis=-1)
    log_rate += future.get("omega", 1) * future_path(draws, future, rng)
    return draw_counts(rng, future["exposure"] * np.exp(np.minimum(log_rate, 100)))
