"""An answer about rows that lie along a variable, in that variable's name and units."""

import numpy as np
import pandas as pd

from cpzoo.arrays import quantiles
from cpzoo.data.along import clock_along
from cpzoo.results import report
from cpzoo.results.effect_table import matching
from cpzoo.results.report import median_and_ends
from cpzoo.results.summary import Summary

#: The columns that `changepoints` gains.
KNOTS = ["x", "x_lower", "x_upper"]


def as_labels(times: np.ndarray, labels: pd.Index) -> pd.Index:
    """Return the values of the variable that lie so far along it."""
    if labels.dtype.kind in "Mm":
        return labels[0] + pd.to_timedelta(times, "D").round("s")
    return pd.Index(labels[0] + times)


def _knots(summary: Summary, times: np.ndarray, m: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return each change's place and its interval, as (change, 3). A bend's are quantiles of its
    knot. Any other change lies somewhere in a gap, so its interval runs to the values outside."""
    changes, level = summary.changepoints, summary.level
    at, low, high = changes[["m", "m_lower", "m_upper"]].to_numpy().T
    found = np.column_stack([(times[at - 1] + times[at]) / 2, times[low - 1], times[high]])
    own = summary.effects.groupby("m")["kind"].agg(set)
    # The interval in rows leaves out the tails, which the knot's quantiles need.
    reach = (
        2 * (high - low)
        + np.searchsorted(times, times[high], "right")
        - np.searchsorted(times, times[low - 1])
    )
    for i, (rows, slots) in enumerate(
        matching(m, np.column_stack([at, low - reach, high + reach]), len(times))
    ):
        kinds = own.get(at[i], set())
        if "slope" in kinds and "level" not in kinds and len(rows):
            found[i] = quantiles(knots[rows, slots], median_and_ends(level))
    return found


def put_along(summary: Summary, labels: pd.Index, m: np.ndarray, knots: np.ndarray) -> None:
    """Label a summary of the sorted rows by the variable, given draws of its changes and knots."""
    clock, changes = clock_along(labels), summary.changepoints
    summary.y, summary.location = summary.y.set_axis(labels), summary.location.set_axis(labels[1:])
    summary.effects.attrs |= {"unit": clock.unit, "along": labels.name}
    places = _knots(summary, clock.times, m, knots)
    ends = changes[["m_lower", "m_upper"]].to_numpy().tolist()
    labelled = report.change_table(labels, changes["m"].tolist(), ends, lambda *_: np.nan)
    summary.changepoints = changes.assign(
        **labelled.drop(columns="probability"),
        **{name: as_labels(each, labels) for name, each in zip(KNOTS, places.T, strict=True)},
    )
    summary.segments = summary.segments.assign(
        **{k: labels[summary.segments[k]] for k in ("start", "end")}
    )
    if len(summary.known):
        summary.known["first_after"] = labels[summary.known["m"]]
