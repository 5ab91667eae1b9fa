"""The catalogue of data sets, and where each is read from."""

import os
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import pandas as pd


class Entry(NamedTuple):
    about: str
    credit: str
    time: str
    column: str
    bundled: bool = True
    path: str | None = None  # the column that tells the paths apart, where there are several


_HURDAT = "NOAA National Hurricane Center, HURDAT2; Landsea and Franklin (2013)"
CATALOGUE = {
    "coal": Entry(
        "British coal-mine explosions that killed ten or more, by year, 1851-1962",
        "Maguire, Pearson and Wynn (1952); Jarrett (1979); R package boot",
        "year",
        "disasters",
    ),
    "coal_dates": Entry(
        "The date of each of those 191 explosions",
        "Maguire, Pearson and Wynn (1952); Jarrett (1979); R package boot",
        "date",
        "decimal_year",
    ),
    "hus": Entry(
        "Yearly cases of haemolytic uraemic syndrome in Newcastle and Birmingham, 1970-1989",
        "Henderson and Matthews (1993), as tabulated by Moloi and Groenewald",
        "year",
        "newcastle",
    ),
    "horse_kicks": Entry(
        "Deaths by horse kick in 14 Prussian army corps, 1875-1894",
        "von Bortkiewicz (1898); Andrews and Herzberg (1985); R package vcd",
        "year",
        "deaths",
        path="corps",
    ),
    "nile": Entry(
        "Yearly flow of the Nile at Aswan, 1871-1970",
        "Cobb (1978); R package datasets",
        "year",
        "flow",
    ),
    "seatbelts": Entry(
        "Monthly road casualties in Great Britain, 1969-1984",
        "Harvey and Durbin (1986); R package datasets",
        "date",
        "drivers_killed",
    ),
    "real_interest": Entry(
        "Quarterly US real interest rate, 1961-1986",
        "Bai and Perron (2003); R package strucchange",
        "date",
        "rate",
    ),
    "indometh": Entry(
        "Plasma indometacin (mcg/ml) in six subjects, in the eight hours after an injection",
        "Kwan, Breault, Umbenhauer, McMahon and Duggan (1976); R package datasets",
        "hours",
        "concentration",
        path="subject",
    ),
    "claims": Entry(
        "Monthly wage-loss claimants with cuts in British Columbia, 1985-1994",
        "Freeland (1998); Freeland and McCabe (2004); R package coconots",
        "date",
        "claims",
        bundled=False,
    ),
    "polio": Entry(
        "Monthly US polio cases, 1970-1983",
        "Centers for Disease Control; Zeger (1988); R package glarma",
        "date",
        "cases",
        bundled=False,
    ),
    "chicago": Entry(
        "Daily deaths, air pollution and temperature in Chicago, 1987-2000",
        "NMMAPS; Peng and Welty (2004); R package dlnm",
        "date",
        "deaths",
        bundled=False,
    ),
    "spikes": Entry(
        "Spikes of a cockroach neuron in 20 ms bins, over 15 puffs of citronellal",
        "Recorded and sorted by Antoine Chaffiol (CNRS UMR 8118); R package STAR",
        "bin",
        "count",
        bundled=False,
        path="trial",
    ),
    "cyclones": Entry(
        "Atlantic storms with their peak wind and Saffir-Simpson category, 1851-2025",
        _HURDAT,
        "storm_id",
        "category",
        bundled=False,
    ),
    "cyclones_2015": Entry(
        "The 1,739 storms to 2015 that best match the analysis of Lam, Jin, Jiang and Yin",
        _HURDAT,
        "storm_id",
        "paper_category",
        bundled=False,
    ),
}


def names() -> list[str]:
    """The names that `load` accepts.

    Examples
    --------
    >>> import cpzoo as cz
    >>> {"coal", "nile", "seatbelts"} <= set(cz.datasets.names())
    True
    """
    return list(CATALOGUE)


def describe(name: str) -> str:
    """What a data set holds, and whom to credit for it.

    Examples
    --------
    >>> import cpzoo as cz
    >>> print(cz.datasets.describe("nile"))
    Yearly flow of the Nile at Aswan, 1871-1970. Source: Cobb (1978); R package datasets.
    """
    entry = lookup(name)
    return f"{entry.about}. Source: {entry.credit}."


def load(name: str, *, wide: bool = False) -> pd.DataFrame:
    """Load a data set as a DataFrame indexed by time.

    The sets that do not ship with cpzoo are read from the folder that the environment variable
    ``CPZOO_DATA`` names. Without it they are downloaded once, checked and cached.

    Parameters
    ----------
    name : str
        One of `names()`.
    wide : bool
        For ``horse_kicks``, ``indometh`` and ``spikes``: one column per path or subject instead
        of one row per value.

    Examples
    --------
    >>> import cpzoo as cz
    >>> cz.datasets.load("coal")["disasters"].head(3).to_dict()
    {1851: 4, 1852: 5, 1853: 4}
    >>> cz.datasets.load("horse_kicks", wide=True).shape  # years by corps
    (20, 14)
    """
    entry = lookup(name)
    if entry.bundled:
        with (files("cpzoo.datasets") / "bundle" / f"{name}.csv").open() as stream:
            table = pd.read_csv(stream)
    elif folder := os.environ.get("CPZOO_DATA"):
        path = Path(folder).expanduser() / f"{name}.csv"
        if not path.is_file():
            raise FileNotFoundError(
                f"CPZOO_DATA is set, but {path} does not exist. "
                "Put the file there, or unset CPZOO_DATA to download it."
            )
        table = pd.read_csv(path)
    else:
        from cpzoo.datasets.external import build

        table = build(name)
    for column in {"date", "first_date"} & set(table):
        table[column] = pd.to_datetime(table[column].astype(str))
    table = table.set_index(entry.time)
    if wide and entry.path:
        return table.pivot(columns=entry.path, values=entry.column)[table[entry.path].unique()]
    return table


def lookup(name: str) -> Entry:
    if name not in CATALOGUE:
        raise ValueError(f"There is no data set named {name!r}; choose from {', '.join(names())}.")
    return CATALOGUE[name]
