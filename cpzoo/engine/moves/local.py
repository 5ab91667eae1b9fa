"""Small moves that are judged by the true likelihood, with no scale mixture and no expansion.

Each alters the predictor over a regime or two and no further, so its cost does not grow with the
number of changes.
"""

import cython
import numpy as np

if not cython.compiled:
    from cpzoo.engine.joint_prior import log_student
    from cpzoo.engine.numeric import INFINITY, log, sqrt, whole
    from cpzoo.engine.randomness import Random
    from cpzoo.engine.state import State


class Local:
    """``tally`` is (accepted or tried, walk or outlier)."""

    def __init__(self, state: State, random: Random) -> None:
        self._state, self._rows, self._prior = state, state.rows, state.prior
        self._changes, self._random, self.tally = state.changes, random, np.zeros((2, 2))
        self._column, self._heights = np.zeros(state.rows.length), np.zeros(2)
        self._ends = np.zeros(3, np.intp)
        self._toggle_rate = (
            0.15 if self._rows.likelihood.has_link else self._rows.likelihood.is_mixture
        )

    def run(self, changes: float) -> None:
        """Make the moves that the collapsed ones leave to do, given about how many changes."""
        is_gaussian = not (self._rows.likelihood.has_link or self._rows.likelihood.is_mixture)
        if is_gaussian and not self._prior.has_spread:
            return
        edge = self._changes.following(0, -1)
        while edge < self._rows.edges:  # ends: no change passes another
            edge = self._changes.following(self._shift(edge), -1)
        for turn in range(1 + whole(changes / 3) if self._prior.kinds else 0):
            kind = self._random.below(self._prior.kinds)
            if self._rows.likelihood.has_link and not (turn and self._prior.bends[kind]):
                self._walk(kind)
            if self._prior.column[0] == 0 and self._random.uniform() < self._toggle_rate:
                self._toggle()

    def _decide(self, move: int, log_ratio: float) -> bool:
        self.tally[1, move] += 1
        if log_ratio < INFINITY and self._random.accepts(log_ratio):
            self.tally[0, move] += 1
            return True
        return False

    def _add(self, kind: int, start: int, stop: int, size: float, knot: float) -> None:
        """Add a multiple of a kind's column to the predictor, between two edges."""
        column = self._prior.column[kind]
        for t in range(self._rows.row[start], self._rows.row[stop]):
            step = size * (self._rows.columns[column, t] - knot * self._rows.columns[0, t])
            self._state.fitted[t] += step
            if not self._rows.likelihood.has_link:  # the errors in the gaps are held
                self._state.errors[t] -= step * (1 - self._rows.gap[t])

    def relocate(self, edge: int, target: int) -> None:
        """Move a change past no other. If it bends, the state must then be refitted."""
        low, high, sign = min(edge, target), max(edge, target), 1.0 if target < edge else -1.0
        for kind in range(self._prior.kinds):
            if self._changes.affects(edge, kind):
                self._add(kind, low, high, sign * self._changes.jump[edge, kind], 0.0)
        self._changes.copy_edge(target, self._changes, edge)
        self._changes.what[edge] = 0
        if self._changes.what[target] >= self._prior.spread:
            before = self._changes.sigma[self._changes.preceding(target, self._prior.spread)]
            self._state.spread_sigmas(low, high, before)

    def _shift(self, edge: int) -> int:
        """Move a change a little, with its jumps as they are. Return where it is then. A bend
        stays, since all the line after it would move too."""
        what, draw = self._changes.what[edge], self._random.uniform()
        for kind in range(self._prior.kinds):
            if self._prior.bends[kind] and self._changes.affects(edge, kind):
                return edge
        distance = whole((self._rows.edges / 4.0 + 2) ** (draw * draw * draw))
        target = edge + distance * (2 * self._random.below(2) - 1)
        low, high = min(edge, target), max(edge, target)
        if low < 1 or high >= self._rows.edges:
            return edge
        self._changes.what[edge] = 0
        if not self._state.has_room(low, high):
            self._changes.what[edge] = what
            return edge
        self._changes.what[edge] = what
        start, stop = self._rows.row[low], self._rows.row[high]
        log_ratio = log(self._rows.width[target] / self._rows.width[edge])
        log_ratio -= self._state.log_likelihood(start, stop)
        self.relocate(edge, target)
        if self._decide(0, log_ratio + self._state.log_likelihood(start, stop)):
            return target
        self.relocate(target, edge)
        return edge

    def _raise(self, kind: int, start: int, stop: int, height: float) -> None:
        """Raise a kind's coefficient between two edges, by the jumps there."""
        self._add(kind, start, stop, height, self._state.knot(kind, start) if start else 0.0)
        if start:
            self._changes.jump[start, kind] += height
        else:
            self._state.beta[self._prior.column[kind]] += height
        self._changes.jump[stop, kind] -= height

    def _log_prior_at(self, kind: int, edge: int) -> float:
        if edge == 0:
            j = self._prior.column[kind]
            distance = self._state.beta[j] - self._prior.mean[j]
            return -self._prior.precision[j] * distance * distance / 2
        if self._changes.affects(edge, kind):
            variant = self._state.variant()
            return self._prior.log_jump(variant, kind, self._changes.jump[edge, kind])
        return 0.0

    def _log_density(self, kind: int, stretches: int) -> float:
        """Return the terms that raising the stretches between ``_ends`` can alter."""
        start, stop = self._rows.row[self._ends[0]], self._rows.row[self._ends[stretches]]
        total = self._state.log_likelihood(start, stop)
        for i in range(stretches + 1):
            total += self._log_prior_at(kind, self._ends[i])
        return total

    def _walk(self, kind: int) -> None:
        """One regime's coefficient takes a step, of any size. It frees a chain where the expansion
        has lighter tails than the likelihood, as in a run of zeros."""
        inside, variant = self._random.below(self._rows.edges), self._state.variant()
        bit = self._prior.bit[kind]
        start, stop = self._changes.preceding(inside + 1, bit), self._rows.edges
        if self._prior.what[variant, bit] == 0:
            return
        if not self._prior.bends[kind]:
            stop = self._changes.following(inside, bit)
        self._ends[0], self._ends[1] = start, stop
        step = self._prior.jump_scale[variant, kind] * self._random.normal()
        step *= 3 / self._random.log_uniform(30)
        before = self._log_density(kind, 1)
        self._raise(kind, start, stop, step)
        if not self._decide(0, self._log_density(kind, 1) - before):
            self._raise(kind, start, stop, -step)

    def _fit_height(self, start: int, stop: int, robust: bool) -> tuple[float, float]:
        """Return the least-squares level of the errors between two edges, and its standard error.
        ``_column`` is all zeros before and after."""
        low, high = self._rows.row[start], self._rows.row[stop]
        scale, pull, filled = (
            self._prior.jump_scale[self._state.variant(), 0],
            0.0,
            self._state.filled(),
        )
        information = 1e-6 / (scale * scale)  # a stretch within a gap has no other
        if self._rows.likelihood.has_link:
            return self._fit_link(low, high, 0.25 / (scale * scale))
        for t in range(low, high):
            self._column[t] = self._rows.columns[0, t] * (1 - self._rows.gap[t])
        for t in range(low, min(high + self._state.memory.order, self._rows.length)):
            weight = self._rows.weight[t] + filled * self._rows.gap[t]
            weight *= self._state.inverse_variance[t]
            shock = self._state.innovation(self._state.errors, t)
            if robust and not self._rows.is_pooled[t]:
                square = weight * shock * shock
                weight *= self._rows.likelihood.noise_weight(square, self._state.shape)
            value = self._state.innovation(self._column, t)
            information += weight * value * value
            pull += weight * value * shock
        for t in range(low, high):
            self._column[t] = 0.0
        return pull / information, 1 / sqrt(information)

    def _fit_link(self, low: int, high: int, precision: float) -> tuple[float, float]:
        """Return the same from three steps of Newton's method, under a Normal prior."""
        height = information = 0.0
        for _ in range(3):
            pull, information = -precision * height, precision
            for t in range(low, high):
                if self._rows.weight[t] > 0:
                    column = self._rows.columns[0, t]
                    link = self._state.fitted[t] + self._state.errors[t] + height * column
                    slope, curvature = self._rows.likelihood.derivatives(
                        self._rows.y[t], self._rows.size[t], self._state.shape, link
                    )
                    pull += self._rows.weight[t] * column * slope
                    information += self._rows.weight[t] * column * column * curvature
            height += min(max(pull / information, -1.5), 1.5)
        return height, 1 / sqrt(information)

    def _mark(self, first: int, last: int, what: int) -> None:
        self._changes.what[first] = self._changes.what[last] = what

    def _toggle(self) -> None:
        """Turn some outliers into a short regime of their own, or the reverse.

        Given a scale mixture, or an expansion that suits one of those two readings, that reading
        would hold the chain for good. The edges are drawn by their appeal, whatever the state, so
        that choice needs no Hastings term.
        """
        edges, variant = self._rows.edges, self._state.variant()
        first = last = self._random.choose(self._rows.appeal, 1, edges)
        form = self._random.below(4)  # a step that raises what is before it; or after; or a pair
        if form > 1 and first + 1 < edges:
            last = self._random.choose(self._rows.appeal, first + 1, min(first + 17, edges))
        stretches, what = 1 if first == last else 2, self._changes.what[first]
        apart = self._rows.position[last] - self._rows.position[first]
        if what > 1 or what != self._changes.what[last] or 0 < apart < self._rows.shortest:
            return
        others = self._state.count - stretches * what
        log_odds = self._prior.number(variant, others + stretches)
        log_odds += stretches * log(self._prior.what[variant, 1])
        log_odds += log(self._rows.width[first] * (self._rows.width[last] if apart else 1.0))
        log_odds -= self._prior.number(variant, others)
        self._mark(first, last, 0)
        if not (abs(log_odds) < INFINITY and self._state.has_room(first, last)):
            self._mark(first, last, what)
            return

        self._ends[0], self._ends[1] = first, last
        self._ends[stretches] = self._changes.following(last, 1)
        if form == 0:
            self._ends[0], self._ends[1] = self._changes.preceding(first, 1), first
        if what:
            self._heights[0] = self._changes.jump[first, 0] * (1 if form else -1)
            self._heights[1] = self._heights[0] + self._changes.jump[last, 0]
            for i in range(stretches):
                self._raise(0, self._ends[i], self._ends[i + 1], -self._heights[i])
        self._changes.jump[first, 0] = self._changes.jump[last, 0] = 0.0
        log_odds -= self._log_density(0, stretches)
        for i in range(stretches):
            centre, error = self._fit_height(self._ends[i], self._ends[i + 1], i > 0)
            if not what:
                noise = self._random.normal() / sqrt(self._random.gamma(1.0))
                self._heights[i] = centre + 1.5 * error * noise
            log_odds -= log_student(self._heights[i] - centre, 1.5 * error, 2.0)
            self._raise(0, self._ends[i], self._ends[i + 1], self._heights[i])
        self._mark(first, last, 1)
        log_odds += self._log_density(0, stretches)

        self._state.count = others + stretches
        if self._decide(1, -log_odds if what else log_odds) == (what == 1):
            self._mark(first, last, 0)
            self._state.count = others
            for i in range(stretches):
                self._raise(0, self._ends[i], self._ends[i + 1], -self._heights[i])
