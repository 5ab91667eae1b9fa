"""All that a monitor knows. Every field is a number or an array, so it can be saved as it is."""

from copy import copy
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Self, TypeVar

import numpy as np

from cpzoo.engine.likelihoods import likelihood_with_code
from cpzoo.engine.likelihoods.base import Likelihood

#: The filter's state begins with the level, the slope and the memory. That is the last two errors
#: and their exponential means over 4, 16 and 64 values. The columns' coefficients follow.
LEVEL, SLOPE, ERROR, LAGS, COLUMNS = 0, 1, 2, 5, 7
#: The kinds of change, and how many candidates for its start are kept.
STEP, BEND, SPREAD, SLOTS = 0, 1, 2, 40
#: The entries of a row: the value, its exposure or trials, the link that fits it exactly, and a
#: factor on its variance. Its columns follow.
VALUE, SIZE, SATURATED, VARIANCE, DESIGN = range(5)
#: The most *shifts*, the hours of a day or the days of a week, that may each have their own noise.
SHIFTS = 24
#: The entries of a record: a row's first two, its predicted link, its shift, the state of the
#: bursts, and its error. The lags follow. They and the error are in standard deviations.
PREDICTED, SHIFT, BURSTING, MISS, PAST = range(2, 7)
RECORDS = 3000
#: A value is *wild* if it is so many standard deviations from its prediction. The bursts' states
#: are: calm; just after wild values; and after a run of 1, of 2, of 3 or 4, and of more.
WILD, STATES = 3.5, 6
#: No value counts for more nats than this, so that two outliers are less than a change.
MOST_EVIDENCE = 5.0
#: Changes of spread multiply the density by exp(tilt * evidence). Under Normal noise the first
#: doubles the standard deviation, and the second more than halves it.
TILTS = np.array([0.75, -4.0])


_State = TypeVar("_State")


class Settings(NamedTuple):
    threshold: float
    window: int
    hazard: float
    #: 1 or -1 if only changes that go up, or down, matter.
    direction: int = 0
    min_effect: float = 0.0


class Rows(NamedTuple):
    """Some values of one column. A missing one has a size of 0."""

    table: np.ndarray
    #: Each one's place in the profile and its shift, or 0.
    phases: np.ndarray
    shifts: np.ndarray

    @staticmethod
    def of(
        likelihood: Likelihood, y: np.ndarray, size: np.ndarray | float, design: np.ndarray
    ) -> "Rows":
        table = np.empty((len(y), DESIGN + design.shape[1]))
        is_seen = (y == y) & (size > 0)
        table[:, VALUE], table[:, SIZE] = np.where(is_seen, y, 0), size * is_seen
        table[:, SATURATED:DESIGN], table[:, DESIGN:] = 1, design
        if likelihood.has_link:
            shares = np.maximum(table[:, VALUE] / np.where(is_seen, size, 1), 1e-30)
            most = np.inf if likelihood.has_log_link else 1 - 1e-15
            table[:, SATURATED] = likelihood.link(np.minimum(shares, most))
        return Rows(table, *np.zeros((2, len(y)), np.intp))

    def between(self, first: int, stop: int) -> "Rows":
        return Rows._make(each[first:stop] for each in self)


@dataclass(frozen=True)
class Noise:
    """What has been learned of a column's noise."""

    variance: float
    #: The variance has been estimated afresh ``since`` a time, from a guess that is ``worth`` so
    #: many values.
    guess: float = 0.0
    worth: float = 0.0
    since: int = 0
    memory: np.ndarray = field(default_factory=partial(np.zeros, LAGS))
    #: A factor on the variance in each shift.
    by_shift: np.ndarray = field(default_factory=partial(np.ones, SHIFTS))
    #: The most evidence in a value below or above its prediction, in each state of the bursts.
    caps: np.ndarray = field(default_factory=partial(np.full, (2, STATES), MOST_EVIDENCE))
    #: A run of wild values that is longer than this is no burst.
    longest: int = 8
    #: What the evidence for a fall and for a rise is divided by.
    caution: np.ndarray = field(default_factory=partial(np.ones, 2))
    #: The log of the mean of each tilt's factor.
    tilted: np.ndarray = field(default_factory=lambda: -np.log1p(-TILTS) / 2)


