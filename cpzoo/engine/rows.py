"""The data as the sampler sees them: weighted rows, and the edges at which a change may fall.

In a short series each value is a row, and there is an edge before each. In a long one, a *pooled*
row stands for a whole bin of values, and the edges lie between bins.
"""

from typing import NamedTuple

import cython
import numpy as np

from cpzoo.engine import checks

if not cython.compiled:
    from cpzoo.engine.likelihoods.base import Likelihood


class Edges(NamedTuple):
    """The first is the start of the series and the last its end. Neither can hold a change."""

    row: np.ndarray  # the first row after it
    position: np.ndarray  # the changepoint: how many values lie before it
    width: np.ndarray  # how many positions it stands for
    clock: np.ndarray  # the time of the value before it, which is the knot of a bend
    appeal: np.ndarray  # how often it is proposed as the start or end of an outlying stretch
    span: np.ndarray | None = (
        None  # if a knot may lie anywhere up to the next value, how far that is
    )


class Pooling(NamedTuple):
    """What only binned rows have."""

    #: Pooled noise is Normal and has been filtered for the memory. It stands for a number of
    #: innovations, whose squares about their own mean have this sum.
    is_pooled: np.ndarray
    number: np.ndarray
    squares: np.ndarray
    offset: np.ndarray  # added to the predictor
    #: What the variation within bins says of the coefficients: a precision matrix, and the
    #: gradient at their prior means.
    within: np.ndarray
    within_pull: np.ndarray


class Rows:
    """``weight`` multiplies a row's log density, or for noise its precision. A ``gap`` is a missing
    value, whose weight is 0 but which has an error if there is memory. ``known`` is a variance
    that adds to sigma's square."""

    def __init__(
        self,
        likelihood: Likelihood,
        columns: np.ndarray,
        y: np.ndarray,
        size: np.ndarray,
        weight: np.ndarray,
        edges: Edges,
        shortest: int,
        pooling: Pooling | None = None,
        known: np.ndarray | None = None,
    ) -> None:
        (width, length), last = np.shape(columns), len(edges.row) - 1
        if likelihood is None or min(width, length, last, shortest) < 1:
            raise ValueError("Rows need a likelihood, a column, a value and both ends as edges.")
        self.likelihood, self.length, self.edges, self.shortest = likelihood, length, last, shortest
        self.columns = columns = np.require(columns, float, ["C", "W"])
        reach = np.maximum(columns.max(axis=1), -columns.min(axis=1))
        self.reach = checks.floats("columns", reach, width)
        self.y, self.size = checks.floats("y", y, length), checks.floats("size", size, length)
        self.weight = checks.floats("weight", weight, length, least=0)

        self.has_known = known is not None
        self.known = checks.floats(
            "errors", np.zeros(length) if known is None else known**2, length
        )

        self.row = checks.indices("row", edges.row, last + 1, below=length + 1)
        self.position = checks.indices("position", edges.position, last + 1, below=2**31)
        ends = edges.row[0], edges.position[0], length - edges.row[last]
        if any(ends) or np.diff(edges.row).min() < 0 or np.diff(edges.position).min() < 1:
            raise ValueError("The edges must rise from the start of the series to its end.")
        self.width = checks.floats("width", edges.width, last + 1, least=0)
        self.clock = checks.floats("clock", edges.clock, last + 1)
        self.has_knots, self._before = edges.span is not None, np.array(self.clock)
        self.span = checks.floats(
            "span", 0 * edges.width if edges.span is None else edges.span, last + 1
        )
        self.fraction = np.zeros(last + 1)
        appeal = checks.floats("appeal", edges.appeal, last + 1, least=1e-9)
        self.appeal = np.concatenate([[0.0], appeal.cumsum()])

        self.is_binned, nothing = pooling is not None, np.zeros(length)
        gap = nothing if self.is_binned else 1.0 * (np.asarray(weight) == 0)
        self.gap, self.has_gaps = gap, bool(gap.any())
        if pooling is None:
            pooling = Pooling(
                nothing, 1 - gap, nothing, nothing, np.zeros((width, width)), np.zeros(width)
            )
        self.is_pooled = checks.indices("is_pooled", pooling.is_pooled, length, below=2)
        self.number = checks.floats("number", pooling.number, length, least=0)
        self.squares = checks.floats("squares", pooling.squares, length, least=0)
        self.offset = checks.floats("offset", pooling.offset, length)
        self.within = checks.floats("within", pooling.within, width, width)
        self.within_pull = checks.floats("within_pull", pooling.within_pull, width)

    def place_knot(self, edge: int, fraction: float) -> None:
        """Put an edge's knot so far across its gap."""
        self.fraction[edge] = fraction
        self.clock[edge] = self._before[edge] + fraction * self.span[edge]
