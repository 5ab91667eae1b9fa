"""A map of the posterior's modes, and a proposal that leaps between them.

Modes can differ in the changepoints, alpha and tau all at once: an outbreak may end one regime or
start the next. No local move crosses between those. The atlas lists states that scouts reached
before warm-up, and the leap proposes a point near one of them, whatever the present state is.
The path is carried along, whitened with the stand-in that the scout of each mode had tuned.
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


class Atlas(NamedTuple):
    changepoints: Ints  # (landmark, slot)
    free: Floats  # (landmark, regime, column): unconstrained
    roots: Floats  # (landmark, regime, 4): the spread of proposals around them
    sites: Floats  # (scout, weight or shift, time); every scout leaves as many landmarks


def make_atlas(problem: Problem, sites: Sites, states: list[State]) -> Atlas:
    """The atlas of one scout."""
    slots, regimes = max(problem.placement.most, 1), problem.placement.most + 1
    atlas = Atlas(
        np.zeros((len(states), slots), np.int64),
        np.zeros((len(states), regimes, len(problem.ar_varies))),
        np.ones((len(states), regimes, 4)),
        np.array([sites]),
    )
    for i, state in enumerate(states):
        atlas.changepoints[i] = state.changepoints
        atlas.free[i] = ar_proposals.unconstrain(state.ar)
        for regime in range(count(state.changepoints, problem.placement.n) + 1):
            atlas.roots[i, regime] = ar_proposals.spread(
                problem, sites.weight, state.changepoints, regime, atlas.free[i, regime], 1.0
            )
    return atlas


def join(atlases: Iterable[Atlas]) -> Atlas:
    return Atlas(*map(np.concatenate, zip(*atlases, strict=True)))


@kernel
def _root(atlas: Atlas, landmark: int, regime: int) -> ar_proposals.Matrix:
    root = atlas.roots[landmark, regime]
    return root[0], root[1], root[2], root[3]


@kernel
def _densities(atlas: Atlas, varies: Flags, n: int, changepoints: Ints, free: Floats) -> Floats:
    """The running total, over the landmarks, of the density of proposing this point from each."""
    changes, every = count(changepoints, n), np.ones(len(varies), np.bool_)
    running, total = np.empty(len(atlas.free)), 0.0
    for i in range(len(running)):
        if count(atlas.changepoints[i], n) == changes:
            term = 1.0
            for slot in range(changes):
                distance = abs(changepoints[slot] - atlas.changepoints[i, slot])
                term *= math.log1p(1 / distance) / (4 * math.log(n)) if distance else 0.5
            for regime in range(changes + 1):
                root, moving = _root(atlas, i, regime), varies if regime else every
                term *= ar_proposals.step_density(free[regime], atlas.free[i, regime], root, moving)
            total += term
        running[i] = total
    return running


@kernel
def _sites(atlas: Atlas, landmark: int) -> Sites:
    scout = landmark * len(atlas.sites) // len(atlas.free)
    return Sites(atlas.sites[scout, 0], atlas.sites[scout, 1])


@embedded
def propose_leap(rng: Rng, problem: Problem, atlas: Atlas, state: State) -> tuple[State, float]:
    """A state near a random landmark, and the log Hastings ratio."""
    n, varies, target = problem.placement.n, problem.ar_varies, below(rng, len(atlas.free))
    changepoints, free = atlas.changepoints[target].copy(), atlas.free[target].copy()
    changes = count(changepoints, n)
    for slot in range(changes):
        if rng.random() < 0.5:  # else it stays; the distance's logarithm is uniform
            changepoints[slot] += (2 * below(rng, 2) - 1) * int(n ** rng.random())
        if not (changepoints[slot - 1] if slot else 0) < changepoints[slot] < n:
            return state, -np.inf
    for regime in range(changes + 1):
        moving = varies if regime else np.ones(len(varies), np.bool_)
        step = ar_proposals.draw_step(rng, _root(atlas, target, regime), moving)
        ar_proposals.apply_step(free, regime, step, varies)
    here = _densities(atlas, varies, n, state.changepoints, ar_proposals.unconstrain(state.ar))
    if not here[-1] > 0:
        return state, -np.inf
    # The landmark to leave from is drawn by its share of the density here. The way back would
    # draw the target likewise, which leaves just the two totals in the ratio.
    noise = whiten(problem, _sites(atlas, from_cumulative(rng, here)), state)
    ar = ar_proposals.constrain(free)
    proposal, _, log_ratio = carry(
        rng, problem, _sites(atlas, target), changepoints, ar, noise, True
    )
    log_ratio += math.log(here[-1] / _densities(atlas, varies, n, changepoints, free)[-1])
    log_ratio += ar_proposals.log_jacobian(varies, ar, changes)
    return proposal, log_ratio - ar_proposals.log_jacobian(
        varies, state.ar, count(state.changepoints, n)
    )
