"""From HURDAT2 track records to one row per storm."""

import os
import re
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from cpzoo.tables.text import decode

#: The lowest sustained wind, in knots, of Saffir-Simpson categories 1 to 5.
SAFFIR_SIMPSON = (64, 83, 96, 113, 137)


def one_row_per_storm(records: pd.DataFrame) -> pd.DataFrame:
    """Reduce records with ``storm_id``, ``name``, ``time`` and ``wind`` (knots, NaN if unknown)."""
    storms = records.groupby("storm_id", sort=False)
    peak = storms["wind"].max()
    table = pd.DataFrame(
        {
            "name": storms["name"].first(),
            "year": peak.index.str[-4:].astype(int),
            "first_date": storms["time"].first().dt.normalize(),
            "peak_wind_kt": peak,
            "category": peak.where(peak.isna(), np.digitize(peak, SAFFIR_SIMPSON)),
            "any_wind_missing": (storms["wind"].count() < storms.size()).astype(int),
        }
    )
    if peak.notna().all():
        table = table.astype({"peak_wind_kt": int, "category": int})
    return table.reset_index()


def read_hurdat2(path: str | os.PathLike) -> pd.DataFrame:
    r"""Read NOAA's HURDAT2 text file into one row per storm, in the file's order.

    The columns are ``name``, ``year``, ``first_date``, ``peak_wind_kt``, ``any_wind_missing`` and
    ``category``: the Saffir-Simpson category of the highest wind in any record, 0 below hurricane
    force, and NaN if no wind is known. The index is the storm's identifier.

    Examples
    --------
    >>> from pathlib import Path
    >>> import cpzoo as cz
    >>> text = "AL092011, IRENE, 1,\n20110824, 1200, , HU, 22.7N, 74.3W, 105, 957,\n"
    >>> _ = Path("hurdat2.txt").write_text(text)
    >>> cz.data.read_hurdat2("hurdat2.txt")[["name", "year", "category"]].to_dict("index")
    {'AL092011': {'name': 'IRENE', 'year': 2011, 'category': 3}}
    """
    records, storm, expected = [], ("", ""), 0
    for number, line in enumerate(decode(Path(path).read_bytes())[0].split("\n"), start=1):
        fields = [field.strip(' \t"\xa0') for field in line.split(",")]
        if not any(fields):
            continue
        try:
            if expected == 0:
                if not re.fullmatch(r"[A-Z]{2}\d{6}", fields[0]):
                    raise ValueError
                storm, expected = (fields[0], fields[1]), int(fields[2])
            else:
                wind, expected = int(fields[6]), expected - 1
                day = datetime.strptime(fields[0], "%Y%m%d")
                records.append((*storm, day, wind if wind >= 0 else np.nan))
        except (ValueError, IndexError):
            wanted = f"a track record of {storm[0]}" if expected else "a storm's header"
            raise ValueError(
                f"Line {number} of {path} is not {wanted} in HURDAT2's format: {line[:40]!r}."
            ) from None
    if expected or not records:
        raise ValueError(
            f"{path} is cut short: "
            + (f"{storm[0]} lacks {expected} records." if expected else "no storms.")
        )
    table = pd.DataFrame(records, columns=["storm_id", "name", "time", "wind"])
    return one_row_per_storm(table).set_index("storm_id")
