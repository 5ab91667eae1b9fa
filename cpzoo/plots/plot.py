"""Figures of a result."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import matplotlib.pyplot as plt
import pymc as pm
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from cpzoo._compat import Result
from cpzoo.plots.binned import LONGEST_UNBINNED, BinnedPanels
from cpzoo.plots.fan import fan
from cpzoo.plots.panels import Panels, as_written
from cpzoo.plots.path_panels import PathPanels
from cpzoo.results.forecast import Forecast
from cpzoo.results.grouped import GroupedSummary
from cpzoo.results.multipath import MultipathSummary
from cpzoo.results.posterior import Posterior
from cpzoo.results.summarize import summarize
from cpzoo.results.summary import Summary


def plot(
    result: Result | Summary,
    kind: str | Sequence[str] = "overview",
    *,
    ax: Axes | None = None,
    model: pm.Model | None = None,
    counterfactual: bool = False,
) -> Figure:
    """Draw a result.

    Parameters
    ----------
    result : Summary, or the result of `cpzoo.fit` or `pm.sample`
        A `Forecast` is drawn as a fan.
    kind : str or list of str
        "overview" shows the fit, the location and the number. "diagnostics" shows the trace, the
        location, the fit and the residuals' partial autocorrelations. Or name the panels: "fit",
        "location", "number", "trace", "pacf", "latent", and "adjusted" for the series without its
        season and covariates. For several paths they are "fit", "heatmap", "timing", "number" and
        "trace".
    ax : Axes, optional
        Where to draw a single panel.
    model : pm.Model, optional
        Your own model, if `pm.sample` made the result. The fitted band needs it.
    counterfactual : bool
        Add to the "fit" panel what the model would have expected had nothing changed.
    """
    if isinstance(result, Forecast):
        return fan(result, ax or plt.subplots(figsize=(10, 3.6), layout="constrained")[1])
    if isinstance(result, Summary) and model is None:
        summary = result
    else:
        level = result.level if isinstance(result, Summary) else 0.95
        summary = summarize(Posterior(result, model).idata, level=level)
    if not isinstance(summary, GroupedSummary):
        return _draw(summary, kind, ax, None, counterfactual)
    if ax is not None:
        raise ValueError("The model has several sets of changes; plot one of its summary's groups.")
    figure = plt.figure(figsize=(10, 4.5 * len(summary.groups)), layout="constrained")
    for part, (name, each) in zip(
        figure.subfigures(len(summary.groups), squeeze=False).flat,
        summary.groups.items(),
        strict=True,
    ):
        part.suptitle(as_written(name), fontweight="bold")
        _draw(each, kind, None, part, counterfactual)
    return figure


def _draw(
    summary: Summary,
    kind: str | Sequence[str],
    ax: Axes | None,
    within: SubFigure | None,
    counterfactual: bool,
) -> Figure:
    long = summary.y.ndim == 1 and len(summary.y) > LONGEST_UNBINNED
    many_paths = isinstance(summary, MultipathSummary)
    panels = (PathPanels if many_paths else BinnedPanels if long else Panels)(summary)
    known = panels.names
    layout: Any = (
        panels.layouts.get(kind, [[kind]]) if isinstance(kind, str) else [[name] for name in kind]
    )
    names = {name for row in layout for name in row}
    if not names or not names <= set(known):
        raise ValueError(f"kind must be one of {[*panels.layouts, *known]}; got {kind!r}.")
    if within is not None:
        axes = within.subplot_mosaic(layout)
    elif ax is None:
        size = (10, 1 + 2.6 * len(layout))
        axes = plt.subplot_mosaic(layout, figsize=size, layout="constrained")[1]
    elif len(names) == 1:
        axes = dict.fromkeys(names, ax)
    else:
        raise ValueError('ax takes a single panel, such as kind="fit".')
    for name, panel in axes.items():
        draw: Callable[[Axes], None] = getattr(
            panels, "counterfactual" if counterfactual and name == "fit" else name
        )
        draw(panel)
        panel.spines[["top", "right"]].set_visible(False)
    return cast(Figure, panel.figure)
