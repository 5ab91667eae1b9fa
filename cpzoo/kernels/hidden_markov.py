"""Chib's (1998) changepoint model: a chain of regimes that stays or moves up by one.

``emission[t, r]`` is the log likelihood of time t in regime r. The chain starts in the first
regime and must end in the last, which it never leaves.
"""

import math

import numpy as np

from cpzoo.kernels.changepoints import span
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel


@kernel
def _log_moves(stay: Floats) -> tuple[Floats, Floats]:
    remain, leave = np.zeros(len(stay) + 1), np.empty(len(stay))
    for regime in range(len(stay)):
        remain[regime], leave[regime] = math.log(stay[regime]), math.log1p(-stay[regime])
    return remain, leave


@kernel
def filter_forward(emission: Floats, stay: Floats) -> Floats:
    """Entry (t, r): log p(y up to t, and regime r at t)."""
    remain, leave = _log_moves(stay)
    joint = np.full(emission.shape, -np.inf)
    joint[0, 0] = emission[0, 0]
    for t in range(1, len(joint)):
        for regime in range(len(remain)):
            value = joint[t - 1, regime] + remain[regime]
            if regime:
                value = np.logaddexp(value, joint[t - 1, regime - 1] + leave[regime - 1])
            joint[t, regime] = value + emission[t, regime]
    return joint


@kernel
def _arrival(joint: Floats, stay: Floats, t: int, regime: int) -> float:
    """Given the regime at t, the probability that it began at t."""
    if regime == 0 or joint[t - 1, regime - 1] == -np.inf:
        return 0.0
    remain = stay[regime] if regime < len(stay) else 1.0
    odds = (
        math.exp(joint[t - 1, regime] - joint[t - 1, regime - 1]) * remain / (1 - stay[regime - 1])
    )
    return 1 / (1 + odds)


@kernel
def draw_changepoints(rng: Rng, emission: Floats, stay: Floats) -> Ints:
    """Filter forward and sample backward."""
    joint, regime = filter_forward(emission, stay), len(stay)
    changepoints = np.full(len(stay), len(joint))
    for t in range(len(joint) - 1, 0, -1):
        if regime and rng.random() < _arrival(joint, stay, t, regime):
            regime -= 1
            changepoints[regime] = t
    return changepoints


@kernel
def smooth(emission: Floats, stay: Floats) -> Floats:
    """Entry (t, r): the probability of regime r at t, given all the data."""
    joint, result = filter_forward(emission, stay), np.zeros(emission.shape)
    result[-1, -1] = 1
    for t in range(len(joint) - 1, 0, -1):
        for regime in range(len(stay) + 1):
            began = result[t, regime] * _arrival(joint, stay, t, regime)
            result[t - 1, regime] += result[t, regime] - began
            result[t - 1, max(regime - 1, 0)] += began
    return result


@kernel
def log_path_weight(emission: Floats, stay: Floats, changepoints: Ints) -> float:
    """`draw_changepoints` gives each placement in proportion to the exponential of this."""
    remain, total = _log_moves(stay)[0], 0.0
    for regime in range(len(remain)):
        start, stop = span(changepoints, regime, len(emission))
        for t in range(start, stop):
            total += emission[t, regime] + remain[regime]
    return total


@kernel
def poisson_emission(counts: Floats, exposure: Floats, rate: Floats) -> Floats:
    """Without the terms that are the same in every regime."""
    emission = np.empty((len(counts), len(rate)))
    for regime in range(len(rate)):
        log_rate = math.log(rate[regime])
        for t in range(len(counts)):
            emission[t, regime] = counts[t] * log_rate - exposure[t] * rate[regime]
    return emission


@kernel
def run_gibbs(
    rng: Rng,
    counts: Floats,
    exposure: Floats,
    prior: tuple[float, float, float, float],
    rate: Floats,
    stay: Floats,
    hold_rate: bool,
    thin: int,
    draws: int,
) -> tuple[Ints, Floats, Floats]:
    """Chib's sampler, which updates rate and stay in place. The prior is Gamma's, then Beta's."""
    placements = np.empty((draws, len(stay)), np.int64)
    rates, stays = np.empty((draws, len(rate))), np.empty((draws, len(stay)))
    for sweep in range(draws * thin):
        changepoints = draw_changepoints(rng, poisson_emission(counts, exposure, rate), stay)
        for regime in range(len(rate)):
            start, stop = span(changepoints, regime, len(counts))
            if not hold_rate:
                drawn = rng.standard_gamma(prior[0] + counts[start:stop].sum())
                rate[regime] = max(drawn, 1e-300) / (prior[1] + exposure[start:stop].sum())
            rates[sweep // thin, regime] = rate[regime]
            if regime < len(stay):
                stay[regime] = max(rng.beta(prior[2] + stop - start - 1, prior[3] + 1), 1e-300)
                stays[sweep // thin, regime] = stay[regime]
                placements[sweep // thin, regime] = stop
    return placements, rates, stays
