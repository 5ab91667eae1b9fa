"""Drawing the factors' values, given everything else.

Times that are further apart than the longest memory are independent given the rest, so each such
set is drawn at once. A column with a link enters through its expansion, and each time's draw is
then accepted on the ratio of the true likelihood to that.
"""

import cython
import numpy as np

if not cython.compiled:
    from cpzoo.engine.columns.member import Member
    from cpzoo.engine.numeric import sqrt
    from cpzoo.engine.randomness import Random


class Factors:
    """A column's loadings are its last coefficients. A factor's own values are its ``y``, so in
    its own errors it has a loading of -1."""

    def __init__(self, columns: list[Member], factors: list[Member], random: Random) -> None:
        self._columns, self._factors, self._random = columns, factors, random
        n = self._n = columns[0].state.rows.length
        size = (len(columns) + len(factors)) * bool(factors)
        self._shocks, self._loading = np.zeros((2, size, n))
        self._pull, self._information, self._step, self._log_ratio = np.zeros((4, n))

    def _write_loading(self, member: Member, j: int, factor: int) -> None:
        column, own = member.state.prior.width - len(self._factors) + factor, -1
        for kind in range(member.state.prior.kinds):
            if member.state.prior.column[kind] == column:
                own = kind
        value = member.state.beta[column]
        for t in range(self._n):
            if own >= 0 and member.state.changes.affects(t, own):
                value += member.state.changes.jump[t, own]
            self._loading[j, t] = value

    def _listen(self, member: Member, j: int, first: int) -> None:
        """Add what a member says of a step in the factor, at every time of a set."""
        order, t = member.state.memory.order, first
        while t < self._n:  # ends: it moves on by the stride
            loading = self._loading[j, t] * (1 - member.state.rows.gap[t])
            if member.state.likelihood.has_link:
                curvature = member.expansion.curvature[t]
                link = member.state.fitted[t] + member.state.errors[t]
                slope = member.expansion.slope[t] - curvature * (link - member.expansion.centre[t])
                self._pull[t] += loading * slope
                self._information[t] += loading * loading * curvature
            else:
                for later in range(t, min(t + order + 1, self._n)):
                    weight = loading * member.state.memory.filters[min(later, order), later - t]
                    weighted = weight * member.innovations.precision[later]
                    self._pull[t] += weighted * self._shocks[j, later]
                    self._information[t] += weighted * weight
            t += self._stride

    def _judge(self, member: Member, j: int, first: int) -> None:
        t = first
        while t < self._n:  # ends: it moves on by the stride
            old = member.state.fitted[t] + member.state.errors[t]
            new = old + self._loading[j, t] * self._step[t]
            gain = member.state.log_linked(t, new) - member.state.log_linked(t, old)
            expected = member.expansion.log_density(t, new) - member.expansion.log_density(t, old)
            self._log_ratio[t] += gain - expected
            t += self._stride

    def _follow(self, member: Member, j: int, first: int, column: int) -> None:
        """Give a member the steps. The column is the factor's, or -1 for the factor itself."""
        order, t = member.state.memory.order, first
        while t < self._n:  # ends: it moves on by the stride
            rise = self._loading[j, t] * self._step[t]
            if column < 0:
                member.state.rows.y[t] += self._step[t]
            else:
                member.state.rows.columns[column, t] += self._step[t]
                member.state.fitted[t] += rise
            if not (member.state.likelihood.has_link or member.state.rows.gap[t]):
                member.state.errors[t] -= rise
                for later in range(t, min(t + order + 1, self._n)):
                    weight = member.state.memory.filters[min(later, order), later - t]
                    self._shocks[j, later] -= rise * weight
            t += self._stride

    def _draw_set(self, factor: int, first: int, is_corrected: bool) -> None:
        own, place = self._factors[factor], len(self._columns) + factor
        for t in range(self._n):
            self._pull[t] = self._information[t] = self._log_ratio[t] = 0.0
        self._listen(own, place, first)
        for j, member in enumerate(self._columns):
            self._listen(member, j, first)
        for t in range(self._n):
            if self._information[t] > 0:
                noise = self._random.normal() * sqrt(self._information[t])
                self._step[t] = (self._pull[t] + noise) / self._information[t]
        for j, member in enumerate(self._columns):
            if is_corrected and member.state.likelihood.has_link:
                self._judge(member, j, first)
        for t in range(self._n):
            if not (self._log_ratio[t] >= 0 or self._random.accepts(self._log_ratio[t])):
                self._step[t] = 0.0
        self._follow(own, place, first, -1)
        for j, member in enumerate(self._columns):
            self._follow(member, j, first, member.state.prior.width - len(self._factors) + factor)

    def draw(self, is_corrected: bool) -> None:
        self._stride = 1
        for j, member in enumerate(self._columns + self._factors if self._factors else ()):
            if not member.state.likelihood.has_link:
                member.state.memory.whiten(member.state.errors, self._shocks[j])
                self._stride = max(self._stride, member.state.memory.order + 1)
        for factor in range(len(self._factors)):
            for j, member in enumerate(self._columns):
                self._write_loading(member, j, factor)
            for t in range(self._n):
                self._loading[len(self._columns) + factor, t] = -1.0
            for first in range(self._stride):
                self._draw_set(factor, first, is_corrected)
