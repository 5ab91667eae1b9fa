"""One series' way through the windows, drawing its coefficients in each.

Where the Gaussian likelihood is only an expansion, the moves in a window are reversible for it, so
their result is a proposal that is accepted on the ratio of the true likelihood to the expansion.
Later windows' jumps follow their conditional means, and their effect dies out within a few regimes.
"""

import cython
import numpy as np

if not cython.compiled:
    from cpzoo.engine.numeric import Floats
    from cpzoo.engine.quadratic import Expansion, Windows
    from cpzoo.engine.randomness import Random
    from cpzoo.engine.regression import Regression
    from cpzoo.engine.state import Changes, State


class Redraw:
    """``saved`` holds the changes as they were before a proposal, from ``_start`` to ``_stop``."""

    def __init__(
        self, state: State, random: Random, expansion: Expansion, windows: Windows
    ) -> None:
        self._state, self._random, self._expansion = state, random, expansion
        self._windows, self.saved = windows, Changes(state.rows.edges, state.prior)
        self._incoming, self._old, self._new, self._shift = np.zeros((4, state.prior.width))
        self._proposed, self._excess, self._proposed_excess = np.zeros((3, state.rows.length))

    def begin(self, regression: Regression, corrected: bool) -> None:
        """Build the regression for the state's terms."""
        for term in range(self._state.prior.terms):
            regression.stage[term] = self._state.stage[term]
        regression.build(self._windows)
        for t in range(self._state.rows.length if corrected else 0):
            link = self._state.fitted[t] + self._state.errors[t]
            self._excess[t] = self._state.log_linked(t, link) - self._expansion.log_density(t, link)

    def enter(self, regression: Regression, w: int) -> None:
        if w:
            regression.enter(self._windows.border[w], self._windows.border[w + 1], self._incoming)

    def save(self, first: int, last: int) -> None:
        """Remember the changes in these windows, before they move."""
        self._start, self._stop = self._windows.border[first], self._windows.border[last + 1]
        self.saved.copy_between(self._start, self._stop, self._state.changes)
        self._count = self._state.count
        if first == 0:
            _copy(self._state.beta, self._incoming)

    def restore(self) -> None:
        self._state.changes.copy_between(self._start, self._stop, self.saved)
        self._state.count = self._count
        if self._start == 0:
            _copy(self._incoming, self._state.beta)

    def draw(self, regression: Regression, w: int) -> None:
        regression.factorize(self._windows.border[w], self._windows.border[w + 1])
        regression.draw(self._random, True)

    def leave(self, w: int) -> None:
        if w == 0:
            _copy(self._state.beta, self._incoming)
        self._carry(self._state.changes, w, self._incoming)

    def _carry(self, changes: Changes, w: int, coefficients: Floats) -> None:
        for edge in range(self._windows.border[w], self._windows.border[w + 1]):
            if changes.what[edge]:
                self._state.cross(changes, edge, coefficients)

    def propose(self, regression: Regression, w: int) -> float:
        """Draw a saved window, and return the log ratio on which to `settle` that."""
        self.draw(regression, w)
        _copy(self._incoming, self._old)
        _copy(self._incoming, self._new)
        if w == 0:
            _copy(self._state.beta, self._new)
        for later in range(w, self._windows.count):
            first = self._windows.border[later]
            if later > w and not self._differ():
                break
            self._stop = self._windows.border[later + 1]
            for edge in range(first, self._stop if later > w else first):
                if self._state.changes.what[edge] or self.saved.what[edge]:
                    self.saved.copy_edge(edge, self._state.changes, edge)
                    regression.follow(edge, self._shift)
            self._carry(self.saved, later, self._old)
            self._state.predict(first, self._stop, self._new, self._proposed)
        return self._log_ratio()

    def propose_all(self, regression: Regression) -> float:
        """The same for all the windows at once."""
        for w in range(self._windows.count):
            start, stop = self._windows.border[w], self._windows.border[w + 1]
            if w:
                regression.enter(start, stop, self._new)
            self.draw(regression, w)
            if w == 0:
                _copy(self._state.beta, self._new)
            self._state.predict(start, stop, self._new, self._proposed)
        return self._log_ratio()

    def _differ(self) -> bool:
        """Return whether the old and the new coefficients give links that differ at all."""
        total = 0.0
        for j in range(self._state.prior.width):
            self._shift[j] = self._new[j] - self._old[j]
            total += abs(self._shift[j]) * self._state.rows.reach[j]
        return total > 1e-9

    def _log_ratio(self) -> float:
        total = 0.0
        for t in range(self._state.rows.row[self._start], self._state.rows.row[self._stop]):
            link = self._proposed[t] + self._state.errors[t]
            excess = self._state.log_linked(t, link) - self._expansion.log_density(t, link)
            total += excess - self._excess[t]
            self._proposed_excess[t] = excess
        return total

    def settle(self, is_accepted: bool) -> bool:
        """Keep what was proposed, or restore what was saved. Return which."""
        if not is_accepted:
            self.restore()
            return False
        for t in range(self._state.rows.row[self._start], self._state.rows.row[self._stop]):
            self._excess[t] = self._proposed_excess[t]
        return True


def _copy(source: Floats, target: Floats) -> None:
    for j in range(len(source)):
        target[j] = source[j]
