"""The step methods inside `pm.sample`: on zoo models, altered ones, and users' own."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import cpzoo as cz
from cpzoo.distributions import Changepoints, SwitchingAR1, by_regime
from cpzoo.programs.latent import LatentProgram
from cpzoo.samplers import (
    AR1Gibbs,
    ChangepointGibbs,
    ChangepointMetropolis,
    LatentAR1Metropolis,
    LatentBlockMetropolis,
    MomentMatchedSwitch,
    RegimeRandomWalk,
    steps,
)
from cpzoo.samplers.compiled_sweep import CompiledSweep
from tests.reference.latent_grid import assert_matches, integrate, paper_priors
from tests.reference.montecarlo import assert_mean
from tests.reference.sampling import sample

pytestmark = pytest.mark.thorough


def kinds(chosen):
    return [type(step).__name__ for step in chosen]


@pytest.fixture
def model(short):
    return cz.models.latent_poisson(short, priors=paper_priors())


@pytest.fixture(scope="module")
def exact(short):
    return integrate(short)


def test_plain_sample_picks_the_compiled_sweep(model, exact):
    idata = sample(model)
    assert "accept_jump" in idata.sample_stats
    assert_matches(idata, exact, precision=0.015)
    assert cz.summarize(idata).y.isna().sum() == 1


@pytest.mark.slow
def test_the_papers_moves_compose_with_nuts(model, exact):
    assert_matches(sample(model, steps(model, "paper", nuts=["beta"]), 8000), exact, precision=0.04)


def test_the_papers_moves_with_nuts_in_spawned_processes_with_the_bar_on(model):
    chosen = steps(model, "paper", nuts=["beta"])
    assert kinds(chosen) == [
        "ChangepointMetropolis",
        "LatentAR1Metropolis",
        "AR1Gibbs",
        "MomentMatchedSwitch",
        "NUTS",
    ]
    idata = sample(model, chosen, 200, tune=100, cores=2, mp_ctx="spawn", progressbar=True)
    for move in ("changepoint", "latent", "alpha", "switch"):
        assert 0 < idata.sample_stats[f"accept_{move}"].mean() < 1
    assert idata.sample_stats["accept_tau"].mean() == 1


@pytest.mark.parametrize("method", ["auto", "paper"])
def test_steps_start_each_chain_afresh(model, method):
    chosen = steps(model, method)
    serial = sample(model, chosen, 30, tune=130)
    parallel = sample(model, chosen, 30, tune=130, cores=2, progressbar=True)
    np.testing.assert_array_equal(serial.posterior["beta"], parallel.posterior["beta"])


def test_the_switch_tunes_in_warm_up_only(model):
    step, point = MomentMatchedSwitch(model=model, rng=1), model.initial_point()
    start = step.gap_scales.copy()
    step.step(point)
    tuned = step.gap_scales.copy()
    step.stop_tuning()
    step.step(point)
    assert np.all(tuned != start)
    np.testing.assert_array_equal(step.gap_scales, tuned)


def test_an_added_potential_and_another_prior_family(short):
    model = cz.models.latent_poisson(
        short, priors=paper_priors() | {"tau": pm.LogNormal.dist(1.5, 0.4)}
    )
    with model:
        m = model["changepoints"][0]
        tilt = pm.math.switch(m < len(short), -0.3 * m, 0) - 2 * (model["alpha"] ** 2).sum()
        pm.Potential("tilt", tilt)
    densities = {
        "tau": stats.lognorm(0.4, scale=np.exp(1.5)).pdf,
        "alpha": lambda a: stats.norm(0.2, 0.2**-0.5).pdf(a) * np.exp(-2 * a**2),
    }
    expected = integrate(short, densities=densities, odds=np.exp(-0.3 * np.arange(1, len(short))))
    assert_matches(cz.fit(model, draws=2000, tune=300, chains=2, random_seed=1), expected, 0.02)


@pytest.mark.slow
def test_bounded_and_heavy_tailed_priors(short):
    priors = {"beta": pm.StudentT.dist(30, mu=0.5, sigma=0.7), "alpha": pm.Beta.dist(4, 4)}
    model = cz.models.latent_poisson(short, priors=paper_priors() | priors, vary=["beta", "tau"])
    densities = {"beta": stats.t(30, 0.5, 0.7).pdf, "alpha": stats.beta(4, 4).pdf}
    expected = integrate(short, densities=densities, shared=("alpha",))
    assert_matches(cz.fit(model, draws=5000, random_seed=1), expected, 0.01)


def test_set_data_reaches_fit_and_steps_made_earlier(model, short):
    chosen, other = steps(model), np.where(np.isnan(short), np.nan, 2.0)
    pm.set_data({"counts": other[~np.isnan(other)]}, model=model)
    expected = integrate(other)
    assert_matches(cz.fit(model, random_seed=1), expected)
    assert_matches(sample(model, chosen), expected)


def test_an_alteration_that_keeps_every_name_is_noticed(model):
    """Only the comparison of densities can tell this model from the original."""
    altered = pm.do(model, {"exposure": np.full(14, 2.0)})
    assert kinds(steps(altered.copy())) == ["CompiledSweep"]
    altered["y"].owner.inputs[2] **= 1.01
    with pytest.raises(cz.UnsupportedModelError, match="log density"):
        CompiledSweep(program=LatentProgram, model=altered)


@pytest.mark.slow
def test_a_parameter_fixed_with_do(model, short):
    fixed = pm.do(model, {"tau": np.array([4.0, 4.0])})
    node = np.geomspace(0.25, 30, 14)[8]
    pm.set_data({"tau": np.full(2, node)}, model=fixed)
    expected = integrate(short, densities={"tau": lambda tau: np.isclose(tau, node)})
    del expected.means["tau"]
    idata = cz.fit(fixed, draws=12_000, chains=2, random_seed=1)
    assert_matches(idata, expected)
    assert cz.rmse(idata) < np.nanstd(short)


@pytest.fixture(scope="module")
def negative_binomial(short):
    """A user's own model, with another likelihood and another prior for tau."""
    y = np.nan_to_num(short, nan=5)
    n = len(y)
    with pm.Model(coords={"regime": [0, 1]}) as model:
        m = Changepoints("changepoints", n, (0, 1))
        beta = pm.Normal("beta", 0, 1, dims="regime")
        alpha = pm.TruncatedNormal("alpha", 0.2, tau=0.2, lower=-1, upper=1, dims="regime")
        tau = pm.LogNormal("tau", 1.5, 0.4, dims="regime")
        latent = SwitchingAR1("latent", alpha, tau, m, n)
        pm.NegativeBinomial("y", pm.math.exp(by_regime(beta, m, n) + latent), 8, observed=y)

    def likelihood(count, log_rate):
        return stats.nbinom.pmf(count, 8, 8 / (8 + np.exp(log_rate)))

    return model, integrate(y, likelihood, {"tau": stats.lognorm(0.4, scale=np.exp(1.5)).pdf})


