"""Ordinary streams, on which a monitor should be quiet, and quick when they do change.

Each takes a generator and a shift at each time, in standard deviations of its noise. It returns the
values, and the standardized innovations that someone who knew the truth would work out: with no
season, no memory and no spikes.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.signal import lfilter

Rng = np.random.Generator
Stream = Callable[[Rng, np.ndarray], tuple[pd.Series, np.ndarray]]


def _dated(values: np.ndarray, step: str = "D") -> pd.Series:
    return pd.Series(values, pd.date_range("1990-01-01", periods=len(values), freq=step, unit="s"))


def _week(n: int) -> np.ndarray:
    return np.resize([1.1, 1.15, 1.1, 1.05, 1.0, 0.55, 0.45], n)


def _added(noise: Callable[[Rng, int], np.ndarray], background: Callable | None = None) -> Stream:
    def stream(rng: Rng, shift: np.ndarray) -> tuple[pd.Series, np.ndarray]:
        errors = noise(rng, len(shift)) + shift
        return pd.Series(50 + errors + (background(rng, len(shift)) if background else 0)), errors

    return stream


def _normal(rng: Rng, n: int) -> np.ndarray:
    return rng.normal(size=n)


def _counts(mean: Callable[[int], np.ndarray], shape: float = 1e9, dated: bool = False) -> Stream:
    """The shift is a factor on the mean, which moves a typical value by so much."""

    def stream(rng: Rng, shift: np.ndarray) -> tuple[pd.Series, np.ndarray]:
        usual = mean(len(shift)) + 0 * shift
        scale = np.sqrt(usual + usual**2 / shape)
        y = rng.poisson(rng.gamma(shape, usual * (1 + shift * np.mean(scale / usual)) / shape))
        return _dated(y) if dated else pd.Series(y), (y - usual) / scale

    return stream


def _memory(phi: float) -> Stream:
    def stream(rng: Rng, shift: np.ndarray) -> tuple[pd.Series, np.ndarray]:
        scale = np.sqrt(1 - phi**2)
        y = lfilter([scale], [1, -phi], rng.normal(size=len(shift))) + shift
        return pd.Series(50 + y), lfilter([1, -phi], [scale], y)

    return stream


def _rounded(rng: Rng, shift: np.ndarray) -> tuple[pd.Series, np.ndarray]:
    y = rng.normal(20 + 0.46 * shift, 0.4).round()
    return pd.Series(y), (y - 20) / 0.46


def _bursts(rng: Rng, n: int) -> np.ndarray:
    """A tenth of the time, for five values on average."""
    lengths = rng.geometric(np.resize([1 / 45, 1 / 5], n))
    return np.repeat(np.arange(n) % 2, lengths)[:n] * rng.normal(10, 2, n)


def _year_and_trend(rng: Rng, shift: np.ndarray) -> tuple[pd.Series, np.ndarray]:
    t, errors = np.arange(len(shift)), rng.normal(shift)
    return _dated(100 + 8 * _week(len(t)) + 3 * np.sin(t / 58.13) + t / 200 + errors), errors


def _opening_hours(rng: Rng, shift: np.ndarray) -> tuple[pd.Series, np.ndarray]:
    hour, errors = np.arange(len(shift)) % 24, rng.normal(shift)
    return _dated(np.exp(3 + (hour > 7) * (hour < 18) + errors / 10), "h"), errors


def _loud_by_day(rng: Rng, shift: np.ndarray) -> tuple[pd.Series, np.ndarray]:
    scale = np.where(np.arange(len(shift)) % 24 > 11, 4, 1)
    errors = rng.normal(2 * shift / scale)
    return _dated(100 + scale * errors, "h"), errors


PLAIN: dict[str, Stream] = {"Normal": _added(_normal), "Poisson": _counts(lambda n: np.array(10.0))}
ORDINARY: dict[str, Stream] = {
    "weekly counts": _counts(lambda n: 100 * _week(n), dated=True),
    "a week, a year and a trend": _year_and_trend,
    "opening hours": _opening_hours,
    "louder by day": _loud_by_day,
    "spikes": _added(_normal, lambda rng, n: (rng.random(n) < 0.02) * rng.uniform(5, 30, n)),
    "bursts": _added(_normal, _bursts),
    "Student's t": _added(lambda rng, n: rng.standard_t(3, n) / 3**0.5),
    "skewed": _added(lambda rng, n: rng.exponential(size=n) - 1),
    "rounded": _rounded,
    "overdispersed": _counts(lambda n: np.array(20.0), shape=3),
    "rare events": _counts(lambda n: np.array(0.1)),
    "memory of 0.5": _memory(0.5),
    "memory of 0.8": _memory(0.8),
}
