"""The latent Poisson model as arrays: its data, its state, and its joint density."""

import math
from typing import NamedTuple

import numpy as np

from cpzoo.engine.placements import Placement
from cpzoo.kernels import ar1
from cpzoo.kernels import changepoints as cps
from cpzoo.kernels.ar1 import ALPHA, OMEGA, TAU
from cpzoo.kernels.draws import truncated_normal
from cpzoo.kernels.jit import Flags, Floats, Ints, Rng, kernel
from cpzoo.kernels.linalg import add_multiple


class Problem(NamedTuple):
    """Data and priors. A parameter that does not vary takes its prior from the first regime."""

    counts: Floats  # 0 where missing
    exposure: Floats  # 0 where missing, which removes that time from the likelihood
    anchor: Floats  # log(counts / exposure), or 0: keeps sums small when counts are large
    design: Floats  # (coefficient, time)
    given: Floats  # the path where it is observed, NaN elsewhere; empty if it never is
    given_counts: Floats  # running counts of observed values, and of neighbouring pairs of them
    placement: Placement
    beta_varies: Flags
    beta_mean: Floats  # (regime, coefficient)
    beta_precision: Floats
    ar_varies: Flags
    ar_prior: np.ndarray  # of ar1.PRIOR, one per regime
    # A Normal approximation to the priors of alpha and tau, and omega's actual prior.
    ar_normal: Floats  # (regime, column, 2): prior mean and precision, unconstrained
    log_constant: Floats  # the normalizing constants that each regime's priors add


class State(NamedTuple):
    """A shared parameter repeats in every row. The rows of unused regimes mean nothing."""

    changepoints: Ints
    beta: Floats
    ar: Floats  # without a column for omega, it is 1
    latent: Floats


@kernel
def regression(design: Floats, changepoints: Ints, beta: Floats) -> Floats:
    """z'beta at each time, with the beta of that time's regime."""
    n = design.shape[1]
    result = np.zeros(n)
    for regime in range(cps.count(changepoints, n) + 1):
        start, stop = cps.span(changepoints, regime, n)
        for j in range(len(design)):
            add_multiple(result[start:stop], beta[regime, j], design[j, start:stop])
    return result


@kernel
def loading(ar: Floats, regime: int) -> float:
    return ar[regime, OMEGA] if ar.shape[1] > OMEGA else 1.0


@kernel
def loadings(changepoints: Ints, ar: Floats, n: int) -> Floats:
    """Omega at each time."""
    result = np.empty(n)
    for regime in range(cps.count(changepoints, n) + 1):
        start, stop = cps.span(changepoints, regime, n)
        result[start:stop] = loading(ar, regime)
    return result


@kernel
def log_rate(design: Floats, state: State) -> Floats:
    result = regression(design, state.changepoints, state.beta)
    for regime in range(cps.count(state.changepoints, len(result)) + 1):
        start, stop = cps.span(state.changepoints, regime, len(result))
        add_multiple(result[start:stop], loading(state.ar, regime), state.latent[start:stop])
    return result


@kernel
def poisson_gain(count: float, exposure: float, old: float, new: float) -> float:
    """The change in one count's log likelihood when its log rate goes from old to new."""
    if exposure == 0:
        return 0.0
    return count * (new - old) - exposure * (math.exp(new) - math.exp(old))


@kernel
def log_likelihood(problem: Problem, state: State) -> float:
    """Up to a constant."""
    counts, exposure, anchor = problem.counts, problem.exposure, problem.anchor
    rate = log_rate(problem.design, state)
    total = 0.0
    for t in range(len(rate)):
        if exposure[t] > 0:
            total += counts[t] * (rate[t] - anchor[t] + 1) - exposure[t] * math.exp(rate[t])
    return total


@kernel
def log_regime_priors(problem: Problem, state: State, first: int, last: int) -> float:
    """Of the parameters of the regimes from first to last - 1."""
    total = 0.0
    for regime in range(first, last):
        total += problem.log_constant[regime]
        for j in range(len(problem.design)):
            if regime == 0 or problem.beta_varies[j]:
                distance = state.beta[regime, j] - problem.beta_mean[regime, j]
                total -= problem.beta_precision[regime, j] * distance**2 / 2
        own, alpha, tau = problem.ar_prior[regime], state.ar[regime, ALPHA], state.ar[regime, TAU]
        if regime == 0 or problem.ar_varies[ALPHA]:
            if not own["lower"] < alpha < own["upper"]:
                return -np.inf
            total -= own["precision"] * (alpha - own["mean"]) ** 2 / 2
        if regime == 0 or problem.ar_varies[TAU]:
            if not tau > 0:
                return -np.inf
            total += (own["shape"] - 1) * math.log(tau) - own["rate"] * tau
        if state.ar.shape[1] > OMEGA and (regime == 0 or problem.ar_varies[OMEGA]):
            mean, precision = problem.ar_normal[regime, OMEGA]
            total -= precision * (state.ar[regime, OMEGA] - mean) ** 2 / 2
    return total


@kernel
def log_prior(problem: Problem, state: State) -> float:
    """Of the changepoints, the active regimes' parameters and the latent path."""
    total = cps.log_prior(problem.placement, state.changepoints)
    if total == -np.inf:
        return total
    regimes = cps.count(state.changepoints, len(state.latent)) + 1
    total += log_regime_priors(problem, state, 0, regimes)
    return total + ar1.log_density(state.latent, state.changepoints, state.ar)


@kernel
def log_density(problem: Problem, state: State) -> float:
    prior = log_prior(problem, state)
    return prior if prior == -np.inf else prior + log_likelihood(problem, state)


@kernel
def draw_from_prior(rng: Rng, problem: Problem, beta: Floats, ar: Floats, first: int) -> None:
    """Overwrite the regimes from ``first`` on with draws from their prior."""
    for regime in range(first, len(beta)):
        for j in range(beta.shape[1]):
            beta[regime, j] = beta[0, j]
            if regime == 0 or problem.beta_varies[j]:
                noise = rng.standard_normal() / math.sqrt(problem.beta_precision[regime, j])
                beta[regime, j] = problem.beta_mean[regime, j] + noise
        own = problem.ar_prior[regime]
        ar[regime, ALPHA], ar[regime, TAU] = ar[0, ALPHA], ar[0, TAU]
        if regime == 0 or problem.ar_varies[ALPHA]:
            ar[regime, ALPHA] = truncated_normal(
                rng, own["mean"], own["precision"], own["lower"], own["upper"]
            )
        if regime == 0 or problem.ar_varies[TAU]:
            # A very diffuse Gamma underflows to 0, which is outside its own support.
            ar[regime, TAU] = max(rng.standard_gamma(own["shape"]) / own["rate"], 1e-300)
        if ar.shape[1] > OMEGA:
            mean, precision = problem.ar_normal[regime, OMEGA]
            drawn = mean + rng.standard_normal() / math.sqrt(precision)
            ar[regime, OMEGA] = drawn if regime == 0 or problem.ar_varies[OMEGA] else ar[0, OMEGA]
