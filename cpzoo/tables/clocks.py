"""The time of day within a written moment, and its offset from UTC."""

import re
from datetime import timedelta, timezone
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpzoo.data.zones import NAMED_OFFSETS, zone_with
from cpzoo.errors import DataWarning, warn

_HALF = r"[AaPp]\.? ?[Mm]\b\.?"
_ZONE_NAME = r"(?!OCT|OKT|OTT|OUT|MRT|SAT|SEP?T)[A-Z]{2,4}T|UTC|MSK|MES?Z"
_CLOCK = re.compile(
    r"^(?P<before>.*?)(?<![\d])(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d)"
    rf"(?:(?:[.,]|:(?=\d\d\d))(?P<fraction>\d+))?)?(?![\d:])|(?= ?{_HALF}))(?: ?(?P<half>{_HALF}))?"
    rf"(?: ?(?P<zone>Z\b|(?:UTC|GMT)? ?[-+]\d\d?(?::?\d\d)?(?![\d/.-])|(?:{_ZONE_NAME})\b))?"
    rf"(?: ?(?:\(.*\)|\[.*\]|(?:{_ZONE_NAME})\b))?(?P<after>.*)$",
    re.ASCII,
)
_DAY = r"(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d{8})"
#: Clocks that are written without colons, and the same with them.
_WITH_COLONS = {
    rf"^{_DAY}[T_ -](\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)": r"\1 \2:\3:\4",
    rf"^{_DAY}[T_ -](\d\d)[-_.]?(\d\d)(?![\d:])": r"\1 \2:\3",
    rf"^{_DAY}[T_ -](\d\d?)(?![\d:.]| ?{_HALF})": r"\1 \2:00",
    r"^(.{8,} )(\d\d?)\.(\d\d)\.(\d\d)\b": r"\1\2:\3:\4",
    r"^(.{8,} )(\d\d?)\.(\d\d)$": r"\1\2:\3",
    r"(?<= )(\d\d?) ?(?:h|時|时|시) ?(\d\d)(?:分|분)?\b": r"\1:\2",
    r"(?<= )(\d\d?) ?(?:h|Uhr|時|时|시)$": r"\1:00",
}
_HALVES = {"AM": "上午|午前|오전", "PM": "下午|午後|오후"}


class Clocks(NamedTuple):
    #: What is left of each text without its clock.
    dates: pd.Series
    #: Since midnight: NaT for an impossible clock, and 0 for none. 24:00 is the next midnight.
    elapsed: pd.Series
    offsets: pd.Series
    #: Whether any text has a clock.
    found: bool


def split_clocks(texts: pd.Series) -> Clocks:
    some = texts.iloc[:: len(texts) // 200 + 1]
    for pattern, replacement in _WITH_COLONS.items():
        if any(re.search(pattern, text) and ":" not in text[:16] for text in some):
            texts = texts.str.replace(pattern, replacement, regex=True)
    for half, words in _HALVES.items():
        if any(re.search(words, text) for text in some):
            texts = texts.str.replace(rf"(?:{words}) ?([\d:]+)", rf" \1 {half}", regex=True)
    parts = texts.str.extract(_CLOCK)
    hour, minute, second = (parts[k].astype(float).fillna(0) for k in ("hour", "minute", "second"))
    digits = parts["fraction"].dropna().astype(str).str.ljust(9, "0").str[:9].astype("int64")
    half = parts["half"].fillna("").astype(str).str[:1].str.lower()
    possible = (minute < 60) & (second <= 60) & (60 * hour + minute <= 24 * 60)
    hour = hour.mask((half == "a") & (hour == 12), 0) + 12 * ((half == "p") & (hour < 12))
    nanoseconds = (3600 * hour + 60 * minute + second).astype("int64") * 10**9
    nanoseconds += digits.reindex(texts.index, fill_value=0)
    elapsed = pd.to_timedelta(nanoseconds, "ns").where(possible)
    return Clocks(
        (parts["before"].astype(object) + " " + parts["after"].astype(object)).fillna(texts),
        elapsed if (digits % 1000).any() else elapsed.dt.as_unit("us"),
        parts["zone"],
        bool(parts["hour"].notna().any()),
    )


def _minutes(offset: str) -> float:
    if match := re.fullmatch(r"(?:UTC|GMT)? ?([-+])(\d\d?):?(\d\d)?", offset):
        minutes = 60 * int(match[2]) + int(match[3] or 0)
        return (minutes if match[1] == "+" else -minutes) if minutes < 24 * 60 else np.nan
    return 60 * (NAMED_OFFSETS | {"Z": 0, "MEZ": 1, "MESZ": 2}).get(offset, np.nan)


def in_their_zone(local: pd.Series, offsets: pd.Series) -> pd.Series:
    """Labels show the clock as it was written, and steps last as long as they did."""
    minutes = offsets.map({each: _minutes(each) for each in offsets.dropna().unique()}).astype(
        float
    )
    if minutes.isna().any() or (minutes.nunique() > 1 and local.dt.time.nunique() == 1):
        return local
    moments = (local - pd.to_timedelta(minutes, "min")).dt.tz_localize("UTC")
    if minutes.nunique() == 1:
        return moments.dt.tz_convert(timezone(timedelta(minutes=minutes.iloc[0])))
    if zone := zone_with(pd.DatetimeIndex(moments), pd.DatetimeIndex(local)):
        return moments.dt.tz_convert(zone)
    warn("The times' offsets belong to no one time zone, so they are shown in UTC.", DataWarning)
    return moments
