"""The values of an answer that its best model did not see: those that were stuck, and bursts."""

import numpy as np
import pandas as pd

#: Equal values are stuck if so many come in a row.
_RUN = 5


def set_aside(recorded: pd.Series, modelled: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Return which values were stuck, and which were bursts."""
    is_aside = recorded.notna().to_numpy() & modelled.isna().to_numpy()
    if not is_aside.any():
        return is_aside, is_aside
    seen = recorded.reset_index(drop=True).dropna()
    lengths = seen.groupby(seen.ne(seen.shift()).cumsum()).transform("size")
    is_stuck = is_aside & (lengths.reindex(range(len(recorded))).to_numpy() >= _RUN)
    return is_stuck, is_aside & ~is_stuck


def further_bursts(
    recorded: pd.Series,
    modelled: pd.Series,
    start: int,
    shape: tuple[int, ...],
    rng: np.random.Generator,
) -> np.ndarray:
    """Return what bursts add to each draw of a forecast: a stretch of those since ``start``."""
    base = modelled.reset_index(drop=True).interpolate(limit_direction="both").to_numpy()
    heights = np.where(set_aside(recorded, modelled)[1], recorded.to_numpy() - base, 0)[start:]
    first = rng.integers(len(heights), size=(shape[0], 1))
    return heights[(first + np.arange(shape[1])) % len(heights)]
