"""Timing, effective sample sizes and report tables."""

import logging
import multiprocessing
import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import cpzoo as cz

warnings.simplefilter("ignore")
logging.getLogger("pymc").setLevel(logging.CRITICAL)

ONE_CORE = {"cores": 1, "progressbar": False, "random_seed": 1}


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    started = time.perf_counter()
    return function(), time.perf_counter() - started


def slowest_ess(draws: Any, names: Iterable[str]) -> float:
    """The smallest bulk ESS over all elements of the named (chain, draw, ...) arrays."""
    values = [np.asarray(draws[name], dtype=float) for name in names]
    flat = np.concatenate([v.reshape(*v.shape[:2], -1) for v in values], axis=-1)
    return float(az.ess(xr.Dataset({"x": (("chain", "draw", "i"), flat)}))["x"].min())


def sample(model: pm.Model, step: Any, draws: int, tune: int = 1000) -> tuple[Any, float]:
    """Four chains on one core, and the seconds of warm-up and sampling, compilation left out."""
    options = {"step": step, "model": model, "compute_convergence_checks": False, **ONE_CORE}
    pm.sample(5, tune=5, chains=1, **options)
    idata = pm.sample(draws, tune=tune, chains=4, **options)
    return idata.posterior, idata.posterior.attrs["sampling_time"]


def fit(model: pm.Model, method: str = "auto", **length: int) -> tuple[Any, float]:
    """The whole call is timed: its checks, warm-up and diagnostics too."""
    cz.fit(model, method, draws=5, tune=5, **ONE_CORE)
    idata, seconds = timed(lambda: cz.fit(model, method, **length, **ONE_CORE))
    return idata.posterior, seconds


def speed_table(runs: dict[str, tuple[Any, float]], names: Iterable[str], peer: str) -> None:
    """Print each run's effective draws a second, and its ratio to the peer's."""
    rows = {label: (slowest_ess(draws, names), seconds) for label, (draws, seconds) in runs.items()}
    table = pd.DataFrame(rows, index=["slowest ESS", "seconds"]).T
    table["ESS/s"] = table["slowest ESS"] / table["seconds"]
    table["ratio"] = table["ESS/s"] / table.loc[peer, "ESS/s"]
    show(table)


def show(table: pd.DataFrame) -> None:
    print(table.to_string(float_format=lambda v: f"{v:,.0f}" if v >= 100 else f"{v:.3g}"), "\n")


def _with_peak_memory(function: Callable[..., dict], *arguments: Any) -> dict:
    row = function(*arguments)
    if sys.platform != "linux":
        return row | {"peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6}
    # There, getrusage would carry over the parent's peak.
    kilobytes = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return row | {"peak MB": int(kilobytes) * 1024 / 1e6}


def in_own_process(function: Callable[..., dict], *arguments: Any) -> dict:
    """A row of figures, with the peak resident memory of the fresh process that made it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak_memory, function, *arguments).result()
