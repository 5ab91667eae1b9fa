"""One sweep of every move, for measurements and for counts, and a run of sweeps.

Student's t is a scale mixture of Normals, so given the scales the collapsed moves are exact. For
counts they run on a quadratic approximation to each log likelihood, which warm-up fits, and their
result is accepted against the true one.
"""

from typing import NamedTuple

import numpy as np

from cpzoo.kernels.draws import accept, below
from cpzoo.kernels.jit import Floats, Ints, Rng, embedded, kernel
from cpzoo.kernels.linalg import add_multiple, store
from cpzoo.kernels.segmented import collapsed, density, memory, metropolis, spread
from cpzoo.kernels.segmented.columns import make_tables
from cpzoo.kernels.segmented.density import (
    JUMPS,
    NEGATIVE_BINOMIAL,
    ONES,
    SHAPE,
    STUDENT_T,
    WHAT,
    Problem,
    State,
    count,
    has,
)

NAMES = ("collapsed", "walk", "outlier", "latent")
COLLAPSED, WALK, OUTLIER, LATENT = range(len(NAMES))
#: For so many warm-up sweeps the counts' approximation is taken as true, and follows the chain.
_APPROACH = 40
SWEEPS, CHANGES = range(2)


class Tuning(NamedTuple):
    centre: Floats  # for counts: the link about which each log likelihood is expanded
    slope: Floats
    weight: Floats
    progress: Floats  # warm-up sweeps so far, and the average number of changes


class Trace(NamedTuple):
    changes: Floats
    scalars: Floats
    beta: Floats
    pacf: Floats
    errors: Floats  # latent errors; or for measurements, the values in the gaps
    tally: Floats  # (draw, accepted or tried, move)


@kernel
def _windows(rng: Rng, n: int, tuning: Tuning) -> Ints:
    """The edges of stretches that hold about four changes each, at a random offset."""
    length = int(n * 4 / max(tuning.progress[CHANGES], 1.0)) + 2
    if length >= n:
        return np.array([1, n])
    edges = np.arange(1 - below(rng, length), n + length, length)
    edges[0], edges[-1] = 1, n
    return edges


@kernel
def _draw_jump_variances(rng: Rng, problem: Problem, state: State) -> None:
    kinds = len(problem.kinds)
    for row in state.changes[: count(state)]:
        for kind in range(kinds):
            nu, variance, used = (
                problem.jump_freedom[kind],
                problem.jump_scale[kind] ** 2,
                has(row[WHAT], kind),
            )
            if nu < np.inf:
                variance = (
                    (nu * variance + used * row[JUMPS + kind] ** 2)
                    / 2
                    / rng.standard_gamma((nu + used) / 2)
                )
            row[JUMPS + kinds + kind] = variance


@kernel
def _regress(
    rng: Rng,
    problem: Problem,
    tuning: Tuning,
    state: State,
    band: Floats,
    gradient: Floats,
    links: Floats,
    tally: Floats,
) -> Floats:
    """The collapsed moves in every stretch. With ``links``, the quadratic is the counts'
    approximation, and is corrected for. Returns how much the predictor changed."""
    _draw_jump_variances(rng, problem, state)
    tables, n, shape = make_tables(problem, band), len(gradient), state.scalars[SHAPE]
    edges, total = _windows(rng, n, tuning), np.zeros(n)
    now = density.log_counts(problem, shape, links, 0)
    # Between stretches the far jumps are held, so a last turn draws them all together.
    together = len(edges) > 2 and tuning.progress[CHANGES] < 40
    for i in range(len(edges) - 1 + together):
        last = i == len(edges) - 1
        window, proposal = (1, n) if last else (edges[i], edges[i + 1]), density.copied(state)
        moves = 0 if last else 2 + 3 * (len(links) == 0) + (len(problem.what_prior) > 2)
        moved = collapsed.update(rng, problem, tables, gradient, proposal, window, moves)
        pull, log_ratio, proposed = memory.times(band, moved), 0.0, 0.0
        if len(links):
            ahead = links.copy()
            for t in range(n):
                ahead[t] += total[t] + moved[t]
                log_ratio -= moved[t] * (gradient[t] - pull[t] / 2)
            proposed = density.log_counts(problem, shape, ahead, 0)
        tally[1, COLLAPSED] += 1
        if accept(rng, log_ratio + proposed - now):
            metropolis.take(state, proposal)
            add_multiple(gradient, -1.0, pull)
            add_multiple(total, 1.0, moved)
            now, tally[0, COLLAPSED] = proposed, tally[0, COLLAPSED] + 1
    return total


