"""A forecast as a fan."""

from typing import cast

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cpzoo.plots.panels import DATA, FIT, as_written, legend_on_top, time_axis
from cpzoo.results.forecast import Forecast

#: The most columns of a table that are drawn.
_MOST = 8


def fans(forecast: Forecast, ax: Axes | None) -> Figure:
    """A table's first columns get one each."""
    if "column" not in forecast.draws.dims:
        return _fan(forecast, ax or plt.subplots(figsize=(10, 3.6), layout="constrained")[1])
    if ax is not None:
        raise ValueError("The forecast of a table needs a figure of its own, so pass no ax.")
    names = forecast.y.columns[:_MOST]
    size = 10, 1 + 1.8 * len(names)
    figure, axes = plt.subplots(len(names), figsize=size, squeeze=False, layout="constrained")
    for j, own in enumerate(axes.flat):
        _fan(Forecast(forecast.draws.isel(column=j), forecast.y.iloc[:, j], []), own)
        own.set(title="Forecast" * (j == 0), ylabel=as_written(names[j]))
    return figure


def _fan(forecast: Forecast, ax: Axes) -> Figure:
    """Several paths are shown as their total."""
    y, draws = forecast.y, forecast.draws
    if y.ndim > 1:
        y, draws = y.sum(axis=1, skipna=False), draws.sum("path")
    labels = y.index.append(draws["time"].to_index())
    x = time_axis(ax, labels if labels.dtype == y.index.dtype else pd.RangeIndex(len(labels)))
    shown = slice(max(0, len(y) - max(100, 5 * draws.sizes["time"])), len(y))
    ax.plot(x[shown], y.iloc[shown], ".", color=DATA, markersize=4, label="data")
    for level in (0.95, 0.8, 0.5):
        low, high = draws.quantile([(1 - level) / 2, (1 + level) / 2], "draw")
        label = "50%, 80% and 95% intervals" if level == 0.5 else None
        ax.fill_between(
            x[len(y) :], low, high, color=FIT, alpha=0.2, linewidth=0, step="mid", label=label
        )
    ax.step(x[len(y) :], draws.median("draw"), where="mid", color=FIT, label="median")
    ax.set(title="Forecast", ylabel="y")
    ax.spines[["top", "right"]].set_visible(False)
    legend_on_top(ax)
    return cast(Figure, ax.figure)
