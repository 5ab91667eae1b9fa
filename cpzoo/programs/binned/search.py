"""Finding a reference fit that has the changes, so that the bins can be fine where they are.

Each round scans the residuals, adds every change that they suggest, and takes out those that the
model does not want. A chain sheds a false change far more easily than it finds a true one.
"""

import numpy as np

from cpzoo.interrupts import heed_interrupt
from cpzoo.kernels.binned import evidence, scan
from cpzoo.kernels.binned.evidence import (
    EDGE,
    INTERCEPT,
    LOG_SIGMA,
    POSITION,
    PRIOR,
    STATE,
    VOLUME,
    WHAT,
    Bins,
)
from cpzoo.kernels.binned.rows import Series
from cpzoo.kernels.binned.sweep import sweep, update_changes
from cpzoo.kernels.changepoints import Placement
from cpzoo.kernels.segmented.density import STUDENT_T, Problem
from cpzoo.programs.binned.grid import fine_edges
from cpzoo.programs.binned.reference import Reference
from cpzoo.programs.segmented_arrays import has_spread, rough_links

_ROUNDS, _SWEEPS = 8, 10


class ReferenceSearch:
    """When it is made it has a rough fit, and after `refine` it has the bins to sample on."""

    bins: Bins

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.fit, self._rng = Reference(problem), rng
        self._shortest = max(problem.placement.min_segment, self.fit.order, 1)
        #: Where the last scans saw something: the observed values before it, and its window.
        self._suspects = np.zeros((0, 2))
        #: Whether the scans saw more changes than the model allows.
        self.crowded = False
        self._begin()
        self._add_changes(0.0)
        self._fill_up()

    def _begin(self) -> None:
        """With no change, and with the noise that differences between neighbours suggest."""
        fit, state = self.fit, self.fit.table[0, STATE:]
        if not fit.measured:
            state[INTERCEPT] = (
                np.mean(rough_links(fit.problem)) - fit.links().mean() + state[INTERCEPT]
            )
            return self._settle()
        floor = np.sqrt(fit.problem.sigma_prior[1] / len(fit.y))
        state[LOG_SIGMA] = np.log(max(_short_term_scale(fit.y), floor))
        self._settle(self._cleaned(), 1)
        errors, state = fit.y - fit.links(), fit.table[0, STATE:]
        if fit.order:
            fit.noise.guess_memory(errors)
        state[LOG_SIGMA] = np.log(max(_short_term_scale(fit.innovations(errors)), floor))
        return None

    def _cleaned(self) -> np.ndarray:
        fit = self.fit
        if fit.problem.likelihood != STUDENT_T:
            return fit.y
        links = fit.links()
        return links + scan.without_outliers(fit.y - links, fit.sigmas())

    def _climb(self, bins: Bins, table: np.ndarray) -> np.ndarray:
        """Make the mode of a table, whose regimes start at edges, the reference. Returns the parts
        of its evidence."""
        parts = evidence.climb_all(self._rng, bins, np.zeros(len(bins.rows)), table, False)
        self._adopt(bins, table)
        return parts

    def _adopt(self, bins: Bins, table: np.ndarray) -> None:
        self.fit.table = table.copy()
        self.fit.table[:, EDGE] = bins.edges[table[:, EDGE].astype(int), POSITION]

    def table_on(self, bins: Bins) -> np.ndarray:
        """The reference's regimes, starting at edges."""
        table = self.fit.table.copy()
        table[:, EDGE] = np.searchsorted(bins.edges[:, POSITION], self.fit.positions)
        evidence.join_up(bins, table)
        return table

    def _bin_by_regime(self, series: Series) -> tuple[Bins, np.ndarray]:
        ends = np.append(self.fit.positions, self.fit.n)
        bins = self.fit.binned(series, ends, ends[:0])
        return bins, self.table_on(bins)

    def _settle(self, cleaned: np.ndarray | None = None, steps: int = 25) -> None:
        """Fit all the coefficients to the whole series, given the changes."""
        fit = self.fit
        for _ in range(steps):
            bins, table = self._bin_by_regime(fit.series(True, cleaned))
            before, gain = table.copy(), evidence.next_gain(self._rng, bins, table)
            self._parts = self._climb(bins, table)
            if gain < 10 + len(table):  # within a few standard errors for each regime
                return
            if not fit.measured and len(fit.columns) > 1:
                self._hold_back((table - before)[:, STATE + INTERCEPT :])

    def _hold_back(self, step: np.ndarray) -> None:
        """Limit how far a step moves counts' links within a regime, which the rows do not see."""
        fit = self.fit
        some = np.arange(0, len(fit.y), max(len(fit.y) // 2000, 1))
        regimes = np.searchsorted(fit.borders, some, "right") - 1
        moved = np.einsum("jt,tj->t", fit.columns[:, some], step[regimes])
        moved -= (np.bincount(regimes, moved) / np.bincount(regimes).clip(1))[regimes]
        fit.table[:, STATE + INTERCEPT :] -= step * (1 - 1.5 / max(np.abs(moved).max(), 1.5))

    def _prune(self) -> int:
        """Returns how many changes went."""
        before = len(self.fit.table)
        if before > 1:
            bins, table = self._bin_by_regime(self.fit.series())
            for _ in range(3):
                table = update_changes(self._rng, bins, np.zeros(len(bins.rows)), table, True)
            self._parts = self._climb(bins, table)
        return before - len(self.fit.table)

    def _residuals(self, cleaned: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each value's score, and its variance."""
        fit, links = self.fit, self.fit.links()
        if fit.measured:
            precision = fit.sigmas() ** -2
            return fit.innovations(cleaned - links) * precision, precision
        scores, weights = fit.moments(links)
        return scores * (tempering := fit.tempering(links)), weights * tempering

    def _scan(self, scores: np.ndarray, weights: np.ndarray, kind: int, bar: float) -> bool:
        """Add the changes of one kind whose z**2 passes the bar. Returns whether there were any."""
        fit, totals = self.fit, scan.running_totals(scores, weights)
        rarity = len(scores) / (1 + len(fit.table) / 10)
        # Other kinds' changes may be this kind's too, so they are no borders.
        own = np.append((fit.table[:, WHAT].astype(int) >> kind & 1) | (fit.positions == 0), 1) > 0
        found = scan.scan(totals, np.unique(fit.borders[own]), max(self._shortest, 2), rarity)
        passed = found[:, 2] > max(bar, 10)
        self._suspects = np.vstack([self._suspects, found[~passed, :2]])
        return self._insert(found[passed, 0].astype(np.int64), kind, totals)

    def _insert(self, ranks: np.ndarray, kind: int, totals: np.ndarray) -> bool:
        fit, borders, ranks = self.fit, self.fit.borders, np.unique(ranks)
        before = fit.table[:, WHAT].copy()
        at = np.searchsorted(borders, ranks)
        nearest = np.where(ranks - borders[at - 1] < borders[at] - ranks, at - 1, at)
        close = np.abs(borders[nearest] - ranks) < max(self._shortest, 4 * (kind > 0))
        joined = nearest[close & (nearest > 0) & (nearest < len(fit.table))]
        fit.table[joined, WHAT] = before[joined].astype(int) | 1 << kind
        ranks = ranks[~close]
        ranks = ranks[np.diff(ranks, prepend=0) >= self._shortest]
        if len(ranks) > (room := fit.problem.placement.most + 1 - len(fit.table)):
            every = np.union1d(borders, ranks)
            fixed = np.isin(every, borders)
            self.crowded |= len(ranks) > room + 10 + len(fit.table) / 10
            ranks = every[scan.strongest(totals, every, fixed, room) & ~fixed]
        changed = len(ranks) > 0 or bool((before != fit.table[:, WHAT]).any())
        self._split(fit.where[ranks], 1 << kind)
        return changed

    def _split(self, positions: np.ndarray, what: int) -> None:
        at = np.searchsorted(self.fit.positions, positions)
        new = self.fit.table[at - 1]
        new[:, EDGE], new[:, WHAT] = positions, what
        self.fit.table = np.insert(self.fit.table, at, new, axis=0)

    def _fill_up(self) -> None:
        """If the model has more changes than were found, they start in the longest regimes."""
        fit = self.fit
        if len(fit.table) > fit.problem.placement.fewest:
            return
        for _ in range(fit.problem.placement.fewest + 1 - len(fit.table)):
            borders = fit.borders
            longest = np.diff(borders).argmax()
            if borders[longest + 1] - borders[longest] < 2 * self._shortest:
                raise ValueError(
                    "The changes have too little room for the approximation. Lower min_segment or "
                    "their number, or pass approximate=False."
                )
            middle = borders[longest : longest + 2].sum() // 2
            self._split(fit.where[[middle]], int(fit.problem.what_prior.argmax()))
        self._settle()

    def _add_changes(self, bar: float) -> None:
        """Scan for every kind of change, and fit those that pass the bar."""
        fit, self._suspects, added = self.fit, np.zeros((0, 2)), False
        cleaned = self._cleaned()
        scores, weights = self._residuals(cleaned)
        for kind, entry in enumerate(fit.acts[:-1]):
            if kind == fit.bend or (entry == INTERCEPT and not fit.order):
                # Where only the slope may change, a missing bend leaves a staircase of residuals.
                added |= kind == 0 and self._scan(scores, weights, kind, bar)
            else:
                column = fit.filtered_columns()[entry - INTERCEPT]
                added |= self._scan(scores * column, weights * column**2, kind, bar)
        if fit.order and fit.noise.pacf[0] > 0.6 and fit.acts[0] == INTERCEPT:
            added |= self._add_leaps(scores, weights, bar)
        if added or not bar:
            self._refit(cleaned)
        if has_spread(fit.problem):
            squares = (fit.innovations(fit.y - fit.links()) / fit.sigmas()) ** 2
            # On this scale outliers do no harm, and the variance is about 2.
            scores = np.log(squares + 0.05) / 2
            if self._scan(scores, np.full(len(scores), 0.5), len(fit.acts) - 1, bar):
                self._refit(self._cleaned())

    def _refit(self, cleaned: np.ndarray) -> None:
        """While many changes go, the noise was misjudged, and more may follow them."""
        if self.fit.problem.likelihood == STUDENT_T:
            self._settle(cleaned, 1)
        for _ in range(_ROUNDS):
            self._settle()
            self.fit.fit_noise()
            if self._prune() < 3 + len(self.fit.table) / 10:
                return

    def _add_leaps(self, scores: np.ndarray, weights: np.ndarray, bar: float) -> bool:
        """Under a long memory, a step shows mostly in one large innovation."""
        squares = scores**2 / weights
        ranks = np.flatnonzero(squares[1:] > 2 * np.log(len(scores))) + 1
        ranks = ranks[np.argsort(-squares[ranks])[: 1000 + len(self.fit.table)]]
        if not bar:
            return self._insert(ranks, 0, scan.running_totals(scores, weights))
        ranks = ranks[:100]
        self._suspects = np.vstack([self._suspects, np.column_stack([ranks, 0 * ranks + 2])])
        return False

    def _doubts(self) -> np.ndarray:
        """For each change, about how many values its position is uncertain by."""
        fit, table = self.fit, self.fit.table
        lengths, borders = np.diff(fit.borders), fit.borders
        some = np.linspace(borders[:-1], borders[1:] - 1, 16).astype(int).T
        if fit.measured:
            persisting = np.prod(1 - fit.noise.pacf)
            weights = persisting**2 * np.exp(-2 * table[:, [STATE + LOG_SIGMA]]) + 0 * some
        else:
            links = fit.links()
            weights = (fit.moments(links)[1] * fit.tempering(links))[some]
        jumps = np.diff(table[:, STATE:], axis=0)
        information, unit = 2 * jumps[:, LOG_SIGMA] ** 2, weights.mean(axis=1)
        unit = np.maximum(unit[1:], unit[:-1])
        for kind, entry in enumerate(fit.acts[:-1]):
            if kind == fit.bend:
                jumps[:, INTERCEPT] += fit.clock[fit.positions[1:] - 1] * jumps[:, entry]
        for kind, entry in enumerate(fit.acts[:-1]):
            if kind != fit.bend:
                column = np.mean(fit.columns[entry - INTERCEPT, some] ** 2, axis=1)[1:]
                information += unit * column * jumps[:, entry] ** 2
            else:
                pace, shorter = (
                    np.ptp(fit.clock[[0, -1]]) / len(fit.y),
                    np.minimum(lengths[1:], lengths[:-1]),
                )
                information += np.sqrt(unit * shorter / 2) * np.abs(jumps[:, entry]) * pace
        return np.minimum(1 / (information + 1e-300), np.minimum(lengths[1:], lengths[:-1]) / 8)

    def _bin(self) -> None:
        fit, (ranks, widths) = self.fit, self._suspects.T
        suspects = np.append(fit.positions[1:], fit.where[ranks.astype(int)])
        ranks, doubts = np.append(fit.borders[1:-1], ranks), np.append(self._doubts(), widths / 40)
        # With memory, a step's first innovation may pin it down where the later ones cannot.
        beside = (suspects[:, None] + np.arange(-fit.order, fit.order + 1)).clip(0, fit.n)
        edges = np.union1d(fine_edges(fit.where, fit.n, ranks, doubts), beside)
        self.bins = fit.binned(fit.series(), edges, suspects)

    def refine(self) -> None:
        fit, bar = self.fit, 2 * np.log(len(self.fit.y)) + 8
        for _ in range(_ROUNDS):
            self._bin()
            table, before = self.table_on(self.bins), len(fit.table)
            for _ in range(_SWEEPS):
                heed_interrupt()
                table = sweep(self._rng, self.bins, table)
            self._climb(self.bins, table)
            fit.fit_noise(thoroughly=True)
            self._add_changes(bar)
            grew = len(fit.table) > 1.02 * len(table)
            if not grew and abs(before - len(table)) < 10 + before / 5:
                break
        self._bin()

    def limit_to(self, placement: Placement) -> None:
        """Take another prior on the number of changes, which must allow the reference's."""
        self.bins = self.bins._replace(placement=placement)

    def log_evidence(self, table: np.ndarray | None = None) -> float:
        """Jointly with these changes, which become the reference; or else with the rough fit's."""
        fit, problem = self.fit, self.fit.problem
        parts, total = self._parts, 0.0
        if table is not None:
            parts = self._climb(self.bins, table.copy())
            total = self.bins.log_width[table[1:, EDGE].astype(int)].sum()
        beta, precision = fit.table[0, STATE + INTERCEPT :], problem.beta_precision[fit.arranged]
        squares = precision @ (beta - problem.beta_mean[fit.arranged]) ** 2
        unknowns = len(beta) + (not fit.measured)
        total += (np.log(precision).sum() - squares - unknowns * np.log(2 * np.pi)) / 2
        total += problem.placement.log_weight[len(fit.table) - 1]
        total += np.log(problem.what_prior[fit.table[1:, WHAT].astype(int)]).sum()
        total += parts[PRIOR] + parts[VOLUME] + fit.noise.log_occam_factor()
        return float(total + fit.log_likelihood())


def _short_term_scale(values: np.ndarray) -> float:
    steps = np.abs(np.diff(values))
    return float(np.median(steps[:: max(len(steps) // 9973, 1)]) / 0.954 or steps.mean())
