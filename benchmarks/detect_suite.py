"""False alarms, power and location error of `cz.detect`, beside its peers.

Usage: [replicates] [first seed]. Series have 200 points. A false alarm is any change reported where
there is none; a change is found if one is reported within 10 points of it.
"""

import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks import peers
from benchmarks.common import show

N = 200
T = np.arange(N)
Rng = np.random.Generator


def ar(rng: Rng, alpha: float) -> np.ndarray:
    """With variance 1."""
    return lfilter([np.sqrt(1 - alpha**2)], [1, -alpha], rng.normal(size=N + 200))[200:]


def outliers(rng: Rng) -> np.ndarray:
    return np.isin(T, rng.choice(N, 3)) * rng.choice([-1, 1], N) * rng.uniform(5, 12, N)


def overdispersed(rng: Rng, mean: np.ndarray) -> np.ndarray:
    return rng.negative_binomial(2, 2 / (2 + mean))


STEADY: dict[str, Callable[[Rng], np.ndarray]] = {
    "white noise": lambda r: r.normal(size=N),
    "autocorrelated": lambda r: ar(r, r.uniform(0.5, 0.95)),
    "straight trend": lambda r: r.normal(T * r.uniform(0.005, 0.1)),
    "curving trend": lambda r: r.normal(
        r.uniform(3, 20)
        * r.choice([np.exp(3 * T / N) / 20, np.sin(4 * T / N), np.log1p(T / 20) / 2, (T / N) ** 2])
    ),
    "seasonal": lambda r: r.normal(
        r.uniform(1, 3) * np.resize(r.normal(size=r.choice([4, 7, 12, 24])), N)
    ),
    "outliers": lambda r: r.normal(outliers(r)),
    "large whole numbers": lambda r: r.normal(5000, 300, N).round(),
    "Poisson": lambda r: r.poisson(r.uniform(0.5, 20), N),
    "overdispersed": lambda r: overdispersed(r, np.full(N, r.uniform(2, 30))),
    "correlated counts": lambda r: r.poisson(
        r.uniform(2, 30) * np.exp(0.5 * ar(r, r.uniform(0.5, 0.9)))
    ),
    "trending, seasonal counts": lambda r: r.poisson(
        r.uniform(2, 20) * np.exp(T / N + 0.5 * np.sin(T * np.pi / 6))
    ),
    "binary": lambda r: r.random(N) < r.uniform(0.1, 0.9),
}
CHANGING: dict[str, Callable[[Rng, np.ndarray], np.ndarray]] = {
    "level, 1.5 sd": lambda r, after: r.normal(1.5 * after),
    "level, autocorrelated": lambda r, after: 3 * after + ar(r, 0.6),
    "level, seasonal, outliers": lambda r, after: r.normal(
        2 * after + 2 * np.sin(T * np.pi / 6) + outliers(r)
    ),
    "slope": lambda r, after: r.normal(0.2 * np.cumsum(after)),
    "variance, x9": lambda r, after: r.normal(0, 1 + 2 * after),
    "Poisson rate, x2": lambda r, after: r.poisson(3 + 3 * after),
    "overdispersed, x3": lambda r, after: overdispersed(r, 5 + 10 * after),
    "binary, 0.2 to 0.7": lambda r, after: r.random(N) < 0.2 + 0.5 * after,
}


def trial(job: tuple[str, int]) -> list[dict]:
    name, seed = job
    rng = np.random.default_rng([seed, *name.encode()])
    m = int(rng.integers(N // 4, 3 * N // 4))
    y = STEADY[name](rng) if name in STEADY else CHANGING[name](rng, 1.0 * (m <= T))
    rows = []
    for label, (found, seconds) in peers.everyone(y).items():
        [error] = peers.location_errors([m], found, N)
        row = (
            {"alarm": bool(found)}
            if name in STEADY
            else {"found": error <= 10, "error": error if found else np.nan}
        )
        rows.append({"series": name, "tool": label, "seconds": seconds, **row})
    return rows


if __name__ == "__main__":
    replicates, first = (*map(int, sys.argv[1:]), *(15, 0)[len(sys.argv) - 1 :])
    jobs = [(name, first + seed) for name in STEADY | CHANGING for seed in range(replicates)]
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame([row for rows in pool.map(trial, jobs) for row in rows])
    for column, how in [
        ("alarm", "mean"),
        ("found", "mean"),
        ("error", "median"),
        ("seconds", "median"),
    ]:
        values = table.dropna(subset=column).astype({column: float})
        print(column, how)
        show(values.pivot_table(column, "series", "tool", how, sort=False, margins=True))
