"""Every subject's line, in coordinates in which the coefficients are all but integrated out.

Given the knots and the spreads, a Normal likelihood makes the coefficients Normal. Their *scores*
are their distances from that law's mean, in its own standard deviations: first for the *common*
ones, which are the covariates' and the population's, and then for each subject's offsets. A move
that keeps the scores is accepted as if the coefficients had been integrated out. Any other
likelihood is stood in for by weighted Normal values, which decide the coordinates alone.
"""

import cython
import numpy as np

from cpzoo.engine import checks
from cpzoo.engine.subjects.problem import Population, Subjects

if not cython.compiled:
    from cpzoo.engine.numeric import Floats, log, sqrt

#: With fewer rows than this, handing over the GIL takes longer than the work.
_WORTH_A_THREAD = 1000


def _factorize(matrix: np.ndarray, size: int, width: int) -> float:
    """Turn the upper triangle into its Cholesky factor U, solve U'X = B for the further columns,
    and return the log of U's determinant."""
    total = 0.0
    for i in range(size):
        for k in range(i):
            for j in range(i, width):
                matrix[i, j] -= matrix[k, i] * matrix[k, j]
        matrix[i, i] = sqrt(matrix[i, i])
        for j in range(i + 1, width):
            matrix[i, j] /= matrix[i, i]
        total += log(matrix[i, i])
    return total


