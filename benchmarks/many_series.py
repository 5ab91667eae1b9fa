"""`cz.detect_many` on one core and on two, and its memory at ten times the series."""

import resource

import numpy as np
import pandas as pd

import cpzoo as cz
from benchmarks.common import in_own_process, show, timed


def measure(series: int, workers: int) -> dict:
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(np.outer(np.arange(100) >= 60, rng.uniform(0, 3, series))))
    cz.detect(frame[0])
    table, seconds = timed(lambda: cz.detect_many(frame, workers=workers, random_seed=1))
    return {
        "series a second": series / seconds,
        "errors": table["error"].count(),
        "a worker's peak MB": resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3,
    }


if __name__ == "__main__":
    runs = {run: in_own_process(measure, *run) for run in [(40, 1), (40, 2), (400, 2)]}
    show(pd.DataFrame(runs).T.rename_axis(["series", "workers"]))
