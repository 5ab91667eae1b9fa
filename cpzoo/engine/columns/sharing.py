"""The moves of the shared changes, with the members' coefficients integrated out.

A part touches one *leading* member, and each other with a probability, its *share*. The members'
Bayes factors multiply, so the sum over all subsets is a product, and costs as little as one subset.
Fan and Mackey learn such shares in *Empirical Bayesian analysis of simultaneous changepoints in
multiple data sequences*, and Bardwell and Fearnhead sum over subsets in *Bayesian detection of
abnormal segments in multiple time series*.
"""

from typing import NamedTuple

import cython
import numpy as np

from cpzoo.engine import checks

if not cython.compiled:
    from cpzoo.engine.columns.member import Member
    from cpzoo.engine.numeric import INFINITY, exp, log, log1p, whole
    from cpzoo.engine.quadratic import Windows
    from cpzoo.engine.randomness import Random, reweigh
    from cpzoo.engine.state import State


class SharingPrior(NamedTuple):
    """A part is *faint* or not. If it is, its jumps' scales are multiplied by ``faintness``."""

    what: np.ndarray  # the probability of each set of kinds
    shares: np.ndarray
    pattern: np.ndarray  # (kind, whether faint, share): probabilities that sum to 1 for each kind
    faintness: float
    lead: np.ndarray  # (kind, member): the probability of leading; 0 if it cannot be touched


