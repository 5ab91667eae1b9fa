"""Slice sampling of the parameters, given the changes."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from cpzoo.data.types import RandomSeed
from cpzoo.kernels.slices import slice_step
from cpzoo.programs.model_data import Point
from cpzoo.samplers._joint import JointStep
from cpzoo.samplers._regime_values import RegimeValues
from cpzoo.samplers._step import Stats

#: Directions per draw. More are taken in turn.
_AT_ONCE = 12
#: The width of a slice, in standard deviations of its direction.
_WIDTH = 7
_REFITS = (60, 150, 300, 550, 900)


class AdaptiveSlice(JointStep):
    """Slice sampling along directions that warm-up finds to be uncorrelated.

    A parameter's spread depends on the changes: a regime may hold three observations in one draw,
    and 300 in the next. No one step size suits both, which makes NUTS diverge. A slice finds its
    own scale in each draw.

    The regimes' values of an `EmbeddedHMM` are treated as one: a shared parameter moves together
    with a shift of them all. Now and then a single regime takes a step of its own.
    """

    name = "adaptive_slice"

    def __init__(
        self,
        vars: list[TensorVariable],
        *,
        regimes: Sequence[RegimeValues] = (),
        alone: bool = False,
        model: pm.Model,
        rng: RandomSeed = None,
    ) -> None:
        start, self._regimes = model.initial_point(0), regimes
        self._keys = [model.rvs_to_values[rv].name for rv in vars]
        self._edges = np.cumsum([0, *(start[key].size for key in self._keys)])
        first = dict(zip(self._keys, self._edges, strict=False))
        #: For each table, with a row for each group and regime: its cells' places among all values.
        self._cells = [np.empty(v.shape, dtype=int).reshape(-1, v.shape[-1]) for v in regimes]
        for cells, values in zip(self._cells, regimes, strict=True):
            for key, (flat, places) in values.places.items():
                cells.flat[places] = first[key] + flat
        pooled = [cell for cells in self._cells for cell in cells.flat]
        self._shared = np.setdiff1d(np.arange(self._edges[-1]), pooled)
        # Without NUTS beside it, this reports the statistic that users' code reads from NUTS.
        self._stats = {"diverging": False} if alone else {}
        self.stats_dtypes_shapes: dict[str, tuple[type, list]] = {
            "slice_tries": (float, [])
        } | dict.fromkeys(self._stats, (bool, []))
        self.stats_dtypes = [{name: kind for name, (kind, _) in self.stats_dtypes_shapes.items()}]
        self._claim(model, vars, rng)

    def start_chain(self) -> None:
        super().start_chain()
        size = len(self._shared) + sum(cells.shape[1] for cells in self._cells)
        #: Columns are directions in the shared values, followed by each table's average regime.
        self._directions, self._log_widths = np.eye(size), np.zeros(size)
        self._history: list[np.ndarray] = []
        self._turn, self._fitted = 0, False

    def _shifted(
        self, point: Point, flat: np.ndarray, direction: np.ndarray, offset: float
    ) -> Point:
        values, point = flat + offset * direction, dict(point)
        for key, start, stop in zip(self._keys, self._edges, self._edges[1:], strict=False):
            point[key] = values[start:stop].reshape(point[key].shape).astype(point[key].dtype)
        return point

    def _density(self, *line: object) -> float:
        return float(self.log_density(self._shifted(*line)))  # type: ignore[arg-type]

    def _direction(self, column: int, shares: list[np.ndarray]) -> np.ndarray:
        """A column of `_directions`, spread over all the values."""
        direction, parts = np.zeros(self._edges[-1]), self._directions[:, column]
        direction[self._shared], used = parts[: len(self._shared)], len(self._shared)
        for cells, share in zip(self._cells, shares, strict=True):
            weights = 1.0 * (share > 0)
            if column >= len(self._shared):
                used_ones = np.flatnonzero(share)
                regime = used_ones[int(self.rng.random() * len(used_ones))]
                weights = (np.arange(len(share)) == regime) / np.sqrt(share[regime])
            direction[cells] = weights[:, None] * parts[used : used + cells.shape[1]]
            used += cells.shape[1]
        return direction

    def _learn(self, flat: np.ndarray, shares: list[np.ndarray]) -> None:
        averages = [share @ flat[cells] for cells, share in zip(self._cells, shares, strict=True)]
        self._history.append(np.concatenate([flat[self._shared], *averages]))
        if self._sweeps in _REFITS:
            draws, self._history = np.array(self._history[len(self._history) // 4 :]), []
            covariance = np.atleast_2d(np.cov(draws.T))
            variances = covariance.diagonal()
            if np.isfinite(covariance).all() and (variances > 0).all():
                ridge = np.diag(variances) * (len(variances) / len(draws)) ** 2
                self._directions = np.linalg.cholesky(covariance + ridge)
                self._log_widths[:], self._fitted = np.log(_WIDTH), True

    def step(self, point: Point) -> tuple[Point, Stats]:
        shared, size = len(self._shared), len(self._log_widths)
        columns = [(self._turn + i) % shared for i in range(min(shared, _AT_ONCE))]
        self._turn += len(columns)
        if size > shared and (self._sweeps % 4 == 0 or (self.tune and self._sweeps < _REFITS[0])):
            columns += range(shared, size)
        tries = 0
        if columns or self.tune:
            flat = np.concatenate([point[key].ravel() for key in self._keys], dtype=float)
            shares = [values.shares(point) for values in self._regimes]
            present = float(self.log_density(point))
            for column in columns:
                direction, width = self._direction(column, shares), np.exp(self._log_widths[column])
                line = partial(self._density, point, flat, direction)
                offset, present, taken = slice_step(self.rng, line, present, width)
                flat, tries = flat + offset * direction, tries + taken
                if self.tune and not (self._fitted and column < shared):
                    # Wide enough that the first try usually misses.
                    self._log_widths[column] += 0.4 * (taken == 1) - 0.1 * (taken - 1)
            point = self._shifted(point, flat, flat, 0.0)
            if self.tune:
                self._learn(flat, shares)
        mean = tries / len(columns) if columns else np.nan
        return self._finish(point), [{"slice_tries": mean, **self._stats}]
