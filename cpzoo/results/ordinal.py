"""The summaries of Lam, Jin, Jiang and Yin's analysis of ordinal data."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from cpzoo._compat import Result
from cpzoo.models.draws import over_time
from cpzoo.models.ordinal_probit import category_shares
from cpzoo.results.posterior import Posterior, flatten
from cpzoo.results.report import check_level
from cpzoo.results.summarize import summarize


def non_maximum_suppression(
    result: Result, window: int | None = None, threshold: float = 0.1
) -> list[int]:
    """The positions m whose inclusion probability is the largest nearby, and at least a threshold.

    The paper uses ``window=30``. The default is 3% of the series, which is that at n = 1,000.
    Unlike the paper's rule, this one also looks within a window of either end.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = [0, 1, 0, 0] * 5 + [3, 2, 3, 3] * 5
    >>> model = cz.models.ordinal_probit(y, changepoints=(0, 1))
    >>> idata = cz.fit(model, random_seed=1, progressbar=False)
    >>> cz.non_maximum_suppression(idata, window=5, threshold=0.3)
    [20]
    """
    inclusion = summarize(result).location.to_numpy()
    window = max(1, round(0.03 * (len(inclusion) + 1))) if window is None else window
    if window < 1 or not 0 < threshold <= 1:
        raise ValueError(
            f"window must be at least 1 and threshold in (0, 1]; got {window}, {threshold}."
        )
    # The paper's window is (m - h, m + h].
    nearby = maximum_filter1d(inclusion, 2 * window, mode="constant", origin=-1)
    peaks = np.flatnonzero((inclusion == nearby) & (inclusion >= threshold)) + 1
    return peaks[np.diff(peaks, prepend=-window) >= window].tolist()  # of a tie, the first


def _ordinal(result: Result) -> Posterior:
    posterior = Posterior(result)
    if "cutpoints" not in posterior.draws:
        raise ValueError("This needs a result of cz.models.ordinal_probit.")
    return posterior


def _median_and_interval(
    values: np.ndarray, weights: np.ndarray, level: float
) -> tuple[float, ...]:
    order = np.argsort(values)
    values, total = values[order], np.cumsum(weights[order]) / weights.sum()
    ends = np.searchsorted(total, np.append(0, total[:-1]) + level)
    starts = np.flatnonzero(ends < len(values))
    best = starts[np.argmin(values[ends[starts]] - values[starts])]
    return values[np.searchsorted(total, 0.5)], values[best], values[ends[best]]


def segment_medians(
    result: Result, changepoints: Sequence[int] | None = None, level: float = 0.95
) -> pd.DataFrame:
    """The median and highest-density interval of each segment's level, and of each cutpoint.

    A segment's draws are the levels at all of its times, whatever the number of changes.
    ``changepoints`` are by default those that `cpzoo.summarize` reports.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = [0, 1, 0, 0] * 5 + [3, 2, 3, 3] * 5
    >>> model = cz.models.ordinal_probit(y, changepoints=(0, 1))
    >>> idata = cz.fit(model, random_seed=1, progressbar=False)
    >>> medians = cz.segment_medians(idata)["median"]
    >>> medians.index.tolist()
    ['level[0]', 'level[1]', 'cutpoints[1|2]', 'cutpoints[2|3]']
    >>> print(medians["level[0]"] < medians["level[1]"])
    True
    """
    check_level(level)
    posterior = _ordinal(result)
    n, levels = len(posterior.y), flatten(posterior.draws["level"])
    edges = [0, *(summarize(result).changepoints["m"] if changepoints is None else changepoints), n]
    if np.diff(edges).min() < 1:
        raise ValueError(f"changepoints must increase, within 1 to {n - 1}; got {changepoints}.")
    drawn = posterior.changepoints.reshape(len(levels), -1)[:, : posterior.most]
    drawn = np.pad(drawn, [(0, 0), (1, 1)], constant_values=(0, n))
    rows = {}
    for segment in range(len(edges) - 1):
        overlap = np.diff(np.clip(drawn, edges[segment], edges[segment + 1]))
        rows[f"level[{segment}]"] = _median_and_interval(
            levels[overlap > 0], overlap[overlap > 0], level
        )
    cutpoints = posterior.draws["cutpoints"]
    for label, values in list(zip(cutpoints["cutpoint"].data, flatten(cutpoints).T, strict=True))[
        1:
    ]:
        rows[f"cutpoints[{label}]"] = _median_and_interval(values, np.ones(len(values)), level)
    return pd.DataFrame(rows, ["median", "hpd_lower", "hpd_upper"]).T


def category_probabilities(result: Result) -> pd.DataFrame:
    """The posterior mean probability of each category (columns) at each time (rows).

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = [0, 1, 0, 0] * 5 + [3, 2, 3, 3] * 5
    >>> model = cz.models.ordinal_probit(y, changepoints=(0, 1))
    >>> idata = cz.fit(model, random_seed=1, progressbar=False)
    >>> table = cz.category_probabilities(idata)
    >>> table.idxmax(axis=1).iloc[[0, -1]].tolist()  # the likeliest category, first and last
    ['0', '3']
    """
    posterior = _ordinal(result)
    draws, y = posterior.sample(), posterior.y
    shares = np.moveaxis(category_shares(draws), -1, 0)
    means = [over_time(share, draws["changepoints"], len(y)).mean(axis=0) for share in shares]
    return pd.DataFrame(np.transpose(means), y.index, posterior.constants["category"].to_index())
