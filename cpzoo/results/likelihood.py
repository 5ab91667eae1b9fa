"""The pointwise log likelihood that ArviZ's model comparisons need."""

from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from cpzoo._compat import Result, groups_of, make_result
from cpzoo.programs.family import UNSCORED
from cpzoo.results.own.graph import ModelGraph
from cpzoo.results.posterior import THINNED, Posterior

_BLOCK, _MOST_TERMS, _FEWEST_DRAWS = 2_000_000, 100_000_000, 100
#: The attribute that tells our terms from PyMC's, which are conditional on any latent values.
_OURS = "cpzoo_terms"


class _OnDemand(BackendArray):
    """Computed when first read, so that a fit which is never compared does not pay for it."""

    dtype = np.dtype(float)

    def __init__(self, groups: dict[str, xr.Dataset], scored: np.ndarray) -> None:
        self._groups, self._scored = groups, scored
        self.shape = (*groups["posterior"]["changepoints"].shape[:2], int(scored.sum()))

    @cached_property
    def _values(self) -> np.ndarray:
        posterior, values = Posterior(make_result(self._groups)), np.empty(self.shape)
        family, size = posterior.known_family(), max(1, _BLOCK // (self._scored.size * len(values)))
        for first in range(0, self.shape[1], size):
            block = slice(first, first + size)
            terms = family.scores(posterior.sample(block))[:, self._scored]
            values[:, block] = terms.reshape(len(values), -1, self.shape[2])
        return values

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(
            key, self.shape, support, self._values.__getitem__
        )


def with_log_likelihood(result: Result, *, model: pm.Model | None = None) -> Result:
    """The result with a ``log_likelihood`` group, for `az.loo` and `az.compare`.

    `cpzoo.fit` adds this by itself, unless the model was altered or its paths were thinned. Unlike
    `pm.compute_log_likelihood`, it integrates out each observation's own latent value, under the
    zoo model's AR(1). Where paths were thinned, or the terms would exceed 800 MB, the result holds
    fewer draws.

    For your own model it is PyMC's log likelihood, and needs ``model`` unless the result has one.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = cz.datasets.load("coal")["disasters"]
    >>> result = cz.exact(cz.models.poisson(y), progressbar=False)
    >>> idata = cz.with_log_likelihood(result.draw(500, random_seed=1))
    >>> dict(idata.log_likelihood["y"].sizes)
    {'chain': 4, 'draw': 500, 'time': 112}
    """
    posterior = Posterior(result, model)
    groups = groups_of(posterior.idata)
    known = groups.get("log_likelihood")
    if known is not None and (not posterior.family or _OURS in known.get("y", known).attrs):
        return posterior.idata
    groups.pop("log_likelihood", None)
    if THINNED in groups:
        groups["posterior"] = groups.pop(THINNED).assign_attrs(posterior.draws.attrs)
        groups.pop("sample_stats", None)
    if not posterior.family:
        if not groups.get("observed_data"):
            raise ValueError(
                "The model has no observed variable. A likelihood that is a Potential gives no "
                "term for each observation, so it cannot be compared by leaving one out."
            )
        if posterior.model is None:
            raise ValueError("The log likelihood of your own model needs that model: pass model=.")
        terms = ModelGraph(posterior.model, groups).log_likelihood()
        return make_result(groups | {"log_likelihood": terms})
    if posterior.family.log_likelihood is None:
        raise ValueError(UNSCORED)
    observed, sizes = groups["observed_data"]["y"], groups["posterior"].sizes
    if (stride := -(-sizes["chain"] * sizes["draw"] * observed.size // _MOST_TERMS)) > 1:
        if _MOST_TERMS // observed.size < _FEWEST_DRAWS:
            raise ValueError(
                f"The log likelihood of {observed.size:,} values would not fit in memory; the "
                f"limit is {_MOST_TERMS // _FEWEST_DRAWS:,}. Compare models on a part of the "
                "series."
            )
        groups["posterior"] = groups["posterior"].isel(draw=slice(None, None, stride))
        groups.pop("sample_stats", None)
    terms = indexing.LazilyIndexedArray(_OnDemand(dict(groups), posterior.scored))
    coords = {name: groups["posterior"][name] for name in ("chain", "draw")}
    # A complete table of paths is scored cell by cell, like one with gaps.
    dimension = observed.dims[0] if observed.ndim == 1 else "cell"
    coords |= dict(observed.coords) if observed.ndim == 1 else {}
    variable = xr.Variable(
        ("chain", "draw", dimension), indexing.MemoryCachedArray(terms), {_OURS: 1}
    )
    return make_result(groups | {"log_likelihood": xr.Dataset({"y": variable}, coords)})
