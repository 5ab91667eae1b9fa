"""Starting points, and the short runs from them that map the posterior's modes."""

from collections.abc import Callable

import numpy as np

from cpzoo.kernels.ar1 import ALPHA, OMEGA
from cpzoo.kernels.changepoints import draw_placement
from cpzoo.kernels.jit import Rng
from cpzoo.kernels.latent import sweep
from cpzoo.kernels.latent.ar_proposals import constrain
from cpzoo.kernels.latent.atlas import Atlas, join, make_atlas
from cpzoo.kernels.latent.carried import SWITCH
from cpzoo.kernels.latent.density import Problem, State
from cpzoo.kernels.latent.trace import empty_trace
from cpzoo.kernels.latent.tuning import settle


def random_start(rng: Rng, problem: Problem, changes: int) -> State:
    """Changes anywhere, and alpha and tau near their priors' centres."""
    prior, bounds = problem.placement, problem.ar_prior
    changepoints = draw_placement(rng, prior.n, changes, prior.min_segment, max(prior.most, 1))
    spread = np.minimum(problem.ar_guide[..., 1] ** -0.5, 1)
    ar = constrain(problem.ar_guide[..., 0] + spread * rng.uniform(-0.6, 0.6, spread.shape))
    inset = 1e-3 * (bounds["upper"] - bounds["lower"])
    ar[:, ALPHA] = np.clip(ar[:, ALPHA], bounds["lower"] + inset, bounds["upper"] - inset)
    # A large omega would have the path fit the counts at once, whatever its own observations say.
    ar[:, OMEGA:] = problem.ar_guide[:, OMEGA:, 0] + 0.1 * (
        ar[:, OMEGA:] - problem.ar_guide[:, OMEGA:, 0]
    )
    return State(
        changepoints, problem.beta_mean, np.where(problem.ar_varies, ar, ar[0]), np.zeros(prior.n)
    )


def scout(rng: Rng, problem: Problem, changes: int) -> tuple[Atlas, State]:
    """One scout's landmarks and last state. It keeps its changes until they have found places."""
    state, tuning = settle(problem, random_start(rng, problem, changes))
    moves, landmarks = sweep.schedule(problem), []
    free = moves[moves != sweep.LEAP]
    held = free[free != SWITCH]
    for allowed, sweeps in [(held, 70), (held, 5), (held, 5), (free, 10), (free, 10)]:
        trace = empty_trace(state, 1, len(sweep.NAMES))
        state = sweep.run(rng, problem, tuning, allowed, state, True, sweeps, trace)
        landmarks.append(state)
    return make_atlas(problem, tuning.sites, landmarks), state


def survey(rng: Rng, problem: Problem, each: Callable = map) -> tuple[Atlas, list[State]]:
    """The atlas of a dozen scouts, and their last states. ``each`` maps over them.

    Three start from the fewest changes allowed and the rest from the most, so chains that start
    where scouts ended will disagree if the number of changes does not mix.
    """
    changes = [problem.placement.fewest, *[problem.placement.most] * 3] * 3
    atlases, states = zip(*each(scout, rng.spawn(12), [problem] * 12, changes), strict=True)
    return join(atlases), list(states)
