"""Updates of the latent path given everything else. Each returns its acceptance rate too."""

import math

import numpy as np

from cpzoo.kernels import ar1
from cpzoo.kernels.draws import accept, below
from cpzoo.kernels.jit import Rng, kernel
from cpzoo.kernels.latent.density import Problem, State, loadings, poisson_gain, regression
from cpzoo.kernels.latent.gaussian import Sites


@kernel
def update_blocks(
    rng: Rng, problem: Problem, sites: Sites, state: State, length: int
) -> tuple[State, float]:
    """Propose each block from its Gaussian approximation, and correct for the true likelihood."""
    counts, exposure, n, path = problem.counts, problem.exposure, len(state.latent), state.latent
    fitted = regression(problem.design, state.changepoints, state.beta)
    omega, weight, shift = loadings(state.changepoints, state.ar, n), np.empty(n), np.empty(n)
    for t in range(n):
        weight[t] = sites.weight[t] * omega[t] ** 2
        shift[t] = (sites.shift[t] - sites.weight[t] * fitted[t]) * omega[t]
    diagonal, band = ar1.precision(state.changepoints, state.ar, n)
    law = ar1.condition(diagonal, band, weight, shift, problem.given)
    # A random offset moves the block edges, and makes either half equally likely to go first.
    offset, accepted = below(rng, 2 * length), 0
    for half in range(2):
        first = (offset + half * length) % (2 * length) - 2 * length
        proposal = ar1.propose_blocks(rng, path, law[0], law[1], law[2], law[3], first, length)
        for corner in range(first, n, 2 * length):
            start, stop = max(corner, 0), min(corner + length, n)
            log_ratio = 0.0
            for t in range(start, stop):
                old, new = path[t], proposal[t]
                log_ratio += poisson_gain(
                    counts[t], exposure[t], fitted[t] + omega[t] * old, fitted[t] + omega[t] * new
                )
                log_ratio -= (new - old) * (shift[t] - weight[t] * (new + old) / 2)
            if accept(rng, log_ratio):
                accepted += max(stop - start, 0)
            else:
                for t in range(start, stop):
                    proposal[t] = path[t]
        path = proposal
    return State(state.changepoints, state.beta, state.ar, path), accepted / n


@kernel
def walk_sites(rng: Rng, problem: Problem, sites: Sites, state: State) -> tuple[State, float]:
    """Random-walk steps of some sites, which free any in a tail that the approximation misses."""
    counts, exposure = problem.counts, problem.exposure
    n, path = len(counts), state.latent.copy()
    fitted = regression(problem.design, state.changepoints, state.beta)
    diagonal, band = ar1.precision(state.changepoints, state.ar, n)
    omega, stride, given = loadings(state.changepoints, state.ar, n), min(n, 4), problem.given
    accepted, tried = 0, 0
    for t in range(below(rng, stride), n, stride):
        if len(given) and not math.isnan(given[t]):
            continue
        old, precision = path[t], diagonal[t] + sites.weight[t] * omega[t] ** 2
        new = old + 2.4 * rng.standard_normal() / math.sqrt(precision)
        pull = band[t] * path[t - 1] + band[t + 1] * path[(t + 1) % n]  # the end bands are 0
        log_ratio = poisson_gain(
            counts[t], exposure[t], fitted[t] + omega[t] * old, fitted[t] + omega[t] * new
        )
        tried += 1
        if accept(rng, log_ratio - (new - old) * (pull + diagonal[t] * (new + old) / 2)):
            path[t] = new
            accepted += 1
    return State(state.changepoints, state.beta, state.ar, path), accepted / max(tried, 1)
