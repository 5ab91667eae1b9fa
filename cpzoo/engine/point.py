"""Values of the parameters outside the chain: one point, or a trace of many draws."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

#: The moves whose acceptance is counted.
MOVES = ("collapsed", "walk", "outlier", "latent")


class Point(NamedTuple):
    position: np.ndarray  # of each change, in order
    what: np.ndarray  # a bit for each kind that changes there, and one more for the spread
    jump: np.ndarray  # (change, kind); 0 where that kind does not change
    sigma: np.ndarray  # in each regime
    beta: np.ndarray  # of each column in the first regime; 0 for those not in use
    stage: np.ndarray  # of each term
    pacf: np.ndarray  # as many as the memory has lags
    shape: float
    errors: np.ndarray  # the latent ones, or those in the gaps; empty if there are none
    #: If knots may lie between the values: by position, how far across its gap each one is.
    knots: dict[int, float] | None = None

    def fractions(self) -> np.ndarray:
        """Return those of its changes' knots. One that was not given is in the middle."""
        return np.array([(self.knots or {}).get(m, 0.5) for m in self.position])

    def lengths(self, n: int) -> np.ndarray:
        """Return that of each regime, in a series of n."""
        ends = np.concatenate([[0], self.position, [n]])
        return ends[1:] - ends[:-1]

    def affects(self, bit: int) -> np.ndarray:
        """Return whether each change alters what has this bit."""
        return self.what & bit > 0


class Trace(NamedTuple):
    """As `Point`, with the draws first. An unused slot has the position n and changes nothing."""

    position: np.ndarray
    what: np.ndarray
    jump: np.ndarray
    sigma: np.ndarray
    beta: np.ndarray
    stage: np.ndarray
    pacf: np.ndarray  # 0 beyond the order
    shape: np.ndarray
    order: np.ndarray
    paths: np.ndarray  # if they are kept: the latent errors, or the values in the gaps
    tally: np.ndarray  # (draw, accepted or tried, move)
    fraction: np.ndarray | None = None  # of each slot's knot, if those may lie between the values

    @property
    def number(self) -> np.ndarray:
        return (self.what > 0).sum(axis=1)

    def take(self, draws: np.ndarray | slice) -> "Trace":
        return Trace._make(None if part is None else part[draws] for part in self)

    def with_slots(self, slots: int, n: int) -> "Trace":
        """Return the same draws with so many slots, which must hold them."""
        if (extra := slots - self.what.shape[1]) <= 0:
            position, what, jump = (part[:, :slots] for part in self[:3])
            sigma = self.sigma[:, : slots + 1]
        else:
            fills: list[np.ndarray | int] = [n, 0, 0, self.sigma[:, -1:]]
            position, what, jump, sigma = (
                np.hstack([part, np.full((len(part), extra, *part.shape[2:]), fill, part.dtype)])
                for part, fill in zip(self[:4], fills, strict=True)
            )
        fraction = self.fraction
        if fraction is not None:
            fraction = np.pad(fraction, [(0, 0), (0, max(extra, 0))])[:, :slots]
        return self._replace(
            position=position, what=what, jump=jump, sigma=sigma, fraction=fraction
        )

    def point(self, draw: int) -> Point:
        """Return a draw, without its errors."""
        k = np.count_nonzero(self.what[draw])
        changes = (part[draw, :k] for part in self[:3])
        shared = self.beta[draw], self.stage[draw], self.pacf[draw, : self.order[draw]]
        knots = None
        if self.fraction is not None:
            knots = dict(zip(self.position[draw, :k], self.fraction[draw, :k], strict=True))
        return Point._make(
            [
                *changes,
                self.sigma[draw, : k + 1],
                *shared,
                float(self.shape[draw]),
                np.zeros(0),
                knots,
            ]
        )


def joined(traces: Sequence[Trace], n: int) -> Trace:
    """Return one trace with all these draws, and no more slots than they need."""
    slots = max(1, *(int(trace.number.max(initial=0)) for trace in traces))
    if len(traces) == 1:
        return traces[0].with_slots(slots, n)
    parts = zip(*(trace.with_slots(slots, n) for trace in traces), strict=True)
    return Trace._make(None if each[0] is None else np.concatenate(each) for each in parts)
