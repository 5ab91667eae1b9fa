"""One pass over the windows: perhaps a term is switched, and then changes and jumps are redrawn."""

import cython
import numpy as np

if not cython.compiled:
    from cpzoo.engine.moves.collapsed import Collapsed
    from cpzoo.engine.moves.knots import Knots
    from cpzoo.engine.moves.redraw import Redraw
    from cpzoo.engine.numeric import whole
    from cpzoo.engine.quadratic import Expansion, Quadratic, Windows
    from cpzoo.engine.randomness import Random
    from cpzoo.engine.regression import Regression
    from cpzoo.engine.state import State


class Passes:
    def __init__(
        self, state: State, random: Random, quadratic: Quadratic, expansion: Expansion
    ) -> None:
        self._state, self._prior, self._random = state, state.prior, random
        self._windows = Windows(state)
        self._redraw = Redraw(state, random, expansion, self._windows)
        self._collapsed, self._regression = Collapsed(state, random), Regression(state, quadratic)
        self._optional = optional = np.flatnonzero(np.asarray(state.prior.term_stages) > 1)
        self._has_knots = state.rows.has_knots and any(state.prior.bends)
        self._knots, has_rival = (
            Knots(state, random, self._windows, self._redraw),
            len(optional) or self._has_knots,
        )
        self._rival = Regression(state, quadratic) if has_rival else self._regression
        self.accepted = self.tried = 0

    def run(self, changes: float, corrected: bool, may_switch: bool) -> None:
        """Make a pass, given about how many changes there are, whether the likelihood is only an
        expansion, and whether a term may switch."""
        self._collapsed.draw_stretches()
        self._windows.lay_out(self._random, changes)
        if self._state.rows.has_knots:
            self._knots.refresh()
        self._redraw.begin(self._regression, corrected)
        for _ in range(2 if self._has_knots else 0):
            self._knots.slide(self._regression, self._rival, corrected)
        if may_switch and len(self._optional):
            self._switch_a_term(corrected)
        moves = 2 + whole(self._windows.expected + self._random.uniform())
        for w in range(self._windows.count):
            if corrected:
                self._redraw.save(w, w)
            self._redraw.enter(self._regression, w)
            self._collapsed.focus(self._windows, w)
            for _ in range(moves):
                self._collapsed.move(self._regression)
            if corrected:
                log_ratio = self._redraw.propose(self._regression, w)
                self.accepted += self._redraw.settle(self._random.accepts(log_ratio))
            else:
                self._redraw.draw(self._regression, w)
                self.accepted += 1
            self.tried += 1
            self._redraw.leave(w)
        self._state.refit()

    def _switch_a_term(self, corrected: bool) -> None:
        """Propose that one term go to another of its stages."""
        term = self._optional[self._random.below(len(self._optional))]
        stages, before = self._prior.term_stages[term], self._state.stage[term]
        for other in range(self._prior.terms):
            self._rival.stage[other] = self._state.stage[other]
        self._rival.stage[term] = (before + 1 + self._random.below(stages - 1)) % stages
        self._rival.build(self._windows)
        if corrected:
            self._redraw.save(0, self._windows.count - 1)
        self._collapsed.focus(self._windows, 0)
        if not self._collapsed.prefers_rival(self._regression, self._rival):
            return
        self._state.stage[term] = self._rival.stage[term]
        if corrected:
            log_ratio = self._redraw.propose_all(self._rival)
            if not self._redraw.settle(self._random.accepts(log_ratio)):
                self._state.stage[term] = before
                return
        self._redraw.begin(self._regression, False)
