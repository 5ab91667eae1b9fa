"""Time zones, from the little that a file says about them."""

from contextlib import suppress
from functools import cache
from zoneinfo import available_timezones

import pandas as pd

#: Hours from UTC of the offsets that are usually given by their name alone.
NAMED_OFFSETS = {
    **{"PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CST": -6, "CDT": -5, "EST": -5, "EDT": -4},
    **{"AKST": -9, "AKDT": -8, "HST": -10, "GMT": 0, "UTC": 0, "WET": 0, "BST": 1, "WEST": 1},
    **{"CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3, "JST": 9, "KST": 9, "AEST": 10},
    **{"AEDT": 11, "NZST": 12, "NZDT": 13},
}
BAD_ZONE = (KeyError, ValueError, TypeError, OSError, OverflowError, NotImplementedError)
_USUAL = ["Europe/Berlin", "Europe/London", "America/New_York", "America/Chicago"]
_USUAL += ["America/Denver", "America/Los_Angeles", "Europe/Athens", "Australia/Sydney"]


@cache
def zone_names() -> list[str]:
    return _USUAL + sorted(available_timezones())


def gives_local_times(zone: object, moments: pd.DatetimeIndex, local: pd.DatetimeIndex) -> bool:
    """Whether clocks in that zone showed these times at these moments."""
    with suppress(*BAD_ZONE):
        samples = slice(None, None, len(local) // 20 + 1), slice(None)
        return all(
            (moments[k].tz_convert(zone).tz_localize(None) == local[k]).all() for k in samples
        )
    return False


def zone_with(moments: pd.DatetimeIndex, local: pd.DatetimeIndex) -> str | None:
    return next((name for name in zone_names() if gives_local_times(name, moments, local)), None)
