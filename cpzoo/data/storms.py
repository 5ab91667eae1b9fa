"""From HURDAT2 track records to one row per storm."""

import numpy as np
import pandas as pd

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
