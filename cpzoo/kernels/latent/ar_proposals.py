"""Proposals for alpha and tau that size themselves to the segment.

They work on (artanh alpha, log tau). Their covariance is the inverse of Whittle's information for
an AR(1) seen through noise, plus the prior's. So they suit a segment of 3 points or 50,000, with
counts near 0.5 or a million, and need no tuning. Student's t tails cover what that formula misses.
"""

import math

import numpy as np

from cpzoo.kernels import switch
from cpzoo.kernels.ar1 import ALPHA, TAU
from cpzoo.kernels.changepoints import count, span
from cpzoo.kernels.draws import below
from cpzoo.kernels.jit import Flags, Floats, Ints, Rng, kernel
from cpzoo.kernels.latent.density import Problem
from cpzoo.kernels.linalg import dot

#: A symmetric 2 x 2 matrix: the alpha, cross and tau entries.
Matrix = tuple[float, float, float]

# Frequencies crowd toward 0, where a persistent path has its power.
_NODES = (np.arange(8) + 0.5) / 8
_COSINES, _WEIGHTS = np.cos(np.pi * _NODES**3), 3 * _NODES**2 / 8
_BOTH = np.ones(2, np.bool_)
_WALK_VARIANCE = 2.0


@kernel
def _information(alpha: float, tau: float, weight: float) -> Matrix:
    """Per observation, when the noise has precision ``weight``."""
    own, cross, other = 0.0, 0.0, 0.0
    for i in range(len(_COSINES)):
        cosine = math.copysign(1.0, alpha) * _COSINES[i]
        gain = 1 + alpha**2 - 2 * alpha * cosine
        signal = weight / (weight + tau * gain)  # the path's share of the spectrum
        slope = 2 * (alpha - cosine) * (1 - alpha**2) / gain
        term = _WEIGHTS[i] * signal**2 / 2
        own, cross, other = own + term * slope**2, cross + term * slope, other + term
    return own, cross, other


@kernel
def _covariance(
    problem: Problem, weight: Floats, changepoints: Ints, regime: int, row: Floats
) -> Matrix:
    """A regime's rough posterior covariance. The whole series informs what does not vary."""
    start, stop = span(changepoints, regime, len(weight))
    mean_weight = dot(weight[start:stop], problem.design[0, start:stop]) / (stop - start)
    own, cross, other = _information(math.tanh(row[ALPHA]), math.exp(row[TAU]), mean_weight)
    for_alpha = stop - start if problem.ar_varies[ALPHA] else len(weight)
    for_tau = stop - start if problem.ar_varies[TAU] else len(weight)
    own = own * for_alpha + problem.ar_guide[regime, ALPHA, 1]
    other = other * for_tau + problem.ar_guide[regime, TAU, 1]
    cross *= min(for_alpha, for_tau)
    determinant = own * other - cross**2
    return other / determinant, -cross / determinant, own / determinant


@kernel
def _root(covariance: Matrix, moving: Flags, inflation: float) -> Matrix:
    own, cross, other = covariance
    first = math.sqrt(inflation * own)
    lean = inflation * cross / first if moving[ALPHA] and moving[TAU] else 0.0
    return first, lean, math.sqrt(inflation * other - lean**2)


@kernel
def spread(
    problem: Problem, weight: Floats, changepoints: Ints, regime: int, row: Floats, inflation: float
) -> Matrix:
    """The Cholesky factor of a regime's rough posterior covariance, inflated."""
    return _root(_covariance(problem, weight, changepoints, regime, row), _BOTH.copy(), inflation)


@kernel
def draw_step(rng: Rng, root: Matrix, moving: Flags) -> Floats:
    first, second = moving[ALPHA] * rng.standard_t(4.0), rng.standard_t(4.0)
    step = np.empty(2)
    step[ALPHA] = root[0] * first
    step[TAU] = moving[TAU] * (root[1] * first + root[2] * second)
    return step


@kernel
def step_density(alpha_step: float, tau_step: float, root: Matrix, moving: Flags) -> float:
    first = alpha_step / root[0] if moving[ALPHA] else 0.0
    second = (tau_step - root[1] * first) / root[2] if moving[TAU] else 0.0
    tails = (1 + first**2 / 4) * (1 + second**2 / 4)
    peak = (0.375 / root[0] if moving[ALPHA] else 1.0) * (0.375 / root[2] if moving[TAU] else 1.0)
    return peak / (tails**2 * math.sqrt(tails))


@kernel
def apply_step(free: Floats, regime: int, step: Floats, varies: Flags) -> None:
    """Add the step to a regime's row, and to every row of a column that is shared."""
    for row in range(len(free)):
        for column in range(2):
            if row == regime or not varies[column]:
                free[row, column] += step[column]


