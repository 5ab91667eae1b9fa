"""Writing a chain's states into a trace."""

import cython
import numpy as np

from cpzoo.engine.point import MOVES, Trace

if not cython.compiled:
    from cpzoo.engine.state import State


class Recorder:
    """It widens the trace when a state has more changes than it has slots."""

    def __init__(self, state: State, draws: int, keeps_paths: bool) -> None:
        self._state, prior, paths = state, state.prior, 0
        if keeps_paths and state.memory.order:
            paths = state.rows.length if state.likelihood.has_link else int(np.sum(state.rows.gap))
        self.trace = Trace(
            np.zeros((draws, 0), np.intp),
            np.zeros((draws, 0), np.intp),
            np.zeros((draws, 0, prior.kinds)),
            np.zeros((draws, 1)),
            np.zeros((draws, prior.width)),
            np.zeros((draws, prior.terms), np.intp),
            np.zeros((draws, prior.lags)),
            np.zeros(draws),
            np.zeros(draws, np.intp),
            np.zeros((draws, paths)),
            np.zeros((draws, 2, len(MOVES))),
            np.zeros((draws, 0)) if state.rows.has_knots else None,
        )
        self._beta, self._stage, self._pacf, self._shape = self.trace[4:8]
        self._order, self._paths, self.tally = self.trace[8:11]
        self._make_room()

    def _make_room(self) -> None:
        n, count = self._state.rows.position[self._state.rows.edges], self._state.count
        self.trace = self.trace.with_slots(count + count // 4 + 6, n)
        self._position, self._what, self._jump, self._sigma = self.trace[:4]
        if self.trace.fraction is not None:
            self._fraction = self.trace.fraction

    def record(self, draw: int) -> None:
        if self._state.count > self._what.shape[1]:
            self._make_room()
        slot, sigma = 0, self._state.changes.sigma[0]
        self._sigma[draw, 0] = sigma
        for edge in range(1, self._state.rows.edges):
            if self._state.changes.what[edge]:
                self._position[draw, slot] = self._state.rows.position[edge]
                self._what[draw, slot] = self._state.changes.what[edge]
                if self._state.rows.has_knots:
                    self._fraction[draw, slot] = self._state.rows.fraction[edge]
                for kind in range(self._state.prior.kinds):
                    if self._state.changes.affects(edge, kind):
                        self._jump[draw, slot, kind] = self._state.changes.jump[edge, kind]
                if self._what[draw, slot] >= self._state.prior.spread:
                    sigma = self._state.changes.sigma[edge]
                slot += 1
                self._sigma[draw, slot] = sigma
        for unused in range(slot + 1, self._sigma.shape[1]):
            self._sigma[draw, unused] = sigma
        for j in range(self._beta.shape[1]):
            self._beta[draw, j] = self._state.beta[j]
        for term in range(self._stage.shape[1]):
            self._stage[draw, term] = self._state.stage[term]
        for lag in range(self._state.memory.order):
            self._pacf[draw, lag] = self._state.memory.pacf[lag]
        self._shape[draw], self._order[draw], kept = self._state.shape, self._state.memory.order, 0
        for t in range(self._state.rows.length if self._paths.shape[1] else 0):
            if self._state.likelihood.has_link:
                self._paths[draw, t] = self._state.errors[t]
            elif self._state.rows.gap[t]:
                self._paths[draw, kept] = self._state.fitted[t] + self._state.errors[t]
                kept += 1
