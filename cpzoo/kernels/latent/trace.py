"""The arrays that a compiled chain writes its draws into."""

from typing import NamedTuple

import numpy as np

from cpzoo.kernels.changepoints import count
from cpzoo.kernels.jit import Floats, Ints, Rng, kernel
from cpzoo.kernels.latent.density import Problem, State, draw_from_prior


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
def _copy(target: np.ndarray, source: np.ndarray) -> None:
    flat_target, flat_source = target.ravel(), source.ravel()
    for i in range(len(flat_source)):
        flat_target[i] = flat_source[i]


@kernel
def record(rng: Rng, problem: Problem, state: State, trace: Trace, draw: int) -> None:
    """Store a draw of the whole product space: unused regimes come from their pseudo-prior."""
    _copy(trace.changepoints[draw], state.changepoints)
    _copy(trace.beta[draw], state.beta)
    _copy(trace.ar[draw], state.ar)
    _copy(trace.latent[draw], state.latent)
    unused = count(state.changepoints, len(state.latent)) + 1
    draw_from_prior(rng, problem, trace.beta[draw], trace.ar[draw], unused)
