"""Hiding the draws that are no estimates."""

import numpy as np
import pymc as pm
import xarray as xr

from cpzoo._compat import Result, groups_of, make_result
from cpzoo.results.own.description import FOREIGN, regimes_of
from cpzoo.results.posterior import Posterior
from cpzoo.results.summary import Summary


def mask_unused(idata: Result | Summary, *, model: pm.Model | None = None) -> Result:
    """The posterior, with NaN in the regimes that are switched off and in the unused slots.

    A regime that is switched off holds a draw from its prior, which ArviZ would average in. With
    these masked, ``az.summary(masked, kind="stats", skipna=True)`` describes each regime given
    that it exists. ArviZ has no R-hat for a variable with gaps; `cpzoo.summarize` checks those.

    Parameters
    ----------
    idata : result of `cpzoo.fit` or `pm.sample`, or a Summary
    model : pm.Model, optional
        Your own model, if `pm.sample` made the result.

    Examples
    --------
    >>> import cpzoo as cz
    >>> model = cz.models.poisson([4, 6, 3, 7, 5, 4, 2, 3, 4, 2])
    >>> masked = cz.mask_unused(cz.fit(model, random_seed=1, progressbar=False))
    >>> masked.posterior["rate"].isnull().any(["chain", "draw"]).values.tolist()  # by regime
    [False, True]
    """
    posterior = Posterior(idata, model)
    masked = _zoo(posterior) if posterior.family else _own(posterior)
    data = {
        name: group for name, group in groups_of(posterior.idata).items() if name.endswith("_data")
    }
    return make_result({"posterior": posterior.draws.assign(masked), **data})


def _zoo(posterior: Posterior) -> dict[str, xr.DataArray]:
    draws = posterior.draws
    used = draws["changepoints"] < len(posterior.y)
    number = used * 1 if posterior.has_paths else used.sum("slot")
    masked = {"changepoints": draws["changepoints"].where(used)}
    for name, variable in draws.items():
        if "regime" in variable.dims and set(number.dims) <= set(variable.dims):
            masked[str(name)] = variable.where(variable["regime"] <= number)
    return masked


def _own(posterior: Posterior) -> dict[str, xr.DataArray]:
    draws = posterior.draws.transpose("chain", "draw", ...)
    in_use: dict[str, np.ndarray] = {}
    for view in posterior.sets():
        assert view.description is not None
        for name, regimes in regimes_of(view.description).items():
            if name in draws:
                number = view.number.reshape(view.number.shape + (1,) * regimes.ndim)
                in_use[name] = in_use.get(name, False) | (
                    (regimes <= number) & (regimes != FOREIGN)
                )
        if name := view.description.attrs["slotted"]:
            in_use[name] = draws[name].to_numpy() < len(view.y)
    return {name: draws[name].where(used) for name, used in in_use.items()}
