"""The prior that is uniform on the placements of each number of changes."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln


class Placement(NamedTuple):
    n: int
    min_segment: int
    fewest: int
    most: int
    log_weight: np.ndarray  # log probability of any one placement with k changes


def log_placements(n: int, changes: int, min_segment: int) -> float:
    """Log of the number of ways to place the changes: spare observations go among the segments."""
    spare = n - (changes + 1) * min_segment
    return float(_log_ways(spare, changes)) if spare >= 0 else -math.inf


def _log_ways(spare: int | np.ndarray, changes: int | np.ndarray) -> np.ndarray:
    return gammaln(spare + changes + 1) - gammaln(spare + 1) - gammaln(changes + 1)


def placement_prior(n: int, number: np.ndarray, min_segment: int) -> Placement:
    """The prior whose weight on k changes is ``number[k]``."""
    allowed = np.flatnonzero(number > 0)
    fewest, most = int(allowed[0]), int(allowed[-1])
    if (most + 1) * min_segment > n:
        raise ValueError(
            f"The series is too short: {most} changepoints with min_segment={min_segment} need "
            f"{(most + 1) * min_segment} observations, and there are {n}."
        )
    log_weight, spare = np.full(len(number), -np.inf), n - (allowed + 1) * min_segment
    log_weight[allowed] = np.log(number[allowed] / number.sum()) - _log_ways(spare, allowed)
    return Placement(int(n), int(min_segment), fewest, most, log_weight)


def draw_placement(
    rng: np.random.Generator, n: int, changes: int, min_segment: int, slots: int
) -> np.ndarray:
    """One of the placements of so many changes, uniformly, with n in the other slots."""
    spare = n - (changes + 1) * min_segment
    bars = np.sort(rng.choice(spare + changes, size=changes, replace=False))
    changepoints = np.full(slots, n, dtype=np.int64)
    changepoints[:changes] = bars + min_segment + (min_segment - 1) * np.arange(changes)
    return changepoints
