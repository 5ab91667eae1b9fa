"""The Monte Carlo error of `cz.detect`: how far `p_change` moves between seeds.

Usage: [seeds]. Each series has a step or a bend that is in doubt. To measure another release, run
this file with that release first on the path.
"""

import sys
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import cpzoo as cz
from benchmarks.common import ONE_CORE, show, timed

#: From a generator, a step of about 3.5 standard errors, and the times from 0 to 1.
KINDS: dict[str, Callable[[np.random.Generator, np.ndarray, np.ndarray], np.ndarray]] = {
    "Normal": lambda r, step, t: r.normal(step),
    "heavy tails": lambda r, step, t: 1.2 * step + r.standard_t(3, len(t)),
    "counts": lambda r, step, t: r.poisson((3 + step / 2) ** 2),
    "memory": lambda r, step, t: 3 * step + lfilter([1], [1, -0.6], r.normal(size=len(t))),
    "trend": lambda r, step, t: r.normal(2 * step + 3 * t),
    "bend": lambda r, step, t: r.normal(12 * step * (t - 0.5)),
}


def spread(kind: str, n: int, seeds: int) -> dict[str, float]:
    t = np.arange(n) / n
    y = KINDS[kind](np.random.default_rng([n, *kind.encode()]), 7 / n**0.5 * (t > 0.5), t)
    runs = [
        timed(lambda seed=seed: cz.detect(y, **ONE_CORE | {"random_seed": seed}).p_change)
        for seed in range(seeds)
    ]
    p_change, seconds = np.transpose(runs)
    return {"mean": p_change.mean(), "sd": p_change.std(ddof=1), "seconds": np.median(seconds)}


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 10
    table = pd.DataFrame(
        {(n, kind): spread(kind, n, seeds) for n in (100, 200, 2000, 20_000) for kind in KINDS}
    ).T
    show(table)
    show((table[["sd"]] ** 2).groupby(level=0).mean() ** 0.5)
