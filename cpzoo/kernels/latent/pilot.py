"""Starting points, and the pilot runs from them that find the posterior's modes."""

from collections.abc import Callable

import numpy as np

from cpzoo.engine.placements import draw_placement
from cpzoo.interrupts import heed_interrupt
from cpzoo.kernels.ar1 import ALPHA, OMEGA
from cpzoo.kernels.jit import Rng
from cpzoo.kernels.latent import sweep
from cpzoo.kernels.latent.ar_proposals import constrain
from cpzoo.kernels.latent.carried import SWITCH
from cpzoo.kernels.latent.density import Problem, State
from cpzoo.kernels.latent.modes import Modes, join, list_modes
from cpzoo.kernels.latent.trace import empty_trace
from cpzoo.kernels.latent.tuning import settle


def random_start(rng: Rng, problem: Problem, changes: int) -> State:
    """Changes anywhere, and alpha and tau near their priors' centres."""
    prior, bounds = problem.placement, problem.ar_prior
    changepoints = draw_placement(rng, prior.n, changes, prior.min_segment, max(prior.most, 1))
    spread = np.minimum(problem.ar_normal[..., 1] ** -0.5, 1)
    ar = constrain(problem.ar_normal[..., 0] + spread * rng.uniform(-0.6, 0.6, spread.shape))
    inset = 1e-3 * (bounds["upper"] - bounds["lower"])
    ar[:, ALPHA] = np.clip(ar[:, ALPHA], bounds["lower"] + inset, bounds["upper"] - inset)
    # A large omega would have the path fit the counts at once, whatever its own observations say.
    ar[:, OMEGA:] = problem.ar_normal[:, OMEGA:, 0] + 0.1 * (
        ar[:, OMEGA:] - problem.ar_normal[:, OMEGA:, 0]
    )
    return State(
        changepoints, problem.beta_mean, np.where(problem.ar_varies, ar, ar[0]), np.zeros(prior.n)
    )


def pilot_run(rng: Rng, problem: Problem, changes: int) -> tuple[Modes, State]:
    """Some states of one short run, and its last. It keeps its changes until they find places."""
    state, tuning = settle(problem, random_start(rng, problem, changes))
    moves, visited = sweep.schedule(problem), []
    free = moves[moves != sweep.LEAP]
    held = free[free != SWITCH]
    part = max(1, 2_000_000 // (len(moves) * problem.placement.n))  # sweeps between interrupts
    for allowed, sweeps in [(held, 70), (held, 5), (held, 5), (free, 10), (free, 10)]:
        trace = empty_trace(state, 1, len(sweep.NAMES))
        tally = empty_trace(state, 0, 0)._replace(accepted=trace.accepted, tried=trace.tried)
        for left in range(sweeps, 0, -part):
            heed_interrupt()
            into = trace if left <= part else tally
            state = sweep.run(rng, problem, tuning, allowed, state, True, min(left, part), into)
        visited.append(state)
    return list_modes(problem, tuning.sites, visited), state


def run_pilots(rng: Rng, problem: Problem, each: Callable = map) -> tuple[Modes, list[State]]:
    """The modes that a dozen pilot runs find, and their last states. ``each`` maps over them.

    Three start from the fewest changes allowed and the rest from the most, so chains that start
    where these runs ended will disagree if the number of changes does not mix.
    """
    changes = [problem.placement.fewest, *[problem.placement.most] * 3] * 3
    found, states = zip(*each(pilot_run, rng.spawn(12), [problem] * 12, changes), strict=True)
    return join(found), list(states)
