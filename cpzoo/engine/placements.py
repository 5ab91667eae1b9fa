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
    #: If the rows lie along a variable, whether a change may fall at each position from 0 to n. A
    #: bend's knot is then uniform between the values on either side.
    allowed: np.ndarray | None = None

    def draw(self, rng: np.random.Generator, changes: int) -> np.ndarray:
        if self.allowed is None or not changes:
            return draw_placement(rng, self.n, changes, self.min_segment, changes)
        return np.array(draw_weighted(rng, _log_location(self.allowed), changes, self.min_segment))


def log_placements(n: int, changes: int, min_segment: int) -> float:
    """Log of the number of ways to place the changes: spare observations go among the segments."""
    spare = n - (changes + 1) * min_segment
    return float(_log_ways(spare, changes)) if spare >= 0 else -math.inf


def _log_ways(spare: int | np.ndarray, changes: int | np.ndarray) -> np.ndarray:
    return gammaln(spare + changes + 1) - gammaln(spare + 1) - gammaln(changes + 1)


def _log_location(allowed: np.ndarray) -> np.ndarray:
    return np.where(allowed[1:-1], 0.0, -np.inf)


def _ways(log_location: np.ndarray, changes: int, min_segment: int) -> list[np.ndarray]:
    """For each change in turn, return the log weight of the placements up to it that have it at
    each position from 0."""
    own = np.concatenate([np.full(min_segment, -np.inf), log_location[min_segment - 1 :]])
    own[len(log_location) + 2 - min_segment :] = -np.inf
    ways = [own]
    for _ in range(changes - 1):
        before = np.logaddexp.accumulate(ways[-1])[:-min_segment]
        ways.append(own + np.concatenate([np.full(min_segment, -np.inf), before]))
    return ways[:changes]


def draw_weighted(
    rng: np.random.Generator, log_location: np.ndarray, changes: int, min_segment: int
) -> list[int]:
    """A placement of so many changes, given the log weights of m = 1 to n - 1."""
    positions = [len(log_location) + 1]
    for each in _ways(log_location, changes, min_segment)[::-1]:
        options = each[: positions[0] - min_segment + 1]
        positions.insert(0, int(np.argmax(options + rng.gumbel(size=len(options)))))
    return positions[:-1]


def room_among(allowed: np.ndarray, min_segment: int) -> int:
    """Return the most changes that fit at these positions."""
    last = changes = 0
    for m in np.flatnonzero(allowed[: len(allowed) - min_segment]).tolist():
        if m >= last + min_segment:
            last, changes = m, changes + 1
    return changes


def placement_among(allowed: np.ndarray, number: np.ndarray, min_segment: int) -> Placement:
    """As `placement_prior`, at these positions alone."""
    fewest, most = np.flatnonzero(number)[[0, -1]].tolist()
    if most > (room := room_among(allowed, min_segment)):
        raise ValueError(
            f"along has too few distinct values: with min_segment={min_segment} they leave room "
            f"for {room} changepoints, and not {most}."
        )
    totals = [0, *map(np.logaddexp.reduce, _ways(_log_location(allowed), most, min_segment))]
    with np.errstate(divide="ignore"):
        log_weight = np.log(number / number.sum()) - np.resize(totals, len(number))
    return Placement(len(allowed) - 1, int(min_segment), fewest, most, log_weight, allowed)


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
