"""What the result functions say of users' own models."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import cpzoo as cz
from cpzoo.distributions import Changepoints, by_regime
from tests.gallery import CASES, COUNTS, LEVELS, N, T
from tests.reference.montecarlo import assert_mean
from tests.reference.sampling import result_at, sample

pytestmark = [
    pytest.mark.thorough,
    pytest.mark.filterwarnings(
        "ignore::cpzoo.ConvergenceWarning", "ignore::pymc.exceptions.ImputationWarning"
    ),
]


@pytest.mark.parametrize(("compare", "m"), [(pt.ge, 5), (pt.gt, 4)])
def test_a_switchpoint_in_years_names_the_right_side(compare, m):
    with pm.Model() as model:
        switchpoint = pm.DiscreteUniform("switchpoint", 1851, 1870)
        early, late = pm.Exponential("early", 1), pm.Exponential("late", 1)
        pm.Poisson("y", pt.switch(compare(switchpoint, 1851 + T), early, late), observed=COUNTS)
    result = result_at(model, switchpoint=(1855, 1855, 1855, 1869), early=4.0, late=1.0)
    summary = cz.summarize(result, model=model)
    assert summary.p_change == 0.75
    assert summary.changepoints.loc[0, ["m", "first_after"]].tolist() == [m, 1851 + m]
    assert summary.estimates["mean"].to_dict() == {(0, "early"): 4, (1, "late"): 1}
    with pytest.raises(ValueError, match="Pass the model"):
        cz.summarize(result)
    with model:
        assert cz.summarize(result).p_change == 0.75


@pytest.mark.parametrize("given", [True, False])
def test_an_unused_slot_is_no_estimate(given):
    model = CASES["joined_slopes"]().model
    knots, bend = ([9, N], [9, N], [9, N], [9, 12]), ([-1, 50], [-1, 60], [-1, 70], [-1, 2])
    result = result_at(model, knots=knots, line=[0, 0.3], bend=bend, sigma=0.5)
    options = {"model": model} if given else {}
    assert cz.summarize(result, **options).estimates["mean"].max() < 1
    masked = cz.mask_unused(result, **options)
    means = az.summary(masked, kind="stats", skipna=True, round_to="none")["mean"]
    assert means[["bend[0]", "bend[1]", "knots[1]"]].tolist() == [-1, 2, 12]


def test_masking_a_zoo_model_and_a_deterministic(short):
    posterior = cz.mask_unused(cz.fit(cz.models.poisson(short), random_seed=1)).posterior
    assert (
        posterior["rate"].sel(regime=1, drop=True).isnull().equals(posterior["n_changepoints"] == 0)
    )
    model = CASES["hierarchical"]().model
    values = {"centre": 0.1, "spread": 1.0, "z": [1, 2, 3], "level": [1.1, 2.1, 3.1]}
    masked = cz.mask_unused(result_at(model, changepoints=[5, N], **values), model=model).posterior
    assert masked["level"][0, 0].isnull().values.tolist() == [False, False, True]
    assert masked["spread"].notnull().all()


def test_each_set_of_changes_gets_its_own_summary():
    model = CASES["mean_and_variance_apart"]().model
    changes = {"mean_changes": [5], "variance_changes": ([N], [N], [N], [11])}
    summary = cz.summarize(result_at(model, level=[0, 2], sigma=[1, 9], **changes), model=model)
    means, variances = summary.groups.values()
    assert (means.p_change, variances.p_change, summary.number.tolist()) == (
        1,
        0.25,
        [0, 0.75, 0.25],
    )
    assert means.estimates["mean"].to_dict() == {(0, "level"): 0, (1, "level"): 2}
    assert variances.estimates["mean"].to_dict() == {(0, "sigma"): 1}
    assert "== variance_changes ==" in str(summary)
    assert cz.regime_probabilities(variances).iloc[-1].tolist() == [0.75, 0.25]


def test_each_group_gets_its_own_series_and_band():
    model = CASES["a_change_per_group"]().model
    result = result_at(model, changepoints=[[7], [N]], scale=1.0, rate=[[4, 2], [3, 99]])
    groups = cz.summarize(result, model=model).groups
    assert list(groups) == ["changepoints[a]", "changepoints[b]"]
    assert groups["changepoints[a]"].y.tolist() == COUNTS.tolist()
    for summary, expected in zip(
        groups.values(), [np.where(T < 7, 4, 2), np.full(N, 3)], strict=True
    ):
        np.testing.assert_allclose(cz.plot(summary, "fit").axes[0].lines[1].get_ydata(), expected)
    forecast = cz.forecast(result, 2, model=model, random_seed=1).draws
    for column, rate in zip(forecast.T, [2, 3], strict=True):
        assert_mean(column[1], rate)


def test_a_forecast_of_joined_slopes_goes_on_along_the_last_one():
    model = CASES["joined_slopes"]().model
    result = result_at(model, knots=[9, N], line=[1, 0.3], bend=[-0.5, 50], sigma=1e-4)
    forecast = cz.forecast(result, 3, model=model, random_seed=1)
    t = N + np.arange(3)
    np.testing.assert_allclose(forecast.table()["mean"], 1 + 0.3 * t - 0.5 * (t - 9), atol=1e-3)
    further = cz.forecast(result, 5, model=model, further_changes=True, random_seed=1)
    assert 0.1 < (further.draws[:, -1] > 10).mean() < 0.5


def test_a_forecast_takes_data_by_name_and_continues_a_latent_path():
    model = CASES["short_episode"]().model
    result = result_at(model, changepoints=[70, 150], p=[0.5, 0.1, 0.9])
    future = pd.DataFrame({"trials": [10, 1000]})
    draws = cz.forecast(result, 2, covariates=future, model=model, random_seed=1).draws
    assert_mean(draws[:, 0], 1), assert_mean(draws[:, 1], 100)
    with pytest.raises(ValueError, match=r"future values of \['trials'\]"):
        cz.forecast(result, 2, model=model)
    model = CASES["latent_path"]().model
    result = result_at(model, changepoints=[8], tau=[1, 4], path=np.full(N, 8.0))
    second = cz.forecast(result, 2, model=model, random_seed=1).draws[:, 1]
    assert_mean(second, 2), assert_mean((second - 2) ** 2, 1.25 / 4 + 0.25)


@pytest.mark.parametrize(
    ("mean", "message"),
    [
        (lambda slope: slope.cumsum(), "running sum"),
        (lambda slope: slope * COUNTS, "Declare it as pm.Data"),
    ],
)
def test_a_forecast_that_cannot_be_right_is_refused(mean, message):
    with pm.Model() as model:
        m = Changepoints("m", N)
        pm.Normal("y", mean(by_regime(pm.Normal("slope", shape=2), m, N)), 1, observed=LEVELS)
    with pytest.raises(ValueError, match=message):
        cz.forecast(result_at(model, m=[5], slope=[1, 2]), 2, model=model)


def test_the_log_likelihood_and_a_comparison_with_a_zoo_model():
    model = CASES["none_or_two"]().model
    result = result_at(model, m=[4, 9], rate=([4, 2, 1], [5, 3, 2]))
    terms = cz.with_log_likelihood(result, model=model).log_likelihood["y"][0, 0]
    np.testing.assert_allclose(terms, stats.poisson.logpmf(COUNTS, np.repeat([4, 2, 1], [4, 5, 7])))
    priors = {"rate": pm.Exponential.dist(0.4)}
    zoo = cz.models.poisson(COUNTS, changepoints=(0, 0), priors=priors)
    with pm.Model() as own:
        m = Changepoints("m", N, 0)
        pm.Poisson("y", by_regime(pm.Exponential("rate", 0.4), m, N), observed=COUNTS)
    table = cz.compare({"zoo": zoo, "own": sample(own)}, models={"own": own}, random_seed=1)
    assert np.ptp(table.filter(regex="^elpd(_loo)?$").to_numpy()) < 0.5
    assert table.loc["own", "pmcc"] == pytest.approx(table.loc["zoo", "pmcc"], rel=0.05)


@pytest.mark.filterwarnings("ignore:The following trace variables")
@pytest.mark.parametrize("length", ["fixed", "follows the data"])
def test_prediction_after_the_series_grew_points_to_forecast(length):
    with pm.Model() as model:
        t = pm.Data("t", T)
        m = Changepoints("m", N if length == "fixed" else t.shape[0], (0, 1))
        rate = pm.Exponential("rate", 0.4, shape=2)
        pm.Poisson("y", rate[(t[:, None] >= m).sum(axis=1)], observed=COUNTS, shape=t.shape)
        idata = sample(model, draws=20, tune=20)
        pm.sample_posterior_predictive(idata, progressbar=False)
        pm.set_data({"t": np.arange(N + 5)})
        with pytest.raises(ValueError, match=r"cz\.forecast"):
            pm.sample_posterior_predictive(idata, progressbar=False)
        with pytest.raises(ValueError, match="set it back"):
            cz.forecast(idata, 5, model=model)
        assert pm.draw(model["y"]).shape == (N + 5,)


def test_a_baseline_without_changepoints_can_be_compared():
    with pm.Model() as flat:
        pm.Poisson("y", pm.Exponential("rate", 0.4), observed=COUNTS)
        idata = pm.sample(300, tune=300, chains=2, cores=1, random_seed=1, progressbar=False)
    results = {"flat": idata, "zoo": cz.models.poisson(COUNTS)}
    table = cz.compare(results, models={"flat": flat}, random_seed=1)
    assert table.loc["flat", "rmse"] == pytest.approx(
        np.sqrt(np.mean((COUNTS - COUNTS.mean()) ** 2)), rel=0.01
    )