@dataclass
class Track:
    """One column."""

    code: int
    shape: float
    #: The step to which values are rounded, and the least variance that the noise may have.
    resolution: float
    least: float
    #: Whether a step's size is the logarithm of a ratio.
    is_logged: bool
    noise: Noise
    #: Its rows are the state's mean, then its covariance, and then for each slot what a step and a
    #: bend of 1 would have added to the state, less what the filter has taken up.
    table: np.ndarray
    #: The variance that each step adds to the state, over that of the noise.
    wander: np.ndarray
    #: A season of any shape, and how many values each of its phases is worth. Both may be empty.
    profile: np.ndarray
    visits: np.ndarray
    #: The latest values, each at its time modulo their number.
    records: np.ndarray = field(default_factory=partial(np.full, (RECORDS, PAST + LAGS), np.nan))
    #: By slot, for a step and a bend: the score, the information, and the information had no value
    #: been wild. For the spread: the log Bayes factor of each tilt.
    sums: np.ndarray = field(default_factory=partial(np.zeros, (SLOTS, 3, 3)))
    #: By slot and kind: the Bayes factor times the kind's prior, and the size's mean and variance.
    found: np.ndarray = field(default_factory=partial(np.zeros, (SLOTS, 3, 3)))
    #: The length of the present run of wild values, and the number of values since the last.
    spell: np.ndarray = field(default_factory=lambda: np.array([0, RECORDS], np.intp))
    #: A step matters below the first size or above the second.
    bounds: np.ndarray = field(default_factory=partial(np.zeros, 2))
    #: The sum of the steps since the last alarm that were too small to matter.
    carried: float = 0.0

    @property
    def likelihood(self) -> Likelihood:
        return likelihood_with_code(self.code)

    @property
    def mean(self) -> np.ndarray:
        return self.table[0]

    @property
    def covariance(self) -> np.ndarray:
        return self.table[1 : 1 + len(self.mean)]

    @property
    def traces(self) -> np.ndarray:
        """As (slot, step or bend, state)."""
        return self.table[1 + len(self.mean) :].reshape(SLOTS, 2, -1)

    @property
    def level(self) -> float:
        """In a series that wanders, it is where the series has got to."""
        return self.mean[LEVEL] + self.mean[ERROR] * (self.noise.memory.sum() > 0.9)

    def latest(self, first: int, stop: int) -> np.ndarray:
        """Return a copy of the records of these times, as far back as they go."""
        return self.records.take(np.arange(max(first, stop - RECORDS, 0), stop), 0, mode="wrap")

    def copy(self) -> Self:
        return _with_own_arrays(self)


@dataclass
class Starts:
    """The candidates for the start of a change, which all columns share."""

    #: The number of values so far, the time of the last change that was taken in, and the time at
    #: which the noise is next refitted.
    now: int = 0
    last_change: int = -RECORDS
    next_lesson: int = 0
    #: How many times over the columns say the same thing.
    redundancy: float = 1.0
    #: The first ``used`` of ``order`` are the slots in use, the oldest first.
    used: int = 0
    order: np.ndarray = field(default_factory=partial(np.arange, SLOTS, dtype=np.intp))
    #: By slot: its time; its prior odds; and its posterior odds, of a change in one column and of
    #: a step in each share of them.
    time: np.ndarray = field(default_factory=partial(np.zeros, SLOTS, np.intp))
    prior: np.ndarray = field(default_factory=partial(np.zeros, SLOTS))
    odds: np.ndarray = field(default_factory=partial(np.zeros, (SLOTS, 4)))

    def suspect(self) -> int:
        """Return the likeliest start if a change is likelier than not, and otherwise now."""
        odds = self.odds[used := self.order[: self.used]].sum(axis=1)
        return int(self.time[used[odds.argmax()]]) if odds.sum() > 1 else self.now

    def copy(self) -> Self:
        return _with_own_arrays(self)


def _with_own_arrays(state: _State) -> _State:
    other = copy(state)
    vars(other).update({k: v.copy() for k, v in vars(state).items() if isinstance(v, np.ndarray)})
    return other
