"""The evidence of a run of Poisson counts with one Gamma-distributed rate.

The textbook form, lgamma(A) - A log B, subtracts huge numbers when totals are large. So the score
is taken relative to a reference rate, as a Stirling remainder plus a deviance. Both stay small.
"""

import math
from typing import NamedTuple

import numpy as np

from cpzoo.kernels import vectorized
from cpzoo.kernels.jit import Floats, kernel
from cpzoo.kernels.scores import scores_for
from cpzoo.kernels.vectorized import inlined

_SERIES_FROM = 20.0


class PoissonScore(NamedTuple):
    counts: Floats  # running totals, from 0
    expected: Floats  # the same of exposure times the reference rate
    shape: float
    prior_expected: float  # the prior's rate times the reference rate; 0 if it is improper
    fraction: float  # of the likelihood that trains an improper prior, or 0

    def totals(self) -> Floats:
        return np.stack([self.counts, self.expected])

    def with_totals(self, totals: Floats) -> "PoissonScore":
        return self._replace(counts=totals[0], expected=totals[1])


def reference_rate(counts: Floats, exposure: Floats) -> float:
    return float((counts.sum() + 0.5) / exposure.sum())


def poisson_score(
    counts: Floats, exposure: Floats, shape: float, rate: float, fraction: float = 0.0
) -> PoissonScore:
    reference = reference_rate(counts, exposure)
    totals = np.append(0.0, np.cumsum(counts))
    expected = reference * np.append(0.0, np.cumsum(exposure))
    return PoissonScore(totals, expected, float(shape), float(rate * reference), float(fraction))


@inlined
def _large(total: float, mean: float) -> float:
    inverse, ratio = 1 / total, total / mean
    small = inverse * inverse
    stirling = inverse * (1 / 12 - small * (1 / 360 - small * (1 / 1260 - small / 1680)))
    # The last term restores what rounding the ratio lost, as log1p would.
    deviance = total * vectorized.log(ratio) + (total - mean - (ratio - 1) * mean) - (total - mean)
    return deviance + stirling + vectorized.log(2 * math.pi * inverse) / 2


@kernel
def log_gamma_integral(total: float, mean: float) -> float:
    """log of the integral over u of u**(total - 1) * exp(-mean * (u - 1))."""
    if total >= _SERIES_FROM:
        return _large(total, mean)
    return math.lgamma(total) - total * math.log(mean) + mean


@kernel
def log_likelihood(counts: Floats, means: Floats) -> float:
    """Of Poisson counts, with every constant and without cancellation."""
    total = 0.0
    for t in range(len(counts)):
        if counts[t] > 0:
            total -= log_gamma_integral(counts[t], means[t]) + math.log(counts[t])
        else:
            total -= means[t]
    return total


@kernel
def _add(
    score: PoissonScore, edge: int, first: int, power: float, sign: float, out: Floats
) -> None:
    """Add the integrals of the prior times the likelihood to some power."""
    counts, expected = score.counts[first:], score.expected[first:]
    count, mean, shape = score.counts[edge], score.expected[edge], score.shape
    for i in range(len(out)):
        total = shape + power * abs(count - counts[i])
        value = _large(total, score.prior_expected + power * abs(mean - expected[i]))
        out[i] += sign * value if total >= _SERIES_FROM else 0.0
    # Only the shortest segments can be too small for Stirling's series.
    for step in range(len(out)):
        i = step if first > edge else len(out) - 1 - step
        total = shape + power * abs(count - counts[i])
        if total >= _SERIES_FROM:
            break
        exposure = power * abs(mean - expected[i])
        if score.prior_expected > 0 or (total > 0 and exposure > 0):
            out[i] += sign * log_gamma_integral(total, score.prior_expected + exposure)
        elif score.fraction == 0:  # an improper prior that these data leave improper
            out[i] = -np.inf


@scores_for(PoissonScore)
@kernel
def fill_poisson(score: PoissonScore, edge: int, first: int, out: Floats) -> None:
    proper = score.prior_expected > 0
    start = -log_gamma_integral(score.shape, score.prior_expected) if proper else 0.0
    for i in range(len(out)):
        out[i] = start
    _add(score, edge, first, 1.0, 1.0, out)
    if score.fraction > 0:
        _add(score, edge, first, score.fraction, -1.0, out)
