"""Knots that may lie anywhere between two values.

Every edge has one, a ``fraction`` of the way across its gap. Where nothing bends, it is a draw from
its uniform prior, so the moves that choose an edge choose among real knots. Where the line does
bend, the knot slides, with the coefficients integrated out.
"""

import cython

if not cython.compiled:
    from cpzoo.engine.moves.redraw import Redraw
    from cpzoo.engine.quadratic import Windows
    from cpzoo.engine.randomness import Random
    from cpzoo.engine.regression import Regression
    from cpzoo.engine.state import State


class Knots:
    def __init__(self, state: State, random: Random, windows: Windows, redraw: Redraw) -> None:
        self._state, self._rows, self._changes = state, state.rows, state.changes
        self._random, self._windows, self._redraw = random, windows, redraw
        self._bends = sum(
            [state.prior.bit[k] * state.prior.bends[k] for k in range(state.prior.kinds)]
        )

    def refresh(self) -> None:
        for edge in range(1, self._rows.edges):
            if self._rows.span[edge] > 0 and not self._changes.what[edge] & self._bends:
                self._rows.place_knot(edge, self._random.uniform())

    def _any_bend(self) -> int:
        """Return the edge of one at random, or 0."""
        found, chosen = 0, 0
        for edge in range(1, self._rows.edges):
            if self._changes.what[edge] & self._bends:
                found += 1
                chosen = edge if self._random.below(found) == 0 else chosen
        return chosen

    def _next_gap(self, edge: int, side: int) -> int:
        """Return the edge of the gap on that side, if the change can go there, or else 0. Only the
        first window is open, and a change of spread stays, as in the collapsed moves."""
        target, what = edge + side, self._changes.what[edge]
        while 0 < target < self._rows.edges and self._rows.span[target] == 0:  # ends: at an end
            target += side
        if (
            target < 1
            or max(edge, target) >= self._windows.stop[0]
            or what >= self._state.prior.spread
        ):
            return 0
        self._changes.what[edge] = 0
        has_room = self._state.has_room(min(edge, target), max(edge, target))
        self._changes.what[edge] = what
        return target if has_room else 0

    def slide(self, regression: Regression, rival: Regression, corrected: bool) -> None:
        """Take a step of any length up to a gap's. The regression is then built for the result."""
        edge = target = self._any_bend()
        old = self._rows.fraction[edge]
        new = old + self._random.normal() / self._random.log_uniform(300)
        if edge and not 0 <= new < 1:
            side = 1 if new > 0 else -1
            target, new = self._next_gap(edge, side), new - side
        if target == 0 or not 0 <= new < 1:
            return
        stop, displaced = self._windows.border[1], self._rows.fraction[target]
        log_ratio = -regression.log_evidence - regression.factorize(0, stop)
        self._redraw.save(0, self._windows.count - 1)
        if target != edge:
            self._changes.copy_edge(target, self._changes, edge)
            self._changes.what[edge] = 0
            self._rows.place_knot(edge, self._random.uniform())
        self._rows.place_knot(target, new)
        self._redraw.begin(rival, False)
        is_accepted = self._random.accepts(
            log_ratio + rival.log_evidence + rival.factorize(0, stop)
        )
        if is_accepted and corrected:
            is_accepted = self._random.accepts(self._redraw.propose_all(rival))
        if self._redraw.settle(is_accepted):
            self._redraw.begin(regression, False)
        else:
            self._rows.place_knot(target, displaced)
            self._rows.place_knot(edge, old)
