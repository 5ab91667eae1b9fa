"""The engine's speed on one core, as ratios to a peer in the same run.

Usage: [a checkout of release 0.2]. Without one, the rows whose peer is that release are left out.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import cpzoo as cz
from benchmarks import long_series
from benchmarks.common import ONE_CORE, show, timed

Times = tuple[float, float]


def cold_start() -> Times:
    """The best of five, each with new folders for every cache that a library keeps."""

    def seconds(*arguments: str) -> float:
        with tempfile.TemporaryDirectory() as empty:
            caches = ("HOME", "XDG_CACHE_HOME", "CPZOO_CACHE", "NUMBA_CACHE_DIR", "MPLCONFIGDIR")
            environment = os.environ | dict.fromkeys(caches, empty)
            run = partial(subprocess.run, env=environment, check=True, capture_output=True)
            return timed(lambda: run([sys.executable, *arguments]))[1]

    command = "-m", "cpzoo", "detect", "--dataset", "coal"
    return tuple(np.min([(seconds(*command), seconds("-c", "import pymc")) for _ in range(5)], 0))


def beside_rbeast(n: int, changes: int, counts: bool, repeats: int) -> Times:
    """The medians over some series, with the two tools taking turns."""
    from benchmarks import peers

    tools = peers.ours, peers.beast
    series = [long_series.series(n, changes, counts, seed)[0] * 1.0 for seed in range(repeats)]
    for tool in tools:
        tool(series[0][:200])
    return tuple(np.median([[timed(partial(tool, y))[1] for tool in tools] for y in series], 0))


def many_series() -> dict[str, float]:
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(np.outer(np.arange(100) >= 60, rng.uniform(0, 3, 400))))
    cz.detect(frame[0])
    return {"seconds": timed(lambda: cz.detect_many(frame, workers=1, random_seed=1))[1]}


def many_changes() -> dict[str, float]:
    cz.fit(cz.models.segmented(long_series.series(21_000, 2, False)[0]), draws=20, **ONE_CORE)
    model = cz.models.segmented(long_series.series(100_000, 500, False)[0], changepoints=(0, 1002))
    summary, seconds = timed(lambda: cz.summarize(cz.fit(model, **ONE_CORE)))
    return {"seconds": seconds, "changes reported": len(summary.changepoints)}


def in_release(folder: str, function: Callable[[], dict[str, float]]) -> dict[str, float]:
    """Run a function of this file in a new process, on the cpzoo of another checkout."""
    code = (
        f"import json, sys; sys.path.insert(0, {folder!r}); import cpzoo; del sys.path[0];"
        f"from benchmarks.engine_speed import *; print(json.dumps({function.__name__}()))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    return json.loads(done.stdout)


if __name__ == "__main__":
    rows = {"the command on coal; import pymc": cold_start()}
    for n, repeats in ((200, 15), (2000, 7), (100_000, 1)):
        for changes, counts in ((0, False), (2, False), (2, True)):
            label = f"detect, {n} {'counts' if counts else 'values'}, {changes} changes; Rbeast"
            rows[label] = beside_rbeast(n, changes, counts, repeats)
    for release in sys.argv[1:]:
        for function in (many_series, many_changes):
            now, then = (in_release(folder, function) for folder in (str(Path.cwd()), release))
            rows[f"{function.__name__}; 0.2"] = now.pop("seconds"), then.pop("seconds")
            print(*(f"{name}: {now[name]}, and in 0.2 {then[name]}" for name in now))
    table = pd.DataFrame(rows, index=["seconds", "the peer's"]).T
    show(table.assign(ratio=table["seconds"] / table["the peer's"]))
