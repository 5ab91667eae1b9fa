"""Conjugate posteriors by listing every placement. Nothing here uses cpzoo."""

import itertools

import numpy as np
from scipy.special import gammaln, logsumexp, xlogy

from tests.reference.montecarlo import assert_mean


def placements(n, changes, min_segment=1):
    every = itertools.combinations(range(1, n), changes)
    return [m for m in every if np.diff([0, *m, n]).min() >= min_segment]


def poisson_evidence(y, exposure, shape, rate):
    """log p(y) for one Gamma-distributed rate, which may be an array. NaN is missing."""
    exposure, y = exposure[~np.isnan(y)], y[~np.isnan(y)]
    constant = np.sum(xlogy(y, exposure) - gammaln(y + 1))
    updated = gammaln(shape + y.sum()) - (shape + y.sum()) * np.log(rate + exposure.sum())
    return constant + updated + shape * np.log(rate) - gammaln(shape)


def enumerate_posterior(n, numbers, segment, min_segment=1):
    """The probability of each placement, and log p(y), from ``segment(start, stop)``."""
    logs = {}
    for changes in numbers:
        options = placements(n, changes, min_segment)
        for m in options:
            edges = itertools.pairwise([0, *m, n])
            logs[m] = sum(segment(*span) for span in edges) - np.log(len(options) * len(numbers))
    total = logsumexp(list(logs.values()))
    return {m: np.exp(value - total) for m, value in logs.items()}, total


def location_of(posterior, n):
    return np.array([sum(p for m, p in posterior.items() if t in m) for t in range(1, n)])


def assert_locations(idata, posterior, n, precision=0.02):
    m = idata.posterior["changepoints"].to_numpy()
    for position, probability in enumerate(location_of(posterior, n), start=1):
        assert_mean(
            (m == position).any(axis=-1), probability, f"m = {position}", precision=precision
        )


def multipath_posterior(y, exposure, concentration, theta_prior, common=False):
    """The probability of each tuple of changepoints, and the means of theta, by quadrature."""
    theta = np.geomspace(1e-7, 200, 500)
    log_prior = theta_prior[0] * np.log(theta) - theta_prior[1] * theta  # on a logarithmic grid
    paths, positions = y.shape[1], range(1, len(concentration) + 1)
    tuples = (
        [(m,) * paths for m in positions] if common else itertools.product(positions, repeat=paths)
    )
    weights, means = {}, 0
    for m in tuples:
        tally = np.bincount(m[:1] if common else m, minlength=len(concentration) + 1)[1:]
        sides = np.exp(
            [
                log_prior
                + sum(
                    poisson_evidence(y[part(k), i], exposure[part(k), i], 1, theta)
                    for i, k in enumerate(m)
                )
                for part in (lambda k: slice(k), lambda k: slice(k, None))
            ]
        )
        weights[m] = np.exp(gammaln(concentration + tally).sum()) * sides.sum(axis=1).prod()
        means = means + weights[m] * (sides @ theta) / sides.sum(axis=1)
    total = sum(weights.values())
    return {m: weight / total for m, weight in weights.items()}, means / total
