"""What the rest of the library needs to know about each model, filed under its name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
import pymc as pm
import xarray as xr

from cpzoo.samplers.recipes import RECIPES, Recipe

#: Draws of every variable, and the model's data, with the draws (if any) on the first axis.
Draws = dict[str, np.ndarray]


@dataclass(frozen=True)
class Family(Recipe):
    #: Completes "Model: ...", for a reader who does not know the name.
    title: str
    #: The mean and variance of the observation at each time, for each draw.
    moments: Callable[[Draws], tuple[np.ndarray, np.ndarray]]
    #: Each observation's log likelihood, for each draw; NaN where there is none.
    log_likelihood: Callable[[Draws], np.ndarray]
    #: Predictive draws (draw, step), from the draws and the data and parameters of each step.
    forecast: Callable[[Draws, Draws, np.random.Generator], np.ndarray]
    #: The probability of each regime at each time, where the model can do better than counting.
    regimes: Callable[[Draws], np.ndarray] | None = None
    #: Variables that are sampled for convenience, and that a summary leaves out.
    hidden: tuple[str, ...] = ()

    def sign(self, model: pm.Model) -> pm.Model:
        """Mark a model as this family's, in a way that survives `pm.do` and reaches its results."""
        with model:
            model.add_coord("family", [self.name])
            pm.Data("cpzoo", np.ones(1), dims="family")
        for rv in model.free_RVs:
            rv.tag.cpzoo = True
        return model


def family_of(constant_data: xr.Dataset) -> Family | None:
    """The family whose model produced a result, if it was one of the zoo's."""
    if "family" not in constant_data.coords:
        return None
    return cast(Family | None, RECIPES.get(str(constant_data["family"].item())))


def over_time(values: np.ndarray, changepoints: np.ndarray, n: int) -> np.ndarray:
    """Spread draws of a per-regime scalar, (draw, regime), over time: (draw, time)."""
    regime = np.zeros((len(values), n), dtype=np.int16)
    for position in changepoints.T:
        regime += np.arange(n) >= position[:, None]
    return np.take_along_axis(values, regime, axis=1)


def regression_over_time(
    weights: np.ndarray, columns: np.ndarray, changepoints: np.ndarray
) -> np.ndarray:
    """(draw, time) from weights (draw, regime, column) and columns (time, column)."""
    total = np.zeros((len(weights), len(columns)))
    for j, column in enumerate(columns.T):
        total += column * over_time(weights[..., j], changepoints, len(column))
    return total


def draw_counts(rng: np.random.Generator, means: np.ndarray) -> np.ndarray:
    """Poisson draws. A regime from a vague prior can have a mean beyond what NumPy takes."""
    return rng.poisson(np.minimum(means, 1e18))
