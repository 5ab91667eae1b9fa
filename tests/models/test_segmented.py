"""The segmented regression's posterior, against enumeration and against its own prior."""

from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import expit

import cpzoo as cz
from cpzoo.distributions.autoregression import RootInverseGamma
from cpzoo.distributions.introspect import INTERPRETED
from cpzoo.programs.segmented import SegmentedProgram
from tests.reference import segmented as reference
from tests.reference.montecarlo import Z_LIMIT, assert_mean, joint_distribution_z
from tests.reference.sampling import sample

pytestmark = pytest.mark.filterwarnings("ignore::cpzoo.ConvergenceWarning")
N = 12
T, X = np.arange(N), np.cos(2.0 * np.arange(N))
NOISE = np.random.default_rng(1).normal(0, 0.6, N)
SIGMA, SIGMA_LAW = partial(RootInverseGamma.dist, 3, 1), stats.gengamma(3, -2)


def assert_matches(idata, exact, kinds):
    m = idata.posterior["changepoints"].to_numpy()
    for changes in range(m.shape[-1] + 1):
        expected = sum(p for (at, _), p in exact.items() if len(at) == changes)
        assert_mean(
            (m < N).sum(axis=-1) == changes, expected, f"{changes} changes", precision=0.015
        )
    for kind in kinds:
        changed = idata.posterior["changed"].sel(kind=kind).to_numpy() if len(kinds) > 1 else 1
        for t in range(1, N):
            expected = sum(
                p for (at, what), p in exact.items() if t in at and kind in what[at.index(t)]
            )
            assert_mean(
                ((m == t) * changed).any(axis=-1), expected, f"{kind} at {t}", precision=0.015
            )


GAUSSIAN = {
    "level": (1.2 * (T >= 5), {"vary": ["level"]}),
    "episode": (2.5 * np.isin(T, [6, 7]), {"vary": ["level"], "trend": True}),
    "slope, uneven": (0.5 * np.maximum(T - 6, 0), {"vary": ["slope"], "uneven": True}),
    "covariate": (1.5 * X * (T >= 6), {"vary": ["x"]}),
    "spread": (4 * NOISE * (T >= 7), {"vary": ["spread"]}),
    "level or slope": (0.3 * T + 1.5 * (T >= 8), {"vary": ["level", "slope"]}),
    "level or spread": ((1.5 + 2 * NOISE) * (T >= 7), {"vary": ["level", "spread"], "most": 1}),
    "season, memory, gaps": (
        np.where(np.isin(T, [0, 5, 6]), np.nan, 2.0 * (T >= 6)),
        {"vary": ["level"], "seasonal": 4, "order": 1},
    ),
    "all, with memory": (
        1.5 * (T >= 6),
        {"vary": ["level", "slope", "x", "spread"], "order": 1, "most": 1},
    ),
}


def gaussian_case(name):
    signal, options = GAUSSIAN[name]
    options, y = dict(options), signal + NOISE
    kinds, most = options["vary"], options.pop("most", 2)
    clock = np.cumsum([0, *[1, 2, 1.5] * 4])[:N] if options.pop("uneven", False) else 1.0 * T
    jump_sd = {"level": 1.5, "slope": 0.4, "x": 1.0}
    shared, priors = [2 + 0 * T, 2 * X], {"beta": pm.Normal.dist(0, 2), "sigma": SIGMA()}
    if jumps := [jump_sd[kind] for kind in kinds if kind != "spread"]:
        priors["jump"] = pm.Normal.dist(0, jumps)
    if "slope" in kinds or "trend" in options:
        shared, priors["slope"] = [*shared, 0.5 * clock], pm.Normal.dist(0, 0.5)
    if "seasonal" in options:
        shared += [np.cos(np.pi * T / 2), np.sin(np.pi * T / 2), np.cos(np.pi * T)]
        priors["season"] = pm.Normal.dist(0, 1)
    grids = [reference.nodes(SIGMA_LAW, 17)]
    if "order" in options:
        grids.append(reference.nodes(stats.uniform(-1, 2), 25))
        priors["pacf"] = pm.Uniform.dist(-1, 1)
    labels = pd.Index(clock)
    model = cz.models.segmented(
        pd.Series(y, labels),
        pd.DataFrame({"x": X}, labels),
        changepoints=(0, most),
        priors=priors,
        **options,
    )
    evidence = reference.gaussian_evidence(y, clock, X, shared, jump_sd, *grids)
    return model, reference.posterior(reference.configurations(N, most, kinds), evidence), kinds


