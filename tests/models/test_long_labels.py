"""A long series keeps its labels as an index, where PyMC would have a tuple."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import cpzoo as cz

N = 44_000
DAYS = pd.date_range("1900-01-01", periods=N)


def test_a_long_process_with_gaps_is_simulated():
    seen = np.where(np.arange(N) % 2, np.nan, 0)
    data = cz.simulate("partial_latent_poisson", n=N, latent=seen, alpha=0.5, random_seed=1)
    assert data["latent"].isna().tolist() == np.isnan(seen).tolist()


@pytest.mark.thorough
def test_pymcs_tools_take_the_model():
    y = pd.Series(np.random.default_rng(1).poisson(3 + (np.arange(N) >= 30_000)), DAYS, float)
    model = cz.models.poisson(y.mask(np.arange(N) == 5))
    assert "changepoints" in pm.model_to_graphviz(model).source
    for each in (model, pm.do(model, {"rate": [3.0, 4.0]})):
        idata = pm.sample(20, tune=20, chains=1, model=each, random_seed=1, progressbar=False)
        assert abs(cz.summarize(idata).changepoints["first_after"].item() - DAYS[30_000]).days < 50
    predicted = pm.sample_posterior_predictive(idata, each, progressbar=False)
    assert predicted.posterior_predictive["y"].shape[-1] == N - 1