def test_the_papers_moves_in_a_users_own_model(negative_binomial):
    model, expected = negative_binomial
    with model:
        chosen = [
            RegimeRandomWalk(["beta", "tau"]),
            AR1Gibbs(),
            ChangepointMetropolis(switch=False),
            LatentAR1Metropolis(),
            MomentMatchedSwitch(),
        ]
    idata = sample(model, chosen, 6000)
    assert_matches(idata, expected, precision=0.04)
    assert len(cz.summarize(idata).location) == 13


@pytest.mark.slow
def test_block_and_gibbs_steps_in_a_users_own_model(negative_binomial):
    model, expected = negative_binomial
    with model:
        chosen = [RegimeRandomWalk(), ChangepointGibbs(), LatentBlockMetropolis()]
    assert_matches(sample(model, chosen, 5000), expected, precision=0.05)


@pytest.mark.slow
def test_plain_sample_on_a_users_own_model(negative_binomial):
    model, expected = negative_binomial
    assert_matches(sample(model, draws=6000), expected)


@pytest.mark.parametrize("step", [LatentAR1Metropolis, LatentBlockMetropolis])
def test_latent_steps_when_a_term_ties_sites_together(step):
    """A Normal observation of the path's sum, for which the posterior is known."""
    with pm.Model() as model:
        latent = SwitchingAR1("latent", 0.5, 2.0, 3, 5)
        pm.Normal("total", latent.sum(), 1, observed=3.0)
        path = sample(model, step()).posterior["latent"].to_numpy()
    covariance = 0.5 ** np.abs(np.subtract.outer(range(5), range(5))) / 1.5
    gain = covariance.sum(axis=0) / (covariance.sum() + 1)
    for t in (0, 2):
        assert_mean(path[..., t], 3 * gain[t], precision=0.05)
        variance = covariance[t, t] - gain[t] * covariance[t].sum()
        assert_mean((path[..., t] - 3 * gain[t]) ** 2, variance)


@pytest.mark.parametrize("step", [ChangepointMetropolis, ChangepointGibbs])
def test_changepoint_steps_on_a_plain_discrete_uniform(step):
    y, positions = np.array([4, 3, 5, 2, 3, 1, 0, 2]), np.arange(2, 8)
    with pm.Model() as model:
        m = pm.DiscreteUniform("m", 2, 7)
        pm.Poisson("y", pm.math.switch(np.arange(8) < m, 4, 1.5), observed=y)
        draws = sample(model, step([m])).posterior["m"].to_numpy()
    weights = [stats.poisson.pmf(y, np.where(np.arange(8) < k, 4, 1.5)).prod() for k in positions]
    for position, weight in zip(positions, weights, strict=True):
        assert_mean(draws == position, weight / sum(weights), precision=0.03)


@pytest.mark.parametrize("step", [ChangepointMetropolis, ChangepointGibbs])
def test_a_changepoint_step_alone_returns_the_prior(step):
    with pm.Model() as model:
        Changepoints("changepoints", 9, number=[1, 2, 3], min_segment=2)
        draws = sample(model, step(), 6000).posterior["changepoints"].to_numpy()
    for changes in range(3):
        assert_mean((draws < 9).sum(axis=-1) == changes, (changes + 1) / 6, precision=0.02)
    assert_mean((draws == [2, 4]).all(axis=-1), 0.5 / 10)


def test_steps_refuse_by_name(short):
    fixed = cz.models.latent_poisson(short, changepoints=1)
    with pytest.raises(cz.UnsupportedModelError, match="unknown number of changes"):
        MomentMatchedSwitch(model=fixed)
    with pytest.raises(cz.UnsupportedModelError, match="passed unchanged"):
        AR1Gibbs(["beta"], model=fixed)
    with pytest.raises(ValueError, match="gamma is not a free variable"):
        steps(fixed, nuts=["gamma"])
    with pytest.raises(ValueError, match="discrete"):
        steps(fixed, nuts=["changepoints"])
    with pytest.raises(ValueError, match="method must be"):
        steps(fixed, "fast")
