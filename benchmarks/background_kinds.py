"""Series in which something recurs, or in which more than the level changes. Lengths, places and
sizes are drawn afresh for each."""

from collections.abc import Callable

import holidays
import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.awkward_kinds import Case, Rng, after, wave


def times(r: Rng, low: int, high: int, step: str = "D") -> tuple[pd.DatetimeIndex, int, int]:
    """Labels, their number, and a place for a change in the middle half."""
    n = int(r.integers(low, high))
    start = pd.Timestamp("2015") + pd.Timedelta(days=int(r.integers(1500)))
    return pd.date_range(start, periods=n, freq=step), n, int(r.integers(n // 4, 3 * n // 4))


def week(dates: pd.DatetimeIndex) -> np.ndarray:
    return np.array([1, 1.05, 1.04, 1, 0.93, 0.7, 0.6])[dates.day_of_week]


def noisy(r: Rng, mean: np.ndarray, dates: pd.DatetimeIndex, noise: float = 0.05) -> pd.Series:
    return pd.Series(mean * r.lognormal(0, noise, len(dates)), dates)


def wandering(r: Rng, n: int, memory: float) -> np.ndarray:
    return lfilter([(1 - memory**2) ** 0.5], [1, -memory], r.normal(size=n + 100))[100:]


def yearly_dip(r: Rng, step: float = 0) -> Case:
    dates, n, m = times(r, 780, 1500)
    first, days = r.choice([200, 355]), r.integers(4, 20)
    dip = 1 - r.uniform(0.25, 0.5) * ((dates.day_of_year - first) % 365 < days)
    mean = 500 * week(dates) * dip * (1 + 0.1 * wave(365.25, n)) * (1 + step * after(m, n))
    return Case(noisy(r, mean, dates).round(), (m,) * bool(step))


def month_ends(r: Rng) -> Case:
    dates, _, _ = times(r, 200, 900)
    is_end = dates.days_in_month - dates.day < r.integers(2, 5)
    return Case(noisy(r, 80 * week(dates) * (1 + r.uniform(0.3, 1) * is_end), dates))


def moving_holidays(r: Rng) -> Case:
    dates, n, m = times(r, 400, 1100)
    closed = np.array([day in holidays.country_holidays("DE") for day in dates])
    mean = 200 * week(dates) * (1 - 0.6 * closed) * (1 + 0.15 * after(m, n))
    return Case(noisy(r, mean, dates), (m,), options={"holidays": "DE"})


def opening_hours(r: Rng, step: float = 0) -> Case:
    pace, per_day = [("h", 24), ("15min", 96), ("5min", 288)][r.integers(3)]
    dates, n, m = times(r, 15 * per_day, 30 * per_day, pace)
    is_open = (dates.hour >= r.integers(6, 10)) & (dates.hour < r.integers(16, 20))
    is_open &= dates.day_of_week < r.choice([5, 7])
    mean = 20 + r.uniform(5, 15) * is_open + r.uniform(0, 3) * wave(per_day, n)
    return Case(pd.Series(r.normal(mean + step * after(m, n)), dates), (m,) * bool(step))


def season_shrinks(r: Rng) -> Case:
    dates, n, m = times(r, 96, 300, "MS")
    swing = 0.2 * r.choice([0.4, 1.8]) ** after(m, n)
    y = pd.Series(r.normal(0.5 + swing * wave(12, n), 0.03), dates)
    return Case(y, (m,), kind="season")


def season_shifts(r: Rng) -> Case:
    dates, n, m = times(r, 96, 240, "MS")
    mean = 10 + 3 * np.sin(np.pi / 6 * (np.arange(n) + 2 * after(m, n)))
    return Case(pd.Series(r.normal(mean, 0.5), dates), (m,), kind="season")


def weekends_fall(r: Rng) -> Case:
    dates, n, m = times(r, 120, 500)
    fall = 1 - r.uniform(0.3, 0.5) * after(m, n) * (dates.day_of_week > 4)
    return Case(noisy(r, 400 * week(dates) * fall, dates).round(), (m,), 6, kind="season")


def outage(r: Rng) -> Case:
    dates, n, m = times(r, 120, 400, r.choice(["W", "D"]))
    y, stop = 25 + 2.5 * wandering(r, n, r.uniform(0.5, 0.9)), m + int(r.integers(5, 20))
    y[m:stop] = 0
    y[[m - 1, stop]] *= r.uniform(0.3, 1, 2)
    return Case(pd.Series(y.round(2), dates), (m, stop), 1)


def stuck(r: Rng) -> Case:
    dates, n, m = times(r, 200, 1500, "min")
    y, stop = (70 + 0.4 * wandering(r, n, 0.75)).round(2), m + int(r.integers(12, 45))
    y[m:stop] = y[m - 1]
    return Case(pd.Series(y, dates), (m, stop), 1)


def running_mean(r: Rng, step: float = 0, is_exponential: bool = False) -> Case:
    dates, n, m = times(r, 200, 700)
    raw = pd.Series(r.normal(100 + step * after(m, n), 10), dates)
    mean = (
        raw.ewm(alpha=r.uniform(0.1, 0.3))
        if is_exponential
        else raw.rolling(r.choice([5, 7, 14, 28]))
    )
    return Case(mean.mean().round(2), (m,) * bool(step), 7)


def two_modes(r: Rng) -> Case:
    n, ends = 1200, (int(r.integers(150, 300)), int(r.integers(450, 600)), 900)
    level = (1 + 0.05 * (after(ends[0], n) - after(ends[1], n))) * 2.4 ** after(ends[2], n)
    return Case(level * r.normal(6 + 0.6 * (r.random(n) < 0.3), 0.12), ends, 25)


def bursts(r: Rng, step: float = 0, more: float = 1) -> Case:
    _, n, m = times(r, 800, 3000)
    start, stay, on = r.uniform(0.008, 0.02) * more ** after(m, n), r.uniform(0.3, 0.85), [False]
    for t in range(1, n):
        on.append(r.random() < (stay if on[-1] else start[t]))
    y = r.normal(100 + step * after(m, n) + r.uniform(15, 40) * np.array(on), 1.5)
    return Case(y, (m,) * bool(step or more > 1), n // 15 if more > 1 else 10)


def drift(r: Rng, step: float = 0) -> Case:
    _, n, m = times(r, 300, 2500)
    level = r.normal(0, r.uniform(0.05, 0.25), n).cumsum()
    return Case(r.normal(50 + level + step * after(m, n)), (m,) * bool(step))


def slide(r: Rng) -> Case:
    dates, n, m = times(r, 150, 500)
    share = np.clip((np.arange(n) - m + 1) / r.integers(6, 25), 0, 1)
    mean = 1000 * (0.2**share if r.random() < 0.5 else 1 - 0.7 * share)
    return Case(noisy(r, mean, dates).round(), (m,), 4, kind="level")


def creeping(r: Rng) -> Case:
    ends = np.cumsum(r.integers(15, 40, 4))
    y = 1.04 ** np.searchsorted(ends, np.arange(ends[-1]), "right") * r.normal(1, 0.005, ends[-1])
    return Case(y, (int(ends[1]),), 0, {"min_effect": 0.05})


def relation_flips(r: Rng) -> Case:
    _, n, m = times(r, 120, 600)
    x = pd.DataFrame({"x": r.normal(size=n), "other": r.normal(size=n)})
    y = r.normal((0.8 - 1.6 * after(m, n)) * x["x"] + x["other"], 0.6)
    return Case(y, (m,), 8, {"covariates": x}, "x")


def text_covariate(r: Rng) -> Case:
    _, n, m = times(r, 120, 400)
    machine = r.choice(["old", "new", "spare"], n)
    y = r.normal(20 + 4 * (machine == "new") - 3 * (machine == "spare") + 2 * after(m, n))
    return Case(y, (m,), 5, {"covariates": {"machine": machine}})


BACKGROUNDS: dict[str, Callable[[Rng], Case]] = {
    "a yearly dip": yearly_dip,
    "a yearly dip, a step": lambda r: yearly_dip(r, 0.2),
    "month ends": month_ends,
    "moving holidays, a step": moving_holidays,
    "opening hours": opening_hours,
    "opening hours, a step": lambda r: opening_hours(r, 3),
    "the season shrinks or grows": season_shrinks,
    "the season shifts": season_shifts,
    "weekends fall": weekends_fall,
    "an outage": outage,
    "a stuck sensor": stuck,
    "a rolling mean": running_mean,
    "a rolling mean, a step": lambda r: running_mean(r, 20),
    "an exponential mean, a step": lambda r: running_mean(r, 25, True),
    "two modes, three steps": two_modes,
    "bursts": bursts,
    "bursts, a step": lambda r: bursts(r, 5),
    "bursts come more often": lambda r: bursts(r, more=6),
    "a drift": drift,
    "a drift, a step": lambda r: drift(r, 6),
    "a slide": slide,
    "creeping steps": creeping,
    "a relation flips": relation_flips,
    "a text covariate, a step": text_covariate,
}
