import itertools

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import softmax

import cpzoo as cz
from cpzoo.distributions import Changepoints, by_regime
from cpzoo.kernels import birth_death
from cpzoo.programs.family import family_of
from cpzoo.samplers import BirthDeathMove
from tests.reference.enumeration import (
    assert_locations,
    enumerate_posterior,
    location_of,
    placements,
)
from tests.reference.montecarlo import Z_LIMIT, assert_mean, joint_distribution_z
from tests.reference.sampling import sample

autoregression = cz.models.autoregression
SCALES = {"centre": 3.0, "signal": 1.5, "noise": 0.8}
Y = np.array([2.1, 2.9, 2.2, 2.6, np.nan, 3.0, 2.4, 5.1, 3.9, 5.6, 4.2, 6.3, 4.8, 5.0])


def segment_evidence(y, x, order):
    """Integrating the coefficients and the variance out of a regression leaves a multivariate t."""
    lags = [pd.Series(y).shift(j + 1) - 3 for j in range(order)]
    columns = np.column_stack([np.ones(len(y)), *x, *lags])
    used = ~np.isnan(y + columns.sum(axis=1))
    slopes = [3 / column[used].std() for column in x]
    intercept = np.sqrt(
        9 + sum((s * column[used].mean()) ** 2 for s, column in zip(slopes, x, strict=True))
    )
    prior = np.diag([intercept, *slopes, *[0.5] * order]) / 0.8

    def segment(start, stop):
        rows = start + np.flatnonzero(used[start:stop])
        if not len(rows):
            return 0.0
        shape = 0.32 * (np.eye(len(rows)) + columns[rows] @ prior**2 @ columns[rows].T)
        return stats.multivariate_t(np.full(len(rows), 3), shape, df=2).logpdf(y[rows])

    return segment


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(0, 2), st.booleans())
def test_exact_agrees_with_enumeration(seed, order, covariate):
    rng = np.random.default_rng(seed)
    y, x = rng.normal(np.repeat([2, 4], 7)), [rng.normal(1, 1, 14)] * covariate
    y[rng.integers(14)] = np.nan
    options = {"order": order, "changepoints": (0, 2), "min_segment": 2, "scales": SCALES}
    summary = cz.exact(autoregression(y, *x, **options))
    posterior, evidence = enumerate_posterior(14, range(3), segment_evidence(y, x, order), 2)
    assert summary.log_evidence == pytest.approx(evidence)
    np.testing.assert_allclose(summary.location, location_of(posterior, 14), atol=1e-9)


@pytest.fixture
def model():
    return autoregression(
        Y, changepoints=(0, 3), min_segment=2, scales=SCALES, expected_changes=1.5
    )


@pytest.mark.parametrize(
    "how",
    [
        "auto",
        pytest.param("paper", marks=[pytest.mark.thorough, pytest.mark.both_pymcs]),
        pytest.param("step", marks=[pytest.mark.thorough, pytest.mark.both_pymcs]),
    ],
)
def test_samplers_agree_with_the_exact_answer(model, how):
    summary = cz.exact(model)
    np.testing.assert_allclose(
        summary.number, softmax(summary.log_bayes_factors + stats.poisson(1.5).logpmf(range(4)))
    )
    if how == "step":
        idata = sample(model, BirthDeathMove(birth=0.1, death=0.4, window=2, model=model), 10_000)
    else:
        idata = cz.fit(model, how, random_seed=1)
    m = idata.posterior["changepoints"].to_numpy()
    for position, probability in enumerate(summary.location, start=1):
        assert_mean((m == position).any(axis=-1), probability, precision=0.04)
    for name, label in [("beta", "beta[intercept]"), ("phi", "phi[1]"), ("sigma", "sigma")]:
        draws = idata.posterior[name].to_numpy()[:, :, 1].reshape(m.shape[:2])
        quartile = summary.posterior(label, 1, changes=1).ppf(0.25)
        assert_mean(draws < quartile, 0.25, name, given=(m < 14).sum(axis=-1) == 1)
    assert cz.summarize(idata).y.equals(pd.Series(Y))


@pytest.mark.thorough
def test_the_bic_score_is_least_squares():
    y = np.nan_to_num(Y, nan=2.7)
    model = autoregression(y, order=0, changepoints=(0, 2))

    def segment(a, b):
        return -(b - a) / 2 * np.log(y[a:b].var()) - np.log(14)

    idata = sample(model, BirthDeathMove(score="bic", model=model), 10_000)
    assert_locations(idata, enumerate_posterior(14, range(3), segment, 3)[0], 14, precision=0.04)


