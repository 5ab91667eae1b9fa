"""What the models with a latent AR(1) share."""

from contextlib import suppress

import numpy as np
import pymc as pm

from cpzoo.errors import UnsupportedModelError
from cpzoo.models._family import Draws, over_time, regression_over_time
from cpzoo.samplers import RegimeRandomWalk
from cpzoo.samplers.compiled_sweep import CompiledSweep
from cpzoo.samplers.guided_sweep import GuidedSweep
from cpzoo.samplers.latent_program import LatentProgram
from cpzoo.samplers.plan import general_steps


def penalty_power(penalty: str | None, columns: np.ndarray, varies: dict[str, bool]) -> float:
    """Half the number of parameters that a change adds, its position included; or 0."""
    if penalty not in (None, "bic"):
        raise ValueError(f'penalty must be None or "bic"; got {penalty!r}.')
    return (columns.sum() + sum(varies.values()) + 1) / 2 if penalty else 0.0


def latent_steps(model: pm.Model, method: str, for_nuts: list) -> list:
    if method == "auto":
        with suppress(UnsupportedModelError):
            return [CompiledSweep(program=LatentProgram, model=model)]
    if method == "paper" or "beta" not in model.named_vars:
        return general_steps(model, method, for_nuts)
    guided = GuidedSweep(model=model)
    # The guide knows nothing of what was altered; a tuned walk finds that scale for itself.
    walked = [v for v in guided.vars if not v.name.startswith(("changepoints", "latent"))]
    return [guided, RegimeRandomWalk(walked, model=model)]


def latent_moments(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    changepoints, path = draws["changepoints"], draws["latent"]
    if "omega" in draws:
        path = (path - draws["centre"]) * over_time(draws["omega"], changepoints, path.shape[1])
    log_rate = regression_over_time(draws["beta"], draws["design"], changepoints)
    log_rate += path + np.log(draws["exposure"])
    mean = np.exp(log_rate, out=log_rate)
    return mean, mean
