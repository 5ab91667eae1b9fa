"""Results as netCDF files: one group per ArviZ group, and a format version at the root."""

import json
import os
from pathlib import Path

import pymc as pm
import xarray as xr

from cpzoo import __version__
from cpzoo._compat import Result, groups_of, make_result
from cpzoo.data.files import replacing
from cpzoo.results.likelihood import with_log_likelihood
from cpzoo.results.posterior import THINNED, Posterior
from cpzoo.results.stored_answer import GROUP, answer_group
from cpzoo.results.stored_labels import decode, encode
from cpzoo.results.summary import Summary

FORMAT = 2
#: The attribute that holds the format of a saved monitor.
MONITOR = "cpzoo_monitor_format"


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
    """Write a result, or a summary with its draws, to a file that ArviZ can read too.

    A summary comes back from ``cz.summarize(cz.load(path))`` as it was. The file is replaced only
    once the new one is complete. If `pm.sample` made the result from your own model, pass that
    too, so that the file can be plotted and compared without it.
    """
    if not (isinstance(idata, Summary) or groups_of(idata)):
        raise ValueError(
            f"Expected a result or a summary; got {type(idata).__name__}. A monitor has its own "
            ".save."
        )
    groups = groups_of(_complete(idata, model))
    if isinstance(idata, Summary):
        groups["posterior"] = groups["posterior"].assign_attrs(cpzoo_notes=json.dumps(idata.notes))
        posterior = Posterior(idata, model)
        if posterior.family and not posterior.has_paths:
            groups[GROUP] = answer_group(idata, groups["posterior"])
    write_file(path, groups, {"cpzoo_format": FORMAT})


def load(path: str | os.PathLike) -> Result:
    """Read a result written by `save`, wholly into memory."""
    attrs, groups = read_file(path)
    if MONITOR in attrs:
        raise ValueError(f"{path} holds a monitor; open it with cz.Monitor.load.")
    if (version := attrs.get("cpzoo_format")) is None:
        raise ValueError(f"{path} was not written by cz.save; try az.from_netcdf.")
    if version > FORMAT:
        raise ValueError(
            f"{path} has format {version}, and this cpzoo reads up to {FORMAT}. Upgrade it."
        )
    return make_result(groups)


def write_file(
    path: str | os.PathLike, groups: dict[str, xr.Dataset], marks: dict[str, int]
) -> None:
    """The file takes its place only once it has been opened again."""
    tree = {"/": xr.Dataset(attrs={**marks, "cpzoo_version": __version__})}
    for name, group in groups.items():
        labels = {dim: (dim, *encode(index)) for dim, index in group.indexes.items()}
        attrs = {
            key: str(value) if isinstance(value, bool) else value
            for key, value in group.attrs.items()
            if value is not None
        }
        tree[name] = group.assign_coords(labels).drop_attrs(deep=False).assign_attrs(attrs)
    packing = {
        f"/{name}": {
            key: {"zlib": True, "complevel": 1}
            for key, v in tree[name].variables.items()
            if v.size > 10_000 and v.dtype != object
        }
        for name in groups
    }
    # HDF5 can crash the process when a write fails, so it writes only to memory.
    content = xr.DataTree.from_dict(tree).to_netcdf(engine="h5netcdf", encoding=packing)
    with replacing(path) as temporary:
        temporary.write_bytes(content)
        read_file(temporary, whole=False)


def read_file(path: str | os.PathLike, whole: bool = True) -> tuple[dict, dict[str, xr.Dataset]]:
    """The root's attributes, and the groups. Unless ``whole``, only their labels can be used."""
    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        with xr.open_datatree(
            path, engine="h5netcdf", decode_times=False, decode_timedelta=True
        ) as tree:
            groups = groups_of(tree.load() if whole else tree)
            return tree.attrs, {name: _decoded(group) for name, group in groups.items()}
    except (OSError, KeyError) as error:
        raise ValueError(f"{path} is damaged, or is not a netCDF file: {error}") from error


def _decoded(group: xr.Dataset) -> xr.Dataset:
    group = group.assign_coords({dim: decode(group[dim]).rename(dim) for dim in group.indexes})
    dated = any(" since " in str(each.attrs.get("units")) for each in group.variables.values())
    return xr.decode_cf(group) if dated else group
