"""Run the calibration, print its table, and draw it. The exit status is 1 if it fails."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.calibration import columns, subjects
from benchmarks.calibration.cases import CASES
from benchmarks.calibration.figure import draw
from benchmarks.calibration.own import OWN
from benchmarks.calibration.ranks import reliability, replicate, uniformity
from benchmarks.common import show

#: The chance that sound samplers fail anywhere in a run.
FALSE_ALARM = 0.01
NAMES = [*OWN, *columns.CASES, *subjects.CASES, *CASES]
#: The slower models are fitted to fewer series, by these factors.
FEWER = {
    **{name: case.fewer for name, case in CASES.items()},
    **dict.fromkeys(OWN, 2),
    **dict.fromkeys(subjects.CASES, 4),
    **dict.fromkeys(columns.CASES, 6),
}


def run(name: str, replicates: int, seed: int) -> pd.DataFrame:
    with ProcessPoolExecutor() as pool:
        rows = pool.map(partial(replicate, name, seed=seed), range(replicates), chunksize=5)
        return pd.json_normalize(list(rows))


def judge(table: pd.DataFrame) -> dict:
    ranks = table.filter(like="ranks.").rename(columns=lambda name: name.removeprefix("ranks."))
    p_values = ranks.apply(uniformity)
    in_doubt = table["p_change"].between(0.05, 0.95)
    return {
        "series": len(table),
        "quantities": len(p_values),
        "worst": p_values.idxmin(),
        "its p": p_values.min(),
        "adjusted p": min(p_values.min() * len(p_values), 1),
        "p, number": p_values["number of changes"],
        "90% coverage": ranks.stack().between(0.05, 0.95).mean(),
        "redrawn": table["redrawn"].sum(),
        "in doubt": in_doubt.mean(),
        "p, reliability": (
            reliability(table["p_change"], table["changed"]) if in_doubt.any() else np.nan
        ),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=NAMES, default=NAMES)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--figure", type=Path, default=Path("calibration.png"))
    options = parser.parse_args()

    tables = {}
    for name in options.models:
        replicates = options.replicates // FEWER[name]
        print(f"Fitting {name} {replicates} times", file=sys.stderr)
        tables[name] = run(name, replicates, options.seed)
    verdicts = pd.DataFrame([judge(table) for table in tables.values()], list(tables))
    show(verdicts)
    draw(tables).savefig(options.figure, dpi=90)

    p_values = verdicts[["adjusted p", "p, reliability"]]
    rejected = (p_values < FALSE_ALARM / p_values.count().sum()).any(axis=1)
    wrong = rejected.index[rejected != (rejected.index == "control")]
    sys.exit(f"Failed: {', '.join(wrong)}" if len(wrong) else 0)
