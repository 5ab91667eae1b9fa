"""The group that describes one set of changes."""

import json
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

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
) -> xr.Dataset:
    """``changepoints`` is (chain, draw, slot) and ``numbers`` their fewest and most. ``regimes``
    gives, for each element of each parameter, the first regime in which it is in use.
    ``slotted`` names the `Changepoints` variable, and is empty for a switchpoint."""
    attrs = {
        "label": label,
        "slotted": slotted,
        "fewest": numbers[0],
        "most": numbers[1],
        "regimes": json.dumps({name: np.asarray(each).tolist() for name, each in regimes.items()}),
        "notes": json.dumps(list(notes)),
    }
    variables = {
        "changepoints": (("chain", "draw", "slot"), changepoints),
        "y": (("time", "column"), y.to_numpy(dtype=float)),
    }
    coords = {"time": y.index.rename("time"), "column": list(map(str, y.columns))}
    return xr.Dataset(variables, coords, attrs)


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


def parameters_of(draws: xr.Dataset, described: xr.Dataset) -> dict[str, np.ndarray]:
    """Each scalar parameter: (chain, draw), or (chain, draw, regime) with NaN where it has none."""
    found: dict[str, np.ndarray] = {}
    for name, regimes in regimes_of(described).items():
        if name not in draws:
            continue
        variable, dims = draws[name], own_dims(draws[name])
        values, own = variable.transpose("chain", "draw", ...).to_numpy(), regimes >= 0
        along = [i for i in range(regimes.ndim) if np.any(_spread(regimes, own, i) > 0)][:1]
        for index in np.ndindex(regimes.shape):
            regime = regimes[index]
            if regime == SHARED:
                found[element_name(variable, dict(zip(dims, index, strict=True)))] = values[
                    :, :, *index
                ]
            elif 0 <= regime <= described.attrs["most"]:
                rest = {
                    dim: i
                    for axis, (dim, i) in enumerate(zip(dims, index, strict=True))
                    if axis not in along
                }
                empty = np.full((*values.shape[:2], described.attrs["most"] + 1), np.nan)
                found.setdefault(element_name(variable, rest), empty)[..., regime] = values[
                    :, :, *index
                ]
    return found


def _spread(regimes: np.ndarray, own: np.ndarray, axis: int) -> np.ndarray:
    highest = regimes.max(axis, where=own, initial=0)
    return highest - regimes.min(axis, where=own, initial=regimes.max())
