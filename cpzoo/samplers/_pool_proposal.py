"""The proposals that fill an embedded hidden Markov model's pools, and how warm-up fits them."""

from functools import partial

import numpy as np
from scipy.special import logsumexp, softmax

from cpzoo.kernels.jit import Floats, Ints
from cpzoo.kernels.t_mixture import Mixture, t_mixtures
from cpzoo.kernels.windows import fit_windows, striking_windows
from cpzoo.programs.model_data import Point
from cpzoo.samplers._pointwise import Pointwise

#: Log likelihood terms per call, which bounds the memory.
_TERMS = 1_000_000
#: So many positions are candidates for a change in each draw, besides those near known changes.
_CANDIDATES = 48
_VISITED, _BANK = 48, 192


def _middle_and_root(draws: Floats, fallback: Floats) -> tuple[Floats, Floats]:
    """Of draws (draw, ..., value) that may be wild or not finite: their median, and a root of a
    robust covariance."""
    valid = np.isfinite(draws).all(axis=-1, keepdims=True)
    counts, ordered = valid.sum(axis=0, keepdims=True), np.sort(np.where(valid, draws, np.nan), 0)
    low, middle, high = (
        np.take_along_axis(ordered, counts * quarter // 4, axis=0)[0] for quarter in (1, 2, 3)
    )
    middle = np.where(counts[0] > 0, middle, fallback)
    spread = np.where((counts[0] > 4) & (high > low), (high - low) / 1.35, 1)
    scores = np.where(valid, (draws - middle) / spread, 0).clip(-3, 3)
    products = np.einsum("d...i,d...j->...ij", scores, scores) + 4 * np.eye(draws.shape[-1])
    sizes = np.sqrt(np.einsum("...ii->...i", products))
    return middle, (spread / sizes)[..., None] * np.linalg.cholesky(products)


class PoolProposal:
    """Each group has a mixture around the posteriors of single regimes, and each position a chance
    of being a candidate. The mixture covers the regimes that the chain has visited, windows of
    every length that the present fit serves badly, wider versions of both, and the prior.

    Each regime also has a mixture around its prior, for its spare values.
    """

    pools: Mixture
    spares: Mixture

    def __init__(self, model: Pointwise, rng: np.random.Generator) -> None:
        self._model, self._rng, self._n = model, rng, model.batch.prior.n
        self._groups, self._regimes, self._size = model.values.shape
        self._is_small = self._n < 2000 and self._groups == 1
        self._visits: list[tuple[Ints, Floats]] = []
        self.fitted = False

    def note(self, point: Point) -> None:
        """Remember the regimes of a warm-up draw."""
        self._visits.append((self._model.values.edges(point), self._model.values.read(point)))

    def _by_time(self, point: Point, values: Floats) -> tuple[Floats, Floats]:
        """From (value, group, coordinate): the log likelihood (group, value, time), and the log of
        the regimes' average prior."""
        tables = np.repeat(values[:, :, None], self._regimes, axis=2)
        terms, prior = self._model.evaluate(point, tables, len(tables))
        return self._model.by_time(terms), logsumexp(prior, axis=2).T - np.log(self._regimes)

    def _density(self, point: Point, values: Floats, windows: Ints) -> Floats:
        """The windows are (start, stop, group), in order of group. All groups share each call."""
        groups, times = windows[:, 2], np.arange(self._n)
        turns = np.arange(len(groups)) - np.searchsorted(groups, groups)
        packed = np.tile(self._model.values.read(point)[:, 0], (turns.max() + 1, 1, 1))
        packed[turns, groups] = values
        size, totals = max(1, _TERMS // (self._n * self._groups)), np.empty(len(values))
        for first in range(0, len(packed), size):
            terms, prior = self._by_time(point, packed[first : first + size])
            now = np.flatnonzero(turns // size == first // size)
            own, (starts, stops) = (groups[now], turns[now] - first), windows[now, :2].T[..., None]
            totals[now] = prior[own] + terms[own].sum(1, where=(starts <= times) & (times < stops))
        return totals

    def _explore(self, point: Point, prior: Floats, scale: Floats) -> tuple[Ints, Floats]:
        """Each group's striking windows, and a good value for each."""
        values, rng, groups = self._model.values, self._rng, np.arange(self._groups)
        table, times = values.read(point), np.arange(self._n)
        regime = (times[:, None, None] >= values.edges(point)[:, 1:]).sum(axis=2)
        near = table[groups, regime[rng.integers(self._n, size=_BANK)]]
        near += scale * rng.normal(size=near.shape) * 10 ** rng.uniform(-4, 0.5, (_BANK, 1, 1))
        if self.fitted:
            centres = np.moveaxis(self.pools.centres, -1, 0)
            near[::2] = centres[rng.integers(len(centres), size=_BANK // 2)]
        drawn = prior[rng.integers(len(prior), size=_BANK // 4)]
        bank = np.concatenate(
            [table.swapaxes(0, 1), near, np.where(np.isfinite(drawn), drawn, near[0])]
        )
        terms, log_prior = self._by_time(point, bank)
        terms[~np.isfinite(log_prior)] = -np.inf
        found = [
            striking_windows(own - own[at, times].clip(-1e6), 4 if self._is_small else 2)
            for own, at in zip(terms, regime.T, strict=True)
        ]
        windows, best = (np.array(each) for each in zip(*found, strict=True))
        return windows, bank[best, groups[:, None]]

    def _visited(self, edges: Ints, tables: Floats) -> tuple[Ints, Floats]:
        """As many regimes for each group, among those in use: their windows, and their values."""
        spans = np.stack([edges[..., :-1], edges[..., 1:]], axis=-1).reshape(self._groups, -1, 2)
        used = spans[..., 0] < spans[..., 1]
        size = min(used.sum(axis=1).min(), _VISITED if self._is_small else 16)
        picked = np.argsort(self._rng.random(used.shape) - used)[:, :size, None]
        seen = np.take_along_axis(tables.reshape(self._groups, -1, self._size), picked, axis=1)
        return np.take_along_axis(spans, picked, axis=1), seen

    @np.errstate(all="ignore")
    def fit(self, point: Point, prior: Floats, log_location: Floats) -> None:
        """Fit to the draws noted since the last fit. ``prior`` holds tables of prior draws."""
        table = self._model.values.read(point)
        middles, roots = (a.reshape(-1, 1, *a.shape[2:]) for a in _middle_and_root(prior, table))
        widths = np.reshape([0.3, 0.9, 3], (3, 1, 1))
        self.spares = t_mixtures(np.array([0.1, 0.8, 0.1]), middles.repeat(3, 1), widths * roots)

        prior = prior.swapaxes(1, 2).reshape(-1, self._groups, self._size)
        middle, root = _middle_and_root(prior, table[:, 0])
        spread = np.linalg.norm(root, axis=-1)
        edges, tables = (np.stack(each, axis=1) for each in zip(*self._visits, strict=True))
        (spans, seen), (striking, starts) = (
            self._visited(edges, tables),
            self._explore(point, prior, spread),
        )
        windows = np.concatenate([spans, striking], axis=1)
        groups = np.repeat(np.arange(self._groups), windows.shape[1])
        fits = fit_windows(
            partial(self._density, point),
            np.column_stack([windows.reshape(-1, 2), groups]),
            np.concatenate([seen, starts], axis=1).reshape(-1, self._size),
            spread[groups] / 10,
        )
        modes, roots = (each.reshape(self._groups, -1, *each.shape[1:]) for each in fits)
        k = seen.shape[1]
        parts = [  # share, centres, roots
            (0.4, modes[:, :k], roots[:, :k]),
            (0.2, seen, roots[:, :k]),  # these follow the shared parameters about
            (0.2, modes[:, k:], roots[:, k:]),
            (0.1, modes[:, ::4], 4 * roots[:, ::4]),
            (0.1, middle[:, None], root[:, None]),
        ]
        weights = np.concatenate(
            [np.full(at.shape[1], share / at.shape[1]) for share, at, _ in parts]
        )
        self.pools = t_mixtures(
            weights, *(np.concatenate([p[i] for p in parts], 1) for i in (1, 2))
        )
        self.inclusion = np.array(list(map(self._inclusion, edges, striking, log_location)))
        self.fitted, self._visits = True, []

    def _inclusion(self, edges: Ints, striking: Ints, log_location: Floats) -> Floats:
        n, positions = self._n, np.arange(self._n)
        inclusion = np.full(n, _CANDIDATES / n)
        inclusion[1:] = np.maximum(
            inclusion[1:], np.nan_to_num(softmax(log_location)) * _CANDIDATES
        )
        places, times = np.unique(edges[(edges > 0) & (edges < n)], return_counts=True)
        for place, share in zip(places, times / len(edges), strict=True):
            inclusion += 1.5 * share / (1 + np.abs(positions - place))
        for start, stop in striking:  # a short window's ends must both be on offer
            reach = (stop - start) // 2 + 1
            for end in (start, stop):
                inclusion[max(end - reach, 0) : end + reach] += 0.15 / reach
        return np.minimum(inclusion, 1)
