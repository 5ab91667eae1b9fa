"""The lagged values that an autoregression regresses on."""

import numpy as np


def lag_matrix(y: np.ndarray, order: int) -> np.ndarray:
    """Entry (t, j) is ``y[t - 1 - j]``, or NaN before the series began."""
    padded = np.append(np.full(order, np.nan), y)
    return padded[np.arange(len(y))[:, None] + np.arange(order - 1, -1, -1)]


def usable(y: np.ndarray, order: int) -> np.ndarray:
    """The times at which the value and all its lags were observed."""
    return ~np.isnan(y + lag_matrix(y, order).sum(axis=1))
