"""Starting points: a least-squares fit, with the steps that are plain to see.

A chain sheds a change easily, but may take long to find a short episode that it holds to be
outliers.
"""

from functools import partial

import numpy as np

from cpzoo.arrays import median
from cpzoo.engine import priors, suspects
from cpzoo.engine.observed import Observed
from cpzoo.engine.point import Point

#: Least squares and medians use no more values than this, evenly spaced.
_ENOUGH = 20_000


def short_term_scale(observed: Observed, values: np.ndarray) -> float:
    """Return the noise that the differences between neighbours suggest."""
    steps = np.abs(np.diff(values))
    scale = median(steps[:: max(len(steps) // 9973, 1)]) / 0.954 or steps.mean()
    return max(scale, np.sqrt(observed.problem.prior.sigma_rate / len(values)))


def _is_more_like_a_line(values: np.ndarray, clock: np.ndarray) -> bool:
    """Return whether a line explains more of the values than any one step does."""
    values, clock, before = values - values.mean(), clock - clock.mean(), np.arange(1, len(values))
    steps = np.cumsum(values)[:-1] ** 2 * len(values) / (before * (len(values) - before))
    return bool((values @ clock) ** 2 > steps.max() * (clock @ clock))


def stages_to_try(observed: Observed) -> list[np.ndarray]:
    """Return the stages of the terms that are worth starting from: all in use but a line that may
    be left out; before that, the same with a line that looks likely; and last, the fewest."""
    problem, prior = observed.problem, observed.problem.prior
    full = np.asarray(prior.term_stages) - 1
    level = full * (np.arange(len(full)) != prior.trend)
    fewest = full * [0 not in term.stages for term in problem.design.terms]
    at = observed.where[:: 1 + len(observed.where) // _ENOUGH]
    is_sloped = full[prior.trend] and _is_more_like_a_line(
        problem.rough_links[at], problem.design.clock[at]
    )
    return [full] * bool(is_sloped) + [level] + [fewest] * bool((fewest != level).any())


def without_changes(observed: Observed, rng: np.random.Generator, stage: np.ndarray) -> Point:
    """Return a fit of the terms at these stages, with no change and with all memory at 0."""
    problem, prior, likelihood = observed.problem, observed.problem.prior, observed.likelihood
    some = np.arange(len(observed.y))
    if len(some) > _ENOUGH:  # at random, since a fixed stride could hide a season
        some = np.sort(rng.choice(len(some), _ENOUGH, replace=False))
    values, at = problem.rough_links[observed.where], observed.where[some]
    if likelihood.is_mixture:
        limit = np.full(len(values), 2.5 * short_term_scale(observed, values))
        values = suspects.without_outliers(values, limit)
    share = (priors.CHANGING_SIGMA if prior.has_spread else priors.SIGMA)[1]
    noise, scale = np.sqrt(prior.sigma_rate / share), np.asarray(prior.precision) ** -0.5
    used = np.flatnonzero(problem.design.in_use(stage))
    columns = problem.design.columns[np.ix_(used, at)]
    beta, scaled = np.array(prior.mean), columns * scale[used, None]
    gram = scaled @ scaled.T + np.eye(len(used)) * min(noise, scale[0]) ** 2
    beta[used] += scale[used] * np.linalg.solve(
        gram, scaled @ (values[some] - beta[used] @ columns)
    )
    if likelihood.has_link:  # rough links are biased where counts are low
        means = observed.size[some] * likelihood.inverse_link(beta[used] @ columns)
        totals = np.array([observed.y.mean(), means.mean()]) * len(values)
        beta[0] -= np.diff(likelihood.rough_links(totals, observed.size.sum()))[0]
    order, none = problem.orders[0], np.zeros(0, np.intp)
    pacf, shape = np.zeros(order), np.exp(prior.shape[min(order, 1), 0])
    changes = none, none, np.zeros((0, prior.kinds)), np.array([noise])
    return Point(*changes, beta, stage, pacf, float(shape), np.zeros(0))


def with_memory(observed: Observed, point: Point) -> Point:
    """Return it with the first two partial autocorrelations of its errors, or as many as it may."""
    errors, pacf = observed.y - observed.links(point), []
    later, earlier = errors[1:], errors[:-1]
    for _ in range(min(observed.problem.prior.lags, 2)):
        pacf.append(own := 2 * later @ earlier / (later @ later + earlier @ earlier + 1e-300))
        later, earlier = (later - own * earlier)[1:], (earlier - own * later)[:-1]
    return point._replace(
        pacf=np.clip(pacf, -0.99, 0.99), shape=np.exp(observed.problem.prior.shape[1, 0])
    )


def cleaned(observed: Observed, point: Point) -> np.ndarray | None:
    """Return the values with lone outliers pulled in, if the likelihood allows for such."""
    if not observed.likelihood.is_mixture:
        return None
    links = observed.links(point)
    return links + suspects.without_outliers(observed.y - links, 2.5 * observed.sigmas(point))


def can_step(observed: Observed, point: Point) -> bool:
    """Return whether a change may be a step in the level and nothing else."""
    prior = observed.problem.prior
    return bool(prior.kinds and prior.column[0] == 0 and prior.what[point.stage[prior.trend], 1])


def scan(
    observed: Observed, point: Point, scores: np.ndarray, weights: np.ndarray, bit: int
) -> np.ndarray:
    """Return the steps in some residuals, between changes with this bit, as `find_steps` does."""
    known = observed.borders(point)[1:-1][point.affects(bit)]
    shortest = max(observed.problem.placement.min_segment, observed.lags(point), 2)
    return suspects.find_steps(
        scores, weights, known, shortest, len(scores) / (1.1 + len(known) / 10)
    )


def with_steps(
    observed: Observed, point: Point, ranks: np.ndarray, y: np.ndarray | None = None
) -> Point:
    """Add a step before each of these ranks, the earlier listed first, as far as there is room.
    The levels are then fitted to ``y``, by default the values themselves."""
    placement, likelihood = observed.problem.placement, observed.likelihood
    is_free = np.ones(placement.n + 1, bool) & (placement.allowed is None or placement.allowed)
    taken, shortest = list[int](), max(placement.min_segment, observed.lags(point))
    for position in (0, *point.position, placement.n):
        is_free[max(position - shortest + 1, 0) : position + shortest] = False
    for position in observed.where[ranks]:
        if is_free[position] and len(taken) + len(point.position) < placement.most:
            is_free[max(position - shortest + 1, 0) : position + shortest] = False
            taken.append(position)
    if not taken:
        return point
    links, point = observed.links(point), with_changes(point, np.sort(taken), 1)
    levels = point.affects(1)
    starts = np.append(0, observed.borders(point)[1:-1][levels]).clip(max=len(links) - 1)
    values = observed.y if y is None else y, observed.size * likelihood.inverse_link(links)
    sizes = np.add.reduceat(observed.size, starts)
    seen, fitted = (likelihood.rough_links(np.add.reduceat(each, starts), sizes) for each in values)
    jump, beta = point.jump.copy(), point.beta.copy()
    jump[levels, 0] += np.diff(seen - fitted)
    beta[0] += seen[0] - fitted[0]
    return point._replace(jump=jump, beta=beta)


def with_changes(point: Point, positions: np.ndarray, what: int | np.ndarray) -> Point:
    """Add changes of no size."""
    at = point.position.searchsorted(positions)
    return point._replace(
        position=np.insert(point.position, at, positions),
        what=np.insert(point.what, at, what),
        jump=np.insert(point.jump, at, 0.0, axis=0),
        sigma=np.insert(point.sigma, at + 1, point.sigma[at]),
    )


def at_random(observed: Observed, point: Point, rng: np.random.Generator, changes: int) -> Point:
    """Give a point that has no changes so many, or the fewest that the prior allows."""
    prior, placement = observed.problem.prior, observed.problem.placement
    changes = max(changes, placement.fewest)
    if not changes:
        return point
    positions = placement.draw(rng, changes)
    what = np.asarray(prior.what)[point.stage[prior.trend]]
    return with_changes(point, positions, rng.choice(len(what), changes, p=what / what.sum()))


def best_of(observed: Observed, points: list[Point]) -> Point:
    """Return the most promising start. Several steps can pass for a line or a cycle, and a chain
    does not find its way from the one to the other."""
    return max(points, key=partial(_merit, observed)) if len(points) > 1 else points[0]


def _merit(observed: Observed, point: Point) -> float:
    """Return a rough log evidence, in the manner of the BIC."""
    problem, prior, n = observed.problem, observed.problem.prior, len(observed.y)
    if observed.likelihood.has_link:
        point = point._replace(pacf=np.zeros(0))
    else:
        shocks = observed.filtered(observed.y - observed.links(point), point)
        sigma = 1.25 * np.abs(shocks).mean() + 1e-3 * point.sigma[0]
        point = point._replace(sigma=np.full(len(point.sigma), sigma))
    total = observed.log_likelihood(point) + sum(
        prior.log_stage[term, stage] for term, stage in enumerate(point.stage)
    )
    total -= (problem.design.in_use(point.stage).sum() + len(point.what)) * np.log(n) / 2
    return total + prior.log_number[point.stage[prior.trend], len(point.what)]


def starting_point(
    observed: Observed, rng: np.random.Generator, changes: int = 0, memory: float = 0.0
) -> tuple[Point, int]:
    """Return a start with the plain steps, or failing those so many changes anywhere; and how many
    steps were both plain and abrupt."""
    points, abrupt = [], []
    for stage in stages_to_try(observed):
        point = without_changes(observed, rng, stage)
        if can_step(observed, point):
            y = cleaned(observed, point)
            residuals = observed.residuals(point._replace(pacf=np.zeros(0)), y)
            ranks, widths, squares = scan(observed, point, *residuals[1:3], 1).T
            stepped = with_steps(observed, point, ranks[np.argsort(-squares)].astype(np.intp), y)
            if len(stepped.position) >= max(observed.problem.placement.fewest, 1):
                point = stepped
            if stage[observed.problem.prior.trend] == 0:
                abrupt.append(int(np.sum((squares > 30) & (widths <= 4))))
        points.append(point if len(point.position) else at_random(observed, point, rng, changes))
    point = best_of(observed, points)
    return point._replace(pacf=memory * np.eye(1, len(point.pacf)).ravel()), [*abrupt, 0][0]
