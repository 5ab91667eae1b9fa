"""How many factors some columns need, and where their chain starts."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from cpzoo.arrays import misses, quantiles
from cpzoo.engine import start, suspects
from cpzoo.engine.columns.problem import Column, JointPoint, JointProblem
from cpzoo.engine.noise.memory import Memory
from cpzoo.engine.observed import Observed
from cpzoo.engine.point import Point
from cpzoo.engine.problem import Problem
from cpzoo.engine.terms.drift import cosines_needed

#: The most factors. Memory grows with their number, so a large table may have fewer.
MOST_FACTORS, _FACTORS_TIMES_VALUES = 8, 4_000_000
#: A step is in the start if its squared z-score is at least this.
_PLAIN = 30


def _standardized(values: np.ndarray) -> np.ndarray:
    """Pull in the extremes, which would pass for a correlation."""
    values = np.clip(values, *quantiles(values, [0.01, 0.99]))
    return (values - values.mean()) / (values.std() or 1)


def _innovations(column: Column, uses_past: bool = True) -> np.ndarray:
    """Return what its terms, and perhaps its past, leave of a column, with 0 in its gaps."""
    (likelihood, y, size, _), found = column.series, np.zeros(len(column.series.y))
    seen = np.flatnonzero(size)
    links, terms = likelihood.rough_links(y[seen], size[seen]), column.design.columns[:, seen]
    left = misses(links, terms) if uses_past else links - np.linalg.lstsq(terms.T, links)[0] @ terms
    found[seen[1:]] = _standardized(left[1:])
    return found


def _above_noise(table: np.ndarray, margin: float, most: int) -> int:
    """Return how many factors it takes before the next eigenvalue is within a margin of the largest
    that noise gives (Johnstone, *On the distribution of the largest eigenvalue in principal
    components analysis*). Each column is scaled by the part that the factors leave of it."""
    (p, n), left = table.shape, np.ones(len(table))
    table = table / np.sqrt(np.maximum((table**2).sum(axis=1, keepdims=True), 1e-12))
    for number in range(most := min(most, p - 1, n - 3)):
        for _ in range(1 + 12 * (number and p <= 50)):
            vectors, roots = np.linalg.svd(table / left[:, None] ** 0.5, full_matrices=False)[:2]
            shared = vectors[:, :number] ** 2 @ np.maximum(roots[:number] ** 2 - 1, 0)
            left = np.maximum(1 - left * shared, 0.005)
        top = np.linalg.svd(table / left[:, None] ** 0.5, compute_uv=False)[number] ** 2
        root = np.sqrt(n - 1) + np.sqrt(p - number)
        if n * top < root**2 + margin * root * (n**-0.5 + (p - number) ** -0.5) ** (1 / 3):
            return number
    return max(most, 0)


def _share_a_drift(columns: list[Column], factors: int) -> bool:
    """Return whether the columns wander together, and not only each by itself. A drift that is slow
    leaves no trace in their innovations."""
    table = np.array([_innovations(column, uses_past=False) for column in columns])
    left, roots, right = np.linalg.svd(table, full_matrices=False)
    is_spread = (left[:, 0] ** 2).max() < 0.45 and _above_noise(table, 0.5, factors + 1) > factors
    return bool(is_spread and cosines_needed(right[0] * roots[0]))


def factors_needed(columns: list[Column], may_change: bool) -> int:
    """A correlation that may change can average to nothing, so parts of the series count too."""
    table = np.array([_innovations(column) for column in columns])
    most, n = min(MOST_FACTORS, max(_FACTORS_TIMES_VALUES // table.size, 2)), table.shape[1]
    found = _above_noise(table, 0.5, most)
    found += found < min(most, len(columns) - 1) and _share_a_drift(columns, found)
    for parts in (2, 4) if may_change and n >= 40 else ():
        for low, high in pairwise(np.linspace(0, n, parts + 1).astype(int)):
            found = max(found, _above_noise(table[:, low:high], 2.0, min(found + 1, most)))
    return found


def _plain_steps(observed: Observed, point: Point) -> np.ndarray:
    """Return the positions of those that are abrupt too, the plainest first."""
    if not start.can_step(observed, point):
        return np.zeros(0, np.intp)
    residuals = observed.residuals(point, start.cleaned(observed, point))
    ranks, widths, squares = start.scan(observed, point, *residuals[1:3], 1).T
    order = np.argsort(-squares)
    return observed.where[ranks[order][((squares > _PLAIN) & (widths <= 8))[order]].astype(np.intp)]


def _shared(
    problem: JointProblem, steps: list[np.ndarray], known: Iterable[int] = ()
) -> np.ndarray:
    """Return as many of the columns' steps as there is room for, the commonest first."""
    placement, taken = problem.placement, list(known)
    positions, tally = np.unique(np.concatenate(steps), return_counts=True)
    for position in positions[np.argsort(-tally, kind="stable")]:
        room = np.abs(position - np.array([0, problem.n, *taken])).min()
        if room >= max(placement.min_segment, 3) and len(taken) < placement.most:
            taken.append(position)
    return np.sort(np.array(taken, np.intp))


