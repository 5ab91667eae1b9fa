"""A fit of the whole series, and the bins that are made about it."""

from functools import cached_property

import numpy as np

from cpzoo.interrupts import heed_interrupt
from cpzoo.kernels.binned import rows as binning
from cpzoo.kernels.binned.evidence import EDGE, INTERCEPT, LOG_SIGMA, STATE, WHAT, Bins
from cpzoo.kernels.binned.rows import COLUMNS, Series
from cpzoo.kernels.binned.sweep import APPEAL
from cpzoo.kernels.record import by_reference
from cpzoo.kernels.segmented import density, memory
from cpzoo.kernels.segmented.density import (
    BINOMIAL,
    CLOCK,
    NEGATIVE_BINOMIAL,
    ONES,
    STUDENT_T,
    Problem,
)
from cpzoo.programs.binned.grid import stands_for
from cpzoo.programs.binned.noise import Noise

_SHORT = 16


class Reference:
    """Arrays here have an entry for each observed value. ``table`` has a row for each regime, as
    in the kernels, but starts each at a position and not at an edge."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.measured = problem, problem.likelihood <= STUDENT_T
        self.n, self.where = len(problem.y), np.flatnonzero(problem.size)
        seen = slice(None) if len(self.where) == self.n else self.where
        self.y, self.size = problem.y[seen], problem.size[seen]
        self.noise = Noise(problem, self.y, self.size)
        self.order = len(problem.pacf_prior) * self.measured
        # The columns whose coefficients change come first. The clock follows the design's columns.
        trend = len(problem.bases) - 1
        changing = [0 if k == ONES else trend if k == CLOCK else k - 1 for k in problem.kinds]
        first = list(dict.fromkeys([0, *changing]))
        self.arranged = first + [j for j in range(len(problem.shared)) if j not in first]
        self.acts = np.array([*(INTERCEPT + first.index(j) for j in changing), LOG_SIGMA])
        self.local = INTERCEPT + len(first)
        self.bend = list(problem.kinds).index(CLOCK) if CLOCK in problem.kinds else -1
        self.clock = problem.shared[trend] if self.bend >= 0 else np.broadcast_to(0.0, self.n)
        in_order = self.arranged == sorted(self.arranged)
        columns = problem.shared if in_order else problem.shared[self.arranged]
        self.columns = np.ascontiguousarray(columns[:, seen])
        self._filtered = np.zeros(0), self.columns  # and the memory that it was filtered by
        self.table = np.array([[0, 0, 0, *problem.beta_mean[self.arranged]]])

    @property
    def positions(self) -> np.ndarray:
        return self.table[:, EDGE].astype(np.int64)

    @property
    def borders(self) -> np.ndarray:
        """The observed values before each regime, and in all."""
        return np.append(np.searchsorted(self.where, self.positions), len(self.where))

    def links(self) -> np.ndarray:
        return binning.predict(
            self.columns, self.borders, self.table[:, STATE + INTERCEPT :].copy()
        )

    def sigmas(self) -> np.ndarray:
        return np.repeat(np.exp(self.table[:, STATE + LOG_SIGMA]), np.diff(self.borders))

    @cached_property
    def _gaps(self) -> tuple[np.ndarray, np.ndarray]:
        """The values that follow a gap, and how many steps after the one before they come."""
        after = np.flatnonzero(np.diff(self.where) > 1) + 1
        return after, self.where[after] - self.where[after - 1]

    def _after_gaps(self) -> np.ndarray:
        """The memory runs from one observed value to the next. After a gap it predicts less well,
        so those innovations are scaled down by these factors."""
        phi, steps = self.noise.pacf[0], self._gaps[1]
        return ((1 - phi ** (2 * steps) + (phi - phi**steps) ** 2) / (1 - phi**2)) ** -0.5

    def innovations(self, values: np.ndarray) -> np.ndarray:
        if not self.order:
            return values
        filtered = memory.innovations(self.noise.pacf, values)
        filtered[self._gaps[0]] *= self._after_gaps()
        return filtered

    def filtered_columns(self) -> np.ndarray:
        if self.order and not np.array_equal(self._filtered[0], self.noise.pacf):
            self._filtered = self.noise.pacf, np.empty(self.columns.shape)
            for filtered, column in zip(self._filtered[1], self.columns, strict=True):
                filtered[:] = self.innovations(column)
        return self._filtered[1]

    def moments(self, links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each count's error times the slope of its log likelihood in that error, which is its
        score; and the score's variance. Both leave out the latent errors."""
        kind, shape = self.problem.likelihood, self.noise.shape
        if kind == BINOMIAL:
            odds = np.exp(links.clip(-300, 300))
            mean = self.size * odds / (1 + odds)
            return self.y - mean, mean / (1 + odds)
        mean = self.size * np.exp(links.clip(-300, 300))
        weight = shape / (shape + mean) if kind == NEGATIVE_BINOMIAL else 1.0
        return weight * (self.y - mean), weight * mean

    def tempering(self, links: np.ndarray) -> np.ndarray | float:
        """Latent errors make sums of counts vary more, so each count is given this weight."""
        variance = self.noise.long_run_variance
        return 1 / (1 + variance * self.moments(links)[1]) if variance else 1.0

    def series(self, robust: bool = False, cleaned: np.ndarray | None = None) -> Series:
        """``robust`` weighs Student's t as the EM algorithm does, which is safe far from the mode.
        Values that were ``cleaned`` of outliers are taken to be Normal."""
        kind, nu, links = self.problem.likelihood, self.noise.shape, self.links()
        if self.measured:
            y, kind = (self.y, kind) if cleaned is None else (cleaned, density.NORMAL)
            share = 1.0 if robust or kind != STUDENT_T else (nu + 1) / (nu + 3)
            y, links, columns = (
                self.innovations(y),
                self.innovations(links),
                self.filtered_columns(),
            )
            return Series(kind, nu, share, y, self.sigmas(), links, columns)
        y, size, weight = self.y, self.size, self.tempering(links)
        if kind == NEGATIVE_BINOMIAL:
            kind, size, links = BINOMIAL, y + nu, links + np.log(size / nu)
        return Series(kind, nu, 1.0, y * weight, size * weight, links, self.columns)

    def _echoes(self, positions: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        """A row's filtered columns treat its lags as part of its own regime. This takes back what
        a jump would add to the lags that lie before the change."""
        echoes = np.zeros((len(ranks), self.order, len(self.acts) - 1))
        if not self.order:
            return echoes
        weights, scales = memory.filters(self.noise.pacf)[-1], np.ones(len(self.where))
        scales[self._gaps[0]] = self._after_gaps()
        for kind, entry in enumerate(self.acts[:-1]):
            knots = self.clock[positions - 1] * (kind == self.bend)
            for row in range(self.order):
                at = (ranks + row).clip(self.order, len(scales) - 1)
                for lag in range(row + 1, self.order + 1):
                    lagged = self.columns[entry - INTERCEPT, at - lag] - knots
                    echoes[:, row, kind] -= scales[at] * weights[lag] * lagged
        return echoes

    def _start(self, within: np.ndarray, pull: np.ndarray) -> np.ndarray:
        problem, state = self.problem, self.table[0, STATE:]
        precision = np.append(not self.measured, problem.beta_precision[self.arranged])
        matrix = np.diag(precision)
        gradient = precision * (np.append(0, problem.beta_mean[self.arranged]) - state)
        matrix[self.local :, self.local :] += within
        gradient[self.local :] += pull
        return np.vstack([matrix, gradient, state])

    def binned(self, series: Series, positions: np.ndarray, suspects: np.ndarray) -> Bins:
        """With edges at these positions, which include the ends and the reference's changes."""
        heed_interrupt()
        problem, observed, changing = self.problem, len(self.where), self.local - INTERCEPT
        ranks = np.searchsorted(self.where, positions)
        cuts = np.unique(np.minimum(ranks[:, None] + np.arange(self.order + 1), observed))
        if series.likelihood == STUDENT_T:  # a short regime may yet turn out to be outliers
            lengths = np.diff(self.borders)
            inside = np.arange(_SHORT) < np.where(lengths <= _SHORT, lengths, 0)[:, None]
            cuts = np.union1d(cuts, (self.borders[:-1, None] + np.arange(_SHORT))[inside])
        slopes, weights = binning.derivatives(series)
        regimes = np.searchsorted(self.borders[:-1], cuts, side="right") - 1
        coefficients = self.table[:, STATE + INTERCEPT :].copy()
        rows, firsts, at_reference = binning.make_rows(
            series, slopes, weights, cuts, regimes, coefficients, changing
        )
        # What the rows leave unsaid about the shared coefficients is the same for any changes.
        whole, part = series.columns[changing:], rows[:, COLUMNS + changing :]
        within = -part.T @ (at_reference[:, 1:] * part)
        for first in range(0, observed * (len(whole) > 0), 10_000):
            block = whole[:, first : first + 10_000]
            within += (block * weights[first : first + 10_000]) @ block.T
        pull = whole @ slopes - at_reference[:, 0] @ part
        appeal = 1 + APPEAL * np.isin(positions, suspects)
        bins = Bins(
            rows,
            self.measured,
            series.nu,
            np.column_stack([positions, ranks, firsts[np.searchsorted(cuts, ranks)]]),
            np.log(stands_for(positions)[1]),
            np.append(0, np.cumsum(appeal)),
            np.array(self.clock[positions - 1]),
            self._echoes(positions, ranks),
            self.local,
            self.acts,
            self.bend,
            problem.jump_scale / self.noise.factor,
            problem.jump_freedom,
            problem.what_prior,
            problem.sigma_prior,
            problem.placement,
            self._start(within, pull),
        )
        return by_reference(bins)

    def fit_noise(self, thoroughly: bool = False) -> None:
        links, noise = self.links(), self.noise
        if not self.measured:
            return noise.fit_counts(links, thoroughly)
        errors, precision = self.y - links, self.sigmas() ** -2
        heavy = self.problem.likelihood == STUDENT_T
        for _ in range((1 + 2 * heavy) * (self.order > 0)):
            weights, nu = precision, noise.shape
            if heavy:
                weights = (nu + 1) / (nu / precision + self.innovations(errors) ** 2)
            adjacent = np.ones(len(errors))
            adjacent[self._gaps[0]] = 1e-3
            in_the_mean = self.table[:, WHAT] % (1 << len(self.problem.kinds)) > 0
            noise.fit_memory(errors, weights, adjacent, 1 + in_the_mean.sum())
        if heavy:
            squares = self.innovations(errors) ** 2 * self.sigmas() ** -2
            self.table[:, STATE + LOG_SIGMA] += noise.fit_tails(squares)
        return None

    def log_likelihood(self) -> float:
        """Of the values themselves, with every constant."""
        if not self.measured:
            return self.noise.log_likelihood_of_counts(self.links())
        squares, nu = (
            (self.innovations(self.y - self.links()) / self.sigmas()) ** 2,
            self.noise.shape,
        )
        total = -np.diff(self.borders) @ self.table[:, STATE + LOG_SIGMA]
        if self.order:
            total += memory.log_jacobian(self.noise.pacf) + np.log(self._after_gaps()).sum()
        if self.problem.likelihood != STUDENT_T:
            return total - (squares.sum() + len(squares) * np.log(2 * np.pi)) / 2
        constant = density.log_student(np.zeros(1), np.ones(1), nu)
        return total + len(squares) * constant - (nu + 1) / 2 * np.log1p(squares / nu).sum()