@kernel
def unconstrain(ar: Floats) -> Floats:
    free = ar.copy()
    for regime in range(len(ar)):
        free[regime, ALPHA] = math.atanh(ar[regime, ALPHA])
        free[regime, TAU] = math.log(ar[regime, TAU])
    return free


@kernel
def constrain(free: Floats) -> Floats:
    ar = free.copy()
    for regime in range(len(ar)):
        ar[regime, ALPHA] = math.tanh(free[regime, ALPHA])
        ar[regime, TAU] = math.exp(free[regime, TAU])
    return ar


@kernel
def log_jacobian(varies: Flags, ar: Floats, changes: int) -> float:
    """Of `constrain`, over the distinct parameters of the active regimes."""
    total = 0.0
    for regime in range(changes + 1):
        if regime == 0 or varies[ALPHA]:
            total += math.log(1 - ar[regime, ALPHA] ** 2)
        if regime == 0 or varies[TAU]:
            total += math.log(ar[regime, TAU])
    return total


@kernel
def propose_walk(
    rng: Rng, problem: Problem, weight: Floats, changepoints: Ints, free: Floats
) -> tuple[Floats, float]:
    """A random-walk step of one regime's alpha and tau, and its log Hastings ratio."""
    both, regime = _BOTH.copy(), below(rng, count(changepoints, len(weight)) + 1)
    outward = spread(problem, weight, changepoints, regime, free[regime], _WALK_VARIANCE)
    step, proposal = draw_step(rng, outward, both), free.copy()
    apply_step(proposal, regime, step, problem.ar_varies)
    homeward = spread(problem, weight, changepoints, regime, proposal[regime], _WALK_VARIANCE)
    back = step_density(-step[ALPHA], -step[TAU], homeward, both)
    return proposal, math.log(back / step_density(step[ALPHA], step[TAU], outward, both))


@kernel
def _gap_law(
    problem: Problem, weight: Floats, changepoints: Ints, slot: int, row: Floats
) -> tuple[float, float, Matrix]:
    """The centre and root covariance of the gap at a change, given the merged parameters."""
    alpha_gap, tau_gap, own, cross, other = 0.0, 0.0, 0.0, 0.0, 0.0
    for regime in range(slot, slot + 2):
        side = _covariance(problem, weight, changepoints, regime, row)
        own, cross, other = own + side[0], cross + side[1], other + side[2]
        # A short side knows little, so it is drawn toward its prior.
        guide, sign = problem.ar_guide[regime], 1 if regime == slot else -1
        on_alpha = problem.ar_varies[ALPHA] * guide[ALPHA, 1] * (guide[ALPHA, 0] - row[ALPHA])
        on_tau = problem.ar_varies[TAU] * guide[TAU, 1] * (guide[TAU, 0] - row[TAU])
        alpha_gap += sign * problem.ar_varies[ALPHA] * (side[0] * on_alpha + side[1] * on_tau)
        tau_gap += sign * problem.ar_varies[TAU] * (side[1] * on_alpha + side[2] * on_tau)
    return alpha_gap, tau_gap, _root((own, cross, other), problem.ar_varies, 1.0)


@kernel
def propose_split(
    rng: Rng, problem: Problem, weight: Floats, changepoints: Ints, slot: int, free: Floats
) -> tuple[Floats, float]:
    """Parameters for both sides of the new change in ``slot``, and the log Hastings ratio."""
    alpha_gap, tau_gap, root = _gap_law(problem, weight, changepoints, slot, free[slot])
    gap = draw_step(rng, root, problem.ar_varies)
    log_ratio = -math.log(step_density(gap[ALPHA], gap[TAU], root, problem.ar_varies))
    gap[ALPHA] += alpha_gap
    gap[TAU] += tau_gap
    share = switch.left_share(changepoints, slot, len(weight))
    return switch.split(free, slot, share, gap), log_ratio


@kernel
def propose_merge(
    problem: Problem, weight: Floats, changepoints: Ints, slot: int, free: Floats
) -> tuple[Floats, float]:
    """The reverse of `propose_split`; ``changepoints`` still holds the change."""
    merged, gap = switch.merge(free, slot, switch.left_share(changepoints, slot, len(weight)))
    alpha_gap, tau_gap, root = _gap_law(problem, weight, changepoints, slot, merged[slot])
    density = step_density(gap[ALPHA] - alpha_gap, gap[TAU] - tau_gap, root, problem.ar_varies)
    return merged, math.log(density)
