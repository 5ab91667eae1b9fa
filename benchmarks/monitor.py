"""`cz.monitor`: its false alarms and delay, beside FOCuS from changepoint-online; its speed and
memory.

Usage: alarms [streams of each kind], or speed [checkout of release 0.2]. Both tools see a history
of 365 values. FOCuS is given the true standardized innovations, and finds their level for itself.
Its threshold is the one that those of each kind pass by chance 2 times in 100,000.
"""

import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from copy import copy
from functools import partial

import numpy as np
import pandas as pd
from changepoint_online import Focus, Gaussian

import cpzoo as cz
from benchmarks.common import in_own_process, show, timed
from benchmarks.streams import ORDINARY, PLAIN

HISTORY, QUIET, BEFORE, AFTER, STEPS = 365, 10_000, 100, 200, 4
FALSE_ALARMS = 2e-5
CONJUGATE = {"Normal": partial(cz.models.autoregression, order=0), "Poisson": cz.models.poisson}


def focus(values: np.ndarray) -> np.ndarray:
    detector, found = Focus(Gaussian()), []
    for value in values:
        detector.update(value)
        found.append(detector.statistic())
    return np.array(found)


def threshold_for(name: str) -> float:
    stream, shift = (PLAIN | ORDINARY)[name], np.zeros(HISTORY + 2000)
    paths = (focus(stream(np.random.default_rng([seed, 0]), shift)[1]) for seed in range(400))
    return np.quantile([each[HISTORY:].max() for each in paths], np.exp(-2000 * FALSE_ALARMS))


def delay(is_raised: np.ndarray) -> float:
    return float(is_raised.argmax() + 1) if is_raised.any() else np.inf


def trial(job: tuple[str, Callable, int, float]) -> list[dict[str, object]]:
    """One history is followed by a long quiet stream, and by several short ones with a step."""
    (name, model, seed, threshold), rows = job, []
    stream = (PLAIN | ORDINARY)[name]
    y, known = stream(np.random.default_rng([seed, *name.encode()]), np.zeros(HISTORY + QUIET))
    watch = cz.monitor(model(y[:HISTORY]))
    label = name + ", conjugate" * (model is not pd.Series)
    rows.append({"stream": label, "false alarms": copy(watch).update(y[HISTORY:])["alarm"].sum()})
    for size in (1, 2):
        for k in range(STEPS):
            shift = np.repeat([0, size], [HISTORY + BEFORE, AFTER])
            new, truth = stream(np.random.default_rng([seed, size, k, *name.encode()]), shift)
            ours = copy(watch).update(new[HISTORY:])["alarm"].to_numpy()[BEFORE:]
            theirs = focus(np.append(known[:HISTORY], truth[HISTORY:]))[-AFTER:] >= threshold
            rows.append(
                {"stream": label, f"{size} SD": delay(ours), f"FOCuS {size}": delay(theirs)}
            )
    return rows


def alarms(streams: str = "30") -> None:
    kinds = [(name, pd.Series) for name in PLAIN | ORDINARY] + list(CONJUGATE.items())
    with ProcessPoolExecutor() as pool:
        names = list(PLAIN | ORDINARY)
        limits = dict(zip(names, pool.map(threshold_for, names), strict=True))
        jobs = [(*kind, seed, limits[kind[0]]) for kind in kinds for seed in range(int(streams))]
        rows = [row for rows in pool.map(trial, jobs) for row in rows]
    groups = pd.DataFrame(rows).groupby("stream", sort=False)
    print("False alarms in 100,000 values, and median delays:")
    show(groups.median().assign(**{"false alarms": groups["false alarms"].mean() * 1e5 / QUIET}))


def throughput(name: str, is_conjugate: bool, batches: int) -> dict[str, float]:
    y = (PLAIN | ORDINARY)[name](np.random.default_rng(1), np.zeros(50_000))[0]
    watch = cz.monitor(CONJUGATE[name](y[:HISTORY]) if is_conjugate else y[:HISTORY])
    values, started = y.to_numpy(), time.perf_counter()
    for value in values[HISTORY : HISTORY + 1000].tolist():
        watch.update(value)
    alone = time.perf_counter() - started
    seconds = timed(lambda: [len(watch.update(values[7:])) for _ in range(batches)])[1]
    return {"values a second": batches * len(y) / seconds, "ms for a lone value": alone}


LONE_VALUES = """
import time, numpy as np, cpzoo as cz
y = np.random.default_rng(1).poisson(10, 1365)
for model in (cz.models.poisson(y[:365]), cz.models.autoregression(y[:365], order=0)):
    watch = cz.monitor(model)
    started = time.perf_counter()
    for value in y[365:].tolist():
        watch.update(value)
    print(f"{time.perf_counter() - started:.2f}", end=" ")
"""


def speed(released: str | None = None) -> None:
    runs = [("Poisson", False, 4), ("Poisson", False, 40), ("Normal", False, 4)]
    runs += [("opening hours", False, 4), ("Poisson", True, 4), ("Normal", True, 4)]
    table = pd.DataFrame({run: in_own_process(throughput, *run) for run in runs}).T
    show(table.rename_axis(["stream", "conjugate", "batches of 50,000"]))
    if released:
        print("Release 0.2, ms for a lone count and a lone measurement:", flush=True)
        subprocess.run([sys.executable, "-c", LONE_VALUES], cwd=released, check=True)


if __name__ == "__main__":
    {"alarms": alarms, "speed": speed}[sys.argv[1]](*sys.argv[2:])
