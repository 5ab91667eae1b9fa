"""Whitening the coefficients and the latent path with a Gaussian approximation to the likelihood.

Replace each count's log likelihood by a quadratic in its log rate, ``shift * r - weight * r**2 /
2``. Given the changepoints, alpha and tau, the path and the coefficients are then jointly Gaussian,
with a tridiagonal precision bordered by a few dense columns. Its Cholesky factor maps them to
standard Normal noise and back, in O(n).

The approximation only defines a change of variables with a known Jacobian. Moves are accepted
against the true density, so a poor approximation costs speed and never accuracy.
"""

import math
from typing import NamedTuple

import numpy as np

from cpzoo.kernels import ar1
from cpzoo.kernels.changepoints import count, span
from cpzoo.kernels.jit import Flags, Floats, Ints, Rng, kernel
from cpzoo.kernels.latent.density import Problem, State, loadings
from cpzoo.kernels.linalg import add_multiple, cholesky, dot, solve_lower, solve_upper, weighted_dot

# What `_layout` records of each free coefficient. Its solved column fades out by time FADED.
REGIME, COEFFICIENT, START, STOP, FADED = range(5)


class Sites(NamedTuple):
    weight: Floats
    shift: Floats


class Factor(NamedTuple):
    scale: Floats  # of each site given the next one and the coefficients
    link: Floats  # the band of the unit lower factor
    columns: Floats  # each coefficient's pull on the whitened path; last, the data's pull
    layout: Ints
    root: Floats  # Cholesky factor of the coefficients' precision, the path integrated out
    centre: Floats  # their whitened mean
    log_det: float


class Noise(NamedTuple):
    """A state in whitened coordinates, with the log determinant of the map that made it."""

    beta: Floats
    latent: Floats
    log_det: float


@kernel
def _layout(varies: Flags, changepoints: Ints, n: int) -> Ints:
    regimes = count(changepoints, n) + 1
    layout = np.empty((regimes * len(varies), 5), np.int64)
    size = 0
    for regime in range(regimes):
        for j in range(len(varies)):
            if varies[j] or regime == 0:
                start, stop = span(changepoints, regime, n) if varies[j] else (0, n)
                layout[size, REGIME], layout[size, COEFFICIENT] = regime, j
                layout[size, START], layout[size, STOP] = start, stop
                size += 1
    return layout[:size]


@kernel
def _factor_band(diagonal: Floats, band: Floats, weight: Floats) -> float:
    """Overwrite the diagonal with `Factor.scale` and the band with `Factor.link`."""
    log_det, product, variance = 0.0, 1.0, 0.0
    for t in range(len(diagonal)):
        pivot = diagonal[t] + weight[t] - band[t] ** 2 * variance
        band[t] *= variance
        variance = 1 / pivot
        diagonal[t] = math.sqrt(variance)
        product *= pivot
        if not 1e-100 < product < 1e100:  # one logarithm serves many sites
            log_det, product = log_det + math.log(product), 1.0
    return (log_det + math.log(product)) / 2


@kernel
def _solve_column(out: Floats, weight: Floats, values: Floats, scale: Floats, link: Floats) -> int:
    """Forward-substitute weight * values, then zeros. Returns how long the result stays nonzero."""
    carry = 0.0
    for t in range(len(values)):
        carry = weight[t] * values[t] - link[t] * carry
        out[t] = carry * scale[t]
    t, negligible = len(values), 1e-17 * abs(carry)
    while t < len(out) and abs(carry) > negligible:  # ends: t rises to len(out)
        carry *= -link[t]
        out[t] = carry * scale[t]
        t += 1
    return t