class Sharing:
    """The frame is a state that has only changes. Each has a bit for each of its kinds, and above
    those a bit for each part that is faint."""

    def __init__(
        self,
        frame: State,
        members: list[Member],
        prior: SharingPrior,
        random: Random,
        windows: Windows,
    ) -> None:
        self._frame, self._members, self._random, self._windows = frame, members, random, windows
        self.kinds, shares, edges = len(prior.lead), len(prior.shares), frame.rows.edges + 1
        self._what = checks.floats("what", prior.what, 2**self.kinds, least=0)
        self._shares = checks.floats("shares", prior.shares, shares, least=0)
        self._pattern = checks.floats("pattern", prior.pattern, self.kinds, 2, shares, least=0)
        self._lead = checks.floats("lead", prior.lead, self.kinds, len(members), least=0)
        self._size = checks.floats("faintness", [1, prior.faintness], 2, least=1e-9)
        self._touchable = np.count_nonzero(prior.lead, axis=1).astype(np.intp)
        self._product, self._led = np.zeros((2, shares, edges))
        self._log_scale, self._weights = np.zeros((2, edges))
        self._found, self._saved = np.zeros((2, edges), np.intp)
        self._choices = np.zeros(max(shares, len(members)))

    def focus(self, w: int) -> None:
        self._start, self._stop = max(self._windows.border[w], 1), self._windows.stop[w]
        self._end, self._count = self._windows.border[w + 1], self._frame.count
        for edge in range(self._start, self._stop):
            self._saved[edge] = self._frame.changes.what[edge]

    def restore(self) -> None:
        """Put the frame back as it was when the window came into focus."""
        self._frame.count = self._count
        for edge in range(self._start, self._stop):
            self._frame.changes.what[edge] = self._saved[edge]

    def _mark(self, kind: int, edge: int, is_there: int, is_faint: int) -> None:
        before = self._frame.changes.what[edge]
        rest = before & ~(1 << kind | 1 << (self.kinds + kind))
        self._frame.changes.what[edge] = rest | is_there << kind | is_faint << (self.kinds + kind)
        self._frame.count += (self._frame.changes.what[edge] > 0) - (before > 0)

    def _log_number(self, more: int) -> float:
        return self._frame.prior.number(0, self._frame.count + more)

    def _chance_of_faint(self, kind: int) -> float:
        total = 0.0
        for share in range(len(self._shares)):
            total += self._pattern[kind, 1, share]
        return total

    def _multiply(self, member: Member, kind: int, is_faint: int, lead: float) -> None:
        """``_product`` is over the members so far, and ``_led`` is its sum over who leads."""
        for share in range(len(self._shares)):
            chance = self._shares[share]
            for t in range(self._start, self._stop if self._pattern[kind, is_faint, share] else 0):
                either = (1 - chance) * member.untouched[t] + chance * member.touched[t]
                leading = self._product[share, t] * lead * member.touched[t]
                self._led[share, t] = self._led[share, t] * either + leading
                self._product[share, t] *= either

    def _rescale(self) -> None:
        for t in range(self._start, self._stop):
            top = 1e-300
            for share in range(len(self._shares)):
                top = max(top, self._product[share, t], self._led[share, t])
            for share in range(len(self._shares)):
                self._product[share, t] /= top
                self._led[share, t] /= top
            self._log_scale[t] += log(top)

    def _weigh_edges(self, kind: int, is_faint: int) -> None:
        """Leave the log Bayes factor of the part at each edge in ``_log_scale``."""
        chance = self._chance_of_faint(kind) if is_faint else 1 - self._chance_of_faint(kind)
        for share in range(len(self._shares)):
            for t in range(self._start, self._stop):
                self._product[share, t] = self._pattern[kind, is_faint, share] / chance
                self._led[share, t] = self._log_scale[t] = 0.0
        for j, member in enumerate(self._members):
            if self._lead[kind, j] > 0:
                member.weigh(self._start, self._stop, self._end, self._log_scale)
                self._multiply(member, kind, is_faint, self._lead[kind, j])
            if j % 12 == 11:
                self._rescale()
        for t in range(self._start, self._stop):
            total = 0.0
            for share in range(len(self._shares)):
                total += self._led[share, t]
            self._log_scale[t] += log(total)

    def _touch(self, kind: int, edge: int) -> None:
        """Draw the part's share, its leader, and whom else it touches."""
        for share in range(len(self._shares)):
            self._choices[share] = self._led[share, edge]
        chance = self._shares[self._random.pick(self._choices, 0, len(self._shares))]
        for j, member in enumerate(self._members):
            either = (1 - chance) * member.untouched[edge] + chance * member.touched[edge]
            self._choices[j] = member.touched[edge] / max(either, 1e-290) * self._lead[kind, j]
        leader = self._random.pick(self._choices, 0, len(self._members))
        for j, member in enumerate(self._members):
            if (
                j == leader
                or self._random.uniform() * self._lead[kind, j] < chance * self._choices[j]
            ):
                member.put(edge)

    def move(self, kind: int) -> None:
        """Take out one part of a kind, or none, and draw what to put back: nothing, a change of its
        own at any free edge, or a part of any other change. The choice of what to take out is an
        auxiliary variable, as in the moves of a single series."""
        others, bit = 0, 1 << kind
        for edge in range(self._start, self._stop):
            if self._frame.changes.what[edge] & bit:
                self._found[others], others = edge, others + 1
        chosen, edge = self._random.below(others + 1), 0
        is_faint = self._random.uniform() < self._chance_of_faint(kind)
        if chosen < others:
            edge, others = self._found[chosen], others - 1
            is_faint = self._frame.changes.what[edge] >> self.kinds & bit > 0
            self._mark(kind, edge, 0, 0)
        for member in self._members:
            member.take(kind, edge, self._size[is_faint])
        self._weigh_edges(kind, is_faint)

        self._frame.weigh_room(self._start, self._stop, 0, self._weights)
        alone = self._log_number(1) + log(self._what[bit])
        for edge in range(self._start, self._stop):
            what = self._frame.changes.what[edge] % len(self._what)
            if what and not what & bit:
                self._weights[edge] = self._what[what + bit] / self._what[what]
            self._log_scale[edge] += self._log_number(0) if what else alone
        anywhere = reweigh(self._weights, self._log_scale, self._start, self._stop)
        if self._random.prefers(anywhere - self._log_number(0) - log1p(1.0 / (others + 1))):
            edge = self._random.pick(self._weights, self._start, self._stop)
            self._mark(kind, edge, 1, is_faint)
            self._touch(kind, edge)

    def _touched(self, kind: int, edge: int) -> int:
        number = 0
        for member in self._members:
            number += member.has(kind, edge)
        return number

    def _log_subset(self, kind: int, is_faint: int, touched: int) -> float:
        """Return the log probability of any one subset of that size, given its leader."""
        total, rest = -INFINITY, self._touchable[kind] - touched
        for share in range(len(self._shares)):
            term = log(self._pattern[kind, is_faint, share])
            term += (touched - 1) * log(self._shares[share]) if touched > 1 else 0.0
            term += rest * log1p(-self._shares[share]) if rest else 0.0
            total = _log_sum(total, term)
        return total

    def draw_sizes(self) -> None:
        """Draw whether each part is faint, and then its jumps' prior variances."""
        for edge in range(1, self._frame.rows.edges):
            for kind in range(self.kinds if self._frame.changes.what[edge] else 0):
                if not (touched := self._touched(kind, edge)):
                    continue
                odds = self._log_subset(kind, 1, touched) - self._log_subset(kind, 0, touched)
                for member in self._members:
                    if member.has(kind, edge):
                        odds += member.log_jumps(kind, edge, self._size[1])
                        odds -= member.log_jumps(kind, edge, 1.0)
                is_faint = self._random.prefers(odds)
                self._mark(kind, edge, 1, is_faint)
                for member in self._members:
                    if member.has(kind, edge):
                        member.draw_stretches(kind, edge, self._size[is_faint])

    def shift_each(self) -> None:
        """Move each whole change a little, judged by the true likelihood."""
        last, edge = self._frame.rows.edges, self._frame.changes.following(0, -1)
        while edge < last:  # ends: no change passes another
            what, draw = self._frame.changes.what[edge], self._random.uniform()
            target = edge + whole((last / 4.0 + 2) ** (draw**3)) * (2 * self._random.below(2) - 1)
            self._frame.changes.what[edge] = 0
            if 0 < target < last and self._frame.has_room(min(edge, target), max(edge, target)):
                log_ratio = 0.0
                for member in self._members:
                    log_ratio += member.relocate(edge, target)
                if self._random.accepts(log_ratio):
                    edge = target
                else:
                    for member in self._members:
                        member.relocate(target, edge)
            self._frame.changes.what[edge] = what
            edge = self._frame.changes.following(edge, -1)

    def _log_evidence(self, member: Member, log_odds: float) -> float:
        """Return that of a member's terms with no new step, and leave the log odds of one, whose
        prior odds at each edge are given, in ``_step_odds``."""
        total = member.regression.log_evidence
        total += member.regression.factorize(self._start, self._end)
        for term in range(member.state.prior.terms):
            total += member.state.prior.log_stage[term, member.regression.stage[term]]
        self._frame.weigh_room(self._start, self._stop, 0, member.regression.weights)
        self._step_odds = -INFINITY
        if log_odds > -INFINITY:
            self._step_odds = log_odds + member.regression.scan(
                member.new, 0, self._start, self._stop
            )
        return total + _log_sum(0.0, self._step_odds)

    def switch_a_term(self, member: Member, j: int) -> None:
        """Propose another stage for one of member j's terms. A step in the first window that is
        that member's alone is summed out, so that a trend can take its place."""
        term = member.optional[self._random.below(len(member.optional))]
        stages, before = member.state.prior.term_stages[term], member.state.stage[term]
        after = (before + 1 + self._random.below(stages - 1)) % stages
        for edge in range(1, self._frame.rows.edges if term == member.state.prior.trend else 0):
            what = member.state.changes.what[edge]
            if what and member.state.prior.what[after, what] == 0:
                return
        self.focus(0)
        member.redraw.save(0, self._windows.count - 1)
        others, log_odds = 0, -INFINITY
        if member.bit[0] == 1 and self._frame.prior.number(0, 0) > -INFINITY:
            for edge in range(self._start, self._stop):
                if self._frame.changes.what[edge] == 1 and member.has(0, edge):
                    self._found[others] = edge
                    others += self._touched(0, edge) == 1
            chosen, edge = self._random.below(others + 1), 0
            if chosen < others:
                edge, others = self._found[chosen], others - 1
                self._mark(0, edge, 0, 0)
            member.take(0, edge, 1.0)
            log_odds = self._log_number(1) - self._log_number(0) - log1p(1.0 / (others + 1))
            log_odds += log(self._what[1] * self._lead[0, j]) + self._log_subset(0, 0, 1)
        log_ratio = -self._log_evidence(member, log_odds)
        member.state.stage[term] = after
        member.redraw.begin(member.regression, False)
        is_accepted = self._random.accepts(log_ratio + self._log_evidence(member, log_odds))
        if is_accepted and self._random.prefers(self._step_odds):
            edge = self._random.pick(member.regression.weights, self._start, self._stop)
            self._mark(0, edge, 1, 0)
            member.put(edge)
        if is_accepted and member.is_corrected:
            is_accepted = self._random.accepts(member.redraw.propose_all(member.regression))
        if not member.redraw.settle(is_accepted):
            self.restore()
            member.state.stage[term] = before
            member.redraw.begin(member.regression, False)


def _log_sum(first: float, second: float) -> float:
    top = max(first, second)
    return top + log1p(exp(min(first, second) - top)) if top > -INFINITY else top
