"""`cz.detect` and `cz.fit` on long series, beside Rbeast and skchange.

Usage: speed, limit, or accuracy. The first times 100,000 and 1,000,000 values, each in a fresh
process on one core. The second takes 5,000,000. The third holds the approximations against the
exact answers, on series short enough for both.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import cpzoo as cz
from benchmarks.common import ONE_CORE, in_own_process, show, timed


def series(n: int, changes: int, counts: bool, seed: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Steps of 1 to 2 standard deviations, up and down in turn; and their positions."""
    rng = np.random.default_rng(seed)
    spacing = n / (changes + 1)
    m = ((np.arange(1, changes + 1) + rng.uniform(-0.3, 0.3, changes)) * spacing).astype(int)
    levels = rng.uniform(0.5, 1, changes + 1) * (-1) ** np.arange(changes + 1)
    mean = np.repeat(levels, np.diff([0, *m, n]))
    return rng.poisson((4 + mean / 2) ** 2) if counts else rng.normal(mean), m


def fitted(build: partial, y: np.ndarray, most: int) -> list[int]:
    return cz.summarize(cz.fit(build(y, changepoints=(0, most)), **ONE_CORE)).changepoints["m"]


def measure(tool: str, n: int, changes: int, counts: bool) -> dict[str, float]:
    def find(y: np.ndarray, most: int) -> list[int]:
        if tool == "detect":
            return cz.detect(y, **ONE_CORE).changepoints["m"]
        if tool == "segmented":
            return fitted(
                partial(cz.models.segmented, likelihood="poisson" if counts else "normal"), y, most
            )
        if tool == "conjugate":
            return fitted(
                partial(cz.models.poisson)
                if counts
                else partial(cz.models.autoregression, order=0),
                y,
                most,
            )
        from benchmarks import peers

        return {"Rbeast": peers.beast, "skchange": peers.seeded}[tool](y.astype(float))

    find(series(21_000, 2, counts)[0], 5)  # loads the compiled code
    y, m = series(n, changes, counts)
    found, seconds = timed(lambda: np.array(find(y, 2 * changes + 2)))
    if seconds < 10:  # one pause of the garbage collector would sway so short a time
        again = [timed(lambda: find(y, 2 * changes + 2))[1] for _ in range(2)]
        seconds = np.median([seconds, *again])
    within = sum(np.abs(found - each).min(initial=n) <= 50 for each in m)
    return {"seconds": seconds, "reported": len(found), "found within 50": within}


def speed() -> None:
    runs = [(tool, 100_000, k, False) for k in (4, 500) for tool in ("Rbeast", "skchange")]
    runs += [
        ("detect", n, k, counts)
        for counts in (False, True)
        for k in (4, 500)
        for n in (10**5, 10**6)
    ]
    runs += [
        (tool, n, k, counts)
        for tool, counts in (("segmented", False), ("conjugate", True))
        for k in (4, 500)
        for n in (10**5, 10**6)
    ]
    table = pd.DataFrame({run: in_own_process(measure, *run) for run in runs}).T
    table = table.rename_axis(["tool", "n", "changes", "counts"])
    shorter = table["seconds"].xs(100_000, level="n").reindex(table.index.droplevel("n"))
    table["times its 100,000"] = table["seconds"] / shorter.to_numpy()
    table["Rbeast's seconds over these"] = table["seconds"].iloc[0] / table["seconds"]
    show(table)


def limit() -> None:
    runs = {
        tool: in_own_process(measure, tool, 5_000_000, 4, tool == "conjugate")
        for tool in ("detect", "conjugate")
    }
    show(pd.DataFrame(runs).T)


def errors(exact: cz.Summary, approximate: cz.Summary) -> dict[str, float]:
    """In the probability of any one number of changes, and in the expected number up to any
    time."""
    return {
        "number": (exact.number - approximate.number).abs().max(),
        "running count": (exact.location - approximate.location).cumsum().abs().max(),
        "log evidence": abs((exact.log_evidence or np.nan) - (approximate.log_evidence or np.nan)),
    }


def accuracy(repeats: int = 5) -> None:
    rows, options = {}, {"progressbar": False, "draws": 1000}
    for seed in range(repeats):
        rng = np.random.default_rng(seed)
        # One plain step, one faint one, one that is hardly there, and a short episode.
        level = np.repeat([0, 1, 0.85, 0.8, 3, 0.8], [4000, 6000, 5000, 2000, 8, 2992])
        for name, model in {
            "poisson": cz.models.poisson(rng.poisson((3 + level / 2) ** 2), changepoints=(0, 10)),
            "autoregression": cz.models.autoregression(rng.normal(level), changepoints=(0, 10)),
        }.items():
            fit = cz.fit(model, approximate=True, random_seed=seed, **options)
            rows[name, seed] = errors(cz.exact(model), cz.summarize(fit))
        level, noise = np.repeat([0, 1, 0.7, 0.55], [700, 800, 900, 600]), rng.normal(size=3000)
        for name, (y, arguments) in {
            "normal": (level + noise, {}),
            "student_t": (level + rng.standard_t(3, 3000), {"likelihood": "student_t"}),
            "order=1": (2 * level + lfilter([1], [1, -0.5], noise), {"order": 1}),
            "poisson": (rng.poisson(np.exp(level)), {"likelihood": "poisson"}),
        }.items():
            model = cz.models.segmented(y, **arguments)
            fits = (
                cz.fit(model, approximate=a, random_seed=seed, **options) for a in (False, True)
            )
            rows[f"segmented, {name}", seed] = errors(*map(cz.summarize, fits))
    show(pd.DataFrame(rows).T.groupby(level=0, sort=False).agg(["mean", "max"]))


if __name__ == "__main__":
    {"speed": speed, "limit": limit, "accuracy": accuracy}[sys.argv[1]]()
