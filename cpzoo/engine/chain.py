"""The sampler: one sweep of every move, and a run of sweeps without the GIL."""

import cython
import numpy as np

from cpzoo.engine.point import Point, Trace

if not cython.compiled:
    from cpzoo.engine.joint_prior import Prior
    from cpzoo.engine.moves.local import Local
    from cpzoo.engine.moves.passes import Passes
    from cpzoo.engine.noise.innovations import Innovations
    from cpzoo.engine.noise.latent import Latent
    from cpzoo.engine.quadratic import Expansion, Quadratic
    from cpzoo.engine.randomness import Random
    from cpzoo.engine.recorder import Recorder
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

    def _count_moves(self, recorder: Recorder, draw: int) -> None:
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
        recorder = Recorder(self.state, draws, keeps_paths)
        with cython.nogil:
            for draw in range(draws):
                for _ in range(thin):
                    self._sweep(warm_up)
                recorder.record(draw)
                self._count_moves(recorder, draw)
        return recorder.trace
