"""The values of an answer that its best model did not see: those that were stuck, and bursts."""

import numpy as np
import pandas as pd

from cpzoo.results.summary import Summary


def is_stuck(answer: Summary) -> np.ndarray:
    found = np.zeros(len(answer.y), bool)
    for start, stop in answer.stuck:
        found[start:stop] = True
    return found


def further_bursts(
    answer: Summary, modelled: pd.Series, shape: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    """Return what bursts add to each draw of a forecast: a stretch of those in the last regime."""
    base = modelled.reset_index(drop=True).interpolate(limit_direction="both").to_numpy()
    heights = np.where(is_stuck(answer), 0, np.nan_to_num(answer.y.to_numpy() - base))
    heights = heights[max(answer.changepoints["m"], default=0) :]
    first = rng.integers(len(heights), size=(shape[0], 1))
    return heights[(first + np.arange(shape[1])) % len(heights)]