@pytest.mark.parametrize("name", GAUSSIAN)
@pytest.mark.thorough
def test_each_kind_of_change_against_enumeration(name):
    model, exact, kinds = gaussian_case(name)
    idata = cz.fit(model, draws=5000, random_seed=1)
    assert idata.posterior.attrs["inference_library"] == "cpzoo"
    assert_matches(idata, exact, kinds)


@pytest.mark.thorough
def test_plain_sample_and_a_prior_of_another_family():
    model, exact, kinds = gaussian_case("level")
    assert_matches(sample(model, draws=5000), exact, kinds)
    priors = {
        "beta": pm.Normal.dist(0, 2),
        "jump": pm.Normal.dist(0, 1.5),
        "sigma": pm.HalfNormal.dist(1),
    }
    y = GAUSSIAN["level"][0] + NOISE
    model = cz.models.segmented(y, changepoints=(0, 2), priors=priors)
    evidence = reference.gaussian_evidence(
        y, T, X, [2 + 0 * T], {"level": 1.5}, reference.nodes(stats.halfnorm(), 41)
    )
    exact = reference.posterior(reference.configurations(N, 2, kinds), evidence)
    assert_matches(
        cz.fit(model, draws=2500, tune=200, chains=2, cores=1, random_seed=1), exact, kinds
    )


@pytest.mark.parametrize(
    "likelihood",
    [
        pytest.param("student_t", marks=[pytest.mark.thorough, pytest.mark.both_pymcs]),
        "poisson",
        "negative_binomial",
        "binomial",
        "gamma",
    ],
)
def test_each_likelihood_against_quadrature(likelihood):
    counts, size = np.array([5, 7, 3, 6, np.nan, 0, 0, 0, 1, 6, 2, 9]), 9 + T % 3
    levels, options, weights = np.linspace(-14, 12, 521), {}, np.zeros(1)
    priors = {"beta": pm.Normal.dist(0, 1.5), "jump": pm.StudentT.dist(4, mu=0, sigma=1.2)}
    y, (shape, shape_weights) = counts[:, None, None], reference.nodes(stats.lognorm(0.6, 0, 4), 17)
    if likelihood == "student_t":
        counts = NOISE + 4.0 * np.isin(T, [0, 6, 7])
        (sigma, sigma_weights), y = reference.nodes(SIGMA_LAW, 21), counts[:, None, None]
        weights = np.add.outer(sigma_weights, shape_weights).ravel()
        terms = stats.t.logpdf(
            y, np.tile(shape, 21)[:, None], levels, np.repeat(sigma, 17)[:, None]
        )
        priors |= {"sigma": SIGMA(), "nu": pm.LogNormal.dist(np.log(4), 0.6)}
    elif likelihood == "gamma":
        counts, weights = counts + 0.4, shape_weights
        terms = stats.gamma.logpdf(y + 0.4, shape[:, None], scale=np.exp(levels) / shape[:, None])
        priors["shape"] = pm.LogNormal.dist(np.log(4), 0.6)
    elif likelihood == "binomial":
        terms, options = stats.binom.logpmf(y, size[:, None, None], expit(levels)), {"trials": size}
    else:
        mean, options = size[:, None, None] * np.exp(levels), {"exposure": size}
        terms = stats.poisson.logpmf(y, mean)
    if likelihood == "negative_binomial":
        terms, weights = (
            stats.nbinom.logpmf(y, shape[:, None], shape[:, None] / (shape[:, None] + mean)),
            shape_weights,
        )
        priors["dispersion"] = pm.LogNormal.dist(np.log(4), 0.6)
    model = cz.models.segmented(
        counts, likelihood=likelihood, changepoints=(0, 3), priors=priors, **options
    )
    evidence = reference.level_evidence(
        terms, levels, stats.norm(0, 1.5), stats.t(4, 0, 1.2), weights
    )
    exact = reference.posterior(reference.configurations(N, 3, ["level"]), evidence)
    idata = cz.fit(model, draws=12_000, random_seed=1)
    assert idata.posterior.attrs["inference_library"] == "cpzoo"
    assert_matches(idata, exact, ["level"])


