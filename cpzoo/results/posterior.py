"""One view of a result, whichever sampler and PyMC version made it."""

import json
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike

from cpzoo._compat import Result, groups_of, make_result
from cpzoo.data.known import known_change
from cpzoo.data.series import spread_out
from cpzoo.models import FAMILIES
from cpzoo.programs.column_layout import Layout
from cpzoo.programs.family import Draws, Family
from cpzoo.programs.model_data import as_given
from cpzoo.programs.segmented_draws import is_trend
from cpzoo.results.own.description import PREFIX, parameters_of, rows_of
from cpzoo.results.own.from_graph import describe_from_graph
from cpzoo.results.own.from_names import describe_from_names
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


def described(idata: Result, model: pm.Model | None = None, fitted: bool = True) -> Result:
    """A result of a user's own model, with a group that describes each of its sets of changes.

    The model is the one given, or else the one whose ``with`` block this is, if it fits.
    """
    groups = groups_of(idata)
    if "posterior" not in groups:
        raise ValueError(f"Expected the result of cz.fit or pm.sample; got {type(idata).__name__}.")
    if model is not None and not isinstance(model, pm.Model):
        raise ValueError(f"model must be a pm.Model; got {type(model).__name__}.")
    known = groups.get(f"{PREFIX}0")
    if known is not None and not _same_draws(groups["posterior"], known):
        known, groups = None, {k: v for k, v in groups.items() if not k.startswith(PREFIX)}
    if _family(groups) or (
        known is not None and (model is None or {"mean", "baselines"} & {*known, *known.attrs})
    ):
        return idata
    found = None if model is None else describe_from_graph(groups, model, fitted)
    if found is None and (around := pm.Model.get_context(error_if_none=False)):
        with suppress(ValueError):
            found = describe_from_graph(groups, around, fitted)
    labels = {dim: groups["posterior"][dim] for dim in ("chain", "draw")}
    found = [each.assign_coords(labels) for each in found or describe_from_names(groups)]
    return make_result(groups | {f"{PREFIX}{i}": each for i, each in enumerate(found)})


def _same_draws(posterior: xr.Dataset, description: xr.Dataset) -> bool:
    return all(np.array_equal(posterior[dim], description[dim]) for dim in ("chain", "draw"))


def _family(groups: dict[str, xr.Dataset]) -> Family | None:
    named = groups.get("constant_data", xr.Dataset()).coords.get("family")
    zoo = named is not None and named.size == 1 and "changepoints" in groups["posterior"]
    return FAMILIES.get(str(named.item())) if zoo else None


