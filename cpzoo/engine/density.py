"""The joint density at a point, with every constant.

It is that of the PyMC model, less the unused slots, and with sigma and the shape on the log scale.
"""

import numpy as np

from cpzoo.engine.likelihoods import LIKELIHOODS
from cpzoo.engine.likelihoods.base import Likelihood
from cpzoo.engine.noise.memory import Memory
from cpzoo.engine.point import Point
from cpzoo.engine.problem import Problem


def coefficients(problem: Problem, point: Point) -> np.ndarray:
    """Return those of each regime, as (regime, column)."""
    table = np.zeros((len(point.position) + 1, len(point.beta)))
    table[0], knots = point.beta, problem.knots(point)
    for kind, column in enumerate(problem.prior.column):
        table[1:, column] += point.jump[:, kind]
        if problem.prior.bends[kind]:
            table[1:, 0] -= knots * point.jump[:, kind]
    return table.cumsum(axis=0)


def predictor(problem: Problem, point: Point) -> np.ndarray:
    """Return it at every time."""
    table, columns = coefficients(problem, point), problem.design.columns
    lengths = point.lengths(problem.n)
    total = np.repeat(table[:, 0], lengths)
    for j in np.flatnonzero(table[:, 1:].any(axis=0)) + 1:
        is_fixed = (table[:, j] == table[0, j]).all()
        total += columns[j] * (table[0, j] if is_fixed else np.repeat(table[:, j], lengths))
    return total


def own_sigmas(problem: Problem, point: Point) -> np.ndarray:
    """Return whether each regime has a sigma of its own."""
    return np.append(True, point.affects(problem.prior.spread))


def log_noise_prior(problem: Problem, point: Point) -> float:
    """Return that of the memory and the shape."""
    prior, order = problem.prior, len(point.pacf)
    total = prior.log_order[order] + sum(map(prior.log_pacf, range(order), point.pacf))
    return total + (prior.log_shape(order, point.shape) if problem.likelihood.has_shape else 0.0)


def log_prior(problem: Problem, point: Point) -> float:
    prior, in_use = problem.prior, problem.design.in_use(point.stage)
    variant, precision = point.stage[prior.trend], np.asarray(prior.precision)[in_use]
    squares = precision * (point.beta - prior.mean)[in_use] ** 2
    total = np.sum(np.log(precision / (2 * np.pi)) - squares) / 2
    total += sum(prior.log_stage[term, stage] for term, stage in enumerate(point.stage))
    total += prior.log_number[variant, len(point.what)]
    total += np.log(np.asarray(prior.what)[variant, point.what]).sum()
    for kind in range(prior.kinds):
        jumps = point.jump[point.affects(prior.bit[kind]), kind]
        total += sum(prior.log_jump(variant, kind, jump) for jump in jumps)
    if len(point.pacf) or not problem.likelihood.has_link:
        total += sum(map(prior.log_sigma, point.sigma[own_sigmas(problem, point)]))
    return float(total + log_noise_prior(problem, point))


def log_noise(
    law: Likelihood, errors: np.ndarray, scales: np.ndarray, pacf: np.ndarray, shape: float
) -> float:
    """Return the log density of consecutive errors, given the scale of each one's innovation."""
    memory = Memory(pacf)
    squares = (memory.innovations(errors) / scales) ** 2
    return law.noise_densities(squares, shape).sum() - np.log(scales).sum() + memory.log_jacobian()


def log_density(problem: Problem, point: Point) -> float:
    return log_prior(problem, point) + log_likelihood(problem, point)


def log_likelihood(problem: Problem, point: Point) -> float:
    """Return it jointly with the point's errors, which it must have if there is memory."""
    likelihood, seen, fitted = problem.likelihood, problem.size > 0, predictor(problem, point)
    sigmas = np.repeat(point.sigma, point.lengths(problem.n))
    sigmas = sigmas if problem.known is None else np.hypot(sigmas, problem.known)
    errors = point.errors if len(point.errors) else np.zeros(problem.n)
    if not likelihood.has_link:
        present = slice(None) if len(point.pacf) else seen
        errors = np.where(seen, problem.y - fitted, errors)[present]
        return log_noise(likelihood, errors, sigmas[present], point.pacf, point.shape)
    total = 0.0
    if len(point.pacf):
        total += log_noise(LIKELIHOODS["normal"], errors, sigmas, point.pacf, 1.0)
    y, size, links = problem.y[seen], problem.size[seen], (fitted + errors)[seen]
    total += likelihood.log_densities(y, size, point.shape, links).sum()
    return total + likelihood.data_terms(y, size).sum()
