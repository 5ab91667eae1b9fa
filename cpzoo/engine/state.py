"""Where a chain stands.

The changes are stored by edge and not in a list, so adding or removing one moves nothing else.
"""

import cython
import numpy as np

from cpzoo.engine import checks
from cpzoo.engine.point import Point

if not cython.compiled:
    from cpzoo.engine.joint_prior import Prior
    from cpzoo.engine.noise.memory import Memory
    from cpzoo.engine.numeric import Floats, Ints, log
    from cpzoo.engine.rows import Rows


class Changes:
    """At each edge: what changes, or 0; each kind's jump; the factor on its prior variance that
    makes a Student's t of a Normal; and any new sigma. The first edge holds the first sigma."""

    def __init__(self, edges: int, prior: Prior) -> None:
        kinds, self._bit = prior.kinds, prior.bit
        self.what, self.sigma = np.zeros(edges + 1, np.intp), np.zeros(edges + 1)
        self.jump, self.stretch = np.zeros((edges + 1, kinds)), np.zeros((edges + 1, kinds))

    def affects(self, edge: int, kind: int) -> bool:
        return self.what[edge] & self._bit[kind] != 0

    def following(self, edge: int, mask: int) -> int:
        """Return the first later edge that changes any of the mask's bits, or the last edge."""
        for later in range(edge + 1, len(self.what) - 1):
            if self.what[later] & mask:
                return later
        return len(self.what) - 1

    def preceding(self, edge: int, mask: int) -> int:
        """Return the last earlier edge that changes any of the mask's bits, or the first edge."""
        for earlier in range(edge - 1, 0, -1):
            if self.what[earlier] & mask:
                return earlier
        return 0

    def list_between(self, start: int, stop: int, lowest: int, highest: int, out: Ints) -> int:
        """Write the edges whose ``what`` is in this range, and return how many they are."""
        found = 0
        for edge in range(start, stop):
            if lowest <= self.what[edge] <= highest:
                out[found] = edge
                found += 1
        return found

    def copy_edge(self, edge: int, source: "Changes", origin: int) -> None:
        self.what[edge], self.sigma[edge] = source.what[origin], source.sigma[origin]
        for kind in range(self.jump.shape[1]):
            self.jump[edge, kind] = source.jump[origin, kind]
            self.stretch[edge, kind] = source.stretch[origin, kind]

    def copy_between(self, start: int, stop: int, source: "Changes") -> None:
        for edge in range(start, stop):
            if self.what[edge] or source.what[edge]:
                self.copy_edge(edge, source, edge)


