"""The panels for a table: a few columns one above another, or many as a map."""

from functools import cached_property
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from cpzoo.models import FAMILIES
from cpzoo.plots.panels import CHANGE, DATA, FIT, Mosaic, Panels, as_written, time_axis
from cpzoo.programs.column_layout import Layout
from cpzoo.programs.column_views import ColumnViews
from cpzoo.results.columns import ColumnsSummary

#: The most columns that are stacked, and the most that the map names.
_STACKED, _NAMED = 8, 40
#: How the map marks each sort of change.
_MARKS = {"rose": ("^", CHANGE), "fell": ("v", FIT), "changed otherwise": ("D", "#e69f00")}


class ColumnPanels(Panels):
    names = ("fit", "map", "location", "number", "trace")
    _summary: ColumnsSummary

    @cached_property
    def _shown(self) -> list[int]:
        """The columns that were likeliest to change, in their own order."""
        involved = self._summary.involved.to_numpy().sum(axis=0)
        return sorted(np.argsort(-involved, kind="stable")[:_STACKED].tolist())

    def mosaic(self, kind: str | list[str]) -> Mosaic:
        is_few = self._summary.y.shape[1] <= _STACKED
        layouts = {
            "overview": ["fit" if is_few else "map", "location"],
            "diagnostics": ["trace", "location"],
        }
        names = layouts.get(kind, [kind]) if isinstance(kind, str) else kind
        self._check(names, kind, layouts)
        rows = {"fit": [[f"fit {j}"] for j in self._shown], "map": [["map"]] * 2}
        return [row for name in names for row in rows.get(name, [[name]])]

    def height(self, mosaic: Mosaic) -> float:
        return 1 + sum(1.3 if row[0].startswith("fit") else 2.2 for row in mosaic)

    def draw(self, name: str, ax: Axes) -> None:
        if name.startswith("fit"):
            self._column(int(name.split()[1]), ax)
        else:
            super().draw(name, ax)

    @cached_property
    def _views(self) -> ColumnViews:
        return cast(Layout, self._posterior.layout).views(self._posterior.sample())

    def _column(self, j: int, ax: Axes) -> None:
        """A change is drawn faintly where it probably did not touch this column."""
        summary, y = self._summary, self._summary.y.iloc[:, j]
        x, tail = time_axis(ax, y.index), (1 - summary.level) / 2
        mean = FAMILIES["segmented"].moments(self._views.folded(j))[0]
        ax.plot(x, y, ".", color=DATA, markersize=3 if len(y) < 500 else 1, rasterized=True)
        ax.plot(x, mean.mean(axis=0), color=FIT, linewidth=1)
        ax.fill_between(
            x, *np.quantile(mean, [tail, 1 - tail], axis=0), color=FIT, alpha=0.2, linewidth=0
        )
        for change, chance in zip(
            summary.changepoints.itertuples(), summary.involved.iloc[:, j], strict=True
        ):
            at, is_own = x[change.m - 1] + (x[change.m] - x[change.m - 1]) / 2, chance >= 0.5
            ax.axvline(at, color=CHANGE if is_own else "0.7", linestyle="-" if is_own else ":")
            if is_own:
                ax.axvspan(
                    x[change.m_lower - 1], x[change.m_upper], color=CHANGE, alpha=0.1, linewidth=0
                )
        ax.set_ylabel(as_written(y.name)[:24], rotation=0, ha="right", va="center")
        ax.set(xlim=x[[0, -1]])
        ax.tick_params(labelbottom=j == self._shown[-1])
        ax.xaxis.offsetText.set_visible(j == self._shown[-1])
        if j == self._shown[0]:
            which = f", in {_STACKED} of {summary.y.shape[1]:,} columns" * (
                summary.y.shape[1] > _STACKED
            )
            ax.set_title(f"Data and fit{which}. A red line marks a change in that column")

    def map(self, ax: Axes) -> None:
        """A mark for each column that probably changed, which is paler where that is less sure."""
        summary, columns = self._summary, self._summary.y.columns
        x, effects = time_axis(ax, summary.y.index), summary.effects
        partners = effects[effects["partner"].notna()]
        sorts = np.where(effects["size"] > 0, "rose", "fell")
        sorts = np.where(effects["kind"].isin(["level", "slope"]), sorts, "changed otherwise")
        sorts = np.append(sorts, ["changed otherwise"] * len(partners))
        rows = columns.get_indexer([*effects["column"], *partners["partner"]])
        m, chance = (np.append(effects[name], partners[name]) for name in ("m", "probability"))
        ax.vlines(x[summary.changepoints["m"]], -0.5, len(columns) - 0.5, "0.85", zorder=0)
        for sort, (marker, colour) in reversed(_MARKS.items()):
            if (own := sorts == sort).any():
                size = np.clip(1500 / len(columns), 8, 45)
                ax.scatter(
                    x[m[own]],
                    rows[own],
                    size,
                    colour,
                    marker=marker,
                    alpha=chance[own].clip(0, 1),
                    linewidths=0,
                )
        named = (
            range(len(columns))
            if len(columns) <= _NAMED
            else np.unique(rows)[:: 1 + len(set(rows)) // 20]
        )
        ax.set_yticks(list(named), [as_written(columns[j])[:24] for j in named], fontsize="x-small")
        ax.set(xlim=x[[0, -1]], ylim=(len(columns) - 0.5, -0.5), title="Which columns changed")
        keys = [
            Line2D([], [], ls="", marker=k, color=c, label=text) for text, (k, c) in _MARKS.items()
        ]
        ax.legend(
            handles=keys,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            fontsize="small",
            edgecolor="none",
        )

    def location(self, ax: Axes) -> None:
        super().location(ax)
        ax.set(xlim=time_axis(ax, self._summary.y.index)[[0, -1]])
