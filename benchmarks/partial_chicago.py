"""Chicago's deaths against PM10: with its real gaps, and thinned to every sixth day."""

import numpy as np
import pandas as pd

import cpzoo as cz
from benchmarks.common import show, timed

if __name__ == "__main__":
    data = cz.datasets.load("chicago")
    covariates = cz.data.seasonal(data, 365.25, 2).join(cz.data.trend(data))
    sixth = data["pm10"].where(np.arange(len(data)) % 6 == 0)
    withheld, scores = data["pm10"][sixth.isna()].dropna(), {}
    options = {"changepoints": 0}
    models = {
        "real gaps": cz.models.partial_latent_poisson(
            data["deaths"], data["pm10"], covariates, **options
        ),
        "every sixth day": cz.models.partial_latent_poisson(
            data["deaths"], sixth, covariates, **options
        ),
        "the same, no counts": cz.models.partial_ar1(sixth, **options),
    }
    for name, model in models.items():
        summary, seconds = timed(lambda model=model: cz.summarize(cz.fit(model, random_seed=1)))
        print(name, f"({seconds:.0f} s)", summary.warnings)
        print(summary.estimates.loc[0].filter(["omega", "alpha", "tau"], axis=0), "\n")
        if name != "real gaps":
            filled = cz.imputed(summary).loc[withheld.index]
            covered = withheld.between(filled["lower"], filled["upper"]).mean()
            scores[name] = {
                "RMSE": np.sqrt(np.mean((filled["mean"] - withheld) ** 2)),
                "95% coverage": covered,
            }
    scores["the mean"] = {"RMSE": np.sqrt(np.mean((sixth.mean() - withheld) ** 2))}
    show(pd.DataFrame(scores).T)
