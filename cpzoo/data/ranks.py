"""Ties and ranks. The noise that breaks ties depends on the series alone."""

import zlib

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cpzoo.data.series import refuse
from cpzoo.data.smoothing import unsmoothed


def _noise(y: pd.Series) -> np.ndarray:
    # With one seed for all, a chance pattern would turn up in every series of that length.
    seed = zlib.crc32(y.fillna(0).to_numpy("<f8").tobytes())
    return np.random.default_rng(seed).uniform(-0.5, 0.5, len(y))


def unrounded(y: pd.Series, resolution: float) -> pd.Series:
    """Each value, moved at random among those that round to it."""
    if not 0 < resolution < np.inf:
        raise ValueError(f"resolution must be positive; got {resolution}.")
    return y + resolution * _noise(y)


def normal_scores(y: pd.Series) -> pd.Series:
    """Independent values from any one distribution become a Normal sample."""
    values, count, scores = y.to_numpy(), y.count(), np.full(len(y), np.nan)
    order = np.argsort(values)[:count]
    if (ties := np.diff(values[order]) == 0).any():
        order = order[np.argsort(np.cumsum(np.append(0, ~ties)) + _noise(y)[order])]
    scores[order] = ndtri((np.arange(count) + 0.5) / count)
    return pd.Series(scores, y.index, name=y.name)


def on_scale(
    y: pd.Series, log: bool, ranks: bool, resolution: float | None, smoothing: float | None = None
) -> pd.Series:
    """The values that a model sees: normal scores, those behind a running mean, or else unrounded
    and then logged, if asked."""
    if ranks:
        return normal_scores(y)
    if smoothing:
        return unsmoothed(y, smoothing)[0]
    y = y if resolution is None else unrounded(y, resolution)
    if log:
        refuse(y, y <= 0, "y", "log=True needs positive values")
    return np.log(y) if log else y


def coarse_resolution(y: pd.Series) -> float | None:
    """If ties are common, a power of ten that keeps the tied values apart from all others."""
    seen = y.dropna().to_numpy()
    values, counts = np.unique(seen, return_counts=True)
    if counts.max() < max(3, 0.05 * len(seen)) + 1 and np.mean(np.diff(seen) == 0) < 0.1:
        return None
    gaps = np.diff(values)[np.maximum(counts[1:], counts[:-1]) > 1]
    largest = max(np.abs(values).max(), 1e-60)
    gap = gaps[gaps > 1e-10 * largest].min(initial=largest)
    return (
        1.0 if not (values % 1).any() and largest < 1e12 else 10 ** np.floor(np.log10(gap) + 1e-3)
    )
