"""One view of a result, whichever sampler and PyMC version made it."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cpzoo._compat import Result, groups_of
from cpzoo.data.series import spread_out
from cpzoo.models import FAMILIES
from cpzoo.programs.family import Draws, Family
from cpzoo.results.report import number_series
from cpzoo.results.summary import Summary

#: The group that holds every variable at fewer draws, when paths are too large to keep them all.
THINNED = "thinned_posterior"
#: Calculations over (draw, time) use no more draws than make this many values.
_MOST_VALUES = 20_000_000


def flatten(variable: xr.DataArray) -> np.ndarray:
    """The values with chains and draws as one leading axis."""
    values = variable.transpose("chain", "draw", ...).to_numpy()
    return values.reshape(-1, *values.shape[2:])


class Posterior:
    def __init__(self, idata: Result) -> None:
        idata = idata.idata if isinstance(idata, Summary) else idata
        self.idata, self._groups = idata, groups_of(idata)
        if "changepoints" not in self._groups.get("posterior", ()):
            raise ValueError(
                "Expected the result of cz.fit or pm.sample, with a variable named "
                f"'changepoints' in its posterior; got {type(idata).__name__} without one."
            )
        self.draws = self._groups["posterior"]
        self.constants = self._groups.get("constant_data", xr.Dataset())
        self.stats = self._groups.get("sample_stats", xr.Dataset())
        named = self.constants.coords.get("family")
        self.family = None if named is None else FAMILIES.get(str(named.item()))

    @property
    def title(self) -> str:
        return f"{self.family.name}, {self.family.title}" if self.family else ""

    @cached_property
    def y(self) -> Any:
        """The data under their own labels, with NaN where missing: a DataFrame for paths."""
        y = self._observed()
        if "given" in self.constants:  # values that the likelihood conditions on
            y.iloc[self.constants["given_at"].to_numpy()] = self.constants["given"].to_numpy()
        if "scores" in self.constants:
            y = y.map(dict(enumerate(self.constants["scores"].to_numpy())))
        return y

    def _observed(self) -> Any:
        observed = self._groups.get("observed_data", xr.Dataset())
        if "path" in self.draws["changepoints"].dims:
            labels = [self.constants[dim].to_index().rename(None) for dim in ("time", "path")]
            return spread_out(observed["y"].to_numpy(), self.constants.get("observed"), *labels)
        name = "y" if "y" in observed else next(iter(observed), None)
        y = None if name is None else observed[name].to_pandas()
        for group in (self.constants, self.draws, observed):
            if "time" in group.coords:
                labels = group["time"].to_index().infer_objects().rename(None)
                if y is not None and len(y) == len(labels):
                    return y.set_axis(labels)
                if y is not None and y.index.name == "observed_time":
                    return y.reindex(labels)
                return pd.Series(np.nan, labels)
        if y is None or str(name).endswith("_observed") or y.index.name == "observed_time":
            raise ValueError(
                'The length of the series is unknown: give the model a "time" dimension.'
            )
        return y

    @cached_property
    def changepoints(self) -> np.ndarray:
        """(chain, draw, slot), with n in the unused slots."""
        values = self.draws["changepoints"].transpose("chain", "draw", ...).to_numpy()
        return values.reshape(*values.shape[:2], -1)

    @cached_property
    def number(self) -> np.ndarray:
        """(chain, draw): the number of changes."""
        return (self.changepoints < len(self.y)).sum(axis=-1)

    @property
    def most(self) -> int:
        return self.draws.sizes.get("regime", self.changepoints.shape[-1] + 1) - 1

    @property
    def fewest(self) -> int:
        """The fewest changes that the prior allows, as far as the result records it."""
        prior = self.constants.get("number_prior")
        return 0 if prior is None else int(np.argmax(prior.to_numpy() > 0))

    def number_probabilities(self) -> pd.Series:
        """Of 0, 1, ... changes in a series; of a path's changing, averaged over the paths."""
        paths = "path" in self.draws["changepoints"].dims
        number = (self.changepoints < len(self.y) if paths else self.number).ravel()
        tally = np.bincount(number, minlength=self.most + 1)
        return number_series(tally / number.size, fixed=self.fewest == self.most)

    def parameters(self) -> dict[str, np.ndarray]:
        """Each scalar parameter by name: (chain, draw, regime), or (chain, draw) if it has none."""
        found = {}
        for name, variable in self.draws.items():
            part = str(name).rpartition("_")
            if (
                variable.dtype.kind != "f"
                or (part[2] in ("varying", "shared") and part[0] in self.draws)
                or any(str(dim).endswith("time") for dim in variable.dims)
                or len(self.y) in [size for d, size in variable.sizes.items() if "_dim_" in d]
                or "m" in variable.dims
                or (self.family and name in self.family.hidden)
            ):
                continue
            others = [d for d in variable.dims if d not in ("chain", "draw", "regime", "slot")]
            values = variable.transpose(*others, "chain", "draw", ...).to_numpy()
            for index in np.ndindex(*(variable.sizes[d] for d in others)):
                labels = [
                    str(variable[d].to_numpy()[i]) for d, i in zip(others, index, strict=True)
                ]
                found[f"{name}[{', '.join(labels)}]" if labels else str(name)] = values[index]
        return found

    def known_family(self) -> Family:
        if self.family is None:
            raise ValueError("This needs a result of one of the zoo's own models, from cz.models.")
        return self.family

    @cached_property
    def scored(self) -> np.ndarray:
        """Which observations the likelihood covers: not the missing, nor those conditioned on."""
        scored = self.y.notna().to_numpy(copy=True)
        if "given_at" in self.constants:
            scored[self.constants["given_at"].to_numpy()] = False
        return scored

    def sample(self, chosen: slice | None = None) -> Draws:
        """Draws of every variable, paths included, beside the data; by default evenly spaced."""
        source = self._groups.get(THINNED, self.draws)
        stride = -(-source.sizes["chain"] * source.sizes["draw"] * self.y.size // _MOST_VALUES)
        source = source.isel(draw=chosen or slice(None, None, stride))
        draws = {str(name): flatten(variable) for name, variable in source.items()}
        # A variable fixed by pm.do is among the constants, and has no axis of draws there.
        for name, variable in self.constants.items():
            values = variable.to_numpy()
            if {"regime", "slot"} & set(variable.dims):
                values = np.broadcast_to(values, (len(draws["changepoints"]), *values.shape))
            draws[str(name)] = values
        return draws | {"y": self.y.to_numpy()}

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each observation given each draw, (draw, time)."""
        return self.known_family().moments(self.sample())
