"""Bursts: a second mode of the noise, which comes and goes.

Given which values are bursts, the series falls into three independent parts: the other values, the
series of whether each is a burst, and the bursts' heights. Each has its own evidence. Their product
is that of one assignment alone, so it understates the evidence for bursts.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import grey_opening, median_filter, percentile_filter

from cpzoo.arrays import median, quantiles, runs_of
from cpzoo.detection.marginal import log_marginal_of_any_shape

#: They recur if they come so many times. An excursion of the second length is never more than one.
FEWEST, _BRIEF = 5, 2
#: In a long series they must come once in so many values, or four times as often in all.
_RAREST = 500
#: An excursion is too long for a burst if its chance is less than this.
_UNLIKELY = 0.005
#: A burst rises this many standard deviations above the other values, and lasts while it stays
#: above the second number.
_RISE, _STAY = 4.5, 2.5
#: Long ones that fill more of the series than this are regimes.
_MOST_OF_THE_TIME = 0.25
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


def _recur(lengths: np.ndarray, heights: np.ndarray, n: int) -> np.ndarray:
    """Return whether each excursion is like its peers, which are at least half as high. It is if
    several are half as long, or if the longest of so many could well be as long. One that is not is
    an episode, and is left to the changes, unless it is very brief."""
    order = np.argsort(heights)
    first = heights[order].searchsorted(heights / 2)
    peers = len(heights) - first - 1
    total = np.cumsum(lengths[order][::-1])[::-1][first] - lengths
    going_on = (total - peers + 0.5) / (total + 1)
    enough = np.clip(n / _RAREST, FEWEST, 4 * FEWEST)
    found = (peers >= enough - 1) & (peers * going_on ** (lengths - 1) > _UNLIKELY)
    for length in np.unique(lengths[~found]):
        alike, own = np.sort(heights[lengths >= length / 2]), lengths == length
        found[own] |= len(alike) - alike.searchsorted(heights[own] / 2) > enough
    if lengths[is_long := lengths > _LONGEST[0]].sum() > _MOST_OF_THE_TIME * n:
        found &= ~is_long
    return found | (lengths <= _BRIEF)


def _rising(values: np.ndarray, longest: int, resolution: float) -> np.ndarray:
    """Return which values are in bursts upward. An opening follows every step of the values' lower
    edge, and no excursion that is shorter than its window."""
    edge = grey_opening(values, longest, mode="mirror")
    excess = values - edge
    low, centre = quantiles(excess, [0.08, 0.4])
    spread = max((centre - low) / 1.15, resolution / 2, 1e-9 * np.ptp(values))
    # What lies between two dips is no burst.
    base = np.maximum(edge + centre, percentile_filter(values, 20, 2 * longest, mode="mirror"))
    excess = (values - base) / spread - 0.25
    sums, totals = (np.append(0, np.cumsum(each)) for each in (excess, values))
    found = np.zeros(len(values), bool)
    for unit in 4.0 ** np.arange(5):  # a low excursion may hold high ones
        starts, stops = runs_of(excess > _STAY * unit)
        total = np.append(0, np.cumsum(excess > _RISE * unit))
        starts, stops = (each[total[stops] > total[starts]] for each in (starts, stops))
        heights = (sums[stops] - sums[starts]) / (stops - starts)
        is_burst = _recur(stops - starts, heights, len(values))
        # What lies on a step must stand out from the higher side too.
        sides = np.array([base[(starts - 1).clip(0)], base[stops.clip(max=len(values) - 1)]])
        above = (totals[stops] - totals[starts]) / (stops - starts) - sides.max(axis=0)
        is_burst &= np.maximum(above, _RISE * unit * spread) > np.ptp(sides, axis=0)
        marks = np.zeros(len(values) + 1, int)
        marks[starts[is_burst]], marks[stops[is_burst]] = 1, -1
        found |= np.cumsum(marks)[:-1] > 0
    return found


def _spikes(values: np.ndarray, resolution: float) -> np.ndarray:
    """Return which values stand far out from both their neighbours."""
    steps = np.diff(values)
    limit = 2 * _RISE * max(median(np.abs(steps)), resolution)
    return np.pad(
        (steps[:-1] * steps[1:] < 0) & (np.minimum(abs(steps[:-1]), abs(steps[1:])) > limit), 1
    )


def _log_evidence(heights: np.ndarray, goes_on: np.ndarray) -> float:
    """They are independent, or else each that follows another is near it. Too few to have a
    distribution are each anywhere among some powers of ten."""
    if len(heights) < FEWEST:
        return -np.log(20 * np.abs(heights) + 1e-300).sum()
    parts = heights[~goes_on], np.diff(heights)[goes_on[1:]]
    apart = sum(map(log_marginal_of_any_shape, parts)) if goes_on.sum() > 1 else -np.inf
    return np.logaddexp(log_marginal_of_any_shape(heights), apart) - np.log(2)


def find_bursts(
    y: np.ndarray, errors: np.ndarray, resolution: float, wanders: bool
) -> Bursts | None:
    """Return those in the direction that has more. ``y`` has no ties, and ``errors`` is that series
    less its season and covariates, on any scale on which it has this resolution. Every turn of a
    series that wanders would look like a burst, so there only lone values count."""
    seen = np.flatnonzero(~np.isnan(y))
    longest = int(np.clip(len(seen) / 10, *_LONGEST))
    if wanders:
        chosen = _spikes(errors[seen], resolution)
    else:
        both = [_rising(sign * errors[seen], longest, resolution) for sign in (1, -1)]
        chosen = max(both, key=lambda each: len(runs_of(each)[0]))
    if len(runs_of(chosen)[0]) < (1 if wanders else FEWEST) or np.sum(~chosen) < 3 * FEWEST:
        return None
    others, at = seen[~chosen], seen[chosen]
    base = np.interp(
        np.arange(len(y)), others, median_filter(y[others], 1 if wanders else 15, mode="mirror")
    )
    is_burst, heights = np.isin(np.arange(len(y)), at), y[at] - base[at]
    goes_on = np.diff(at, prepend=-2) == 1
    fixed, added = (_log_evidence(each, goes_on) for each in (y[at], heights))
    scaled = -np.inf
    if base[at].min() > 0:
        scaled = _log_evidence(heights / base[at], goes_on) - np.log(base[at]).sum()
    is_relative = scaled > added
    heights = heights / base[at] if is_relative else heights
    return Bursts(
        is_burst, base, heights, is_relative, max(fixed, added, scaled) - np.log(3), longest
    )
