"""Random draws that NumPy's generator lacks, and the Metropolis decision."""

import math

import numpy as np

from cpzoo.kernels.jit import Floats, Rng, kernel

#: Each try of a rejection sampler here succeeds with probability above 0.1, so that this many all
#: fail with probability below 1e-45.
_TRIES = 1000


@kernel
def accept(rng: Rng, log_ratio: float) -> bool:
    """The Metropolis-Hastings decision. A ratio of NaN is a rejection."""
    return log_ratio >= 0 or -rng.standard_exponential() < log_ratio


@kernel
def below(rng: Rng, limit: int) -> int:
    """A uniform integer from 0 to limit - 1."""
    return int(rng.random() * limit)


@kernel
def from_cumulative(rng: Rng, cumulative: Floats) -> int:
    """An index, given the running total of the weights."""
    target = rng.random() * cumulative[-1]
    low, high = 0, len(cumulative) - 1
    while low < high:  # ends: each pass halves the range, whatever the weights are
        middle = (low + high) // 2
        if cumulative[middle] > target:
            high = middle
        else:
            low = middle + 1
    return low


@kernel
def categorical(rng: Rng, log_weights: Floats) -> int:
    """An index, with probability proportional to exp(log_weights)."""
    top = -np.inf
    for value in log_weights:
        top = value if value > top else top
    cumulative = np.empty(len(log_weights))
    total = 0.0
    for i in range(len(log_weights)):
        if log_weights[i] > top - 50:  # anything smaller is lost in rounding
            total += math.exp(log_weights[i] - top)
        cumulative[i] = total
    return from_cumulative(rng, cumulative)


@kernel
def _depth_in_far_tail(rng: Rng, distance: float, precision: float, width: float) -> float:
    """How far inside its nearer bound a Normal falls, when its mean lies that distance outside.

    The density is a truncated exponential, times a Gaussian factor that is nearly 1 there.
    """
    slope = precision * distance
    mass = -math.expm1(-slope * width)
    for _ in range(_TRIES):
        share = rng.random()
        depth = -math.log1p(-share * mass) / slope if mass > 1e-16 else share * width
        if accept(rng, -precision * depth**2 / 2):
            return depth
    return np.nan


@kernel
def truncated_normal(rng: Rng, mean: float, precision: float, lower: float, upper: float) -> float:
    """A Normal draw within finite bounds, by rejection (Robert 1995). Precision 0 is uniform.

    It is NaN if an argument is.
    """
    if precision == 0:
        return lower + (upper - lower) * rng.random()
    distance = max(lower - mean, mean - upper)
    # Standardizing about a mean this far away would round the two bounds to one number.
    if distance > 1e6 * min(upper - lower, 1 / math.sqrt(precision)):
        depth = _depth_in_far_tail(rng, distance, precision, upper - lower)
        return lower + depth if mean < lower else upper - depth
    scale = (1.0 if mean < upper else -1.0) / math.sqrt(precision)  # mirrors the far-left case
    ends = (lower - mean) / scale, (upper - mean) / scale
    near, far = min(ends), max(ends)
    peak = max(near, 0.0)
    rate = (peak + math.sqrt(peak**2 + 4)) / 2
    for _ in range(_TRIES):
        if (far - near) * rate < 2:
            z = near + (far - near) * rng.random()
            log_ratio = (peak**2 - z**2) / 2
        elif near > 0:
            z = near + rng.standard_exponential() / rate
            log_ratio = -((z - rate) ** 2) / 2
        else:
            z = rng.standard_normal()
            log_ratio = 0.0
        if near < z < far and accept(rng, log_ratio):
            return mean + scale * z
    return np.nan
