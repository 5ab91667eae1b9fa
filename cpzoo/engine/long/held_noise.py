"""The parameters of the noise that all regimes share: its shape and its memory.

A long series leaves them in little doubt. So the changes are sampled at their mode, and their own
draws come from a Normal about it.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from cpzoo.arrays import evenly_spaced_runs
from cpzoo.engine import density
from cpzoo.engine.evidence import at_coordinates, noise_coordinates
from cpzoo.engine.noise.latent import Laplace
from cpzoo.engine.noise.memory import Memory
from cpzoo.engine.observed import Observed
from cpzoo.engine.point import Point, Trace

#: The latent errors' parameters come from so many runs of so many values, as does a first estimate
#: of the shape of a likelihood with a link.
_RUNS, _RUN = 8, 1000


def maximize(
    function: Callable[[np.ndarray], float], point: np.ndarray, steps: int = 20
) -> tuple[np.ndarray, np.ndarray]:
    """Return a log density's mode and Laplace covariance, by Newton's method on differences."""
    size, h, now = len(point), 0.01, function(point)
    unit = h * np.eye(size)
    for _ in range(steps):
        up, down = (np.array([function(point + sign * u) for u in unit]) for sign in (1, -1))
        hessian, gradient = np.diag(up + down - 2 * now), (up - down) / (2 * h)
        for j, k in combinations(range(size), 2):
            hessian[j, k] = hessian[k, j] = (
                function(point + unit[j] + unit[k]) - up[j] - up[k] + now
            )
        values, vectors = np.linalg.eigh(np.nan_to_num(-hessian / h**2))
        covariance = vectors / np.maximum(np.abs(values), 0.1) @ vectors.T
        step = covariance @ np.nan_to_num(gradient)
        if gradient @ step < 0.2:
            return point + step, covariance
        for share in 0.5 ** np.arange(8) / max(np.abs(step).max(), 1):
            if (proposed := function(point + share * step)) > now:
                point, now = point + share * step, proposed
                break
        else:
            break
    return point, covariance


def memory_by_variogram(errors: np.ndarray) -> float:
    """Estimate the first autocorrelation in a way that steps do not disturb: the mean square of
    the differences at lag 2, over that at lag 1, is one more than it."""
    errors = errors[:50_000]
    one, two = (np.abs(errors[lag:] - errors[:-lag]) for lag in (1, 2))
    limit = 3 * np.quantile(two, 0.9) + 1e-300
    one, two = (np.mean(np.minimum(each / limit, 1) ** 2) for each in (one, two))
    return float(np.clip(two / max(one, 1e-300) - 1, -0.9, 0.98))


class HeldNoise:
    """After `fit`, ``covariance`` is that of the `noise_coordinates`."""

    covariance: np.ndarray
    #: What the whole series' evidence loses on average, if the fit is to only a part of it.
    shortfall = 0.0

    def __init__(self, observed: Observed) -> None:
        self._observed, self._problem = observed, observed.problem
        self._sigma_on_shape = 0.0  # the slope of one's logarithm on the other's, in the posterior

    def fit(self, point: Point, thoroughly: bool = False) -> Point:
        """Return the point with these parameters at their mode, and with the likeliest order."""
        observed, links = self._observed, self._observed.links(point)
        if observed.likelihood.has_link:
            return self._fit_with_link(point, links, thoroughly)
        errors = observed.y - links
        for _ in range((1 + observed.likelihood.is_mixture) * bool(self._problem.orders[-1])):
            point = self._fit_memory(point, errors)
        order, squares = len(point.pacf), self._squares(point, errors)
        self.covariance = np.eye(order + observed.likelihood.has_shape)
        if order:
            self.covariance[:order, :order] = self._memory_covariance(point, errors, squares)
        if observed.likelihood.has_shape:
            point, self.covariance[order, order] = self._fit_tails(point, squares)
        return point

    def _memory_covariance(
        self, point: Point, errors: np.ndarray, squares: np.ndarray
    ) -> np.ndarray:
        """Return that of a regression on the lags, carried over to the memory's coordinates."""
        observed, order, n = self._observed, len(point.pacf), len(errors)
        weights = observed.likelihood.noise_weights(squares, point.shape)
        weights *= (
            observed.likelihood.information_shares(point.shape)[0] / observed.sigmas(point) ** 2
        )
        weights[observed.gaps[0]] *= 1e-3
        lags = [errors[order - lag : n - lag] for lag in range(1, order + 1)]
        gram = np.array(
            [[weighted @ b for b in lags] for a in lags for weighted in [weights[order:] * a]]
        )
        # The coefficients are linear in each partial autocorrelation, so differences are exact.
        ends = [[np.where(unit, end, point.pacf) for end in (0.5, -0.5)] for unit in np.eye(order)]
        filters = np.array([[Memory(pacf).filters[order] for pacf in each] for each in ends])
        slopes = (filters[:, 0, 1:] - filters[:, 1, 1:]) * (1 - point.pacf[:, None] ** 2)
        return np.linalg.inv(slopes @ gram @ slopes.T + np.eye(order))

    def _squares(self, point: Point, errors: np.ndarray) -> np.ndarray:
        observed = self._observed
        shocks = observed.filtered(errors, point) / observed.sigmas(point)
        return observed.weights(point) * shocks**2

    def _fit_memory(self, point: Point, errors: np.ndarray) -> Point:
        """By weighted least squares, a lag at a time, on the errors predicted forward and back.
        Each step and bend has taken up some of the memory, which is given back."""
        observed, prior, n = self._observed, self._problem.prior, len(errors)
        weights = observed.likelihood.noise_weights(self._squares(point, errors), point.shape)
        weights /= observed.sigmas(point) ** 2
        adjacent, fitted = np.ones(n), 1 + np.count_nonzero(point.what % prior.spread)
        adjacent[observed.gaps[0]] = 1e-3
        forward, backward, pacf, gains = errors, errors, [], [0.0]
        for lag in range(prior.lags):
            later, earlier = forward[1:], backward[:-1]
            weights = weights[1:] * adjacent[1 : n - lag]
            weighted, precision = weights * earlier, prior.pacf_precision[lag]
            information = weighted @ earlier + precision + 1e-300
            own = (weighted @ later + precision * prior.pacf_mean[lag]) / information
            own = np.clip(own + (1 + own) * fitted / n, -0.99999, min(1 - 2 / n, 0.99999))
            pacf.append(own)
            gain = information * own**2 + np.log(2 * np.pi / information)
            gains.append(gains[-1] + gain / 2 + prior.log_pacf(lag, own))
            forward, backward = later - own * earlier, earlier - own * later
        order = int(np.argmax(np.add(gains, prior.log_order)))
        return point._replace(pacf=np.array(pacf[:order]))

    def _fit_tails(self, point: Point, squares: np.ndarray) -> tuple[Point, float]:
        """Fit the shape and a factor on every sigma, to the squared standardized innovations."""
        # The leading bits of a float sort it into bins that are a few per cent wide.
        bins = (squares + 1e-9).view(np.int64) >> 48
        tally = np.bincount(bins)
        sizes = tally[tally > 0].astype(float)
        means, prior = np.bincount(bins, squares)[tally > 0] / sizes, self._problem.prior

        def log_density(logs: np.ndarray) -> float:
            shape, squares = np.exp(logs[0]), means * np.exp(-2 * logs[1])
            total = sizes @ (self._problem.likelihood.noise_densities(squares, shape) - logs[1])
            return total + prior.log_shape(len(point.pacf), shape)

        logs, covariance = maximize(log_density, np.array([np.log(point.shape), 0]))
        self._sigma_on_shape = covariance[0, 1] / covariance[0, 0]
        shape, factor = np.exp(logs)
        return point._replace(shape=shape, sigma=factor * point.sigma), covariance[0, 0]

    def _fit_with_link(self, point: Point, links: np.ndarray, thoroughly: bool) -> Point:
        problem, order = self._problem, len(point.pacf)
        start, self.covariance = noise_coordinates(problem, point, order), np.zeros((0, 0))
        if not len(start):
            return point
        some = evenly_spaced_runs(len(links), _RUNS, _RUN)
        is_whole = len(links) < 1.5 * len(some) or (thoroughly and not order)
        y, size, links = (
            each if is_whole else each[some]
            for each in (self._observed.y, self._observed.size, links)
        )
        times = len(self._observed.y) / len(y)
        self.shortfall = len(start) * (times - 1 - np.log(times)) / 2
        laplace = Laplace(problem.likelihood, y, size, order) if order else None

        def log_density(coordinates: np.ndarray) -> float:
            moved = at_coordinates(problem, point, coordinates)
            total = density.log_noise_prior(problem, moved) + np.log1p(-(moved.pacf**2)).sum()
            if laplace is None:
                return total + problem.likelihood.log_densities(y, size, moved.shape, links).sum()
            # The errors raise the mean, so the links give way and leave it as it was.
            own = links + self._mean_shift(point) - self._mean_shift(moved)
            total += problem.prior.log_sigma(moved.sigma[0])
            return total + laplace.log_likelihood(
                own, moved.shape, Memory(moved.pacf), moved.sigma[0]
            )

        coordinates, self.covariance = maximize(log_density, start)
        moved = at_coordinates(problem, point, coordinates)
        shift = (self._mean_shift(point) - self._mean_shift(moved)) * np.eye(1, len(point.beta))[0]
        return moved._replace(beta=point.beta + shift)

    def _mean_shift(self, point: Point) -> float:
        """Return what latent errors add to the logarithm of the mean."""
        if not (len(point.pacf) and self._problem.likelihood.has_log_link):
            return 0.0
        return min(point.sigma[0] ** 2 / np.prod(1 - point.pacf**2), 20) / 2

    def draw(self, rng: np.random.Generator, point: Point, trace: Trace) -> Trace:
        """Put draws about a fitted point into a trace in which they were held there. Lighter tails
        go with a larger sigma, so each sigma is carried over to its draw's own shape."""
        problem, order = self._problem, len(point.pacf)
        centre = noise_coordinates(problem, point, order)
        noise = rng.standard_normal((len(trace.shape), len(centre)))
        drawn, pacf = centre + noise @ np.linalg.cholesky(self.covariance).T, 0 * trace.pacf
        pacf[:, :order] = np.tanh(drawn[:, :order])
        trace = trace._replace(pacf=pacf, order=0 * trace.order + order)
        if problem.likelihood.has_shape:
            factor = np.exp(self._sigma_on_shape * (drawn[:, order] - centre[order]))
            trace = trace._replace(
                shape=np.exp(drawn[:, order]), sigma=trace.sigma * factor[:, None]
            )
        if order and problem.likelihood.has_link:
            trace = trace._replace(sigma=0 * trace.sigma + np.exp(drawn[:, -1:]))
        return trace
