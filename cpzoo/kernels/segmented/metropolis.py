"""Moves that are judged by the model's own density, with no scale mixture and no approximation."""

import math

import numpy as np

from cpzoo.kernels.draws import accept, below, from_cumulative
from cpzoo.kernels.jit import Floats, Rng, kernel
from cpzoo.kernels.linalg import add_multiple, store, weighted_dot
from cpzoo.kernels.segmented import density, memory
from cpzoo.kernels.segmented.density import (
    FIRST_SIGMA,
    JUMPS,
    ONES,
    POSITION,
    SHAPE,
    STUDENT_T,
    WHAT,
    Problem,
    State,
    count,
    has,
)

_WIDEST = 16


@kernel
def take(state: State, other: State) -> None:
    store(state.changes, other.changes)
    store(state.scalars, other.scalars)
    store(state.beta, other.beta)


@kernel
def decide(
    rng: Rng, problem: Problem, state: State, proposal: State, now: float, log_hastings: float
) -> float:
    """Move to the proposal or stay, given the present log density. Returns the one after."""
    proposed = density.log_density(problem, proposal)
    if proposed < np.inf and accept(rng, proposed - now + log_hastings):
        take(state, proposal)
        return proposed
    return now


@kernel
def shifted(rng: Rng, problem: Problem, state: State) -> State:
    """One change moves a little, with its jumps as they are."""
    proposal, n = density.copied(state), len(problem.y)
    distance = (2 * below(rng, 2) - 1) * int((n / 4 + 2) ** rng.random() ** 2)
    proposal.changes[below(rng, count(state)), POSITION] += distance
    return proposal


@kernel
def walked(rng: Rng, problem: Problem, state: State) -> State:
    """One regime's value of one kind takes a step, of any size, and the next regime's stays."""
    proposal, kind = density.copied(state), below(rng, len(problem.kinds))
    step = problem.jump_scale[kind] * rng.standard_normal() * 30 ** (0.3 - rng.random())
    slot = below(rng, count(state) + 1) - 1
    if slot < 0 and problem.kinds[kind] == ONES:
        proposal.beta[0] += step
    elif slot >= 0 and has(state.changes[slot, WHAT], kind):
        proposal.changes[slot, JUMPS + kind] += step
    if slot + 1 < count(state):
        proposal.changes[slot + 1, JUMPS + kind] -= step
    return proposal


@kernel
def _height(shocks: Floats, weights: Floats, column: Floats) -> tuple[float, float]:
    """The least-squares coefficient of a filtered column, and its standard error."""
    information = weighted_dot(weights, column, column) + 1e-300
    return weighted_dot(weights, column, shocks) / information, 1 / math.sqrt(information)


@kernel
def toggled_outlier(rng: Rng, problem: Problem, state: State) -> tuple[State, float]:
    """Turn some outliers into a short regime of their own, or the reverse; and the Hastings term.

    Given Student's scale mixture, each of those two readings would hold the chain for good. The
    first kind must be the level. Width 0 is a single step, which moves the times before or after.
    """
    n, proposal, born = len(problem.y), density.copied(state), rng.random() < 0.5
    pair, before = rng.random() < 0.5, rng.random() < 0.5
    before, rows = before and not pair, np.ones((1 + pair, state.changes.shape[1]))
    if born and count(state) + len(rows) > problem.placement.most:
        return state, -np.inf
    if not born:
        slot = below(rng, max(count(state) - pair, 0))
        for i in range(len(rows)):
            if slot >= count(proposal) or proposal.changes[slot, WHAT] != 1:
                return state, -np.inf
            store(rows[i], density.remove(proposal, slot))
        proposal.beta[0] += before * rows[0, JUMPS]
    choices = count(proposal) + 1

    fitted = density.predictor(problem, proposal)
    shocks = memory.innovations(state.pacf, density.errors_of(problem, proposal, fitted))
    scale, present, nu = (
        density.sigmas(problem, proposal),
        density.in_noise(problem, state),
        state.scalars[SHAPE],
    )
    equal, robust, starts = np.empty(n), np.empty(n), np.zeros(n)
    for t in range(n):
        equal[t] = present[t] / scale[t] ** 2
        robust[t] = equal[t] * (nu + 1) / (nu + equal[t] * shocks[t] ** 2)
        if t:
            starts[t] = (
                starts[t - 1] + 0.1 + min(equal[t - before] * shocks[t - before] ** 2, 40.0) ** 2
            )
    start = from_cumulative(rng, starts) if born else int(rows[0, POSITION])
    width = (int(_WIDEST ** rng.random()) if born else int(rows[-1, POSITION]) - start) * pair
    if start + width >= n or width >= _WIDEST:
        return state, -np.inf
    log_birth = math.log((starts[start] - starts[start - 1]) / starts[-1] * choices)
    log_birth += math.log(math.log1p(1 / width) / math.log(_WIDEST)) if pair else 0.0

    heights = np.array([rows[0, JUMPS], rows[0, JUMPS] + rows[-1, JUMPS]])  # from the start on
    for i in range(len(rows)):
        column = np.zeros(n)
        stop = start + width if pair and i == 0 else n
        for t in range(n):
            column[t] = ((start + i * width <= t < stop) - before) * (problem.size[t] > 0)
        column = memory.innovations(state.pacf, column)
        centre, error = _height(shocks, robust if i else equal, column)
        heights[i] = centre + 1.5 * error * rng.standard_t(2.0) if born else heights[i]
        standard = np.full(1, ((heights[i] - centre) / (1.5 * error)) ** 2)
        log_birth += density.log_student(standard, np.ones(1), 2.0) - math.log(1.5 * error)
        add_multiple(shocks, -heights[i], column)
    if not born:
        return proposal, log_birth
    if (
        density.slots_between(state, start, start + width + 1)[0]
        != density.slots_between(state, start, start + width + 1)[1]
    ):
        return state, -np.inf
    for i in range(len(rows)):
        rows[i, POSITION], rows[i, WHAT], rows[i, JUMPS] = (
            start + i * width,
            1,
            heights[i] - i * heights[0],
        )
        density.insert(proposal, rows[i])
    proposal.beta[0] -= before * heights[0]
    return proposal, -log_birth


