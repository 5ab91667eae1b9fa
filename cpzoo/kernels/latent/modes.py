"""A mode-jumping proposal, called a leap in the sampler's statistics.

Modes can differ in the changepoints, alpha and tau all at once: an outbreak may end one regime or
start the next. No local move crosses between those. `Modes` lists states that pilot runs reached
before warm-up. The proposal is a mixture with a component around each, whatever the present state
is. The path is carried along, whitened with the approximation that each pilot run had tuned.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cpzoo.kernels.changepoints import count
from cpzoo.kernels.draws import below, from_cumulative
from cpzoo.kernels.jit import Flags, Floats, Ints, Rng, embedded, kernel
from cpzoo.kernels.latent import ar_proposals
from cpzoo.kernels.latent.density import Problem, State
from cpzoo.kernels.latent.gaussian import Sites, carry, whiten


class Modes(NamedTuple):
    changepoints: Ints  # (component, slot)
    free: Floats  # (component, regime, column): unconstrained
    roots: Floats  # (component, regime, 4): the spread of proposals around them
    sites: Floats  # (pilot run, weight or shift, time); every run leaves as many components


def list_modes(problem: Problem, sites: Sites, states: list[State]) -> Modes:
    """The states that one pilot run recorded."""
    slots, regimes = max(problem.placement.most, 1), problem.placement.most + 1
    modes = Modes(
        np.zeros((len(states), slots), np.int64),
        np.zeros((len(states), regimes, len(problem.ar_varies))),
        np.ones((len(states), regimes, 4)),
        np.array([sites]),
    )
    for i, state in enumerate(states):
        modes.changepoints[i] = state.changepoints
        modes.free[i] = ar_proposals.unconstrain(state.ar)
        for regime in range(count(state.changepoints, problem.placement.n) + 1):
            modes.roots[i, regime] = ar_proposals.spread(
                problem, sites.weight, state.changepoints, regime, modes.free[i, regime], 1.0
            )
    return modes


def join(found: Iterable[Modes]) -> Modes:
    return Modes(*map(np.concatenate, zip(*found, strict=True)))


@kernel
def _root(modes: Modes, component: int, regime: int) -> ar_proposals.Matrix:
    root = modes.roots[component, regime]
    return root[0], root[1], root[2], root[3]


@kernel
def _densities(modes: Modes, varies: Flags, n: int, changepoints: Ints, free: Floats) -> Floats:
    """The running total, over the components, of the density of proposing this point from each."""
    changes, every = count(changepoints, n), np.ones(len(varies), np.bool_)
    running, total = np.empty(len(modes.free)), 0.0
    for i in range(len(running)):
        if count(modes.changepoints[i], n) == changes:
            term = 1.0
            for slot in range(changes):
                distance = abs(changepoints[slot] - modes.changepoints[i, slot])
                term *= math.log1p(1 / distance) / (4 * math.log(n)) if distance else 0.5
            for regime in range(changes + 1):
                root, moving = _root(modes, i, regime), varies if regime else every
                term *= ar_proposals.step_density(free[regime], modes.free[i, regime], root, moving)
            total += term
        running[i] = total
    return running


@kernel
def _sites(modes: Modes, component: int) -> Sites:
    pilot = component * len(modes.sites) // len(modes.free)
    return Sites(modes.sites[pilot, 0], modes.sites[pilot, 1])


@embedded
def propose_leap(rng: Rng, problem: Problem, modes: Modes, state: State) -> tuple[State, float]:
    """A state near a random component, and the log Hastings ratio."""
    n, varies, target = problem.placement.n, problem.ar_varies, below(rng, len(modes.free))
    changepoints, free = modes.changepoints[target].copy(), modes.free[target].copy()
    changes = count(changepoints, n)
    for slot in range(changes):
        if rng.random() < 0.5:  # else it stays; the distance's logarithm is uniform
            changepoints[slot] += (2 * below(rng, 2) - 1) * int(n ** rng.random())
        if not (changepoints[slot - 1] if slot else 0) < changepoints[slot] < n:
            return state, -np.inf
    for regime in range(changes + 1):
        moving = varies if regime else np.ones(len(varies), np.bool_)
        step = ar_proposals.draw_step(rng, _root(modes, target, regime), moving)
        ar_proposals.apply_step(free, regime, step, varies)
    here = _densities(modes, varies, n, state.changepoints, ar_proposals.unconstrain(state.ar))
    if not here[-1] > 0:
        return state, -np.inf
    # The component to leave from is drawn by its share of the density here. The way back would
    # draw the target likewise, which leaves just the two totals in the ratio.
    noise = whiten(problem, _sites(modes, from_cumulative(rng, here)), state)
    ar = ar_proposals.constrain(free)
    proposal, _, log_ratio = carry(
        rng, problem, _sites(modes, target), changepoints, ar, noise, True
    )
    log_ratio += math.log(here[-1] / _densities(modes, varies, n, changepoints, free)[-1])
    log_ratio += ar_proposals.log_jacobian(varies, ar, changes)
    return proposal, log_ratio - ar_proposals.log_jacobian(
        varies, state.ar, count(state.changepoints, n)
    )
