"""The arrays that a compiled chain writes its draws into."""

from typing import NamedTuple

import numpy as np

from cpzoo.kernels.changepoints import count
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel
from cpzoo.kernels.latent.density import Problem, State, draw_from_prior
from cpzoo.kernels.linalg import store


class Trace(NamedTuple):
    changepoints: Ints
    beta: Floats
    ar: Floats
    latent: Floats
    accepted: Floats  # (draw, move)
    tried: Floats


def empty_trace(state: State, draws: int, moves: int) -> Trace:
    parts: list = [np.empty((draws, *part.shape), part.dtype) for part in state]
    return Trace._make([*parts, np.zeros((draws, moves)), np.zeros((draws, moves))])


@kernel
def record(rng: Rng, problem: Problem, state: State, trace: Trace, draw: int) -> None:
    """Store a draw of the whole product space: unused regimes come from their pseudo-prior."""
    store(trace.changepoints[draw], state.changepoints)
    store(trace.beta[draw], state.beta)
    store(trace.ar[draw], state.ar)
    store(trace.latent[draw], state.latent)
    unused = count(state.changepoints, len(state.latent)) + 1
    draw_from_prior(rng, problem, trace.beta[draw], trace.ar[draw], unused)