@embedded
def _walk(rng: Rng, problem: Problem, tuning: Tuning, state: State, tally: Floats) -> None:
    """The moves that the collapsed ones leave to do, for this model."""
    kinds = len(problem.kinds)
    outliers = problem.likelihood == STUDENT_T and kinds > 0 and problem.kinds[0] == ONES
    mixed = len(problem.what_prior) > (1 << kinds) > 1
    if not (problem.likelihood or mixed):
        return
    now = density.log_density(problem, state)
    for _ in range(1 + int(tuning.progress[CHANGES] / 3)):
        for move in range(3):
            if move == 0 and count(state):
                proposal, log_hastings = metropolis.shifted(rng, problem, state), 0.0
            elif move == 1 and problem.likelihood > STUDENT_T:
                proposal, log_hastings = metropolis.walked(rng, problem, state), 0.0
            elif move == 2 and outliers:
                proposal, log_hastings = metropolis.toggled_outlier(rng, problem, state)
            else:
                continue
            before = now
            if log_hastings > -np.inf:
                now = metropolis.decide(rng, problem, state, proposal, now, log_hastings)
            tally[0, OUTLIER if move == 2 else WALK] += now != before
            tally[1, OUTLIER if move == 2 else WALK] += 1


@kernel
def _update_noise(
    rng: Rng, problem: Problem, tuning: Tuning, state: State, errors: Floats
) -> Floats:
    """Nu and the scale mixture, the spread, and the memory. Returns the innovations' precisions."""
    squares, n = memory.innovations(state.pacf, errors), len(errors)
    weights, scale = density.in_noise(problem, state), density.sigmas(problem, state)
    present = weights.copy()
    for t in range(n):
        squares[t] **= 2
    if problem.likelihood == STUDENT_T:
        for t in range(n):
            scale[t] = squares[t] / scale[t] ** 2
        metropolis.update_shape(rng, problem, state, scale)
        nu = state.scalars[SHAPE]
        for t in range(n):
            weights[t] *= rng.standard_gamma((nu + 1) / 2) * 2 / (nu + scale[t])
            squares[t] *= weights[t]
    totals = spread.running_totals(squares, present)
    if len(problem.what_prior) > 1 << len(problem.kinds):
        edges = _windows(rng, n, tuning)
        for i in range(2 * len(edges) - 2):
            spread.update_changes(rng, problem, totals, state, (edges[i // 2], edges[i // 2 + 1]))
    spread.draw_sigmas(rng, problem, totals, state)
    scale = density.sigmas(problem, state)
    for t in range(n):
        weights[t] /= scale[t] ** 2
    if len(state.pacf):
        metropolis.update_memory(rng, problem, state, errors, weights)
    return weights


@embedded
def _sweep_measurements(
    rng: Rng, problem: Problem, tuning: Tuning, state: State, tally: Floats
) -> None:
    errors, seen = (
        density.errors_of(problem, state, density.predictor(problem, state)),
        problem.size,
    )
    band, n, start = (
        memory.precision(state.pacf, _update_noise(rng, problem, tuning, state, errors)),
        len(seen),
        0,
    )
    for t in range(n + 1 if len(state.pacf) else 0):  # each gap's errors
        if t == n or seen[t]:
            if start < t:
                nothing = np.zeros(t - start)
                store(
                    errors[start:t], memory.draw_stretch(rng, band, errors, start, nothing, nothing)
                )
            start = t + 1
    store(state.errors, errors)
    # The errors in the gaps are held, and not the values there, so that a change can cross a gap.
    gradient = memory.times(band, errors)
    for t in range(n):
        gradient[t] *= seen[t]
        for distance in range(min(len(band), n - t)):
            band[distance, t] *= seen[t] * seen[t + distance]
    _regress(rng, problem, tuning, state, band, gradient, np.zeros(0), tally)


@embedded
def _update_latent(
    rng: Rng, problem: Problem, tuning: Tuning, state: State, trusted: bool, tally: Floats
) -> None:
    """The counts' errors, in blocks; then the changes again, with the links held (interweaving)."""
    errors, fitted, n = state.errors, density.predictor(problem, state), len(state.errors)
    metropolis.rescale_latent(rng, problem, state, fitted)
    band = memory.precision(state.pacf, _update_noise(rng, problem, tuning, state, errors))
    length = int(48 ** rng.random())
    for corner in range(-below(rng, length), n, length):
        start, stop = max(corner, 0), min(corner + length, n)
        weight, shift, links = (
            tuning.weight[start:stop],
            tuning.slope[start:stop].copy(),
            fitted[start:stop].copy(),
        )
        for i in range(len(shift)):
            shift[i] += weight[i] * (tuning.centre[start + i] - links[i])
        drawn = memory.draw_stretch(rng, band, errors, start, weight, shift)
        add_multiple(links, 1.0, errors[start:stop])
        log_ratio = -density.log_counts(problem, state.scalars[SHAPE], links, start)
        for i in range(len(shift)):
            step = drawn[i] - errors[start + i]
            links[i] += step
            log_ratio -= step * (shift[i] - weight[i] * (drawn[i] - step / 2))
        log_ratio += density.log_counts(problem, state.scalars[SHAPE], links, start)
        tally[1, LATENT] += 1
        if trusted or accept(rng, log_ratio):
            store(errors[start:stop], drawn)
            tally[0, LATENT] += 1
    moved = _regress(
        rng,
        problem,
        tuning,
        state,
        band,
        memory.times(band, errors),
        np.zeros(0),
        np.zeros(tally.shape),
    )
    add_multiple(errors, -1.0, moved)


@kernel
def _links(problem: Problem, state: State) -> Floats:
    links = density.predictor(problem, state)
    add_multiple(links, 1.0, state.errors)
    return links


@kernel
def fit_approximation(
    problem: Problem, tuning: Tuning, shape: float, links: Floats, gain: float
) -> None:
    """Move toward the average slope and curvature at the links, so that their errors cancel.

    With a gain of 1 it is a step of Newton's method, limited since that overshoots on an
    exponential.
    """
    likelihood, y, size = problem.likelihood, problem.y, problem.size
    centre, slopes, weights = tuning.centre, tuning.slope, tuning.weight
    for t in range(len(links)):
        link = min(max(links[t], centre[t] - 1.5), centre[t] + 1.5) if gain == 1 else links[t]
        _, slope, weight = density.count_terms(likelihood, y[t], size[t], shape, link)
        centre[t] += gain * (link - centre[t])
        slopes[t] += gain * (slope - slopes[t])
        weights[t] += gain * (weight - weights[t])


@embedded
def _sweep_counts(
    rng: Rng, problem: Problem, tuning: Tuning, state: State, warm_up: bool, tally: Floats
) -> None:
    trusted = warm_up and tuning.progress[SWEEPS] < _APPROACH
    links, band = _links(problem, state), tuning.weight.reshape((1, len(tuning.weight)))
    gradient = tuning.slope.copy()
    for t in range(len(links)):
        gradient[t] -= tuning.weight[t] * (links[t] - tuning.centre[t])
    for _ in range(2):
        add_multiple(
            links,
            1.0,
            _regress(
                rng,
                problem,
                tuning,
                state,
                band,
                gradient,
                links[: 0 if trusted else len(links)],
                tally,
            ),
        )
    if len(state.pacf):
        _update_latent(rng, problem, tuning, state, trusted, tally)
        links = _links(problem, state)
    if problem.likelihood == NEGATIVE_BINOMIAL:
        metropolis.update_shape(rng, problem, state, links)
    if warm_up:
        gain = 1.0 if trusted else 2 / (tuning.progress[SWEEPS] - _APPROACH + 4)
        fit_approximation(problem, tuning, state.scalars[SHAPE], links, gain)


@kernel
def _finish_sweep(
    rng: Rng, problem: Problem, tuning: Tuning, state: State, warm_up: bool, tally: Floats
) -> None:
    _walk(rng, problem, tuning, state, tally)
    if warm_up:
        tuning.progress[SWEEPS] += 1
        gain = max(2 / (tuning.progress[SWEEPS] + 1), 0.05)
        tuning.progress[CHANGES] += gain * (count(state) - tuning.progress[CHANGES])


@kernel
def _record(problem: Problem, state: State, trace: Trace, draw: int) -> None:
    store(trace.changes[draw], state.changes)
    store(trace.scalars[draw], state.scalars)
    store(trace.beta[draw], state.beta)
    store(trace.pacf[draw], state.pacf)
    if trace.errors.shape[1]:
        latent, links, kept = problem.likelihood > STUDENT_T, _links(problem, state), 0
        for t in range(len(links)):
            if latent or problem.size[t] == 0:
                trace.errors[draw, kept] = state.errors[t] if latent else links[t]
                kept += 1


@kernel
def run_measurements(
    rng: Rng, problem: Problem, tuning: Tuning, state: State, warm_up: bool, thin: int, trace: Trace
) -> None:
    """Update the state in place, and fill the trace with a draw every ``thin`` sweeps."""
    for draw in range(len(trace.beta)):
        for _ in range(thin):
            _sweep_measurements(rng, problem, tuning, state, trace.tally[draw])
            _finish_sweep(rng, problem, tuning, state, warm_up, trace.tally[draw])
        _record(problem, state, trace, draw)


@kernel
def run_counts(
    rng: Rng, problem: Problem, tuning: Tuning, state: State, warm_up: bool, thin: int, trace: Trace
) -> None:
    """Likewise. It is apart so that a first run compiles only what it needs."""
    for draw in range(len(trace.beta)):
        for _ in range(thin):
            _sweep_counts(rng, problem, tuning, state, warm_up, trace.tally[draw])
            _finish_sweep(rng, problem, tuning, state, warm_up, trace.tally[draw])
        _record(problem, state, trace, draw)
