"""The measures of fit that Utazi compares models by. Smaller is better.

``where`` is a mask of the observations to count.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cpzoo._compat import Result
from cpzoo.results.posterior import Posterior
from cpzoo.results.summary import Summary


class PMCC(NamedTuple):
    """The criterion, and its two parts."""

    total: float
    fit: float
    penalty: float


def _replicates(
    result: Result | Summary, where: np.ndarray | bool
) -> tuple[np.ndarray, np.ndarray]:
    """The error of each observed value's replicate mean, and that replicate's variance."""
    errors, variances = {}, {}
    for posterior in Posterior(result).sets():
        (mean, variance), y, rows = posterior.moments(), posterior.y, posterior.rows
        if rows is None:
            error, spread = (
                y.to_numpy() - mean.mean(axis=0),
                variance.mean(axis=0) + mean.var(axis=0),
            )
        else:
            rows = rows.sort_index()
            error, spread = (rows["y"] - rows["mean"]).to_numpy(), rows["variance"].to_numpy()
        seen, key = ~np.isnan(error) & where, tuple(pd.DataFrame(y))  # two sets may share a series
        errors[key], variances[key] = error[seen], spread[seen]
    return np.concatenate(list(errors.values())), np.concatenate(list(variances.values()))


def rmse(result: Result | Summary, where: np.ndarray | bool = True) -> float:
    """Root mean square difference between the observations and their fitted means.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = cz.datasets.load("coal")["disasters"]
    >>> idata = cz.fit(cz.models.poisson(y), random_seed=1, progressbar=False)
    >>> round(cz.rmse(idata), 1)
    1.2
    >>> round(cz.rmse(idata, where=y.index >= 1900), 1)
    1.0
    """
    return float(np.sqrt(np.mean(_replicates(result, where)[0] ** 2)))


def pmcc(result: Result | Summary, where: np.ndarray | bool = True) -> PMCC:
    """The predictive model choice criterion of Gelfand and Ghosh (1998).

    It adds the squared errors of the replicates' means to their variances. Both are exact given
    each draw, so no replicate is simulated.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = cz.datasets.load("coal")["disasters"]
    >>> score = cz.pmcc(cz.fit(cz.models.poisson(y), random_seed=1, progressbar=False))
    >>> [round(part, -1) for part in (score.total, score.fit, score.penalty)]
    [370.0, 170.0, 200.0]
    """
    errors, variances = _replicates(result, where)
    fit, penalty = float(np.sum(errors**2)), float(variances.sum())
    return PMCC(fit + penalty, fit, penalty)