def _with_noise(observed: Observed, point: Point) -> tuple[Point, np.ndarray, np.ndarray]:
    """Return it with any memory that it shows, and its errors and innovations at every time.
    Errors that wander would swamp the other columns', so their innovations stand for them."""
    problem, (errors, shocks) = observed.problem, np.zeros((2, observed.problem.n))
    left = problem.rough_links[observed.where] - observed.links(point)
    errors[observed.where] = shocks[observed.where] = left
    pacf = np.zeros(problem.orders[0])
    if problem.prior.lags and not problem.likelihood.has_link:
        found = start.with_memory(observed, point).pacf
        if len(pacf) or abs(found[0]) > 3 / len(left) ** 0.5:
            pacf = np.pad(found, (0, max(len(pacf) - len(found), 0)))
            shocks[observed.where] = observed.filtered(left, point._replace(pacf=pacf))
    return point._replace(pacf=pacf), shocks if np.prod(1 - pacf) < 0.1 else errors, shocks


def _factors(errors: np.ndarray, shocks: np.ndarray, number: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the principal components' loadings as (column, factor), and their values."""
    scale = np.maximum(shocks.std(axis=1, keepdims=True), 1e-150)
    table = np.array(list(map(_standardized, shocks))) / shocks.shape[1] ** 0.5
    vectors, roots = np.linalg.svd(table, full_matrices=False)[:2]
    missing = max(number - len(roots), 0)
    vectors, roots = np.pad(vectors, [(0, 0), (0, missing)]), np.pad(roots, (0, missing))
    vectors, roots = vectors[:, :number], np.maximum(roots[:number], 0.3)
    return vectors * roots * scale, (vectors / roots).T @ (errors / scale)


def _plain_factor(problem: Problem, values: np.ndarray) -> Point:
    prior, none, order = problem.prior, np.zeros(0, np.intp), problem.orders[0]
    lag = values[1:] @ values[:-1] / (values @ values + 1e-12)
    order = max(order, min(prior.lags, int(lag > 3 / len(values) ** 0.5)))
    changes = none, none, np.zeros((0, prior.kinds)), np.ones(1)
    pacf, stage = 0.99 * lag * np.eye(1, order).ravel(), np.zeros(prior.terms, np.intp)
    return Point(
        *changes, np.zeros(prior.width), stage, pacf, np.exp(prior.shape[0, 0]), np.zeros(0)
    )


def starting_point(problem: JointProblem, rng: np.random.Generator) -> JointPoint:
    """Return one with the steps that are plain to see, and the principal components as factors."""
    views, number = list(map(Observed, problem.columns)), len(problem.factors)
    flat = [start.without_changes(view, rng, start.stages_to_try(view)[0]) for view in views]
    flat = [point._replace(pacf=np.zeros(0)) for point in flat]
    steps = list(map(_plain_steps, views, flat))
    shared = _shared(problem, steps)

    def fitted(positions: np.ndarray) -> list[tuple[Point, np.ndarray, np.ndarray]]:
        found = []
        for view, point, own in zip(views, flat, steps, strict=True):
            near = positions[(np.abs(positions[:, None] - own) < 3).any(axis=1)]
            near = near[np.isin(near, view.where)]
            stepped = start.with_steps(view, point, view.where.searchsorted(near))
            found.append(_with_noise(view, stepped))
        return found

    points, errors, shocks = zip(*fitted(shared), strict=True)
    loadings, values = np.zeros((len(views), 0)), np.zeros((0, problem.n))
    if number:
        loadings, values = _factors(np.array(errors), np.array(shocks), number)
        if (is_own := _is_not_the_factors(shared, points, loadings, np.array(shocks))).sum() < len(
            shared
        ):
            points, errors, shocks = zip(*fitted(shared[is_own]), strict=True)
            values = _factors(np.array(errors), np.array(shocks), number)[1]
    members = [
        point._replace(beta=np.append(point.beta[: len(point.beta) - number], own))
        for point, own in zip(points, loadings, strict=True)
    ]
    members += map(_plain_factor, problem.factors, values)
    shocks = [*(np.array(shocks) - loadings @ _whitened(members[len(views) :], values))]
    members = _with_spreads(problem, members, [*shocks, *_whitened(members[len(views) :], values)])
    return _with_enough(problem, members, values, rng)


def _whitened(points: list[Point], values: np.ndarray) -> np.ndarray:
    each = (Memory(point.pacf).innovations(own) for point, own in zip(points, values, strict=True))
    return np.reshape(list(each), values.shape)


def _with_spreads(
    problem: JointProblem, members: list[Point], shocks: list[np.ndarray]
) -> list[Point]:
    """Add the changes of spread that show. Loud spells pass for heavy tails, and no one change
    would lead the chain out of that."""
    if "spread" not in problem.kinds:
        return members
    taken, found = np.unique(np.concatenate([point.position for point in members])), []
    for own, values in zip(problem.members, shocks, strict=True):
        seen = np.flatnonzero(own.size)
        sizes = _standardized(np.abs(values[seen]) ** 0.5)
        steps = suspects.find_steps(sizes, np.ones(len(seen)), taken[:0], 10, 1.0)
        found.append(seen[steps[:, 0].astype(np.intp)][: len(seen) * own.prior.has_spread])
    shared = _shared(problem, found, taken)
    for j, (point, places) in enumerate(zip(members, found, strict=True)):
        near, bit = shared[(np.abs(shared[:, None] - places) < 3).any(axis=1)], problem.bits[j, -1]
        point = point._replace(what=point.what | bit * np.isin(point.position, near))
        members[j] = start.with_changes(point, np.setdiff1d(near, point.position), bit)
    return members


def _is_not_the_factors(
    shared: np.ndarray, points: tuple[Point, ...], loadings: np.ndarray, shocks: np.ndarray
) -> np.ndarray:
    """Return whether each step is more than a factor's. The chain is left to find those that are,
    since it is slow to take a step from all the columns and give it to a factor."""
    jumps, scale = np.zeros((len(points), len(shared))), shocks.std(axis=1, keepdims=True) + 1e-150
    for row, point in zip(jumps, points, strict=True):
        row[np.isin(shared, point.position)] = point.jump[:, :1].sum(axis=1)
    jumps, loadings = jumps / scale, loadings / scale
    left = jumps - loadings @ np.linalg.lstsq(loadings, jumps)[0]
    is_common = (np.count_nonzero(jumps, axis=0) > 1) & (np.abs(left).max(axis=0) < 0.2)
    return ~is_common


def _with_enough(
    problem: JointProblem, members: list[Point], values: np.ndarray, rng: np.random.Generator
) -> JointPoint:
    """If the prior wants more changes than were plain, start from so many at random."""
    placement = problem.placement
    position = np.unique(np.concatenate([point.position for point in members]))
    if len(position) < placement.fewest:
        position = placement.draw(rng, placement.fewest)
        j = int(np.argmax(problem.bits[:, 0] > 0))
        for i, point in enumerate(members):
            none = point.position[:0], point.what[:0], point.jump[:0], point.sigma[:1]
            members[i] = Point._make([*none, *point[4:]])
        members[j] = start.with_changes(members[j], position, problem.bits[j, 0])
    return JointPoint(position, members, values)
