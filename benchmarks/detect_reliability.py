"""The reliability of `cz.detect`'s probability of a change.

Usage: [series]. Each has 100 points and one of six kinds of noise. With probability 0.4 it has a
step, anywhere, whose size is Normal with a standard deviation of 1.5 times the noise's. The series
do not come from `detect`'s prior, so nothing forces the curve onto the diagonal.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import cpzoo as cz
from benchmarks.common import ONE_CORE, show

N = 100
T = np.arange(N)


def trial(seed: int) -> tuple[float, bool]:
    rng = np.random.default_rng([seed, *b"reliability"])
    changed = rng.random() < 0.4
    step, white = changed * rng.normal(0, 1.5) * (rng.integers(2, N - 1) <= T), rng.normal(size=N)
    kinds = [
        step + white,
        step + rng.standard_t(3, N),
        step + rng.gamma(2, 0.5**0.5, N),
        step + lfilter([0.8], [1, -0.6], white),
        step + white + rng.normal(0, 2) * T / N,
        rng.poisson(9 * np.exp(step / 3)),
    ]
    return cz.detect(kinds[seed % len(kinds)], **ONE_CORE).p_change, changed


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
        table = pd.DataFrame(pool.map(trial, seeds), columns=["p_change", "changed"])
    groups = table.groupby(pd.cut(table["p_change"], [-0.001, 0.15, 0.3, 0.5, 0.75, 0.95, 1]))
    show(groups.mean().assign(series=groups.size()))
