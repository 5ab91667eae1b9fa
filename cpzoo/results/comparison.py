"""ArviZ's comparison table, with the measures that the papers use."""

from collections.abc import Mapping

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from cpzoo._compat import Result, groups_of, make_result
from cpzoo.results.criteria import pmcc, rmse
from cpzoo.results.likelihood import with_log_likelihood
from cpzoo.results.posterior import Posterior


def comparison_table(results: Mapping[str, Result]) -> pd.DataFrame:
    posteriors = {name: Posterior(result) for name, result in results.items()}
    (first, reference), *others = posteriors.items()
    for name, posterior in others:
        if not np.array_equal(posterior.y, reference.y, equal_nan=True):
            raise ValueError(
                f"{name!r} and {first!r} were fitted to different observations, "
                "so their scores cannot be compared."
            )
    # An autoregression conditions on some values. All models are scored on the rest.
    shared = np.all([posterior.scored for posterior in posteriors.values()], axis=0)
    scored, extra = {}, {}
    for name, posterior in posteriors.items():
        groups, keep = groups_of(with_log_likelihood(posterior.idata)), shared[posterior.scored]
        terms = xr.Dataset(
            {"y": (("chain", "draw", "point"), groups["log_likelihood"]["y"].to_numpy()[..., keep])}
        )
        # ArviZ gauges autocorrelation from the posterior, and constants there would spoil it.
        draws = xr.Dataset({"total": terms["y"].sum("point")})
        scored[name] = make_result({"posterior": draws, "log_likelihood": terms})
        evidence = posterior.draws.attrs.get("log_evidence", np.nan)
        extra[name] = {
            "log_evidence": evidence if keep.all() else np.nan,
            "rmse": rmse(posterior.idata, shared),
            "pmcc": pmcc(posterior.idata, shared).total,
        }
    return az.compare(scored).join(pd.DataFrame(extra).T)
