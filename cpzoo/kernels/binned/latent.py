"""The likelihood of counts whose links have latent AR(1) errors, by a Gaussian filter."""

import math

import numpy as np

from cpzoo.kernels.jit import Floats, kernel
from cpzoo.kernels.segmented.density import count_terms

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)


@kernel
def log_likelihood(
    likelihood: int, y: Floats, size: Floats, shape: float, links: Floats, phi: float, sigma: float
) -> float:
    """Less the terms that `count_terms` leaves out. Each error's law given the past is taken to be
    Normal, and is updated by Gauss-Hermite quadrature about its mode."""
    mean, variance, total = 0.0, sigma**2 / (1 - phi**2), 0.0
    for t in range(len(y)):
        mode = mean
        for _ in range(30):
            value, slope, weight = count_terms(likelihood, y[t], size[t], shape, links[t] + mode)
            weight += 1 / variance
            step = min(max((slope - (mode - mean) / variance) / weight, -1.0), 1.0)
            value -= (mode - mean) ** 2 / variance / 2
            mode += step
            if weight * step**2 < 0.5:
                break
        mass, first, second = 0.0, 0.0, 0.0
        for i in range(len(_NODES)):
            away = _NODES[i] / math.sqrt(weight)
            term = count_terms(likelihood, y[t], size[t], shape, links[t] + mode + away)[0]
            term += (_NODES[i] ** 2 - (mode + away - mean) ** 2 / variance) / 2
            share = _WEIGHTS[i] * math.exp(term - value)
            mass, first, second = mass + share, first + share * away, second + share * away**2
        total += value + math.log(mass / math.sqrt(2 * math.pi * variance * weight))
        mean = phi * (mode + first / mass)
        variance = phi**2 * (second / mass - (first / mass) ** 2) + sigma**2
    return total
