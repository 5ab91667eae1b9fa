"""Simulated series of the kinds that defeat changepoint tools, each with its right answer."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

Rng = np.random.Generator


class Case(NamedTuple):
    y: np.ndarray | pd.Series
    changes: tuple[int, ...] = ()
    #: How far from its place a change may be reported.
    tolerance: int = 5
    #: Further arguments of `detect`.
    options: Mapping[str, object] = {}
    #: The kind of effect that each change must have.
    kind: str | None = None


def after(m: int, n: int) -> np.ndarray:
    return 1.0 * (np.arange(n) >= m)


def wave(period: float, n: int) -> np.ndarray:
    return np.sin(2 * np.pi * np.arange(n) / period)


def dated(values: np.ndarray, days: np.ndarray) -> pd.Series:
    return pd.Series(values, pd.Timestamp("2015") + pd.to_timedelta(days, "D"))


def uneven_trend(r: Rng) -> Case:
    days = np.cumsum(np.append(r.integers(1, 4, 50), r.integers(15, 30, 50)))
    return Case(dated(r.normal(days / 50, 0.5), days))


def uneven_season(r: Rng) -> Case:
    days = np.cumsum(r.integers(4, 30, 200))
    mean = 0.5 + 0.3 * np.sin(2 * np.pi * days / 365.25) - 0.12 * after(120, 200)
    return Case(dated(r.normal(mean, 0.04), days), (120,))


def proportions(r: Rng) -> Case:
    trials = r.integers(800, 1200, 80)
    return Case(r.binomial(trials, 0.97 - 0.02 * after(50, 80)), (50,), options={"trials": trials})


def count_step(r: Rng) -> Case:
    mean = 8 * 2 ** after(83, 140) * np.exp(0.35 * wave(13, 140))
    return Case(r.negative_binomial(10, 10 / (10 + mean)), (83,), 7)


def kinks(r: Rng) -> Case:
    slope = 0.1 + 0.25 * after(60, 200) + 0.5 * after(140, 200)
    return Case(r.normal(np.cumsum(slope), 2), (60, 140), 10)


#: Like the series that users of other tools have reported. These guided the design of `detect`.
REPORTED: dict[str, Callable[[Rng], Case]] = {
    "rain": lambda r: Case((r.gamma(0.8, 10, 120) * (r.random(120) > 0.7)).round(1)),
    "rounded sensor": lambda r: Case(r.normal(20.02, 0.04, 120).round(1)),
    "two modes": lambda r: Case(r.normal(13 + 14 * (r.random(150) < 0.2), 0.4)),
    "uneven trend": uneven_trend,
    "uneven season": uneven_season,
    "step of 1.2 sd": lambda r: Case(r.normal(1.2 * after(60, 120)), (60,), 10),
    "2 sd in 40 points": lambda r: Case(r.normal(2 * after(20, 40)), (20,)),
    "5 sd in 20 points": lambda r: Case(r.normal(10 + after(12, 20), 0.2), (12,), 1),
    "count step": count_step,
    "seasonal step": lambda r: Case(
        r.normal(100 + np.resize(r.normal(0, 8, 12), 120) - 6 * after(84, 120), 2), (84,)
    ),
    "kinks": kinks,
    "jump in a walk": lambda r: Case(r.normal(size=150).cumsum() + 15 * after(80, 150), (80,), 0),
    "last two": lambda r: Case(r.normal(100 + 30 * after(60, 62)), (60,), 0),
    "last one": lambda r: Case(r.normal(100 + 30 * after(60, 61))),
    "proportions": proportions,
}


def overdispersed_shares(r: Rng) -> Case:
    trials = r.integers(2000, 6000, 120)
    return Case(r.binomial(trials, r.beta(20, 180, 120)), options={"trials": trials})


def weekly_counts(r: Rng) -> Case:
    mean = 40 * np.resize([1, 1.1, 1.1, 1, 0.9, 0.5, 0.4], 180) * 0.7 ** after(130, 180)
    return Case(dated(r.poisson(mean), np.arange(180)), (130,))


#: Written down before `detect` was run on any of them. The episode then led to one correction.
FURTHER: dict[str, Callable[[Rng], Case]] = {
    "lognormal noise": lambda r: Case(r.lognormal(0, 1, 200)),
    "Cauchy noise, a shift": lambda r: Case(r.standard_cauchy(200) + 4 * after(90, 200), (90,)),
    "clipped": lambda r: Case(np.minimum(r.normal(98, 3, 150), 100)),
    "clipped, a shift": lambda r: Case(
        np.minimum(r.normal(100 - 6 * after(70, 150), 3), 100), (70,)
    ),
    "two modes, a shift": lambda r: Case(
        r.normal(13 + 14 * (r.random(150) < 0.2) + 2 * after(100, 150), 0.4), (100,)
    ),
    "an episode of five": lambda r: Case(
        r.normal(6 * (after(80, 200) - after(85, 200))), (80, 85), 1
    ),
    "three steps": lambda r: Case(
        r.normal(3 * after(50, 240) - 5 * after(120, 240) + 3 * after(190, 240)), (50, 120, 190)
    ),
    "a step on a trend, with memory": lambda r: Case(
        lfilter([1], [1, -0.6], r.normal(size=200)) + np.arange(200) / 10 - 7 * after(110, 200),
        (110,),
    ),
    "overdispersed proportions": overdispersed_shares,
    "weekly counts, a fall": weekly_counts,
}


def is_right(case: Case, found: list[int]) -> bool:
    """Each change within the tolerance, and no other."""
    if len(found) != len(case.changes):
        return False
    return all(abs(a - b) <= case.tolerance for a, b in zip(found, case.changes, strict=True))
