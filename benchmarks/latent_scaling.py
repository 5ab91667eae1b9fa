"""Time per sweep and peak memory of a default latent Poisson fit as the series grows."""

import pandas as pd

import cpzoo as cz
from benchmarks.common import in_own_process, show, timed


def measure(n: int) -> dict:
    truth = {"changepoints": [n // 3], "beta": [2.0, 2.3], "alpha": 0.5, "tau": 20}
    y = cz.simulate("latent_poisson", truth, n=n, random_seed=1)
    model = cz.models.latent_poisson(y)
    options = {"random_seed": 1, "progressbar": False}
    short = cz.fit(model, draws=200, tune=200, chains=1, **options)
    per_sweep = short.posterior.attrs["sampling_time"] / 400
    del short
    summary, seconds = timed(lambda: cz.summarize(cz.fit(model, **options)))
    return {
        "ms a sweep": 1e3 * per_sweep,
        "ns a sweep and point": 1e9 * per_sweep / n,
        "default fit, s": seconds,
        "error in m": abs(summary.changepoints["m"].iloc[0] - n // 3),
        "warnings": len(summary.warnings),
    }


if __name__ == "__main__":
    show(pd.DataFrame({n: in_own_process(measure, n) for n in (500, 5000, 50_000)}).T)
