"""The four scenarios of Lam et al., twenty data sets each: are the changes recovered?"""

import numpy as np
import pandas as pd

import cpzoo as cz
from benchmarks.common import show

ONE, FOUR = ([-0.52, 1.28], [0.6]), ([1.28, -0.52, 0.52, -1.28, 0], [0.2, 0.4, 0.6, 0.8])
SCENARIOS = [(*ONE, [0]), (*FOUR, [0]), (*ONE, [0, 0.25, 0.75]), (*FOUR, [0, 0.25, 0.75])]

if __name__ == "__main__":
    rows = []
    for scenario, (levels, shares, cutpoints) in enumerate(SCENARIOS, start=1):
        for n, seed in [(n, seed) for n in (500, 1000) for seed in range(20)]:
            m = (np.array(shares) * n).astype(int)
            truth = {"changepoints": m, "level": levels, "cutpoints": cutpoints}
            y = cz.simulate("ordinal_probit", truth, n=n, random_seed=seed)
            idata = cz.fit(
                cz.models.ordinal_probit(y), draws=500, random_seed=seed, progressbar=False
            )
            near = np.abs(cz.summarize(idata).changepoints["m"].to_numpy()[:, None] - m) <= 0.05 * n
            found, extra = near.any(axis=0).mean(), len(near) - near.any(axis=0).sum()
            rows.append({"scenario": scenario, "n": n, "share found": found, "extra": extra})
    show(pd.DataFrame(rows).groupby(["scenario", "n"]).mean())
