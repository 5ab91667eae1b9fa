"""One column or factor in the joint chain: the single series' moves, less those of its changes."""

import cython
import numpy as np

from cpzoo.engine import checks

if not cython.compiled:
    from cpzoo.engine.joint_prior import Prior
    from cpzoo.engine.moves.local import Local
    from cpzoo.engine.moves.redraw import Redraw
    from cpzoo.engine.noise.innovations import Innovations
    from cpzoo.engine.noise.latent import Latent
    from cpzoo.engine.numeric import Floats, exp, log
    from cpzoo.engine.quadratic import Expansion, Quadratic, Windows
    from cpzoo.engine.randomness import Random
    from cpzoo.engine.regression import Regression
    from cpzoo.engine.rows import Rows
    from cpzoo.engine.state import Changes, State


class Member:
    """``bit`` holds its own bit for each of the shared kinds, or 0 if that cannot touch it.

    ``new`` is the part that is out of the state. After `weigh`, ``touched`` over ``untouched`` is
    the Bayes factor for its touching this member at each edge.
    """

    def __init__(
        self, rows: Rows, prior: Prior, bit: np.ndarray, random: Random, windows: Windows
    ) -> None:
        self.state = state = State(rows, prior)
        self.bit = checks.indices("bit", bit, len(bit), below=prior.what.shape[1])
        self._prior, self._changes, self._random = prior, state.changes, random
        self._quadratic, self.expansion = Quadratic(rows.length), Expansion(state)
        self.innovations, self._local = Innovations(state, random), Local(state, random)
        self._latent = Latent(state, random, self.expansion)
        self.regression, self.new = Regression(state, self._quadratic), Changes(1, prior)
        self.redraw = Redraw(state, random, self.expansion, windows)
        self.optional = np.flatnonzero(np.asarray(prior.term_stages) > 1)
        self.touched, self.untouched = np.zeros((2, rows.edges + 1))
        self.is_corrected = self.is_proposing = False

    def _has_errors(self) -> bool:
        return not self.state.likelihood.has_link or self.state.memory.order > 0

    def weigh_errors(self, is_settled: bool) -> None:
        if self.state.likelihood.has_link and not is_settled:
            self.expansion.step()
        if self.state.likelihood.has_link and self.state.memory.order:
            self._latent.rescale()
        if self._has_errors():
            self.innovations.weigh()

    def draw_noise(self, is_settled: bool) -> None:
        has_link = self.state.likelihood.has_link
        if self._has_errors():
            self.innovations.draw_scale_and_memory(is_settled and not has_link)
        if has_link and self.state.memory.order:
            self._latent.redraw(self.innovations.precision, is_settled)
        if has_link:
            self.innovations.update_shape()

    def begin_pass(self, holds_errors: bool, is_settled: bool) -> None:
        """Either the latent errors and those in the gaps are held, or the links and the values."""
        if self.state.likelihood.has_link and (holds_errors or self.state.memory.order == 0):
            self.expansion.write(self._quadratic)
            self.is_corrected = is_settled
        else:
            self.innovations.write(self._quadratic, holds_errors and self.state.rows.has_gaps)
            self.is_corrected = False
        self.redraw.begin(self.regression, self.is_corrected)

    def draw_window(self, w: int) -> None:
        if self.is_corrected:
            self.redraw.save(w, w)
            self.redraw.settle(self._random.accepts(self.redraw.propose(self.regression, w)))
        else:
            self.redraw.draw(self.regression, w)
        self.redraw.leave(w)

    def end_pass(self) -> None:
        self.state.refit()
        if self._quadratic.has_memory and not self._quadratic.skips_gaps:
            for t in range(self.state.rows.length):
                self.state.errors[t] = self._quadratic.response[t] - self.state.fitted[t]

    def was_altered(self, start: int, stop: int) -> bool:
        """Return whether its changes between two edges differ from those that were saved."""
        for edge in range(start, stop):
            if self._changes.what[edge] != self.redraw.saved.what[edge]:
                return True
            for own in range(self._prior.kinds if self._changes.what[edge] else 0):
                is_new = self._changes.stretch[edge, own] != self.redraw.saved.stretch[edge, own]
                if is_new and self._changes.affects(edge, own):
                    return True
        return False

    def has(self, kind: int, edge: int) -> bool:
        return self._changes.what[edge] & self.bit[kind] != 0

    def take(self, kind: int, edge: int, size: float) -> None:
        """Take a part out, or if it did not touch this member, draw one whose jumps have this
        factor on their scale. Edge 0 never has one."""
        was_touched, self.new.what[0] = self.has(kind, edge), self.bit[kind]
        for own in range(self._prior.kinds):
            if self.new.affects(0, own):
                freedom = self._prior.jump_freedom[own]
                self.new.stretch[0, own] = (
                    self._changes.stretch[edge, own]
                    if was_touched
                    else size * size * freedom / 2 / self._random.gamma(freedom / 2)
                )
        if was_touched:
            self._changes.what[edge] -= self.bit[kind]
            self.state.count -= self._changes.what[edge] == 0

    def put(self, edge: int) -> None:
        self.state.count += self._changes.what[edge] == 0
        self._changes.what[edge] += self.new.what[0]
        for own in range(self._prior.kinds):
            if self.new.affects(0, own):
                self._changes.stretch[edge, own] = self.new.stretch[0, own]

    def weigh(self, start: int, stop: int, end: int, log_scale: Floats) -> None:
        """Weigh the new part from start to stop, in a window that runs to the end. Both weights are
        at most 1, and ``log_scale`` gains what they were divided by."""
        if self.new.what[0] == self._prior.spread:
            self.innovations.spread.write_gains(start, stop)
            for edge in range(start, stop):
                gain = self.innovations.spread.gains[edge]
                lesser = exp(-min(abs(gain), 640.0))
                self.touched[edge] = 1.0 if gain > 0 else lesser
                self.untouched[edge] = lesser if gain > 0 else 1.0
                log_scale[edge] += max(gain, 0.0)
        elif self._prior.what[self.regression.variant, self.new.what[0]] == 0:  # it has no line
            for edge in range(start, stop):
                self.touched[edge], self.untouched[edge] = 0.0, 1.0
        else:
            for edge in range(start, stop):
                self.regression.weights[edge] = 1.0
            self.regression.factorize(start, end)
            self.regression.measure(self.new, 0, start, stop)
            for edge in range(start, stop):
                self.touched[edge] = self.regression.weights[edge]
                self.untouched[edge] = exp(-min(self.regression.power[edge], 640.0))
                log_scale[edge] += self.regression.power[edge]

    def log_jumps(self, kind: int, edge: int, size: float) -> float:
        """Return the log density of a part's jumps, given the factor on their scale."""
        total = 0.0
        for own in range(self._prior.kinds):
            if self._prior.bit[own] == self.bit[kind]:
                jump = self._changes.jump[edge, own] / size
                total += self._prior.log_jump(self.state.variant(), own, jump) - log(size)
        return total

    def draw_stretches(self, kind: int, edge: int, size: float) -> None:
        """Draw the prior variances of a part's jumps, given the jumps."""
        for own in range(self._prior.kinds):
            if self._prior.bit[own] == self.bit[kind]:
                freedom = self._prior.jump_freedom[own]
                jump = self._changes.jump[edge, own]
                jump /= self._prior.jump_scale[self.state.variant(), own]
                precision = 2 * self._random.gamma((freedom + 1) / 2)
                self._changes.stretch[edge, own] = (freedom * size * size + jump * jump) / precision

    def relocate(self, edge: int, target: int) -> float:
        """Move any change at an edge, with its jumps as they are. Return the rise in the log
        likelihood. A bend moves all the line after it."""
        if self._changes.what[edge] == 0:
            return 0.0
        start, stop, bends = min(edge, target), max(edge, target), False
        for own in range(self._prior.kinds):
            if self._prior.bends[own] and self._changes.affects(edge, own):
                stop, bends = self.state.rows.length, True
        before = self.state.log_likelihood(start, stop)
        self._local.relocate(edge, target)
        if bends:
            self.state.refit()
        return self.state.log_likelihood(start, stop) - before
