"""Setting up and running the segmented regression's kernels, from arrays alone."""

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import gammaln, ndtr

from cpzoo.kernels.changepoints import Placement, draw_placement
from cpzoo.kernels.record import by_reference
from cpzoo.kernels.segmented import sweep
from cpzoo.kernels.segmented.density import (
    BINOMIAL,
    JUMPS,
    NEGATIVE_BINOMIAL,
    ONES,
    POISSON,
    POSITION,
    SHAPE,
    SIGMA,
    STUDENT_T,
    WHAT,
    Problem,
    State,
)


def make_problem(
    likelihood: int,
    observations: tuple[np.ndarray, np.ndarray],
    shared: np.ndarray,
    shared_prior: np.ndarray,
    layout: tuple[np.ndarray, np.ndarray, np.ndarray],
    other_priors: tuple[np.ndarray, ...],
    placement: Placement,
) -> Problem:
    """The layout is the design, the clock and the kinds' codes. `Problem` describes the rest."""
    design, clock, codes = layout
    # Counted back from the end, the clock's sums from a late change on stay small.
    bases = np.vstack([design[:, 0], clock - clock[-1], design.T[1:]])
    first = [
        np.require(each, float, ["C", "W"])
        for each in (*observations, shared, *shared_prior, bases)
    ]
    last = [np.array(each, float, order="C") for each in other_priors]
    kinds = np.array(codes[codes >= 0], np.int64)
    return by_reference(Problem._make([likelihood, *first, kinds, *last, placement]))


def has_spread(problem: Problem) -> bool:
    """Whether the spread may change."""
    return len(problem.what_prior) > 1 << len(problem.kinds)


def log_sigma_prior(problem: Problem, sigma: np.ndarray | float) -> float:
    """The density of the logarithms."""
    shape, rate = problem.sigma_prior
    precision = rate / sigma**2
    return float(np.sum(shape * np.log(precision) - precision - gammaln(shape) + np.log(2)))


def log_pacf_prior(problem: Problem, pacf: np.ndarray) -> float:
    """The density of their inverse hyperbolic tangents."""
    mean, precision = problem.pacf_prior.T
    root = np.sqrt(np.maximum(precision, 1e-12))  # a Uniform has none
    inside = ndtr(root * (1 - mean)) - ndtr(root * (-1 - mean))
    density = root * np.maximum(1 - pacf**2, 1e-300) / np.sqrt(2 * np.pi) / inside
    return float(np.sum(np.log(density) - precision * (pacf - mean) ** 2 / 2))


def log_count_constant(likelihood: int, y: np.ndarray, size: np.ndarray) -> float:
    """The part of the observed counts' log likelihood that no parameter alters."""
    if likelihood == BINOMIAL:
        return float(np.sum(gammaln(size + 1) - gammaln(y + 1) - gammaln(size - y + 1)))
    return float((y @ np.log(size) if likelihood == POISSON else 0) - gammaln(y + 1).sum())


def sweep_cost(problem: Problem) -> float:
    """In rough seconds."""
    columns = len(problem.shared) + 10 * (len(problem.kinds) + has_spread(problem))
    return 2e-8 * (len(problem.y) + 50) * columns * (1 + (problem.likelihood > 0))


def rough_links(problem: Problem) -> np.ndarray:
    """The data on the scale of the predictor."""
    y, size = problem.y, problem.size
    if problem.likelihood == BINOMIAL:
        y = np.log((y + 0.5) / (size - y + 0.5))
    elif problem.likelihood > STUDENT_T:
        y = np.log((y + 0.5) / np.where(size > 0, size, 1))
    return y if size.all() else np.interp(np.arange(len(y)), np.flatnonzero(size), y[size > 0])


def _plain_steps(values: np.ndarray, prior: Placement) -> tuple[list[int], list[float]]:
    """Where a running median jumps, and the levels between. A chain sheds a change easily, but may
    take long to find a short episode that it holds to be outliers."""
    smooth, noise = (
        median_filter(values, 5, mode="mirror"),
        np.quantile(np.abs(np.diff(values)), 0.75),
    )
    jumps, positions = np.abs(np.diff(smooth)), [0, prior.n]
    for t in np.argsort(-jumps)[: min(prior.most, np.sum(jumps > 1.75 * noise))] + 1:
        if np.abs(np.subtract(positions, t)).min() >= prior.min_segment:
            positions.append(t)
    positions = sorted(positions)[1:-1]
    return positions, [np.median(part) for part in np.split(values, positions)]


def start_state(
    rng: np.random.Generator, problem: Problem, changes: int, memory: float, from_steps: bool = True
) -> State:
    """About a least-squares fit: the plain steps, or else changes of no size anywhere."""
    prior, kinds = problem.placement, len(problem.kinds)
    slots, root = max(prior.most, 1), problem.beta_precision**-0.5
    noise = np.sqrt(problem.sigma_prior[1] * (30 if has_spread(problem) else 2))
    columns = problem.shared.T * root
    links = rough_links(problem)
    residuals = links - problem.beta_mean @ problem.shared
    gram = columns.T @ columns + np.eye(len(root)) * min(noise, root[0]) ** 2
    beta = problem.beta_mean + root * np.linalg.solve(gram, columns.T @ residuals)
    rows = np.ones((slots, JUMPS + 2 * kinds))
    rows[:, POSITION] = draw_placement(rng, prior.n, changes, prior.min_segment, slots)
    rows[:, WHAT] = rng.choice(len(problem.what_prior), slots, p=problem.what_prior)
    rows[:, SIGMA], rows[:, JUMPS : JUMPS + kinds] = noise, 0
    if from_steps and kinds and problem.kinds[0] == ONES and problem.what_prior[1]:
        positions, levels = _plain_steps(links - beta @ problem.shared, prior)
        if len(positions) >= max(prior.fewest, 1):
            changes, beta[0] = len(positions), beta[0] + levels[0]
            rows[:changes, POSITION], rows[:changes, WHAT] = positions, 1
            rows[:changes, JUMPS] = np.diff(levels)
    has_shape = problem.likelihood in (STUDENT_T, NEGATIVE_BINOMIAL)
    scalars = np.array([changes, noise, np.exp(problem.shape_prior[0]) if has_shape else 1])
    pacf = memory * np.eye(1, len(problem.pacf_prior)).ravel()
    return State(rows, scalars, beta, pacf, np.zeros(prior.n))


def start_tuning(problem: Problem, state: State) -> sweep.Tuning:
    links = median_filter(rough_links(problem), 3, mode="mirror")
    tuning = sweep.Tuning(links, 0 * links, 0 * links, np.zeros(2))
    if problem.likelihood > STUDENT_T:
        sweep.fit_approximation(problem, tuning, state.scalars[SHAPE], links.copy(), 1.0)
    return tuning


def empty_trace(state: State, draws: int, errors: int) -> sweep.Trace:
    parts = [np.empty((draws, *part.shape)) for part in state[:-1]]
    tally = np.zeros((draws, 2, len(sweep.NAMES)))
    return sweep.Trace._make([*parts, np.empty((draws, errors)), tally])


def run(
    rng: np.random.Generator,
    problem: Problem,
    tuning: sweep.Tuning,
    state: State,
    warm_up: bool,
    thin: int,
    trace: sweep.Trace,
) -> None:
    kernel = sweep.run_counts if problem.likelihood > STUDENT_T else sweep.run_measurements
    kernel(rng, problem, tuning, state, warm_up, thin, trace)
