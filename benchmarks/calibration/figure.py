"""The ranks' distribution functions, and the reliability curve."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from cpzoo.plots.panels import CHANGE, FIT

GREY = "0.9"


def _ranks(ax: Axes, table: pd.DataFrame) -> None:
    grid, size = np.linspace(0, 1, 101), len(table)
    band = stats.binom.interval(0.99, size, grid)
    ax.fill_between(grid, *(np.array(band) / size - grid), color=GREY, label="99%, pointwise")
    for name, ranks in table.filter(like="ranks.").items():
        excess = stats.ecdf(ranks).cdf.evaluate(grid) - grid
        if name == "ranks.number of changes":
            ax.plot(grid, excess, color=CHANGE, linewidth=1.5, zorder=3, label="number of changes")
        else:
            ax.plot(grid, excess, color=FIT, linewidth=0.5, alpha=0.6, label="other quantities")


def _reliability(ax: Axes, table: pd.DataFrame) -> None:
    tenths = table.groupby(np.minimum(table["p_change"] * 10 // 1, 9))
    said, size = tenths["p_change"].mean(), tenths.size()
    band = np.array(stats.binom.interval(0.95, size, said)) / size.to_numpy()
    ax.fill_between(said, *band, color=GREY, label="95%, if calibrated")
    ax.plot([0, 1], [0, 1], color="0.5", linewidth=0.8)
    ax.plot(said, tenths["changed"].mean(), "o-", color=CHANGE, label=f"{len(table):,} series")
    ax.set(title="Reliability", xlabel="P(change)", ylabel="share that did change")
    ax.legend(frameon=False, loc="upper left")


def draw(tables: dict[str, pd.DataFrame]) -> Figure:
    figure = Figure(figsize=(12, 1.5 + 1.3 * (len(tables) // 3 + 1)), layout="constrained")
    left, right = figure.subfigures(1, 2, width_ratios=[2.3, 1])
    axes = left.subplots(len(tables) // 3 + 1, 3, sharey=True).ravel()  # the last holds the legend
    for ax, (name, table) in zip(axes, tables.items(), strict=False):
        _ranks(ax, table)
        ax.set_title(name, fontsize="medium")
    for ax in axes[len(tables) :]:
        ax.set_axis_off()
    handles, labels = axes[0].get_legend_handles_labels()
    unique = dict(zip(labels, handles, strict=True))
    axes[-1].legend(unique.values(), unique, frameon=False, loc="center")
    left.supxlabel("rank of the true value", fontsize="medium")
    left.supylabel("distribution function, less the uniform's", fontsize="medium")

    unknown = [t for name, t in tables.items() if name != "control" and not t["changed"].all()]
    if unknown:
        _reliability(right.subplots(subplot_kw={"aspect": 1}), pd.concat(unknown))
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure
