"""Other changepoint tools at their usual settings. Each returns positions in our convention."""

from functools import partial

import numpy as np
import pandas as pd
import Rbeast
import ruptures
from skchange.detectors import PELT, SeededBinarySegmentation

import cpzoo as cz
from benchmarks.common import ONE_CORE, timed


def beast(y: np.ndarray, changes: int | None = None) -> list[int]:
    """Its trend changes that are more likely than not, or else so many of its likeliest."""
    trend = Rbeast.beast(y, season="none", quiet=True, mcmc_seed=1).trend
    found = np.ravel(trend.cp)[np.ravel(trend.cpPr) >= (0.5 if changes is None else 0)]
    return sorted(map(int, found[:changes]))


def _noise_variance(y: np.ndarray) -> float:
    return (np.median(np.abs(np.diff(y))) / 0.6745) ** 2 / 2 or y.var() or 1


def pelt(y: np.ndarray) -> list[int]:
    """It has no default penalty. This is the BIC, with the noise estimated from differences."""
    # The linear kernel gives PELT with the squared error, compiled.
    search = ruptures.KernelCPD("linear").fit(y - y.mean())
    return search.predict(pen=2 * _noise_variance(y) * np.log(len(y)))[:-1]


def f1(labels: np.ndarray, found: list[int], reach: int) -> float:
    """With one-to-one matching within reach. On a line, the earliest free match is best."""
    free = sorted(found)
    for label in labels:
        if near := [m for m in free if abs(m - label) <= reach]:
            free.remove(near[0])
    return 2 * (len(found) - len(free)) / (len(found) + len(labels))


def location_errors(truth: list[int], found: list[int], n: int) -> list[int]:
    """The distance from each true change to the nearest one found."""
    return [min((abs(m - other) for other in found), default=n) for m in truth]


def kernel(y: np.ndarray) -> list[int]:
    """ruptures' RBF kernel, with a penalty of 3 log n."""
    return ruptures.KernelCPD("rbf").fit(y).predict(pen=3 * np.log(len(y)))[:-1]


def seeded(y: np.ndarray) -> list[int]:
    """skchange's seeded binary segmentation, whose default penalty is for noise of variance 1."""
    scaled = y / _noise_variance(y) ** 0.5
    return SeededBinarySegmentation().fit(scaled[:, None]).predict(scaled[:, None]).tolist()


def ours(y: np.ndarray | pd.Series, **options: object) -> list[int]:
    return cz.detect(y, **options, **ONE_CORE).changepoints["m"].tolist()


def others(y: np.ndarray | pd.Series, trials: object = 1) -> dict[str, tuple[list[int], float]]:
    """Each peer's changes and seconds. They get proportions, and gaps filled by a line."""
    plain = pd.Series(np.asarray(y, float) / trials)
    plain = plain.interpolate(limit_direction="both").to_numpy(copy=True)
    tools = {"PELT": pelt, "kernel": kernel, "skchange": seeded, "Rbeast": beast}
    return {name: timed(partial(tool, plain)) for name, tool in tools.items()}


def on_columns(table: pd.DataFrame) -> dict[str, list[int]]:
    """Each tool's changes. The peers get gaps filled by a line, and standardized columns. For
    skchange's PELT it is the noise that is standardized."""
    from changeforest import changeforest

    plain = table.interpolate(limit_direction="both").to_numpy(float)
    standard = np.ascontiguousarray((plain - plain.mean(axis=0)) / plain.std(axis=0))
    scaled = plain / np.sqrt([_noise_variance(each) for each in plain.T])
    return {
        "cpzoo": ours(table),
        "kernel": kernel(standard),
        "changeforest": changeforest(standard, "random_forest", "bs").split_points(),
        "skchange": PELT().fit(scaled).predict(scaled).tolist(),
    }


def everyone(y: np.ndarray | pd.Series) -> dict[str, tuple[list[int], float]]:
    return {"cpzoo": timed(partial(ours, y))} | others(y)