@kernel
def update_memory(
    rng: Rng, problem: Problem, state: State, errors: Floats, weights: Floats
) -> None:
    """Random walks of the partial autocorrelations, given the innovations' precisions."""
    now, pacf = -np.inf, state.pacf
    for attempt in range(4 * len(pacf) + 1):
        proposal, lag = pacf.copy(), below(rng, len(pacf))
        step = rng.standard_normal() * 2 * 6 ** rng.random() / math.sqrt(len(errors))
        proposal[lag] = math.tanh(math.atanh(pacf[lag]) + step) if attempt else pacf[lag]
        shocks = memory.innovations(proposal, errors)
        proposed = memory.log_jacobian(proposal) - weighted_dot(weights, shocks, shocks) / 2
        for k in range(len(pacf)):
            mean, precision = problem.pacf_prior[k]
            proposed += math.log(1 - proposal[k] ** 2) - precision * (proposal[k] - mean) ** 2 / 2
        if attempt == 0 or accept(rng, proposed - now):
            pacf[lag], now = proposal[lag], proposed


@kernel
def update_shape(rng: Rng, problem: Problem, state: State, values: Floats) -> None:
    """Random walks of nu given the squared standardized innovations, or of the dispersion given
    the links."""
    now, present = -np.inf, density.in_noise(problem, state)
    for attempt in range(3):
        step = rng.standard_normal() * 3 * 4 ** rng.random() / math.sqrt(len(values))
        shape = state.scalars[SHAPE] * math.exp(step * (attempt > 0))
        proposed = density.log_shape_terms(problem, shape)
        if problem.likelihood == STUDENT_T:
            proposed += density.log_student(values, present, shape)
        else:
            proposed += density.log_counts(problem, shape, values, 0)
        if attempt == 0 or accept(rng, proposed - now):
            state.scalars[SHAPE], now = shape, proposed


@kernel
def rescale_latent(rng: Rng, problem: Problem, state: State, fitted: Floats) -> None:
    """Stretch sigma and the latent errors together, since each holds the other in place."""
    step, sigma = rng.standard_normal() * 0.5 * 30 ** -rng.random(), state.scalars[FIRST_SIGMA]
    log_ratio = -2 * problem.sigma_prior[0] * step - problem.sigma_prior[1] / sigma**2 * math.expm1(
        -2 * step
    )
    for sign, factor in ((-1, 1.0), (1, math.exp(step))):
        links = fitted.copy()
        add_multiple(links, factor, state.errors)
        log_ratio += sign * density.log_counts(problem, state.scalars[SHAPE], links, 0)
    if accept(rng, log_ratio):
        state.scalars[FIRST_SIGMA] *= math.exp(step)
        add_multiple(state.errors, math.expm1(step), state.errors.copy())
