"""Results as netCDF files: one group per ArviZ group, and a format version at the root."""

import json
import os
from pathlib import Path

import pandas as pd
import pymc as pm
import xarray as xr

from cpzoo import __version__
from cpzoo._compat import Result, groups_of, make_result
from cpzoo.data.files import replacing
from cpzoo.results.likelihood import with_log_likelihood
from cpzoo.results.posterior import THINNED, Posterior
from cpzoo.results.summary import Summary

FORMAT = 1


def _encode(index: pd.Index) -> tuple[object, dict[str, str]]:
    """Labels that netCDF can hold, and the attributes that restore them."""
    index = index.infer_objects()
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp(), {"cpzoo_period": str(index.dtype)}
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return index.tz_convert(None), {"cpzoo_zone": str(index.tz)}
    if index.inferred_type == "date":
        return pd.to_datetime(index), {"cpzoo_dates": "true"}
    return (index if index.dtype.kind in "biufMm" else index.map(str).to_numpy(object)), {}


def _decode(labels: xr.DataArray) -> pd.Index:
    index, attrs = labels.to_index(), labels.attrs
    if "cpzoo_period" in attrs:
        return index.to_period(pd.api.types.pandas_dtype(attrs["cpzoo_period"]).freq)
    if "cpzoo_zone" in attrs:
        return index.tz_localize("UTC").tz_convert(attrs["cpzoo_zone"])
    return pd.Index(index.date) if "cpzoo_dates" in attrs else index


def _complete(idata: Result | Summary, model: pm.Model | None) -> Result:
    """With what can be read from the model now. Draws that cannot be read are still saved."""
    if model is None and "posterior" in groups_of(idata):
        return idata
    posterior = Posterior(idata, model)
    if posterior.family or posterior.model is None or THINNED in groups_of(posterior.idata):
        return posterior.idata
    return with_log_likelihood(posterior.idata, model=posterior.model)


def save(
    idata: Result | Summary, path: str | os.PathLike, *, model: pm.Model | None = None
) -> None:
    """Write a result, or a summary's draws and notes, to a file that ArviZ can read too.

    The file is replaced only once the new one is complete. If `pm.sample` made the result from
    your own model, pass that too, so that the file can be plotted and compared without it.
    """
    groups = groups_of(_complete(idata, model))
    if isinstance(idata, Summary):
        groups["posterior"] = groups["posterior"].assign_attrs(cpzoo_notes=json.dumps(idata.notes))
    for name, group in groups.items():
        labels = {dim: (dim, *_encode(index)) for dim, index in group.indexes.items()}
        attrs = {
            key: str(value) if isinstance(value, bool) else value
            for key, value in group.attrs.items()
            if value is not None
        }
        groups[name] = group.assign_coords(labels).drop_attrs(deep=False).assign_attrs(attrs)
    root = xr.Dataset(attrs={"cpzoo_format": FORMAT, "cpzoo_version": __version__})
    packing = {
        f"/{name}": {
            key: {"zlib": True, "complevel": 1} for key, v in group.items() if v.size > 10_000
        }
        for name, group in groups.items()
    }
    with replacing(path) as temporary:
        xr.DataTree.from_dict({"/": root, **groups}).to_netcdf(
            temporary, engine="h5netcdf", encoding=packing
        )


def load(path: str | os.PathLike) -> Result:
    """Read a result written by `save`, wholly into memory."""
    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=True) as tree:
            version, groups = tree.attrs.get("cpzoo_format"), groups_of(tree.load())
    except (OSError, KeyError) as error:
        raise ValueError(f"{path} is damaged, or is not a netCDF file: {error}") from error
    if version is None:
        raise ValueError(f"{path} was not written by cz.save; try az.from_netcdf.")
    if version > FORMAT:
        raise ValueError(
            f"{path} has format {version}, and this cpzoo reads up to {FORMAT}. Upgrade it."
        )
    return make_result(
        {
            name: group.assign_coords({dim: _decode(group[dim]) for dim in group.indexes})
            for name, group in groups.items()
        }
    )