JOINT = {
    "normal": {
        "vary": ["level", "slope", "spread"],
        "order": 2,
        "min_segment": 2,
        "changepoints": (0, 4),
    },
    "student_t": {"vary": ["level", "spread"], "order": 1, "changepoints": (0, 7)},
    "poisson": {"vary": ["level", "slope"], "changepoints": (0, 7)},
    "negative_binomial": {"vary": "slope", "changepoints": (1, 3)},
    "binomial": {"vary": "level", "order": 2, "trials": 5, "changepoints": (0, 3)},
}


def geweke_z(likelihood, iterations=6000):
    """With stretches so short that there are several, each with changes beyond its neighbours."""
    options = JOINT[likelihood]
    scales = [{"level": 0.4, "slope": 0.05}[k] for k in np.ravel(options["vary"]) if k != "spread"]
    priors = {
        "beta": pm.Normal.dist(0.3, 0.4),
        "jump": pm.StudentT.dist(8, mu=0, sigma=scales),
        **({"slope": pm.Normal.dist(0, 0.04)} if "slope" in options["vary"] else {}),
        **(
            {"sigma": SIGMA(), "pacf": pm.TruncatedNormal.dist(0.2, 0.3, lower=-1, upper=1)}
            if "order" in options
            else {}
        ),
    }
    shape = {"student_t": "nu", "negative_binomial": "dispersion"}.get(likelihood)
    priors |= {shape: pm.LogNormal.dist(1.8, 0.4)} if shape else {}
    placeholder = np.where(np.isin(T, [4, 5]), np.nan, T % 3)
    model = cz.models.segmented(placeholder, likelihood=likelihood, priors=priors, **options)
    program = SegmentedProgram(model)
    [chain] = program.chains([np.random.default_rng(2)])
    chain.advance(100, 1, True)
    chain.sampler.chain.changes = 12
    outputs = [model["y"], *(model[name] for name in program.names if name == "y_missing")]
    given = [model[name] for name in program.names if name != "y_missing"]
    draw = pm.compile([], given, random_seed=1, mode=INTERPRETED)
    observe = pm.compile(given, outputs, random_seed=2, mode=INTERPRETED, on_unused_input="ignore")

    def transition(rng, values, data):
        np.asarray(chain.sampler.chain.state.rows.y)[program.problem.size > 0] = data[0]
        chain.move_to(values | dict(zip(["y_missing"], data[1:], strict=False)))
        return {name: draws[0] for name, draws in chain.advance(1, 1, False)[0].items()}

    def features(values, data):
        m = values["changepoints"]
        found = [
            np.sum(m < N),
            m[0],
            np.sum(np.diff(m) == 1),
            np.tanh(values["beta_first"][0] * data[0][0]),
        ]
        parts = [
            np.ravel(values[name])[:2]
            for name in values
            if name not in ("changepoints", "y_missing")
        ]
        return [*found, *np.tanh(np.concatenate(parts) / 2), *np.tanh(np.concatenate(parts) ** 2)]

    return joint_distribution_z(
        lambda rng: {rv.name: value for rv, value in zip(given, draw(), strict=True)},
        lambda rng, values: observe(*(values[rv.name] for rv in given)),
        transition,
        features,
        iterations,
        seed=1,
    )


@pytest.mark.parametrize("likelihood", JOINT)
@pytest.mark.thorough
def test_the_joint_distribution_is_kept(likelihood):
    assert geweke_z(likelihood) < Z_LIMIT


@pytest.mark.slow
def test_a_wrong_prior_ratio_for_a_birth_is_caught(monkeypatch):
    make = SegmentedProgram.__init__

    def tilted(self, model):
        make(self, model)
        weights = np.asarray(self.problem.prior.log_number)[0]
        weights += np.log(np.arange(len(weights)) + 1)  # the factor for choosing what to take out

    monkeypatch.setattr(SegmentedProgram, "__init__", tilted)
    assert geweke_z("poisson") > Z_LIMIT
