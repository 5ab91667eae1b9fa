"""The group that describes one set of changes."""

import json
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from cpzoo.data.types import Json

PREFIX = "changes_"
#: Beside the regimes 0, 1, ...: an element that all of them share, and one of another set's.
SHARED, FOREIGN = -1, -2


def description(
    label: str,
    slotted: str,
    changepoints: np.ndarray,
    y: pd.DataFrame,
    numbers: tuple[int, int],
    regimes: Mapping[str, np.ndarray],
    notes: Iterable[str] = (),
    **known: Json,
) -> xr.Dataset:
    """``changepoints`` is (chain, draw, slot) and ``numbers`` their fewest and most. ``regimes``
    gives, for each element of each parameter, the first regime in which it is in use.
    ``slotted`` names the `Changepoints` variable, and is empty for a switchpoint.

    What the model shows may follow: ``baselines``, what each parameter's change is measured from;
    ``along``, the name of the labels; and ``prior``, that of the number of changes.
    """
    attrs = {
        "label": label,
        "slotted": slotted,
        "fewest": numbers[0],
        "most": numbers[1],
        "regimes": json.dumps({name: np.asarray(each).tolist() for name, each in regimes.items()}),
        "notes": json.dumps(list(notes)),
        **{name: json.dumps(value) for name, value in known.items()},
    }
    variables = {
        "changepoints": (("chain", "draw", "slot"), changepoints),
        "y": (("time", "column"), y.to_numpy(dtype=float)),
    }
    coords = {"time": y.index.rename("time"), "column": list(map(str, y.columns))}
    return xr.Dataset(variables, coords, attrs)


def with_rows(
    described: xr.Dataset,
    rows: np.ndarray,
    observations: np.ndarray,
    moments: tuple[np.ndarray, np.ndarray] | None = None,
) -> xr.Dataset:
    """With the observations one by one, for a series that sorts or averages them. ``rows`` has
    the cell, time and column of each; the observations and their (draw, cell) moments are by cell.
    """
    cell, time, column = rows.T
    each = {"cell": cell, "time": time, "column": column, "y": observations[cell]}
    if moments:
        mean, variance = (values[:, cell] for values in moments)
        each |= {"mean": mean.mean(axis=0), "variance": variance.mean(axis=0) + mean.var(axis=0)}
    return described.assign({f"row_{name}": ("row", values) for name, values in each.items()})


def rows_of(described: xr.Dataset | None) -> pd.DataFrame | None:
    """What `with_rows` added, by cell."""
    if described is None or "row_cell" not in described:
        return None
    each = {str(k)[4:]: v.to_numpy() for k, v in described.items() if str(k).startswith("row_")}
    return pd.DataFrame(each).set_index("cell")


def regimes_of(described: xr.Dataset) -> dict[str, np.ndarray]:
    return {name: np.array(each) for name, each in json.loads(described.attrs["regimes"]).items()}


def element_name(variable: xr.DataArray, index: Mapping[str, int]) -> str:
    """Such as ``beta[price]``, by the variable's own labels."""
    labels = ", ".join(str(variable[dim].to_numpy()[i]) for dim, i in index.items())
    return f"{variable.name}[{labels}]" if labels else str(variable.name)


def own_dims(variable: xr.DataArray) -> list[str]:
    return [str(dim) for dim in variable.dims if dim not in ("chain", "draw")]


def is_parameter(variable: xr.DataArray, n: int, regimes: int) -> bool:
    """Not a path over time, nor an imputed observation."""
    return (
        variable.dtype.kind == "f"
        and not str(variable.name).endswith("_unobserved")
        and not any(dim.endswith("time") for dim in own_dims(variable))
        and not any(regimes < variable.sizes[dim] in (n - 1, n) for dim in own_dims(variable))
        and np.prod([variable.sizes[dim] for dim in own_dims(variable)]) <= 2000
    )


def layout(variable: xr.DataArray, regimes: np.ndarray, most: int) -> dict[str, dict[int, tuple]]:
    """A variable's scalar parameters by name: the index of each one's element in each regime that
    has one, or under SHARED."""
    found: dict[str, dict[int, tuple]] = {}
    dims, own = own_dims(variable), regimes >= 0
    along = [i for i in range(regimes.ndim) if np.any(_spread(regimes, own, i) > 0)][:1]
    for index in map(tuple, np.argwhere((regimes >= SHARED) & (regimes <= most))):
        regime = int(regimes[index])
        named = [axis for axis in range(len(dims)) if regime == SHARED or axis not in along]
        name = element_name(variable, {dims[axis]: index[axis] for axis in named})
        found.setdefault(name, {})[regime] = index
    return found


def parameters_of(draws: xr.Dataset, described: xr.Dataset) -> dict[str, np.ndarray]:
    """Each scalar parameter: (chain, draw), or (chain, draw, regime) with NaN where it has none."""
    found, most = {}, described.attrs["most"]
    for key, regimes in regimes_of(described).items():
        if key not in draws:
            continue
        values = draws[key].transpose("chain", "draw", ...).to_numpy()
        for name, places in layout(draws[key], regimes, most).items():
            if SHARED in places:
                found[name] = values[:, :, *places[SHARED]]
                continue
            found[name] = np.full((*values.shape[:2], most + 1), np.nan)
            for regime, index in places.items():
                found[name][..., regime] = values[:, :, *index]
    return found


def _spread(regimes: np.ndarray, own: np.ndarray, axis: int) -> np.ndarray:
    highest = regimes.max(axis, where=own, initial=0)
    return highest - regimes.min(axis, where=own, initial=regimes.max())
