"""A long series as a short table of weighted rows.

Near a change every value keeps its own row, and its true likelihood. Elsewhere a bin of values
becomes one *pooled* row, with the same first two derivatives at a reference point. That is exact
for Normal and Poisson values, and close for the others, because a regime that spans whole bins
cannot stray far from the reference. If a covariate's effect may change, the bin gets a further row
for what it says about that. What it says about the shared coefficients goes into one matrix.

With memory, a bin's first values keep their rows, since a change at its edge shows in them. Its
last values come again after the pooled row, with no weight, as lags for what follows.
"""

from typing import NamedTuple

import numpy as np

from cpzoo.engine import density
from cpzoo.engine.observed import Observed, Residuals
from cpzoo.engine.point import Point
from cpzoo.engine.rows import Pooling, Rows

#: Under a scale mixture, a regime this short keeps its rows, since it may turn out to be outliers.
_SHORT = 16
#: Columns are multiplied in blocks of so many values, to save memory.
_BLOCK = 8192


class _Part(NamedTuple):
    """Some rows. They are put in the order of their keys."""

    key: np.ndarray
    columns: np.ndarray
    y: np.ndarray
    size: np.ndarray
    weight: np.ndarray
    is_pooled: np.ndarray
    number: np.ndarray
    squares: np.ndarray
    offset: np.ndarray


class _Contrast(NamedTuple):
    """For each bin, a combination of the coefficients, and the likelihood's derivatives in it."""

    columns: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray


def stands_for(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first of the positions that are nearest to each edge, and how many they are."""
    first = np.append(0, (positions[1:] + positions[:-1]) // 2 + 1)
    return first, np.diff(first, append=positions[-1] + 1)


def _runs(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return every index of some runs."""
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())


