"""The analysis of one window in case study 4. Worker processes must be able to import it."""

from typing import Any

import pandas as pd
import pymc as pm

import cpzoo as cz


def analyse(y: pd.Series, covariates: pd.DataFrame, penalty: str | None, **run: Any) -> cz.Summary:
    priors = {
        "beta": pm.Normal.dist(0, 1),
        "alpha": pm.TruncatedNormal.dist(0.5, tau=0.5, lower=-1, upper=1),
        "tau": pm.Gamma.dist(3, 1),
    }
    model = cz.models.latent_poisson(y, covariates, penalty=penalty, priors=priors)
    return cz.summarize(cz.fit(model, **run))
