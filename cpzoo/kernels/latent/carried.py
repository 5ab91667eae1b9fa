"""Moves that carry the coefficients and the latent path along with them.

Given the path, alpha, tau and the changepoints can hardly move: the path was drawn to fit them.
These moves hold the *whitened* path fixed instead (see `gaussian`), so the path follows each
proposal, and the chain mixes almost as if it had been integrated out.
"""

import math

import numpy as np

from cpzoo.engine.placements import Placement
from cpzoo.kernels import changepoints as cps
from cpzoo.kernels.draws import below, from_cumulative
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel
from cpzoo.kernels.latent import ar_proposals
from cpzoo.kernels.latent.density import Problem, State
from cpzoo.kernels.latent.gaussian import Noise, carry
from cpzoo.kernels.latent.tuning import Tuning

NAMES = ("beta_redraw", "ar_walk", "shift", "jump", "switch")
REDRAW, WALK, SHIFT, JUMP, SWITCH = range(len(NAMES))


@kernel
def _log_choice_ratio(births: Floats, position: int, changes: int) -> float:
    """The odds of picking this one among so many changes, against proposing its position."""
    return math.log(births[-1] / (births[position] - births[position - 1]) / changes)


@kernel
def _birth(
    rng: Rng, problem: Problem, tuning: Tuning, changepoints: Ints, free: Floats
) -> tuple[Ints, Floats, float]:
    position, n = from_cumulative(rng, tuning.births), problem.placement.n
    proposal, slot = cps.insert(changepoints, position)
    if cps.log_prior(problem.placement, proposal) == -np.inf:
        return changepoints, free, -np.inf
    free, log_ratio = ar_proposals.propose_split(
        rng, problem, tuning.sites.weight, proposal, slot, free
    )
    log_ratio += _log_choice_ratio(tuning.births, position, cps.count(proposal, n))
    return proposal, free, log_ratio


@kernel
def _death(
    rng: Rng, problem: Problem, tuning: Tuning, changepoints: Ints, free: Floats
) -> tuple[Ints, Floats, float]:
    changes = cps.count(changepoints, problem.placement.n)
    slot = below(rng, changes)
    free, log_ratio = ar_proposals.propose_merge(
        problem, tuning.sites.weight, changepoints, slot, free
    )
    log_ratio -= _log_choice_ratio(tuning.births, changepoints[slot], changes)
    return cps.remove(changepoints, slot, problem.placement.n), free, log_ratio


@kernel
def _shift(rng: Rng, prior: Placement, changepoints: Ints) -> tuple[Ints, float]:
    """Move one change by a distance whose logarithm is uniform, to suit any posterior width."""
    proposal = changepoints.copy()
    slot = below(rng, cps.count(changepoints, prior.n))
    start, stop = cps.reach(changepoints, slot, prior.n)
    proposal[slot] += (2 * below(rng, 2) - 1) * int(((stop - start) / 2) ** rng.random())
    inside = start + prior.min_segment <= proposal[slot] <= stop - prior.min_segment
    return proposal, 0.0 if inside else -np.inf


@kernel
def propose(
    move: int, rng: Rng, problem: Problem, tuning: Tuning, state: State, noise: Noise
) -> tuple[State, Noise, float]:
    """A proposal, its whitened form, and its log Hastings ratio with the Jacobians.

    SHIFT and JUMP need a change to move. A jump is a death and a birth in one step.
    """
    prior, changepoints, ar, log_ratio = problem.placement, state.changepoints, state.ar, 0.0
    changes = cps.count(changepoints, prior.n)
    if move == SHIFT:
        changepoints, log_ratio = _shift(rng, prior, changepoints)
    elif move != REDRAW:
        free, dies, born = ar_proposals.unconstrain(ar), move == JUMP, move == JUMP
        if move == WALK:
            free, log_ratio = ar_proposals.propose_walk(
                rng, problem, tuning.sites.weight, changepoints, free
            )
        elif move == SWITCH:
            born = rng.random() < cps.birth_probability(prior, changes)
            dies = not born
            log_ratio = (1 if born else -1) * cps.log_birth_odds(prior, changes - dies)
        if dies:
            changepoints, free, term = _death(rng, problem, tuning, changepoints, free)
            log_ratio += term
        if born:
            changepoints, free, term = _birth(rng, problem, tuning, changepoints, free)
            log_ratio += term
        ar = ar_proposals.constrain(free)
        log_ratio += ar_proposals.log_jacobian(
            problem.ar_varies, ar, cps.count(changepoints, prior.n)
        )
        log_ratio -= ar_proposals.log_jacobian(problem.ar_varies, state.ar, changes)
    if not log_ratio > -np.inf:
        return state, noise, -np.inf
    redraw = move != WALK and move != SHIFT
    proposal, moved, term = carry(rng, problem, tuning.sites, changepoints, ar, noise, redraw)
    return proposal, moved, log_ratio + term
