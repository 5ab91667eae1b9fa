"""Gibbs moves of the changes in a window, with the coefficients integrated out.

Each move takes out one change, two neighbours, or nothing, and then draws what to put back from its
full conditional: nothing, or the same at any edge. The choice of what to take out is an auxiliary
variable, so its probability in each resulting state is a factor of that state's weight.
"""

import cython
import numpy as np

if not cython.compiled:
    from cpzoo.engine.numeric import INFINITY, exp, log, log1p, whole
    from cpzoo.engine.quadratic import Windows
    from cpzoo.engine.randomness import Random
    from cpzoo.engine.regression import Regression
    from cpzoo.engine.state import Changes, State


class Collapsed:
    """``_new`` holds the one or two changes that are out of the state."""

    def __init__(self, state: State, random: Random) -> None:
        self._state, self._prior, self._changes = state, state.prior, state.changes
        self._random, self._members = random, np.zeros(state.rows.edges, np.intp)
        self._new, self._held = Changes(1, state.prior), Changes(1, state.prior)

    def focus(self, windows: Windows, w: int) -> None:
        self._start, self._stop = max(windows.border[w], 1), windows.stop[w]
        self._end = windows.border[w + 1]

    def draw_stretches(self) -> None:
        """Draw the jumps' prior variances, given the jumps."""
        for edge in range(1, self._state.rows.edges):
            for kind in range(self._prior.kinds if self._changes.what[edge] else 0):
                freedom, seen = self._prior.jump_freedom[kind], 0.0
                size = self._changes.jump[edge, kind]
                size /= self._prior.jump_scale[self._state.variant(), kind]
                if self._changes.affects(edge, kind):
                    seen = 1.0
                precision = 2 * self._random.gamma((freedom + seen) / 2)
                self._changes.stretch[edge, kind] = (freedom + seen * size * size) / precision

    def move(self, regression: Regression) -> None:
        """Make one move, of a random sort. Any number of them in a row is reversible."""
        if self._prior.kinds == 0 or self._start >= self._stop:
            return
        choice = self._random.below(5 if self._prior.what.shape[1] > 2 else 4)
        if choice < 3:
            self._single(regression)
        elif choice == 3:
            self._pair(regression)
        else:
            self._retype(regression)

    def _invent(self, which: int, variant: int, with_spread: bool) -> None:
        """Draw a change from the prior, given whether it alters the spread."""
        self._new.what[which] = self._prior.draw_what(self._random, variant, with_spread)
        for kind in range(self._prior.kinds):
            freedom = self._prior.jump_freedom[kind]
            self._new.stretch[which, kind] = freedom / 2 / self._random.gamma(freedom / 2)

    def _take(self, which: int, edge: int) -> None:
        self._new.copy_edge(which, self._changes, edge)
        self._changes.what[edge] = 0
        self._state.count -= 1

    def _put(self, source: Changes, which: int, edge: int) -> None:
        self._changes.copy_edge(edge, source, which)
        self._state.count += 1

    def _take_one_or_none(self, variant: int) -> tuple[int, int]:
        """Return the edge that was emptied, or 0, and how many others could have been. A change of
        spread is left alone, since the precisions would move with it."""
        found = self._changes.list_between(
            self._start, self._stop, 1, self._prior.spread - 1, self._members
        )
        chosen = self._random.below(found + 1)
        if chosen == found:
            self._invent(0, variant, False)
            return 0, found
        self._take(0, self._members[chosen])
        return self._members[chosen], found - 1

    def _options(self, regression: Regression, others: int) -> tuple[float, float]:
        """Return the log weights of leaving the new change out, and of putting it anywhere."""
        variant, count = regression.variant, self._state.count
        base = regression.factorize(self._start, self._end)
        without = base + self._prior.number(variant, count) - log(others + 1.0)
        if count >= self._prior.most or self._new.what[0] == 0 or self._start >= self._stop:
            return without, -INFINITY
        self._state.weigh_room(self._start, self._stop, 0, regression.weights)
        base += regression.scan(self._new, 0, self._start, self._stop)
        base += self._prior.number(variant, count + 1)
        return without, base + log(self._prior.share(variant, False) / (others + 2))

    def _single(self, regression: Regression) -> None:
        """A birth, a death, or a move to anywhere."""
        _, others = self._take_one_or_none(regression.variant)
        without, anywhere = self._options(regression, others)
        if self._random.prefers(anywhere - without):
            self._put(self._new, 0, self._random.pick(regression.weights, self._start, self._stop))

    def _pair(self, regression: Regression) -> None:
        """The same for two neighbours of one kind, a fixed width apart: a short episode."""
        variant, length = regression.variant, self._stop - self._start
        others = self._changes.list_between(
            self._start, self._stop, 1, 2 * self._prior.spread, self._members
        )
        if self._random.uniform() < 0.5:
            width = whole(self._random.log_uniform(length))
            what = 1 << self._random.below(self._prior.bits)
            if width >= length or self._state.count + 2 > self._prior.most:
                return
            if self._prior.what[variant, what] == 0:
                return
            for which in range(2):
                self._invent(which, variant, False)
                self._new.what[which] = what
        else:
            if others < 2:
                return
            chosen = self._random.below(others - 1)
            first, second = self._members[chosen], self._members[chosen + 1]
            what, width, others = self._changes.what[first], second - first, others - 2
            if (
                what != self._changes.what[second]
                or what & (what - 1)
                or what == self._prior.spread
            ):
                return
            self._take(0, first)
            self._take(1, second)
        choice = log1p(1.0 / width) / log(length) / self._prior.bits * (others + 1)
        odds = 2 * log(self._prior.what[variant, what]) - log(choice)
        odds += self._prior.number(variant, self._state.count + 2)
        odds -= self._prior.number(variant, self._state.count)
        regression.factorize(self._start, self._end)
        self._state.weigh_room(self._start, self._stop - width, width, regression.weights)
        odds += regression.scan(self._new, width, self._start, self._stop - width)
        if self._random.prefers(odds):
            first = self._random.pick(regression.weights, self._start, self._stop - width)
            self._put(self._new, 0, first)
            self._put(self._new, 1, first + width)

    def _retype(self, regression: Regression) -> None:
        """Choose between what a change is and another draw from the prior, at any edge. A change
        of spread keeps its edge."""
        found = self._changes.list_between(
            self._start, self._stop, 1, 2 * self._prior.spread, self._members
        )
        if found == 0:
            return
        edge = self._members[self._random.below(found)]
        self._take(0, edge)
        start, stop = self._start, self._stop
        if self._new.what[0] >= self._prior.spread:
            start, stop = edge, edge + 1
        regression.factorize(self._start, self._end)
        self._state.weigh_room(start, stop, 0, regression.weights)
        own = regression.scan(self._new, 0, start, stop)
        edge = self._random.pick(regression.weights, start, stop)
        self._held.copy_edge(0, self._new, 0)
        self._invent(0, regression.variant, self._held.what[0] >= self._prior.spread)
        self._state.weigh_room(start, stop, 0, regression.weights)
        if self._random.prefers(regression.scan(self._new, 0, start, stop) - own):
            self._put(self._new, 0, self._random.pick(regression.weights, start, stop))
        else:
            self._put(self._held, 0, edge)

    def _log_prior_of_rest(self, regression: Regression) -> float:
        """Return that of the terms' stages, and of what the changes in the state alter."""
        total = 0.0
        for term in range(self._prior.terms):
            total += self._prior.log_stage[term, regression.stage[term]]
        for edge in range(1, self._state.rows.edges):
            if self._changes.what[edge]:
                total += log(self._prior.what[regression.variant, self._changes.what[edge]])
        return total

    def prefers_rival(self, regression: Regression, rival: Regression) -> bool:
        """Decide between two sets of terms, with one change of the first window summed out as
        well, so that a term can take its place. If the rival wins, that change is drawn anew."""
        edge, others = self._take_one_or_none(regression.variant)
        self._held.copy_edge(0, self._new, 0)
        log_ratio = self._log_prior_of_rest(rival) - self._log_prior_of_rest(regression)
        if log_ratio > -INFINITY:
            without, anywhere = self._options(regression, others)
            log_ratio -= regression.log_evidence + _log_sum(without, anywhere)
            self._invent(0, rival.variant, False)
            without, anywhere = self._options(rival, others)
            log_ratio += rival.log_evidence + _log_sum(without, anywhere)
            if self._random.accepts(log_ratio):
                if self._random.prefers(anywhere - without):
                    self._put(
                        self._new, 0, self._random.pick(rival.weights, self._start, self._stop)
                    )
                return True
        if edge:
            self._put(self._held, 0, edge)
        return False


def _log_sum(first: float, second: float) -> float:
    return max(first, second) + log1p(exp(-abs(first - second)))
