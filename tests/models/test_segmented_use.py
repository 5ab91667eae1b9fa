"""The segmented regression as a user meets it: real series, dates, forecasts and refusals."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, stats
from scipy.signal import lfilter

import cpzoo as cz
from cpzoo.data.clock import clock_of
from cpzoo.results.posterior import Posterior
from tests.reference.montecarlo import assert_mean

pytestmark = pytest.mark.filterwarnings("ignore::cpzoo.ConvergenceWarning")
T = np.arange(120)


def summary_of(y, *arguments, **options):
    return cz.summarize(cz.fit(cz.models.segmented(y, *arguments, **options), random_seed=1))


def test_the_seat_belt_law_cut_casualties_by_about_a_fifth():
    summary = summary_of(cz.datasets.load("seatbelts")["drivers"], log=True, seasonal=12, order=1)
    law = summary.effects.iloc[-1]
    assert summary.changepoints["first_after"].iloc[-1] in pd.to_datetime(
        ["1983-01-01", "1983-02-01"]
    )
    assert -0.25 < law["relative"] < -0.15
    assert -420 < law["size"] < -260


def test_a_drop_under_a_monthly_pattern_and_the_fit_without_it():
    rng = np.random.default_rng(1)
    y = rng.normal(np.tile(rng.normal(0, 5, 12), 10) - 3 * (T >= 84))
    summary = summary_of(y, seasonal=12)
    [change] = summary.changepoints.itertuples()
    assert 80 < change.m_lower <= 84 <= change.m_upper < 88
    assert summary.effects.loc[0, "lower"] < -3 < summary.effects.loc[0, "upper"]
    lines = {
        line.get_label(): line.get_ydata()
        for line in cz.plot(summary, "fit", counterfactual=True).axes[0].lines
    }
    gap = lines["had nothing changed"] - lines["fitted mean, 95% band"][change.m :]
    assert gap[4:] == pytest.approx(3, abs=0.6)


@pytest.mark.thorough
def test_each_change_is_named():
    rng = np.random.default_rng(1)
    y = rng.normal(5 * (T >= 30) + 0.5 * np.maximum(T - 59, 0), np.where(T >= 90, 4, 0.7))
    summary = summary_of(y, vary=["level", "slope", "spread"])
    assert summary.effects["kind"].tolist() == ["level", "slope", "spread"]
    assert summary.effects["m"].tolist() == pytest.approx([30, 60, 90], abs=2)
    assert summary.effects["size"].tolist() == pytest.approx([5, 0.5, 3.3], rel=0.25)


@pytest.mark.thorough
def test_a_step_in_a_random_walk_and_a_regime_of_one():
    rng = np.random.default_rng(1)
    walk = lfilter([1], [1, -0.99], rng.normal(size=120)) + 15 * (T >= 80)
    step = summary_of(walk, order=1).effects.set_index("m").loc[80]
    assert 10 < step["lower"] < 15 < step["upper"] < 20
    assert summary_of(rng.normal(12 * (T == 50))).changepoints["m"].tolist() == [50, 51]


def test_trend_and_season_follow_uneven_dates():
    rng = np.random.default_rng(1)
    days = np.sort(rng.choice(1500, 120, replace=False))
    y = rng.normal(0.02 * days + 4 * np.sin(2 * np.pi * days / 365.25) - 4 * (T >= 70), 0.5)
    y = pd.Series(y, pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"))
    summary = summary_of(y, trend=True, seasonal="year", harmonics=1)
    assert summary.changepoints["m"].tolist() == [70]
    assert summary.estimates.loc[(0, "slope"), "mean"] == pytest.approx(0.02, rel=0.05)


@pytest.mark.parametrize(
    ("labels", "times", "unit"),
    [
        (pd.to_datetime(["2020-01-31", "2020-02-29", "2020-05-31"]), [0, 1, 4], "month"),
        (pd.period_range("2020", periods=3, freq="Q"), [0, 1, 2], "quarter"),
        (pd.date_range("2021-03-27", periods=3, tz="Europe/London"), [0, 1, 2], "day"),
        (pd.date_range("2021-03-28", periods=3, freq="h", tz="Europe/London"), [0, 1, 2], "hour"),
        (pd.bdate_range("2024-01-01", periods=9), range(9), "weekday"),
        (pd.to_datetime(["2020-01-06", "2020-01-13", "2020-02-03"]), [0, 1, 4], "week"),
        (pd.Index([1990, 1991, 1995]), [0, 1, 5], "year"),
        (pd.Index([0.5, 1.75, 9.0]), [0, 1.25, 8.5], "step"),
        (pd.Index(["a", "b", "c"]), [0, 1, 2], "step"),
    ],
)
def test_the_clock(labels, times, unit):
    assert (clock_of(labels).times.tolist(), clock_of(labels).unit) == (list(times), unit)


def test_a_slope_on_a_log_scale_is_said_in_percent():
    rng, months = np.random.default_rng(1), pd.period_range("2010-01", periods=120, freq="M")
    y = pd.Series(
        rng.poisson(300 * 1.03 ** np.minimum(T, 59) * 0.98 ** np.maximum(T - 59, 0)), months
    )
    summary = summary_of(y, vary="slope", likelihood="poisson")
    assert str(summary).startswith("The slope fell from +3.0% to -2.0% per month")
    assert summary.effects.loc[0, "size"] == pytest.approx(-0.05 * 300 * 1.03**59, rel=0.06)


def test_a_forecast_goes_on_with_the_line_the_season_and_the_memory():
    truth = {"changepoints": [60], "beta_first": 5, "slope_first": 0.2, "jump": -0.5, "pacf": 0.8}
    options = {"vary": "slope", "seasonal": 2, "order": 1}
    y = cz.simulate("segmented", n=120, season=2, sigma=0.3, random_seed=1, **truth, **options)
    idata = cz.fit(cz.models.segmented(y, changepoints=1, **options), random_seed=1)
    draws = Posterior(idata).sample()
    t = np.arange(119, 123)
    line = (
        draws["beta"][:, 1]
        + draws["slope"][:, 1:] * (t - draws["changepoints"] + 1)
        + draws["season"] * (-1) ** t
    )
    expected = line + (y.iloc[-1] - line[:, :1]) * draws["pacf"] ** np.arange(4)
    forecast = cz.forecast(idata, 3, random_seed=1).draws.to_numpy()
    for step in range(3):
        assert_mean(forecast[:, step] - expected[:, step + 1], 0)
    assert_mean(((forecast[:, 0] - expected[:, 1]) / draws["sigma"]) ** 2, 1)
    assert (
        cz.forecast(idata, 30, further_changes=True, random_seed=1).draws[:, -1].std()
        > 1.2 * cz.forecast(idata, 30, random_seed=1).draws[:, -1].std()
    )


@pytest.mark.parametrize(
    "options",
    [
        {"order": 2, "vary": ["level", "spread"], "likelihood": "student_t"},
        {"likelihood": "negative_binomial", "exposure": 2, "vary": "slope"},
        {"likelihood": "binomial", "trials": 12, "seasonal": 3},
    ],
)
@pytest.mark.thorough
def test_the_pointwise_likelihood_is_pymcs(options, short):
    model = cz.models.segmented(np.nan_to_num(short), **options)
    idata = cz.fit(model, draws=20, chains=2, random_seed=1)
    ours = idata.log_likelihood["y"].to_numpy().sum(axis=-1)
    theirs = pm.compute_log_likelihood(
        idata, model=model, extend_inferencedata=False, progressbar=False
    )
    np.testing.assert_allclose(ours, theirs["y"].to_numpy().reshape(2, 20, -1).sum(axis=-1))


def test_a_counts_own_latent_error_is_integrated_out(short):
    idata = cz.fit(
        cz.models.segmented(short, likelihood="poisson", order=1, changepoints=0),
        draws=20,
        random_seed=1,
    )
    draw = idata.posterior.isel(chain=0, draw=-1)
    phi, errors, level = draw["pacf"].item(), draw["latent"].to_numpy(), draw["beta"].item()
    law = stats.norm(
        phi * (errors[0] + errors[2]) / (1 + phi**2), draw["sigma"].item() / np.hypot(1, phi)
    )
    expected = integrate.quad(
        lambda e: law.pdf(e) * stats.poisson.pmf(short[1], np.exp(level + e)),
        *law.interval(1 - 1e-12),
    )
    assert idata.log_likelihood["y"][0, -1, 1].item() == pytest.approx(
        np.log(expected[0]), abs=1e-4
    )


@pytest.mark.thorough
def test_a_logarithm_is_compared_saved_and_forecast_in_the_datas_units(tmp_path):
    y = np.random.default_rng(1).lognormal(3 + (T >= 50), 0.6)
    y[[3, 119]] = np.nan
    models = {"log": cz.models.segmented(y, log=True, order=1), "plain": cz.models.segmented(y)}
    cz.save(cz.fit(models["log"], random_seed=1), tmp_path / "log.nc")
    loaded = cz.load(tmp_path / "log.nc")
    assert cz.compare({"log": loaded, "plain": models["plain"]}, random_seed=1).index[0] == "log"
    assert cz.forecast(loaded, 1, random_seed=1).table()["median"].item() == pytest.approx(
        np.exp(4), rel=0.25
    )
    assert np.isfinite(cz.leave_future_out(models["log"], 2, random_seed=1)).tolist() == [
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": "trend"}, "vary must name"),
        ({"vary": "spread", "likelihood": "poisson"}, "follows their level"),
        ({"likelihood": "weibull"}, "likelihood must be"),
        ({"likelihood": "binomial"}, "needs trials"),
        ({"trials": 10}, "trials goes with"),
        ({"seasonal": 200}, "seasonal must be"),
        ({"seasonal": "year"}, "needs dates"),
        ({"seasonal": 4, "harmonics": 3}, "harmonics must be"),
        ({"order": -1}, "order must be"),
        ({"log": True}, "positive values"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        cz.models.segmented(T % 5, **options)


@pytest.mark.thorough
@pytest.mark.both_pymcs
def test_a_prior_that_skips_a_number_of_changes_gives_way_to_the_general_steps():
    model = cz.models.segmented(np.arange(30.0) % 7, number=[1, 0, 0, 1])
    assert "compiled_sweep" not in [step.name for step in cz.samplers.steps(model)]
