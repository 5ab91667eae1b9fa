"""The parameters of the noise that all regimes share: its shape and its memory.

A long series leaves them in little doubt. So the changes are sampled at their mode, and their own
draws come from a Normal about it.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np
import scipy
from scipy.special import expit, gammaln

from cpzoo.data.series import evenly_spaced_runs
from cpzoo.kernels.binned import latent
from cpzoo.kernels.segmented import density
from cpzoo.kernels.segmented.density import (
    BINOMIAL,
    NEGATIVE_BINOMIAL,
    POISSON,
    STUDENT_T,
    Problem,
)
from cpzoo.programs.segmented_arrays import log_count_constant, log_pacf_prior, log_sigma_prior

#: The latent errors' parameters come from so many runs of so many counts, and a first estimate of
#: the dispersion from as many.
_RUNS, _RUN = 8, 1000
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(21)
_LARGEST_PACF = 0.99999


def maximize(
    function: Callable[[np.ndarray], float], point: np.ndarray, steps: int = 20
) -> tuple[np.ndarray, np.ndarray]:
    """A log density's mode and its Laplace covariance, by Newton's method on finite differences."""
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


class Noise:
    """``mode`` holds the log of the shape, the log of the latent errors' sigma, and then the
    inverse hyperbolic tangent of each partial autocorrelation. Those not in the model stay put."""

    def __init__(self, problem: Problem, y: np.ndarray, size: np.ndarray) -> None:
        self._problem, self._y, self._size = problem, y, size
        kind, order = problem.likelihood, len(problem.pacf_prior)
        self.is_latent = kind > STUDENT_T and order > 0
        self._used = np.array(
            [kind in (STUDENT_T, NEGATIVE_BINOMIAL), self.is_latent, *[True] * order]
        )
        log_sigma = np.log(2 * problem.sigma_prior[1]) / 2
        self.mode = np.array([problem.shape_prior[0], log_sigma, *np.zeros(order)])
        self._covariance = np.diag(1e-4 * self._used)
        #: The quasi-likelihood of counts with latent errors has the link of their mean. This turns
        #: it into the model's link, as a factor and a shift.
        self.factor, self.shift, self.long_run_variance = 1.0, 0.0, 0.0
        self._sigma_on_nu = 0.0  # the slope of one's logarithm on the other's, in the posterior

    @property
    def shape(self) -> float:
        return float(np.exp(self.mode[0]))

    @property
    def pacf(self) -> np.ndarray:
        return np.tanh(self.mode[2:]).clip(-_LARGEST_PACF, _LARGEST_PACF)

    def draw(self, rng: np.random.Generator, size: int) -> np.ndarray:
        draws, used = np.tile(self.mode, (size, 1)), self._used
        root = np.linalg.cholesky(self._covariance[np.ix_(used, used)])
        draws[:, used] += rng.standard_normal((size, used.sum())) @ root.T
        return draws

    def sigma_factors(self, draws: np.ndarray) -> np.ndarray:
        """Sigma is sampled with nu at its mode, but lighter tails go with a larger sigma. These
        factors carry it over to each draw's own nu."""
        return np.exp(self._sigma_on_nu * (draws[:, 0] - self.mode[0]))

    def _log_prior(self, point: np.ndarray) -> float:
        (mean, weight), problem = self._problem.shape_prior, self._problem
        shape = (np.log(weight / (2 * np.pi)) - weight * (point[0] - mean) ** 2) / 2
        total = shape * self._used[0] + log_pacf_prior(problem, np.tanh(point[2:]))
        return total + (log_sigma_prior(problem, np.exp(point[1])) if self.is_latent else 0.0)

    def log_occam_factor(self) -> float:
        covariance = self._covariance[np.ix_(self._used, self._used)]
        return self._log_prior(self.mode) + np.linalg.slogdet(2 * np.pi * covariance)[1] / 2

    def guess_memory(self, errors: np.ndarray) -> None:
        """From the variogram, which steps do not disturb: lag 2 over lag 1 is 1 + phi."""
        one, two = (np.abs(errors[lag:] - errors[:-lag])[:50_000] for lag in (1, 2))
        limit = 3 * np.quantile(two, 0.9) + 1e-300
        one, two = (np.mean(np.minimum(each / limit, 1) ** 2) for each in (one, two))
        self.mode[2] = np.arctanh(np.clip(two / max(one, 1e-300) - 1, -0.9, 0.98))

    def fit_memory(
        self, errors: np.ndarray, weights: np.ndarray, adjacent: np.ndarray, fitted: int
    ) -> None:
        """By weighted least squares, a lag at a time, on the errors predicted forward and back.

        ``adjacent`` is 1 for a value that directly follows another, and nearly 0 after a gap. Each
        of the ``fitted`` steps and bends has taken up some of the memory, which is given back.
        """
        forward = backward = errors
        for lag, (mean, precision) in enumerate(self._problem.pacf_prior):
            later, earlier = forward[1:], backward[:-1]
            weights = weights[1:] * adjacent[1 : len(adjacent) - lag]
            weighted = weights * earlier
            information = weighted @ earlier + precision + 1e-300
            pacf = (weighted @ later + precision * mean) / information
            pacf += (1 + pacf) * fitted / len(errors)
            pacf = np.clip(pacf, *np.array([-1, 1]) * min(1 - 2 / len(errors), _LARGEST_PACF))
            self.mode[2 + lag] = np.arctanh(pacf)
            self._covariance[2 + lag, 2 + lag] = min(1 / information / (1 - pacf**2) ** 2, 1.0)
            if lag + 3 < len(self.mode):
                forward, backward = later - pacf * earlier, earlier - pacf * later

    def fit_tails(self, squares: np.ndarray) -> float:
        """Nu, from the squared standardized innovations. Returns the log of the factor by which
        sigma should then grow."""
        # The leading bits of a float sort it into bins that are a few per cent wide.
        bins = (squares + 1e-9).view(np.int64) >> 48
        tally = np.bincount(bins)
        sizes = tally[tally > 0].astype(float)
        means = np.bincount(bins, squares)[tally > 0] / sizes

        def log_density(point: np.ndarray) -> float:
            total = density.log_student(means * np.exp(-2 * point[1]), sizes, np.exp(point[0]))
            prior = self._log_prior(np.append(point[0], self.mode[1:]))
            return total - len(squares) * point[1] + prior

        (self.mode[0], growth), covariance = maximize(log_density, np.array([self.mode[0], 0]))
        self._covariance[0, 0] = covariance[0, 0]
        self._sigma_on_nu = covariance[0, 1] / covariance[0, 0]
        return float(growth)

    def _conditional(self, point: np.ndarray, link: float) -> tuple[float, float]:
        """The factor and the shift, near this link of the mean."""
        sd = np.exp(point[1]) * np.cosh(point[2]) * self.is_latent
        if self._problem.likelihood != BINOMIAL:
            return 1.0, -(sd**2) / 2

        def gap(centre: float) -> float:
            return expit(centre + sd * _NODES) @ _WEIGHTS / _WEIGHTS.sum() - expit(-abs(link))

        centre = scipy.optimize.brentq(gap, -abs(link) - 9 * sd - 1, 1)
        shares = expit(centre + sd * _NODES)
        factor = expit(link) * expit(-link) * _WEIGHTS.sum() / (shares * (1 - shares) @ _WEIGHTS)
        return factor, np.copysign(centre, link) - factor * link

    def log_counts(self, point: np.ndarray, links: np.ndarray, rows: slice | np.ndarray) -> float:
        """The log likelihood of some of the counts, less what no parameter alters."""
        kind, shape = self._problem.likelihood, np.exp(point[0])
        y, size, links = self._y[rows], self._size[rows], links[rows]
        total = 0.0
        if kind == NEGATIVE_BINOMIAL:
            total = np.sum(gammaln(y + shape)) - len(y) * gammaln(shape)
        if self.is_latent:
            factor, shift = self._conditional(point, links.mean())
            phi = np.tanh(point[2]).clip(-_LARGEST_PACF, _LARGEST_PACF)
            links = factor * links + shift
            return total + latent.log_likelihood(kind, y, size, shape, links, phi, np.exp(point[1]))
        if kind == POISSON:
            return y @ links - size @ np.exp(links)
        if kind == NEGATIVE_BINOMIAL:
            links, size = links + np.log(size / shape), y + shape
        return total + y @ links - size @ (np.maximum(links, 0) + np.log1p(np.exp(-np.abs(links))))

    def log_likelihood_of_counts(self, links: np.ndarray) -> float:
        constant = log_count_constant(self._problem.likelihood, self._y, self._size)
        return self.log_counts(self.mode, links, slice(None)) + constant

    def fit_counts(self, links: np.ndarray, thoroughly: bool) -> None:
        if not self._used.any():
            return
        some = evenly_spaced_runs(len(links), _RUNS, _RUN)
        whole = len(links) < 1.5 * len(some) or (thoroughly and not self.is_latent)

        def log_density(free: np.ndarray) -> float:
            point = self.mode.copy()
            point[self._used] = free
            return self.log_counts(point, links, slice(None) if whole else some) + self._log_prior(
                point
            )

        self.mode[self._used], covariance = maximize(log_density, self.mode[self._used])
        self._covariance[np.ix_(self._used, self._used)] = covariance
        if self.is_latent:
            self.factor, self.shift = self._conditional(self.mode, links.mean())
            phi, variance = self.pacf[0], np.exp(2 * self.mode[1]) / (1 - self.pacf[0] ** 2)
            logistic = self._problem.likelihood == BINOMIAL
            variance = variance / self.factor**2 if logistic else np.expm1(min(variance, 20))
            self.long_run_variance = variance * max((1 + phi) / (1 - phi), 1)
