"""A stationary autoregression, given by its partial autocorrelations.

The Durbin-Levinson recursion gives the best predictor from each number of lags. The first values
are predicted from the fewer lags that they have, with a larger variance, which is the stationary
start. A banded matrix is stored as (distance from the diagonal, row of the upper triangle).
"""

import math

import numpy as np

from cpzoo.kernels.jit import Floats, Rng, kernel
from cpzoo.kernels.linalg import add_multiple


@kernel
def filters(pacf: Floats) -> Floats:
    """Row k turns the value at a time and its k lags into an innovation of the usual variance."""
    order = len(pacf)
    table = np.zeros((order + 1, order + 1))
    table[0, 0] = 1.0
    for k in range(1, order + 1):
        for lag in range(k + 1):
            table[k, lag] = table[k - 1, lag] - pacf[k - 1] * table[k - 1, k - lag]
    scale = 1.0
    for k in range(order - 1, -1, -1):
        scale *= math.sqrt(1 - pacf[k] ** 2)
        for lag in range(k + 1):
            table[k, lag] *= scale
    return table


@kernel
def log_jacobian(pacf: Floats) -> float:
    """Of `innovations`."""
    total = 0.0
    for k in range(len(pacf)):
        total += (k + 1) * math.log(1 - pacf[k] ** 2) / 2
    return total


@kernel
def innovations(pacf: Floats, errors: Floats) -> Floats:
    table, order, result = filters(pacf), len(pacf), np.zeros(len(errors))
    for lag in range(order + 1):
        add_multiple(result[order:], table[order, lag], errors[order - lag : len(errors) - lag])
        for t in range(lag, order):
            result[t] += table[t, lag] * errors[t - lag]
    return result


@kernel
def colour(pacf: Floats, shocks: Floats) -> Floats:
    """The errors whose innovations are these."""
    table, errors = filters(pacf), shocks.copy()
    for t in range(len(errors)):
        k = min(t, len(pacf))
        for lag in range(1, k + 1):
            errors[t] -= table[k, lag] * errors[t - lag]
        errors[t] /= table[k, 0]
    return errors


@kernel
def precision(pacf: Floats, weights: Floats) -> Floats:
    """The errors' banded precision matrix, given each innovation's precision."""
    table, band = filters(pacf), np.zeros((len(pacf) + 1, len(weights)))
    for t in range(len(weights)):
        k = min(t, len(pacf))
        for far in range(k + 1):
            for near in range(far + 1):
                band[far - near, t - far] += weights[t] * table[k, far] * table[k, near]
    return band


@kernel
def times(band: Floats, vector: Floats) -> Floats:
    n, result = len(vector), np.empty(len(vector))
    for t in range(n):
        result[t] = band[0, t] * vector[t]
    for distance in range(1, len(band)):
        entries, later, below = band[distance], vector[distance:], result[distance:]
        for t in range(n - distance):
            result[t] += entries[t] * later[t]
        for t in range(n - distance):
            below[t] += entries[t] * vector[t]
    return result


@kernel
def draw_stretch(
    rng: Rng, band: Floats, errors: Floats, start: int, weight: Floats, shift: Floats
) -> Floats:
    """The errors from ``start`` on, as many as there are weights, given all the others.

    Their law is the autoregression's times ``exp(shift * x - weight * x**2 / 2)`` at each time.
    """
    order, size = len(band) - 1, len(weight)
    root, values = np.zeros((size, order + 1)), shift.copy()  # root[i, d] is entry (i, i - d)
    for i in range(size):
        t = start + i
        for d in range(1, order + 1):
            if i < d <= t:
                values[i] -= band[d, t - d] * errors[t - d]
            if i + d >= size and t + d < len(errors):
                values[i] -= band[d, t] * errors[t + d]
        for d in range(min(i, order), -1, -1):
            entry = band[d, t - d] + (weight[i] if d == 0 else 0.0)
            for far in range(d + 1, min(i, order) + 1):
                entry -= root[i, far] * root[i - d, far - d]
            root[i, d] = entry / root[i - d, 0] if d else math.sqrt(entry)
            values[i] = values[i] - root[i, d] * values[i - d] if d else values[i] / root[i, 0]
    for i in range(size - 1, -1, -1):
        values[i] += rng.standard_normal()
        for d in range(1, min(order, size - 1 - i) + 1):
            values[i] -= root[i + d, d] * values[i + d]
        values[i] /= root[i, 0]
    return values
