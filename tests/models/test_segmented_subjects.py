"""The subjects' chain, against an integral over the prior on a Sobol grid."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import expit, ndtri, softmax

import cpzoo as cz
from cpzoo.distributions.introspect import INTERPRETED
from cpzoo.engine.likelihoods import LIKELIHOODS
from cpzoo.programs.subjects import SubjectsProgram
from tests.reference.montecarlo import assert_mean
from tests.reference.sampling import sample

pytestmark = pytest.mark.filterwarnings("ignore::cpzoo.ConvergenceWarning")
#: The last subject has a single row.
SUBJECT = np.array([0, 0, 0, 0, 1, 1, 1, 2, 2, 2, 3])
X = np.array([0, 1, 2.5, 4, 0.5, 2, 3.5, 1, 3, 4, 2.2])
COVARIATE, ERRORS = np.cos(np.arange(11)), 0.3 + np.arange(11) % 2 / 2
Y = {
    "normal": np.array([0.1, -0.2, 1.2, 2.4, 0.3, -0.1, 0.2, -0.4, 1.1, 1.9, 0.8]),
    "negative_binomial": np.array([1, 0, 4, 8, 2, 1, 1, 0, 3, 6, 2]),
    "binomial": np.array([1, 1, 3, 3, 1, 2, 1, 0, 3, 3, 2]),
}
Y["student_t"] = Y["normal"]
SCALE, SPREAD = np.array([0.5, 0.15, 0.7, 0.4]), np.array([0.4, 0.1, 0.5, 0.4])


def small_model(likelihood):
    priors = {"population": pm.Normal.dist(0, SCALE), "spread": pm.HalfNormal.dist(SPREAD)}
    priors |= {"beta": pm.Normal.dist(0, 0.2), "share": pm.Beta.dist(2, 1)}
    priors |= {"knot_spread": pm.HalfNormal.dist(1)}
    priors |= {} if LIKELIHOODS[likelihood].has_link else {"sigma": pm.HalfNormal.dist(0.6)}
    if shape := LIKELIHOODS[likelihood].shape_name:
        priors[shape] = pm.LogNormal.dist(1.5, 0.6)
    sizes = {"binomial": {"trials": 3}, "negative_binomial": {}}.get(likelihood, {"errors": ERRORS})
    return cz.models.segmented(
        Y[likelihood],
        COVARIATE,
        along=X,
        groups=SUBJECT,
        vary=["level", "slope"],
        likelihood=likelihood,
        priors=priors,
        **sizes,
    )


def features(draws):
    """Each has the draws' own leading axes."""
    is_changed = draws["what"] > 0
    found = {f"what is {k}": draws["what"] == k for k in range(4)}
    found |= {name: draws[name] * is_changed for name in ("knot", "knot_spread", "share")}
    found |= {name: draws[name] for name in ("sigma", "nu", "dispersion") if name in draws}
    for name in ("population", "spread", "subject_changes", "subject_knot"):
        found |= {f"{name}[{j}]": draws[name][..., j] * is_changed for j in range(4)}
    return found | {"own bend": draws["subject_terms"][..., 0, 3], "beta": draws["beta"][..., 0]}


def integrated(likelihood):
    """Return each feature's mean, and that integral's own standard error as if it were random."""
    size = 2**19
    grid = iter(stats.qmc.Sobol(39, seed=1).random(size).T.clip(1e-12, 1 - 1e-12))

    def normal(*shape):
        return ndtri([next(grid) for _ in range(int(np.prod(shape)))]).T.reshape(size, *shape)

    d = {"what": np.searchsorted(np.cumsum([9, 4, 4]) / 18, next(grid)), "knot": 4 * next(grid)}
    d |= {"share": np.sqrt(next(grid)), "knot_spread": np.abs(normal()), "beta": 0.2 * normal(1)}
    d |= {"population": SCALE * normal(4), "spread": SPREAD * np.abs(normal(4))}
    d["subject_terms"] = d["population"][:, None] + d["spread"][:, None] * normal(4, 4)
    d["subject_knot"] = d["knot"][:, None] + d["knot_spread"][:, None] * normal(4)
    d["subject_changes"] = np.column_stack([next(grid) < d["share"] for _ in range(4)])
    d["sigma"], d["nu"] = 0.6 * np.abs(normal()), np.exp(1.5 + 0.6 * normal())
    d["dispersion"], total = d["nu"], 0
    for s, x, w, error, y in zip(SUBJECT, X, COVARIATE, ERRORS, Y[likelihood], strict=True):
        (level, slope, step, bend), past = d["subject_terms"][:, s].T, x - d["subject_knot"][:, s]
        change = step * (d["what"] % 2) + bend * (d["what"] // 2) * past
        link = level + slope * (x - X.mean()) + d["beta"][:, 0] * (w - COVARIATE.mean())
        link += d["subject_changes"][:, s] * (past > 0) * change
        if likelihood == "binomial":
            total += stats.binom.logpmf(y, 3, expit(link))
        elif likelihood == "negative_binomial":
            total += stats.nbinom.logpmf(y, d["nu"], d["nu"] / (d["nu"] + np.exp(link)))
        else:
            law = stats.t(d["nu"]) if likelihood == "student_t" else stats.norm()
            scale = np.hypot(d["sigma"], error)
            total += law.logpdf((y - link) / scale) - np.log(scale)
    weights = softmax(total)
    return {
        name: (weights @ each, np.linalg.norm(weights * (each - weights @ each)))
        for name, each in features(d).items()
    }


def assert_matches(idata, likelihood):
    expected = integrated(likelihood)
    for name, draws in features({k: v.to_numpy() for k, v in idata.posterior.items()}).items():
        mean, error = expected[name]
        assert_mean(draws, mean, name, rounding=2 * error, precision=0.2 if mean > 3 else 0.04)


@pytest.mark.thorough
@pytest.mark.parametrize("likelihood", Y)
def test_against_the_integral(likelihood):
    assert_matches(cz.fit(small_model(likelihood), draws=3000, random_seed=1), likelihood)


@pytest.mark.thorough
@pytest.mark.both_pymcs
def test_the_step_method_against_the_integral():
    assert_matches(sample(small_model("normal"), draws=1500), "normal")


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_the_joint_density_is_pymcs(name):
    size = {key: 9} if (key := LIKELIHOODS[name].size_name) else {}
    y = np.where(X == 3, np.nan, 1.0 + Y["negative_binomial"])
    model = cz.models.segmented(
        y, COVARIATE, along=X, groups=SUBJECT, vary=["level", "slope"], likelihood=name, **size
    )
    program, rng = SubjectsProgram(model), np.random.default_rng(1)
    natural = pm.model.transform.conditioning.remove_value_transforms(model)
    theirs = natural.compile_logp(mode=INTERPRETED)
    points = [program.random_point(rng) for _ in range(6)]
    assert np.ptp([theirs(each) - program.log_density(each) for each in points]) < 1e-6
