"""Latent errors, which give memory to a likelihood with a link by adding to the predictor."""

import cython
import numpy as np

from cpzoo.engine import checks

if not cython.compiled:
    from cpzoo.engine.likelihoods.base import Likelihood
    from cpzoo.engine.noise.memory import Band, Memory
    from cpzoo.engine.numeric import Floats, exp, log, whole
    from cpzoo.engine.quadratic import Expansion
    from cpzoo.engine.randomness import Random
    from cpzoo.engine.state import State


class Latent:
    """The moves of the errors."""

    def __init__(self, state: State, random: Random, expansion: Expansion) -> None:
        self._state, self._random, self._expansion = state, random, expansion
        self._band = Band(state.rows.length, state.prior.lags)
        self._drawn, self.accepted, self.tried = np.zeros(state.rows.length), 0, 0

    def rescale(self) -> None:
        """Stretch sigma and the errors together, since each holds the other in place."""
        factor = exp(0.5 * self._random.normal() / self._random.log_uniform(30))
        sigma = self._state.changes.sigma[0]
        log_ratio = self._state.prior.log_sigma(factor * sigma) - self._state.prior.log_sigma(sigma)
        log_ratio -= self._state.log_likelihood(0, len(self._drawn))
        for t in range(len(self._drawn)):
            link = self._state.fitted[t] + factor * self._state.errors[t]
            log_ratio += self._state.log_linked(t, link)
        if self._random.accepts(log_ratio):
            self._state.changes.sigma[0] *= factor
            self._state.spread_sigmas(0, self._state.rows.edges, factor * sigma)
            for t in range(len(self._drawn)):
                self._state.errors[t] *= factor

    def redraw(self, precision: Floats, corrected: bool) -> None:
        """Propose the errors in blocks from the expansion, given the innovations' precisions."""
        self._band.fill(self._state.memory, precision)
        length = whole(self._random.log_uniform(48))
        start, stop = 0, min(1 + self._random.below(length), len(precision))
        while start < stop:  # ends: each block starts where the last one stopped
            for t in range(start, stop):
                distance = self._expansion.centre[t] - self._state.fitted[t]
                self._drawn[t] = self._expansion.slope[t] + self._expansion.curvature[t] * distance
            self._band.factorize(start, stop, self._expansion.curvature)
            self._band.subtract_neighbours(start, stop, self._state.errors, self._drawn)
            self._band.solve(start, stop, self._drawn, self._random)
            log_ratio = 0.0
            for t in range(start, stop if corrected else start):
                old = self._state.fitted[t] + self._state.errors[t]
                new = self._state.fitted[t] + self._drawn[t]
                log_ratio += self._state.log_linked(t, new) - self._expansion.log_density(t, new)
                log_ratio -= self._state.log_linked(t, old) - self._expansion.log_density(t, old)
            self.tried += 1
            if self._random.accepts(log_ratio):
                self.accepted += 1
                for t in range(start, stop):
                    self._state.errors[t] = self._drawn[t]
            start, stop = stop, min(stop + length, len(precision))


class Laplace:
    """The likelihood of consecutive values, with their errors integrated out by Laplace's method.
    Each search for the errors' mode starts from the last one."""

    def __init__(self, likelihood: Likelihood, y: np.ndarray, size: np.ndarray, lags: int) -> None:
        self._likelihood, self._band = likelihood, Band(len(y), lags)
        self._y, self._size = checks.floats("y", y, len(y)), checks.floats("size", size, len(y))
        self._errors, self._peak, self._curvature = np.zeros((3, len(y)))

    def log_likelihood(
        self, links: np.ndarray, shape: float, memory: Memory, sigma: float
    ) -> float:
        """Return it less the likelihood's `data_terms`."""
        if memory is None or memory.order >= self._band.entries.shape[0]:
            raise ValueError("The memory has more lags than there is room for.")
        return self._integrate(checks.floats("links", links, len(self._y)), shape, memory, sigma)

    def _integrate(self, links: Floats, shape: float, memory: Memory, sigma: float) -> float:
        n, total = len(links), 0.0
        for t in range(n):
            self._peak[t] = 1 / (sigma * sigma)
        self._band.fill(memory, self._peak)
        for _ in range(50):
            for t in range(n):
                slope, curvature = self._likelihood.derivatives(
                    self._y[t], self._size[t], shape, links[t] + self._errors[t]
                )
                self._peak[t], self._curvature[t] = slope + curvature * self._errors[t], curvature
            total = -self._band.factorize(0, n, self._curvature)
            self._band.solve(0, n, self._peak, None)
            largest = 0.0
            for t in range(n):
                step = self._peak[t] - self._errors[t]
                largest = max(largest, abs(step))
                self._errors[t] += min(max(step, -1.0), 1.0)  # Newton overshoots on an exponential
            if largest < 1e-5:
                break
        for t in range(n):
            link, shock = links[t] + self._errors[t], memory.innovation(self._errors, t) / sigma
            total += self._likelihood.log_density(self._y[t], self._size[t], shape, link)
            total += self._likelihood.shape_term(self._y[t], shape) - shock * shock / 2
        return total + memory.log_jacobian() - n * log(sigma)
