"""A user's model as functions of a posterior draw."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.distributions.distribution import support_point
from pymc.distributions.moments.means import mean
from pymc.exceptions import UndefinedMomentException
from pymc.logprob.basic import transformed_conditional_logp
from pytensor.graph.replace import clone_replace
from pytensor.tensor import TensorVariable

from cpzoo.distributions.introspect import INTERPRETED, evaluate
from cpzoo.programs.model_data import Point
from cpzoo.programs.point_function import PointFunction


def mode_for(calls: int) -> dict[str, Any]:
    """Compiling takes seconds, which only many calls repay."""
    return {"mode": None if calls > 20_000 else INTERPRETED}


class Response:
    """An observed variable. If PyMC imputes some of it, its two parts are put together again."""

    def __init__(self, graph: "ModelGraph", observed: TensorVariable) -> None:
        named, name = graph.model.named_vars, observed.name.removesuffix("_observed")
        split = name != observed.name and f"{name}_unobserved" in named
        self.name = name if split else observed.name
        self.parts = [observed, named[f"{name}_unobserved"]] if split else [observed]
        self.whole = named[self.name]
        shapes = [graph.first[part.name].shape for part in self.parts]
        sizes = [int(np.prod(shape)) for shape in shapes]
        cells = np.split(np.arange(sum(sizes)), sizes[:1])
        numbered = {
            part.name: numbers.reshape(shape).astype(part.dtype)
            for part, numbers, shape in zip(self.parts, cells, shapes, strict=False)
        }
        [source] = graph.function([self.whole])(graph.first | numbered)
        self._source, self._shapes = source.astype(int), shapes
        self.values = self.join([graph.first[observed.name], np.nan])

    def join(self, parts: Iterable) -> np.ndarray:
        """The whole from something that each part has, per value or per multivariate draw."""
        flat = [
            np.broadcast_to(
                np.reshape(part, np.shape(part) + (1,) * (len(shape) - np.ndim(part))), shape
            ).ravel()
            for part, shape in zip(parts, self._shapes, strict=False)
        ]
        return np.concatenate(flat, dtype=float)[self._source]

    def split(self, whole: np.ndarray) -> Point:
        """The reverse of `join`."""
        flat = np.empty(whole.size)
        flat[self._source.ravel()] = whole.ravel()
        pieces = np.split(flat, [int(np.prod(self._shapes[0]))])
        return {
            part.name: piece.reshape(shape).astype(part.dtype)
            for part, piece, shape in zip(self.parts, pieces, self._shapes, strict=False)
        }


class ModelGraph:
    """Its points hold the natural values of the free variables, and the observations, by name."""

    def __init__(self, model: pm.Model, groups: Mapping[str, xr.Dataset]) -> None:
        self.model, self.draws = model, groups.get("thinned_posterior", groups["posterior"])
        self.all_draws = groups["posterior"]
        self.inputs = {rv: rv.type(rv.name) for rv in model.basic_RVs}
        if absent := [rv.name for rv in model.free_RVs if rv.name not in self.draws]:
            raise ValueError(
                f"The result has no draws of {absent[0]}; is model the one it came from?"
            )
        data = {rv.name: model.rvs_to_values[rv] for rv in model.observed_RVs}
        data |= {variable.name: variable for variable in model.data_vars}
        held = dict(zip(data, evaluate(list(data.values())) or [], strict=False))
        for group in ("observed_data", "constant_data"):
            for name, stored in groups.get(group, xr.Dataset()).items():
                if name not in held or not np.array_equal(
                    np.ravel(held[name]), np.ravel(stored), equal_nan=True
                ):
                    raise ValueError(
                        f"The model's {name} is not what this result was sampled with. Pass the "
                        "same model, and if pm.set_data has changed it, set it back."
                    )
        self._stored = groups.get("observed_data", xr.Dataset())
        self._observed = {rv.name: held[rv.name].astype(rv.dtype) for rv in model.observed_RVs}
        self._free = {rv.name: self._flat(rv) for rv in model.free_RVs}
        self.size = self.draws.sizes["chain"] * self.draws.sizes["draw"]
        self.first = self.point(0)
        self.responses = [Response(self, rv) for rv in model.observed_RVs]

    def _flat(self, rv: TensorVariable) -> np.ndarray:
        values = (
            self.draws[rv.name]
            .transpose("chain", "draw", ...)
            .to_numpy()
            .astype(rv.dtype, copy=False)
        )
        return values.reshape(-1, *values.shape[2:])

    def point(self, draw: int) -> Point:
        return {
            name: np.asarray(values[draw]) for name, values in self._free.items()
        } | self._observed

    def function(
        self,
        graphs: list[TensorVariable],
        drawn: Iterable[TensorVariable] = (),
        more: Mapping[TensorVariable, TensorVariable] | None = None,
        **options: Any,
    ) -> PointFunction:
        """The graphs at a point. The variables in ``drawn`` are left random. ``more`` maps other
        parts of the graphs to further inputs."""
        inputs = {rv: value for rv, value in self.inputs.items() if rv not in set(drawn)} | dict(
            more or {}
        )
        graphs = [inputs.get(graph, graph) for graph in graphs]
        graphs = clone_replace(graphs, inputs)
        names = [*self.inputs.values(), *(more or {}).values()]
        return PointFunction(self.model, graphs, names, **{"mode": INTERPRETED, **options})

    def log_terms_with(
        self, more: Mapping[TensorVariable, TensorVariable]
    ) -> dict[TensorVariable, TensorVariable]:
        """Of each variable's log density, and of each potential, with some parts replaced."""
        variables = self.model.basic_RVs
        copies = clone_replace(variables, dict(more)) if more else variables
        values = dict(zip(copies, self.inputs.values(), strict=True))
        terms = transformed_conditional_logp(
            copies, rvs_to_values=values, rvs_to_transforms=dict.fromkeys(copies)
        )
        return dict(zip(variables, terms, strict=True)) | {p: p for p in self.model.potentials}

    @cached_property
    def log_terms(self) -> dict[TensorVariable, TensorVariable]:
        return self.log_terms_with({})

    def log_likelihood(self) -> xr.Dataset:
        """As from `pm.compute_log_likelihood`, which refuses a model that has an ``initval``."""
        observed, leading = (
            self.model.observed_RVs,
            (self.draws.sizes["chain"], self.draws.sizes["draw"]),
        )
        function = self.function([self.log_terms[rv] for rv in observed], **mode_for(self.size))
        rows = [function(self.point(draw)) for draw in range(self.size)]
        group = xr.Dataset(coords={dim: self.draws[dim] for dim in ("chain", "draw")})
        for rv, terms in zip(observed, zip(*rows, strict=True), strict=True):
            data = self._stored[rv.name]
            dims = data.dims[: terms[0].ndim]
            values = np.reshape(terms, leading + terms[0].shape)
            group[rv.name] = (("chain", "draw", *dims), values)
            group = group.assign_coords({dim: data[dim] for dim in dims})
        return group

    @property
    def parts(self) -> list[TensorVariable]:
        return [part for response in self.responses for part in response.parts]

    def response_cells(self) -> list[np.ndarray]:
        """For each response, its values' places in the vector of `cells`."""
        ends = np.cumsum([0, *(response.values.size for response in self.responses)])
        return [
            first + np.arange(response.values.size).reshape(response.values.shape)
            for first, response in zip(ends, self.responses, strict=False)
        ]

    def cells(self, parts: Iterable) -> np.ndarray:
        """One vector over all observed variables, from something that each of `parts` has."""
        each = iter(parts)
        joined = [r.join([next(each) for _ in r.parts]).ravel() for r in self.responses]
        return np.concatenate([np.zeros(0), *joined])

    def moments(self, points: Iterable[Point]) -> tuple[np.ndarray, np.ndarray] | None:
        """(draw, cell): each observation's mean, and an unbiased estimate of its variance.

        None if the likelihood cannot be drawn from.
        """
        centres = [_centre(part) for part in self.parts]
        known = all(centre is not None for centre in centres)
        expect = self.function(centres, self.parts) if known else None
        draw, means, variances = self.function(self.parts, self.parts, random_seed=0), [], []
        try:
            for point in points:
                replicates = np.array([self.cells(draw(point)) for _ in range(1 if expect else 40)])
                means.append(self.cells(expect(point)) if expect else replicates.mean(axis=0))
                variances.append(np.mean((replicates - means[-1]) ** 2, axis=0))
        except NotImplementedError:
            return None
        return np.array(means), np.array(variances)


def _centre(rv: TensorVariable) -> TensorVariable | None:
    """The mean where PyMC knows it, and the location of a law that has none, such as Cauchy's."""
    try:
        return mean(rv)
    except UndefinedMomentException:
        return support_point(rv)
    except NotImplementedError:
        return None
