"""The sampler: one sweep of every move, and a run of sweeps without the GIL."""

import cython
import numpy as np

from cpzoo.engine.point import MOVES, Point, Trace

if not cython.compiled:
    from cpzoo.engine.joint_prior import Prior
    from cpzoo.engine.moves.local import Local
    from cpzoo.engine.moves.passes import Passes
    from cpzoo.engine.noise.innovations import Innovations
    from cpzoo.engine.noise.latent import Latent
    from cpzoo.engine.quadratic import Expansion, Quadratic
    from cpzoo.engine.randomness import Random
    from cpzoo.engine.rows import Rows
    from cpzoo.engine.state import State


class Chain:
    """Warm-up learns ``changes``, the average number of changes, and fits the expansion.

    In its first sweeps the expansion is taken as true and follows the chain, and the terms and
    the memory's order stay as they are. So the changes are found before a memory can explain them
    away, and a line has time to bend.
    """

    def __init__(self, rows: Rows, prior: Prior, rng: np.random.Generator, start: Point) -> None:
        """A likelihood with a link is first expanded about the start."""
        self.state, self._random = State(rows, prior), Random(rng)
        self._quadratic, self._expansion = Quadratic(rows.length), Expansion(self.state)
        self._innovations = Innovations(self.state, self._random)
        self._latent = Latent(self.state, self._random, self._expansion)
        self._passes = Passes(self.state, self._random, self._quadratic, self._expansion)
        self._local, self._warm_sweeps = Local(self.state, self._random), 0
        self.state.load(start)
        self.changes = float(self.state.count)
        if rows.likelihood.has_link:
            self._expansion.follow(1.0)

    def _regress_on_errors(self, skips_gaps: bool) -> None:
        """Redraw the predictor while the values, or the links, are held."""
        self._innovations.write(self._quadratic, skips_gaps)
        self._passes.run(self.changes, False, self._is_settled)
        for t in range(0 if skips_gaps else self.state.rows.length):
            self.state.errors[t] = self._quadratic.response[t] - self.state.fitted[t]

    def _sweep(self, warm_up: bool) -> None:
        settled = self._is_settled = not (warm_up and self._warm_sweeps < 12)
        if self.state.likelihood.has_link:
            if not settled:
                self._expansion.step()
            self._expansion.write(self._quadratic)
            self._passes.run(self.changes, settled, settled)
            if self.state.memory.order:  # then again with the links held, which is interweaving
                self._latent.rescale()
                self._innovations.update(self.changes, False)
                self._latent.redraw(self._innovations.precision, settled)
                self._regress_on_errors(False)
            self._innovations.update_shape()
        else:
            self._innovations.update(self.changes, settled)
            # Held errors let a change cross a gap, and held values let a level move past one.
            self._regress_on_errors(self.state.rows.has_gaps and self._random.uniform() < 0.5)
        self._local.run(self.changes)
        if warm_up:
            self._warm_sweeps += 1
            self.changes += max(2.0 / (self._warm_sweeps + 1), 0.1) * (
                self.state.count - self.changes
            )
            if self.state.likelihood.has_link and settled:
                self._expansion.follow(2.0 / (self._warm_sweeps - 11))

    def _count_moves(self, recorder: "_Recorder", draw: int) -> None:
        recorder.tally[draw, 0, 0] = self._passes.accepted
        recorder.tally[draw, 1, 0] = self._passes.tried
        recorder.tally[draw, 0, 3] = self._latent.accepted
        recorder.tally[draw, 1, 3] = self._latent.tried
        self._passes.accepted = self._passes.tried = self._latent.accepted = self._latent.tried = 0
        for row in range(2):
            for move in range(2):
                recorder.tally[draw, row, 1 + move] = self._local.tally[row, move]
                self._local.tally[row, move] = 0.0

    @cython.locals(draws=cython.Py_ssize_t, thin=cython.Py_ssize_t, warm_up=cython.bint)
    def run(self, draws: int, thin: int, warm_up: bool, keeps_paths: bool = False) -> Trace:
        """Return a draw after every ``thin`` sweeps."""
        recorder = _Recorder(self.state, draws, keeps_paths)
        with cython.nogil:
            for draw in range(draws):
                for _ in range(thin):
                    self._sweep(warm_up)
                recorder.record(draw)
                self._count_moves(recorder, draw)
        return recorder.trace


class _Recorder:
    """Writes states into a trace, and widens it when one has more changes than it has slots."""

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
        )
        self._beta, self._stage, self._pacf, self._shape = self.trace[4:8]
        self._order, self._paths, self.tally = self.trace[8:]
        self._make_room()

    def _make_room(self) -> None:
        n, count = self._state.rows.position[self._state.rows.edges], self._state.count
        self.trace = self.trace.with_slots(count + count // 4 + 6, n)
        self._position, self._what, self._jump, self._sigma = self.trace[:4]

    def record(self, draw: int) -> None:
        if self._state.count > self._what.shape[1]:
            self._make_room()
        slot, sigma = 0, self._state.changes.sigma[0]
        self._sigma[draw, 0] = sigma
        for edge in range(1, self._state.rows.edges):
            if self._state.changes.what[edge]:
                self._position[draw, slot] = self._state.rows.position[edge]
                self._what[draw, slot] = self._state.changes.what[edge]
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
