"""Subjects as small panels, under one of them all."""

from typing import cast

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cpzoo.data.labels import label_text
from cpzoo.plots.panels import CHANGE, DATA, FIT, as_written, time_axis
from cpzoo.programs.segmented_draws import Draws, likelihood_of
from cpzoo.programs.segmented_effects import inverse_link
from cpzoo.programs.subject_draws import centred_covariates, line
from cpzoo.results.along import KNOTS, as_labels
from cpzoo.results.posterior import Posterior
from cpzoo.results.subjects import SubjectsSummary

_ACROSS, _MOST = 4, 12


def _panel(ax: Axes, summary: SubjectsSummary, draws: Draws, posterior: Posterior) -> None:
    """Counts are shown for each unit of exposure, or each trial."""
    subject, size_name = summary.subject, likelihood_of(draws).size_name
    rows = slice(None) if subject is None else draws["subject_of"] == subject
    y = summary.y / (draws[size_name][rows] if size_name else 1)
    dots = {"color": DATA, "ms": 2.5, "alpha": min(1, 15 / len(y) ** 0.5)}
    ax.plot(time_axis(ax, y.index), y.to_numpy(), "o", **dots, mew=0)
    own = draws["clock"][rows]
    times = np.linspace(own[0], own[-1], 100)
    links = line(draws, subject, times)
    if "beta" in draws:
        links += draws["beta"] @ centred_covariates(draws["design"])[rows].mean(axis=0)[:, None]
    tail, at = (1 - summary.level) / 2, time_axis(ax, as_labels(times, posterior.along))
    low, middle, high = np.quantile(inverse_link(draws)(links), [tail, 0.5, 1 - tail], axis=0)
    ax.fill_between(at, low, high, color=FIT, alpha=0.25, lw=0)
    ax.plot(at, middle, color=FIT)
    for _, change in summary.changepoints[KNOTS].iterrows():
        knot, *ends = time_axis(ax, pd.Index(change))
        ax.axvline(knot, color=CHANGE, lw=1)
        ax.axvspan(*ends, color=CHANGE, alpha=0.15, lw=0)
    ax.spines[["top", "right"]].set_visible(False)


def subject_panels(summary: SubjectsSummary, ax: Axes | None) -> Figure:
    """Of many subjects, those shown run evenly from the earliest knot to the latest."""
    posterior, table = Posterior(summary), summary.subjects
    draws = posterior.sample(slice(None, None, 1 + posterior.draws.sizes["draw"] // 100))
    names = list(table.index) * (ax is None)
    if len(names) > _MOST:
        names = list(
            table["x"].sort_values().index[np.linspace(0, len(names) - 1, _MOST, dtype=int)]
        )
    down = -(-len(names) // _ACROSS)
    if ax is None:
        figure = plt.figure(figsize=(10, 3.2 + 1.7 * down), layout="constrained")
        grid = figure.add_gridspec(1 + down, _ACROSS, height_ratios=[1.8] + [1] * down)
        ax = figure.add_subplot(grid[0, :])
    _panel(ax, summary, draws, posterior)
    ax.set(xlabel=as_written(summary.y.index.name), ylabel=as_written(summary.y.name or ""))
    ax.set_title("All subjects, and a typical one" * (summary.subject is None))
    for i, name in enumerate(names):
        own = figure.add_subplot(grid[1 + i // _ACROSS, i % _ACROSS], sharex=ax)
        _panel(own, each := summary.groups[name], draws, posterior)
        title = f"{as_written(label_text(name))}: P(change) {each.p_change:.2f}"
        own.set_title(title, fontsize="small")
    return cast(Figure, ax.figure)
