"""Each observation's log likelihood with its own latent value integrated out.

Leaving one count out changes its latent value a great deal, so importance sampling on the plain
likelihood fails. Given its neighbours that value is Normal, and a one-dimensional integral
removes it (Vehtari et al. 2016).
"""

import math

import numpy as np

from cpzoo.kernels import ar1
from cpzoo.kernels.jit import Floats, Ints, kernel
from cpzoo.kernels.poisson_score import log_gamma_integral

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(20)


@kernel
def given_neighbours(paths: Floats, changepoints: Ints, ar: Floats) -> tuple[Floats, Floats]:
    """For each draw and time, the path's mean and variance given the rest of it."""
    mean, variance, n = np.empty(paths.shape), np.empty(paths.shape), paths.shape[1]
    for draw, path in enumerate(paths):
        diagonal, band = ar1.precision(changepoints[draw], ar[draw], n)
        for t in range(n):
            variance[draw, t] = 1 / diagonal[t]
            mean[draw, t] = -(band[t] * path[t - 1] + band[t + 1] * path[(t + 1) % n]) / diagonal[t]
    return mean, variance


@kernel
def _log_poisson_lognormal(count: float, mean: float, variance: float) -> float:
    """By Gauss-Hermite quadrature around the integrand's mode."""
    mode = max(mean, math.log(count + 0.5)) if variance else mean
    for _ in range(100 if variance else 0):  # from above, Newton's method cannot overshoot
        rate = math.exp(mode)
        step = (variance * (count - rate) + mean - mode) / (variance * rate + 1)
        mode += step
        if abs(step) < 1e-9:
            break
    rate = math.exp(mode)
    total = -log_gamma_integral(count, rate) - math.log(count) if count else -rate
    if variance == 0:
        return total
    scale, integral = math.sqrt(variance / (variance * rate + 1)), 0.0
    for node, weight in zip(_NODES, _WEIGHTS):  # noqa: B905
        step = scale * node
        integral += weight * math.exp(rate * (step + step**2 / 2 - math.expm1(step)))
    return (
        total
        + math.log(integral * scale / math.sqrt(2 * math.pi * variance))
        - (mode - mean) ** 2 / (2 * variance)
    )


@kernel
def poisson_lognormal(counts: Floats, mean: Floats, variance: Floats) -> Floats:
    """Log probabilities of counts whose log rate is Normal, (draw, time). NaN where missing."""
    result = np.full(mean.shape, np.nan)
    for draw in range(len(mean)):
        for t, count in enumerate(counts):
            if not math.isnan(count):
                result[draw, t] = _log_poisson_lognormal(count, mean[draw, t], variance[draw, t])
    return result
