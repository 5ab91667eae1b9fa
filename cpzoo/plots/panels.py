"""The panels that figures of a series are made of."""

from collections.abc import Iterable
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, MaxNLocator
from scipy.linalg import solve_toeplitz

from cpzoo.data.labels import is_ordered, label_text
from cpzoo.results.aside import is_stuck
from cpzoo.results.imputed import imputed
from cpzoo.results.posterior import Posterior
from cpzoo.results.summary import Summary

DATA, FIT, CHANGE = "0.25", "#1f6fb2", "#d1495b"
_MOST_MARKED = 40
Mosaic = list[list[str]]


def as_written(name: object) -> str:
    """Matplotlib would take the text between two dollar signs for a formula."""
    return str(name).replace("$", r"\$")


def time_axis(ax: Axes, labels: pd.Index) -> np.ndarray:
    """Where the labels go on the axis. Names become ticks at whole positions."""
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex):
        ax.xaxis.set_major_locator(locator := AutoDateLocator())
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        return labels.tz_localize(None).to_numpy()
    ax.xaxis.set_major_locator(
        MaxNLocator("auto", integer=labels.dtype.kind != "f", steps=[1, 2, 5, 10])
    )
    if is_ordered(labels) and labels.dtype.kind != "m":
        return labels.to_numpy()

    def tick(x: float, _: int) -> str:
        return as_written(label_text(labels[int(x)])) if x % 1 == 0 and 0 <= x < len(labels) else ""

    ax.xaxis.set_major_formatter(FuncFormatter(tick))
    return np.arange(len(labels))


def legend_on_top(ax: Axes) -> None:
    """In a strip of its own, where it covers nothing."""
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.12 * (high - low))
    ax.legend(
        loc="upper left",
        ncols=5,
        columnspacing=1,
        handlelength=1.5,
        fontsize="small",
        edgecolor="none",
        borderaxespad=0.1,
    )


def partial_autocorrelations(values: np.ndarray, lags: int) -> np.ndarray:
    """At lags 1 to ``lags``, by Yule-Walker. A missing value adds nothing to any sum."""
    centred = np.nan_to_num(values - np.nanmean(values))
    sums = np.array([centred[lag:] @ centred[: len(centred) - lag] for lag in range(lags + 1)])
    if sums[0] == 0:
        return np.zeros(lags)
    return np.array([solve_toeplitz(sums[:k], sums[1 : k + 1])[-1] for k in range(1, lags + 1)])


