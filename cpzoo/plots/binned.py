"""The panels for a long series, which has more values than a figure has pixels."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.special import ndtri

from cpzoo.plots.panels import CHANGE, DATA, FIT, Panels, legend_on_top, time_axis
from cpzoo.programs.family import Draws

#: A longer series than the first is drawn in about as many bins as the second.
LONGEST_UNBINNED, _BINS = 10_000, 800


class BinnedPanels(Panels):
    """The fit is the average over each bin, and its band is Normal, from a few dozen draws."""

    @cached_property
    def _starts(self) -> np.ndarray:
        """No bin lies across a reported change, so that a short regime shows."""
        even = np.linspace(0, len(self._summary.y), _BINS, endpoint=False).astype(int)
        return np.union1d(even, self._summary.changepoints["m"].to_numpy(int))

    @cached_property
    def _bin_of(self) -> np.ndarray:
        lengths = np.diff(self._starts, append=len(self._summary.y))
        return np.repeat(np.arange(len(lengths)), lengths)

    def _edges(self, ax: Axes) -> np.ndarray:
        """Each bin's two ends, so that a value for each is drawn as a step."""
        ends = np.append(self._starts, len(self._summary.y) - 1)
        return time_axis(ax, self._summary.y.index)[ends.repeat(2)[1:-1]]

    def _averages(self, values: np.ndarray) -> np.ndarray:
        seen = ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            totals = np.add.reduceat(np.where(seen, values, 0), self._starts)
            return totals / np.add.reduceat(seen, self._starts, dtype=float)

    def _thinned(self, ax: Axes, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._edges(ax), self._averages(values).repeat(2)

    def _draw_band(
        self, ax: Axes, mean: Callable[[Draws], np.ndarray], first: int, colour: str, label: str
    ) -> None:
        posterior = self._posterior
        draws = posterior.one_by_one(24 if len(posterior.y) > 200_000 else 60)
        # Your own model's means were computed with its fit.
        means = (mean(draw)[0] for draw in draws) if posterior.family else mean({})
        curves = np.array([self._averages(self._held(each)) for each in means]).repeat(2, axis=1)
        curves[:, self._starts.repeat(2) < first] = np.nan
        centre, x = curves.mean(axis=0), self._edges(ax)
        half = ndtri((1 + self._summary.level) / 2) * curves.std(axis=0, ddof=1)
        ax.plot(x, centre, "--" if first else "-", color=colour, linewidth=1.2, label=label)
        lower = (centre - half).clip(0 if np.nanmin(curves) >= 0 else None)
        ax.fill_between(x, lower, centre + half, color=colour, alpha=0.3, linewidth=0)

    def _mean(self, draws: Draws) -> np.ndarray:
        family = self._posterior.family
        return family.moments(draws)[0] if family else self._posterior.moments()[0]

    def fit(self, ax: Axes) -> None:
        summary, x = self._summary, self._edges(ax)
        groups = pd.Series(summary.y.to_numpy()).groupby(self._bin_of)
        outer = (each.to_numpy().repeat(2) for each in (groups.min(), groups.max()))
        ax.fill_between(x, *outer, color=DATA, alpha=0.15, linewidth=0, label="bins' range")
        ax.plot(x[::2], groups.mean(), ".", color=DATA, markersize=2, label="bins' mean")
        if self._posterior.has_moments:
            self._draw_band(ax, self._mean, 0, FIT, f"fitted mean, {summary.level:.0%} band")
        self._mark_changes(ax, time_axis(ax, summary.y.index))
        self._label_fit(ax)

    def counterfactual(self, ax: Axes) -> None:
        self.fit(ax)
        first = int(min(self._summary.changepoints["m"], default=1))
        self._draw_band(
            ax, self._posterior.mean_without_changes, first, DATA, "had nothing changed"
        )
        ax.autoscale(axis="y")
        legend_on_top(ax)

    def location(self, ax: Axes) -> None:
        location = np.append(0, self._summary.location)
        # These bins are centred on the reported changes, and do not split them.
        even = np.linspace(0, len(location), _BINS // 2, endpoint=False).astype(int)
        changes = self._summary.changepoints
        inside = pd.IntervalIndex.from_arrays(changes["m_lower"], changes["m_upper"])
        if not inside.is_overlapping and inside.length.max() < even[1]:
            even = even[inside.get_indexer(even) < 0]
        x, mass = time_axis(ax, self._summary.y.index), np.add.reduceat(location, even)
        middles = even + np.diff(even, append=len(location)) // 2
        ax.vlines(x[middles], 0, mass, color=CHANGE, linewidth=1.2)
        ax.set(title="Where the changes fall", xlabel="first time after the change")
        ax.set(ylabel="expected changes in a bin", ylim=(0, max(mass.max(), 1e-3) * 1.05))

    def _fitted(self) -> np.ndarray:
        if not self._posterior.family:
            return super()._fitted()
        return np.mean([self._mean(draws)[0] for draws in self._posterior.one_by_one(8)], axis=0)
