"""Models on which a shortcut could go wrong: each is sampled rightly, or refused by name."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import cpzoo as cz
from cpzoo.distributions import Changepoints, by_regime
from cpzoo.programs.checks import check_priors, check_sizes
from cpzoo.programs.locations import Locations, changepoint_variables
from cpzoo.samplers import ChangepointGibbs, EmbeddedHMM, _pointwise
from cpzoo.samplers._step import MetropolisStep
from tests.gallery import CASES, COUNTS, LEVELS, N, T, counts_evidence, gaussian, grid, same_regime
from tests.reference.montecarlo import assert_mean
from tests.reference.sampling import sample

SHORT = {"chains": 2, "cores": 1, "progressbar": False, "random_seed": 1}


@pytest.mark.thorough
def test_a_constraint_that_the_probes_miss_is_still_obeyed(monkeypatch):
    monkeypatch.setattr(_pointwise, "_STEPS", [1e-6])
    case = CASES["a_rate_that_can_only_rise"]()
    step = EmbeddedHMM(model=case.model)
    assert not step.tied
    posterior = sample(case.model, [step], draws=3000, tune=200).posterior
    assert (posterior["rate"].diff("rate_dim_0") > 0).all()
    assert_mean(posterior["m"][..., 0] < 30, case.posterior()[0][0][1], precision=0.02)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::cpzoo.ConvergenceWarning")
def test_fit_notices_draws_that_the_model_rules_out(monkeypatch):
    monkeypatch.setattr(MetropolisStep, "_decide", lambda _, __, proposal, ___: (proposal, 1.0))
    model = CASES["a_rate_that_can_only_rise"]().model
    monkeypatch.setattr("cpzoo.inference.fit.steps", lambda *_, **__: [EmbeddedHMM(model=model)])
    with pytest.warns(cz.ConvergenceWarning, match="density is zero or undefined"):
        result = cz.fit(model, draws=100, tune=20, **SHORT)
    assert "not from its posterior" in " ".join(cz.summarize(result).warnings)


@pytest.mark.thorough
@pytest.mark.parametrize("step", ["default", pytest.param("scan", marks=pytest.mark.slow)])
def test_a_switchpoint_with_an_unbounded_prior_leaves_the_range_of_the_proposals(step, monkeypatch):
    monkeypatch.setattr("cpzoo.programs.locations.likely_range", lambda *_: [4, 9])
    with pm.Model() as model:
        k, rate = pm.Poisson("k", 9), pm.Gamma("rate", 2, 0.6, shape=2)
        pm.Poisson("y", pt.switch(k > T, rate[0], rate[1]), observed=COUNTS)
        steps = cz.samplers.steps() if step == "default" else [ChangepointGibbs()]
    drawn, evidence = sample(model, steps, 4000).posterior["k"], counts_evidence(COUNTS, 2, 0.6)
    exact = softmax([stats.poisson.logpmf(k, 9) + evidence((k,) * (0 < k < N)) for k in range(60)])
    for low, high in [(0, 4), (7, 8), (10, N), (N, 60)]:
        assert_mean((drawn >= low) & (drawn < high), exact[low:high].sum(), precision=0.03)


@pytest.mark.thorough
def test_the_centre_of_subjects_that_share_their_levels():
    """No subject has values of its own, so the scan alone moves the changes."""
    y = np.random.default_rng(1).normal(1.0 * (T[:, None] >= [5, 6, 8, 9, N]), 0.7)
    with pm.Model() as model:
        centre = pm.Normal("centre", 8, 3)
        bell = pt.exp(-0.5 * ((np.arange(1, N) - centre) / 2) ** 2)
        m = Changepoints("m", N, (0, 1), location=bell, size=5)
        pm.Normal("y", pm.Normal("jump", 1, 0.5) * (T[:, None] >= m[:, 0]), 0.7, observed=y)
    (centres, first), (jumps, second) = grid(stats.norm(8, 3), 121), grid(stats.norm(1, 0.5))
    means = jumps[:, None, None] * (np.arange(1, N + 1)[:, None] <= T)
    terms = stats.norm.logpdf(y.T[:, None, None], means, 0.7).sum(axis=-1)  # subject, jump, m
    bells = softmax(-0.5 * ((T[1:] - centres[:, None]) / 2) ** 2, axis=1)
    weights = np.column_stack([bells, np.ones(len(centres))])[:, None, None] * np.exp(terms)
    joint = softmax(first[:, None] + second + np.log(weights.sum(axis=-1)).sum(axis=1))
    steps = cz.samplers.steps(model)
    assert [type(step).__name__ for step in steps] == ["ChangeScan", "AdaptiveSlice"]
    drawn = sample(model, steps, 3000).posterior
    mean = joint.sum(axis=1) @ centres
    assert_mean(drawn["centre"], mean, precision=0.05)
    assert_mean((drawn["centre"] - mean) ** 2, joint.sum(axis=1) @ (centres - mean) ** 2)
    unchanged = (joint * weights[:, 4, :, -1] / weights[:, 4].sum(axis=-1)).sum()
    assert_mean(drawn["m"][..., 4, 0] == N, unchanged, precision=0.02)


@pytest.mark.slow
def test_a_regimes_level_whose_prior_depends_on_its_own_scale():
    with pm.Model() as model:
        m, scale = Changepoints("m", N, (0, 1)), pm.LogNormal("scale", -0.3, 0.6, shape=2)
        level = pm.Normal("level", 0, scale, shape=2)
        pm.Normal("y", by_regime(level, m, N), by_regime(scale, m, N), observed=LEVELS)
    scales, weights = grid(stats.lognorm(0.6, 0, np.exp(-0.3)))

    def evidence(y):
        return logsumexp(weights + [gaussian(y, s**2 * same_regime([], len(y)), s) for s in scales])

    changed = logsumexp([evidence(LEVELS[:m]) + evidence(LEVELS[m:]) for m in T[1:]], b=1 / 15)
    exact = softmax([evidence(LEVELS), changed])[1]
    assert_mean(sample(model, draws=6000).posterior["m"][..., 0] < N, exact, precision=0.01)


@pytest.mark.parametrize(
    "term",
    [
        lambda m, t: pt.sigmoid((t - m[0]) / 2),
        lambda m, t: pm.logp(pm.Normal.dist(N / 2, 3), m[0]) + (t >= m[0]),
        lambda m, t: pt.exp(-(((t - m[0]) / 3) ** 2)),
        lambda m, t: t / m[0],
    ],
)
@pytest.mark.parametrize("times", [T, np.repeat(T, 3), T[:-4:2]])
def test_changes_that_enter_smoothly_are_not_refused(term, times):
    with pm.Model() as model:
        m = Changepoints("m", N, 1)
        pm.Normal("y", pm.Normal("size", 1) * term(m, times), observed=np.ones(len(times)))
    assert check_sizes(model, Locations.each(model)) is None


@pytest.mark.parametrize("term", [lambda m, t: t >= m[0], lambda m, t: pt.maximum(t - m[0], 0)])
@pytest.mark.parametrize(("n", "verdict"), [(12, "longer"), (20, "shorter")])
def test_a_wrong_length_is_still_refused(term, n, verdict):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("size", 1) * term(Changepoints("m", n, 1), T), observed=LEVELS)
    with pytest.raises(ValueError, match=verdict):
        check_sizes(model, Locations.each(model))


def with_prior(prior, changepoints=(0, 1), potential=None):
    with pm.Model() as model:
        m, level = Changepoints("m", N, changepoints), prior("level", shape=2)
        if potential:
            pm.Potential("prior", potential(level))
        pm.Normal("y", by_regime(level, m, N), observed=LEVELS)
    return model


@pytest.mark.parametrize(
    "arguments",
    [
        (pm.Flat,),
        (pm.HalfFlat,),
        (pm.HalfFlat, (0, 1), lambda x: -pt.log(x)),
        (pm.Flat, (0, 1), lambda x: pt.switch(x[1] > x[0] - 1, 0, -np.inf)),
        (lambda name, shape: pm.CustomDist(name, logp=lambda x: 0 * x, shape=shape),),
    ],
)
@pytest.mark.parametrize("run", [cz.fit, sample, lambda model: ChangepointGibbs(model=model)])
@pytest.mark.thorough
@pytest.mark.both_pymcs
def test_an_improper_prior_on_an_unused_regime_is_refused_by_name(arguments, run):
    with pytest.raises(ValueError, match="prior of level is improper"):
        run(with_prior(*arguments))


@pytest.mark.parametrize(
    "arguments",
    [
        (pm.Flat, 1),
        (pm.Flat, (0, 1), lambda x: -pt.log1p(x**2)),
        (pm.Flat, (0, 1), lambda x: -((x[1] - x[0]) ** 2)),
    ],
)
def test_a_flat_prior_that_leaves_the_posterior_proper_is_not(arguments):
    assert check_priors(with_prior(*arguments)) is None


def test_only_discrete_variables_that_act_as_thresholds_are_switchpoints():
    with pm.Model() as model:
        k, total = pm.BetaBinomial("k", n=N, alpha=2, beta=2), pm.Poisson("total", 50)
        on, freedom = pm.Bernoulli("on", 0.5), pm.DiscreteUniform("freedom", 1, 9)
        pm.StudentT("y", freedom, mu=on * pt.sigmoid(T - k) + (total - COUNTS), observed=LEVELS)
    assert changepoint_variables(model) == [k]


@pytest.mark.thorough
def test_a_prior_that_underflows_and_moves_that_cannot_skip_a_number_warn():
    with pm.Model() as model:
        m = Changepoints("m", N, number=[1, 0, 1])
        pm.Poisson("y", by_regime(pm.Gamma("rate", 0.001, 0.001, shape=3), m, N), observed=COUNTS)
    with pytest.warns(cz.ConvergenceWarning, match="prior of rate is so vague"):
        EmbeddedHMM(model=model)
    with pytest.warns(cz.ConvergenceWarning, match="skips a number"):
        ChangepointGibbs(model=model)


@pytest.mark.thorough
def test_a_potential_that_looks_up_a_changes_position():
    """Probes put changes at the end of the series, where the lookup fails."""
    weights = np.arange(1.0, N)
    with pm.Model() as model:
        m, rate = Changepoints("m", N, 1), pm.Gamma("rate", 2, 0.6, shape=2)
        pm.Potential("where", pt.log(weights)[m - 1])
        pm.Poisson("y", by_regime(rate, m, N), observed=COUNTS)
    result, evidence = cz.fit(model, **SHORT), counts_evidence(COUNTS, 2, 0.6)
    exact = softmax([evidence((m,)) for m in T[1:]] + np.log(weights))
    assert_mean(result.posterior["m"][..., 0], exact @ T[1:], precision=0.2)
    assert cz.summarize(result).effects["kind"].tolist() == ["rate"]


@pytest.mark.thorough
def test_an_external_nuts_sampler_is_refused():
    with pytest.raises(ValueError, match=r"(?i)nuts"):
        sample(CASES["a_prior_on_where"]().model, nuts_sampler="nutpie")
