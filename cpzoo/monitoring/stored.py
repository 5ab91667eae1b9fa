"""Data classes of numbers, texts and arrays, as a group of a netCDF file."""

import json
from dataclasses import fields, is_dataclass
from typing import TypeVar

import numpy as np
import xarray as xr

_T = TypeVar("_T")


def stored(*parts: object) -> xr.Dataset:
    """Large arrays are variables, named by class and field. The rest is JSON in an attribute,
    which keeps a file with many groups quick to open."""
    arrays, rest = {}, {}
    for part in parts:
        for field, value in vars(part).items():
            name = f"{type(part).__name__.lower()}_{field}"
            if isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.size > 1000:
                arrays[name] = [f"{name}_{axis}" for axis in range(value.ndim)], value
            elif isinstance(value, np.ndarray):
                rest[name] = [value.ravel().tolist(), value.dtype.kind, value.shape]
            elif not is_dataclass(value):
                rest[name] = np.asarray(value).item()
    return xr.Dataset(arrays, attrs={"fields": json.dumps(rest)})


def restored(kind: type[_T], group: xr.Dataset, **given: object) -> _T:
    rest, types = json.loads(group.attrs["fields"]), {"f": float, "i": np.intp, "U": str}
    for field in (each.name for each in fields(kind) if each.name not in given):  # type: ignore[arg-type]
        name = f"{kind.__name__.lower()}_{field}"
        value = np.array(group[name], float, order="C") if name in group else rest[name]
        is_listed = isinstance(value, list)
        given[field] = np.array(value[0], types[value[1]]).reshape(value[2]) if is_listed else value
    return kind(**given)
