"""`cz.detect` on several columns, beside its peers. None is tuned to a set.

Usage: simulated [replicates], real, or speed. The second needs the folder that CPZOO_DATA names,
and scores Katser and Kozitsin's pump within 30 rows, and Oh and others' bees within 5.
"""

import os
import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import cpzoo as cz
from benchmarks import peers
from benchmarks.awkward_kinds import Rng
from benchmarks.common import ONE_CORE, show, timed

N = 200


def alike(rng: Rng, columns: int, correlation: float | np.ndarray) -> np.ndarray:
    """Return noise in which every pair has this correlation."""
    shared = rng.normal(size=(N, 1)) * np.sqrt(correlation)
    return shared + rng.normal(size=(N, columns)) * np.sqrt(1 - correlation)


def flipped(rng: Rng, after: np.ndarray) -> np.ndarray:
    first, second = rng.normal(size=(2, N, 1))
    return np.hstack([first, np.where(after, -0.7, 0.7) * first + 0.51**0.5 * second])


def in_a_row(rng: Rng, columns: int) -> np.ndarray:
    """Return noise in which each column is like its neighbours, as no few factors can make it."""
    return lfilter([0.6], [1, -0.8], rng.normal(size=(N, columns + 20)))[:, 20:]


def mixed(rng: Rng, step: np.ndarray) -> np.ndarray:
    t = np.arange(N)[:, None]
    columns = [
        rng.poisson(4 * 1.5**step),
        rng.lognormal(0.4 * step, 0.5),
        rng.normal(3 * np.sin(2 * np.pi * t / 7) + 0.8 * step),
        rng.normal(size=(N, 1)).cumsum(axis=0),
        rng.normal(t / 40),
        rng.standard_t(3, (N, 1)),
    ]
    return np.where(rng.random((N, 6)) < 0.05, np.nan, np.hstack(columns))


#: From a column that is 1 after the change, to a table.
CHANGES: dict[str, Callable[[Rng, np.ndarray], np.ndarray]] = {
    "all of 10, by 0.5": lambda r, after: r.normal(0.5 * after, size=(N, 10)),
    "all of 100, by 0.2": lambda r, after: r.normal(0.2 * after, size=(N, 100)),
    "3 of 100, by 1": lambda r, after: r.normal(after * (np.arange(100) < 3)),
    "3 of 100, correlated": lambda r, after: alike(r, 100, 0.5) + after * (np.arange(100) < 3),
    "correlation of 5, 0.7 to 0": lambda r, after: alike(r, 5, 0.7 * (1 - after)),
    "correlation of 2, 0.7 to -0.7": flipped,
    "3 of 6 unlike columns": mixed,
}
NO_CHANGE: dict[str, Callable[[Rng], np.ndarray]] = {
    "10 independent": lambda r: r.normal(size=(N, 10)),
    "10 correlated by 0.3": lambda r: alike(r, 10, 0.3),
    "10 correlated by 0.9": lambda r: alike(r, 10, 0.9),
    "10 correlated, with memory": lambda r: lfilter([1], [1, -0.7], alike(r, 10, 0.6), axis=0),
    "10 correlated, heavy tails": lambda r: alike(r, 10, 0.6) / np.sqrt(r.chisquare(4, (N, 1))),
    "10 correlated counts": lambda r: r.poisson(5 * np.exp(0.5 * alike(r, 10, 0.7))),
    "100 correlated by 0.5": lambda r: alike(r, 100, 0.5),
    "40 like their neighbours": lambda r: in_a_row(r, 40),
    "6 unlike columns": lambda r: mixed(r, np.zeros((N, 1))),
}


def simulate(job: tuple[str, int]) -> dict[str, object]:
    """An answer is right if it has the change within 10 rows, and no other."""
    kind, seed = job
    rng = np.random.default_rng([seed, *kind.encode()])
    m = int(rng.integers(N // 4, 3 * N // 4))
    after = 1 * (np.arange(N)[:, None] >= m)
    y = CHANGES[kind](rng, after) if kind in CHANGES else NO_CHANGE[kind](rng)
    found = peers.on_columns(pd.DataFrame(y))
    if kind in CHANGES:
        return {"kind": kind} | {k: len(v) == 1 and abs(v[0] - m) <= 10 for k, v in found.items()}
    return {"kind": f"no change: {kind}"} | {tool: not each for tool, each in found.items()}


def score(path: Path) -> dict[str, object]:
    table = pd.read_csv(path, sep=None, engine="python")
    mark, reach = ("mark", 5) if "mark" in table else ("changepoint", 30)
    y = table.drop(columns=["datetime", "anomaly", mark], errors="ignore")
    marks = np.flatnonzero(table[mark])
    scores = {tool: peers.f1(marks, m, reach) for tool, m in peers.on_columns(y).items()}
    return {"set": path.parent.name} | scores


def speed() -> None:
    """Each table has a step of 1 in a third of its columns."""
    rng, rows = np.random.default_rng(1), []
    for n, columns in [
        (200, 1),
        (200, 10),
        (2000, 1),
        (2000, 10),
        (20_000, 10),
        (1000, 100),
        (1000, 1000),
    ]:
        times = []
        for _ in range(9 if n * columns <= 20_000 else 1):
            step = (np.arange(n)[:, None] >= n // 2) * (np.arange(columns) <= columns // 3)
            y = rng.normal(step)
            times.append(timed(lambda y=y: cz.detect(y, **ONE_CORE))[1])
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        rows.append({"rows": n, "columns": columns, "seconds": np.median(times), "peak MB": peak})
    table = pd.DataFrame(rows)
    alone = table[table["columns"] == 1].set_index("rows")["seconds"]
    show(table.assign(**{"over one column": table["seconds"] / table["rows"].map(alone)}))


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        if sys.argv[1] == "simulated":
            seeds = range(int(sys.argv[2]) if len(sys.argv) > 2 else 20)
            jobs = [(kind, seed) for kind in CHANGES | NO_CHANGE for seed in seeds]
            show(pd.DataFrame(pool.map(simulate, jobs)).groupby("kind", sort=False).mean())
        elif sys.argv[1] == "real":
            data = Path(os.environ["CPZOO_DATA"])
            paths = [*sorted(data.glob("pump/*.csv")), *sorted(data.glob("bees/*.csv"))]
            show(pd.DataFrame(pool.map(score, paths)).groupby("set").mean())
        else:
            speed()