@pytest.mark.thorough
def test_a_flat_likelihood_returns_the_prior():
    number = stats.poisson(1.5).pmf(range(4))
    with pm.Model() as model:
        Changepoints("changepoints", 12, number=number, min_segment=3)
        idata = sample(model, BirthDeathMove(birth=0.4, death=0.15, window=3), 15_000)
    options = [placements(12, k, 3) for k in range(4)]
    prior = {
        m: number[k] / number.sum() / len(some) for k, some in enumerate(options) for m in some
    }
    assert_locations(idata, prior, 12)
    changes = (idata.posterior["changepoints"] < 12).sum("changepoints_dim_0")
    for k in range(4):
        assert_mean(changes == k, number[k] / number.sum(), precision=0.02)


@pytest.mark.thorough
def test_birth_and_death_in_a_users_own_model():
    y = np.nan_to_num(Y, nan=2.7)[3:] - 3.5
    with pm.Model(coords={"regime": range(3)}) as model:
        m = Changepoints("changepoints", 11, (0, 2))
        pm.Normal("y", by_regime(pm.Normal("mean", dims="regime"), m, 11), 1.2, observed=y)
        idata = sample(model, [BirthDeathMove(), cz.samplers.RegimeRandomWalk()], 10_000)

    def segment(a, b):
        return stats.multivariate_normal(cov=1 + 1.44 * np.eye(b - a)).logpdf(y[a:b])

    assert_locations(idata, enumerate_posterior(11, range(3), segment)[0], 11, precision=0.04)


@pytest.mark.slow
def test_priors_that_are_not_conjugate():
    y = np.nan_to_num(Y, nan=2.7)
    priors = {"beta": pm.Normal.dist(3, 2), "sigma": pm.LogNormal.dist(-0.3, 0.4)}
    grid = stats.lognorm(0.4, scale=np.exp(-0.3)).ppf((np.arange(300) + 0.5) / 300)

    def segment(a, b):
        laws = (
            stats.multivariate_normal(np.full(b - a, 3), 4 + s**2 * np.eye(b - a)) for s in grid
        )
        return np.log(np.mean([law.pdf(y[a:b]) for law in laws]))

    idata = cz.fit(autoregression(y, order=0, changepoints=(0, 2), priors=priors), random_seed=1)
    assert_locations(idata, enumerate_posterior(14, range(3), segment, 3)[0], 14)


def joint_z(method, iterations=1500):
    n, options = 9, [placements(9, k, 2) for k in range(3)]
    model = autoregression(np.arange(9.0), changepoints=(0, 2), min_segment=2, scales=SCALES)
    model["conjugate_prior"].set_value(np.array([3, 6, 2.0]))  # lighter tails, so that means exist

    def draw_prior(rng):
        some = options[rng.integers(3)]
        sigma = rng.gamma(6, 1 / 2, 3) ** -0.5
        phi = rng.normal(0, sigma * 0.5 / 0.8)
        beta = rng.normal(3 * (1 - phi), sigma * 3 / 0.8)
        m = [*some[rng.integers(len(some))], n, n][:2]
        return {
            "changepoints": np.array(m),
            "beta": beta[:, None],
            "phi": phi[:, None],
            "sigma": sigma,
        }

    def draw_data(rng, state):
        y = [0.0]
        for r in np.searchsorted(state["changepoints"], range(1, n), side="right"):
            y.append(
                rng.normal(state["beta"][r, 0] + state["phi"][r, 0] * y[-1], state["sigma"][r])
            )
        return np.array(y)

    def transition(rng, state, y):
        model["values"].set_value(y[1:])
        program = family_of(model).program(model, method=method)
        values = (
            program.chains([rng], state)[0].advance(1, 20, False)[0]
            if method == "paper"
            else program.draw(rng, 1)
        )
        return {name: draws[0] for name, draws in values.items()}

    def features(state, y):
        m, sigma, phi = state["changepoints"], state["sigma"], state["phi"][:, 0]
        residual = (y[1] - state["beta"][0, 0]) / sigma[0]
        return [*(m < n), *m, *np.log(sigma), *phi, *phi**2, residual**2]

    return joint_distribution_z(draw_prior, draw_data, transition, features, iterations, seed=1)


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.thorough
def test_joint_distribution(method):
    assert joint_z(method) < Z_LIMIT


