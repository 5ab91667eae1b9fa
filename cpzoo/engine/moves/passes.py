"""One pass over the windows: perhaps a term is switched, and then changes and jumps are redrawn.

Where the Gaussian likelihood is only an expansion, the moves in a window are reversible for it, so
their result is a proposal that is accepted on the ratio of the true likelihood to the expansion.
Later windows' jumps follow their conditional means, and their effect dies out within a few regimes.
"""

import cython
import numpy as np

if not cython.compiled:
    from cpzoo.engine.moves.collapsed import Collapsed
    from cpzoo.engine.numeric import Floats, whole
    from cpzoo.engine.quadratic import Expansion, Quadratic, Windows
    from cpzoo.engine.randomness import Random
    from cpzoo.engine.regression import Regression
    from cpzoo.engine.state import Changes, State


class Passes:
    def __init__(
        self, state: State, random: Random, quadratic: Quadratic, expansion: Expansion
    ) -> None:
        self._state, self._prior, self._random = state, state.prior, random
        self._expansion, self._windows = expansion, Windows(state)
        self._collapsed, self._regression = Collapsed(state, random), Regression(state, quadratic)
        self._optional = optional = np.flatnonzero(np.asarray(state.prior.term_stages) > 1)
        self._rival = Regression(state, quadratic) if len(optional) else self._regression
        self._saved = Changes(state.rows.edges, state.prior)
        self._incoming, self._old, self._new, self._shift = np.zeros((4, state.prior.width))
        self._proposed, self._excess, self._proposed_excess = np.zeros((3, state.rows.length))
        self.accepted = self.tried = 0

    def run(self, changes: float, corrected: bool, may_switch: bool) -> None:
        """Make a pass, given about how many changes there are, and whether a term may switch."""
        self._collapsed.draw_stretches()
        self._windows.lay_out(self._random, changes)
        self._build(self._regression)
        for t in range(self._state.rows.length if corrected else 0):
            link = self._state.fitted[t] + self._state.errors[t]
            self._excess[t] = self._state.log_linked(t, link) - self._expansion.log_density(t, link)
        if may_switch and len(self._optional):
            self._switch_a_term(corrected)
        moves = 2 + whole(self._windows.expected + self._random.uniform())
        for w in range(self._windows.count):
            if corrected:
                self._correct(w, moves)
            else:
                self._draw(self._regression, w, moves)
                self.accepted += 1
            self.tried += 1
            start, stop = self._windows.border[w], self._windows.border[w + 1]
            if w == 0:
                _copy(self._state.beta, self._incoming)
            self._carry(self._state.changes, start, stop, self._incoming)
        self._state.refit()

    def _build(self, regression: Regression) -> None:
        for term in range(self._prior.terms):
            regression.stage[term] = self._state.stage[term]
        regression.build(self._windows)

    def _carry(self, changes: Changes, start: int, stop: int, coefficients: Floats) -> None:
        for edge in range(start, stop):
            if changes.what[edge]:
                self._state.cross(changes, edge, coefficients)

    def _draw(self, regression: Regression, w: int, moves: int) -> None:
        start, stop = self._windows.border[w], self._windows.border[w + 1]
        if w:
            regression.enter(start, stop, self._incoming)
        self._collapsed.focus(self._windows, w)
        for _ in range(moves):
            self._collapsed.move(regression)
        regression.factorize(start, stop)
        regression.draw(self._random, True)

    def _switch_a_term(self, corrected: bool) -> None:
        """Propose that one term go to another of its stages."""
        term = self._optional[self._random.below(len(self._optional))]
        stages, before = self._prior.term_stages[term], self._state.stage[term]
        last, count = self._state.rows.edges, self._state.count
        for other in range(self._prior.terms):
            self._rival.stage[other] = self._state.stage[other]
        self._rival.stage[term] = (before + 1 + self._random.below(stages - 1)) % stages
        self._rival.build(self._windows)
        if corrected:
            self._saved.copy_between(0, last, self._state.changes)
            _copy(self._state.beta, self._old)
        self._collapsed.focus(self._windows, 0)
        if not self._collapsed.prefers_rival(self._regression, self._rival):
            return
        self._state.stage[term] = self._rival.stage[term]
        if corrected:
            for w in range(self._windows.count):
                self._draw(self._rival, w, 0)
                if w == 0:
                    _copy(self._state.beta, self._incoming)
                start, stop = self._windows.border[w], self._windows.border[w + 1]
                self._state.predict(start, stop, self._incoming, self._proposed)
            if not self._judge(0, last, count):
                self._state.stage[term] = before
                _copy(self._old, self._state.beta)
                return
        self._build(self._regression)

    def _correct(self, w: int, moves: int) -> None:
        start, stop, count = self._windows.border[w], self._windows.border[w + 1], self._state.count
        if w == 0:
            _copy(self._state.beta, self._incoming)
        self._saved.copy_between(start, stop, self._state.changes)
        self._draw(self._regression, w, moves)
        _copy(self._incoming, self._old)
        _copy(self._incoming, self._new)
        if w == 0:
            _copy(self._state.beta, self._new)
        for later in range(w, self._windows.count):
            first = self._windows.border[later]
            if later > w and not self._differ():
                break
            stop = self._windows.border[later + 1]
            for edge in range(first, stop if later > w else first):
                if self._state.changes.what[edge] or self._saved.what[edge]:
                    self._saved.copy_edge(edge, self._state.changes, edge)
                    self._regression.follow(edge, self._shift)
            self._carry(self._saved, first, stop, self._old)
            self._state.predict(first, stop, self._new, self._proposed)
        if self._judge(start, stop, count):
            self.accepted += 1
        elif w == 0:
            _copy(self._incoming, self._state.beta)

    def _differ(self) -> bool:
        """Return whether the old and the new coefficients give links that differ at all."""
        total = 0.0
        for j in range(self._prior.width):
            self._shift[j] = self._new[j] - self._old[j]
            total += abs(self._shift[j]) * self._state.rows.reach[j]
        return total > 1e-9

    def _judge(self, start: int, stop: int, count: int) -> bool:
        """Accept the predictor that was proposed between two edges, or restore the changes."""
        low, high, log_ratio = self._state.rows.row[start], self._state.rows.row[stop], 0.0
        for t in range(low, high):
            link = self._proposed[t] + self._state.errors[t]
            excess = self._state.log_linked(t, link) - self._expansion.log_density(t, link)
            log_ratio += excess - self._excess[t]
            self._proposed_excess[t] = excess
        if self._random.accepts(log_ratio):
            for t in range(low, high):
                self._excess[t] = self._proposed_excess[t]
            return True
        self._state.changes.copy_between(start, stop, self._saved)
        self._state.count = count
        return False


def _copy(source: Floats, target: Floats) -> None:
    for j in range(len(source)):
        target[j] = source[j]
