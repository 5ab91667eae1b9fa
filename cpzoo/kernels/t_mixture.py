"""A mixture of multivariate t distributions, and a pool of values drawn from it."""

import math
from typing import NamedTuple

import numpy as np

from cpzoo.kernels.draws import from_cumulative
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel


class Mixture(NamedTuple):
    """The components are on the last axis, so that a density runs over them in vector steps."""

    cumulative: Floats  # running total of the weights
    centres: Floats  # (coordinate, component)
    roots: Floats  # (coordinate, coordinate, component): R, where R R' is the scale matrix
    inverses: Floats
    peaks: Floats  # weight over det R, relative to the largest
    log_peak: float  # the logarithm of that largest one, with the constants


@kernel
def _freedom(dimension: int) -> int:
    """4 or 5 degrees of freedom, whichever makes the density's power a whole number."""
    return 4 + dimension % 2


def t_mixture(weights: Floats, centres: Floats, roots: Floats) -> Mixture:
    """From arrays that have the components first."""
    # A window can pin one direction so much better than another that rounding loses the first.
    units = np.linalg.norm(roots, axis=2, keepdims=True)
    directions, sizes, _ = np.linalg.svd(roots / units)
    roots = units * directions * np.maximum(sizes, 1e-9)[:, None]
    dimension, weights = centres.shape[1], weights / weights.sum()
    freedom, log_peaks = _freedom(dimension), np.log(weights) - np.linalg.slogdet(roots)[1]
    constant = math.lgamma((freedom + dimension) / 2) - math.lgamma(freedom / 2)
    constant -= dimension / 2 * math.log(freedom * math.pi)
    last = (np.moveaxis(part, 0, -1).copy() for part in (centres, roots, np.linalg.inv(roots)))
    top = log_peaks.max()
    return Mixture._make([np.cumsum(weights), *last, np.exp(log_peaks - top), top + constant])


@kernel
def log_density(mixture: Mixture, value: Floats) -> float:
    dimension, components = mixture.centres.shape
    freedom = _freedom(dimension)
    decay, whitened = np.ones(components), np.empty(components)
    for i in range(dimension):
        for c in range(components):
            whitened[c] = 0.0
        for j in range(dimension):
            inverse, centre = mixture.inverses[i, j], mixture.centres[j]
            for c in range(components):
                whitened[c] += inverse[c] * (value[j] - centre[c])
        for c in range(components):
            decay[c] += whitened[c] ** 2 / freedom
    for c in range(components):
        decay[c], whitened[c] = 1 / decay[c], mixture.peaks[c]
    for _ in range((freedom + dimension) // 2):
        for c in range(components):
            whitened[c] *= decay[c]
    return math.log(whitened.sum() + 1e-300) + mixture.log_peak


@kernel
def draw_pool(
    rng: Rng, mixture: Mixture, present: Floats, size: int
) -> tuple[Floats, Floats, Ints]:
    """Fresh draws with the present values among them, in order and at uniformly random places.

    Returns the values, their log densities, and those places.
    """
    dimension, freedom = present.shape[1], _freedom(present.shape[1])
    values, densities = np.empty((size, dimension)), np.empty(size)
    places, placed = np.empty(len(present), np.int64), 0
    for j in range(size):
        if rng.random() * (size - j) < len(present) - placed:
            for i in range(dimension):
                values[j, i] = present[placed, i]
            places[placed] = j
            placed += 1
        else:
            component = from_cumulative(rng, mixture.cumulative)
            stretch = math.sqrt(freedom / (2 * rng.standard_gamma(freedom / 2)))
            for i in range(dimension):
                values[j, i] = mixture.centres[i, component]
            for k in range(dimension):
                noise = stretch * rng.standard_normal()
                for i in range(dimension):
                    values[j, i] += mixture.roots[i, k, component] * noise
        densities[j] = log_density(mixture, values[j])
    return values, densities, places
