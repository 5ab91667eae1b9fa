"""Proposals for alpha, tau and omega that size themselves to the segment.

They work on (artanh alpha, log tau, omega). Their covariance is the inverse of Whittle's
information for an AR(1) seen through noise, plus the prior's. So they suit a segment of 3 points or
50,000, with counts near 0.5 or a million, and need no tuning. Student's t tails cover the rest.
"""

import math

import numpy as np

from cpzoo.kernels import switch
from cpzoo.kernels.ar1 import ALPHA, OMEGA, TAU
from cpzoo.kernels.changepoints import count, span
from cpzoo.kernels.draws import below
from cpzoo.kernels.jit import Flags, Floats, Ints, Rng, kernel
from cpzoo.kernels.latent.density import Problem
from cpzoo.kernels.linalg import add_multiple, dot

#: A symmetric matrix in which omega stands apart: the alpha, cross, tau and omega entries.
Matrix = tuple[float, float, float, float]

# Frequencies crowd toward 0, where a persistent path has its power.
_NODES = (np.arange(8) + 0.5) / 8
_COSINES, _WEIGHTS = np.cos(np.pi * _NODES**3), 3 * _NODES**2 / 8
_WALK_VARIANCE = 2.0


@kernel
def _information(alpha: float, tau: float, weight: float) -> tuple[float, float, float]:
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
    alpha, tau, length = math.tanh(row[ALPHA]), math.exp(row[TAU]), stop - start
    omega = row[OMEGA] if len(row) > OMEGA else 1.0
    own, cross, other = _information(alpha, tau, mean_weight * omega**2)
    varies, prior, effect = problem.ar_varies, problem.ar_normal[regime], 1.0
    if len(row) > OMEGA:
        seen = (problem.given_counts[0, stop] - problem.given_counts[0, start]) / length
        paired = (problem.given_counts[1, stop] - problem.given_counts[1, start]) / length
        # Omega shows as a regression where the path is seen, and as overdispersion where not.
        effect = seen * mean_weight / (tau * (1 - alpha**2)) + (1 - seen) * 4 * other / (
            omega**2 + 1e-300
        )
        effect = effect * (length if varies[OMEGA] else len(weight)) + prior[OMEGA, 1]
        # A value seen beside another informs both parameters; a lone one, the variance only.
        own = (1 - seen) * own + paired * (1 - alpha**2) + (seen - paired) * 2 * alpha**2
        cross, other = (1 - seen) * cross - (seen - paired) * alpha, (1 - seen) * other + seen / 2
    for_alpha = length if varies[ALPHA] else len(weight)
    for_tau = length if varies[TAU] else len(weight)
    own, other = own * for_alpha + prior[ALPHA, 1], other * for_tau + prior[TAU, 1]
    cross *= min(for_alpha, for_tau)
    determinant = own * other - cross**2
    return other / determinant, -cross / determinant, own / determinant, 1 / effect


@kernel
def _root(covariance: Matrix, lean: bool, inflation: float) -> Matrix:
    own, cross, other, effect = covariance
    first = math.sqrt(inflation * own)
    link = inflation * cross / first if lean else 0.0
    return first, link, math.sqrt(inflation * other - link**2), math.sqrt(inflation * effect)


@kernel
def spread(
    problem: Problem, weight: Floats, changepoints: Ints, regime: int, row: Floats, inflation: float
) -> Matrix:
    """The Cholesky factor of a regime's rough posterior covariance, inflated."""
    return _root(_covariance(problem, weight, changepoints, regime, row), True, inflation)


@kernel
def draw_step(rng: Rng, root: Matrix, moving: Flags) -> Floats:
    step = np.empty(len(moving))
    for column in range(len(step)):
        step[column] = rng.standard_t(4.0) if moving[column] else 0.0
    step[TAU] = moving[TAU] * (root[1] * step[ALPHA] + root[2] * step[TAU])
    step[ALPHA] *= root[0]
    if len(step) > OMEGA:
        step[OMEGA] *= root[3]
    return step


