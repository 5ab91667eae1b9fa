"""The ordinal samplers on the cyclones, judged on the number of changes."""

import cpzoo as cz
from benchmarks.common import ONE_CORE, fit, speed_table, timed

if __name__ == "__main__":
    model = cz.models.ordinal_probit(cz.datasets.load("cyclones_2015")["paper_category"])
    runs = {"paper": fit(model, "paper", draws=5000, thin=30), "default": fit(model, draws=5000)}
    speed_table(runs, ["n_changepoints"], "paper")
    length = {"draws": 30_000, "tune": 13_000, "chains": 1}
    seconds = timed(lambda: cz.fit(model, "paper", **length, **ONE_CORE))[1]
    print(f"The paper's 43,000 iterations: {seconds:.2f} s")
