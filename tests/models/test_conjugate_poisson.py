"""The samplers of the Poisson and hidden Markov models."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import betaln

import cpzoo as cz
from cpzoo.distributions import Changepoints, by_regime
from cpzoo.distributions.introspect import INTERPRETED
from cpzoo.kernels import hidden_markov
from cpzoo.kernels.poisson_score import poisson_score
from cpzoo.kernels.recursion import Rules
from cpzoo.kernels.segmentation import Segmentation
from cpzoo.programs.hidden_markov import log_durations
from tests.reference.enumeration import (
    assert_locations,
    enumerate_posterior,
    location_of,
    placements,
    poisson_evidence,
)
from tests.reference.montecarlo import Z_LIMIT, assert_mean, joint_distribution_z
from tests.reference.sampling import sample


def chib(y, changes, shape=2, stay=None):
    priors = {
        "rate": pm.Gamma.dist(shape, 1),
        "stay": pm.Beta.dist(10, 0.1) if stay is None else stay,
    }
    return cz.models.hidden_markov_poisson(y, changepoints=changes, priors=priors)


def chib_segment(y, a=10, b=0.1):
    def segment(start, stop):
        duration = betaln(a + stop - start - 1, b + 1) - betaln(a, b) if stop < len(y) else 0
        return poisson_evidence(y[start:stop], np.ones(stop - start), 2, 1) + duration

    return segment


@pytest.mark.parametrize("step", [None, cz.samplers.CollapsedChangepoints])
@pytest.mark.thorough
@pytest.mark.both_pymcs
def test_poisson_in_pm_sample(short, step):
    model = cz.models.poisson(short, changepoints=(0, 2), priors={"rate": pm.Gamma.dist(2, 1)})
    idata = sample(model, step and step(model=model), 2000, tune=0)
    posterior, _ = enumerate_posterior(
        14, range(3), lambda a, b: poisson_evidence(short[a:b], np.ones(b - a), 2, 1)
    )
    assert_locations(idata, posterior, 14)
    assert step is None or idata.sample_stats["accept_sweep"].mean() > 0.999


@pytest.mark.thorough
def test_poisson_with_another_prior_family(short):
    model = cz.models.poisson(
        short, changepoints=(0, 2), priors={"rate": pm.LogNormal.dist(1, 0.4)}
    )
    grid = stats.lognorm(0.4, scale=np.e).ppf((np.arange(4000) + 0.5) / 4000)[:, None]

    def segment(a, b):
        return np.log(np.nanprod(stats.poisson.pmf(short[a:b], grid), axis=1).mean())

    idata = cz.fit(model, draws=3000, tune=300, chains=2, random_seed=1)
    assert_locations(idata, enumerate_posterior(14, range(3), segment)[0], 14)


@pytest.mark.parametrize(
    ("changes", "shape", "rates", "evidence"),
    [(1, 2, [3.097, 0.939], -178.113), (2, 3, [3.223, 2.279, 0.890], -179.931)],
)
@pytest.mark.thorough
def test_chibs_model_on_coal(coal, changes, shape, rates, evidence):
    model = chib(coal, changes, shape)
    summary = cz.exact(model)
    assert summary.segments["rate"].tolist() == pytest.approx(rates, abs=5e-4)
    assert summary.log_evidence == pytest.approx(evidence, abs=5e-4)
    for method, thin in [("auto", 1), ("paper", 10)]:
        draws = cz.fit(model, method, draws=3000, thin=thin, random_seed=1).posterior["rate"]
        for regime, rate in enumerate(rates):
            assert_mean(draws[..., regime], rate, method, rounding=5e-4, precision=0.03)
    estimate, error = cz.chib_evidence(model, draws=50_000, random_seed=1)
    assert abs(estimate - summary.log_evidence) < Z_LIMIT * error < 0.5


@pytest.mark.thorough
def test_chibs_steps_and_regime_probabilities(short):
    model = chib(short, 2)
    posterior, _ = enumerate_posterior(14, [2], chib_segment(short))
    idata = sample(model, cz.samplers.steps(model, "paper"))
    assert_locations(idata, posterior, 14)
    assert idata.sample_stats["accept_regimes"].mean() > 0.999
    np.testing.assert_allclose(cz.exact(model).location, location_of(posterior, 14))
    # Averaging conditional probabilities can only lower the error of 4,000 independent draws.
    first = np.array([sum(p for m, p in posterior.items() if m[0] > t) for t in range(14)])
    smoothed = cz.regime_probabilities(cz.fit(model, random_seed=1))[0]
    assert np.all(
        np.abs(smoothed - first) <= Z_LIMIT * np.sqrt(np.abs(first * (1 - first)) / 4000) + 1e-9
    )


@pytest.mark.slow
def test_chibs_model_with_another_prior_for_stay(short):
    model = chib(short, 2, stay=pm.Kumaraswamy.dist(6, 1))  # which is Beta(6, 1)
    posterior, _ = enumerate_posterior(14, [2], chib_segment(short, 6, 1))
    assert_locations(cz.fit(model, draws=5000, random_seed=1), posterior, 14)


def test_chibs_prior_is_generative():
    model = chib(np.ones(6), 2)
    weights = {m: np.exp(betaln(9 + np.diff([0, *m]), 1.1).sum()) for m in placements(6, 2)}
    draws = pm.draw(model["changepoints"], 2000, random_seed=1, mode=INTERPRETED)
    for m, weight in weights.items():
        probability = weight / sum(weights.values())
        assert_mean((draws == m).all(axis=1), probability)
        density = pm.logp(model["changepoints"], np.array(m)).eval(mode=INTERPRETED)
        assert np.exp(density) == pytest.approx(probability)


@pytest.mark.thorough
def test_forward_backward_in_a_users_own_model():
    y = np.array([0.1, -0.4, 1.2, 0.9, 1.6, -0.8, 0.2, -1.1])
    with pm.Model() as model:
        m = Changepoints("changepoints", 8, 2)
        pm.Normal("y", by_regime(np.array([0, 1, -0.5]), m, 8), observed=y)
        idata = sample(model, cz.samplers.ForwardBackward(), 1500, tune=0)
    weights = {
        m: stats.norm.pdf(y, np.repeat([0, 1, -0.5], np.diff([0, *m, 8]))).prod()
        for m in placements(8, 2)
    }
    assert_locations(idata, {m: w / sum(weights.values()) for m, w in weights.items()}, 8)


def chib_joint_z(transition):
    n, exposure = 7, np.linspace(0.5, 2, 7)

    def draw_prior(rng):  # Chib's chain itself, until it reaches the last regime
        while True:
            stay = rng.beta(3, 2, 2)
            m = np.cumsum(rng.geometric(1 - stay))
            if m[-1] < n:
                return m, rng.gamma(2, 1, 3), stay

    def draw_data(rng, state):
        return rng.poisson(exposure * np.repeat(state[1], np.diff([0, *state[0], n]))) * 1.0

    def features(state, y):
        m, rate, stay = state
        return [
            *m,
            m[0] == 1,
            *rate,
            *rate**2,
            *stay,
            stay[0] * m[0],
            rate[0] * y[0],
            rate[1] * y[3],
        ]

    def step(rng, state, y):
        return transition(rng, y, exposure, state[1].copy(), state[2].copy())

    return joint_distribution_z(draw_prior, draw_data, step, features, 10_000, seed=1)


def gibbs(rng, y, exposure, rate, stay, run=hidden_markov.run_gibbs):
    return [
        draws[0] for draws in run(rng, y, exposure, (2.0, 1.0, 3.0, 2.0), rate, stay, False, 1, 1)
    ]


@pytest.mark.thorough
def test_joint_distribution_of_chibs_sampler():
    assert chib_joint_z(gibbs) < Z_LIMIT


@pytest.mark.parametrize("with_durations", [True, False])
@pytest.mark.thorough
def test_joint_distribution_of_the_collapsed_draw_which_fails_without_its_prior_term(
    with_durations,
):
    def collapsed(rng, y, exposure, rate, stay):
        rules = Rules(7, 1, log_durations(7, 3, 2) if with_durations else np.zeros(0))
        [m] = Segmentation(poisson_score(y, exposure, 2, 1), rules, 2).draw(rng, np.array([2]))
        counts, weights = (np.add.reduceat(values, [0, *m]) for values in (y, exposure))
        return m, rng.gamma(2 + counts) / (1 + weights), rng.beta(2 + np.diff([0, *m]), 3)

    assert (chib_joint_z(collapsed) < Z_LIMIT) == with_durations


@pytest.mark.parametrize("name", ["poisson", "hidden_markov_poisson"])
def test_simulate_fit_and_summarize(name):
    y = cz.simulate(name, n=90, changepoints=[30, 50], rate=[2, 200, 40], random_seed=1)
    summary = cz.summarize(cz.fit(getattr(cz.models, name)(y, changepoints=2), random_seed=1))
    assert summary.changepoints["m"].tolist() == [30, 50]
    assert summary.segments["rate"].tolist() == pytest.approx(
        summary.segments["data_mean"].tolist(), rel=0.03
    )
    assert len(cz.plot(summary, "diagnostics").axes) == 4


def test_chibs_model_needs_one_number(short):
    with pytest.raises(ValueError, match=r"use cz\.models\.poisson"):
        cz.models.hidden_markov_poisson(short, changepoints=(0, 2))
