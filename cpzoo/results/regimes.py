"""Which regime each time is in."""

import numpy as np
import pandas as pd
import pymc as pm

from cpzoo._compat import Result
from cpzoo.results.posterior import Posterior
from cpzoo.results.summary import Summary

_LARGEST = 100_000_000


def regime_probabilities(
    result: Result | Summary, *, model: pm.Model | None = None
) -> pd.DataFrame:
    """A row per time and a column per regime, from a `Summary` or the draws.

    For Chib's model these are Rao-Blackwellized: they average exact probabilities given each
    draw's parameters, which is far less noisy than counting.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = cz.datasets.load("coal")["disasters"]
    >>> idata = cz.fit(cz.models.poisson(y), random_seed=1, progressbar=False)
    >>> table = cz.regime_probabilities(idata)
    >>> table.loc[[1880, 1900]].idxmax(axis=1).to_dict()  # the likeliest regime
    {1880: 0, 1900: 1}
    """
    posterior = Posterior(result, model)
    y, family = posterior.y, posterior.family
    if len(posterior.sets()) > 1 and type(result) is not Summary:
        raise ValueError("The model has several sets of changes; pass one of its summary's groups.")
    if posterior.has_paths:
        raise ValueError("Each path has regimes of its own; see the summary's path_location.")
    if family and family.regimes:
        return pd.DataFrame(family.regimes(posterior.sample()), y.index).rename_axis(
            columns="regime"
        )
    if len(y) * (posterior.most + 1) > _LARGEST:
        raise ValueError(
            f"A table of {len(y):,} times by {posterior.most + 1} regimes would not fit in memory. "
            "The summary's location has the probability of a change at each time."
        )
    draws = posterior.changepoints.reshape(posterior.number.size, -1)[:, : posterior.most]
    begun = [np.bincount(m, minlength=len(y) + 1)[:-1].cumsum() / len(m) for m in draws.T]
    shares = -np.diff([np.ones(len(y)), *begun, np.zeros(len(y))], axis=0)
    return pd.DataFrame(shares.T, y.index).rename_axis(columns="regime")
