"""What the subjects' chain is given, and a point of it."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from cpzoo.engine.likelihoods.base import Likelihood

#: What a subject's line is made of. The last two begin at its knot.
TERMS = ("level", "slope", "step", "bend")


class Population(NamedTuple):
    #: Whether each term is in use. The first two always are.
    is_on: np.ndarray
    #: The covariates' coefficients, and then the population's for each term.
    common: np.ndarray
    spread: np.ndarray
    knot: float
    knot_spread: float
    share: float
    sigma: float
    shape: float
    #: For each subject: whether it changes, where, and its terms' distances, in spreads.
    changes: np.ndarray
    knots: np.ndarray
    offsets: np.ndarray


class Prior(NamedTuple):
    #: The sets of terms that may be in use, as (set, term), and their probabilities.
    sets: np.ndarray
    chances: np.ndarray
    #: Of the Normal laws of the common coefficients.
    mean: np.ndarray
    scale: np.ndarray
    #: The scales of half-Normal laws.
    spread: np.ndarray
    knot_spread: float
    sigma: float
    #: The ends of the knot's uniform law, the share's beta law, and the shape's log-normal one.
    knot: tuple[float, float]
    share: tuple[float, float]
    shape: tuple[float, float]

    def log_density(self, point: Population) -> float:
        """Of the knot, the share and the scales, up to a constant."""
        if not (self.knot[0] < point.knot < self.knot[1] and 0 < point.share < 1):
            return -np.inf
        spreads = point.spread / self.spread
        squares = (point.knot_spread / self.knot_spread) ** 2 + (point.sigma / self.sigma) ** 2
        share = (self.share[0] - 1) * np.log(point.share)
        share += (self.share[1] - 1) * np.log1p(-point.share)
        return share - (spreads @ spreads + squares) / 2


class Subjects(NamedTuple):
    """The observed rows, a subject after another. ``x`` and the knots are from its mean."""

    likelihood: Likelihood
    #: Each subject's first row, and the end.
    start: np.ndarray
    x: np.ndarray
    y: np.ndarray
    size: np.ndarray
    #: The squares of the known errors.
    known: np.ndarray
    covariates: np.ndarray
    #: Places in `TERMS`.
    terms: np.ndarray
    prior: Prior

    def log_likelihood(self, links: np.ndarray, sigma: float, shape: float) -> float:
        if self.likelihood.has_link:
            return self.likelihood.log_densities(self.y, self.size, shape, links).sum()
        variance = sigma**2 + self.known
        densities = self.likelihood.noise_densities((self.y - links) ** 2 / variance, shape)
        return (densities - np.log(variance) / 2).sum()

    def log_density(self, point: Population, links: np.ndarray) -> float:
        """Return the joint density, up to a constant, of the subjects' own coefficients."""
        prior, [place] = self.prior, np.flatnonzero((self.prior.sets == point.is_on).all(axis=1))
        terms = [
            self.log_likelihood(links, point.sigma, point.shape),
            np.log(prior.chances[place]) + prior.log_density(point),
            stats.norm.logpdf(point.common, prior.mean, prior.scale),
            stats.norm.logpdf(point.offsets) - np.log(point.spread),
            stats.norm.logpdf(point.knots, point.knot, point.knot_spread),
            stats.bernoulli.logpmf(point.changes, point.share),
            stats.lognorm.logpdf(point.shape, prior.shape[1], 0, np.exp(prior.shape[0])),
        ]
        return float(sum(map(np.sum, terms)))
