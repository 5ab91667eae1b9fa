"""A series that was smoothed before it was recorded, and the values that it was made from.

A *smoothing* is the length of a trailing mean, or the newest value's weight in an exponential one.
"""

from numbers import Real

import numpy as np
import pandas as pd
from scipy import linalg

#: The most entries in the banded matrix that undoes a trailing mean.
LARGEST = 20_000_000


def check_smoothing(smoothing: object, n: int) -> None:
    most = min(n // 3, LARGEST // n)
    if not isinstance(smoothing, Real) or not (
        0 < float(smoothing) < 1 or smoothing in range(2, most + 1)
    ):
        raise ValueError(
            f"smoothing must be a trailing mean's length, from 2 to {most}, or the newest value's "
            f"weight in an exponential mean, between 0 and 1; got {smoothing!r}."
        )


def smoothed(values: np.ndarray, smoothing: float) -> np.ndarray:
    """Smooth along the last axis, as if the first value had always held before."""
    from scipy.signal import lfilter

    if smoothing < 1:
        above, below = [smoothing], [1, smoothing - 1]
    else:
        above, below = [1 / smoothing] * int(smoothing), [1]
    return values[..., :1] + lfilter(above, below, values - values[..., :1])


def unsmoothed(y: pd.Series, smoothing: float) -> tuple[pd.Series, float]:
    """Return the values behind a smoothed series, and the log of its density over theirs.

    A trailing mean hides any pattern with its own period, so this takes the smallest values that
    give the series to within its rounding. Straight lines bridge the gaps meanwhile.
    """
    seen = np.flatnonzero(y.notna())
    values = np.interp(np.arange(seen[0], seen[-1] + 1), seen, y.to_numpy()[seen])
    if smoothing < 1:
        found = values + (1 / smoothing - 1) * np.diff(values, prepend=values[0])
        log_factor = -np.log(smoothing) * (len(values) - 1)
    else:
        window, steps = int(smoothing), np.diff(np.unique(values))
        rounding = steps.min() ** 2 / 6 / np.diff(values).var().clip(1e-300) if len(steps) else 1
        band = np.repeat(np.arange(window, 0.0, -1)[:, None], len(values), axis=1)
        band[0] += rounding + 1e-6
        root = linalg.cholesky_banded(band, lower=True)
        weights = linalg.cho_solve_banded((root, True), window * (values - values.mean()))
        found = values.mean() + np.convolve(weights, np.ones(window))[window - 1 :]
        # The values before the first are left out, and would each cost half a unit.
        log_factor = np.log(window / root[0]).sum() - (window - 1) / 2
    whole = np.full(len(y), np.nan)
    whole[seen] = found[seen - seen[0]]
    return pd.Series(whole, y.index, name=y.name), log_factor * len(seen) / len(values)
