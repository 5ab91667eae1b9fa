"""`cz.detect` and its peers on real series. It needs the folder that CPZOO_DATA names.

Usage: latency, timings, readings, or injected [figure]. The first scores Wenqin Shao's labelled
round-trip times as that study does. The second scores the marked warm-ups of Java benchmarks. The
third prints what is reported on series with a usual reading. The last adds a step or a bend to real
series, and can plot the untouched ones.
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import cpzoo as cz
from benchmarks import peers
from benchmarks.common import ONE_CORE, show

DATA = Path(os.environ["CPZOO_DATA"])


def score_trace(path: Path) -> dict[str, float]:
    table = pd.read_csv(path)
    found = peers.everyone(table["milliseconds"])
    marks = np.flatnonzero(table["change"])
    scores = {tool: peers.f1(marks, m, 2) for tool, (m, _) in found.items()}
    return scores | {"our seconds": found["cpzoo"][1]}


def score_timings(path: Path) -> list[dict[str, object]]:
    """The first mark is where most people end the warm-up, and the last is the latest of theirs."""
    table, rows = pd.read_csv(path), []
    first, last = (np.flatnonzero(table["mark"] & bit)[0] for bit in (1, 2))
    for tool, (found, _) in peers.everyone(table.drop(columns="mark").iloc[:, -1]).items():
        quiet = all(m < last + 25 for m in found)
        both = quiet and any(abs(m - first) <= 25 for m in found)
        rows.append({"tool": tool, "quiet while steady": quiet, "and the end found": both})
    return rows


def reading(name: str) -> str:
    table = pd.read_csv(DATA / f"{name}.csv")
    if name in ("births", "database_cpu"):
        table.index = pd.to_datetime(table.iloc[:, 0])
    summary = cz.detect(table["value"] if "value" in table else table[name], **ONE_CORE)
    kinds, m = summary.effects["kind"].value_counts().to_dict(), summary.changepoints["m"].tolist()
    return f"{name}: {len(m)} changes, {kinds}, at {m[:12]}.\n{summary}\n"


def real_series() -> dict[str, np.ndarray]:
    """The last 240 values, at most, of economic, seasonal, sensor and count series."""

    def load(name: str) -> pd.DataFrame:
        return import_module(f"statsmodels.datasets.{name}").load_pandas().data

    chicago, belts = pd.read_csv(DATA / "chicago.csv"), cz.datasets.load("seatbelts")
    found = {
        **load("macrodata").iloc[:, 2:],
        **{
            f"Danish {name}": values for name, values in load("danish_data")[["lrm", "ibo"]].items()
        },
        **{
            f"German {name}": values
            for name, values in load("interest_inflation")[["Dp", "R"]].items()
        },
        **{f"Chicago {name}": values for name, values in chicago.iloc[:, 1:].items()},
        **belts[["front", "rear", "kms", "petrol_price", "van_killed"]],
        "electrical equipment": load("elec_equip").iloc[:, 0],
        "carbon dioxide": load("co2")["co2"],
        "sea temperature": load("elnino").iloc[:, 1:].stack(),
        "sunspots": load("sunspots")["SUNACTIVITY"],
        "polio": pd.read_csv(DATA / "polio.csv")["cases"],
        "claims": pd.read_csv(DATA / "claims.csv")["claims"],
    }
    return {name: np.asarray(values, float)[-240:] for name, values in found.items()}


def inject(job: tuple[str, np.ndarray]) -> tuple[list[dict[str, object]], list[int]]:
    """The unit is the standard deviation of the differences. A step is 5 units, and a bend adds
    half a unit at each step. Returns the scores, and our changes in the untouched series."""
    name, y = job
    rng, n, rows = np.random.default_rng(list(name.encode())), len(y), []
    unit, m = np.nanstd(np.diff(y)), int(rng.integers(n // 4, 3 * n // 4))
    later = np.arange(n) >= m
    for kind, added, reach in [("step", 5 * later, 2), ("bend", np.cumsum(later) / 2, 10)]:
        changed = y + (np.round(unit * added) if not np.nansum(y % 1) else unit * added)
        for tool, (found, _) in peers.everyone(changed).items():
            [error] = peers.location_errors([m], found, n)
            row = {"found": error <= reach, "error": error if error <= 10 else np.nan}
            rows.append({"kind": kind, "tool": tool, "reported": len(found), **row})
    return rows, peers.ours(y)


def injected(pool: ProcessPoolExecutor, figure: str | None = None) -> None:
    series = real_series()
    scores, untouched = zip(*pool.map(inject, series.items()), strict=True)
    table = pd.DataFrame([row for rows in scores for row in rows])
    print(f"{len(series)} series; untouched, they have {sum(map(len, untouched))} reported changes")
    show(
        table.groupby(["kind", "tool"], sort=False).agg(
            {"found": "mean", "error": "median", "reported": "mean"}
        )
    )
    if figure:
        axes = plt.subplots(-(-len(series) // 4), 4, figsize=(18, 16), layout="constrained")[1]
        for ax, (name, y), changes in zip(axes.flat, series.items(), untouched, strict=False):
            ax.plot(y, color="0.25", linewidth=0.8)
            ax.set_title(name)
            for m in changes:
                ax.axvline(m - 0.5, color="#d1495b", linewidth=0.8)
        plt.savefig(figure, dpi=80)


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        if sys.argv[1] == "latency":
            table = pd.DataFrame(pool.map(score_trace, sorted(DATA.glob("latency/*.csv"))))
            show(pd.concat([table, table.mean().to_frame("mean").T]))
        elif sys.argv[1] == "timings":
            scores = pool.map(score_timings, sorted(DATA.glob("timings/*.csv")))
            show(pd.DataFrame([row for rows in scores for row in rows]).groupby("tool").mean())
        elif sys.argv[1] == "readings":
            names = "births database_cpu campy djia_returns lai2005fig4 ehec ftse100 hc1"
            for line in pool.map(reading, names.split()):
                print(line, flush=True)
        else:
            injected(pool, *sys.argv[2:])
