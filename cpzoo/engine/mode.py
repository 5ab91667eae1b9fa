"""The mode of the coefficients and the spreads, given the changes and all else."""

import cython
import numpy as np

from cpzoo.engine.point import Point

if not cython.compiled:
    from cpzoo.engine.joint_prior import Prior
    from cpzoo.engine.noise.innovations import Innovations
    from cpzoo.engine.quadratic import Expansion, Quadratic, Windows
    from cpzoo.engine.randomness import Random
    from cpzoo.engine.regression import Regression
    from cpzoo.engine.rows import Rows
    from cpzoo.engine.state import Changes, State


class Climber:
    """Newton's method for a likelihood with a link, and the EM algorithm for noise and for the
    jumps' priors. The generator only lays out windows, on which the result does not depend."""

    def __init__(self, rows: Rows, prior: Prior, rng: np.random.Generator) -> None:
        self._state, self._random = State(rows, prior), Random(rng)
        self._quadratic, self._expansion = Quadratic(rows.length), Expansion(self._state)
        self._innovations = Innovations(self._state, self._random)
        self._regression = Regression(self._state, self._quadratic)
        self._windows, self._coefficients = Windows(self._state), np.zeros(prior.width)
        self._taken, self._odds = Changes(1, prior), np.zeros(rows.edges + 1)

    def climb(self, start: Point) -> tuple[Point, float]:
        """Return the mode, and the log volume that Laplace's method gives the coefficients."""
        self._state.load(start)
        with cython.nogil:
            log_volume = self._climb()
        top = self._state.point()
        return start._replace(jump=top.jump, sigma=top.sigma, beta=top.beta), log_volume

    def odds_of_edges(self) -> np.ndarray:
        """After a climb, return the odds of moving the nearest change to each edge, by Laplace's
        method. They are 0 about a change of spread."""
        with cython.nogil:
            for j in range(len(self._coefficients)):
                self._coefficients[j] = self._state.beta[j]
            for w in range(self._windows.count):
                start, stop = self._windows.border[w], self._windows.border[w + 1]
                if w:
                    self._regression.enter(start, stop, self._coefficients)
                for edge in range(start, stop):
                    if 0 < self._state.changes.what[edge] < self._state.prior.spread:
                        self._weigh_moves(edge, w)
                    self._state.cross(self._state.changes, edge, self._coefficients)
        return np.array(self._odds)

    def _weigh_moves(self, edge: int, w: int) -> None:
        before = self._state.changes.preceding(edge, -1)
        after = self._state.changes.following(edge, -1)
        low = max((before + edge) // 2 + 1 if before else 1, self._windows.border[w])
        high = min(
            (edge + after) // 2 + 1 if after < self._state.rows.edges else after,
            self._windows.stop[w],
        )
        if edge >= high:
            return
        self._taken.copy_edge(0, self._state.changes, edge)
        self._state.changes.what[edge] = 0
        self._regression.factorize(self._windows.border[w], self._windows.border[w + 1])
        self._state.weigh_room(low, high, 0, self._regression.weights)
        self._regression.scan(self._taken, 0, low, high)
        self._state.changes.copy_edge(edge, self._taken, 0)
        for other in range(low, high):
            self._odds[other] = self._regression.weights[other] / self._regression.weights[edge]

    def _linearize(self, is_final: bool) -> None:
        if self._state.likelihood.has_link:
            if is_final:
                self._expansion.follow(1.0)
            else:
                self._expansion.step()
            self._expansion.write(self._quadratic)
        else:
            self._innovations.maximize()
            self._innovations.write(self._quadratic, False)
        for edge in range(1, self._state.rows.edges):
            for kind in range(self._state.prior.kinds if self._state.changes.what[edge] else 0):
                freedom, size = (
                    self._state.prior.jump_freedom[kind],
                    self._state.changes.jump[edge, kind],
                )
                size /= self._state.prior.jump_scale[self._state.variant(), kind]
                self._state.changes.stretch[edge, kind] = (freedom + size * size) / (freedom + 1)

    def _solve(self) -> None:
        self._regression.build(self._windows)
        for w in range(self._windows.count):
            start, stop = self._windows.border[w], self._windows.border[w + 1]
            if w:
                self._regression.enter(start, stop, self._coefficients)
            self._regression.factorize(start, stop)
            self._regression.draw(self._random, False)
            for j in range(0 if w else len(self._coefficients)):
                self._coefficients[j] = self._state.beta[j]
            self._state.predict(start, stop, self._coefficients, self._state.fitted)
        self._state.refit()

    def _climb(self) -> float:
        for term in range(self._state.prior.terms):
            self._regression.stage[term] = self._state.stage[term]
        self._windows.lay_out(self._random, self._state.count)
        if self._state.likelihood.has_link:
            self._expansion.follow(1.0)
        before = self._state.log_likelihood(0, self._state.rows.length)
        for step in range(30):
            self._linearize(False)
            self._solve()
            after = self._state.log_likelihood(0, self._state.rows.length)
            if step and abs(after - before) < 0.01 * (1 + self._state.count):
                break
            before = after
        self._linearize(True)
        share, _ = self._state.likelihood.information(self._state.shape)
        for t in range(self._state.rows.length):
            if not self._state.rows.is_pooled[t]:
                self._quadratic.precision[t] *= share
                self._quadratic.response[t] += self._state.errors[t] * (1 / share - 1)
        self._regression.build(self._windows)
        self._regression.factorize(0, self._windows.border[1])
        return self._regression.log_volume()
