"""A Gaussian AR(1) whose coefficient and precision switch at changepoints.

``ar`` has a row per regime and the columns ALPHA and TAU. The path starts from the first
regime's stationary law, and the step into time t follows the regime of t. So the precision
matrix of the path is tridiagonal, and everything here costs O(n).
"""

import math

import numpy as np
from scipy.linalg import solveh_banded

from cpzoo.kernels.changepoints import count, span
from cpzoo.kernels.draws import truncated_normal
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel, reduction
from cpzoo.kernels.linalg import dot

#: A third column, where there is one, is the path's effect on something else, and is ignored here.
ALPHA, TAU, OMEGA = 0, 1, 2
#: A precision that fixes a value. As a power of two, it does so without rounding.
_CERTAIN = 2.0**200

#: A regime's priors: alpha is Normal within bounds (uniform at precision 0), and tau is Gamma.
PRIOR = np.dtype(
    [(name, float) for name in ("mean", "precision", "lower", "upper", "shape", "rate")]
)


@kernel
def colour(changepoints: Ints, ar: Floats, noise: Floats) -> Floats:
    """The path that the given standard Normal innovations drive."""
    path = np.empty(len(noise))
    path[0] = noise[0] / math.sqrt(ar[0, TAU] * (1 - ar[0, ALPHA] ** 2))
    for regime in range(count(changepoints, len(path)) + 1):
        start, stop = span(changepoints, regime, len(path))
        for t in range(max(start, 1), stop):
            path[t] = ar[regime, ALPHA] * path[t - 1] + noise[t] / math.sqrt(ar[regime, TAU])
    return path


@reduction
def _squares(path: Floats, start: int, stop: int, alpha: float) -> float:
    """The sum of a segment's squared innovations, the stationary start included."""
    total = (1 - alpha**2) * path[0] ** 2 if start == 0 else 0.0
    now, before = path[max(start, 1) : stop], path[max(start, 1) - 1 : stop - 1]
    for t in range(len(now)):
        total += (now[t] - alpha * before[t]) ** 2
    return total


@kernel
def log_density(path: Floats, changepoints: Ints, ar: Floats) -> float:
    n = len(path)
    total = math.log(1 - ar[0, ALPHA] ** 2) - n * math.log(2 * math.pi)
    for regime in range(count(changepoints, n) + 1):
        start, stop = span(changepoints, regime, n)
        alpha, tau = ar[regime, ALPHA], ar[regime, TAU]
        total += (stop - start) * math.log(tau) - tau * _squares(path, start, stop, alpha)
    return total / 2


@kernel
def precision(changepoints: Ints, ar: Floats, n: int) -> tuple[Floats, Floats]:
    """The diagonal, and the band whose entry t couples t - 1 with t (0 at both ends)."""
    diagonal, band = np.empty(n), np.zeros(n + 1)
    diagonal[0] = ar[0, TAU] * (1 - ar[0, ALPHA] ** 2)
    for regime in range(count(changepoints, n) + 1):
        start, stop = span(changepoints, regime, n)
        alpha, tau = ar[regime, ALPHA], ar[regime, TAU]
        for t in range(max(start, 1), stop):
            diagonal[t - 1] += tau * alpha**2
            diagonal[t] = tau
            band[t] = -tau * alpha
    return diagonal, band


@kernel
def condition(
    diagonal: Floats, band: Floats, weight: Floats, shift: Floats, given: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The same four, with the path fixed wherever ``given`` is not NaN. It may be empty."""
    if len(given) == 0:
        return diagonal, band, weight, shift
    diagonal, cut, weight, shift = diagonal.copy(), band.copy(), weight.copy(), shift.copy()
    for t in range(len(given)):
        if not math.isnan(given[t]):
            diagonal[t], weight[t], shift[t] = _CERTAIN, 0.0, _CERTAIN * given[t]
            cut[t] = cut[t + 1] = 0.0
            continue
        if t > 0 and not math.isnan(given[t - 1]):
            shift[t] -= band[t] * given[t - 1]
        if t + 1 < len(given) and not math.isnan(given[t + 1]):
            shift[t] -= band[t + 1] * given[t + 1]
    return diagonal, cut, weight, shift


def conditional_mean(diagonal: Floats, band: Floats, weight: Floats, shift: Floats) -> Floats:
    """The mean of the whole path under the law that `propose_blocks` draws from."""
    return solveh_banded(np.array([band[:-1], diagonal + weight]), shift, check_finite=False)


@kernel
def propose_blocks(
    rng: Rng,
    path: Floats,
    diagonal: Floats,
    band: Floats,
    weight: Floats,
    shift: Floats,
    first: int,
    length: int,
) -> Floats:
    """Redraw every other block of the path, given the blocks between them.

    The blocks start at ``first`` (which may be negative) and every ``2 * length`` after it. The
    law is the AR(1) prior times ``exp(shift * x - weight * x**2 / 2)`` at each site, a Gaussian
    approximation to the likelihood. Length 1 and no weight is Utazi's single-site proposal.
    """
    n = len(path)
    proposal = path.copy()
    variance = np.empty(n)
    for corner in range(first, n, 2 * length):
        start, stop = max(corner, 0), min(corner + length, n)
        # Filter forward: proposal[t] holds the mean of x[t] given the past and x[t + 1] = 0.
        for t in range(start, stop):
            pivot, pull = diagonal[t] + weight[t], shift[t]
            if t > start:
                pivot -= band[t] ** 2 * variance[t - 1]
            if t > 0:
                pull -= band[t] * proposal[t - 1]
            variance[t] = 1 / pivot
            proposal[t] = pull * variance[t]
        for t in range(stop - 1, start - 1, -1):
            proposal[t] += math.sqrt(variance[t]) * rng.standard_normal()
            if t < n - 1:
                proposal[t] -= variance[t] * band[t + 1] * proposal[t + 1]
    return proposal


@kernel
def propose_parameter(
    rng: Rng,
    path: Floats,
    changepoints: Ints,
    ar: Floats,
    prior: np.ndarray,
    column: int,
    first: int,
    last: int,
) -> tuple[Floats, float]:
    """A conjugate draw of the alpha or tau that the regimes from first to last - 1 share.

    The draw of tau is its full conditional. That of alpha leaves out the stationary start, which
    the acceptance step makes up for. Returns the new ``ar`` and the log Hastings ratio.
    """
    own = prior[first]
    precision, pull = own["precision"], own["precision"] * own["mean"]
    shape, rate = own["shape"], own["rate"]
    for regime in range(first, min(last, count(changepoints, len(path)) + 1)):
        start, stop = span(changepoints, regime, len(path))
        if column == ALPHA:
            now, before = path[max(start, 1) : stop], path[max(start, 1) - 1 : stop - 1]
            precision += ar[regime, TAU] * dot(before, before)
            pull += ar[regime, TAU] * dot(before, now)
        else:
            shape += (stop - start) / 2
            rate += _squares(path, start, stop, ar[regime, ALPHA]) / 2
    old = ar[first, column]
    if column == ALPHA:
        mean = pull / precision if precision > 0 else 0.0
        new = truncated_normal(rng, mean, precision, own["lower"], own["upper"])
        log_ratio = (new - old) * (precision * (new + old) / 2 - pull)
    else:
        new = rng.standard_gamma(shape) / rate
        log_ratio = (shape - 1) * math.log(old / new) - rate * (old - new)
    proposal = ar.copy()
    for regime in range(first, last):
        proposal[regime, column] = new
    return proposal, log_ratio
