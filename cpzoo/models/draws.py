"""Arithmetic on posterior draws that several models share."""

import re

import numpy as np

from cpzoo.programs.family import Draws, Effect


def over_time(values: np.ndarray, changepoints: np.ndarray, n: int) -> np.ndarray:
    """Spread draws of a per-regime scalar, (draw, regime), over time: (draw, time)."""
    edges = np.pad(
        np.sort(changepoints, axis=1).clip(0, n), [(0, 0), (1, 1)], constant_values=(0, n)
    )
    lengths = np.diff(edges, axis=1)[:, : values.shape[1]]
    return np.repeat(values[:, : lengths.shape[1]], lengths.ravel()).reshape(len(values), n)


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


def across(kind: str, noun: str, values: np.ndarray) -> Effect:
    """From a value per regime, (draw, regime)."""
    return Effect(kind, noun, values[:, :-1], values[:, 1:])


def level_from(variable: str, noun: str, draws: Draws, names: list[str]) -> list[Effect]:
    """The effects of a model that has one parameter, which is its level."""
    return [across("level", noun, draws[variable])]


def regression_levels(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """(draw, slot): the regression under the regime before each change, and under the one after.

    A column that only rises or only falls, as a trend does, is taken at the change. Any other is
    taken at its average.
    """
    design, beta = draws["design"], draws["beta"]
    steps = np.diff(design, axis=0)
    trends = (steps > 0).all(axis=0) | (steps < 0).all(axis=0)
    m = np.minimum(draws["changepoints"][:, : beta.shape[1] - 1], len(design) - 1)
    rows = np.where(trends, design[m], design.mean(axis=0))
    return (rows * beta[:, :-1]).sum(axis=-1), (rows * beta[:, 1:]).sum(axis=-1)


def coefficient_effects(draws: Draws, names: list[str]) -> list[Effect]:
    return [
        across(name, f"effect of {name}", draws["beta"][..., j])
        for j, name in enumerate(names)
        if j and not re.fullmatch(r"(sin|cos|curve)_[\d.]+|trend", name)
    ]


def count_effects(draws: Draws, names: list[str]) -> list[Effect]:
    """Of a regression with a log link, and of any latent process."""
    found = []
    if names:
        before, after = np.exp(np.minimum(regression_levels(draws), 100))
        found = [Effect("level", "rate", before, after)]
        if "trend" in names:
            growth = np.expm1(draws["beta"][..., names.index("trend")] / len(draws["y"]))
            pair = growth[:, :-1], growth[:, 1:]
            found.append(Effect("slope", "slope", before * pair[0], before * pair[1], growth=pair))
        found += coefficient_effects(draws, names)
    return found + [
        across(k, f"parameter {k}", draws[k]) for k in ("alpha", "tau", "omega") if k in draws
    ]
