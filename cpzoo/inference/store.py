"""Holding draws within a memory budget."""

import json
from typing import Any

import numpy as np
import pymc as pm
from pymc.backends.arviz import find_constants, find_observations

from cpzoo import __version__
from cpzoo._compat import Result, groups_of, make_result
from cpzoo.distributions.introspect import INTERPRETED
from cpzoo.inference.groups import completed, is_path, labelled, thinned_group
from cpzoo.programs.base import Values
from cpzoo.programs.family import family_of
from cpzoo.results.likelihood import with_log_likelihood
from cpzoo.results.posterior import THINNED

#: Bytes that the variables with a value per time may take, over all chains and draws.
PATH_BUDGET = 400_000_000


def path_stride(model: pm.Model, draws: int) -> int:
    """Keeping the paths of one draw in so many stays within the budget."""
    paths = [rv for rv in model.free_RVs + model.deterministics if is_path(model, rv.name)]
    lengths = [size for dim, size in model.dim_lengths.items() if str(dim).endswith("time")]
    n = max(int(size.eval(mode=INTERPRETED)) for size in lengths) if paths else 0
    return max(1, -(-8 * n * len(paths) * draws // PATH_BUDGET))


def approximate_attrs(note: str) -> dict[str, int | str]:
    """What marks a posterior as approximate, given a sentence that says how."""
    return {"approximate": 1, "cpzoo_notes": json.dumps([note])} if note else {}


class Store:
    """Room for so many draws of each chain. Paths are kept at every ``stride``-th draw."""

    def __init__(self, model: pm.Model, chains: int, capacity: int, paths: bool = True) -> None:
        self.model, self.chains, self.capacity, self.length = model, chains, capacity, 0
        self.stride = path_stride(model, chains * capacity) if paths else 1
        self.values: Values = {}
        self.stats: Values = {}

    def _every(self, name: str) -> int:
        return self.stride if is_path(self.model, name) else 1

    def append(self, batches: list[tuple[Values, Values]]) -> None:
        """Add the same number of draws, with their statistics, to every chain."""
        for chain, batch in enumerate(batches):
            for arrays, new in zip((self.values, self.stats), batch, strict=True):
                for name, draws in new.items():
                    every = self._every(name)
                    if name not in arrays:
                        shape = (self.chains, -(-self.capacity // every), *draws.shape[1:])
                        arrays[name] = np.empty(shape, draws.dtype)
                    kept, at = draws[-self.length % every :: every], -(-self.length // every)
                    arrays[name][chain, at : at + len(kept)] = kept
        self.length += len(next(iter(batches[0][0].values())))

    def halve(self) -> None:
        """Drop every other draw, to make room."""
        halved = {name: array[:, ::2] for name, array in (self.values | self.stats).items()}
        for name, array in (self.values | self.stats).items():
            for chain in range(self.chains):
                array[chain, : halved[name].shape[1]] = halved[name][chain]
        self.length = -(-self.length // 2)

    def result(self, attrs: dict[str, Any]) -> Result:
        model, length = self.model, self.length
        values = {name: a[:, : -(-length // self._every(name))] for name, a in self.values.items()}
        groups = {}
        if self.stride > 1:
            thinned = {
                n: a if is_path(model, n) else a[:, :: self.stride] for n, a in values.items()
            }
            groups[THINNED] = thinned_group(model, thinned, self.stride)
            values = {name: a for name, a in values.items() if not is_path(model, name)}
        attrs = {"inference_library": "cpzoo", "inference_library_version": __version__, **attrs}
        stats = {name: array[:, :length] for name, array in self.stats.items()}
        result = make_result(
            {
                "posterior": labelled(model, completed(model, values, self.stride == 1), attrs),
                **groups,
                **({"sample_stats": labelled(model, stats, attrs)} if stats else {}),
                "observed_data": labelled(model, find_observations(model), sampled=False),
                "constant_data": labelled(model, find_constants(model), sampled=False),
            }
        )
        terms = 8 * self.chains * length * groups_of(result)["observed_data"]["y"].size
        small = self.stride == 1 and terms <= PATH_BUDGET and "approximate" not in attrs
        small &= family_of(model).log_likelihood is not None
        return with_log_likelihood(result) if small else result
