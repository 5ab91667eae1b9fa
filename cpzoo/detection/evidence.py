"""A candidate's evidence, from its pilot chain.

Chib's identity holds at any point: the evidence is the joint density there over the posterior's.
We take the likeliest changes, whose posterior probability the draws give. The memory and the
noise's shape are taken as Normal on a suitable scale, with the draws' covariance. Given those, the
coefficients, the spreads and any latent errors are integrated out by Laplace's method.
"""

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.special import expit, gammaln

from cpzoo.kernels.segmented import density, memory
from cpzoo.kernels.segmented.density import (
    FIRST_SIGMA,
    JUMPS,
    NEGATIVE_BINOMIAL,
    POISSON,
    POSITION,
    SHAPE,
    SIGMA,
    STUDENT_T,
    WHAT,
    Problem,
    State,
)
from cpzoo.kernels.segmented.sweep import Trace
from cpzoo.programs.segmented_arrays import log_count_constant, log_pacf_prior, log_sigma_prior

_LOG_TAU, _NEWTON_STEPS = np.log(2 * np.pi), 5


def likeliest_draw(
    codes: np.ndarray, number: np.ndarray, any_number: bool = False
) -> tuple[int, np.ndarray, float]:
    """From a (draw, slot) code for each change: that draw, those it was chosen from, and the log
    posterior probability of its changes, which are taken to be independent.

    It is chosen from the draws with the usual number of changes, unless hardly two agree on that.
    """
    rows = np.flatnonzero(any_number | (number == np.bincount(number).argmax()))
    owner, slot = np.nonzero(np.arange(codes.shape[1]) < number[rows, None])
    _, which, tally = np.unique(codes[rows[owner], slot], return_inverse=True, return_counts=True)
    shares = np.bincount(owner, np.log(tally[which] / len(rows)), len(rows))
    best = rows[len(rows) - 1 - np.argmax(shares[::-1])]
    return int(best), rows, shares.max() + np.log(len(rows) / len(number))


def log_evidence(problem: Problem, trace: Trace, errors: np.ndarray) -> tuple[float, State]:
    """Of the values that the model sees; and the point at which it was found."""
    codes = trace.changes[..., POSITION] * len(problem.what_prior) + trace.changes[..., WHAT]
    best, rows, log_share = likeliest_draw(codes, trace.scalars[:, density.COUNT].astype(int))
    state = State._make([*(part[best].copy() for part in trace[:4]), errors.copy()])
    total = -log_share
    total += _fix_shared(problem, state, trace.pacf, trace.scalars, rows)
    total += _Laplace(problem, state).integral()
    return total + _constant(problem, state), state


def _fix_shared(
    problem: Problem, state: State, pacf: np.ndarray, scalars: np.ndarray, rows: np.ndarray
) -> float:
    """Put the memory, the shape and a latent spread at their means. Returns prior over
    posterior."""
    order, latent = pacf.shape[1], problem.likelihood > STUDENT_T and pacf.shape[1] > 0
    logged = [SHAPE] * (problem.likelihood in (STUDENT_T, NEGATIVE_BINOMIAL)) + [
        FIRST_SIGMA
    ] * latent
    draws = np.column_stack([np.arctanh(pacf), np.log(scalars[:, logged])])
    if not draws.size:
        return 0.0
    centre = draws[rows].mean(axis=0)
    state.pacf[:], state.scalars[logged] = np.tanh(centre[:order]), np.exp(centre[order:])
    covariance = np.atleast_2d(np.cov(draws.T)) + 1e-6 * np.eye(len(centre))
    total = np.linalg.slogdet(2 * np.pi * covariance)[1] / 2 + log_pacf_prior(problem, state.pacf)
    if SHAPE in logged:
        mean, weight = problem.shape_prior
        total += (np.log(weight) - _LOG_TAU - weight * (centre[order] - mean) ** 2) / 2
    return total + latent * log_sigma_prior(problem, state.scalars[FIRST_SIGMA])


