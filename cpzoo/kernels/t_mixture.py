"""A mixture of multivariate t distributions, and a pool of values drawn from it."""

import math
from typing import NamedTuple

import numpy as np

from cpzoo.kernels.draws import from_cumulative
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel


class Mixture(NamedTuple):
    """The components are on the last axis, so that a density runs over them in vector steps.

    In a stack of mixtures, every field has one more axis in front.
    """

    cumulative: Floats  # running total of the weights
    centres: Floats  # (coordinate, component)
    roots: Floats  # (coordinate, coordinate, component): R, where R R' is the scale matrix
    inverses: Floats
    peaks: Floats  # weight over det R, relative to the largest
    log_peak: Floats  # one value: the logarithm of that largest one, with the constants


@kernel
def _freedom(dimension: int) -> int:
    """4 or 5 degrees of freedom, whichever makes the density's power a whole number."""
    return 4 + dimension % 2


def t_mixtures(weights: Floats, centres: Floats, roots: Floats) -> Mixture:
    """A stack, from the components' weights and from arrays that are (mixture, component, ...)."""
    # A window can pin one direction so much better than another that rounding loses the first.
    units = np.linalg.norm(roots, axis=-1, keepdims=True)
    directions, sizes, _ = np.linalg.svd(roots / units)
    roots = units * directions * np.maximum(sizes, 1e-9)[..., None, :]
    dimension, weights = centres.shape[-1], weights / weights.sum()
    freedom, log_peaks = _freedom(dimension), np.log(weights) - np.linalg.slogdet(roots)[1]
    constant = math.lgamma((freedom + dimension) / 2) - math.lgamma(freedom / 2)
    constant -= dimension / 2 * math.log(freedom * math.pi)
    last = (np.moveaxis(part, 1, -1).copy() for part in (centres, roots, np.linalg.inv(roots)))
    cumulative = np.tile(np.cumsum(weights), (len(centres), 1))
    top = log_peaks.max(axis=1, keepdims=True)
    return Mixture._make([cumulative, *last, np.exp(log_peaks - top), top + constant])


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
    return math.log(whitened.sum() + 1e-300) + mixture.log_peak[0]


@kernel
def _draw(rng: Rng, mixture: Mixture, value: Floats) -> None:
    freedom, component = _freedom(len(value)), from_cumulative(rng, mixture.cumulative)
    stretch = math.sqrt(freedom / (2 * rng.standard_gamma(freedom / 2)))
    for i in range(len(value)):
        value[i] = mixture.centres[i, component]
    for k in range(len(value)):
        noise = stretch * rng.standard_normal()
        for i in range(len(value)):
            value[i] += mixture.roots[i, k, component] * noise


@kernel
def draw_pool(
    rng: Rng, stack: Mixture, which: int, present: Floats, values: Floats, densities: Floats
) -> Ints:
    """Fill ``values`` with fresh draws from one mixture of a stack, with the present values among
    them, in order and at uniformly random places; and ``densities`` with their log densities.

    Returns those places.
    """
    mixture = Mixture(
        stack.cumulative[which],
        stack.centres[which],
        stack.roots[which],
        stack.inverses[which],
        stack.peaks[which],
        stack.log_peak[which],
    )
    places, placed = np.empty(len(present), np.int64), 0
    for j in range(len(values)):
        if rng.random() * (len(values) - j) < len(present) - placed:
            for i in range(present.shape[1]):
                values[j, i] = present[placed, i]
            places[placed] = j
            placed += 1
        else:
            _draw(rng, mixture, values[j])
        densities[j] = log_density(mixture, values[j])
    return places
