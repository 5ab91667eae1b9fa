"""How often the 95% interval of a step's size covers the truth, under each kind of noise.

Usage: [replicates]. The mean of 200 values rises by 10 in the middle half. Only the series in which
a step is reported within 10 points of there are counted.
"""

import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import cpzoo as cz
from benchmarks.awkward_kinds import Rng, after, wave
from benchmarks.background_kinds import wandering
from benchmarks.common import ONE_CORE, show

N, SIZE = 200, 10
#: From the mean, which is 20 and then 30, to the values.
NOISES: dict[str, Callable[[Rng, np.ndarray], np.ndarray]] = {
    "Normal": lambda r, mean: r.normal(mean, 4),
    "Student's t": lambda r, mean: mean + 3 * r.standard_t(3, N),
    "skewed": lambda r, mean: mean + r.exponential(4, N),
    "lognormal": lambda r, mean: mean * r.lognormal(-0.02, 0.2, N),
    "two modes": lambda r, mean: r.normal(mean + 6 * (r.random(N) < 0.3), 0.7),
    "bursts": lambda r, mean: r.normal(mean + 25 * (wandering(r, N, 0.5) > 1.3)),
    "many zeros": lambda r, mean: r.gamma(9, 3.5, N) * (r.random(N) < (mean - 19) / 31.5),
    "rounded": lambda r, mean: 5 * r.normal(mean / 5, 0.6).round(),
    "memory": lambda r, mean: mean + 3 * wandering(r, N, 0.7),
    "a season and a trend": lambda r, mean: r.normal(mean + 5 * wave(12, N) + np.arange(N) / 20, 3),
    "Poisson": lambda r, mean: r.poisson(mean),
    "overdispersed": lambda r, mean: r.negative_binomial(30, 30 / (30 + mean)),
}


def trial(job: tuple[str, int]) -> dict[str, object]:
    name, seed = job
    rng = np.random.default_rng([seed, *name.encode()])
    m = int(rng.integers(N // 4, 3 * N // 4))
    effects = cz.detect(NOISES[name](rng, 20 + SIZE * after(m, N)), **ONE_CORE).effects
    own = effects[(effects["kind"] == "level") & ((effects["m"] - m).abs() <= 10)]
    covers = ((own["lower"] <= SIZE) & (own["upper"] >= SIZE)).any() if len(own) else np.nan
    return {"noise": name, "found": len(own) > 0, "covered": float(covers)}


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame(pool.map(trial, [(name, seed) for name in NOISES for seed in seeds]))
    show(table.groupby("noise", sort=False).mean())