def make_rows(observed: Observed, point: Point, positions: np.ndarray, pools: bool = True) -> Rows:
    """Return rows about a point, with edges at its changes, the ends and these positions."""
    problem, lags, residuals = observed.problem, observed.lags(point), observed.residuals(point)
    positions = np.union1d(positions, [0, *point.position, problem.n]).astype(np.intp)
    ranks = observed.where.searchsorted(positions)
    cuts = np.unique(ranks)
    lengths, regimes = (
        np.diff(cuts),
        observed.borders(point)[:-1].searchsorted(cuts[:-1], "right") - 1,
    )
    is_pooled = pools & (lengths > 2 * lags + 1)
    if problem.likelihood.is_mixture:
        is_pooled &= np.diff(observed.borders(point))[regimes] > _SHORT

    def kept(values: np.ndarray, order: int, counts: float) -> _Part:
        nothing = np.zeros(len(values))
        own = observed.columns[:, values], observed.y[values], observed.size[values]
        weight, offset = counts * residuals.weight[values], residuals.offset[values]
        return _Part(4 * values + order, *own, weight, nothing, nothing + counts, nothing, offset)

    parts = [kept(_runs(cuts[:-1], np.where(is_pooled, lags, lengths)), 0, 1.0)]
    within, pull = np.zeros((len(point.beta),) * 2), np.zeros(len(point.beta))
    if is_pooled.any():
        starts, stops = cuts[:-1][is_pooled] + lags, cuts[1:][is_pooled]
        bins = _Bins(observed, point, residuals, starts, stops, regimes[is_pooled])
        parts += [*bins.parts(), kept(_runs(stops - lags, np.full(len(stops), lags)), 3, 0.0)]
        within, pull = bins.within()
    every = _Part._make(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    if len(parts) > 1:
        order = np.argsort(every.key, kind="stable")
        every = _Part._make(each[..., order] for each in every)
    return Rows(
        problem.likelihood,
        *every[1:5],
        problem.edges(positions, every.key.searchsorted(4 * ranks), stands_for(positions)[1]),
        problem.placement.min_segment,
        Pooling(*every[5:], within, pull),
    )


class _Bins:
    """The runs of values that are pooled, each of which lies in one regime of the point."""

    def __init__(
        self,
        observed: Observed,
        point: Point,
        residuals: Residuals,
        starts: np.ndarray,
        stops: np.ndarray,
        regimes: np.ndarray,
    ) -> None:
        self._observed, self._point, self._residuals = observed, point, residuals
        self._starts, self._lengths, self._regimes = starts, stops - starts, regimes
        bounds = np.column_stack([starts, stops]).ravel()
        self._bounds = bounds[bounds < len(observed.y)]
        self._columns = observed.columns
        if observed.lags(point):
            self._columns = np.empty_like(observed.columns)
            for filtered, column in zip(self._columns, observed.columns, strict=True):
                filtered[:] = observed.filtered(column, point)
        self._contrasts = self._find_contrasts()

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self._bounds)[::2]

    def _find_contrasts(self) -> list[_Contrast]:
        """The mean comes first. Each covariate that may change follows, less the earlier ones.
        A bin says so little about a slope that it is left out."""
        prior, (_, slope, curvature, *_) = self._observed.problem.prior, self._residuals
        varying = [j for j, bends in zip(prior.column, prior.bends, strict=True) if j and not bends]
        found: list[_Contrast] = []
        for j in [None, *varying]:
            weighted = curvature if j is None else curvature * self._columns[j]
            products = np.array([self._sums(weighted * column) for column in self._columns])
            pull = self._sums(slope if j is None else slope * self._columns[j])
            whole = self._sums(curvature) if j is None else products[j].copy()
            for earlier in found:
                products -= earlier.curvature * earlier.columns[j] * earlier.columns
                pull -= earlier.slope * earlier.columns[j]
            pivot = whole if j is None else products[j]
            varies = pivot > 1e-10 * whole
            columns = np.divide(products, pivot, out=np.zeros_like(products), where=varies)
            found.append(_Contrast(columns, pull * varies, pivot * varies))
        return found

    def within(self) -> tuple[np.ndarray, np.ndarray]:
        """Return what the rows leave unsaid about the shared coefficients."""
        prior, width = self._observed.problem.prior, len(self._columns)
        within, pull = np.zeros((width, width)), np.zeros(width)
        shared = np.setdiff1d(np.arange(1, width), prior.column)
        if not len(shared):
            return within, pull
        runs = np.diff(self._bounds, prepend=0, append=len(self._observed.y))
        is_pooled = np.repeat(np.arange(len(runs)) % 2 == 1, runs)
        slope, curvature = self._residuals.slope * is_pooled, self._residuals.curvature * is_pooled
        gram, gradient = np.zeros((len(shared),) * 2), np.zeros(len(shared))
        for first in range(0, len(slope), _BLOCK):
            part = slice(first, first + _BLOCK)
            block = self._columns[shared, part]
            gram += (block * curvature[part]) @ block.T
            gradient += block @ slope[part]
        for columns, own_slope, own_curvature in self._contrasts:
            gram -= (columns[shared] * own_curvature) @ columns[shared].T
            gradient -= columns[shared] @ own_slope
        within[np.ix_(shared, shared)] = gram
        pull[shared] = gradient + gram @ (self._point.beta - prior.mean)[shared]
        return within, pull

    def parts(self) -> list[_Part]:
        table = density.coefficients(self._observed.problem, self._point)[self._regimes].T
        pool = self._pool_links if self._observed.likelihood.has_link else self._pool_noise
        return [pool(each, table, min(1 + i, 2)) for i, each in enumerate(self._contrasts)]

    def _pool_noise(self, contrast: _Contrast, table: np.ndarray, order: int) -> _Part:
        """The mean's row also takes on what the bin says about sigma."""
        observed, point, variance = (
            self._observed,
            self._point,
            self._point.sigma[self._regimes] ** 2,
        )
        y = (contrast.columns * table).sum(axis=0) + _ratio(contrast.slope, contrast.curvature)
        number = squares = nothing = np.zeros(len(y))
        if order == 1:
            shocks = observed.filtered(observed.y - self._residuals.links, point)
            total = self._sums(self._residuals.slope * shocks)
            explained = sum(_ratio(each.slope**2, each.curvature) for each in self._contrasts)
            on_centre, on_scale = observed.likelihood.information_shares(point.shape)
            squares = on_scale * np.maximum(total - on_centre * explained, 0)
            squares += (1 - on_scale) * np.maximum(total - self._lengths, 0)
            number = np.maximum(self._lengths - total + squares + explained, 0)
        own = y, nothing + 1, contrast.curvature * variance, nothing + 1, number, squares * variance
        return _Part(4 * self._starts + order, contrast.columns, *own, nothing)

    def _pool_links(self, contrast: _Contrast, table: np.ndarray, order: int) -> _Part:
        """One value stands for many like it. The derivatives are linear in that value, so it and
        its weight can be solved for. A further row is scaled down, to stay nearly quadratic."""
        observed, shape, mean_row = self._observed, self._point.shape, self._contrasts[0]
        likelihood, scale = observed.likelihood, np.ones(1)
        if order > 1:
            scale = np.sqrt(_ratio(contrast.curvature, 100 * mean_row.curvature)).clip(1e-150)
        columns, slope = contrast.columns * scale, contrast.slope / scale
        link = (mean_row.columns * table).sum(axis=0)
        link += self._sums(self._residuals.offset) / self._lengths
        size = self._sums(observed.size) / self._lengths
        mean = size * likelihood.inverse_link(link)
        (at_mean, curvature), (at_zero, flatter) = (
            likelihood.scores(y, size, shape, link) for y in (mean, 0 * mean)
        )
        excess = _ratio(slope, at_mean - at_zero)  # the weight times y / mean - 1
        weight = _ratio(
            contrast.curvature / scale / scale - excess * (curvature - flatter), curvature
        )
        y = np.maximum(mean * (1 + _ratio(excess, weight)), 0)
        y = y if likelihood.has_log_link else np.minimum(y, size)
        nothing, offset = np.zeros(len(y)), link - (columns * table).sum(axis=0)
        own = y, size, np.maximum(weight, 0), nothing + 1, nothing, nothing, offset
        return _Part(4 * self._starts + order, columns, *own)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros(len(above)), where=below > 0)
