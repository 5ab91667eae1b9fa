"""Bursts: a second mode of the noise, which comes and goes.

Given which values are bursts, the series falls into three independent parts: the other values, the
series of whether each is a burst, and the bursts' heights. Each has its own evidence. Their product
is that of one assignment alone, so it understates the evidence for bursts.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import grey_opening, median_filter

from cpzoo.arrays import quantiles
from cpzoo.detection.marginal import log_marginal_of_any_shape

#: They recur if they come so many times.
_FEWEST = 5
#: A burst rises this many standard deviations above the other values, and lasts while it stays
#: above the second number.
_RISE, _STAY = 4.5, 2.5
#: None lasts longer than a tenth of the series, within these limits.
_LONGEST = 8, 120


class Bursts(NamedTuple):
    """The arrays are over the whole series."""

    is_burst: np.ndarray
    #: The level of the other values.
    base: np.ndarray
    #: How far each burst is from the base: as a share of it if ``is_relative``.
    heights: np.ndarray
    is_relative: bool
    #: The log evidence for the bursts' values, given the base.
    log_evidence: float
    #: How many values a change in how often they come must last.
    lasting: int


def _runs(is_in: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    starts, stops = np.flatnonzero(np.diff(is_in, prepend=False, append=False)).reshape(-1, 2).T
    return starts, stops


def _rising(values: np.ndarray, longest: int, resolution: float) -> np.ndarray:
    """Return which values are in bursts upward. An opening follows every step of the values' lower
    edge, and no excursion that is shorter than its window."""
    excess = values - grey_opening(values, longest, mode="mirror")
    low, centre = quantiles(excess, [0.08, 0.4])
    spread = max((centre - low) / 1.15, resolution / 2, 1e-9 * np.ptp(values))
    excess = (excess - centre) / spread - 0.25
    starts, stops = _runs(excess > _STAY)
    total = np.append(0, np.cumsum(excess > _RISE))
    starts, stops = (each[total[stops] > total[starts]] for each in (starts, stops))
    lengths = stops - starts
    # One that is far longer than the others is an episode, and is left to the changes.
    for longest in np.unique(lengths)[::-1]:
        others = lengths[lengths < longest]
        going_on = (others.sum() - len(others) + 1) / (others.sum() + 2)
        if len(lengths) * going_on ** ((longest - 1) / 2) > 0.5:
            break
    marks = np.zeros(len(values) + 1, int)
    marks[starts[lengths <= longest]], marks[stops[lengths <= longest]] = 1, -1
    return np.cumsum(marks)[:-1] > 0


def find_bursts(y: np.ndarray, errors: np.ndarray, resolution: float) -> Bursts | None:
    """Return those in the direction that has more. ``y`` has no ties, and ``errors`` is that series
    less its season and covariates, on any scale on which it has this resolution."""
    seen = np.flatnonzero(~np.isnan(y))
    longest = int(np.clip(len(seen) / 10, *_LONGEST))
    up, down = (_rising(sign * errors[seen], longest, resolution) for sign in (1, -1))
    chosen = up if len(_runs(up)[0]) >= len(_runs(down)[0]) else down
    if len(_runs(chosen)[0]) < _FEWEST or np.sum(~chosen) < 3 * _FEWEST:
        return None
    others, at = seen[~chosen], seen[chosen]
    base = np.interp(np.arange(len(y)), others, median_filter(y[others], 15, mode="mirror"))
    is_burst, heights = np.isin(np.arange(len(y)), at), y[at] - base[at]
    fixed, added = map(log_marginal_of_any_shape, (y[at], heights))
    scaled = -np.inf
    if base[at].min() > 0:
        scaled = log_marginal_of_any_shape(heights / base[at]) - np.log(base[at]).sum()
    is_relative = scaled > added
    heights = heights / base[at] if is_relative else heights
    return Bursts(
        is_burst, base, heights, is_relative, max(fixed, added, scaled) - np.log(3), longest
    )
