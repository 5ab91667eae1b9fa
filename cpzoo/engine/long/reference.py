"""Finding a reference point that has the changes, so that the bins can be fine where they are.

Each round scans the residuals, adds every step that they suggest, and lets the chain take out those
that the model does not want. It sheds a false change far more easily than it finds a true one.
"""

import numpy as np

from cpzoo.engine import evidence, start
from cpzoo.engine.binning import make_rows
from cpzoo.engine.chain import Chain
from cpzoo.engine.long.grid import fine_edges
from cpzoo.engine.long.held_noise import HeldNoise, memory_by_variogram
from cpzoo.engine.mode import Climber
from cpzoo.engine.observed import Observed
from cpzoo.engine.point import Point, Trace
from cpzoo.engine.problem import Problem
from cpzoo.engine.rows import Rows
from cpzoo.interrupts import heed_interrupt

#: The fewest observed values that can be binned.
FEWEST = 200
_ROUNDS, _SWEEPS = 8, 24


class Reference:
    """A ``point`` near the posterior, and the ``rows`` about it to sample on."""

    rows: Rows

    def __init__(
        self, problem: Problem, rng: np.random.Generator, near: Point | None = None
    ) -> None:
        """A point that is known to be near the posterior saves the search."""
        self.observed, self._problem, self._rng = Observed(problem), problem, rng
        self.noise = HeldNoise(self.observed)
        #: Where the last scans saw something: its rank, and the half width of its window.
        self._suspects = np.zeros((0, 2))
        #: How many steps the first scan saw that were both plain and abrupt.
        self.plain_steps = 0
        self._coarse = np.linspace(0, problem.n, 257).astype(np.intp)
        self.point = near or self._best_start()
        self._fill_up()
        self._settle()
        self.point = self.noise.fit(self.point)
        self._refine()

    def _best_start(self) -> Point:
        """A bend that is not in the model yet leaves a staircase, so if every start has several
        steps, one more looks for bends on coarse bins first."""
        prior, found = self._problem.prior, []

        def add_steps_to(point: Point) -> None:
            self.point = point
            self._scan(0.0)
            found.append((self.point, self._suspects))

        for stage in start.stages_to_try(self.observed):
            add_steps_to(self._without_changes(stage))
        if any(prior.bends) and min(len(point.what) for point, _ in found) > 3:
            self.point = self._without_changes(np.asarray(prior.term_stages) - 1)
            self._fill_up()
            self.rows = make_rows(self.observed, self.point, self._coarse)
            add_steps_to(self._after_sweeps())
        best = start.best_of(self.observed, [point for point, _ in found])
        self._suspects = next(suspects for point, suspects in found if point is best)
        return best

    def _without_changes(self, stage: np.ndarray) -> Point:
        """Its noise is what the differences between neighbours suggest."""
        observed = self.observed
        self.point = point = start.without_changes(observed, self._rng, stage)
        if observed.likelihood.has_link:
            self._settle()
            return self.point
        errors = observed.y - observed.links(point)
        if len(point.pacf):
            point.pacf[0] = memory_by_variogram(errors)
        sigma = start.short_term_scale(observed, observed.filtered(errors, point))
        return point._replace(sigma=np.array([sigma]))

    def _settle(self) -> None:
        """Fit the coefficients and the spreads to the whole series, given the changes."""
        problem = self._problem
        for _ in range(20):
            heed_interrupt()
            rows, before = make_rows(self.observed, self.point, self._coarse), self.point
            self.point = Climber(rows, problem.prior, self._rng).climb(before)[0]
            if not problem.likelihood.has_link:
                return
            # The bins see only a parabola in the shared coefficients, which may overshoot.
            step = self.point.beta - before.beta
            if step @ rows.within @ step < 10:
                return
            reach = np.abs(step[1:] @ self.observed.columns[1:, :: 1 + problem.n // 5003]).max()
            self.point.beta[1:] -= step[1:] * (1 - 1.5 / max(reach, 1.5))

    def _scan(self, bar: float) -> None:
        """Look for every kind of change. Steps whose z**2 passes the bar are added to the point,
        and the rest get fine bins."""
        observed, prior, point = self.observed, self._problem.prior, self.point
        y = start.cleaned(observed, point)
        _, slope, curvature, *_ = observed.residuals(point, y)
        found = [np.zeros((0, 3))]
        for kind, (column, bit) in enumerate(zip(prior.column, prior.bit, strict=True)):
            if column == 0 or (
                kind == 0 and prior.bends[kind]
            ):  # a missing bend leaves a staircase
                found.append(start.scan(observed, point, slope, curvature, bit))
            elif not prior.bends[kind]:
                values = observed.filtered(observed.columns[column], point)
                found.append(
                    start.scan(observed, point, slope * values, curvature * values**2, bit)
                )
        steps = found[1] if start.can_step(observed, point) else found[0]
        if prior.has_spread:
            # On this scale outliers do no harm, and the variance is about 2.
            scores = np.log(slope**2 / curvature + 0.05) / 2
            found.append(start.scan(observed, point, scores, 0 * scores + 0.5, prior.spread))
        if observed.lags(point) and point.pacf[0] > 0.6 and start.can_step(observed, point):
            found.append(leaps := self._leaps())
            steps = np.vstack([steps, leaps[: 0 if bar else None]])
        self._suspects = np.vstack(found)[:, :2]
        self.plain_steps = self.plain_steps or int(np.sum((steps[:, 2] > 30) & (steps[:, 1] <= 4)))
        steps = steps[steps[:, 2] > max(bar, 10)]
        ranks = steps[np.argsort(-steps[:, 2]), 0].astype(np.intp)
        self.point = start.with_steps(observed, point, ranks, y)

    def _leaps(self) -> np.ndarray:
        """Under a long memory, a step shows mostly in one large innovation."""
        _, slope, curvature, *_ = self.observed.residuals(self.point, self.observed.y)
        squares = slope**2 / curvature
        ranks = np.flatnonzero(squares[1:] > 2 * np.log(len(squares))) + 1
        ranks = ranks[np.argsort(-squares[ranks])[: 1000 + len(self.point.position)]]
        return np.column_stack([ranks, 0 * ranks + 2, squares[ranks]])

    def _fill_up(self) -> None:
        """If the model has more changes than were found, they start in the longest regimes."""
        placement, prior = self._problem.placement, self._problem.prior
        for _ in range(placement.fewest - len(self.point.position)):
            ends = np.concatenate([[0], self.point.position, [placement.n]])
            longest = np.diff(ends).argmax()
            if ends[longest + 1] - ends[longest] < 2 * placement.min_segment:
                raise ValueError(
                    "The changes have too little room for the approximation. Lower min_segment or "
                    "their number, or pass approximate=False."
                )
            what = int(np.argmax(prior.what[self.point.stage[prior.trend]]))
            middle = ends[longest : longest + 2].sum(keepdims=True) // 2
            self.point = start.with_changes(self.point, middle, what)

    def _doubts(self) -> np.ndarray:
        """Return about how many values each change's position is uncertain by."""
        observed, prior, point = self.observed, self._problem.prior, self.point
        borders = observed.borders(point)
        some = np.linspace(borders[:-1], borders[1:] - 1, 16).astype(int).T.clip(0, borders[-1] - 1)
        if observed.likelihood.has_link:
            unit = observed.residuals(point).curvature[some].mean(axis=1)
        else:
            unit = (np.prod(1 - point.pacf) / point.sigma) ** 2
        unit, shorter = (
            np.maximum(unit[1:], unit[:-1]),
            np.minimum(np.diff(borders)[1:], np.diff(borders)[:-1]),
        )
        information = 2 * np.diff(np.log(point.sigma)) ** 2
        pace = np.ptp(self._problem.design.clock[[0, -1]]) / len(observed.y)
        for kind, column in enumerate(prior.column):
            if prior.bends[kind]:
                information += np.sqrt(unit * shorter / 2) * np.abs(point.jump[:, kind]) * pace
            else:
                square = np.mean(observed.columns[column, some[1:]] ** 2, axis=1)
                information += unit * square * point.jump[:, kind] ** 2
        return np.minimum(1 / (information + 1e-300), shorter / 8)

    def _bin(self) -> None:
        observed, point, (ranks, widths) = self.observed, self.point, self._suspects.T
        ranks = np.append(observed.borders(point)[1:-1], ranks).astype(np.intp)
        edges = fine_edges(
            observed.where, self._problem.n, ranks, np.append(self._doubts(), widths / 40)
        )
        # With memory, a step's first innovation may pin it down where the later ones cannot.
        beside = point.position[:, None] + np.arange(
            -observed.lags(point), observed.lags(point) + 1
        )
        self.rows = make_rows(observed, point, np.append(edges, beside.clip(0, self._problem.n)))

    def chain(self, rng: np.random.Generator) -> Chain:
        return Chain(self.rows, self._problem.prior, rng, self.point)

    def _after_sweeps(self) -> Point:
        chain = self.chain(self._rng)
        for _ in range(_SWEEPS):
            heed_interrupt()
            chain.run(1, 1, True)
        held = chain.state.point()._replace(pacf=self.point.pacf)
        return Climber(self.rows, self._problem.prior, self._rng).climb(held)[0]

    def _refine(self) -> None:
        bar = 2 * np.log(len(self.observed.y)) + 8
        for turn in range(_ROUNDS):
            self._bin()
            before = self.point
            self.point = self.noise.fit(self._after_sweeps(), thoroughly=True)
            kept = len(self.point.position)
            self._scan(bar)
            if grew := len(self.point.position) > kept:
                self._settle()
            grew &= len(self.point.position) > 1.02 * kept
            is_alike = abs(len(before.position) - kept) < 10 + len(before.position) / 20
            is_alike &= bool((before.stage == self.point.stage).all())
            # A new bend or change of spread was placed on coarse bins, and needs fine ones.
            is_alike &= turn > 0 or bool((self.point.what == 1).all())
            if is_alike and not grew:
                break
        self._bin()

    def log_evidence(self, trace: Trace) -> tuple[float, Point]:
        """Return it from draws on the bins, with the point at which it was found."""
        best, alike = evidence.likeliest_draw(trace)
        climber = Climber(self.rows, self._problem.prior, self._rng)
        mode, log_volume = climber.climb(trace.point(best)._replace(pacf=self.point.pacf))
        edges = np.searchsorted(self.rows.position, mode.position)
        total = np.log(np.asarray(self.rows.width)[edges]).sum() + self.noise.shortfall
        total -= evidence.log_share(trace, alike, mode, self.rows, climber.odds_of_edges())
        return total + evidence.log_joint(
            self.observed, mode, log_volume, self.noise.covariance
        ), mode
