"""A problem's evidence, for weighing it against one that its chain cannot reach.

Chib's identity holds at any point: the evidence is the joint density there over the posterior's.
We take the likeliest terms and changes, whose posterior probability the draws give. The memory and
the shape are taken as Normal on a suitable scale. Given those, the coefficients, the spreads and
any latent errors are integrated out by Laplace's method.
"""

import numpy as np

from cpzoo.engine import density
from cpzoo.engine.binning import make_rows
from cpzoo.engine.mode import Climber
from cpzoo.engine.observed import Observed
from cpzoo.engine.point import Point, Trace
from cpzoo.engine.problem import Problem
from cpzoo.engine.rows import Rows

#: With more changes than this, hardly two draws agree on their number.
MANY_CHANGES = 20


def structures(trace: Trace) -> np.ndarray:
    """Return a number for each draw that stands for its terms' stages and its memory's order."""
    radices = np.append(trace.stage.max(axis=0) + 1, 1)[::-1].cumprod()[::-1]
    return trace.order * radices[0] + trace.stage @ radices[1:]


def likeliest_draw(trace: Trace) -> tuple[int, np.ndarray]:
    """Return that draw, and those that have its structure and, if it is small, its number of
    changes. Given those, the changes are taken to be independent."""
    number, structure = trace.number, structures(trace)
    if number.mean() <= MANY_CHANGES:
        structure = structure * (number.max() + 1) + number
    rows = np.flatnonzero(structure == np.bincount(structure).argmax())
    owner, slot = np.nonzero(trace.what[rows])
    codes = (
        trace.position[rows[owner], slot] * (trace.what.max() + 1) + trace.what[rows[owner], slot]
    )
    _, which, tally = np.unique(codes, return_inverse=True, return_counts=True)
    shares = np.bincount(owner, np.log(tally[which] / len(rows)), len(rows))
    return int(rows[len(rows) - 1 - np.argmax(shares[::-1])]), rows


def log_share(trace: Trace, alike: np.ndarray, mode: Point, rows: Rows, odds: np.ndarray) -> float:
    """Return the log posterior probability of a mode's structure and changes, given the draws that
    are alike in structure and the odds of moving each change to the edges around it.

    Few draws hit a vague change's very edge. So for such a change, those on any edge that is
    nearly as likely are counted, and the odds say what part of them belongs to it.
    """
    k, total = len(mode.what), np.log(len(alike) / len(trace.what))
    if not k:
        return total
    positions = np.asarray(rows.position)
    own = positions.searchsorted(mode.position)
    nearest = np.searchsorted((own[1:] + own[:-1]) // 2, np.arange(len(positions)))
    is_near = (odds > 0.1) & (odds < np.inf)
    mass = np.bincount(nearest[is_near], odds[is_near], k)
    is_near &= mass[nearest] > 4
    is_near[own] = True
    edges = positions.searchsorted(trace.position[alike])
    hits = is_near[edges] & (trace.what[alike] == mode.what[nearest[edges]])
    counts = np.bincount(nearest[edges[hits]], minlength=k).clip(1, len(alike))
    return total + np.log(counts / len(alike) / np.where(mass > 4, mass, 1)).sum()


def noise_coordinates(problem: Problem, point: Point | Trace, order: int) -> np.ndarray:
    """Return the parameters of the noise that all regimes share, on scales where they are nearly
    Normal: the memory, then any shape, then the sigma of any latent errors."""
    logged = [point.shape] * problem.likelihood.has_shape
    logged += [point.sigma[..., 0]] * bool(order and problem.likelihood.has_link)
    return np.concatenate(
        [np.arctanh(point.pacf[..., :order]), *(np.log(each)[..., None] for each in logged)],
        axis=-1,
    )


def at_coordinates(problem: Problem, point: Point, coordinates: np.ndarray) -> Point:
    """Return the point with other `noise_coordinates`."""
    order = len(point.pacf)
    point = point._replace(pacf=np.tanh(coordinates[:order]).clip(-0.99999, 0.99999))
    if problem.likelihood.has_shape:
        point = point._replace(shape=float(np.exp(coordinates[order])))
    if order and problem.likelihood.has_link:
        point = point._replace(sigma=np.full(len(point.sigma), np.exp(coordinates[-1])))
    return point


def log_joint(observed: Observed, mode: Point, log_volume: float, covariance: np.ndarray) -> float:
    """Return the evidence jointly with a mode's terms and changes, given the volume of its
    coefficients and the covariance of its noise coordinates."""
    problem = observed.problem
    total = observed.log_likelihood(mode) + density.log_prior(problem, mode) + log_volume
    total += np.linalg.slogdet(2 * np.pi * covariance)[1] / 2 + np.log1p(-(mode.pacf**2)).sum()
    if not problem.likelihood.has_link:
        starts = observed.borders(mode)[:-1][density.own_sigmas(problem, mode)]
        information = np.diff(starts, append=len(observed.y)) * 2.0
        if problem.known is not None:
            information = 2 * (observed.weights(mode) ** 2).sum(keepdims=True)
        information *= problem.likelihood.information_shares(mode.shape)[1]
        total += np.log(2 * np.pi / (information + 4 * problem.prior.sigma_shape)).sum() / 2
    return float(total)


def _log_knot_volume(problem: Problem, trace: Trace, mode: Point) -> float:
    """Return the part of its gap that each bend's knot fills. The mode's is one draw of it, so its
    density is taken as a Normal's typical one."""
    bends, total = int(np.asarray(problem.prior.bends) @ np.asarray(problem.prior.bit)), 0.0
    for m in mode.position[mode.affects(bends)] if trace.fraction is not None else ():
        own = np.asarray(trace.fraction)[(trace.position == m) & (trace.what & bends > 0)]
        total += np.log(np.clip(own.std() * np.sqrt(2 * np.pi * np.e), 1e-4, 1)) * (len(own) > 5)
    return total


def log_evidence(observed: Observed, trace: Trace, rng: np.random.Generator) -> tuple[float, Point]:
    """Return it from the draws of an exact chain, with the point at which it was found."""
    problem, (best, rows) = observed.problem, likeliest_draw(trace)
    point = trace.point(best)
    draws = noise_coordinates(problem, trace, len(point.pacf))
    alike = draws[structures(trace) == structures(trace)[best]]
    alike = alike - alike.mean(axis=0)
    covariance = alike.T @ alike / max(len(alike) - 1, 1) + 1e-6 * np.eye(draws.shape[1])
    point = at_coordinates(problem, point, draws[rows].mean(axis=0))
    own_rows = make_rows(observed, point, np.arange(problem.n), pools=False)
    climber = Climber(own_rows, problem.prior, rng)
    mode, log_volume = climber.climb(point)
    total = log_joint(observed, mode, log_volume, covariance)
    total += _log_knot_volume(problem, trace, mode)
    return total - log_share(trace, rows, mode, own_rows, climber.odds_of_edges()), mode
