"""A guard against the gap that a mistyped date makes."""

import numpy as np
import pandas as pd

from cpzoo.data.calendar import PERIODS, fill_gaps, step_of
from cpzoo.data.labels import label_text
from cpzoo.errors import DataWarning, warn


def check_gaps(times: pd.Series, filled: bool, are_events: bool = False) -> None:
    """Refuse a gap that dwarfs the series if it is to be ``filled``, and warn of a long one.

    The times are in order, and indexed by their lines. Events may be sparse, so only a lone one is
    suspect.
    """
    times = times[~times.duplicated()]
    index, n = pd.Index(times), len(times)
    if n < 4:
        return
    steps = np.diff(index.asi8 if hasattr(index, "asi8") else index.to_numpy()).astype(float)
    widest = int(steps.argmax())
    gap, span, beyond = (
        steps[widest] / np.median(steps) - 1,
        steps.sum(),
        min(widest + 1, n - widest - 1),
    )
    is_sparse = not are_events and span > max(20 * n, 5000) * np.median(steps)
    is_lone = beyond <= 2 and gap > 1000 and steps[widest] > span / 2
    if not (is_sparse or gap > max(n, 20)):
        return
    # The odd one out is on the side of the gap that has fewer rows.
    odd, other = (widest, widest + 1) if widest + 1 < n / 2 else (widest + 1, widest)
    message = (
        f"Line {times.index[odd]} has the time {label_text(index[odd])}, which leaves a gap of "
        "about "
        f"{gap:,.0f} steps {'before' if odd < other else 'after'} {label_text(index[other])}"
    )
    if filled and (is_sparse or is_lone):
        raise ValueError(
            f"{message}, in a series of {n:,} times. Correct it, or pass --gaps skip to use the "
            "rows as they are, or --gaps fill."
        )
    if steps[widest] > span / 2:
        warn(f"{message}. Check that it is right.", DataWarning)


def with_gaps_filled(table: pd.DataFrame, times: pd.Series, gaps: str | None) -> pd.DataFrame:
    """From a table in order of time, and each of its lines' times."""
    if gaps is None:
        check_gaps(times.sort_values(), filled=step_of(table.index, longest=np.inf) is not None)
    return table if gaps == "skip" else fill_gaps(table)


def check_events(times: pd.Series, per: str) -> None:
    """The same guard, for events that are about to be counted in each period."""
    dates = times.dt.to_timestamp() if isinstance(times.dtype, pd.PeriodDtype) else times
    if per in PERIODS:
        periods = dates.dt.tz_localize(None).dt.to_period(PERIODS[per])
        check_gaps(periods.sort_values(), filled=True, are_events=True)
