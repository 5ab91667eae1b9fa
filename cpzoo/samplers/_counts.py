"""The counts and exposure that a zoo model holds now, checked again in case they were reset."""

import numpy as np
import pandas as pd
import pymc as pm

from cpzoo.data.series import LARGEST_COUNT, as_counts, as_exposure
from cpzoo.samplers.program import data_value, named, observed_values


def read_counts(model: pm.Model, largest: float = LARGEST_COUNT) -> tuple[np.ndarray, np.ndarray]:
    """Counts and exposure at every time, both 0 where the count is missing."""
    exposure, seen = data_value(named(model, "exposure")), observed_values(model)
    n = int(data_value(model.dim_lengths["time"]))
    shape = (n, *exposure.shape[1:])
    where = (
        data_value(model["observed"])
        if "observed" in model.named_vars
        else np.arange(np.prod(shape))
    )
    if seen.size != len(where) or len(exposure) != n:
        raise ValueError(
            f"The model's data disagree in length: {seen.size} counts for {len(where)} observed "
            f"times, and {len(exposure)} exposures for {n} times. Set them all together."
        )
    counts = np.full(exposure.size, np.nan)
    counts[where] = as_counts(seen.ravel(), "counts", largest)
    if np.isnan(counts[where]).any():
        raise ValueError(
            "counts cannot be set to NaN; build a new model to change what is missing."
        )
    exposure = as_exposure(exposure.ravel(), pd.Series(counts)).to_numpy()
    return np.nan_to_num(counts).reshape(shape), np.where(np.isnan(counts), 0.0, exposure).reshape(
        shape
    )
