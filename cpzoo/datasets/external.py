"""The data sets that cpzoo may not redistribute: their pinned sources, and how each is tidied."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from cpzoo.datasets.download import NEEDS_EXTRA, Source, fetch
from cpzoo.datasets.storms import one_row_per_storm

SOURCES = {
    "claims": Source(
        "cran/coconots",
        "fcb643ebec7b63133da92dde3ac069fb01a5eab3",
        "data/cuts.rda",
        "b9351888c62108c560a35999765305fd77f2399b3a6819379111ebda788132bc",
    ),
    "polio": Source(
        "cran/glarma",
        "f0fc0541b8b45a1eaf6c96342e0f94161f96e936",
        "data/Polio.RData",
        "d58f14a365c28ec37fafd78034b6c7a9aabb082a840ad7247a582cdec61413e2",
    ),
    "chicago": Source(
        "cran/dlnm",
        "81ea8e8cc73d01bb43e0c5e4318348f15b0bdc01",
        "data/chicagoNMMAPS.rda",
        "8218f662cfd3bc8263e2c6001f2df668b0beb980ef1082a1d5af18a501dbb07f",
    ),
    "spikes": Source(
        "cran/STAR",
        "c88668ba8a508206fdc5ef4406b6373c492f2806",
        "data/e070528citronellal.rda",
        "af655e4be9cc0b7b4b080c49a96b76cd07358da4e721a0cc91941dbd2c64fbbc",
    ),
    "cyclones": Source(
        "BigelowLab/hurdat2",
        "2bed9c8d1179cbd1657a6ba7fe5d3d0b3d414fb0",
        "inst/extdata/hurdat2-1851-2025-02272026.rds",
        "9fa8618632e9d8d5f1c33d8a8f1664343a7acb537c408bccf0160150bf1bb902",
    ),
    "cyclones_2015": Source(
        "ResidentMario/hurdat2",
        "f0bffeb2302c6f0f5b3d86a10cd1a0fdfac4df81",
        "data/atlantic_storms.csv",
        "5a3c9e8f5c6124ae4c32a5ca0272471ec466d5ebbe0af9691ee3a495ea37564a",
    ),
}


def _read_r(name: str) -> Any:
    """The one R object in a data set's source file."""
    try:
        import rdata
    except ImportError as error:
        raise ImportError(NEEDS_EXTRA) from error

    path = fetch(SOURCES[name])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about R classes, such as Date, that arrive as numbers
        if path.suffix == ".rds":
            return rdata.read_rds(path)
        [value] = rdata.read_rda(path).values()
        return value


def _monthly(start: str, column: str, values: Any) -> pd.DataFrame:
    dates = pd.date_range(start, periods=len(values), freq="MS")
    return pd.DataFrame({"date": dates, column: np.asarray(values, dtype=int)})


def _chicago() -> pd.DataFrame:
    source = _read_r("chicago").reset_index(drop=True)
    return pd.DataFrame(
        {
            "date": pd.to_datetime(source["date"], unit="D"),
            "deaths": source["death"].astype(int),
            "pm10": source["pm10"].round(4),
            "ozone": source["o3"].round(4),
            "temperature": source["temp"].round(4),
        }
    )


def _spikes() -> pd.DataFrame:
    # Fifty bins of 20 ms, half of them before the odour valve opens at 6.14 s.
    edges = np.round(5.64 + 0.02 * np.arange(51), 2)
    rows = [
        (trial, number, count)
        for trial, times in enumerate(_read_r("spikes")["neuron 1"].values(), start=1)
        for number, count in enumerate(np.diff(np.searchsorted(times, edges)), start=1)
    ]
    return pd.DataFrame(rows, columns=["trial", "bin", "count"])


def _storms(source: pd.DataFrame, time: pd.Series, wind: pd.Series) -> pd.DataFrame:
    names = {"storm_id": source["id"].astype(str), "name": source["name"].astype(str)}
    return one_row_per_storm(pd.DataFrame({**names, "time": time, "wind": wind.where(wind >= 0)}))


def _cyclones() -> pd.DataFrame:
    source = _read_r("cyclones")
    return _storms(source, pd.to_datetime(source["datetime"], unit="s"), source["wind_max_sus"])


def _cyclones_2015() -> pd.DataFrame:
    source = pd.read_csv(fetch(SOURCES["cyclones_2015"]))
    storms = _storms(source, pd.to_datetime(source["date"]), source["maximum_sustained_wind_knots"])
    # This copy stops one storm short of the 2015 season's end.
    last = _cyclones().query("storm_id == 'AL122015'")
    storms = pd.concat([storms, last], ignore_index=True).query("any_wind_missing == 0")
    # Lam et al.'s figures are matched by applying their limits in mph to winds in knots.
    bands = np.digitize(storms["peak_wind_kt"], (40, 74, 96, 111, 131))
    storms = storms.drop(columns="any_wind_missing").assign(paper_category=bands)
    return storms.astype({"peak_wind_kt": int, "category": int})


_BUILDERS: dict[str, Callable[[], pd.DataFrame]] = {
    "claims": lambda: _monthly("1985-01", "claims", _read_r("claims")),
    "polio": lambda: _monthly("1970-01", "cases", _read_r("polio")["Cases"]),
    "chicago": _chicago,
    "spikes": _spikes,
    "cyclones": _cyclones,
    "cyclones_2015": _cyclones_2015,
}


def build(name: str) -> pd.DataFrame:
    """The tidy table of an external data set, made from its source file."""
    return _BUILDERS[name]()
