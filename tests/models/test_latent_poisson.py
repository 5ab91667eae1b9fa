"""Declaring the model: its input checks, its options, and that it is an ordinary PyMC model."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import cpzoo as cz
from cpzoo.distributions.introspect import as_bounded_normal, as_normal
from cpzoo.programs.model_data import read_counts

Y = [3, 1, 4, 1, 5, 9, 2, 6]
X = np.arange(8.0) ** 2
latent_poisson = cz.models.latent_poisson


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([3, -1, 4, 1, 5], {}, "y is -1 at position 1.*negative"),
        (pd.Series([3, 1, 4.5, 1], range(2000, 2004)), {}, "4.5 at 2002.*whole"),
        ([3, 1, np.inf, 1, 5], {}, "position 2.*infinite"),
        ([3, 1, "four", 1, 5], {}, "'four' at position 2"),
        ([3, 1, 1e15, 1, 5], {}, "counts up to"),
        ([3, 1], {}, "too short"),
        ([], {}, "too short"),
        ([np.nan] * 9, {}, "0 observed"),
        (np.ones((5, 2)), {}, "2 columns"),
        (7, {}, "one row per time"),
        (pd.Series(Y, range(8, 0, -1)), {}, "back in time"),
        (pd.Series(Y, [1, 2, 3, 3, 4, 5, 6, 7]), {}, "repeats"),
        (Y, {"covariates": X[:5]}, "length 5 but y has length 8"),
        (Y, {"covariates": np.where(X == 4, np.nan, X)}, "'x0'.*position 2.*NaN"),
        (Y, {"covariates": pd.DataFrame({"a": X, "b": 2 * X + 1})}, "'b'.*collinear"),
        (Y, {"covariates": np.full(8, 3.0)}, "collinear with intercept"),
        (Y, {"covariates": np.eye(8)[:, :7]}, "too short"),
        (pd.Series(Y, range(1, 9)), {"covariates": pd.Series(X, range(2, 10))}, "different labels"),
        (Y, {"exposure": X}, "exposure is 0 at position 0"),
        (Y, {"exposure": [1, 2]}, "exposure has length 2"),
        (Y, {"changepoints": (2, 1)}, "changepoints must be"),
        (Y, {"changepoints": 0.5}, "changepoints must be"),
        (Y, {"min_segment": 5}, "need 10 observations"),
        (Y, {"vary": ["gamma"]}, "'gamma', which is unknown"),
        (Y, {"vary": []}, "vary is empty"),
        (Y, {"penalty": "aic"}, "penalty must be"),
        (Y, {"priors": {"sigma": pm.Normal.dist()}}, "'sigma'"),
        (Y, {"priors": {"tau": 5}}, r"made with \.dist"),
        (Y, {"priors": {"beta": pm.Flat.dist()}}, "improper"),
        (Y, {"priors": {"beta": pm.Normal.dist([0, 0, 0])}}, "does not broadcast"),
    ],
)
def test_bad_input_is_named(y, options, message):
    with pytest.raises(ValueError, match=message):
        latent_poisson(y, **options)


@pytest.mark.parametrize(
    "y",
    [
        [3, None, 4, 1, 5],
        pd.Series([3, pd.NA, 4, 1, 5], dtype="Int64"),
        [3, pd.NA, 4, 1, 5],
        np.ma.masked_equal([3, -9, 4, 1, 5], -9),
        xr.DataArray([3, np.nan, 4, 1, 5], {"year": range(2000, 2005)}),
    ],
)
def test_every_spelling_of_a_missing_count(y):
    counts, exposure = read_counts(latent_poisson(y))
    assert counts.tolist() == [3, 0, 4, 1, 5]
    assert exposure.tolist() == [1, 0, 1, 1, 1]


def test_uneven_times_warn_but_weekends_and_months_do_not():
    with pytest.warns(cz.DataWarning, match="uneven, first before 2009"):
        latent_poisson(pd.Series(Y, [*range(2000, 2007), 2009]))
    for frequency in ("B", "MS"):
        latent_poisson(pd.Series(Y, pd.date_range("2024-01-01", periods=8, freq=frequency)))


def test_seasonal_and_trend_count_from_one():
    np.testing.assert_allclose(cz.data.seasonal(Y, 4).iloc[0], [1, 0], atol=1e-12)
    assert list(cz.data.seasonal(Y, 4, harmonics=2)) == ["sin_4", "cos_4", "cos_2"]
    assert cz.data.trend(Y)["trend"].iloc[[0, -1]].tolist() == [1 / 8, 1]


def test_only_the_chosen_coefficients_vary():
    priors = {"beta": pm.Normal.dist([1, 0], [2, 0.1])}
    model = latent_poisson(Y, pd.DataFrame({"dose": X / 50}), vary=["dose"], priors=priors)
    assert as_normal(model["beta_shared"])[0].tolist() == [1]
    posterior = cz.fit(model, random_seed=1).posterior
    gap = posterior["beta"].diff("regime")
    assert (gap.sel(coefficient="intercept") == 0).all()
    assert (gap.sel(coefficient="dose") != 0).all()
    assert (posterior["tau"].diff("regime") == 0).all()


def test_a_prior_is_truncated_to_its_parameters_range():
    model = latent_poisson(Y, priors={"alpha": pm.Normal.dist(0.3, 2)})
    assert [value[0] for value in as_bounded_normal(model["alpha"])] == [0.3, 0.25, -1, 1]


@pytest.mark.thorough
def test_pymc_tools_work_on_it(short):
    model = latent_poisson(short)
    idata = cz.fit(model, random_seed=1).isel(draw=slice(100))
    with model:
        prior = pm.sample_prior_predictive(300, random_seed=1)
        replicates = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
        pm.compute_log_likelihood(idata, progressbar=False)
    assert 0.35 < prior.prior["n_changepoints"].mean() < 0.65
    assert abs(replicates.posterior_predictive["y"].mean() - np.nanmean(short)) < 0.3
    assert idata.log_likelihood["y"].shape == (4, 100, 13)
    assert "latent" in pm.model_to_graphviz(model).source


def test_set_data_with_another_length_and_with_bad_counts():
    model, longer = latent_poisson(Y), np.repeat([2.0, 30.0], 10)
    new = {"counts": longer, "design": np.ones((20, 1)), "exposure": np.ones(20)}
    pm.set_data(new, model=model, coords={"time": range(20)})
    assert cz.summarize(cz.fit(model, random_seed=1)).changepoints["m"].tolist() == [10]
    pm.set_data({"counts": longer + 0.5}, model=model)
    with pytest.raises(ValueError, match="whole"):
        cz.fit(model)


@pytest.mark.parametrize(
    ("rates", "changes"),
    [((0, 0), []), ((1e6, 1e6), []), ((1e6, 1.002e6), [60]), ((0.5, 1e6), [60]), ((0, 50), [60])],
)
@pytest.mark.thorough
def test_default_priors_suit_any_size_of_count(rates, changes):
    y = np.random.default_rng(1).poisson(np.repeat(rates, 60))
    found = cz.detect(y, model="latent_poisson", random_seed=1).changepoints
    assert len(found) == len(changes)
    assert all((found["m_lower"] <= changes) & (changes <= found["m_upper"]))


@pytest.mark.thorough
def test_the_switch_mixes_on_a_long_series_of_large_counts():
    truth = {"changepoints": [1000], "beta": [13, 13.012], "alpha": 0.6, "tau": 900}
    y = cz.simulate("latent_poisson", truth, n=3000, random_seed=2)
    changed = cz.fit(latent_poisson(y), random_seed=1).posterior["n_changepoints"]
    # As many switches as a tenth of what independent draws would make.
    assert (changed.diff("draw") != 0).mean() > 0.2 * changed.var() > 0


@pytest.mark.thorough
def test_chicago_converges(external):
    summary = cz.detect(external("chicago")["deaths"], model="latent_poisson", random_seed=1)
    assert summary.warnings == []
    assert summary.changepoints["first_after"].item().year == 1995  # the heat wave
