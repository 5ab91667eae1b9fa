"""`cz.monitor`: its false alarms and delay, beside FOCuS from changepoint-online; its speed and
memory.

Both see 500 values of history. FOCuS is told the family, and for Gaussian values their variance,
but not their level. Its threshold is the one that gives as many false alarms as ours on the same
series.
"""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from changepoint_online import Focus, Gaussian, Poisson

import cpzoo as cz
from benchmarks.common import in_own_process, show, timed

THRESHOLDS, HISTORY, QUIET, AFTER = (0.5, 0.8, 0.9, 0.95, 0.99), 500, 2000, 300
SHIFTS = (0.5, 1, 2)


def draw(rng: np.random.Generator, counts: bool, shifts: np.ndarray) -> np.ndarray:
    """Shifts are in standard deviations, from a rate of 10 or a mean of 0."""
    return rng.poisson(10 + shifts * 10**0.5) if counts else rng.normal(shifts)


def model_of(counts: bool) -> Callable:
    return cz.models.poisson if counts else partial(cz.models.autoregression, order=0)


def statistics(counts: bool, shift: float, seed: int) -> np.ndarray:
    """Ours and theirs after each new value, with no alarm that would restart either."""
    y = draw(
        np.random.default_rng([seed, int(10 * shift)]),
        counts,
        np.repeat([0, shift], [HISTORY, AFTER if shift else QUIET]),
    )
    ours = cz.monitor(model_of(counts)(y[:HISTORY]), 1 - 1e-15).update(y[HISTORY:])["p_recent"]
    focus, theirs = Focus(Poisson() if counts else Gaussian()), []
    for value in y:
        focus.update(value)
        theirs.append(focus.statistic())
    return np.array([ours, theirs[HISTORY:]])


def delay(paths: np.ndarray, threshold: float) -> float:
    """The median number of new values up to the alarm."""
    reached = paths >= threshold
    return float(np.median(np.where(reached.any(axis=1), reached.argmax(axis=1) + 1, np.inf)))


def alarms(counts: bool) -> pd.DataFrame:
    with ProcessPoolExecutor() as pool:
        paths = {
            shift: np.array(
                list(
                    pool.map(
                        partial(statistics, counts, shift),
                        range(100 if shift else 500),
                        chunksize=10,
                    )
                )
            )
            for shift in (0, *SHIFTS)
        }
    rows, highest = {}, paths[0].max(axis=2)
    for threshold in THRESHOLDS:
        raised = highest[:, 0] >= threshold
        theirs = np.quantile(highest[:, 1], 1 - raised.mean())
        watched = np.where(raised, (paths[0][:, 0] >= threshold).argmax(axis=1) + 1, QUIET).sum()
        rows[threshold] = {
            "false alarms": raised.sum(),
            "per 100,000 values": 1e5 * raised.sum() / watched,
        }
        for shift in SHIFTS:
            rows[threshold][f"{shift} sd"] = delay(paths[shift][:, 0], threshold)
            rows[threshold][f"FOCuS {shift}"] = delay(paths[shift][:, 1], theirs)
    return pd.DataFrame(rows).T


def throughput(name: str, batches: int) -> dict[str, float]:
    y = draw(np.random.default_rng(1), True, np.zeros(100_000))
    arguments = {"binomial": {"trials": 100}}.get(name, {})
    watch = cz.monitor(getattr(cz.models, name)(y[:HISTORY], **arguments))
    seconds = timed(lambda: [len(watch.update(y)) for _ in range(batches)])[1]
    alone = timed(lambda: [len(watch.update(value)) for value in y[:200]])[1]
    return {
        "values a second": batches * len(y) / seconds,
        "ms for a lone value": 1000 * alone / 200,
    }


if __name__ == "__main__":
    runs = [("poisson", 10), ("poisson", 100), ("binomial", 10), ("autoregression", 10)]
    show(
        pd.DataFrame(
            {(name, 100_000 * k): in_own_process(throughput, name, k) for name, k in runs}
        ).T
    )
    for counts in (True, False):
        print("Counts" if counts else "Gaussian values")
        show(alarms(counts))
