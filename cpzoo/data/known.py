"""What the user knows beforehand: each value's standard error, and the dates of some changes."""

import re
from collections.abc import Hashable, Iterable
from typing import TypeAlias

import numpy as np
import pandas as pd

from cpzoo.data.along import Along
from cpzoo.data.clock import clock_of
from cpzoo.data.labels import as_times, is_ordered, label_text
from cpzoo.data.series import align, as_numbers, refuse, to_pandas
from cpzoo.data.types import SeriesLike, TableLike

#: One label or several, each the first of a new regime.
KnownDates: TypeAlias = Hashable | Iterable[Hashable]
_NAME = re.compile(r"(step|bend) from row (\d+)")


def as_errors(errors: SeriesLike | float, y: pd.Series, log: bool = False) -> np.ndarray:
    """Return each value's standard error, or 0 where it is missing. With ``log`` it is that of the
    logarithm, to first order."""
    given = np.full(len(y), errors) if np.ndim(errors) == 0 else errors
    values = as_numbers(align(to_pandas(given, "errors"), y.index, "errors"), "errors")
    refuse(values, values.isna() & y.notna(), "errors", "it is needed wherever y is observed")
    refuse(values, values < 0, "errors", "a standard error cannot be negative")
    return (values / y if log else values).where(y.notna(), 0).to_numpy()


def _position(label: Hashable, labels: pd.Index) -> int:
    """A time between two labels stands for the later one."""
    times, ends = as_times(labels), re.match(r"(\d\d?)[./-](\d\d?)[./-]\d\d", str(label))
    if (
        ends
        and is_ordered(times)
        and int(ends[1]) != int(ends[2])
        and max(map(int, ends.groups())) <= 12
    ):
        raise ValueError(
            f"at is {label!r}, whose day could come first or second. Write it as year-month-day."
        )
    try:
        if not is_ordered(times):
            return int(labels.astype(str).get_loc(str(label)))
        if isinstance(times, pd.PeriodIndex):
            return int(times.searchsorted(pd.Period(str(label), times.freq)))
        if isinstance(times, pd.DatetimeIndex):
            time = pd.Timestamp(str(label))
            return int(times.searchsorted(time if time.tz else time.tz_localize(times.tz)))
        is_duration = isinstance(times, pd.TimedeltaIndex)
        return int(times.searchsorted(pd.Timedelta(label) if is_duration else float(str(label))))
    except (KeyError, TypeError, ValueError):
        raise ValueError(
            f"at must be like the labels of y, such as {label_text(labels[len(labels) // 2])}; "
            f"got {label!r}."
        ) from None


def known_positions(at: KnownDates, y: pd.Series) -> list[int]:
    """Return them in order. Each regime must have an observed value."""
    labels = list(at) if isinstance(at, Iterable) and not isinstance(at, str) else [at]
    found = {_position(label, y.index): label for label in labels}
    seen = np.append(0, np.cumsum(y.notna().to_numpy()))
    for previous, m in zip([0, *sorted(found)], sorted(found), strict=False):
        if not 0 < seen[m] < seen[-1]:
            span = f"{label_text(y.first_valid_index())} to {label_text(y.last_valid_index())}"
            side = "from" if seen[m] else "before"
            raise ValueError(
                f"at is {label_text(found[m])}, and y has no value {side} then. "
                f"Its values run from {span}."
            )
        if seen[m] == seen[previous]:
            raise ValueError(
                f"y has no value between {label_text(found[m])} and the date before it in at."
            )
    return sorted(found)


def known_change(name: str) -> tuple[str, int] | None:
    """Return "step" or "bend" and the position, if a column is named as `with_known` names them."""
    return (match[1], int(match[2])) if (match := _NAME.fullmatch(name)) else None


def known_column(sort: str, m: int, times: np.ndarray) -> np.ndarray:
    """A bend is joined at the last time before it, as one that was found is."""
    return (np.arange(len(times)) >= m) * (times - times[m - 1] if sort == "bend" else 1.0)


def with_known(
    covariates: TableLike | None,
    at: KnownDates,
    y: pd.Series,
    vary: str | Iterable[str] | None,
    along: Along | None = None,
) -> pd.DataFrame:
    """Return the covariates with a step at each known date, and a bend if ``vary`` has "slope"."""
    table, times = pd.DataFrame(index=y.index), (along.clock if along else clock_of(y.index)).times
    if covariates is not None:
        table = align(pd.DataFrame(to_pandas(covariates, "covariates")), y.index, "covariates")
    sorts = ["step", *["bend"] * ("slope" in ([vary] if isinstance(vary, str) else vary or ()))]
    return table.assign(
        **{
            f"{sort} from row {m}": known_column(sort, m, times)
            for m in known_positions(at, y.set_axis(along.labels) if along else y)
            for sort in sorts
        }
    )
