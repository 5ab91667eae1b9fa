"""What the default sampler learns during warm-up, and holds fixed afterwards."""

import math
from typing import NamedTuple

import numpy as np

from cpzoo.interrupts import heed_interrupt
from cpzoo.kernels.changepoints import count
from cpzoo.kernels.jit import Floats, kernel
from cpzoo.kernels.latent.density import Problem, State, log_rate
from cpzoo.kernels.latent.gaussian import Sites, colour, factorize
from cpzoo.kernels.latent.modes import Modes, list_modes
from cpzoo.kernels.record import by_reference

#: After so many sweeps, the sites forget the way in from the starting point.
_APPROACH = 50


class Tuning(NamedTuple):
    sites: Sites
    modes: Modes
    centre: Floats  # running mean of each log rate
    visits: Floats  # how often each position held a change
    births: Floats  # running total of the weights with which positions are proposed
    log_block: Floats  # one value: log of the latent block length
    sweeps: Floats  # one value: warm-up sweeps so far


def tuning_around(problem: Problem, rate: Floats, modes: Modes | None = None) -> Tuning:
    """A fresh tuning, whose sites are Taylor expansions around the given log rates."""
    n = len(rate)
    weight = problem.exposure * np.exp(np.where(problem.exposure > 0, rate, 0))
    sites = Sites(weight, problem.counts + weight * (rate - 1))
    modes = modes or list_modes(problem, sites, [])
    visits = np.bincount(modes.changepoints.ravel(), minlength=n)[:n].astype(float)
    tuning = Tuning(sites, modes, rate.copy(), visits, np.zeros(n), np.log([16.0]), np.zeros(1))
    _weigh_births(tuning.visits, tuning.births)
    return by_reference(tuning)


def settle(problem: Problem, state: State, modes: Modes | None = None) -> tuple[State, Tuning]:
    """Move beta and the path to their mode by Newton's method, and tune to that point."""
    seen = problem.exposure > 0
    # Starting above the mode avoids the overshoot of Newton's method on an exponential.
    rate = np.log((problem.counts + 0.5) / np.where(seen, problem.exposure, 1))
    for _ in range(50):
        heed_interrupt()
        tuning = tuning_around(problem, rate, modes)
        factor = factorize(problem, tuning.sites, state.changepoints, state.ar)
        beta, path = colour(problem, factor, np.zeros(len(factor.centre)), np.zeros(len(rate)))
        state = state._replace(beta=beta, latent=path)
        step = log_rate(problem.design, state) - rate
        rate += np.where(seen, np.minimum(step, 1), step)
        if np.abs(step).max() < 1e-5:
            break
    return state, tuning


@kernel
def _weigh_births(visits: Floats, births: Floats) -> None:
    """Propose positions uniformly, near either end, and where changes have been."""
    n = len(visits)
    seen, harmonic = 1.0, 2 * math.log(n)
    for times in visits:
        seen += times
    for m in range(1, n):
        births[m] = births[m - 1] + 1 / n + 1 / (min(m, n - m) * harmonic) + 2 * visits[m] / seen


@kernel
def adapt(problem: Problem, tuning: Tuning, state: State, block_acceptance: float) -> None:
    """Learn from one more warm-up sweep, slowly forgetting the early ones."""
    tuning.sweeps[0] += 1
    age = tuning.sweeps[0] - (_APPROACH if tuning.sweeps[0] > _APPROACH else 0)
    gain = 2 / (age + 1)
    rate = log_rate(problem.design, state)
    weight, shift = tuning.sites
    n = len(rate)
    # Each site matches the average slope and curvature of its log likelihood, so that the errors
    # of a long series cancel instead of adding up.
    for t in range(n):
        if problem.exposure[t] > 0:
            weight[t] += gain * (problem.exposure[t] * math.exp(rate[t]) - weight[t])
            tuning.centre[t] += gain * (rate[t] - tuning.centre[t])
            shift[t] = problem.counts[t] + weight[t] * (tuning.centre[t] - 1)
    for slot in range(count(state.changepoints, n)):
        tuning.visits[state.changepoints[slot]] += 1
    _weigh_births(tuning.visits, tuning.births)
    log_block = tuning.log_block[0] + math.sqrt(gain) * (block_acceptance - 0.8)
    tuning.log_block[0] = min(max(log_block, 0.0), math.log(n))
