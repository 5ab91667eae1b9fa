"""Comparing models of one series."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import logsumexp

from cpzoo._compat import Result
from cpzoo.data.types import RandomSeed
from cpzoo.inference.fit import fit
from cpzoo.models.rebuild import rebuild
from cpzoo.results.comparison import comparison_table
from cpzoo.results.posterior import Posterior
from cpzoo.results.summary import Summary


def compare(
    results: Mapping[str, Result | Summary | pm.Model],
    *,
    future: int = 0,
    models: Mapping[str, pm.Model] | None = None,
    random_seed: RandomSeed = None,
) -> pd.DataFrame:
    """ArviZ's leave-one-out table, with each model's log evidence (where known), RMSE and PMCC.

    Parameters
    ----------
    results : dict
        By name: results of `cpzoo.fit` or `pm.sample`, summaries, or models, which get fitted.
    future : int
        Also add ``elpd_lfo``, the total of `leave_future_out` over so many last times. That refits
        each model, so pass models, or the summaries of `cpzoo.detect` and `cpzoo.exact`.
    models : dict, optional
        Under the same names, your own models, for those results that `pm.sample` made.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = cz.datasets.load("nile")["flow"]
    >>> none = cz.models.autoregression(y, order=0, changepoints=0)
    >>> one = cz.models.autoregression(y, order=0, changepoints=1)
    >>> cz.compare({"none": none, "one": one}, random_seed=1).index.tolist()  # the best comes first
    ['one', 'none']
    """
    if not isinstance(results, Mapping) or len(results) < 2:
        raise ValueError("results must be a dict of two or more fits, by name.")
    if unknown := set(models or ()) - set(results):
        raise ValueError(f"models has the name {unknown.pop()!r}, which results does not.")
    models = {
        k: v if isinstance(v, pm.Model) else getattr(v, "model", None) for k, v in results.items()
    } | dict(models or {})
    if future and (missing := [name for name, model in models.items() if model is None]):
        raise ValueError(
            f"future refits each model, so pass the model for {missing[0]!r}, not its draws."
        )
    table = comparison_table(
        {
            k: Posterior(
                fit(v, random_seed=random_seed) if isinstance(v, pm.Model) else v, models[k]
            )
            for k, v in results.items()
        }
    )
    if future:
        scores = {
            name: leave_future_out(m, future, random_seed=random_seed) for name, m in models.items()
        }
        table["elpd_lfo"] = pd.DataFrame(scores).dropna().sum()
    return table


def leave_future_out(
    model: pm.Model, last: int = 10, *, random_seed: RandomSeed = None
) -> pd.Series:
    """log p(y[t] | the values before t) for each of the last times, from a refit for each.

    Each refit sees the series only up to then, and so do its default priors. A change may still
    come at t itself. A missing value gives NaN.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = cz.datasets.load("coal")["disasters"]
    >>> scores = cz.leave_future_out(cz.models.poisson(y), last=3, random_seed=1)
    >>> scores.round().to_dict()
    {1960: -1.0, 1961: -1.0, 1962: -1.0}
    """
    y, build = rebuild(model)
    if {"ranks", "smoothing"} & set(model.named_vars):
        raise ValueError(
            "A model of ranks, or with smoothing, gives no probability to a new value of y itself."
        )
    if not 1 <= last <= len(y) // 2:
        raise ValueError(f"last must be from 1 to half of the series, {len(y) // 2}; got {last}.")
    times, scores = range(len(y) - last, len(y)), []
    for t, rng in zip(times, np.random.default_rng(random_seed).spawn(last), strict=True):
        posterior = Posterior(fit(build(t), random_seed=rng, progressbar=False))
        terms = posterior.known_family().scores(posterior.sample() | {"y": y.to_numpy()})[:, t]
        terms = np.nansum(terms, axis=1) if terms.ndim > 1 else terms
        scores.append(logsumexp(terms) - np.log(len(terms)))
    return pd.Series(scores, y.index[-last:], name="elpd_lfo")