class Lines:
    """``response`` and ``precision`` are the stand-in's, and ``links`` gets each row's predictor.
    The caller keeps all three arrays, and may write to the first two."""

    def __init__(
        self, problem: Subjects, response: np.ndarray, precision: np.ndarray, links: np.ndarray
    ) -> None:
        n, subjects, terms = len(problem.y), len(problem.start) - 1, len(problem.terms)
        shared = problem.covariates.shape[1]
        width = shared + terms
        self._subjects, self._terms, self._shared, self._width = subjects, terms, shared, width
        self._likelihood = problem.likelihood
        self._start = checks.indices("start", problem.start, subjects + 1, below=n + 1)
        self._term = checks.indices("terms", problem.terms, terms, below=4)
        self._x, self._y = checks.floats("x", problem.x, n), checks.floats("y", problem.y, n)
        self._size = checks.floats("size", problem.size, n)
        self._known = checks.floats("errors", problem.known, n, least=0)
        self._covariates = checks.floats("covariates", problem.covariates, n, shared)
        self._mean = checks.floats("mean", problem.prior.mean, width)
        self._scale = checks.floats("scale", problem.prior.scale, width, least=0)
        self._response = checks.floats("response", response, n)
        self._precision = checks.floats("precision", precision, n)
        self._links = checks.floats("links", links, n)
        self._row = np.zeros(width + 1)
        self._gram, self._own_gram = np.zeros((2, width + 1, width + 1))
        self._own = np.zeros((terms, terms + width + 1))
        self._factors = np.zeros((subjects, terms, terms + width + 1))

    def _fill_row(self, s: int, t: int) -> None:
        past = self._x[t] - self._knots[s]
        for j in range(self._shared):
            self._row[j] = self._covariates[t, j]
        for j in range(self._terms):
            if self._term[j] < 2:
                self._row[self._shared + j] = self._x[t] if self._term[j] else 1.0
            elif past > 0 and self._changes[s] * self._is_on[j] > 0:
                self._row[self._shared + j] = past if self._term[j] == 3 else 1.0
            else:
                self._row[self._shared + j] = 0.0

    def _integrate(self, s: int) -> None:
        """Factorize a subject's precision, and add what it says of the common coefficients."""
        terms, shared, width = self._terms, self._shared, self._width
        self._own_gram[:, :] = 0
        for t in range(self._start[s], self._start[s + 1]):
            self._fill_row(s, t)
            total, weight = self._response[t], self._precision[t]
            for j in range(width):
                total -= self._row[j] * self._mean[j]
            self._row[width] = total
            if not self._likelihood.has_link:
                weight /= self._sigma * self._sigma + self._known[t]
            for i in range(width):
                for j in range(i, width + 1):
                    self._own_gram[i, j] += weight * self._row[i] * self._row[j]
        for i in range(terms):
            for j in range(width + 1):
                total = self._own_gram[min(shared + i, j), max(shared + i, j)]
                self._own[i, terms + j] = self._spread[i] * total
            for j in range(i, terms):
                self._own[i, j] = self._own[i, terms + shared + j] * self._spread[j]
            self._own[i, i] += 1
        self._each[s] = -_factorize(self._own, terms, terms + width + 1)
        for i in range(width):
            for j in range(i, width + 1):
                total = self._own_gram[i, j]
                for k in range(terms):
                    total -= self._own[k, terms + i] * self._own[k, terms + j]
                self._gram[i, j] += total
        for i in range(terms):
            for j in range(terms + width + 1):
                self._factors[s, i, j] = self._own[i, j]

    def _place_common(self, scores: Floats, from_scores: bool) -> float:
        """Return their prior's log density, with the log Jacobian."""
        width = self._width
        for i in range(width):
            self._gram[i, i] += 1 / (self._scale[i] * self._scale[i])
        total = -_factorize(self._gram, width, width + 1)
        for i in range(width - 1, -1, -1):
            value = self._gram[i, width]
            for j in range(i + 1, width):
                value -= self._gram[i, j] * (self._common[j] - self._mean[j])
            if from_scores:
                self._common[i] = self._mean[i] + (value + scores[i]) / self._gram[i, i]
            else:
                scores[i] = (self._common[i] - self._mean[i]) * self._gram[i, i] - value
            value = (self._common[i] - self._mean[i]) / self._scale[i]
            total -= value * value / 2
        return total

    def _place(self, s: int, scores: np.ndarray, from_scores: bool) -> None:
        terms = self._terms
        for i in range(terms - 1, -1, -1):
            value = self._factors[s, i, terms + self._width]
            for j in range(self._width):
                value -= self._factors[s, i, terms + j] * (self._common[j] - self._mean[j])
            for j in range(i + 1, terms):
                value -= self._factors[s, i, j] * self._offsets[s, j]
            if from_scores:
                self._offsets[s, i] = (value + scores[s, i]) / self._factors[s, i, i]
            else:
                scores[s, i] = self._offsets[s, i] * self._factors[s, i, i] - value
            self._each[s] -= self._offsets[s, i] * self._offsets[s, i] / 2

    def _log_likelihood(self, s: int) -> float:
        """The terms that only the shape alters are left out."""
        total, last, log_scale = 0.0, 1.0, 0.0
        for t in range(self._start[s], self._start[s + 1]):
            self._fill_row(s, t)
            link = 0.0
            for j in range(self._width):
                link += self._row[j] * self._common[j]
            for j in range(self._terms):
                link += self._row[self._shared + j] * self._spread[j] * self._offsets[s, j]
            self._links[t] = link
            if self._likelihood.has_link:
                total += self._likelihood.log_density(self._y[t], self._size[t], self._shape, link)
                continue
            variance, link = self._sigma * self._sigma + self._known[t], self._y[t] - link
            if variance != last:
                last, log_scale = variance, log(variance) / 2
            total += self._likelihood.log_noise(link * link / variance, self._shape) - log_scale
        return total

    def _fit(self, common: Floats, from_common: bool, own: np.ndarray, from_own: bool) -> float:
        self._gram[:, :] = 0
        for s in range(self._subjects):
            self._integrate(s)
        total = self._place_common(common, from_common)
        for s in range(self._subjects):
            self._place(s, own, from_own)
            self._each[s] += self._log_likelihood(s)
            total += self._each[s]
        return total

    def fit(
        self, point: Population, common: np.ndarray | None = None, own: np.ndarray | None = None
    ) -> tuple[Population, np.ndarray, np.ndarray, np.ndarray, float]:
        """Return the point with the coefficients that these scores give, or with its own where
        they are None. Then come both scores, each subject's log density given the common
        coefficients, and the whole log density given all but the coefficients."""
        shape = self._subjects, self._terms
        self._sigma, self._shape = point.sigma, point.shape
        self._knots = checks.shaped("knots", point.knots, self._subjects)
        self._changes = checks.shaped("changes", point.changes, self._subjects)
        self._spread = checks.shaped("spread", point.spread, self._terms)
        self._is_on = checks.shaped("is_on", point.is_on, self._terms)
        self._common = coefficients = checks.shaped("common", point.common, self._width).copy()
        self._offsets = offsets = checks.shaped("offsets", point.offsets, *shape).copy()
        self._each = each = np.empty(self._subjects)
        from_common = cython.declare(cython.bint, common is not None)
        from_own = cython.declare(cython.bint, own is not None)
        common = checks.shaped(
            "scores", 0 * coefficients if common is None else common, self._width
        )
        own = checks.shaped("scores", 0 * offsets if own is None else own, *shape)
        common_view = cython.declare(cython.double[::1], common)
        own_view = cython.declare(cython.double[:, ::1], own)
        if len(self._y) < _WORTH_A_THREAD:
            total = self._fit(common_view, from_common, own_view, from_own)
        else:
            with cython.nogil:
                total = self._fit(common_view, from_common, own_view, from_own)
        return point._replace(common=coefficients, offsets=offsets), common, own, each, total
