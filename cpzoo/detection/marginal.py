"""What the ranks leave out of a series: the distribution of its values.

A model of normal scores is a Gaussian copula. To weigh it against a model of the values themselves,
it needs a prior on their distribution.
"""

import numpy as np
import pandas as pd
from scipy.special import gammaln

from cpzoo.data.ranks import unrounded

_WORTH = 20


def untied(y: pd.Series, resolution: float | None) -> pd.Series:
    """Return a series that is not constant, with each value moved within its finest step."""
    values = np.unique(y.dropna())
    return unrounded(y, resolution or max(np.diff(values).min(), 1e-10 * np.abs(values).max()))


def _spread_out(values: np.ndarray, distinct: pd.Series) -> np.ndarray:
    """Return the distinct values, with any lone tie amid continuous ones spread as its neighbours
    are. Such a tie, as of days on which a price did not move, would otherwise win the ranks all the
    weight, though it says nothing of a change."""
    found = distinct.dropna().to_numpy(copy=True)
    kinds, counts = np.unique(values, return_counts=True)
    top, size = counts.argmax(), counts.max()
    if 2 < size <= min(top, len(kinds) - 1 - top) and len(kinds) > 0.7 * len(values):
        low, high = kinds[top - size // 2], kinds[top + size // 2]
        found[values == kinds[top]] = np.linspace(low, high, size + 2)[1:-1]
    return found


def log_copula_factor(y: pd.Series, resolution: float | None, scores: np.ndarray) -> float:
    """Return the log density of a series over that of its normal scores."""
    values = y.dropna().to_numpy()
    if not np.ptp(values):
        return 0.0
    log_marginal = log_marginal_of_any_shape(_spread_out(values, untied(y, resolution)))
    return log_marginal + np.nansum(scores**2 + np.log(2 * np.pi)) / 2


def overcounted(y: pd.Series, log_factor: float, pacf: np.ndarray) -> float:
    """Return the part of `log_copula_factor` that a memory has already explained.

    The values of a wandering series cluster where it lingers. So their distribution's gain over a
    Normal one counts only as far as they are worth some tens of independent values.
    """
    worth = y.count() * np.prod((1 - pacf) / (1 + pacf))
    return max(log_factor + y.count() * np.log(y.std() or 1), 0) * np.exp(-worth / _WORTH)


def log_marginal_of_any_shape(values: np.ndarray) -> float:
    """The evidence that distinct values are independent, from a distribution of unknown shape.

    The prior is the optional Polya tree of Wong and Ma, centred on a wide Student's t. Each cell is
    as likely to be flat as to be halved, with Jeffreys' prior on each half's share.
    """
    scale, depth = values.std() * 3**0.5, 40
    z = np.sort(values - np.median(values)) / scale
    shares = 0.5 + (np.arctan(z) + z / (1 + z**2)) / np.pi  # Student's t, with 3 degrees of freedom
    log_base = len(z) * np.log(2 / np.pi / scale) - 2 * np.log1p(z**2).sum()
    cells = np.minimum(shares * 2**depth, 2**depth - 1).astype(np.int64)
    # From the root down, the ranges of the values in each cell that holds two or more.
    starts, stops, levels = np.array([0]), np.array([len(z)]), []
    for level in range(depth - 1, -1, -1):
        middles = np.searchsorted(cells, (cells[starts] >> level | 1) << level)
        starts, stops = np.ravel([starts, middles], "F"), np.ravel([middles, stops], "F")
        levels.append(stops - starts)
        starts, stops = starts[levels[-1] > 1], stops[levels[-1] > 1]
    ratio = np.zeros(len(starts))  # the log evidence in each cell, over that of a flat density
    for counts in reversed(levels):
        gain = gammaln(counts + 0.5) - gammaln(0.5) + counts * np.log(2)
        gain[counts > 1] += ratio
        both = gain[::2] + gain[1::2] - gammaln(counts[::2] + counts[1::2] + 1)
        ratio = np.logaddexp(0, both) - np.log(2)
    return float(ratio[0] + log_base)
