"""Time and peak memory of the exact recursion with up to 20 changes, ten of them real."""

import numpy as np
import pandas as pd

import cpzoo as cz
from benchmarks.common import in_own_process, show, timed


def measure(n: int) -> dict:
    y = np.random.default_rng(1).poisson(3 + np.arange(n) * 11 // n % 2 * 2)
    cz.exact(cz.models.poisson(y[:50], changepoints=(0, 2))).draw(1)
    model = cz.models.poisson(y, changepoints=(0, 20))
    summary, seconds = timed(lambda: cz.exact(model))
    drawing = timed(lambda: cz.fit(model, approximate=False, random_seed=1))[1]
    return {
        "cz.exact, s": seconds,
        "cz.fit, s": drawing,
        "changes found": len(summary.changepoints),
    }


if __name__ == "__main__":
    show(pd.DataFrame({n: in_own_process(measure, n) for n in (10_000, 100_000)}).T)