@kernel
def _seen_by_the_path(
    given: Floats, sites: Sites, changepoints: Ints, ar: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The sites' weight and shift on the path, its coupling to z'beta, and their shift on that.

    An observed value of the path is a known part of the log rate.
    """
    if len(given) == 0:
        return sites.weight, sites.shift, sites.weight, sites.shift
    omega = loadings(changepoints, ar, len(given))
    n = len(given)
    weight, pull, coupling, shift = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for t in range(len(given)):
        unknown = math.isnan(given[t])
        weight[t], pull[t] = sites.weight[t] * omega[t] ** 2, sites.shift[t] * omega[t]
        coupling[t] = sites.weight[t] * omega[t] if unknown else 0.0
        shift[t] = sites.shift[t] - (0.0 if unknown else sites.weight[t] * omega[t] * given[t])
    return weight, pull, coupling, shift


@kernel
def factorize(problem: Problem, sites: Sites, changepoints: Ints, ar: Floats) -> Factor:
    design, weight, n = problem.design, sites.weight, len(sites.weight)
    on_path, pull, coupling, shift = _seen_by_the_path(problem.given, sites, changepoints, ar)
    diagonal, band = ar1.precision(changepoints, ar, n)
    scale, link, on_path, pull = ar1.condition(diagonal, band, on_path, pull, problem.given)
    log_det = _factor_band(scale, link, on_path)
    layout = _layout(problem.beta_varies, changepoints, n)
    size = len(layout)
    columns, root, centre = np.empty((size + 1, n)), np.empty((size, size)), np.empty(size)
    _solve_column(columns[size], pull, design[0], scale, link)  # design[0] is all ones
    for d in range(size):
        regime, j = layout[d, REGIME], layout[d, COEFFICIENT]
        start, stop = layout[d, START], layout[d, STOP]
        layout[d, FADED] = faded = start + _solve_column(
            columns[d, start:], coupling[start:], design[j, start:stop], scale[start:], link[start:]
        )
        # The Schur complement: what the data say of beta, less what the path can absorb.
        for e in range(d + 1):
            low, high = max(start, layout[e, START]), min(stop, layout[e, STOP])
            other = design[layout[e, COEFFICIENT]]
            root[d, e] = weighted_dot(weight[low:high], design[j, low:high], other[low:high])
            high = min(faded, layout[e, FADED])
            root[d, e] -= dot(columns[d, low:high], columns[e, low:high])
        root[d, d] += problem.beta_precision[regime, j]
        centre[d] = (
            problem.beta_precision[regime, j] * problem.beta_mean[regime, j]
            + dot(shift[start:stop], design[j, start:stop])
            - dot(columns[d, start:faded], columns[size, start:faded])
        )
    log_det += cholesky(root)
    solve_lower(root, centre)
    return Factor(scale, link, columns, layout, root, centre, log_det)


@kernel
def _path_centre(factor: Factor, free: Floats) -> Floats:
    """The whitened mean of the path given the free coefficients."""
    centre = factor.columns[-1].copy()
    for d in range(len(free)):
        start, faded = factor.layout[d, START], factor.layout[d, FADED]
        add_multiple(centre[start:faded], -free[d], factor.columns[d, start:faded])
    return centre


@kernel
def whiten(problem: Problem, sites: Sites, state: State) -> Noise:
    factor = factorize(problem, sites, state.changepoints, state.ar)
    size, path = len(factor.layout), state.latent
    free, beta_noise = np.empty(size), np.empty(size)
    for d in range(size - 1, -1, -1):
        free[d] = state.beta[factor.layout[d, REGIME], factor.layout[d, COEFFICIENT]]
        beta_noise[d] = -factor.centre[d]
        for e in range(d, size):
            beta_noise[d] += factor.root[e, d] * free[e]
    noise = _path_centre(factor, free)
    following = 0.0
    for t in range(len(path) - 1, -1, -1):
        noise[t] = (path[t] + factor.link[t + 1] * following) / factor.scale[t] - noise[t]
        following = path[t]
    return Noise(beta_noise, noise, factor.log_det)


@kernel
def colour(
    problem: Problem, factor: Factor, beta_noise: Floats, latent_noise: Floats
) -> tuple[Floats, Floats]:
    """The coefficients and the path that whiten to the given noise."""
    free = factor.centre.copy()
    add_multiple(free, 1.0, beta_noise)
    solve_upper(factor.root, free)
    beta = problem.beta_mean.copy()
    for d in range(len(free)):
        regime, j = factor.layout[d, REGIME], factor.layout[d, COEFFICIENT]
        for row in range(regime, regime + 1 if problem.beta_varies[j] else len(beta)):
            beta[row, j] = free[d]
    path = _path_centre(factor, free)
    following = 0.0
    for t in range(len(path) - 1, -1, -1):
        following = factor.scale[t] * (path[t] + latent_noise[t]) - factor.link[t + 1] * following
        path[t] = following
    return beta, path


@kernel
def _log_standard_normal(noise: Floats) -> float:
    return -(dot(noise, noise) + len(noise) * math.log(2 * math.pi)) / 2


@kernel
def carry(
    rng: Rng,
    problem: Problem,
    sites: Sites,
    changepoints: Ints,
    ar: Floats,
    noise: Noise,
    redraw: bool,
) -> tuple[State, Noise, float]:
    """The state that the same noise makes under other changepoints, alpha and tau.

    With ``redraw`` the coefficients' noise is drawn anew, as it must be if their number changes.
    Also returns that state's noise, and the Hastings terms of the map.
    """
    factor = factorize(problem, sites, changepoints, ar)
    beta_noise, log_ratio = noise.beta, noise.log_det - factor.log_det
    if redraw:
        beta_noise = np.empty(len(factor.centre))
        for d in range(len(beta_noise)):
            beta_noise[d] = rng.standard_normal()
        log_ratio += _log_standard_normal(noise.beta) - _log_standard_normal(beta_noise)
    beta, path = colour(problem, factor, beta_noise, noise.latent)
    moved = Noise(beta_noise, noise.latent, factor.log_det)
    return State(changepoints, beta, ar, path), moved, log_ratio
