"""The one solver: a Gaussian regression on shared columns and on the changes' columns.

A change's column is its kind's column, cut off before its edge. Its product with anything is a sum
from there to the end, so tables of such sums give every product in constant time. With them, `scan`
finds the evidence for a new change at every edge of a window in one pass.

`build` works from the last window to the first. What all later rows say about the coefficients in
force at a border, with the later jumps integrated out, is a small matrix: the sums start from it.
So a sweep costs the same for each window, however many there are. In the first window the shared
coefficients are integrated out too. A later one takes them from the window before it.
"""

import cython
import numpy as np

if not cython.compiled:
    from cpzoo.engine.numeric import PI, Floats, log, sqrt
    from cpzoo.engine.quadratic import Quadratic, Windows
    from cpzoo.engine.randomness import Random, reweigh
    from cpzoo.engine.state import Changes, State


class Regression:
    """A *slot* is the place of a column among those in use. The response comes after the last.
    Coefficients are measured from their prior means."""

    def __init__(self, state: State, quadratic: Quadratic) -> None:
        self._state, self._quadratic, self._changes = state, quadratic, state.changes
        self._rows, self._prior = state.rows, state.prior
        width, kinds, edges = state.prior.width, state.prior.kinds, state.rows.edges + 1
        self.stage = np.zeros(state.prior.terms, np.intp)
        self._active, self._slot = np.zeros(width, np.intp), np.zeros(kinds, np.intp)
        self._scratch, self._whitened_row = np.zeros((2, state.rows.length))
        self._weighted = np.zeros(state.rows.length + 1)
        self.power, self.weights = np.zeros((2, edges))
        self._filtered = np.zeros((width + 1, state.rows.length))
        self._knot = np.outer(np.asarray(state.prior.bends), np.asarray(state.rows.clock))
        self._gram, self._shared_centre = np.zeros((width + 1, width + 1)), np.zeros(width)
        #: (kind, lag, edge): how far a cut column's first innovations are from the whole column's.
        self._excess = np.zeros((kinds, state.prior.lags, edges))
        #: (kind, slot, edge): a cut column's product with a shared one, and with a whitened one.
        self._overlap, self._whitened = np.zeros((2, kinds, width + 1, edges))
        self._score, self._gain = np.zeros((kinds, edges)), np.zeros((edges, kinds, width))
        self._scores, self._kind = np.zeros((2 * kinds, 128)), np.zeros(0, np.intp)
        self._grow(16)

    def _grow(self, columns: int) -> None:
        """Make room for so many columns in a window, and for those that a scan adds."""
        room = 2 * columns + self._scores.shape[0]
        self._kind, self._edge = np.zeros((2, room), np.intp)
        self._centre, self._variance, self._solution = np.zeros((3, room))
        self._root = np.zeros((room, room))
        self._projection = np.zeros((room, self._prior.width + 1))
        self._work = np.zeros((self._scores.shape[0], room, self._scores.shape[1]))

    def build(self, windows: Windows) -> None:
        """Make the tables for the terms at ``stage``, and stand in the first window.

        ``log_evidence`` is then that of all but the first window's changes, up to a constant.
        """
        self._prepare()
        self._free, self.log_evidence, self._log_volume = 0, 0.0, 0.0
        for j in range(self._size + 1):
            for k in range(self._size + 1):
                self._gram[j, k] = 0.0
        for w in range(windows.count - 1, -1, -1):
            self._tabulate(windows.border[w], windows.border[w + 1])
            if w:
                self._eliminate_jumps(windows.border[w], windows.border[w + 1])
        self._eliminate_shared(windows.border[1])

    def _filter(self, slot: int) -> None:
        """Make the innovations of the scratch row those of a slot."""
        if self._quadratic.skips_gaps and slot < self._size:
            for t in range(self._rows.length):
                self._scratch[t] *= 1 - self._rows.gap[t]
        if self._order:
            self._state.whiten(self._scratch, self._whitened_row)
            for t in range(self._rows.length):
                self._filtered[slot, t] = self._whitened_row[t]
        else:
            for t in range(self._rows.length):
                self._filtered[slot, t] = self._scratch[t]

    def _prepare(self) -> None:
        length, skips = self._rows.length, 1.0 if self._quadratic.skips_gaps else 0.0
        self._order = self._state.memory.order if self._quadratic.has_memory else 0
        self._size, self.variant = 0, self.stage[self._prior.trend]
        for term in range(self._prior.terms):
            for j in range(self._prior.width_of(term, self.stage[term])):
                self._active[self._size] = self._prior.term_start[term] + j
                self._size += 1
        for slot in range(self._size):
            column = self._active[slot]
            for t in range(length):
                self._scratch[t] = self._rows.columns[column, t]
            self._filter(slot)
        for t in range(length):
            self._scratch[t] = self._quadratic.response[t]
        for j in range(self._prior.width):
            mean = self._prior.mean[j]
            for t in range(length if mean != 0 else 0):
                self._scratch[t] -= (
                    mean * self._rows.columns[j, t] * (1 - skips * self._rows.gap[t])
                )
        self._filter(self._size)

        for kind in range(self._prior.kinds):
            column = self._prior.column[kind]
            self._slot[kind] = -1
            for edge in range(self._rows.edges if self._rows.has_knots else 0):
                self._knot[kind, edge] = self._state.knot(kind, edge)
            for slot in range(self._size):
                if self._active[slot] == column:
                    self._slot[kind] = slot
            for lag in range(self._order if self._slot[kind] >= 0 else 0):
                for edge in range(1, self._rows.edges):
                    t, total = self._rows.row[edge] + lag, 0.0
                    lags = min(t, self._order) if t < length else 0
                    for back in range(lag + 1, lags + 1):
                        value = self._rows.columns[column, t - back]
                        value -= self._knot[kind, edge] * self._rows.columns[0, t - back]
                        value *= 1 - skips * self._rows.gap[t - back]
                        total -= self._state.memory.filters[lags, back] * value
                    self._excess[kind, lag, edge] = total

    def _tabulate(self, start: int, stop: int) -> None:
        """Add a window's rows to the Gram matrix, and tabulate its overlaps on the way."""
        low, high = self._rows.row[start], self._rows.row[stop]
        for j in range(self._size + 1):
            for t in range(low, high):
                self._weighted[t] = self._quadratic.precision[t] * self._filtered[j, t]
            for kind in range(self._prior.kinds):
                slot = self._slot[kind]
                if slot < 0:
                    continue
                own, level, row = self._gram[max(j, slot), min(j, slot)], self._gram[j, 0], high
                for edge in range(stop - 1, start - 1, -1):
                    while row > self._rows.row[edge]:  # ends: the row falls
                        row -= 1
                        own += self._weighted[row] * self._filtered[slot, row]
                        level += self._weighted[row] * self._filtered[0, row]
                    self._overlap[kind, j, edge] = own - self._knot[kind, edge] * level
                for lag in range(self._order):
                    for edge in range(start, stop):
                        weighted = self._weighted[min(self._rows.row[edge] + lag, high)]
                        self._overlap[kind, j, edge] += weighted * self._excess[kind, lag, edge]
        for j in range(self._size + 1):
            for t in range(low, high):
                self._weighted[t] = self._quadratic.precision[t] * self._filtered[j, t]
            for k in range(min(j + 1, self._size)):
                total = 0.0
                for t in range(low, high):
                    total += self._weighted[t] * self._filtered[k, t]
                self._gram[j, k] += total

    def _eliminate_jumps(self, start: int, stop: int) -> None:
        """Integrate a window's jumps out of the Gram matrix. The gains say how their means depend
        on the coefficients that come in."""
        for edge in range(start, stop):
            for kind in range(self._prior.kinds if self._changes.what[edge] else 0):
                self._score[kind, edge] = self._overlap[kind, self._size, edge]
        self.log_evidence += self.factorize(start, stop)
        for i in range(self._known):
            for j in range(self._size):
                value = self._overlap[self._kind[i], j, self._edge[i]]
                for h in range(i):
                    value -= self._root[i, h] * self._projection[h, j]
                self._projection[i, j] = value / self._root[i, i]
            self._projection[i, self._size] = self._centre[i]
            for j in range(self._size + 1):
                for k in range(min(j + 1, self._size)):
                    self._gram[j, k] -= self._projection[i, j] * self._projection[i, k]
            self._log_volume += log(sqrt(2 * PI) / self._root[i, i])
        for i in range(self._known - 1, -1, -1):
            for j in range(self._size):
                for h in range(i + 1, self._known):
                    self._projection[i, j] -= self._root[h, i] * self._projection[h, j]
                self._projection[i, j] /= self._root[i, i]
                self._gain[self._edge[i], self._kind[i], j] = self._projection[i, j]

    def _eliminate_shared(self, stop: int) -> None:
        """Overwrite the Gram matrix with its Cholesky factor, and whiten the overlaps by it."""
        size = self._free = self._size
        for j in range(size):
            column = self._active[j]
            value = self._gram[size, j] + self._rows.within_pull[column]
            for k in range(j + 1):
                entry = self._gram[j, k] + self._rows.within[column, self._active[k]]
                for h in range(k):
                    entry -= self._gram[j, h] * self._gram[k, h]
                if k < j:
                    self._gram[j, k] = entry / self._gram[k, k]
                    value -= self._gram[j, k] * self._shared_centre[k]
                else:  # rounding cannot take a pivot below the prior's own precision
                    self._gram[j, j] = sqrt(max(entry, 0.0) + self._prior.precision[column])
            self._shared_centre[j] = value / self._gram[j, j]
            self._log_volume += log(sqrt(2 * PI) / self._gram[j, j])
            self.log_evidence += self._shared_centre[j] * self._shared_centre[j] / 2
            self.log_evidence += log(sqrt(self._prior.precision[column]) / self._gram[j, j])
        for kind in range(self._prior.kinds):
            if self._slot[kind] < 0:
                continue
            for edge in range(stop):
                self._score[kind, edge] = self._overlap[kind, size, edge]
            for j in range(size):
                inverse, centre = 1 / self._gram[j, j], self._shared_centre[j]
                for edge in range(stop):
                    self._whitened[kind, j, edge] = self._overlap[kind, j, edge] * inverse
                for k in range(j):
                    factor = self._gram[j, k] * inverse
                    for edge in range(stop):
                        self._whitened[kind, j, edge] -= factor * self._whitened[kind, k, edge]
                for edge in range(stop):
                    self._score[kind, edge] -= centre * self._whitened[kind, j, edge]

    def enter(self, start: int, stop: int, coefficients: Floats) -> None:
        """Stand in a later window, given the coefficients in force before it."""
        self._free = 0
        for kind in range(self._prior.kinds):
            if self._slot[kind] < 0:
                continue
            for edge in range(start, stop):
                self._score[kind, edge] = self._overlap[kind, self._size, edge]
            for j in range(self._size):
                value = coefficients[self._active[j]] - self._prior.mean[self._active[j]]
                for edge in range(start, stop):
                    self._score[kind, edge] -= value * self._overlap[kind, j, edge]

    def _near(self, early: int, first: int, late: int, second: int) -> float:
        """Return what the overlaps miss of two cut columns that start within the memory's reach."""
        total, origin = 0.0, self._rows.row[second]
        for t in range(origin, min(self._rows.row[first] + self._order, self._rows.length)):
            value = self._filtered[self._slot[late], t] + self._excess[late, t - origin, second]
            value -= self._knot[late, second] * self._filtered[0, t]
            excess = self._excess[early, t - self._rows.row[first], first]
            total += self._quadratic.precision[t] * excess * value
        return total

    def _product(self, early: int, first: int, late: int, second: int) -> float:
        """Return the product of two cut columns, less what the shared columns explain."""
        value = self._overlap[late, self._slot[early], second]
        value -= self._knot[early, first] * self._overlap[late, 0, second]
        for j in range(self._free):
            value -= self._whitened[early, j, first] * self._whitened[late, j, second]
        return value + self._near(early, first, late, second)

    def _add_column(self, index: int, kind: int, edge: int, stretch: float) -> None:
        scale = self._prior.jump_scale[self.variant, kind]
        self._kind[index], self._edge[index] = kind, edge
        self._variance[index] = stretch * scale * scale

    def factorize(self, start: int, stop: int) -> float:
        """Solve for the jumps of the changes in a window. Return their log Bayes factor."""
        known, total = 0, 0.0
        for edge in range(start, stop):
            for kind in range(self._prior.kinds if self._changes.what[edge] else 0):
                # A rival may lack a column that changes. It is refused, but must not read it.
                if self._changes.affects(edge, kind) and self._slot[kind] >= 0:
                    if known + self._scores.shape[0] >= len(self._kind):
                        self._grow(known)
                        return self.factorize(start, stop)
                    self._add_column(known, kind, edge, self._changes.stretch[edge, kind])
                    known += 1
        self._known = known
        for i in range(known):
            value = self._score[self._kind[i], self._edge[i]]
            for k in range(i + 1):
                entry = self._product(self._kind[k], self._edge[k], self._kind[i], self._edge[i])
                for h in range(k):
                    entry -= self._root[i, h] * self._root[k, h]
                if k < i:
                    self._root[i, k] = entry / self._root[k, k]
                    value -= self._root[i, k] * self._centre[k]
                else:
                    self._root[i, i] = sqrt(max(entry, 0.0) + 1 / self._variance[i])
            self._centre[i] = value / self._root[i, i]
            total += self._centre[i] * self._centre[i] / 2
            total -= log(self._root[i, i] * sqrt(self._variance[i]))
        return total

    def log_volume(self) -> float:
        """Return the log of the integral of all the coefficients' Gaussian over its peak, once the
        first window is factorized."""
        total = self._log_volume
        for i in range(self._known):
            total += log(sqrt(2 * PI) / self._root[i, i])
        return total

    def _against_known(self, new: int, old: int, start: int, size: int) -> None:
        """As `_product`, of a new column at a run of edges with one that stays put."""
        kind, other, at = self._kind[self._known + new], self._kind[old], self._edge[old]
        split, slot = min(max(at - start, 0), size), self._slot[other]
        own, level = self._overlap[other, self._slot[kind], at], self._overlap[other, 0, at]
        for i in range(split):
            self._work[new, old, i] = own - self._knot[kind, start + i] * level
        knot = self._knot[other, at]
        for i in range(split, size):
            value = self._overlap[kind, slot, start + i] - knot * self._overlap[kind, 0, start + i]
            self._work[new, old, i] = value
        for i in range(split - 1, -1, -1):
            if self._rows.row[at] - self._rows.row[start + i] >= self._order:
                break
            self._work[new, old, i] += self._near(kind, start + i, other, at)
        for i in range(split, size):
            if self._rows.row[start + i] - self._rows.row[at] >= self._order:
                break
            self._work[new, old, i] += self._near(other, at, kind, start + i)
        for j in range(self._free):
            factor = self._whitened[other, j, at]
            for i in range(size):
                self._work[new, old, i] -= factor * self._whitened[kind, j, start + i]

    def _against_new(self, new: int, old: int, start: int, size: int) -> None:
        """As `_product`, of two new columns that move side by side."""
        late, early = self._kind[self._known + new], self._kind[old]
        first, slot = start - self._edge[self._known + new] + self._edge[old], self._slot[early]
        for i in range(size):
            level = self._knot[early, first + i] * self._overlap[late, 0, start + i]
            self._work[new, old, i] = self._overlap[late, slot, start + i] - level
        for i in range(size if self._order else 0):
            self._work[new, old, i] += self._near(early, first + i, late, start + i)
        for j in range(self._free):
            for i in range(size):
                product = self._whitened[early, j, first + i] * self._whitened[late, j, start + i]
                self._work[new, old, i] -= product

    def _extend(self, new: int, start: int, size: int) -> None:
        """Carry the Cholesky factor on by a new column's row, for a run of edges side by side. The
        diagonal is kept as its inverse."""
        known, own = self._known, self._known + new
        kind, first = self._kind[own], start + self._edge[own]
        for i in range(size):
            self._scores[new, i] = self._score[kind, first + i]
        for j in range(known):
            self._against_known(new, j, first, size)
            for k in range(j):
                factor = self._root[j, k]
                for i in range(size):
                    self._work[new, j, i] -= factor * self._work[new, k, i]
            inverse, centre = 1 / self._root[j, j], self._centre[j]
            for i in range(size):
                self._work[new, j, i] *= inverse
                self._scores[new, i] -= centre * self._work[new, j, i]
        for h in range(new + 1):
            j = known + h
            self._against_new(new, j, first, size)
            for k in range(j):
                for i in range(size):
                    self._work[new, j, i] -= self._work[new, k, i] * self._work[h, k, i]
            for i in range(size if h < new else 0):
                self._work[new, j, i] *= self._work[h, j, i]
                self._scores[new, i] -= self._work[new, j, i] * self._scores[h, i]
        least, root = 1 / self._variance[own], 1 / sqrt(self._variance[own])
        for i in range(size):
            pivot = self._work[new, own, i]
            inverse = 1 / sqrt((pivot + abs(pivot)) / 2 + least)
            score = self._scores[new, i] * inverse
            self._work[new, own, i], self._scores[new, i] = inverse, score
            self.power[start + i] += score * score / 2
            self.weights[start + i] *= inverse * root

    def scan(self, new: Changes, width: int, start: int, stop: int) -> float:
        """As `measure`, but ``weights`` takes the whole of each Bayes factor, up to a constant.
        Return the log of their sum."""
        self.measure(new, width, start, stop)
        return reweigh(self.weights, self.power, start, stop)

    def measure(self, new: Changes, width: int, start: int, stop: int) -> None:
        """Weigh a new change at each edge, beside those that were last factorized. Its Bayes factor
        is the exponential of ``power``, times a penalty by which ``weights`` is multiplied.

        The change is at edge 0 of ``new``. If there is a width, the one at edge 1 follows it by so
        many edges.
        """
        added = 0
        for which in range(2 if width else 1):
            for kind in range(self._prior.kinds):
                if new.affects(which, kind):
                    stretch = new.stretch[which, kind]
                    self._add_column(self._known + added, kind, which * width, stretch)
                    added += 1
        for edge in range(start, stop):
            self.power[edge] = 0.0
        first, chunk = start, self._scores.shape[1]
        while first < stop:  # ends: it takes a chunk each time, which stays in the cache
            for column in range(added):
                self._extend(column, first, min(chunk, stop - first))
            first += chunk

    def draw(self, random: Random, noisy: bool) -> None:
        """Give the state the jumps that were last factorized, and in the first window the shared
        coefficients. They are a draw, or without noise the mean."""
        for i in range(self._known - 1, -1, -1):
            value = self._centre[i] + (random.normal() if noisy else 0.0)
            for h in range(i + 1, self._known):
                value -= self._root[h, i] * self._solution[h]
            self._solution[i] = value / self._root[i, i]
            self._changes.jump[self._edge[i], self._kind[i]] = self._solution[i]
        if self._free == 0:
            return
        for j in range(self._prior.width):
            self._state.beta[j] = 0.0
        for j in range(self._size - 1, -1, -1):
            value = self._shared_centre[j] + (random.normal() if noisy else 0.0)
            for i in range(self._known):
                value -= self._solution[i] * self._whitened[self._kind[i], j, self._edge[i]]
            for k in range(j + 1, self._size):
                value -= self._gram[k, j] * self._state.beta[self._active[k]]
            self._state.beta[self._active[j]] = value / self._gram[j, j]
        for j in range(self._prior.width):
            self._state.beta[j] += self._prior.mean[j]
        for term in range(self._prior.terms):
            self._state.stage[term] = self.stage[term]

    def follow(self, edge: int, shift: Floats) -> None:
        """Move a later change's jumps as far as their means move, when the coefficients that come
        into its window shift."""
        for kind in range(self._prior.kinds):
            for j in range(self._size if self._changes.affects(edge, kind) else 0):
                gain = self._gain[edge, kind, j]
                self._changes.jump[edge, kind] -= gain * shift[self._active[j]]
