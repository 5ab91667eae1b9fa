import pickle
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import integrate, stats
from scipy.special import logsumexp

import cpzoo as cz
from cpzoo._compat import PYMC_6, groups_of, make_result
from cpzoo.kernels.pointwise import poisson_lognormal
from tests.reference.latent_grid import integrate as grid
from tests.reference.latent_grid import paper_priors
from tests.reference.montecarlo import Z_LIMIT, assert_mean

MONTHS = pd.period_range("2020-01", periods=30, freq="M")
Y = pd.Series(np.random.default_rng(1).poisson(np.repeat([2, 9], 15)), MONTHS, dtype=float).mask(
    MONTHS == "2020-05"
)
LATENT = pd.Series(np.sin(np.arange(30)), MONTHS).where(np.arange(30) % 3 > 0)
BUILDERS = {
    "latent_poisson": lambda: cz.models.latent_poisson(Y),
    "partial_latent_poisson": lambda: cz.models.partial_latent_poisson(Y, LATENT),
    "partial_ar1": lambda: cz.models.partial_ar1(LATENT),
    "poisson": lambda: cz.models.poisson(Y, changepoints=(0, 3)),
    "hidden_markov_poisson": lambda: cz.models.hidden_markov_poisson(Y),
    "multipath_poisson": lambda: cz.models.multipath_poisson(pd.DataFrame({"a": Y, "b": Y + 1})),
    "autoregression": lambda: cz.models.autoregression(Y, cz.data.trend(Y)),
    "ordinal_probit": lambda: cz.models.ordinal_probit(Y // 4, expected_changes=1),
    "negative_binomial": lambda: cz.models.negative_binomial(Y, cz.data.seasonal(Y, 12)),
    "binomial": lambda: cz.models.binomial(Y, 60),
    "segmented": lambda: cz.models.segmented(Y, vary=["level", "slope"], seasonal=4),
}
pytestmark = pytest.mark.filterwarnings(
    "ignore::cpzoo.ConvergenceWarning", "ignore::UserWarning:arviz.*"
)


def fit(model, draws=200):
    return cz.fit(model, draws=draws, random_seed=1)


@pytest.mark.parametrize("name", cz.models.__all__)
@pytest.mark.thorough
def test_every_model_scores_forecasts_and_survives_a_file(name, tmp_path):
    model = BUILDERS[name]()
    idata = fit(model)
    cz.save(idata, tmp_path / "fit.nc")
    loaded = cz.load(tmp_path / "fit.nc")
    for group, dataset in groups_of(idata).items():
        xr.testing.assert_equal(groups_of(loaded)[group], dataset)
    assert str(cz.summarize(loaded)) == str(cz.summarize(idata))
    assert cz.summarize(loaded).y.index.equals(MONTHS)
    assert "posterior" in groups_of(az.from_netcdf(tmp_path / "fit.nc"))
    loo = az.loo(loaded)
    assert -np.inf < (loo.elpd if PYMC_6 else loo.elpd_loo) < 0
    forecast = cz.forecast(loaded, 3, further_changes=name != "multipath_poisson", random_seed=1)
    assert forecast.draws["time"].to_index()[0] == pd.Period("2022-07")
    assert np.isfinite(forecast.table()["median"]).all()
    cz.plot(forecast).canvas.draw()

    def quiet():  # PyMC 5 alters the dictionary that it is given
        return {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}

    with model:
        few = idata.isel(draw=slice(20))
        pm.sample_posterior_predictive(few, extend_inferencedata=True, random_seed=1, **quiet())
        if "latent" not in idata.posterior:
            theirs = pm.compute_log_likelihood(few, extend_inferencedata=False, **quiet())["y"]
            np.testing.assert_allclose(few.log_likelihood["y"], theirs, rtol=1e-6, atol=1e-9)
    assert few.posterior_predictive["y"].shape[2:] == few.observed_data["y"].shape
    (az.plot_ppc_tstat if PYMC_6 else az.plot_ppc)(few, var_names=["y"])


@pytest.mark.parametrize(
    ("count", "mean", "sd"), [(0, 1, 1), (3, -2, 0.5), (500, 1, 2), (10**6, 13.8, 0.1)]
)
def test_a_latent_value_is_integrated_out(count, mean, sd):
    def integrand(x):
        return stats.poisson.pmf(count, np.exp(x)) * stats.norm.pdf(x, mean, sd)

    peak = np.log(count + 0.5) + np.array([-8, 0, 8]) / np.sqrt(count + 1)
    expected = np.log(integrate.quad(integrand, -20, 20, points=peak, epsabs=0, limit=200)[0])
    ours = poisson_lognormal(
        np.array([1.0 * count]), np.array([[1.0 * mean]]), np.array([[sd**2.0]])
    )
    assert ours.item() == pytest.approx(expected, abs=1e-4)


@pytest.mark.thorough
def test_loo_with_a_latent_path_matches_exact_refits(short):
    """p(y[t] | the rest) is a ratio of two evidences, each from the grid."""
    idata = fit(cz.models.latent_poisson(short, priors=paper_priors()), 5000)
    loo, terms = az.loo(idata, pointwise=True), idata.log_likelihood["y"].to_numpy()
    pointwise = (loo.elpd_i if PYMC_6 else loo.loo_i).to_numpy()
    for t in (1, 3, 4):
        expected = (
            grid(short).log_evidence
            - grid(np.where(np.arange(14) == t, np.nan, short)).log_evidence
        )
        assert_mean(np.exp(expected - terms[..., t]), 1, precision=0.05, rounding=1e-3)
        assert pointwise[t] == pytest.approx(
            np.log(terms[..., t].size) - logsumexp(-terms[..., t]), abs=0.01
        )


@pytest.mark.thorough
@pytest.mark.both_pymcs
def test_compare_ranks_scores_and_refuses():
    models = {
        "change": cz.models.poisson(Y),
        "none": cz.models.poisson(Y, changepoints=0),
        "ar": cz.models.autoregression(Y),
    }
    table = cz.compare(models, future=3, random_seed=1)
    assert (table.index[0], table.index[-1]) == ("change", "none")
    assert table["rmse"].idxmax() == table["pmcc"].idxmax() == "none"
    fits = {name: fit(models[name]) for name in ("change", "none")}
    assert az.compare(fits).index[0] == "change"
    assert cz.compare(fits).loc["none", "log_evidence"] == cz.exact(models["none"]).log_evidence
    with pytest.raises(ValueError, match="different observations"):
        cz.compare(fits | {"other": fit(cz.models.poisson(Y + 1))})


@pytest.mark.thorough
@pytest.mark.both_pymcs
def test_leave_future_out_is_a_ratio_of_evidences():
    def build(y):
        return cz.models.poisson(y, priors={"rate": pm.Gamma.dist(2, 0.5)})

    scores = cz.leave_future_out(build(Y), 2, random_seed=1)
    evidences = [cz.exact(build(Y.where(np.arange(30) < t))).log_evidence for t in (28, 29, 30)]
    # A likelihood whose spread is below its mean has, over 4,000 draws, a log with this error.
    np.testing.assert_allclose(scores, np.diff(evidences), atol=Z_LIMIT / 4000**0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["autoregression", "poisson", "latent_poisson", "negative_binomial"]
)
def test_forecasts_are_calibrated(name):
    """With the truth drawn from the prior, its randomized rank among the draws is uniform."""
    rng, ranks, x = np.random.default_rng(1), [], np.cos(np.arange(23))
    options = {
        "autoregression": {"scales": {"centre": 0, "signal": 1, "noise": 1}},
        "poisson": {"priors": {"rate": pm.Gamma.dist(3, 1)}},
        "latent_poisson": {"priors": paper_priors()},
        "negative_binomial": {
            "priors": {"beta": pm.Normal.dist(1, 0.5), "dispersion": pm.LogNormal.dist(1, 0.5)}
        },
    }[name]

    def build(y, changes):
        covariates = [x[: len(y)]] if name in ("latent_poisson", "negative_binomial") else []
        return getattr(cz.models, name)(
            y, *covariates, changepoints=changes, min_segment=3, **options
        )

    whole = build(np.arange(23) % 2, 1)
    for _ in range(80):
        y = cz.simulate(whole, changepoints=[rng.integers(3, 18)], random_seed=rng)
        idata = cz.fit(build(y[:20], 1), draws=200, chains=1, random_seed=rng)
        future = x[20:] if name in ("latent_poisson", "negative_binomial") else None
        draws = np.asarray(cz.forecast(idata, 3, covariates=future, random_seed=rng))[:, -1]
        ranks.append((draws < y[22]).mean() + rng.random() * (draws == y[22]).mean())
    assert stats.kstest(ranks, "uniform").pvalue > 1e-3
    assert_mean(np.abs(np.array(ranks) - 0.5) < 0.4, 0.8)


def test_forecasts_use_the_last_regime_and_future_inputs():
    exposure = np.linspace(1, 2, 30)
    idata = fit(cz.models.poisson(Y, exposure=exposure, changepoints=(0, 3)), 2000)
    last = idata.posterior["rate"].isel(regime=idata.posterior["n_changepoints"])
    draws = np.asarray(cz.forecast(idata, 2, exposure=[1, 10], random_seed=1))
    assert_mean(draws[:, 1] - 10 * last.to_numpy().ravel(), 0)
    steady, changing = (
        cz.forecast(idata, 40, exposure=5, further_changes=flag, random_seed=1)
        for flag in (False, True)
    )
    assert changing.draws[:, -1].std() > 2 * steady.draws[:, -1].std()
    with pytest.raises(ValueError, match="pass exposure"):
        cz.forecast(idata, 2)
    with pytest.raises(ValueError, match=r"future values of \['x0'\]"):
        cz.forecast(fit(cz.models.autoregression(Y, exposure**2)), 2)


def test_an_autoregression_is_carried_across_a_final_gap():
    y = 50 * 0.9 ** np.arange(40) + np.random.default_rng(1).normal(0, 0.01, 40)
    idata = fit(cz.models.autoregression(np.append(y[:20], [np.nan] * 2), changepoints=0))
    np.testing.assert_allclose(
        cz.forecast(idata, 2, random_seed=1).table()["median"], y[22:24], atol=0.15
    )


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2021-03-20", periods=30, tz="Europe/Oslo"),
        pd.Index(MONTHS.strftime("%b %y")),
        pd.Index(MONTHS.start_time.date),
    ],
)
def test_labels_and_notes_come_back(labels, tmp_path):
    summary = cz.detect(Y.set_axis(labels), model="poisson")
    cz.save(summary, tmp_path / "fit.nc")
    loaded = cz.summarize(cz.load(tmp_path / "fit.nc"))
    assert (loaded.y.index.tolist(), loaded.notes) == (labels.tolist(), summary.notes)


