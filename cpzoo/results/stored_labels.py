"""Labels as netCDF can hold them, with the attributes that restore them."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np
import pandas as pd
import xarray as xr

from cpzoo.data.zones import BAD_ZONE, NAMED_OFFSETS, gives_local_times, zone_names
from cpzoo.errors import DataWarning, warn

_UNITS = {
    "D": "days",
    "h": "hours",
    "m": "minutes",
    "s": "seconds",
    "ms": "milliseconds",
    "us": "microseconds",
    "ns": "nanoseconds",
}


def _as_numbers(times: np.ndarray) -> tuple[np.ndarray, dict[str, str]]:
    """By the CF conventions, which other readers know."""
    unit = np.datetime_data(times.dtype)[0]
    attrs = {"units": f"{_UNITS[unit]} since 1970-01-01", "calendar": "proleptic_gregorian"}
    return times.view(np.int64), attrs | {"cpzoo_unit": unit}


def _zone_names(index: pd.DatetimeIndex) -> Iterator[str]:
    """Those that might give these local times, the likeliest first."""
    text = str(index.tz)
    yield text
    yield from re.findall(r"(?:zoneinfo/|^tzfile\(')([^'/][^']*)'\)$", text)
    yield f"tzoffset({index[0].tzname()!r}, {int(index[0].utcoffset().total_seconds())})"
    yield from zone_names()


def _zone_name(index: pd.DatetimeIndex) -> str:
    local = index.tz_localize(None)
    for name in _zone_names(index):
        with suppress(*BAD_ZONE):
            if gives_local_times(_zone(name), index, local):
                return name
    warn(
        f"The time zone {index.tz} has no standard name, so the labels are saved in UTC.",
        DataWarning,
    )
    return "UTC"


def _zone(name: str) -> tzinfo | str:
    """From a name that pandas knows, or from how dateutil, pytz or Python print a zone."""
    if match := re.fullmatch(r"tzoffset\((?:None|'(.*)'), (-?\d+)\)", name):
        return timezone(timedelta(seconds=int(match[2])), *filter(None, [match[1]]))
    if match := re.fullmatch(r"pytz\.FixedOffset\((-?\d+)\)", name):
        return timezone(timedelta(minutes=int(match[1])))
    if match := re.fullmatch(r"tz(?:file|str)\('(?:.*zoneinfo[^/]*/)?(.*)'\)", name):
        return match[1]
    if name in NAMED_OFFSETS and name not in zone_names():
        return timezone(timedelta(hours=NAMED_OFFSETS[name]), name)
    if name == "tzlocal()":
        raise ValueError("It depends on the machine.")
    return UTC if name == "tzutc()" else name


def encode(index: pd.Index) -> tuple[np.ndarray, dict[str, str]]:
    if isinstance(index, pd.CategoricalIndex):
        index = index.categories.take(index.codes)
    index = index.infer_objects()
    if isinstance(index, pd.PeriodIndex):
        attrs = {"cpzoo_period": str(index.dtype)}
        with suppress(ValueError, OverflowError):
            if (starts := index.to_timestamp()).to_period(index.freq).equals(index):
                values, units = _as_numbers(starts.to_numpy())
                return values, attrs | units
        return index.asi8, attrs
    if isinstance(index, pd.DatetimeIndex):
        values, attrs = _as_numbers(
            (index if index.tz is None else index.tz_convert(None)).to_numpy()
        )
        return values, attrs | ({} if index.tz is None else {"cpzoo_zone": _zone_name(index)})
    if isinstance(index, pd.TimedeltaIndex):
        return index.asi8, {"cpzoo_duration": index.unit}
    if index.inferred_type == "date":
        values, attrs = _as_numbers(np.array(index, "datetime64[s]"))
        return values, attrs | {"cpzoo_dates": "true"}
    if index.dtype.kind in "biuf":
        return np.asarray(index.to_numpy(getattr(index.dtype, "numpy_dtype", None))), {}
    # HDF5 holds neither NUL nor half of a surrogate pair.
    texts = [str(label).replace("\0", "\\0").encode(errors="backslashreplace") for label in index]
    return np.array([text.decode() for text in texts], object), {}


def _dates(stored: xr.DataArray) -> pd.DatetimeIndex:
    """xarray would insist on nanoseconds, which reach only from 1678 to 2262."""
    step, _, origin = stored.attrs["units"].partition(" since ")
    unit = {name: code for code, name in _UNITS.items()}[step]
    start = np.datetime64(re.sub(r"\.0*$", "", origin.strip()).replace(" ", "T"))
    dates = start + stored.to_numpy().astype(np.int64).view(f"timedelta64[{unit}]")
    years = dates.astype("datetime64[Y]").astype(int) + 1970
    usual = "ns" if ((years > 1677) & (years < 2262)).all() or unit == "ns" else "us"
    return pd.DatetimeIndex(dates.astype(f"datetime64[{stored.attrs.get('cpzoo_unit', usual)}]"))


def decode(stored: xr.DataArray) -> pd.Index:
    attrs = stored.attrs
    index = _dates(stored) if " since " in attrs.get("units", "") else stored.to_index()
    if "cpzoo_period" in attrs:
        freq = pd.api.types.pandas_dtype(attrs["cpzoo_period"]).freq
        is_dated = isinstance(index, pd.DatetimeIndex)
        return index.to_period(freq) if is_dated else pd.PeriodIndex.from_ordinals(index, freq=freq)
    if "cpzoo_duration" in attrs:
        return pd.TimedeltaIndex(index.to_numpy().view(f"timedelta64[{attrs['cpzoo_duration']}]"))
    if "cpzoo_zone" in attrs:
        with suppress(*BAD_ZONE):
            return index.tz_localize("UTC").tz_convert(_zone(attrs["cpzoo_zone"]))
        warn(
            f"The time zone {attrs['cpzoo_zone']} is unknown here, so labels are in UTC.",
            DataWarning,
        )
        return index.tz_localize("UTC")
    return pd.Index(index.date) if "cpzoo_dates" in attrs else index
