"""The observed values about a point, with no errors in the gaps and no latent ones.

Starting points, bins and the evidence all work from this view. It approximates in two ways. The
memory runs from one observed value to the next, and predicts less well after a gap. And latent
errors only shift each value's link and lower its weight, which makes a quasi-likelihood.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from cpzoo.engine import density
from cpzoo.engine.noise.latent import Laplace
from cpzoo.engine.noise.memory import Memory
from cpzoo.engine.point import Point
from cpzoo.engine.problem import Problem

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)


class Residuals(NamedTuple):
    """For each observed value, with any memory filtered out."""

    links: np.ndarray  # the predictor
    slope: np.ndarray  # of the log likelihood in the predictor
    curvature: np.ndarray
    weight: np.ndarray  # of its row
    offset: np.ndarray  # what latent errors add to the link of its mean


class Observed:
    """A *rank* is a place among the observed values, where a position counts the missing too."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.likelihood = problem, problem.likelihood
        self.where = np.flatnonzero(problem.size)
        self._seen = slice(None) if len(self.where) == problem.n else self.where
        self.y, self.size = problem.y[self._seen], problem.size[self._seen]

    @cached_property
    def columns(self) -> np.ndarray:
        return np.ascontiguousarray(self.problem.design.columns[:, self._seen])

    @cached_property
    def gaps(self) -> tuple[np.ndarray, np.ndarray]:
        """The ranks that follow a gap, and how many steps after the one before they come."""
        after = np.flatnonzero(np.diff(self.where) > 1) + 1
        return after, self.where[after] - self.where[after - 1]

    def lags(self, point: Point) -> int:
        """Return how many lags the values are filtered by."""
        return 0 if self.likelihood.has_link else len(point.pacf)

    def borders(self, point: Point) -> np.ndarray:
        """Return the rank at which each regime starts, and the end."""
        return np.concatenate([[0], self.where.searchsorted(point.position), [len(self.y)]])

    def links(self, point: Point) -> np.ndarray:
        return density.predictor(self.problem, point)[self._seen]

    def sigmas(self, point: Point) -> np.ndarray:
        return np.repeat(point.sigma, np.diff(self.borders(point)))

    def filtered(self, values: np.ndarray, point: Point) -> np.ndarray:
        return Memory(point.pacf).innovations(values) if self.lags(point) else values

    def weights(self, point: Point) -> np.ndarray:
        """Return each innovation's precision, over that which sigma gives."""
        weights = np.ones(len(self.y))
        if self.lags(point):
            phi, (after, steps) = point.pacf[0], self.gaps
            weights[after] = (1 - phi**2) / (1 - phi ** (2 * steps) + (phi - phi**steps) ** 2)
        if self.problem.known is not None:
            weights /= 1 + (self.problem.known[self._seen] / point.sigma[0]) ** 2
        return weights

    def residuals(self, point: Point, y: np.ndarray | None = None) -> Residuals:
        """Other values ``y``, which have been cleaned of outliers, are taken to be Normal."""
        likelihood, links, nothing = self.likelihood, self.links(point), np.zeros(len(self.y))
        if likelihood.has_link:
            offset, variance = self._latent(point, links) if len(point.pacf) else (nothing, 0.0)
            slope, curvature = likelihood.scores(self.y, self.size, point.shape, links + offset)
            if not variance:
                return Residuals(links, slope, curvature, nothing + 1, offset)
            mean = self.size * likelihood.inverse_link(links + offset)
            expected = likelihood.scores(mean, self.size, point.shape, links + offset)[1]
            weight = 1 / (1 + variance * expected)
            return Residuals(links, weight * slope, weight * curvature, weight, offset)
        shocks = self.filtered((self.y if y is None else y) - links, point)
        weight = self.weights(point)
        precision, share = weight / self.sigmas(point) ** 2, 1.0
        if likelihood.is_mixture and y is None:
            precision *= likelihood.noise_weights(precision * shocks**2, point.shape)
            share = likelihood.information_shares(point.shape)[0]
        return Residuals(links, precision * shocks, share * precision, weight, nothing)

    def _latent(self, point: Point, links: np.ndarray) -> tuple[np.ndarray, float]:
        """Return how far the errors move the link of each mean, and their long-run variance as
        that link sees it."""
        sd = min(point.sigma[0] / np.sqrt(np.prod(1 - point.pacf**2)), 4.5)
        grid = np.linspace(links.min() - 0.01, links.max() + 0.01, 25)
        means = self.likelihood.inverse_link(grid[:, None] + sd * _NODES) @ _WEIGHTS
        shift = np.nan_to_num(
            self.likelihood.link(means / _WEIGHTS.sum()) - grid, posinf=0, neginf=0
        )
        variance = np.expm1(sd**2) if self.likelihood.has_log_link else sd**2
        persistence = np.prod((1 + point.pacf) / (1 - point.pacf))
        return np.interp(links, grid, shift), variance * np.clip(persistence, 1, len(links) / 2)

    @cached_property
    def _data_terms(self) -> float:
        return float(self.likelihood.data_terms(self.y, self.size).sum())

    @cached_property
    def _laplace(self) -> Laplace:
        return Laplace(self.likelihood, self.y, self.size, self.problem.prior.lags)

    def log_likelihood(self, point: Point) -> float:
        """Return it with every constant, and with any latent errors integrated out."""
        likelihood, links = self.likelihood, self.links(point)
        if not likelihood.has_link:
            scales = self.sigmas(point) / np.sqrt(self.weights(point))
            return density.log_noise(likelihood, self.y - links, scales, point.pacf, point.shape)
        if len(point.pacf):
            memory, sigma = Memory(point.pacf), point.sigma[0]
            return (
                self._laplace.log_likelihood(links, point.shape, memory, sigma) + self._data_terms
            )
        terms = likelihood.log_densities(self.y, self.size, point.shape, links)
        return float(terms.sum()) + self._data_terms