def test_a_version_1_file_still_opens():
    idata = cz.load(Path(__file__).parent / "format_1.nc")
    summary = cz.summarize(idata)
    assert summary.changepoints["first_after"].tolist() == [pd.Period("2021-03")]
    assert summary.y.equals(Y)
    assert cz.compare({"a": idata, "b": fit(cz.models.poisson(Y, changepoints=0))}).index[0] == "a"
    assert cz.forecast(idata, 1).table().index[0] == pd.Period("2022-07")


def test_a_failed_save_keeps_the_old_file_and_bad_files_are_named(tmp_path):
    idata, path = fit(cz.models.poisson(Y)), tmp_path / "fit.nc"
    assert pickle.loads(pickle.dumps(idata)).log_likelihood["y"].shape == (4, 200, 29)
    cz.save(idata, path)
    before, idata.posterior.attrs["junk"] = path.read_bytes(), object()
    with pytest.raises(TypeError):
        cz.save(idata, path)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])
    path.write_bytes(before[:2000])
    with pytest.raises(ValueError, match="damaged"):
        cz.load(path)
    xr.Dataset(attrs={"cpzoo_format": 3}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ValueError, match="Upgrade"):
        cz.load(path)


def test_compare_reuses_our_log_likelihood_and_not_pymcs(coal):
    model = cz.models.poisson(coal)
    fit, other = (cz.fit(model, random_seed=1) for _ in range(2))
    doubled = fit.log_likelihood["y"].to_numpy() * 2
    groups = groups_of(fit)
    ours = groups["log_likelihood"].assign(y=groups["log_likelihood"]["y"].copy(data=doubled))
    for terms, factor in ((ours, 2), (ours.drop_attrs(), 1)):
        table = cz.compare({"a": make_result(groups | {"log_likelihood": terms}), "b": other})
        elpd = table.filter(regex="^elpd(_loo)?$").iloc[:, 0]
        assert elpd["a"] / elpd["b"] == pytest.approx(factor, rel=0.05)
