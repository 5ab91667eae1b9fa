"""How often `cz.detect` and its peers get an awkward series wholly right.

Usage: [replicates] [first seed]. On "last one", `detect` must also say that the value is extreme.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import cpzoo as cz
from benchmarks import peers
from benchmarks.awkward_kinds import FURTHER, REPORTED, is_right
from benchmarks.common import ONE_CORE, show


def trial(job: tuple[str, int]) -> dict[str, object]:
    name, seed = job
    case = (REPORTED | FURTHER)[name](np.random.default_rng([seed, *name.encode()]))
    found = peers.everyone(case.y, **({} if case.trials is None else {"trials": case.trials}))
    right = {tool: is_right(case, changes) for tool, (changes, _) in found.items()}
    if name == "last one":
        right["cpzoo"] &= bool(cz.detect(case.y, **ONE_CORE).alerts)
    if not right["cpzoo"]:
        print(f"{name}, seed {seed}: {found['cpzoo'][0]} for {list(case.changes)}", flush=True)
    return {"series": name, **right}


if __name__ == "__main__":
    replicates, first = (*map(int, sys.argv[1:]), *(20, 0)[len(sys.argv) - 1 :])
    for kinds in (REPORTED, FURTHER):
        jobs = [(name, first + seed) for name in kinds for seed in range(replicates)]
        with ProcessPoolExecutor() as pool:
            table = pd.DataFrame(pool.map(trial, jobs)).groupby("series", sort=False).mean()
        show(pd.concat([table, table.mean().to_frame("all").T]))