class State:
    """``errors`` are the latent ones if the likelihood has a link. If not, they are the values less
    the predictor ``fitted``, and in the gaps they are sampled."""

    def __init__(self, rows: Rows, prior: Prior) -> None:
        if rows is None or prior is None or rows.columns.shape[0] != prior.width:
            raise ValueError("The rows and the prior must have the same columns.")
        if prior.has_spread and (rows.likelihood.has_link or rows.has_known):
            raise ValueError("The spread cannot change under a link, or beside known errors.")
        self.rows, self.prior, self.likelihood = rows, prior, rows.likelihood
        self.changes, self.memory = Changes(rows.edges, prior), Memory([], prior.lags)
        self.fitted, self.errors, self.inverse_variance = np.zeros((3, rows.length))
        self.beta, self._coefficients = np.zeros((2, prior.width))
        self.stage = np.zeros(prior.terms, np.intp)

    def load(self, point: Point) -> None:
        """Go to a point, whose changes must lie on edges."""
        rows, prior, k = self.rows, self.prior, len(point.position)
        positions = np.asarray(rows.position)
        edges = checks.indices(
            "position", positions.searchsorted(point.position), k, least=1, below=rows.edges
        )
        lengths = point.lengths(positions[rows.edges])
        if (positions[edges] != point.position).any() or (k and lengths.min() < rows.shortest):
            raise ValueError("The changes must lie on edges, in order and far enough apart.")
        what = checks.indices("what", point.what, k, least=1, below=prior.what.shape[1])
        jump = checks.floats("jump", point.jump, k, prior.kinds)
        sigma = checks.floats("sigma", point.sigma, k + 1, least=1e-150)
        beta = checks.floats("beta", point.beta, prior.width)
        stage = checks.indices("stage", point.stage, prior.terms, below=prior.log_stage.shape[1])
        variant = stage[prior.trend]
        if (stage >= prior.term_stages).any() or not np.asarray(prior.what)[variant, what].all():
            raise ValueError("The prior rules out these terms, or these changes beside them.")
        if len(point.pacf) > prior.lags or k > prior.most or not 0 < point.shape < np.inf:
            raise ValueError("The point has too many lags or changes, or an impossible shape.")
        errors = point.errors if len(point.errors) else np.zeros(rows.length)
        np.asarray(self.errors)[:] = checks.floats("errors", errors, rows.length)

        # On bins, latent errors are in the rows' weights.
        is_hidden = bool(rows.is_binned and self.likelihood.has_link)
        self.memory = Memory([] if is_hidden else point.pacf, prior.lags)
        np.asarray(self.changes.what)[:] = 0
        np.asarray(self.changes.what)[edges] = what
        np.asarray(self.changes.jump)[edges] = jump
        np.asarray(self.changes.sigma)[np.append(0, edges)] = sigma
        np.asarray(self.beta)[:], np.asarray(self.stage)[:] = beta, stage
        for edge in range(1, rows.edges if rows.has_knots else 0):
            rows.place_knot(edge, (point.knots or {}).get(rows.position[edge], 0.5))
        self.count, self.shape = k, point.shape
        self.spread_sigmas(0, rows.edges, self.changes.sigma[0])
        self.refit()

    def point(self) -> Point:
        edges = np.flatnonzero(self.changes.what)
        what = np.asarray(self.changes.what)[edges]
        own_sigma = np.maximum.accumulate(np.append(0, edges * (what >= self.prior.spread)))
        has_errors = bool(self.memory.order and (self.likelihood.has_link or self.rows.has_gaps))
        return Point(
            np.asarray(self.rows.position)[edges],
            what,
            np.asarray(self.changes.jump)[edges] * (what[:, None] & np.asarray(self.prior.bit) > 0),
            np.asarray(self.changes.sigma)[own_sigma],
            np.array(self.beta),
            np.array(self.stage),
            np.array(self.memory.pacf)[: self.memory.order],
            self.shape,
            np.array(self.errors) if has_errors else np.zeros(0),
            {self.rows.position[k]: self.rows.fraction[k] for k in edges}
            if self.rows.has_knots
            else None,
        )

    def variant(self) -> int:
        return self.stage[self.prior.trend]

    def knot(self, kind: int, edge: int) -> float:
        """Return what a change's column subtracts from its kind's, so that a line stays joined."""
        return self.rows.clock[edge] if self.prior.bends[kind] else 0.0

    def cross(self, changes: Changes, edge: int, coefficients: Floats) -> None:
        """Carry a regime's coefficients over a change, into the next regime."""
        for kind in range(self.prior.kinds):
            if changes.affects(edge, kind):
                coefficients[self.prior.column[kind]] += changes.jump[edge, kind]
                coefficients[0] -= changes.jump[edge, kind] * self.knot(kind, edge)

    def predict(self, start: int, stop: int, coefficients: Floats, out: Floats) -> None:
        """Write the predictor between two edges, and carry the coefficients along."""
        first = start
        for edge in range(start, stop + 1):
            if edge == stop or self.changes.what[edge]:
                low, high = self.rows.row[first], self.rows.row[edge]
                for t in range(low, high):
                    out[t] = self.rows.offset[t]
                for j in range(self.prior.width):
                    coefficient = coefficients[j]
                    if coefficient != 0:
                        for t in range(low, high):
                            out[t] += coefficient * self.rows.columns[j, t]
                if edge < stop:
                    self.cross(self.changes, edge, coefficients)
                first = edge

    def refit(self) -> None:
        """Bring the predictor and the errors up to date."""
        for j in range(self.prior.width):
            self._coefficients[j] = self.beta[j]
        self.predict(0, self.rows.edges, self._coefficients, self.fitted)
        for t in range(0 if self.likelihood.has_link else self.rows.length):
            if self.rows.gap[t] == 0:
                self.errors[t] = self.rows.y[t] - self.fitted[t]

    def spread_sigmas(self, start: int, stop: int, sigma: float) -> None:
        """Bring each row's inverse variance up to date between two edges, given the sigma in force
        before them."""
        first = start
        for edge in range(start, stop + 1):
            if edge == stop or self.changes.what[edge] >= self.prior.spread:
                inverse = 1 / (sigma * sigma)
                for t in range(self.rows.row[first], self.rows.row[edge]):
                    self.inverse_variance[t] = inverse
                for t in range(self.rows.row[first], self.rows.row[edge] * self.rows.has_known):
                    self.inverse_variance[t] = 1 / (sigma * sigma + self.rows.known[t])
                first, sigma = edge, self.changes.sigma[edge]

    def whiten(self, values: Floats, out: Floats) -> None:
        """Write the innovations of a value for each row. A pooled row is one already."""
        self.memory.whiten(values, out)
        for t in range(len(out) if self.rows.is_binned and self.memory.order else 0):
            if self.rows.is_pooled[t]:
                out[t] = values[t]

    def innovation(self, values: Floats, t: int) -> float:
        if self.memory.order == 0 or self.rows.is_pooled[t]:
            return values[t]
        return self.memory.innovation(values, t)

    def filled(self) -> float:
        """Return the weight of a gap's innovation. Without memory, a gap needs no error."""
        return 1.0 if self.memory.order else 0.0

    def log_linked(self, t: int, link: float) -> float:
        """Return a row's log likelihood at a link."""
        if self.rows.weight[t] == 0:
            return 0.0
        value = self.likelihood.log_density(self.rows.y[t], self.rows.size[t], self.shape, link)
        return self.rows.weight[t] * value

    def log_likelihood(self, start: int, stop: int) -> float:
        """Return the terms that depend on the predictor or the sigma of these rows."""
        total = 0.0
        if self.likelihood.has_link:
            for t in range(start, stop):
                total += self.log_linked(t, self.fitted[t] + self.errors[t])
            return total
        inverse, log_inverse, filled = 1.0, 0.0, self.filled()
        for t in range(start, min(stop + self.memory.order, self.rows.length)):
            if self.inverse_variance[t] != inverse:
                inverse = self.inverse_variance[t]
                log_inverse = log(inverse)
            shock, extra = self.innovation(self.errors, t), filled * self.rows.gap[t]
            square = (self.rows.weight[t] + extra) * shock * shock * inverse
            total += (self.rows.number[t] + extra) * log_inverse / 2
            if self.rows.is_pooled[t]:
                total -= (square + self.rows.squares[t] * inverse) / 2
            else:
                total += self.likelihood.log_noise(square, self.shape)
        return total

    def has_room(self, first: int, last: int) -> bool:
        """Return whether no change, and neither end, lies from one edge to another or too near."""
        low = self.rows.position[first] - self.rows.shortest
        high = self.rows.position[last] + self.rows.shortest
        if low < 0 or high > self.rows.position[self.rows.edges]:
            return False
        while self.rows.position[first - 1] > low:  # ends: the first position is 0
            first -= 1
        while self.rows.position[first] < high:  # ends: the last position is at least high
            if self.changes.what[first]:
                return False
            first += 1
        return True

    def weigh_room(self, start: int, stop: int, width: int, out: Floats) -> None:
        """Write the prior weight of a new change at each edge, or of a pair that begins there and
        is so many edges wide. It is 0 where there is no room."""
        shortest, last = self.rows.shortest, self.rows.edges
        for edge in range(start, stop):
            out[edge] = self.rows.width[edge] * (self.rows.width[edge + width] if width else 1.0)
        for edge in range(start, stop if 0 < width < shortest else start):
            if self.rows.position[edge + width] - self.rows.position[edge] < shortest:
                out[edge] = 0.0
        for taken in range(max(start - shortest, 0), min(stop + width + shortest, last + 1)):
            if self.changes.what[taken] or taken == 0 or taken == last:
                here = self.rows.position[taken]
                for edge in range(
                    max(taken - width - shortest, start), min(taken + shortest, stop)
                ):
                    if (
                        self.rows.position[edge] - shortest
                        < here
                        < self.rows.position[edge + width] + shortest
                    ):
                        out[edge] = 0.0