def _constant(problem: Problem, state: State) -> float:
    """What `density.log_density` leaves out."""
    seen, kind = problem.size > 0, problem.likelihood
    y, size, shape = problem.y[seen], problem.size[seen], state.scalars[SHAPE]
    total = np.sum(np.log(problem.beta_precision) - _LOG_TAU) / 2
    if kind != STUDENT_T:
        total -= density.in_noise(problem, state).sum() * _LOG_TAU / 2
    if kind > STUDENT_T:
        total += log_count_constant(kind, y, size)
    if kind == NEGATIVE_BINOMIAL:
        total += np.sum(gammaln(y + shape) - gammaln(shape))
    return float(total)


def _times(band: np.ndarray, columns: np.ndarray) -> np.ndarray:
    result = band[0, :, None] * columns
    for d in range(1, len(band)):
        result[:-d] += band[d, :-d, None] * columns[d:]
        result[d:] += band[d, :-d, None] * columns[:-d]
    return result


class _Laplace:
    """Moves a state to the mode in its continuous parts, by Newton's method."""

    def __init__(self, problem: Problem, state: State) -> None:
        self._problem, self._state, self._seen = problem, state, problem.size > 0
        self._measured, kinds = problem.likelihood <= STUDENT_T, len(problem.kinds)
        rows = state.changes[: density.count(state)]
        bits = (rows[:, WHAT, None].astype(int) >> np.arange(kinds + 1)) & 1
        self._slots, self._kinds = np.nonzero(bits[:, :kinds])
        self._spreads = np.flatnonzero(bits[:, kinds])
        self._starts = np.append(0, rows[self._spreads, POSITION]).astype(int)
        starts, bases = rows[self._slots, POSITION].astype(int), problem.kinds[self._kinds]
        knots = np.where(bases == density.CLOCK, problem.bases[density.CLOCK, starts - 1], 0)
        jumps = (problem.bases[bases] - knots[:, None]) * (
            np.arange(len(problem.y)) >= starts[:, None]
        )
        self._columns = np.vstack([problem.shared, jumps]).T * self._seen[:, None]

    def integral(self) -> float:
        for step in range(_NEWTON_STEPS):
            log_volume = self._step()
            if step and not self._measured and self._moved < 0.01:
                break
        return density.log_density(self._problem, self._state) + log_volume

    def _noise(self, errors: np.ndarray) -> tuple[np.ndarray, float, float]:
        """Update the spreads. Returns the errors' banded precision, the share of it that is
        information, and the spreads' prior times their width."""
        problem, state = self._problem, self._state
        present, squares = (
            density.in_noise(problem, state),
            memory.innovations(state.pacf, errors) ** 2,
        )
        weights, share, total = present, 1.0, 0.0
        if problem.likelihood == STUDENT_T:
            nu = state.scalars[SHAPE]
            weights = present * (nu + 1) / (nu + squares / density.sigmas(problem, state) ** 2)
            share = (nu + 1) / (nu + 3)
        if self._measured:
            (shape, rate), number = problem.sigma_prior, np.add.reduceat(present, self._starts)
            sums = np.add.reduceat(weights * squares, self._starts)
            sigma = np.sqrt((2 * rate + sums) / (2 * shape + number))
            state.scalars[FIRST_SIGMA], state.changes[self._spreads, SIGMA] = sigma[0], sigma[1:]
            information = (3 * share - 1) * number + 4 * shape
            total = log_sigma_prior(problem, sigma) + np.sum(_LOG_TAU - np.log(information)) / 2
        return (
            memory.precision(state.pacf, weights / density.sigmas(problem, state) ** 2),
            share,
            total,
        )

    def _counts(self, links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each log likelihood's slope and curvature."""
        problem, shape = self._problem, self._state.scalars[SHAPE]
        y, size = problem.y, problem.size
        if problem.likelihood == POISSON:
            return y - size * np.exp(links), size * np.exp(links)
        if problem.likelihood == NEGATIVE_BINOMIAL:
            links, size = (
                links + np.log(np.where(self._seen, size, 1) / shape),
                (y + shape) * self._seen,
            )
        share = expit(links)
        return y - size * share, size * share * (1 - share)

    def _step(self) -> float:
        """Returns the log of the posterior's volume, and of the spreads' prior."""
        problem, state, columns = self._problem, self._state, self._columns
        fitted = density.predictor(problem, state)
        errors = density.errors_of(problem, state, fitted)
        band, share, total = self._noise(errors)
        pull = memory.times(band, errors)
        if self._measured:  # the free errors are those in the gaps
            free = ~self._seen & (len(state.pacf) > 0)
            weighted = _times(band, columns)
            gradient, coupling, own = columns.T @ pull, -weighted * free[:, None], -pull * free
            for d in range(len(band)):
                band[d, : len(free) - d] *= free[d:] & free[: len(free) - d]
            band[0] += ~free
        else:
            free = np.full(len(fitted), len(state.pacf) > 0)
            slope, curvature = self._counts(fitted + errors)
            weighted = coupling = curvature[:, None] * columns
            gradient, own = columns.T @ slope, slope - pull
            band[0] += curvature
        hessian = columns.T @ weighted
        if free.any():
            root = cholesky_banded(band, lower=True)
            solved = cho_solve_banded((root, True), np.column_stack([own, coupling]))
            hessian, gradient = (
                hessian - coupling.T @ solved[:, 1:],
                gradient - coupling.T @ solved[:, 0],
            )
            total += free.sum() * (_LOG_TAU - np.log(share)) / 2 - np.log(root[0]).sum()
        at = self._slots, JUMPS + self._kinds
        nu, jumps = problem.jump_freedom[self._kinds], state.changes[at]
        weights = (nu + 1) / (nu * problem.jump_scale[self._kinds] ** 2 + jumps**2)
        prior = np.append(problem.beta_precision, weights)
        gradient -= prior * np.append(state.beta - problem.beta_mean, jumps)
        unit = (np.abs(np.diag(hessian)) + prior) ** -0.5
        hessian, prior = hessian * unit * unit[:, None], np.diag(prior * unit**2 + 1e-13)
        move = unit * np.linalg.solve(hessian + prior, unit * gradient)
        shift = solved[:, 0] - solved[:, 1:] @ move if free.any() else 0 * fitted
        self._moved = np.abs(columns @ move + shift).max()
        damping = 1.0 if self._measured else 1 / max(self._moved, 1)
        state.beta[:] += damping * move[: len(state.beta)]
        state.changes[at] += damping * move[len(state.beta) :]
        state.errors[:] += damping * shift
        log_determinant = np.linalg.slogdet(share * hessian + prior)[1] - 2 * np.log(unit).sum()
        return total + (len(move) * _LOG_TAU - log_determinant) / 2


def log_marginal_of_any_shape(values: np.ndarray) -> float:
    """The evidence that distinct values are independent, from a distribution of unknown shape.

    The prior is the optional Polya tree of Wong and Ma, centred on a wide Student's t. Each cell is
    as likely to be flat as to be halved, with Jeffreys' prior on each half's share.
    """
    scale, depth = values.std() * 3**0.5, 40
    z = np.sort(values - np.median(values)) / scale
    shares = 0.5 + (np.arctan(z) + z / (1 + z**2)) / np.pi  # Student's t, with 3 degrees of freedom
    log_base = len(z) * np.log(2 / np.pi / scale) - 2 * np.log1p(z**2).sum()
    cells = np.minimum(shares * 2**depth, 2**depth - 1).astype(np.int64)
    # From the root down, the ranges of the values in each cell that holds two or more.
    starts, stops, levels = np.array([0]), np.array([len(z)]), []
    for level in range(depth - 1, -1, -1):
        middles = np.searchsorted(cells, (cells[starts] >> level | 1) << level)
        starts, stops = np.ravel([starts, middles], "F"), np.ravel([middles, stops], "F")
        levels.append(stops - starts)
        starts, stops = starts[levels[-1] > 1], stops[levels[-1] > 1]
    ratio = np.zeros(len(starts))  # the log evidence in each cell, over that of a flat density
    for counts in reversed(levels):
        gain = gammaln(counts + 0.5) - gammaln(0.5) + counts * np.log(2)
        gain[counts > 1] += ratio
        both = gain[::2] + gain[1::2] - gammaln(counts[::2] + counts[1::2] + 1)
        ratio = np.logaddexp(0, both) - np.log(2)
    return float(ratio[0] + log_base)