class Panels:
    """Each of the methods that `names` lists draws one panel."""

    names: tuple[str, ...] = (
        "fit",
        "location",
        "number",
        "trace",
        "pacf",
        "latent",
        "counterfactual",
        "adjusted",
    )
    layouts: ClassVar = {
        "overview": [["fit"] * 3 + ["number"], ["location"] * 3 + ["number"]],
        "diagnostics": [["trace", "location"], ["fit", "pacf"]],
    }

    def __init__(self, summary: Summary) -> None:
        self._summary = summary

    def _check(self, names: Iterable[str], kind: object, layouts: Iterable[str]) -> None:
        if not names or not set(names) <= set(self.names):
            raise ValueError(f"kind must be one of {[*layouts, *self.names]}; got {kind!r}.")

    def mosaic(self, kind: str | list[str]) -> Mosaic:
        """Return the panels of a layout, or of a list, row by row."""
        rows = self.layouts.get(kind, [[kind]]) if isinstance(kind, str) else [[k] for k in kind]
        self._check([name for row in rows for name in row], kind, self.layouts)
        return rows

    def height(self, mosaic: Mosaic) -> float:
        return 1 + 2.6 * len(mosaic)

    def draw(self, name: str, ax: Axes) -> None:
        getattr(self, name)(ax)

    @cached_property
    def _posterior(self) -> Posterior:
        return Posterior(self._summary)

    @cached_property
    def _band(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        mean, level = self._posterior.moments()[0], self._summary.level
        lower, upper = np.quantile(mean, [(1 - level) / 2, (1 + level) / 2], axis=0)
        return mean.mean(axis=0), lower, upper

    def _held(self, fitted: np.ndarray) -> np.ndarray:
        """Where a value was stuck, and so hidden from the model, the fit is that value."""
        summary = self._summary
        return np.where(is_stuck(summary), summary.y, fitted) if summary.stuck else fitted

    @cached_property
    def _adjusted(self) -> tuple[np.ndarray, np.ndarray]:
        """The data and their fit, each without the season and the covariates."""
        posterior, y = self._posterior, self._summary.y.to_numpy()
        if not posterior.has_background:
            return y, self._held(self._fitted())
        moments, size = posterior.known_family().moments, 8 if len(y) > 10_000 else 40
        total = np.zeros((2, len(y)))
        for draws in posterior.one_by_one(size):
            total += moments(draws)[0][0], posterior.mean_without_background(draws)[0]
        whole, level = total / size
        is_ratio = {"logarithm", "exposure"} & set(posterior.constants)
        if is_ratio:  # a season raises the average above the level that it multiplies
            level *= np.mean(whole / level)
        return self._held(y * level / whole if is_ratio else y - whole + level), self._held(level)

    def _thinned(self, ax: Axes, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the times and the values to draw."""
        return time_axis(ax, self._summary.y.index), values

    def adjusted(self, ax: Axes) -> None:
        """The series with its background taken out."""
        data, level = (self._thinned(ax, each) for each in self._adjusted)
        ax.plot(*data, ".", color=DATA, markersize=4 if len(data[0]) < 500 else 1.5, label="data")
        ax.plot(*level, color=FIT, linewidth=1.5, label="fitted level")
        self._mark_changes(ax, time_axis(ax, self._summary.y.index))
        self._label_fit(ax)
        ax.set_title("Without the season and the covariates")

    def fit(self, ax: Axes) -> None:
        summary = self._summary
        x, size = time_axis(ax, summary.y.index), 4 if len(summary.y) < 500 else 1.5
        several = summary.y.ndim > 1
        for i, (name, y) in enumerate(pd.DataFrame(summary.y).items()):
            colour, label = (
                (f"C{i}", as_written(name) if i < 6 else None) if several else (DATA, "data")
            )
            rows = self._posterior.rows
            own = None if rows is None else rows[rows["column"] == i]
            points = (x, y) if own is None else (x[own["time"]], own["y"])
            ax.plot(*points, ".", color=colour, markersize=size, label=label, zorder=3)
        if self._posterior.has_moments:
            bands = (np.reshape(part, (len(x), -1)).T for part in self._band)
            for i, (centre, lower, upper) in enumerate(zip(*bands, strict=True)):
                colour = f"C{i}" if several else FIT
                label = None if i else f"fitted mean, {summary.level:.0%} band"
                # Many turns of a cycle would paint over the data, so they go faintly behind them.
                turns = np.count_nonzero(np.diff(np.diff(centre) > 0))
                is_busy = self._posterior.has_background and turns > 60
                style: dict = (
                    {"linewidth": 0.4, "alpha": 0.5} if is_busy else {"linewidth": 1.2, "zorder": 4}
                )
                ax.plot(x, self._held(centre), color=colour, label=label, **style)
                ax.fill_between(
                    x, self._held(lower), self._held(upper), color=colour, alpha=0.2, linewidth=0
                )
                if is_busy:
                    ax.plot(
                        x, self._adjusted[1], color=FIT, linewidth=1.8, label="its level", zorder=4
                    )
        self._mark_changes(ax, x)
        self._label_fit(ax)
        if not pd.DataFrame(summary.y).count().any():  # the model does not show its data
            ax.set(xlim=x[[0, -1]], yticks=[], ylabel="", title="The changes")

    def _mark_changes(self, ax: Axes, x: np.ndarray) -> None:
        changes = self._summary.changepoints
        if len(changes) > _MOST_MARKED:  # lines would hide the data
            along_the_foot = ax.get_xaxis_transform()
            ax.vlines(
                x[changes["m"]],
                0,
                0.04,
                CHANGE,
                transform=along_the_foot,
                linewidth=0.6,
                label="change",
            )
            return
        for row, change in enumerate(changes.itertuples()):
            label = None if row else f"change, {self._summary.level:.0%} interval"
            at = x[change.m - 1] + (x[change.m] - x[change.m - 1]) / 2
            places = at, x[change.m_lower - 1], x[change.m_upper]
            if "x" in changes:
                places = pd.Index([change.x, change.x_lower, change.x_upper])
                places = places.tz_localize(None) if places.dtype.kind == "M" else places
            ax.axvline(places[0], color=CHANGE, label=label)
            ax.axvspan(places[1], places[2], color=CHANGE, alpha=0.1, linewidth=0)

    def _label_fit(self, ax: Axes) -> None:
        summary = self._summary
        if summary.title and "category" in self._posterior.constants.coords:
            scores = self._posterior.constants["scores"]
            ax.set_yticks(scores.to_numpy(), list(map(as_written, scores["category"].to_numpy())))
        name = summary.y.name if summary.y.ndim == 1 else None
        ax.set(title="Data and fit", ylabel=as_written(name or "y"))
        ax.set_xlabel(as_written(summary.y.index.name) if "x" in summary.changepoints else "")
        legend_on_top(ax)

    def counterfactual(self, ax: Axes) -> None:
        """The fit, and the first regime carried on."""
        self.fit(ax)
        summary, mean = self._summary, self._posterior.mean_without_changes()
        x, tail = time_axis(ax, summary.y.index), (1 - summary.level) / 2
        for i, m in enumerate(summary.known.get("m", ())):
            ax.axvline(x[m], color=DATA, linestyle=":", label=None if i else "known date")
        first = min(summary.known.get("m", summary.changepoints["m"]), default=0)
        bands = np.quantile(mean.reshape(len(mean), len(x), -1), [0.5, tail, 1 - tail], axis=0)
        for i, (centre, lower, upper) in enumerate(np.moveaxis(bands[:, first:], -1, 0)):
            ax.plot(x[first:], centre, "--", color=DATA, label=None if i else "had nothing changed")
            ax.fill_between(x[first:], lower, upper, color=DATA, alpha=0.12, linewidth=0)
        ax.autoscale(axis="y")
        legend_on_top(ax)

    def latent(self, ax: Axes) -> None:
        table = imputed(self._summary, level=self._summary.level)
        x, label = time_axis(ax, table.index), f"imputed, {self._summary.level:.0%} band"
        ax.fill_between(x, table["lower"], table["upper"], color=FIT, alpha=0.2, linewidth=0)
        ax.plot(x, table["mean"], color=FIT, linewidth=0.8, label=label)
        if table["observed"].any():
            ax.plot(
                x,
                table["mean"].where(table["observed"]),
                ".",
                color=DATA,
                markersize=3,
                label="observed",
            )
        ax.set(title="Latent process", ylabel="latent")
        legend_on_top(ax)

    def location(self, ax: Axes) -> None:
        self._spikes(ax, self._summary.location, "Where the change falls")

    def _spikes(self, ax: Axes, location: pd.Series, title: str) -> None:
        x = time_axis(ax, self._summary.y.index)
        ax.vlines(x[1:], 0, location, color=CHANGE, linewidth=np.clip(300 / len(x), 1, 6))
        ax.update_datalim([(ax.convert_xunits(x[0]), 0)])
        along = as_written(self._summary.effects.attrs.get("along") or "time")
        ax.set(title=title, xlabel=f"first {along} after the change")
        ax.set(ylabel="probability", ylim=(0, max(location.max(), 1e-3) * 1.05))

    def number(self, ax: Axes) -> None:
        number = self._summary.number
        likely = np.flatnonzero(number >= min(0.002, number.max()))
        number = number.iloc[likely[0] * (likely[0] > 8) : max(likely[-1] + 2, 2)]
        bars = ax.bar(number.index, number, color=CHANGE)
        if len(number) <= 6:
            ax.bar_label(bars, fmt="%.2f", fontsize="small")
        ax.xaxis.set_major_locator(
            MaxNLocator(4 if likely[-1] > 99 else "auto", integer=True, min_n_ticks=1)
        )
        ax.set(title="How many changes", xlabel="number", ylabel="probability", ylim=(0, 1.1))

    def trace(self, ax: Axes) -> None:
        posterior = self._posterior
        fixed = posterior.fewest == posterior.most > 0
        values = posterior.changepoints[..., 0] if fixed else posterior.number
        jitter = 0 if fixed else np.random.default_rng(0).uniform(-0.15, 0.15, values.shape)
        ax.plot((values + jitter).T, ".", markersize=1.5, alpha=0.5, rasterized=True)
        ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        ylabel = "first changepoint" if fixed else "number of changes (jittered)"
        ax.set(title="Trace, a colour per chain", xlabel="draw", ylabel=ylabel)

    def _fitted(self) -> np.ndarray:
        return self._band[0]

    def pacf(self, ax: Axes) -> None:
        errors = pd.DataFrame(self._summary.y - self._fitted())
        residuals = (errors / errors.std().replace(0, 1)).mean(axis=1).to_numpy()
        lags = np.arange(1, min(20, len(residuals) // 2) + 1)
        limit = 1.96 / np.sqrt(np.isfinite(residuals).sum())
        ax.axhspan(-limit, limit, color=FIT, alpha=0.15, linewidth=0, label="white noise, 95%")
        ax.vlines(lags, 0, partial_autocorrelations(residuals, len(lags)), color=DATA, linewidth=2)
        ax.axhline(0, color=DATA, linewidth=0.8)
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        ax.set(title="Residuals", xlabel="lag", ylabel="partial autocorrelation")
        legend_on_top(ax)
