"""The proposal that fills an embedded hidden Markov model's pool, and how warm-up fits it."""

from functools import partial

import numpy as np
from scipy.special import logsumexp

from cpzoo.kernels.changepoints import count
from cpzoo.kernels.t_mixture import t_mixture
from cpzoo.kernels.windows import fit_windows, striking_windows
from cpzoo.programs.model_data import Point
from cpzoo.samplers._pointwise import Pointwise

#: Log likelihood terms per call, which bounds the memory.
_TERMS = 1_000_000
#: So many positions are candidates for a change in each draw, besides those near known changes.
_CANDIDATES = 48
_VISITED, _BANK = 48, 192


class PoolProposal:
    """A mixture around the posteriors of single regimes, and each position's chance of being a
    candidate. It covers the regimes that the chain has visited, windows of every length that the
    present fit serves badly, wider versions of both, and the prior."""

    def __init__(self, model: Pointwise, rng: np.random.Generator) -> None:
        self._model, self._rng, self._n = model, rng, model.values.locations.prior.n
        self._visits: list[tuple[int, int, np.ndarray]] = []
        self._striking = np.empty((0, 2), dtype=int)
        self.fitted = False

    def note(self, point: Point) -> None:
        """Remember the regimes of a warm-up draw."""
        values = self._model.values
        changes = values.locations.read(point)
        edges = [0, *changes[: count(changes, self._n)], self._n]
        self._visits += zip(edges, edges[1:], values.read(point), strict=False)

    def _by_time(self, point: Point, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log likelihood (value, time), and the log of the regimes' average prior."""
        regimes, edges = self._model.values.shape[0], np.arange(self._n + 1)
        tables = np.broadcast_to(values[:, None], (len(values), regimes, values.shape[1]))
        terms, prior = self._model.evaluate(point, tables)
        return self._model.totals(terms, edges).T, logsumexp(prior, axis=1) - np.log(regimes)

    def _density(self, point: Point, values: np.ndarray, windows: np.ndarray) -> np.ndarray:
        size, times, totals = max(1, _TERMS // self._n), np.arange(self._n), []
        for first in range(0, len(values), size):
            terms, prior = self._by_time(point, values[first : first + size])
            starts, stops = windows[first : first + size].T[..., None]
            totals.append(prior + terms.sum(axis=1, where=(starts <= times) & (times < stops)))
        return np.concatenate(totals)

    def _explore(self, point: Point, prior: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Choose the striking windows, and return a good value for each."""
        values, rng = self._model.values, self._rng
        table = values.read(point)
        regime = np.searchsorted(values.locations.read(point), np.arange(self._n), side="right")
        near = table[rng.choice(regime, _BANK)]
        near += scale * rng.normal(size=near.shape) * 10 ** rng.uniform(-4, 0.5, (_BANK, 1))
        if self.fitted:
            near[::2] = self.mixture.centres.T[
                rng.integers(len(self.mixture.peaks), size=_BANK // 2)
            ]
        bank = np.concatenate([table, near, prior[: _BANK // 4]])
        terms, log_prior = self._by_time(point, bank)
        terms[~np.isfinite(log_prior)] = -np.inf
        gains = terms - terms[regime, np.arange(self._n)].clip(-1e6)
        self._striking, best = striking_windows(gains, 4 if self._n < 2000 else 2)
        return bank[best]

    @np.errstate(all="ignore")
    def fit(self, point: Point, prior: np.ndarray) -> None:
        """Fit to the draws noted since the last fit. ``prior`` holds some regimes' prior draws."""
        prior = prior[np.isfinite(prior).all(axis=1)]
        prior = prior if len(prior) > 4 else self._model.values.read(point)
        low, middle, high = np.quantile(prior, [0.25, 0.5, 0.75], axis=0)
        spread = np.where(high > low, (high - low) / 1.35, 1)
        starts = self._explore(point, prior, spread)
        picked = self._rng.permutation(len(self._visits))[: _VISITED if self._n < 2000 else 16]
        spans = np.array([self._visits[i][:2] for i in picked])
        seen = np.array([self._visits[i][2] for i in picked])
        modes, roots = fit_windows(
            partial(self._density, point),
            np.concatenate([spans, self._striking]),
            np.concatenate([seen, starts]),
            spread / 10,
        )
        k = len(seen)
        parts = [  # share, centres, roots
            (0.4, modes[:k], roots[:k]),
            (0.2, seen, roots[:k]),  # these follow the shared parameters about
            (0.2, modes[k:], roots[k:]),
            (0.1, modes[::4], 4 * roots[::4]),
            (0.1, middle[None], np.diag(spread)[None]),
        ]
        weights = np.concatenate([np.full(len(at), share / len(at)) for share, at, _ in parts])
        self.mixture = t_mixture(weights, *(np.concatenate([p[i] for p in parts]) for i in (1, 2)))
        self.inclusion, self.fitted, self._visits = self._inclusion(), True, []

    def _inclusion(self) -> np.ndarray:
        n, positions = self._n, np.arange(self._n)
        inclusion = np.full(n, _CANDIDATES / n)
        starts = np.array([start for start, _, _ in self._visits])
        places, times = np.unique(starts[starts > 0], return_counts=True)
        for place, share in zip(places, times / np.sum(starts == 0), strict=True):
            inclusion += 1.5 * share / (1 + np.abs(positions - place))
        for start, stop in self._striking:  # a short window's ends must both be on offer
            reach = (stop - start) // 2 + 1
            for end in (start, stop):
                inclusion[max(end - reach, 0) : end + reach] += 0.15 / reach
        return np.minimum(inclusion, 1)