class Posterior:
    """Of a zoo model, or of one set of changes in a user's own model: by default its first."""

    def __init__(
        self, idata: Result | Summary, model: pm.Model | None = None, which: int = 0
    ) -> None:
        if isinstance(idata, Summary):
            idata, model, which = idata.idata, model or idata.model, idata.which
        self.idata, self.model, self.which = described(idata, model), model, which
        self._groups = groups_of(self.idata)
        self.draws = self._groups["posterior"]
        self.constants = self._groups.get("constant_data", xr.Dataset())
        self.stats = self._groups.get("sample_stats", xr.Dataset())
        self.family = _family(self._groups)
        self.description = None if self.family else self._groups[f"{PREFIX}{which}"]
        #: Whether this is the multipath model, in which each path has one change of its own.
        self.has_paths = bool(self.family) and "path" in self.draws["changepoints"].dims
        self.has_subjects = bool(self.family) and "subject_of" in self.constants

    @cached_property
    def layout(self) -> Layout | None:
        """How a table's columns lie in the variables, if this is the model of one."""
        if not (self.family and "column" in self.constants.dims):
            return None
        data = {str(name): each.to_numpy() for name, each in self.constants.items()}
        return Layout(data, list(map(str, self.constants["coefficient"].to_numpy())))

    @cached_property
    def along(self) -> pd.Index:
        """The variable along which the rows lie, if they do, under its name."""
        labels = self.constants["along"].to_index().infer_objects()
        return labels.rename(self.constants["along_name"].item())

    def sets(self) -> list["Posterior"]:
        """A view of each set of changes in the model."""
        size = sum(name.startswith(PREFIX) for name in self._groups)
        return [self._view(which) for which in range(size)] if size > 1 else [self]

    def _view(self, which: int) -> "Posterior":
        view = copy(self)
        for name, member in vars(Posterior).items():
            if isinstance(member, cached_property):
                vars(view).pop(name, None)
        view.which, view.description = which, self._groups[f"{PREFIX}{which}"]
        return view

    def known(self, name: str) -> Any:
        """What the description of a user's model holds under that name, if anything."""
        return (
            None
            if self.description is None
            else json.loads(self.description.attrs.get(name, "null"))
        )

    @cached_property
    def rows(self) -> pd.DataFrame | None:
        """The observations one by one, if `y` sorts or averages them: see `with_rows`."""
        return rows_of(self.description)

    @property
    def label(self) -> str:
        return "" if self.description is None else str(self.description.attrs["label"])

    @property
    def notes(self) -> list[str]:
        saved = json.loads(self.draws.attrs.get("cpzoo_notes", "[]"))
        own = [] if self.description is None else json.loads(self.description.attrs["notes"])
        return list(dict.fromkeys(saved + own))

    @property
    def is_approximate(self) -> bool:
        return bool(self.draws.attrs.get("approximate"))

    @property
    def title(self) -> str:
        return f"{self.family.name}, {self.family.title}" if self.family else ""

    @cached_property
    def y(self) -> Any:
        """The data under their own labels, with NaN where missing: a DataFrame for a table."""
        if self.description is not None:
            y = self.description["y"].to_pandas().rename_axis(index=None, columns=None)
            y.index = y.index.infer_objects()
            return y if y.shape[1] > 1 else y.iloc[:, 0]
        if self.layout:
            labels = [self.constants[dim].to_index().infer_objects() for dim in ("time", "column")]
            table = self.layout.as_given(self.layout.table(self._groups["observed_data"]))
            return pd.DataFrame(table, *(each.rename(None) for each in labels))
        y = self._observed()
        if "given" in self.constants:  # values that the likelihood conditions on
            y.iloc[self.constants["given_at"].to_numpy()] = self.constants["given"].to_numpy()
        return as_given(y, self.constants)

    def _observed(self) -> Any:
        observed = self._groups.get("observed_data", xr.Dataset())
        if self.has_paths:
            labels = [self.constants[dim].to_index().rename(None) for dim in ("time", "path")]
            return spread_out(observed["y"].to_numpy(), self.constants.get("observed"), *labels)
        y = observed["y"].to_pandas() if "y" in observed else pd.Series(dtype=float)
        group = next(
            g for g in (self.constants, self.draws, observed) if "time" in g.coords or g is observed
        )
        if "time" not in group.coords:
            raise ValueError('The length of the series is unknown: the result has no "time".')
        labels = group["time"].to_index().infer_objects().rename(None)
        return y.set_axis(labels) if len(y) == len(labels) else y.reindex(labels)

    @cached_property
    def changepoints(self) -> np.ndarray:
        """(chain, draw, slot), with n in the unused slots."""
        source = self.draws if self.description is None else self.description
        values = source["changepoints"].transpose("chain", "draw", ...).to_numpy()
        return values.reshape(*values.shape[:2], -1)

    @cached_property
    def number(self) -> np.ndarray:
        """(chain, draw): the number of changes."""
        return (self.changepoints < len(self.y)).sum(axis=-1)

    @property
    def most(self) -> int:
        if self.description is not None:
            return int(self.description.attrs["most"])
        return self.draws.sizes.get("regime", self.changepoints.shape[-1] + 1) - 1

    @property
    def fewest(self) -> int:
        """The fewest changes that the prior allows, as far as the result records it."""
        if self.description is not None:
            return int(self.description.attrs["fewest"])
        prior = self.constants.get("number_prior")
        return 0 if prior is None else int(np.argmax(prior.to_numpy() > 0))

    @property
    def number_prior(self) -> ArrayLike | None:
        if self.description is not None:
            return self.known("prior")
        return (
            self.constants["number_prior"].to_numpy() if "number_prior" in self.constants else None
        )

    def number_probabilities(self) -> pd.Series:
        """Of 0, 1, ... changes in a series; of a path's changing, averaged over the paths."""
        number = (self.changepoints < len(self.y) if self.has_paths else self.number).ravel()
        tally = np.bincount(number, minlength=self.most + 1)
        return number_series(tally / number.size, fixed=self.fewest == self.most)

    def parameters(self) -> dict[str, np.ndarray]:
        """Each scalar parameter by name: (chain, draw, regime), or (chain, draw) if it has none."""
        if self.description is not None:
            return parameters_of(self.draws, self.description)
        if self.layout:  # only what the columns and the factors make together is identified
            views, stride = self.layout.views(self.sample(paths=False)), 1 + self.y.shape[1] // 12
            each = views.all_parameters(self.y.columns, stride).items()
            return {k: v.reshape(*self.number.shape, *v.shape[1:]) for k, v in each}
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
        if self.family and "given_at" in self.constants:
            scored[self.constants["given_at"].to_numpy()] = False
        return scored

    def sample(self, chosen: slice | None = None, paths: bool = True) -> Draws:
        """Draws of every variable, paths included, beside the data; by default evenly spaced.

        Without ``paths``, it is all draws of what ``posterior`` holds.
        """
        source = self._groups.get(THINNED, self.draws) if paths else self.draws
        chosen = chosen if paths else slice(None)
        stride = -(-source.sizes["chain"] * source.sizes["draw"] * self.y.size // _MOST_VALUES)
        return self._beside_the_data(source.isel(draw=chosen or slice(None, None, stride)))

    def one_by_one(self, size: int) -> Iterator[Draws]:
        """As `sample`, a draw at a time, for a series so long that many would not fit."""
        source = self._groups.get(THINNED, self.draws)
        for i, draw in enumerate(np.linspace(0, source.sizes["draw"] - 1, size).astype(int)):
            yield self._beside_the_data(source.isel(chain=[i % source.sizes["chain"]], draw=[draw]))

    @property
    def has_draws_over_time(self) -> bool:
        over_time = any(str(dim).endswith("time") for dim in self.draws.dims)
        return over_time or THINNED in self._groups

    def _beside_the_data(self, source: xr.Dataset) -> Draws:
        draws = {str(name): flatten(variable) for name, variable in source.items()}
        # A variable fixed by pm.do is among the constants, and has no axis of draws there.
        for name, variable in self.constants.items():
            values = variable.to_numpy()
            if {"regime", "slot"} & set(variable.dims):
                values = np.broadcast_to(
                    values, (source.sizes["chain"] * source.sizes["draw"], *values.shape)
                )
            draws[str(name)] = values
        return draws | {"y": self.y.to_numpy()}

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each observation given each draw, (draw, time)."""
        if self.description is None:
            return self.known_family().moments(self.sample())
        if not self.has_moments:
            raise ValueError(
                "This needs the fitted means of observed variables: pass model=, or sample with "
                "cz.fit. A likelihood that is a Potential has none."
            )
        mean, variance = (self.description[name].to_numpy() for name in ("mean", "variance"))
        return mean.reshape(-1, *self.y.shape), variance.reshape(-1, *self.y.shape)

    def mean_without_changes(self, draws: Draws | None = None) -> np.ndarray:
        """As the mean of `moments`, had the first regime gone on. If there are known dates, it
        is had nothing happened at those."""
        if self.description is not None:
            self.moments()
            return self.description["unchanged"].to_numpy()
        draws = draws or self.sample()
        if "phi" in draws or self.has_paths or self.layout:
            raise ValueError(
                "This model has no fit without its changes to show. For measurements with memory, "
                "use cz.models.segmented."
            )
        if any(is_known := [bool(known_change(name)) for name in self._coefficients]):
            return self.known_family().moments(
                draws | {"design": np.where(is_known, 0, draws["design"])}
            )[0]
        m = draws["changepoints"]
        unchanged = draws | {"changepoints": 0 * m + len(self.y), "fitted_changepoints": m}
        return self.known_family().moments(unchanged)[0]

    @cached_property
    def _adjusting(self) -> list[bool]:
        """Whether each column of the design is a season's or a covariate, and no trend's."""
        return [j > 0 and not is_trend(name) for j, name in enumerate(self._coefficients)]

    @cached_property
    def _coefficients(self) -> list[str]:
        names = self.constants["design"].coords["coefficient"] if "design" in self.constants else ()
        return [str(name.item()) for name in names]

    @property
    def has_background(self) -> bool:
        return bool(self.family and not self.layout and not self.has_subjects) and (
            "season" in self.draws or any(self._adjusting)
        )

    def mean_without_background(self, draws: Draws) -> np.ndarray:
        """As the mean of `moments`, with no season and with the covariates at their averages."""
        plain = {k: v for k, v in draws.items() if k not in ("season", "wave_changes")}
        if "design" in draws:
            plain["design"] = np.where(self._adjusting, draws["design"].mean(0), draws["design"])
        return self.known_family().moments(plain)[0]

    @property
    def has_moments(self) -> bool:
        return self.description is None or "mean" in self.description
