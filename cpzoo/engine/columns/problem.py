"""Where several columns, and the options of their model, become the joint sampler's arrays."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from cpzoo.engine import priors
from cpzoo.engine.columns.sharing import SharingPrior
from cpzoo.engine.likelihoods import LIKELIHOODS
from cpzoo.engine.placements import Placement
from cpzoo.engine.point import Point, Trace, joined
from cpzoo.engine.problem import Design, Parameters, Problem, Series, default_parameters
from cpzoo.engine.terms.level import Level
from cpzoo.engine.terms.loadings import Loadings
from cpzoo.engine.terms.slope import Slope


class Column(NamedTuple):
    """One column's own model. Its design's kinds may include "correlation"."""

    series: Series
    design: Design
    #: The probability that its memory has 0, 1, ... lags.
    orders: Sequence[float]
    #: Any that replace the defaults.
    parameters: Parameters


class JointPoint(NamedTuple):
    position: np.ndarray
    members: list[Point]
    factors: np.ndarray  # (factor, time)


class JointTrace(NamedTuple):
    """Each member's trace has its own changes alone, in slots of its own."""

    position: np.ndarray
    what: np.ndarray  # a bit for each kind, and above those one for each part that is faint
    members: list[Trace]
    factors: np.ndarray  # (draw, factor, time), with no times unless the paths are kept
    acceptance: np.ndarray

    def with_slots(self, slots: int, n: int) -> "JointTrace":
        extra = [(0, 0), (0, max(slots - self.what.shape[1], 0))]
        position = np.pad(self.position, extra, constant_values=n)[:, :slots]
        return self._replace(position=position, what=np.pad(self.what, extra)[:, :slots])

    def on_shared_slots(self, j: int, n: int) -> Trace:
        """Return a member's trace with a slot for each shared change, whether it has it or not."""
        own, (size, slots) = self.members[j], self.what.shape
        rows, places = np.nonzero(own.what)
        lifted = self.position + (n + 1) * np.arange(size)[:, None]
        at = lifted.ravel().searchsorted(own.position[rows, places] + (n + 1) * rows) % slots
        what, jump = np.zeros((size, slots), np.intp), np.zeros((size, slots, own.jump.shape[2]))
        what[rows, at], jump[rows, at] = own.what[rows, places], own.jump[rows, places]
        regime = np.hstack([np.zeros((size, 1), np.intp), np.cumsum(what > 0, axis=1)])
        sigma = np.take_along_axis(own.sigma, regime, axis=1)
        return own._replace(position=self.position, what=what, jump=jump, sigma=sigma)


def joined_jointly(traces: Sequence[JointTrace], n: int) -> JointTrace:
    """Return one trace with all these draws, and no more slots than they need."""
    slots = max(1, *(int(np.count_nonzero(each.what, axis=1).max(initial=0)) for each in traces))
    position, what, members, factors, acceptance = zip(
        *(each.with_slots(slots, n) for each in traces), strict=True
    )
    return JointTrace(
        np.vstack(position),
        np.vstack(what),
        [joined(each, n) for each in zip(*members, strict=True)],
        np.concatenate(factors),
        np.concatenate(acceptance),
    )


def _column_problem(column: Column, factors: int, placement: Placement) -> Problem:
    series, design, lags = column.series, column.design, len(column.orders) - 1
    kinds = [kind for kind in design.kinds if factors or kind != "correlation"]
    loadings = [Loadings(factors, len(series.y))] if factors else []
    design = Design(design.clock, design.terms + loadings, kinds)
    parameters = default_parameters(series, design, lags) | column.parameters
    return Problem(series, design, lambda _: placement, column.orders, parameters)


def _factor_problem(columns: list[Column], placement: Placement) -> Problem:
    """It has a line if every column has, one lag if any has a memory, and heavy tails if any
    has those."""
    designs, clock = [column.design for column in columns], columns[0].design.clock
    lines = [term for design in designs for term in design.terms if term.bends]
    lines = [Slope(clock, lines[0].stages)] if len(lines) == len(designs) else []
    kinds = [kind for kind in ("level", "slope") if all(kind in each.kinds for each in designs)]
    kinds += ["spread"] * any("spread" in each.kinds for each in designs)
    orders = max((column.orders for column in columns), key=len)
    orders = [orders[0], 1 - orders[0]] if len(orders) > 1 else orders
    parameters = priors.factor_parameters(kinds, np.ptp(clock), len(orders) - 1)
    design = Design(clock, [Level(len(clock)), *lines], kinds or ["level"])
    is_heavy = any(column.series.likelihood.is_mixture for column in columns)
    series = Series.of(LIKELIHOODS["student_t" if is_heavy else "normal"], np.zeros(len(clock)))
    return Problem(series, design, lambda _: placement, orders, parameters)


class JointProblem:
    """The members' problems, and the prior of the changes that they share. ``kinds`` are in the
    order of a design's, and ``bits`` holds each member's bit for each of them, or 0."""

    def __init__(
        self, columns: list[Problem], factors: list[Problem], kinds: list[str], placement: Placement
    ) -> None:
        self.columns, self.factors, self.members = columns, factors, columns + factors
        self.kinds, self.placement, self.n = kinds, placement, columns[0].n
        self.bits = np.array(
            [
                [2 ** own.index(kind) if kind in own else 0 for kind in kinds]
                for own in (each.design.kinds for each in self.members)
            ],
            np.intp,
        )
        shares, pattern, faintness = priors.patterns(len(columns), kinds)
        lead = priors.leaders(self.bits.T > 0, len(factors))
        what = priors.shared_what_prior(kinds)
        self.sharing = SharingPrior(what, shares, pattern, faintness, lead)
        #: A problem with no data to speak of, whose state holds the shared changes.
        self.frame = Problem(
            Series.of(LIKELIHOODS["normal"], np.zeros(self.n)),
            Design(columns[0].design.clock, [Level(self.n)], ["level"]),
            lambda _: placement,
            max(np.ones(each.prior.lags + 1).tolist() for each in self.members),
            {"beta": (0, 1)},
        )

    @staticmethod
    def of(
        columns: list[Column], factors: int, kinds: list[str], placement: Placement
    ) -> "JointProblem":
        """Give the columns so many factors. Of the kinds, those that some column has are kept."""
        own = [_column_problem(column, factors, placement) for column in columns]
        shared = [_factor_problem(columns, placement)] * factors if factors else []
        kinds = [kind for kind in kinds if any(kind in each.design.kinds for each in own)]
        return JointProblem(own, shared, kinds, placement)

    def at(self, factors: np.ndarray) -> list[Problem]:
        """Return a copy of each member, given the factors' values as (factor, time)."""
        members = list(map(copy, self.members))
        for member in members[: len(self.columns) if self.factors else 0]:
            member.design = member.design.varying(member.design.kinds)
            member.design.columns = np.vstack([member.design.columns[: -len(factors)], factors])
        for member, values in zip(members[len(self.columns) :], factors, strict=True):
            member.y = np.array(values)
        return members
