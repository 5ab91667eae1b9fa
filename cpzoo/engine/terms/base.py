"""What the engine needs to know of a term."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cpzoo.engine.priors import Scales


class Effect(NamedTuple):
    """One thing on either side of each change, as (draw, slot) arrays in the data's units."""

    kind: str
    #: Completes "The ... fell".
    noun: str
    before: np.ndarray
    after: np.ndarray
    #: Whether it changed there, in a model where not everything does.
    changed: np.ndarray | None = None
    #: For a slope on a log scale: the growth per step before and after, as shares.
    growth: tuple[np.ndarray, np.ndarray] | None = None
    #: How far it moves the data, if that is not its size: a season can change and keep its swing.
    moved: np.ndarray | None = None
    #: In a table, the place of its column. A correlation has two.
    columns: tuple[int, ...] = ()

    @property
    def extent(self) -> np.ndarray:
        return np.abs(self.after - self.before) if self.moved is None else self.moved


class Sides(NamedTuple):
    """What an effect is worked out from. The arrays are (draw, slot)."""

    #: A kind's coefficient before each change and after it. The level's is the predictor there.
    before: np.ndarray
    after: np.ndarray
    level: np.ndarray
    #: From the predictor to the data's units, and whether that is the exponential.
    inverse_link: Callable[[np.ndarray], np.ndarray]
    has_log_link: bool


class Term(ABC):
    """Some columns with independent Normal priors on their coefficients.

    ``stages`` maps each number of its first columns that may be in use to its prior probability.
    By default all are in use. With more than one stage, the chain samples which.
    """

    #: Its key in ``priors=``.
    prior_key = "beta"
    #: Whether a change in its coefficient keeps the predictor joined.
    bends = False
    #: The name under which all its columns change together, if they do.
    changes = ""
    #: Whether it is a level that wanders.
    drifts = False

    def __init__(
        self, labels: Sequence[str], columns: np.ndarray, stages: Mapping[int, float] | None = None
    ) -> None:
        self.labels, self.columns = list(labels), columns
        self.stages = dict(stages or {len(labels): 1.0})

    @abstractmethod
    def default_scale(self, scales: Scales) -> np.ndarray:
        """Return the standard deviation of each coefficient's default prior."""

    def jump_scale(self, scales: Scales, column: int) -> float:
        """Return the scale of the default prior of a change in a coefficient."""
        return scales.step / self.spreads(scales)[column]

    def spreads(self, scales: Scales) -> np.ndarray:
        """Return each column's standard deviation where the values say something, or if it is
        constant there, as it can be where the only others have no trials, over all the rows."""
        own = self.columns.take(scales.rows, axis=1).std(axis=1)
        return own if own.all() else np.where(own > 0, own, self.columns.std(axis=1))
