"""ArviZ's comparison table, with the measures that the papers use."""

from collections.abc import Mapping

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from cpzoo._compat import UNROUNDED, groups_of, make_result
from cpzoo.results.criteria import pmcc, rmse
from cpzoo.results.likelihood import with_log_likelihood
from cpzoo.results.posterior import Posterior


def _observations(posterior: Posterior) -> np.ndarray:
    """(time, column), over all sets of changes. Rows that were sorted return to their order."""
    if rows := [each.rows["y"] for each in posterior.sets() if each.rows is not None]:
        return pd.concat(rows).groupby(level=0).first().to_numpy()[:, None]
    columns = {name: c for each in posterior.sets() for name, c in pd.DataFrame(each.y).items()}
    return pd.concat([c.reset_index(drop=True) for c in columns.values()], axis=1).to_numpy()


def _terms(posterior: Posterior) -> np.ndarray:
    """(chain, draw, observation). Of a user's model with several at a time, they are (time, column)
    in that order, or have one entry per time if its likelihood is multivariate."""
    group = groups_of(with_log_likelihood(posterior.idata, model=posterior.model))["log_likelihood"]
    parts = [terms.transpose("chain", "draw", ...).to_numpy() for terms in group.values()]
    n = len(posterior.y)
    if (
        posterior.family is None
        and posterior.rows is None
        and all(n in part.shape[2:] for part in parts)
    ):
        timed = [np.moveaxis(part, 2 + part.shape[2:].index(n), 2) for part in parts]
        parts = [np.concatenate([part.reshape(*part.shape[:3], -1) for part in timed], axis=-1)]
    return np.concatenate([part.reshape(*part.shape[:2], -1) for part in parts], axis=-1)


def comparison_table(posteriors: Mapping[str, Posterior]) -> pd.DataFrame:
    codings = [each.constants for each in posteriors.values()]
    if len({("ranks" in each, float(each.get("smoothing", 0))) for each in codings}) > 1:
        raise ValueError(
            "A model of ranks, or with smoothing, scores other data, so compare it only with its "
            "own kind."
        )
    (first, reference), *others = posteriors.items()
    y = _observations(reference)
    for name, posterior in others:
        if (other := _observations(posterior)).shape != y.shape or not np.allclose(
            other, y, 1e-13, 0, equal_nan=True
        ):
            raise ValueError(
                f"{name!r} and {first!r} were fitted to different observations, "
                "so their scores cannot be compared."
            )
    # An autoregression conditions on some values. All models are scored on the rest.
    covered = {
        k: p.scored.reshape(y.shape) if p.family else ~np.isnan(y) for k, p in posteriors.items()
    }
    shared, terms = (
        np.all(list(covered.values()), axis=0),
        {k: _terms(p) for k, p in posteriors.items()},
    )
    # A multivariate likelihood scores whole times, and then the others must too.
    by_time = shared.all() and any(each.shape[-1] == len(y) < y.size for each in terms.values())
    scored, extra = {}, {}
    for name, posterior in posteriors.items():
        own, keep = terms[name], shared[covered[name]]
        if by_time and own.shape[-1] in (len(y), y.size):
            own = own.reshape(*own.shape[:2], len(y), -1).sum(axis=-1)
        elif own.shape[-1] == len(keep):
            own = own[..., keep]
        else:
            raise ValueError(
                f"{name!r} has {own.shape[-1]} terms in its log likelihood for {len(keep)} "
                "observations, so they cannot be left out one at a time."
            )
        pointwise = xr.Dataset({"y": (("chain", "draw", "point"), own)})
        # ArviZ gauges autocorrelation from the posterior, and constants there would spoil it.
        draws = xr.Dataset({"total": pointwise["y"].sum("point")})
        scored[name] = make_result({"posterior": draws, "log_likelihood": pointwise})
        evidence = posterior.draws.attrs.get("log_evidence", np.nan)
        extra[name] = {"log_evidence": evidence if keep.all() else np.nan}
        if posterior.has_moments:
            whole = shared.size == posterior.y.size and posterior.rows is None
            where = shared.reshape(posterior.y.shape) if whole else True
            extra[name] |= {
                "rmse": rmse(posterior.idata, where),
                "pmcc": pmcc(posterior.idata, where).total,
            }
    return az.compare(scored, **UNROUNDED).join(
        pd.DataFrame(extra, ["log_evidence", "rmse", "pmcc"]).T
    )
