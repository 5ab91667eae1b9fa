"""The panels for several paths."""

from typing import ClassVar

import numpy as np
from matplotlib.axes import Axes

from cpzoo.data.labels import label_text
from cpzoo.plots.panels import DATA, FIT, Panels, as_written, time_axis
from cpzoo.results.multipath import MultipathSummary


class PathPanels(Panels):
    names = ("fit", "heatmap", "timing", "number", "trace")
    layouts: ClassVar = {
        "overview": [["fit", "heatmap"], ["timing", "heatmap"]],
        "diagnostics": [["trace", "number"], ["fit", "timing"]],
    }
    _summary: MultipathSummary

    def fit(self, ax: Axes) -> None:
        y, level = self._summary.y, self._summary.level
        x, seen = time_axis(ax, y.index), y.notna().to_numpy()
        paths = np.where(seen.any(axis=1), seen.sum(axis=1), np.nan)
        mean = (self._posterior.moments()[0] * seen).sum(axis=-1) / paths
        ax.plot(x, y.mean(axis=1), ".", color=DATA, label="data")
        ax.plot(x, mean.mean(axis=0), color=FIT, label=f"fitted mean, {level:.0%} band")
        band = np.quantile(mean, [(1 - level) / 2, (1 + level) / 2], axis=0)
        ax.fill_between(x, band[0], band[1], color=FIT, alpha=0.2, linewidth=0)
        ax.set(title="Average over the paths", ylabel="count")
        ax.legend(frameon=False, fontsize="small")

    def heatmap(self, ax: Axes) -> None:
        table = self._summary.path_location
        rows = np.arange(table.shape[1])
        mesh = ax.pcolormesh(
            time_axis(ax, self._summary.y.index)[1:], rows, table.T, cmap="Reds", vmin=0
        )
        shown = rows[:: len(rows) // 30 + 1]
        ax.set_yticks(shown, [as_written(label_text(name)) for name in table.columns[shown]])
        ax.invert_yaxis()
        ax.set(title="Where each path changes", xlabel="first time after the change", ylabel="path")
        ax.figure.colorbar(mesh, ax=ax, label="probability")

    def timing(self, ax: Axes) -> None:
        self._spikes(ax, self._summary.timing, "Where a new path would change")

    def trace(self, ax: Axes) -> None:
        ax.plot(self._posterior.changepoints.mean(axis=-1).T, linewidth=0.3)
        ax.set(title="Trace, a colour per chain", xlabel="draw", ylabel="mean changepoint")
