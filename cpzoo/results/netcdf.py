"""Groups of labelled arrays as a netCDF file. Nothing here imports PyMC."""

import os
from pathlib import Path

import xarray as xr

from cpzoo import __version__
from cpzoo.data.files import replacing
from cpzoo.results.stored_labels import decode, encode

#: The attribute that holds the format of a saved monitor.
MONITOR = "cpzoo_monitor_format"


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
            groups = (tree.load() if whole else tree).children.items()
            return tree.attrs, {name: _decoded(group.to_dataset()) for name, group in groups}
    except (OSError, KeyError) as error:
        raise ValueError(f"{path} is damaged, or is not a netCDF file: {error}") from error


def _decoded(group: xr.Dataset) -> xr.Dataset:
    group = group.assign_coords({dim: decode(group[dim]).rename(dim) for dim in group.indexes})
    dated = any(" since " in str(each.attrs.get("units")) for each in group.variables.values())
    return xr.decode_cf(group) if dated else group
