"""From a history to the filters that carry on from it.

A robust regression on the whole history gives each filter its first state. The filters then run
through the history several times, with a lesson after each, and know its changes beforehand.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cpzoo.arrays import median, quantiles
from cpzoo.engine import priors, warn_of_build
from cpzoo.engine.likelihoods.base import Likelihood
from cpzoo.engine.stream.state import (
    COLUMNS,
    DESIGN,
    LEVEL,
    SIZE,
    SLOPE,
    SLOTS,
    VARIANCE,
    Noise,
    Rows,
    Settings,
    Starts,
    Track,
)
from cpzoo.engine.stream.watch import Heard, Watch

#: The regression only starts the filter, which then sees the same values. So its covariance is
#: widened by this factor, and further for any memory in its residuals.
_WIDENING = 30
_REHEARSALS = 3
#: A guessed cycle may be so much smaller than its reach, at odds of as much.
_FAINT = 0.1


class History(NamedTuple):
    """Of one column. The columns of its rows have a standard deviation of about 1."""

    likelihood: Likelihood
    is_logged: bool
    resolution: float
    rows: Rows
    #: Each column's prior standard deviation, as a multiple of the series' own.
    reach: np.ndarray
    #: Whether each is of a cycle that the history is too short to show.
    is_guessed: np.ndarray
    profile: np.ndarray
    #: Of the trend.
    degree: int
    #: By position, the entries of the state that changed there. The spread has none.
    changes: dict[int, list[int]]


def _robust_scale(residuals: np.ndarray) -> float:
    return median(np.abs(residuals)) / 0.6745 or float(np.sqrt(np.mean(residuals**2)))


def _dispersion(y: np.ndarray, mean: np.ndarray) -> float:
    """Return twice the negative binomial's shape that neighbouring values suggest. The variance,
    which goes on being learned, has the rest."""
    squares = np.diff((y - mean) / np.sqrt(mean)) ** 2 / 2
    excess = np.minimum(squares, quantiles(squares, 0.99)).mean() - 1
    return 2 * mean.mean() / max(excess, 1e-6 * mean.mean())


class _Regression:
    def __init__(self, history: History, times: np.ndarray) -> None:
        self._history, table, n = history, history.rows.table, len(times)
        self.width = COLUMNS + len(history.reach)
        span, design = max(times[-1] - times[0], 1), np.zeros((n, self.width))
        design[:, LEVEL], design[:, SLOPE] = 1, (times - times[0]) * (history.degree > 0)
        design[:, COLUMNS:] = table[:, DESIGN:]
        reach = np.concatenate(
            [[10, priors.TREND_REACH / span], np.ones(COLUMNS - 2), history.reach]
        )
        reach[SLOPE] *= 1 if history.degree else 1e-12
        blocks, reaches, self.places = [design], [reach], dict[int, slice]()
        for m, entries in history.changes.items():
            moved = design[:, entries] * (np.arange(n) >= m)[:, None]
            if SLOPE in entries:
                moved[:, entries.index(SLOPE)] = (times - times[m - 1]).clip(0)
            first = sum(map(len, reaches))
            self.places[m] = slice(first, first + len(entries))
            blocks.append(moved)
            reaches.append(np.where(np.equal(entries, SLOPE), 30 / span, 3.0))
        for k in range(2, history.degree + 1):  # a curve that leaves the first level and slope be
            curve, x = np.polynomial.Legendre.basis(k), 2 * (times - times[0]) / span - 1
            blocks.append((curve(x) - curve(-1) - curve.deriv()(-1) * (x + 1))[:, None])
            reaches.append(np.array([2 * priors.CURVE_DECAY ** (k - 1)]))
        self._seen = seen = table[:, SIZE] > 0
        offset = history.profile[history.rows.phases[seen]] if len(history.profile) else 0
        self._fit(np.hstack(blocks)[seen], np.concatenate(reaches), offset)
        curve = np.polynomial.Legendre(
            [0, 0, *self.mean[len(self.mean) + 1 - max(history.degree, 1) :]]
        )
        #: The variance of a step in a slope that wanders as far as the curve's does between turns.
        self._bending = np.mean(curve.deriv(2)(np.linspace(-1, 1, 50)) ** 2) * (2 / span) ** 4
        self._bending *= 2 * span / max(history.degree, 1)

    def _fit(self, design: np.ndarray, reach: np.ndarray, offset: np.ndarray | float) -> None:
        """By iteratively reweighted least squares."""
        likelihood, (y, size) = self._history.likelihood, self._history.rows.table[self._seen].T[:2]
        if likelihood.has_link:  # half a count keeps the link of nothing but zeros finite
            y = y + (0.5 if likelihood.has_log_link else 0.5 - y / size) / len(y)
        links, self.shape = likelihood.rough_links(y, size), 1e6
        centre, self.least = median(links - offset), 1.0
        signal = max((links - offset).std(), likelihood.scale(y, size)[1] * likelihood.has_link)
        if not likelihood.has_link:
            finest = 1e-6 * (signal or abs(centre) or 1)
            self.least = max(self._history.resolution**2 / 12, finest**2, (1e-13 * centre) ** 2)
            links = centre + offset + 0 * y
        design = design * (reach := reach * (signal or self.least**0.5))
        for turn in range(10):
            misses, weights = y - links, np.ones(len(y))
            if likelihood.has_link:
                mean = size * likelihood.inverse_link(links)
                self.shape = _dispersion(y, mean) if likelihood.has_shape and turn else self.shape
                weights = likelihood.scores(mean, size, self.shape, links)[1]
                misses = likelihood.scores(y, size, self.shape, links)[0] / weights
            self.residuals = misses * np.sqrt(weights)
            self.variance = max(_robust_scale(self.residuals) ** 2, self.least)
            limit = (6 if likelihood.has_link else 2) * self.variance**0.5
            weights = (
                weights / self.variance * np.minimum(1, limit / (abs(self.residuals) + 1e-300))
            )
            inverse = np.linalg.pinv(
                (design.T * weights) @ design + np.eye(len(reach)), 1e-15, hermitian=True
            )
            fitted = inverse @ (design.T @ (weights * (links + misses - centre - offset)))
            links = centre + offset + design @ fitted
        self.mean, self.covariance = fitted * reach, inverse * reach * reach[:, None]
        self.mean[LEVEL] += centre
        self.log_evidence = np.linalg.slogdet(inverse)[1] / 2 - fitted @ fitted / 2
        self.log_evidence -= (
            len(y) * np.log(np.minimum(self.residuals**2, 4 * limit**2).mean() + 1e-300) / 2
        )
        self._precision = median(weights)
        # No wider than the prior, nor so wide that a link's tangent could lead far astray.
        limits = np.maximum(np.diag(inverse), np.diag(self.covariance) * likelihood.has_link)
        lag = self.residuals[1:] @ self.residuals[:-1] / (self.residuals @ self.residuals + 1e-300)
        widest = np.maximum(limits, min((1 - lag) / (1 + lag), 1) / _WIDENING) ** -0.5
        self.covariance *= widest * widest[:, None]

    def even_out(self) -> None:
        """Give the rows of each earlier spread a variance that says so."""
        history, positions = self._history, np.flatnonzero(self._seen)
        ends = [0, *(m for m, entries in history.changes.items() if not entries), len(self._seen)]
        parts = [self.residuals[(a <= positions) & (positions < b)] for a, b in pairwise(ends)]
        variances = [
            max(_robust_scale(each) ** 2, self.least) if len(each) > 5 else self.variance
            for each in parts
        ]
        history.rows.table[:, VARIANCE] = np.repeat(variances, np.diff(ends)) / variances[-1]
        self.variance = variances[-1]
        if len(history.profile):  # it was fitted to these very values, which lie the nearer to it
            history.rows.table[:, VARIANCE] *= 1 - 1 / self._visits()[history.rows.phases].clip(2)

    def _visits(self) -> np.ndarray:
        history = self._history
        return np.bincount(history.rows.phases, self._seen, len(history.profile)).clip(0.1)

    def finish(self, track: Track) -> None:
        if len(track.profile):
            track.profile, track.visits = self._history.profile.copy(), self._visits()

    def track(self, noise: Noise | None) -> Track:
        history, width, n = self._history, self.width, len(self._seen)
        table = np.zeros((1 + width + 2 * SLOTS, width))
        table[0], table[1 : 1 + width] = self.mean[:width], self.covariance[:width, :width]
        table[1 + SLOPE + 1 : 1 + COLUMNS] = table[1 : 1 + width, SLOPE + 1 : COLUMNS] = 0
        horizon, wander = np.clip(n, *priors.HORIZONS), np.zeros(width)
        wander[LEVEL] = priors.LEVEL_HORIZON**-2.0
        wander[COLUMNS:] = np.where(history.is_guessed, wander[LEVEL], horizon**-2.0)
        if history.degree:
            wander[SLOPE] = max(horizon**-4.0, self._bending * self._precision)
        return Track(
            history.likelihood.code,
            self.shape,
            history.resolution,
            self.least,
            history.is_logged,
            noise or Noise(self.variance),
            table,
            wander,
            history.profile.copy(),
            np.full(len(history.profile), np.inf),
        )

    def change(self, track: Track, m: int) -> None:
        if entries := self._history.changes.get(m):
            track.mean[entries] += self.mean[own := self.places[m]]
            track.covariance[np.ix_(entries, entries)] += self.covariance[own, own]


def _fitted(history: History, times: np.ndarray) -> _Regression:
    """A curve may have stood for a cycle of which the history has but a turn. So the curve is kept
    only if it is still needed, and such cycles are taken to be faint if the history says so."""
    line = history._replace(degree=min(history.degree, 1))
    choices = [(line, 1.0)]
    if history.is_guessed.any():
        reach = history.reach * np.where(history.is_guessed, _FAINT, 1)
        choices.append((line._replace(reach=reach), _FAINT))
    if history.degree > 1:
        choices.append((history, priors.DEGREES[3] / priors.DEGREES[1]))
    fits = [(_Regression(each, times), odds) for each, odds in choices]
    best = max(fits, key=lambda pair: pair[0].log_evidence + np.log(pair[1]))[0]
    best.even_out()
    return best


def started(histories: list[History], gaps: np.ndarray, settings: Settings) -> tuple[Watch, Heard]:
    """Return the filters as they stand after the history, and what they made of it."""
    warn_of_build()
    fits = [_fitted(each, gaps.cumsum()) for each in histories]
    ends = sorted({0, len(gaps), *(m for each in histories for m in each.changes)})
    noises, redundancy = list[Noise | None]([None] * len(fits)), 1.0
    for turn in range(_REHEARSALS + 1):
        tracks = [fit.track(noise) for fit, noise in zip(fits, noises, strict=True)]
        watch, heard = (
            Watch(tracks, Starts(redundancy=redundancy), settings),
            Heard.empty(len(gaps)),
        )
        watch.bound()
        for first, stop in pairwise(ends):
            for fit, track in zip(fits, tracks, strict=True):
                fit.change(track, first)
            watch.starts.used = 0
            rows = [each.rows.between(first, stop) for each in histories]
            watch.run(rows, gaps[first:stop], heard, first, False, turn == _REHEARSALS)
        watch.learn()
        noises, redundancy = [each.noise for each in tracks], watch.starts.redundancy
    for fit, track in zip(fits, tracks, strict=True):
        fit.finish(track)
    return watch, heard