@kernel
def step_density(end: Floats, origin: Floats, root: Matrix, moving: Flags) -> float:
    """Of `draw_step` leading from the origin to the end."""
    tails, peak, first = 1.0, 1.0, 0.0
    for column in range(len(moving)):
        if moving[column]:
            scale = root[0] if column == ALPHA else root[2] if column == TAU else root[3]
            z = (end[column] - origin[column] - (root[1] * first if column == TAU else 0.0)) / scale
            first, tails, peak = z, tails * (1 + z**2 / 4), peak * 0.375 / scale
    return peak / (tails**2 * math.sqrt(tails))


@kernel
def apply_step(free: Floats, regime: int, step: Floats, varies: Flags) -> None:
    """Add the step to a regime's row, and to every row of a column that is shared."""
    for row in range(len(free)):
        for column in range(len(step)):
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
    every = np.ones(free.shape[1], np.bool_)
    regime = below(rng, count(changepoints, len(weight)) + 1)
    outward = spread(problem, weight, changepoints, regime, free[regime], _WALK_VARIANCE)
    step, proposal = draw_step(rng, outward, every), free.copy()
    apply_step(proposal, regime, step, problem.ar_varies)
    homeward = spread(problem, weight, changepoints, regime, proposal[regime], _WALK_VARIANCE)
    back = step_density(free[regime], proposal[regime], homeward, every)
    return proposal, math.log(back / step_density(proposal[regime], free[regime], outward, every))


@kernel
def _gap_law(
    problem: Problem, weight: Floats, changepoints: Ints, slot: int, row: Floats
) -> tuple[Floats, Matrix]:
    """The centre and root covariance of the gap at a change, given the merged parameters."""
    varies, centre, pull = problem.ar_varies, np.zeros(len(row)), np.empty(len(row))
    total = (0.0, 0.0, 0.0, 0.0)
    for regime in range(slot, slot + 2):
        side = _covariance(problem, weight, changepoints, regime, row)
        total = total[0] + side[0], total[1] + side[1], total[2] + side[2], total[3] + side[3]
        # A short side knows little, so it is drawn toward its prior.
        prior, sign = problem.ar_normal[regime], 1 if regime == slot else -1
        for column in range(len(row)):
            pull[column] = (
                sign * varies[column] * prior[column, 1] * (prior[column, 0] - row[column])
            )
        centre[ALPHA] += varies[ALPHA] * (side[0] * pull[ALPHA] + side[1] * pull[TAU])
        centre[TAU] += varies[TAU] * (side[1] * pull[ALPHA] + side[2] * pull[TAU])
        if len(row) > OMEGA:
            centre[OMEGA] += side[3] * pull[OMEGA]
    return centre, _root(total, varies[ALPHA] and varies[TAU], 1.0)


@kernel
def propose_split(
    rng: Rng, problem: Problem, weight: Floats, changepoints: Ints, slot: int, free: Floats
) -> tuple[Floats, float]:
    """Parameters for both sides of the new change in ``slot``, and the log Hastings ratio."""
    centre, root = _gap_law(problem, weight, changepoints, slot, free[slot])
    gap = draw_step(rng, root, problem.ar_varies)
    add_multiple(gap, 1.0, centre)
    moved = switch.split(free, slot, switch.left_share(changepoints, slot, len(weight)), gap)
    return moved, -math.log(step_density(gap, centre, root, problem.ar_varies))


@kernel
def propose_merge(
    problem: Problem, weight: Floats, changepoints: Ints, slot: int, free: Floats
) -> tuple[Floats, float]:
    """The reverse of `propose_split`; ``changepoints`` still holds the change."""
    merged, gap = switch.merge(free, slot, switch.left_share(changepoints, slot, len(weight)))
    centre, root = _gap_law(problem, weight, changepoints, slot, merged[slot])
    return merged, math.log(step_density(gap, centre, root, problem.ar_varies))
