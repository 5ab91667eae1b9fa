"""Four shifts in a Gaussian mean, of one standard deviation, beside Rbeast and ruptures."""

import numpy as np
import pandas as pd

import cpzoo as cz
from benchmarks import peers
from benchmarks.common import ONE_CORE, in_own_process, show, timed


def ours(y: np.ndarray, order: int = 0) -> list[int]:
    model = cz.models.autoregression(y, order=order, changepoints=(0, 10))
    return cz.summarize(cz.fit(model, **ONE_CORE)).changepoints["m"].tolist()


def series(n: int, seed: int) -> tuple[np.ndarray, list[int]]:
    rng = np.random.default_rng(seed)
    truth = (n * (np.arange(1, 5) / 5 + rng.uniform(-0.05, 0.05, 4))).astype(int)
    return rng.normal(np.searchsorted(truth, range(n), side="right") % 2), truth.tolist()


def fit_once(n: int) -> dict:
    return {"seconds": timed(lambda: ours(series(n, 0)[0]))[1]}


if __name__ == "__main__":
    tools = {
        "cpzoo": ours,
        "cpzoo, order 1": lambda y: ours(y, 1),
        "Rbeast, told there are 4": lambda y: peers.beast(y, 4),
        "PELT": peers.pelt,
    }
    rows = []
    for name, tool in tools.items():
        tool(series(100, 0)[0])
        for n, seed in [
            *((1000, seed) for seed in range(10)),
            *((10_000, seed) for seed in range(3)),
        ]:
            y, truth = series(n, seed)
            found, seconds = timed(lambda y=y, tool=tool: tool(y))
            error = np.mean(peers.location_errors(truth, found, n))
            rows.append(
                {"n": n, "tool": name, "seconds": seconds, "found": len(found), "error": error}
            )
    table = pd.DataFrame(rows).groupby(["n", "tool"])
    show(table.agg({"seconds": "median", "found": "mean", "error": "mean"}))
    show(pd.DataFrame({n: in_own_process(fit_once, n) for n in (10_000, 20_000, 40_000)}).T)
