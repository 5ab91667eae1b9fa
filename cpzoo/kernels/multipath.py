"""Several Poisson paths, each with one change drawn from a common, unknown timing.

The paper's Gibbs sampler draws each change given the timing. With a small concentration the timing
is nearly zero wherever no path changes now, so no path ever goes there. The default integrates
out the timing and the rates, and moves paths that share a position together.
"""

import math
from typing import NamedTuple

import numpy as np

from cpzoo.kernels.draws import accept, below, categorical
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel
from cpzoo.kernels.linalg import add_multiple, store
from cpzoo.kernels.poisson_score import log_gamma_integral

_TINY = 1e-300


class Paths(NamedTuple):
    counts: Floats  # (path, position): running totals, from 0
    exposure: Floats
    reference: Floats  # each path's overall rate, which keeps its scores small
    concentration: Floats  # of a change at 1, 2, ...; at n, if present, it means no change
    shape: Floats  # of the rates before and after
    theta_prior: Floats  # (regime, shape or rate); a shape of 0 holds that theta fixed
    common: bool


@kernel
def _totals(paths: Paths, path: int, m: int, regime: int) -> tuple[float, float]:
    count, exposure = paths.counts[path, m], paths.exposure[path, m]
    if regime == 0:
        return count, exposure
    return paths.counts[path, -1] - count, paths.exposure[path, -1] - exposure


@kernel
def _updated(paths: Paths, path: int, m: int, regime: int, theta: float) -> float:
    """A regime's log evidence, but for the prior's own normalizing constant."""
    count, exposure = _totals(paths, path, m, regime)
    return log_gamma_integral(
        paths.shape[regime] + count, (theta + exposure) * paths.reference[path]
    )


@kernel
def _evidence(paths: Paths, path: int, m: int, regime: int, theta: float) -> float:
    prior = log_gamma_integral(paths.shape[regime], theta * paths.reference[path])
    return _updated(paths, path, m, regime, theta) - prior


@kernel
def _log_prior_weight(paths: Paths, changepoints: Ints, moving: Ints, out: Floats) -> None:
    """The urn's weight on each position for a group of paths that move together.

    A lone path may go anywhere. A whole cluster keeps to the positions that no other path holds,
    which is what makes its move reversible.
    """
    others = np.zeros(len(out))
    for m in changepoints:
        others[m - 1] += 1
    others[changepoints[moving[0]] - 1] -= len(moving)
    for i in range(len(out)):
        weight = paths.concentration[i] + others[i]
        if paths.common or len(moving) == 1:
            out[i] = math.log(weight)
        else:
            out[i] = (
                -np.inf if others[i] else math.lgamma(weight + len(moving)) - math.lgamma(weight)
            )


@kernel
def _move(rng: Rng, paths: Paths, changepoints: Ints, evidence: Floats, moving: Ints) -> None:
    weights = np.empty(len(paths.concentration))
    _log_prior_weight(paths, changepoints, moving, weights)
    for path in moving:
        add_multiple(weights, 1.0, evidence[path])
    position = 1 + categorical(rng, weights)
    for path in moving:
        changepoints[path] = position


@kernel
def _walk_theta(rng: Rng, paths: Paths, changepoints: Ints, theta: Floats, regime: int) -> None:
    shape, rate = paths.theta_prior[regime]
    if shape == 0:
        return
    # One step in four is long, for when few paths have reached this regime.
    informed = len(changepoints) * paths.shape[regime] if below(rng, 4) else 0.0
    step = 2.5 * rng.standard_normal() / math.sqrt(shape + informed)
    old, new = theta[regime], theta[regime] * math.exp(step)
    log_ratio = shape * step - rate * (new - old)
    for path, m in enumerate(changepoints):
        log_ratio += _evidence(paths, path, m, regime, new) - _evidence(paths, path, m, regime, old)
    if new > _TINY and accept(rng, log_ratio):
        theta[regime] = new


@kernel
def _collapsed_sweep(rng: Rng, paths: Paths, changepoints: Ints, theta: Floats) -> None:
    """Three rounds of moves picked at random. The first and last are alike, so it is reversible."""
    size, positions = len(changepoints), len(paths.concentration)
    for _ in range(4):
        _walk_theta(rng, paths, changepoints, theta, below(rng, 2))
    evidence = np.zeros((size, positions))
    for path in range(size):
        for i in range(positions):
            for regime in range(2):
                evidence[path, i] += _updated(paths, path, i + 1, regime, theta[regime])
    for _ in range(1 if paths.common else 3 * size + 4):
        moving = np.full(1, below(rng, size))
        if paths.common or below(rng, 3 * size + 4) < 4:
            moving = np.flatnonzero(changepoints == changepoints[moving[0]])
            if len(moving) == 1 and not paths.common:
                continue  # it could join a cluster, and this move could not bring it back
        _move(rng, paths, changepoints, evidence, moving)
    for _ in range(4):
        _walk_theta(rng, paths, changepoints, theta, below(rng, 2))


@kernel
def _draw_given_changes(
    rng: Rng, paths: Paths, changepoints: Ints, theta: Floats, rate: Floats, timing: Floats
) -> None:
    for path, m in enumerate(changepoints):
        for regime in range(2):
            count, exposure = _totals(paths, path, m, regime)
            drawn = rng.standard_gamma(paths.shape[regime] + count) / (theta[regime] + exposure)
            rate[path, regime] = max(drawn, _TINY)
    weights = paths.concentration.copy()
    for m in changepoints[: 1 if paths.common else len(changepoints)]:
        weights[m - 1] += 1
    for i in range(len(timing)):
        timing[i] = max(rng.standard_gamma(weights[i]), _TINY) if weights[i] else 0.0
    total = timing.sum()
    for i in range(len(timing)):
        timing[i] /= total


@kernel
def _paper_sweep(
    rng: Rng, paths: Paths, changepoints: Ints, theta: Floats, rate: Floats, timing: Floats
) -> None:
    for regime in range(2):
        shape, prior_rate = paths.theta_prior[regime]
        if shape > 0:
            drawn = rng.standard_gamma(shape + len(rate) * paths.shape[regime])
            theta[regime] = drawn / (prior_rate + rate[:, regime].sum())
    size = len(rate) if paths.common else 1
    for first in range(0, len(rate), size):
        weights = np.log(timing)
        for path in range(first, first + size):
            gain, loss = math.log(rate[path, 0] / rate[path, 1]), rate[path, 0] - rate[path, 1]
            for i in range(len(weights)):
                weights[i] += paths.counts[path, i + 1] * gain - paths.exposure[path, i + 1] * loss
        position = 1 + categorical(rng, weights)
        for path in range(first, first + size):
            changepoints[path] = position


@kernel
def run(rng: Rng, paths: Paths, state: tuple, collapsed: bool, thin: int, trace: tuple) -> None:
    """Update (changepoints, theta, rate, timing) in place, and store every thin-th state."""
    changepoints, theta, rate, timing = state
    for draw in range(len(trace[0])):
        for _ in range(thin):
            if collapsed:
                _collapsed_sweep(rng, paths, changepoints, theta)
            else:
                _paper_sweep(rng, paths, changepoints, theta, rate, timing)
            _draw_given_changes(rng, paths, changepoints, theta, rate, timing)
        store(trace[0][draw], changepoints)
        store(trace[1][draw], theta)
        store(trace[2][draw], rate)
        store(trace[3][draw], timing)
