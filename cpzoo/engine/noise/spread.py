"""Changes of spread, given the innovations. Each variance is inverse gamma, and integrates out."""

import cython
import numpy as np

if not cython.compiled:
    from cpzoo.engine.numeric import PI, Floats, lgamma, log, sqrt, whole
    from cpzoo.engine.randomness import Random, reweigh
    from cpzoo.engine.state import State


class Spread:
    """``_number`` and ``_squares`` are running totals by edge. ``_before`` and ``_after`` are the
    nearest changes of spread on either side of the window at hand, or the ends."""

    def __init__(self, state: State, random: Random) -> None:
        self._state, self._prior, self._changes = state, state.prior, state.changes
        self._random, self._members = random, np.zeros(state.rows.edges + 1, np.intp)
        self._before, self._after = 0, 0
        self._number, self._squares, self.gains, self._weights = np.zeros((4, state.rows.edges + 1))

    def add_up(self, shocks: Floats, weights: Floats) -> None:
        """Take the innovations, and their precisions for a sigma of 1."""
        number, squares, filled = 0.0, 0.0, self._state.filled()
        for edge in range(self._state.rows.edges):
            for t in range(self._state.rows.row[edge], self._state.rows.row[edge + 1]):
                number += self._state.rows.number[t] + filled * self._state.rows.gap[t]
                squares += self._state.rows.squares[t] + weights[t] * shocks[t] * shocks[t]
            self._number[edge + 1], self._squares[edge + 1] = number, squares

    def _log_evidence(self, start: int, stop: int) -> float:
        """Return that of one sigma between two edges, less the constant of its prior."""
        shape = self._prior.sigma_shape + (self._number[stop] - self._number[start]) / 2
        rate = self._prior.sigma_rate + (self._squares[stop] - self._squares[start]) / 2
        if shape < 8:
            return lgamma(shape) - shape * log(rate)
        inverse = 1 / shape  # Stirling's series is much faster, and is right to 1e-7 here
        series = inverse * (1.0 / 12 - inverse * inverse / 360) + log(2 * PI * inverse) / 2
        return shape * (log(shape / rate) - 1) + series

    def _write_gains(self, low: int, high: int, start: int, stop: int) -> None:
        """Write the log Bayes factor of a change of spread at each edge from start to stop, all of
        which lie in the stretch of one sigma from low to high."""
        base = self._prior.sigma_shape * log(self._prior.sigma_rate)
        base -= lgamma(self._prior.sigma_shape) + self._log_evidence(low, high)
        for edge in range(start, stop):
            self.gains[edge] = base + self._log_evidence(low, edge) + self._log_evidence(edge, high)

    def write_gains(self, start: int, stop: int) -> None:
        """The same for edges that may lie in several stretches."""
        low = self._changes.preceding(start, self._prior.spread)
        while low < stop:  # ends: it moves on by a regime
            high = self._changes.following(low, self._prior.spread)
            self._write_gains(low, high, max(low, start), min(high, stop))
            low = high

    def _single(self, start: int, stop: int) -> None:
        """A birth, death or move of a change of spread alone, as in the collapsed moves."""
        spread, variant = self._prior.spread, self._state.variant()
        others = self._changes.list_between(start, stop, spread, spread, self._members)
        chosen = self._random.below(others + 1)
        if chosen < others:
            self._changes.what[self._members[chosen]] = 0
            self._state.count -= 1
            others -= 1
        if self._state.count >= self._prior.most:
            return
        found = self._changes.list_between(start, stop, spread, 2 * spread, self._members)
        low = self._before
        for i in range(found + 1):
            high = self._members[i] if i < found else self._after
            self._write_gains(low, high, max(low, start), min(high, stop))
            low = high
        self._state.weigh_room(start, stop, 0, self._weights)
        odds = reweigh(self._weights, self.gains, start, stop)
        odds += log(self._prior.what[variant, spread] * (others + 1) / (others + 2))
        odds += self._prior.number(variant, self._state.count + 1)
        if self._random.prefers(odds - self._prior.number(variant, self._state.count)):
            self._changes.what[self._random.pick(self._weights, start, stop)] = spread
            self._state.count += 1

    def _join(self, start: int, stop: int) -> None:
        """At each change of another kind, draw whether the spread changes too."""
        spread, variant = self._prior.spread, self._state.variant()
        found = self._changes.list_between(start, stop, 1, 2 * spread, self._members)
        for i in range(found):
            edge, high = self._members[i], self._after
            for later in range(found - 1, i, -1):
                if self._changes.what[self._members[later]] >= spread:
                    high = self._members[later]
            what = self._changes.what[edge] % spread
            if what:
                self._write_gains(self._before, high, edge, edge + 1)
                odds = log(
                    self._prior.what[variant, what + spread] / self._prior.what[variant, what]
                )
                joins = self._random.prefers(self.gains[edge] + odds)
                self._changes.what[edge] = what + spread if joins else what
            if self._changes.what[edge] >= spread:
                self._before = edge

    def move_changes(self, changes: float) -> None:
        """Work through the series in windows, given about how many changes there are."""
        last = self._state.rows.edges
        length = whole(last * 4 / max(changes, 1.0)) + 2
        start, stop = 1, last if length >= last else 2 + self._random.below(length)
        self._before = self._after = 0
        while start < last:  # ends: each window starts where the last one stopped
            if self._after < stop:
                self._after = self._changes.following(stop - 1, self._prior.spread)
            if self._prior.kinds == 0 or self._random.uniform() < 0.5:  # it costs two other moves
                self._single(start, stop)
            self._join(start, stop)
            start, stop = stop, min(stop + length, last)

    def set_sigmas(self, noisy: bool) -> None:
        """Draw every sigma, or without noise put its logarithm at its mode."""
        start = 0
        while start < self._state.rows.edges:  # ends: it moves on by a regime
            stop = self._changes.following(start, self._prior.spread)
            shape = self._prior.sigma_shape + (self._number[stop] - self._number[start]) / 2
            rate = self._prior.sigma_rate + (self._squares[stop] - self._squares[start]) / 2
            self._changes.sigma[start] = sqrt(
                rate / (self._random.gamma(shape) if noisy else shape)
            )
            start = stop
        self._state.spread_sigmas(0, self._state.rows.edges, self._changes.sigma[0])
