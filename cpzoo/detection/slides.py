"""Changes that follow one another closely, and are better told as one that takes some time."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpzoo.detection.pilot import Pilot
from cpzoo.engine.terms.base import Effect

#: How a slide may go from 0 to 1: evenly, fast at first or at last, or slowly at both ends.
_SHAPES: list[Callable[[np.ndarray], np.ndarray]] = [
    lambda u: u,
    lambda u: u * (2 - u),
    lambda u: u * (0.4 + 0.6 * u**2),
    lambda u: u * u * (3 - 2 * u),
]
#: The most changes in a slide, and the most values on which one is judged.
_MOST, _ENOUGH = 40, 400


class Slide(NamedTuple):
    #: The positions between which it replaces the changes.
    low: int
    high: int
    #: Draws of its first position, and of the level on either side.
    m: np.ndarray
    effect: Effect
    #: How many values it takes to arrive.
    duration: int


class Adjusted(NamedTuple):
    """A series without its season and covariates, on a scale where its noise is even."""

    values: np.ndarray
    to_data: Callable[[np.ndarray], np.ndarray]
    memory: float
    has_trend: bool

    @staticmethod
    def of(pilot: Pilot) -> "Adjusted":
        noise, problem, likelihood = pilot.group.noise, pilot.problem, pilot.problem.likelihood
        memory = 0.0 if likelihood.has_link else np.append(pilot.mode.pacf, 0)[0]
        has_trend = pilot.candidate_at(pilot.mode).degree > 0
        if noise.ranks or (likelihood.has_link and not likelihood.has_log_link):
            return Adjusted(pilot.question.per_unit.to_numpy(), np.asarray, memory, has_trend)
        values = np.where(problem.size > 0, problem.rough_links - pilot.background(), np.nan)
        return Adjusted(values, np.exp if noise.log else likelihood.inverse_link, memory, has_trend)


def _spans(m: np.ndarray, n: int, first: int) -> Iterator[int]:
    """Yield each last change, latest first, such that those from the first to it are no further
    apart than the regimes on either side are long."""
    lengths = np.diff(m, prepend=0, append=n)
    for last in range(min(first + _MOST, len(m)) - 1, first, -1):
        is_close = lengths[first + 1 : last + 1].max() <= min(lengths[first], lengths[last + 1])
        if is_close and m[last] - m[first] <= n / 5:
            yield last


def _as_slide(
    series: Adjusted, rows: pd.DataFrame, ends: tuple[int, int], rng: np.random.Generator
) -> Slide | None:
    """Return one if the BIC prefers it to these changes. ``ends`` bounds their regimes."""
    m = rows["m"].to_numpy()
    reach = 3 * (m[-1] - m[0]) + 10
    t = np.arange(max(ends[0], m[0] - reach), min(ends[1], m[-1] + reach))
    t = t[~np.isnan(series.values[t])]
    t = t[:: (stride := 1 + len(t) // _ENOUGH)]
    if len(t) < 2 * len(m) + 8:
        return None

    def white(values: np.ndarray) -> np.ndarray:
        return values[..., 1:] - series.memory**stride * values[..., :-1]

    shared = np.array([np.ones(len(t)), t - m.mean()][: 1 + series.has_trend])
    own = [
        (t >= k) * (t - k + 1.0 if kind == "slope" else 1.0)
        for k, kind in zip(m, rows["kind"], strict=True)
    ]
    target, table = white(series.values[t]), white(np.vstack([shared, *own]))
    theirs = np.sum((target - np.linalg.lstsq(table.T, target)[0] @ table) ** 2)

    slack = (m[-1] - m[0]) / 2 + 2
    starts, stops = (
        np.unique(np.linspace(*each, 14).round().clip(t[0] + 1, t[-1]))
        for each in ((m[0] - slack, m[0] + slack / 2), (m[-1] - slack / 2, m[-1] + slack))
    )
    start, stop = (
        each[np.less.outer(starts, stops)] for each in np.meshgrid(starts, stops, indexing="ij")
    )
    progress = np.clip((t - start[:, None] + 1) / (stop - start + 1)[:, None], 0, 1)
    ramps, inverse = (
        white(np.vstack([shape(progress) for shape in _SHAPES])),
        np.linalg.pinv(white(shared)),
    )
    left, free = (each - each @ inverse @ white(shared) for each in (target, ramps))
    information = (free**2).sum(axis=1) + 1e-12
    sizes = free @ left / information
    squares = np.maximum(left @ left - sizes**2 * information, 1e-12 * (left @ left) + 1e-300)
    saved = (len(m) - 1) * np.log(len(t)) / 2 + (len(set(m)) - 2) * np.log(2 * slack)
    if len(t) / 2 * np.log(squares.min() / (theirs + 1e-300)) > saved:
        return None

    best = squares.argmin()
    if sizes[best] ** 2 * information[best] < np.log(len(t)) ** 2 * squares[best] / len(t):
        return None  # the level ends about where it began
    weights = (squares.min() / squares) ** (len(t) / 2)
    chosen = rng.choice(len(weights), _ENOUGH, p=weights / weights.sum())
    sigma = np.sqrt(squares[chosen] / len(t))
    size = rng.normal(sizes[chosen], sigma / information[chosen] ** 0.5)
    before = (target - size[:, None] * ramps[chosen]) @ inverse[:, 0]
    before += rng.normal(0, sigma * np.linalg.norm(inverse[:, 0]))
    effect = Effect("level", "level", series.to_data(before), series.to_data(before + size))
    start, stop = (each[chosen % len(start)].astype(int) for each in (start, stop))
    low, high = min(start.min(), rows["m_lower"].min()), max(stop.max(), rows["m_upper"].max())
    low, high = max(low, (ends[0] + m[0]) // 2 + 1), min(high, (m[-1] + ends[1]) // 2)
    return Slide(low, high, start, effect, int(np.median(stop - start)) + 1)


def find_slides(
    changes: pd.DataFrame, effects: pd.DataFrame, series: Adjusted, rng: np.random.Generator
) -> list[Slide]:
    """Try each run of close changes whose steps all go one way, the longest first."""
    m, n, found, first = changes["m"].to_numpy(), len(series.values), [], 0
    owner, kind, size = (effects[name].to_numpy() for name in ("m", "kind", "size"))
    while first < len(m):
        for last in _spans(m, n, first):
            own = (m[first] <= owner) & (owner <= m[last]) & (kind != "spread")
            steps = size[own & (kind == "level")]
            if len(set(owner[own])) <= last - first or set(kind[own]) - {"level", "slope"}:
                continue
            if abs(steps.sum()) < 0.8 * np.abs(steps).sum():
                continue
            rows = effects[own].merge(changes[["m", "m_lower", "m_upper"]], on="m")
            ends = np.concatenate([[0], m, [n]])[[first, last + 2]]
            if slide := _as_slide(series, rows, (ends[0], ends[1]), rng):
                found.append(slide)
                first = last
                break
        first += 1
    return found
