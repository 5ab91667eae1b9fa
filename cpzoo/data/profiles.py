"""A season of any shape, as one column: the typical value at each phase of its period."""

import re

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from cpzoo.data.recurring import CALENDARS, local_dates

PROFILE = "the profile of each "
BY_UNIT = {calendar.unit: calendar for calendar in CALENDARS if calendar.unit in ("day", "week")}


def profile_label(period: str | int) -> str:
    """The period is "day", "week" or a number of steps."""
    return f"{PROFILE}{period}{' steps' * isinstance(period, int)}"


def phases_of(label: str, labels: pd.Index, first: int = 0) -> np.ndarray | None:
    """Return each time's phase, if this is a profile's label. ``first`` is the first's position."""
    if (match := re.fullmatch(rf"{PROFILE}(?:(day|week)|([1-9]\d*) steps)", label)) is None:
        return None
    if match[2]:
        return (first + np.arange(len(labels))) % int(match[2])
    dates = local_dates(labels)
    return None if dates is None else BY_UNIT[match[1]].phase(dates)


def profile_column(values: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """Return the mean at each phase of the values less their moving average. Those far from the
    phase's median, as on a holiday or beside a step, are pulled in."""
    seen, size, column = np.isfinite(values), len(np.unique(phase)), np.zeros(len(values))
    weight = uniform_filter1d(1.0 * seen, size, mode="constant").clip(1e-9)
    for _ in range(2):  # the second time, the moving average is free of the season at the ends too
        level = uniform_filter1d(np.where(seen, values - column, 0), size, mode="constant") / weight
        left = pd.Series(values - level)
        centre = left.groupby(phase).transform("median")
        limit = 5 * (left - centre).abs().median()
        tame = centre + (left - centre).clip(-limit, limit)
        column = tame.groupby(phase).transform("mean").fillna(0).to_numpy()
    return column - column.mean()


def continued(column: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """Return a profile at all these phases, of which the first are its own."""
    own, first = np.unique(phase[: len(column)], return_index=True)
    return np.interp(phase, own, column[first])
