"""How often `cz.detect` and its peers get an awkward series wholly right.

Usage: [replicates] [first seed]. On "last one", `detect` must also say that the value is extreme.
Where a case names a kind of effect, `detect` must find that too.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import cpzoo as cz
from benchmarks import peers
from benchmarks.awkward_kinds import FURTHER, REPORTED, Case, is_right
from benchmarks.background_kinds import BACKGROUNDS
from benchmarks.common import ONE_CORE, show


def case_of(name: str, seed: int) -> Case:
    return (REPORTED | FURTHER | BACKGROUNDS)[name](np.random.default_rng([seed, *name.encode()]))


def ours(name: str, seed: int) -> bool:
    case = case_of(name, seed)
    summary = cz.detect(case.y, **case.options, **ONE_CORE)
    found, kinds = summary.changepoints["m"].tolist(), summary.effects["kind"].tolist()
    right = is_right(case, found) and case.kind in (None, *kinds)
    if not right:
        print(f"{name}, seed {seed}: {found[:9]} {set(kinds)} for {case.changes}", flush=True)
    return right and (name != "last one" or bool(summary.alerts))


def trial(job: tuple[str, int]) -> dict[str, object]:
    case = case_of(*job)
    found = peers.others(case.y, case.options.get("trials", 1))
    right = {tool: is_right(case, changes) for tool, (changes, _) in found.items()}
    return {"series": job[0], "cpzoo": ours(*job), **right}


if __name__ == "__main__":
    replicates, first = (*map(int, sys.argv[1:]), *(20, 0)[len(sys.argv) - 1 :])
    for kinds in (REPORTED, FURTHER, BACKGROUNDS):
        jobs = [(name, first + seed) for name in kinds for seed in range(replicates)]
        with ProcessPoolExecutor() as pool:
            table = pd.DataFrame(pool.map(trial, jobs)).groupby("series", sort=False).mean()
        show(pd.concat([table, table.mean().to_frame("all").T]))
