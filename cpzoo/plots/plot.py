"""Figures of a result."""

from collections.abc import Sequence
from typing import Any, cast

import matplotlib.pyplot as plt
import pymc as pm
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from cpzoo._compat import Result
from cpzoo.plots.binned import LONGEST_UNBINNED, BinnedPanels
from cpzoo.plots.column_panels import ColumnPanels
from cpzoo.plots.fan import fans
from cpzoo.plots.panels import Panels, as_written
from cpzoo.plots.path_panels import PathPanels
from cpzoo.plots.subjects import subject_panels
from cpzoo.results.columns import ColumnsSummary
from cpzoo.results.forecast import Forecast
from cpzoo.results.grouped import GroupedSummary
from cpzoo.results.multipath import MultipathSummary
from cpzoo.results.posterior import Posterior
from cpzoo.results.subjects import SubjectsSummary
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
        "trace". For a table they are "fit", which stacks up to eight columns, "map", "location",
        "number" and "trace". Subjects get small panels.
    ax : Axes, optional
        Where to draw a single panel.
    model : pm.Model, optional
        Your own model, if `pm.sample` made the result. The fitted band needs it.
    counterfactual : bool
        Add to the "fit" panel what the model would have expected had nothing changed. With
        known dates that is always drawn, and is without the effects at those alone.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = cz.datasets.load("coal")["disasters"]
    >>> result = cz.exact(cz.models.poisson(y), progressbar=False)
    >>> figure = cz.plot(result, ["fit", "location"])
    >>> len(figure.axes)
    2
    >>> figure.savefig("coal.png")
    """
    if isinstance(result, Forecast):
        return fans(result, ax)
    if isinstance(result, Summary) and model is None:
        summary = result
    else:
        level = result.level if isinstance(result, Summary) else 0.95
        summary = summarize(Posterior(result, model).idata, level=level)
    if isinstance(summary, SubjectsSummary):
        if kind not in ("overview", "fit") or counterfactual:
            raise ValueError(
                "Subjects have one figure, of their fits; leave the other options out."
            )
        return subject_panels(summary, ax)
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
    usual = BinnedPanels if long else Panels
    panels = {MultipathSummary: PathPanels, ColumnsSummary: ColumnPanels}.get(type(summary), usual)(
        summary
    )
    layout: Any = panels.mosaic(kind if isinstance(kind, str) else list(kind))
    names = {name for row in layout for name in row}
    counterfactual |= len(summary.known) > 0
    if counterfactual and isinstance(summary, ColumnsSummary):
        raise ValueError("counterfactual is for a single series.")
    if within is not None:
        axes = within.subplot_mosaic(layout)
    elif ax is None:
        size = (10, panels.height(layout))
        axes = plt.subplot_mosaic(layout, figsize=size, layout="constrained")[1]
    elif len(names) == 1:
        axes = dict.fromkeys(names, ax)
    else:
        raise ValueError('ax takes a single panel, such as kind="fit", or for a table kind="map".')
    for name, panel in axes.items():
        panels.draw("counterfactual" if counterfactual and name == "fit" else name, panel)
        panel.spines[["top", "right"]].set_visible(False)
    return cast(Figure, panel.figure)
