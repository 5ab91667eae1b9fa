"""Figures of a result."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cpzoo._compat import Result
from cpzoo.plots.fan import fan
from cpzoo.plots.panels import Panels
from cpzoo.plots.path_panels import PathPanels
from cpzoo.results.forecast import Forecast
from cpzoo.results.multipath import MultipathSummary
from cpzoo.results.summarize import summarize
from cpzoo.results.summary import Summary


def plot(
    result: Result | Summary, kind: str | Sequence[str] = "overview", *, ax: Axes | None = None
) -> Figure:
    """Draw a result.

    Parameters
    ----------
    result : Summary, or the result of `cpzoo.fit` or `pm.sample`
        A `Forecast` is drawn as a fan.
    kind : str or list of str
        "overview" shows the fit, the location and the number. "diagnostics" shows the trace, the
        location, the fit and the residuals' partial autocorrelations. Or name the panels: "fit",
        "location", "number", "trace", "pacf", "latent". For several paths they are "fit",
        "heatmap", "timing", "number" and "trace".
    ax : Axes, optional
        Where to draw a single panel.
    """
    if isinstance(result, Forecast):
        return fan(result, ax or plt.subplots(figsize=(10, 3.6), layout="constrained")[1])
    summary = result if isinstance(result, Summary) else summarize(result)
    panels = PathPanels(summary) if isinstance(summary, MultipathSummary) else Panels(summary)
    known = panels.names
    layout: Any = (
        panels.layouts.get(kind, [[kind]]) if isinstance(kind, str) else [[name] for name in kind]
    )
    names = {name for row in layout for name in row}
    if not names or not names <= set(known):
        raise ValueError(f"kind must be one of {[*panels.layouts, *known]}; got {kind!r}.")
    if ax is None:
        size = (10, 1 + 2.6 * len(layout))
        axes = plt.subplot_mosaic(layout, figsize=size, layout="constrained")[1]
    elif len(names) == 1:
        axes = dict.fromkeys(names, ax)
    else:
        raise ValueError('ax takes a single panel, such as kind="fit".')
    for name, panel in axes.items():
        draw: Callable[[Axes], None] = getattr(panels, name)
        draw(panel)
        panel.spines[["top", "right"]].set_visible(False)
    return cast(Figure, panel.figure)
