"""The one thing that a conjugate model tells the searches over segmentations: its segment score.

A score is a named tuple of running totals, and a kernel that turns them into the log evidence of
segments. It may leave out any term that adds up to the same over every segmentation.
"""

from collections.abc import Callable
from typing import Any, Protocol, Self

from numba.extending import overload

from cpzoo.kernels.jit import Floats

_KERNELS: dict[type, Callable] = {}


class Score(Protocol):
    def totals(self) -> Floats:
        """The running totals, as (statistic, position)."""

    def with_totals(self, totals: Floats) -> Self:
        """The score of other totals, whose memory it shares."""


def scores_for(kind: type) -> Callable[[Callable], Callable]:
    """Register the kernel behind `fill_scores` for a type of score."""
    return lambda function: _KERNELS.setdefault(kind, function)


def fill_scores(score: Any, edge: int, first: int, out: Floats) -> None:
    """Set ``out[i]`` to the score of the segment between ``edge`` and ``first + i``.

    All the positions lie on one side of the edge, either side.
    """
    _KERNELS[type(score)](score, edge, first, out)


@overload(fill_scores)
def _compiled(score: Any, edge: int, first: int, out: Floats) -> Callable:
    function = _KERNELS[score.instance_class]

    def call(score: Any, edge: int, first: int, out: Floats) -> None:
        function(score, edge, first, out)

    return call