@pytest.mark.slow
def test_the_joint_test_notices_a_dropped_hastings_term(monkeypatch):
    def without(*arguments, propose=birth_death.propose):
        move, proposal, log_hastings, *slots = propose(*arguments)
        return move, proposal, 0.0 if log_hastings > -np.inf else log_hastings, *slots

    monkeypatch.setattr(birth_death, "run", birth_death.run.py_func)
    monkeypatch.setattr(birth_death, "propose", without)
    assert joint_z("paper", 5000) > Z_LIMIT


@pytest.mark.parametrize(
    ("name", "order", "expected"),
    [("nile", 0, [28]), ("nile", 1, [28]), ("real_interest", 0, [47, 79])],
)
def test_the_least_squares_breaks_are_found_in_any_units(name, order, expected):
    y = cz.datasets.load(name).iloc[:, 0]
    plain, scaled = (cz.exact(autoregression(v, order=order)) for v in (y, 1e6 * y + 1e9))
    assert plain.changepoints["m"].tolist() == expected
    np.testing.assert_allclose(scaled.location, plain.location, atol=1e-8)


def test_with_a_lag_the_second_break_in_real_interest_is_less_sure():
    found = cz.exact(autoregression(cz.datasets.load("real_interest")["rate"])).changepoints
    assert found["m"][0] == 47
    assert found["m_lower"][1] <= 79 <= found["m_upper"][1]


@pytest.mark.parametrize("order", [0, 2])
def test_constant_stretches(order):
    noise = np.random.default_rng(1).normal(size=100)
    assert cz.exact(autoregression(np.full(60, 0.1), order=order)).p_change < 0.5
    stuck = cz.exact(autoregression(np.where(np.arange(100) < 60, noise, 0.3), order=order))
    assert stuck.changepoints["m"].tolist() == [pytest.approx(60, abs=1)]
    step = cz.summarize(
        cz.fit(autoregression(np.repeat([1.0, 2.0], 30), order=order), random_seed=1)
    )
    assert step.changepoints["m"].tolist() == [30]


def test_simulated_changes_in_dynamics_are_recovered():
    truth = {"changepoints": [400], "beta": 1, "phi": [[0.5, 0.3], [-0.4, 0.0]], "sigma": [1, 2]}
    y = cz.simulate("autoregression", truth, n=900, random_seed=1)
    summary = cz.exact(autoregression(y, order=2), level=0.999)
    assert summary.changepoints["m_lower"].item() <= 400 <= summary.changepoints["m_upper"].item()
    for (regime, name), value in zip(
        itertools.product([0, 1], ["phi[1]", "phi[2]"]), np.ravel(truth["phi"]), strict=True
    ):
        assert (
            summary.estimates.loc[(regime, name), "lower"]
            < value
            < summary.estimates.loc[(regime, name), "upper"]
        )
    assert cz.rmse(summary) == pytest.approx(np.sqrt(4 / 9 + 4 * 5 / 9), rel=0.1)
    cz.plot(summary, "diagnostics").canvas.draw()


@pytest.mark.slow
def test_it_is_generative_and_pointwise(model):
    idata = cz.fit(model, random_seed=1).isel(draw=slice(50))
    with model:
        pm.compute_log_likelihood(idata, progressbar=False)
        replicates = pm.sample_posterior_predictive(idata, progressbar=False, random_seed=1)
    assert (
        idata.log_likelihood["y"].shape == replicates.posterior_predictive["y"].shape == (4, 50, 11)
    )


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="lower order"):
        autoregression(np.tile([1, np.nan], 10))
    with pytest.raises(ValueError, match="order must be"):
        autoregression(Y, order=-1)
    with pytest.raises(ValueError, match="birth and death must both"):
        BirthDeathMove(birth=0, model=autoregression(Y))


@pytest.mark.filterwarnings("ignore::cpzoo.DataWarning")
def test_a_series_too_wide_for_the_running_sums_is_never_answered_in_silence():
    noise = np.random.default_rng(1).normal(size=40)
    scales = {"centre": 0, "signal": 1, "noise": 1}
    wide = autoregression(np.append(noise[:30], 1e9 + noise[30:]), order=0, scales=scales)
    with pytest.warns(cz.DataWarning, match="rounding can swamp"):
        cz.exact(wide)
    explosive = autoregression(np.append(4.0 ** np.arange(30), noise), order=2, scales=scales)
    with pytest.raises(ValueError, match="Take logarithms"):
        cz.fit(explosive, random_seed=1)
