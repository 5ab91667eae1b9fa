"""Steps that come at the same times every day or week, such as opening hours.

They are a season, but one with edges too sharp for a sum of sines. So they are first found as
changes, and are then turned into covariates.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpzoo.detection.question import Question
from cpzoo.results.summary import Summary

_DAY = pd.Timedelta(days=1)
_MONDAY = pd.Timestamp("2001-01-01")
#: Each period, and the fewest turns of it in which a schedule can be seen.
_PERIODS = {"day": (_DAY, 4), "week": (7 * _DAY, 2)}
#: A step recurs if it was found in this share of the turns that have values at its time.
_MOSTLY = 0.75
_FEWEST_CHANGES, _MOST_EDGES = 6, 30


class Schedule(NamedTuple):
    period: str
    #: An indicator for the stretch from each edge to the next, except the last.
    covariates: pd.DataFrame
    #: The times of the steps, for a person, and how many of the changes they account for.
    edges: list[str]
    explained: int

    def __str__(self) -> str:
        shown = ", ".join(self.edges[:6]) + " and more" * (len(self.edges) > 6)
        return f"every {self.period} at {shown}"


def beyond_any_schedule(question: Question, answer: Callable[[Question], Summary]) -> Summary:
    """The answer; but if its changes keep to the clock, the answer with those as covariates."""
    with warnings.catch_warnings(record=True) as caught:
        summary = answer(question)
    if schedule := find_schedule(question.y, summary.changepoints["m"].to_numpy(int)):
        with warnings.catch_warnings(record=True) as its_own:
            adjusted = _with_covariates(question, schedule)
            second = summary if adjusted is None else answer(adjusted)
        # Covariates at the wrong times would bring changes of their own.
        if len(second.changepoints) <= len(summary.changepoints) - 0.9 * schedule.explained + 1:
            summary, caught = second, its_own
            summary.notes.append(f"Steps that come {schedule} are covariates, not changes.")
        else:
            summary.alerts.append(f"Most of the changes recur, {schedule}.")
    for each in caught:  # only those about the answer that is given
        warnings.warn(each.message, stacklevel=1)
    return summary


def _with_covariates(question: Question, schedule: Schedule) -> Question | None:
    try:
        return question.adjusted_for(schedule.covariates)
    except ValueError:  # the covariates that were given already hold some of the schedule
        return None


def find_schedule(y: pd.Series, positions: np.ndarray) -> Schedule | None:
    """The one that accounts for at least half of the changes at these positions, if any does."""
    labels = y.index.to_timestamp() if isinstance(y.index, pd.PeriodIndex) else y.index
    if len(positions) < _FEWEST_CHANGES or not isinstance(labels, pd.DatetimeIndex):
        return None
    local = pd.Series(labels.tz_localize(None) - _MONDAY, y.index)
    if not pd.Timedelta(0) < (step := local.diff().median()) <= _DAY / 12:
        return None
    # A faint step is placed with an error of a few values.
    reach = min(max(3 * step, _DAY / 200), _DAY / 24)
    found = [_within(name, local, y.notna().to_numpy(), positions, reach) for name in _PERIODS]
    most = max(each.explained for each in found)
    best = next(each for each in found if each.explained >= 0.9 * most)  # the simpler, if as good
    is_enough = best.explained >= max(_FEWEST_CHANGES, len(positions) / 2)
    return best if is_enough and 2 <= len(best.edges) <= _MOST_EDGES else None


def _within(
    name: str, local: pd.Series, seen: np.ndarray, positions: np.ndarray, reach: pd.Timedelta
) -> Schedule:
    """``local`` is the time on the wall clock since a Monday."""
    (period, fewest), edges, explained = _PERIODS[name], [], 0
    length, near = period.total_seconds(), reach.total_seconds()
    seconds = local.dt.total_seconds().to_numpy()
    left = seconds[positions]

    def offsets(times: np.ndarray, edge: float) -> np.ndarray:
        return (times - edge + length / 2) % length - length / 2

    def turns(times: np.ndarray, edge: float) -> int:
        close = times[np.abs(offsets(times, edge)) <= near]
        return len(np.unique(np.round((close - edge) / length)))

    for _ in range(_MOST_EDGES + 1):
        if not len(left):
            break
        phases = np.sort(left % length)
        around = np.concatenate([phases - length, phases, phases + length])
        sizes = np.searchsorted(around, phases + near, "right") - around.searchsorted(phases - near)
        centre = phases[sizes.argmax()]
        own = np.abs(offsets(left, centre)) <= near
        edge = (centre + np.quantile(offsets(left[own], centre), 0.5, method="nearest")) % length
        if turns(left, edge) >= max(fewest, _MOSTLY * turns(seconds[seen][1:], edge)):
            edges.append(edge)
            explained += int(own.sum())
        left = left[~own]
    edges.sort()
    form = "%H:%M" if name == "day" else "%a %H:%M"
    texts = [(_MONDAY + pd.Timedelta(seconds=edge)).strftime(form) for edge in edges]
    stretch = np.searchsorted(edges, seconds % length + 1e-3, "right") - 1
    columns = {f"from {text}": stretch == i for i, text in enumerate(texts[:-1])}
    return Schedule(name, pd.DataFrame(columns, local.index, dtype=float), texts, explained)
