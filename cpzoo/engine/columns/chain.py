"""The sampler for several columns. It holds the GIL, since its members are in a list."""

import cython
import numpy as np

from cpzoo.engine import checks
from cpzoo.engine.columns.problem import JointPoint, JointProblem, JointTrace

if not cython.compiled:
    from cpzoo.engine.columns.factors import Factors
    from cpzoo.engine.columns.member import Member
    from cpzoo.engine.columns.sharing import Sharing
    from cpzoo.engine.noise.memory import Memory
    from cpzoo.engine.numeric import whole
    from cpzoo.engine.quadratic import Windows
    from cpzoo.engine.randomness import Random
    from cpzoo.engine.recorder import Recorder
    from cpzoo.engine.state import State


class JointChain:
    """It warms up as the chain of a single series does, and learns ``changes`` likewise."""

    def __init__(self, problem: JointProblem, rng: np.random.Generator, start: JointPoint) -> None:
        self._problem, self._random, self._warm_sweeps = problem, Random(rng), 0
        self._frame = State(problem.frame.rows(), problem.frame.prior)
        self._frame.memory = Memory(np.zeros(problem.frame.prior.lags))  # the windows allow for it
        self._windows = Windows(self._frame)
        self._members = [
            Member(each.rows(), each.prior, bits, self._random, self._windows)
            for each, bits in zip(problem.at(start.factors), problem.bits, strict=True)
        ]
        self._sharing = Sharing(
            self._frame, self._members, problem.sharing, self._random, self._windows
        )
        split, self._has_spread = len(problem.columns), "spread" in problem.kinds
        self._factors = Factors(self._members[:split], self._members[split:], self._random)
        self.load(start)
        self.changes = float(self._frame.count)
        self._fit_expansions(1.0)

    def load(self, point: JointPoint) -> None:
        """Go to a point. Each member's changes must be among the shared ones."""
        problem, k, n = self._problem, len(point.position), self._frame.rows.length
        edges = checks.indices("position", point.position, k, least=1, below=n)
        what = np.zeros(n + 1, np.intp)
        states = [member.state for member in self._members]
        for factor, values in enumerate(point.factors, -len(problem.factors)):
            np.asarray(states[len(states) + factor].rows.y)[:] = values
            for state in states[: len(problem.columns)]:
                np.asarray(state.rows.columns)[state.prior.width + factor] = values
        for state, own, bits in zip(states, point.members, problem.bits, strict=True):
            state.load(own)
            what[own.position] |= (own.what[:, None] & bits > 0) @ 2 ** np.arange(len(bits))
        is_apart = np.diff(edges, prepend=0, append=n).min() >= self._frame.rows.shortest
        if not (is_apart and np.array_equal(np.flatnonzero(what), edges)):
            raise ValueError("The changes must be the members', in order and far enough apart.")
        np.asarray(self._frame.changes.what)[:], self._frame.count = what, k

    def _fit_expansions(self, gain: float) -> None:
        for member in self._members:
            if member.state.likelihood.has_link:
                member.expansion.follow(gain)

    def _move_spreads(self, is_settled: bool) -> None:
        for member in self._members:
            member.weigh_errors(is_settled)
        moves = whole((1 + self._windows.expected) / 2 + self._random.uniform())
        for w in range(self._windows.count if self._has_spread else 0):
            self._sharing.focus(w)
            for _ in range(moves):
                self._sharing.move(self._sharing.kinds - 1)
        for member in self._members:
            member.draw_noise(is_settled)

    def _correct(self, w: int) -> None:
        """Accept a window's moves on the true likelihoods of the members that they altered."""
        start, stop, log_ratio = self._windows.border[w], self._windows.border[w + 1], 0.0
        for member in self._members:
            member.is_proposing = member.is_corrected and member.was_altered(start, stop)
            if member.is_proposing:
                log_ratio += member.redraw.propose(member.regression, w)
        is_accepted = self._random.accepts(log_ratio)
        for member in self._members:
            if member.is_proposing or not is_accepted:
                member.redraw.settle(is_accepted)
        if not is_accepted:
            self._sharing.restore()
        self._accepted += is_accepted

    def _move_coefficients(self, is_settled: bool) -> None:
        holds_errors, kinds = self._random.uniform() < 0.5, self._sharing.kinds - self._has_spread
        for j, member in enumerate(self._members):
            member.begin_pass(holds_errors, is_settled)
            if is_settled and self._random.uniform() < 0.15 * len(member.optional):
                self._sharing.switch_a_term(member, j)
        moves = 1 + whole(self._windows.expected + self._random.uniform()) if kinds else 0
        for w in range(self._windows.count):
            self._sharing.focus(w)
            for member in self._members:
                member.redraw.save(w, w)
                member.redraw.enter(member.regression, w)
            for _ in range(moves):  # the first kind is most often the level, and gets the most
                self._sharing.move(max(self._random.below(kinds + 1) - 1, 0))
            self._correct(w)
            for member in self._members:
                member.draw_window(w)
        self._tried += self._windows.count
        for member in self._members:
            member.end_pass()

    def _sweep(self, warm_up: bool) -> None:
        is_settled = not (warm_up and self._warm_sweeps < 12)
        self._sharing.draw_sizes()
        self._windows.lay_out(self._random, self.changes)
        self._move_spreads(is_settled)
        self._move_coefficients(is_settled)
        self._factors.draw(is_settled)
        self._sharing.shift_each()
        if warm_up:
            self._warm_sweeps += 1
            gain = max(2.0 / (self._warm_sweeps + 1), 0.1)
            self.changes += gain * (self._frame.count - self.changes)
            if is_settled:
                self._fit_expansions(2.0 / (self._warm_sweeps - 11))

    @cython.locals(recorder=Recorder)
    def run(self, draws: int, thin: int, warm_up: bool, keeps_paths: bool) -> JointTrace:
        """Return a draw after every ``thin`` sweeps."""
        states = [self._frame] + [member.state for member in self._members]
        recorders = [
            Recorder(state, draws, keeps_paths and state is not states[0]) for state in states
        ]
        factors = [state.rows.y for state in states[1 + len(self._problem.columns) :]]
        paths = np.zeros((draws, len(factors), self._frame.rows.length * keeps_paths))
        acceptance = np.ones(draws)
        for draw in range(draws):
            self._accepted = self._tried = 0
            for _ in range(thin):
                self._sweep(warm_up)
            for recorder in recorders:
                recorder.record(draw)
            if keeps_paths and factors:
                paths[draw] = factors
            acceptance[draw] = self._accepted / max(1.0, self._tried)
        traces = [recorder.trace for recorder in recorders]
        return JointTrace(traces[0].position, traces[0].what, traces[1:], paths, acceptance)
