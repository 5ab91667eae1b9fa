"""Knots along a variable, known errors and known dates, against integrals on a grid."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import logsumexp

import cpzoo as cz
from cpzoo.distributions.autoregression import RootInverseGamma
from cpzoo.distributions.introspect import INTERPRETED
from cpzoo.programs.segmented import SegmentedProgram
from tests.reference.montecarlo import assert_mean

pytestmark = pytest.mark.filterwarnings("ignore::cpzoo.ConvergenceWarning")
DOSE = np.array([0, 0, 1, 1, 1, 3, 3, 3.5, 6, 6, 7, 7])
N, GAPS, NUMBER = len(DOSE), 1 + np.flatnonzero(np.diff(DOSE)), [0.4, 0.35, 0.25]
ROWS, SHUFFLE = np.arange(N), np.random.default_rng(1).permutation(N)
NOISE = np.random.default_rng(2).normal(0, 0.5, N)
#: Equally likely values of sigma, and of a knot's place in its gap.
SIGMAS = stats.gengamma(3, -2).ppf((np.arange(60) + 0.5) / 60)
FRACTIONS = (np.arange(12) + 0.5) / 12


def priors(jump, **more):
    sigma = RootInverseGamma.dist(3, 1)
    return {"beta": pm.Normal.dist(0, 2), "jump": pm.Normal.dist(0, jump), "sigma": sigma} | more


def log_evidence(y, columns, errors=0.0):
    """For each sigma, when every column's coefficient is standard Normal."""
    columns = np.array(columns)
    covariance = columns.T @ columns + (SIGMAS[:, None, None] ** 2 + errors**2) * np.eye(N)
    solved = np.linalg.solve(covariance, y[:, None])[..., 0]
    return -(np.linalg.slogdet(covariance)[1] + solved @ y) / 2, solved @ columns.T


def knot_features(m, knots, bends):
    """Each argument ends with an axis of changes, of which those at N are unused."""
    used = m < N
    found = [used.sum(axis=-1) == k for k in range(3)] + [(m == g).any(axis=-1) for g in GAPS]
    return found + [(used & bends & (knots < x)).any(axis=-1) for x in (0.5, 1.5, 2.5, 4.75)]


def assert_features(drawn, rows, log_weights):
    expected = np.average(rows, axis=0, weights=np.exp(log_weights - np.max(log_weights)))
    for i, (draws, value) in enumerate(zip(drawn, expected, strict=True)):
        assert_mean(draws, value, f"feature {i}", rounding=0.002, precision=0.015)


@pytest.mark.parametrize(("vary", "most"), [(["slope"], 2), (["level", "slope"], 1)])
def test_knots_between_repeated_doses(vary, most):
    y, sizes = 0.6 * np.maximum(DOSE - 2, 0) + NOISE, {"level": 1.5, "slope": 0.6}
    both = {("level",): 4 / 9, ("slope",): 4 / 9, ("level", "slope"): 1 / 9}
    chances, rows, log_weights = both if len(vary) > 1 else {("slope",): 1}, [], []
    for k in range(most + 1):
        places = list(combinations(GAPS, k))
        for m, what, at in product(
            places, product(chances, repeat=k), product(FRACTIONS, repeat=k)
        ):
            m = np.array(m, int)
            knots = DOSE[m - 1] + np.array(at) * (DOSE[m] - DOSE[m - 1])
            columns = [2 + 0 * DOSE, 0.5 * DOSE]
            for knot, kinds in zip(knots, what, strict=True):
                shapes = {"level": knot < DOSE, "slope": np.maximum(DOSE - knot, 0)}
                columns += [sizes[kind] * shapes[kind] for kind in kinds]
            prior = NUMBER[k] / len(places) * np.prod([chances[w] / len(FRACTIONS) for w in what])
            log_weights.append(np.log(prior) + logsumexp(log_evidence(y, columns)[0]))
            rows.append(knot_features(m, knots, np.array(["slope" in w for w in what], bool)))
    model = cz.models.segmented(
        y[SHUFFLE],
        along=DOSE[SHUFFLE],
        vary=vary,
        number=NUMBER[: most + 1],
        priors=priors([sizes[kind] for kind in vary], slope=pm.Normal.dist(0, 0.5)),
    )
    drawn = cz.fit(model, draws=4000, random_seed=1).posterior
    bends = drawn["changed"].sel(kind="slope").to_numpy() > 0 if len(vary) > 1 else True
    features = knot_features(drawn["changepoints"].to_numpy(), drawn["knots"].to_numpy(), bends)
    assert_features(features, rows, log_weights)


def test_a_knot_in_counts():
    y = np.array([2, 3, 1, 3, 2, 2, 4, 3, 9, 7, 12, 14])
    a, b, jump = np.meshgrid(*[np.linspace(-4, 4, 49)] * 3, indexing="ij", sparse=True)
    rows, log_weights = [], []
    for m, fraction in product(GAPS, FRACTIONS):
        knot, total = DOSE[m - 1] + fraction * (DOSE[m] - DOSE[m - 1]), -(a**2 + b**2 + jump**2) / 2
        for x, count in zip(DOSE, y, strict=True):
            link = 1 + 0.3 * a + 0.1 * b * x + 0.2 * jump * max(x - knot, 0)
            total = total + count * link - np.exp(link)
        log_weights.append(logsumexp(total))
        rows.append(knot_features(np.array([m]), knot, True))
    laws = {"beta": (1, 0.3), "slope": (0, 0.1), "jump": (0, 0.2)}
    model = cz.models.segmented(
        y[SHUFFLE],
        along=DOSE[SHUFFLE],
        vary="slope",
        likelihood="poisson",
        changepoints=1,
        priors={name: pm.Normal.dist(*law) for name, law in laws.items()},
    )
    drawn = cz.fit(model, draws=4000, random_seed=1).posterior
    features = knot_features(drawn["changepoints"].to_numpy(), drawn["knots"].to_numpy(), True)
    assert_features(features, rows, log_weights)


def test_known_errors_and_a_known_date_beside_changes_that_are_sought():
    errors = np.array([0.1, 2.0, 0.4])[ROWS % 3]
    y = 1.0 * (ROWS >= 4) - 1.5 * (ROWS >= 9) + NOISE + errors * NOISE[::-1]
    rows, log_weights = [], []
    for k in range(3):
        places = list(combinations(range(1, N), k))
        for m in places:
            columns = [2 + 0 * ROWS, 2 * (ROWS >= 4), *(1.5 * (each <= ROWS) for each in m)]
            evidence, means = log_evidence(y, columns, errors)
            for sigma, own, mean in zip(SIGMAS, evidence, means, strict=True):
                log_weights.append(own + np.log(NUMBER[k] / len(places)))
                rows.append([*(t in m for t in range(1, N)), sigma, 2 * mean[1]])
    model = cz.models.segmented(y, errors=errors, at=4, number=NUMBER, priors=priors(1.5))
    drawn = cz.fit(model, draws=4000, random_seed=1).posterior
    features = [(drawn["changepoints"] == t).any("slot") for t in range(1, N)]
    step = drawn["beta"].isel(regime=0, coefficient=1)
    assert_features([*features, drawn["sigma"], step], rows, log_weights)


@pytest.mark.parametrize(
    "options",
    [
        {"errors": 0.2 + ROWS / 10, "at": 3},
        {"errors": 0.5, "likelihood": "student_t", "log": True},
        {"likelihood": "poisson", "exposure": 1 + ROWS},
    ],
)
def test_the_joint_density_is_pymcs(options):
    y = pd.Series(1.0 + ROWS % 5).mask(ROWS == 3)
    model = cz.models.segmented(y, along=DOSE[SHUFFLE], vary=["level", "slope"], **options)
    program, rng = SegmentedProgram(model), np.random.default_rng(2)
    natural = pm.model.transform.conditioning.remove_value_transforms(model)
    theirs = natural.compile_logp(mode=INTERPRETED)
    for values in (program.random_point(rng) for _ in range(6)):
        assert program.log_density(values) == pytest.approx(theirs(values), abs=1e-6, rel=1e-9)
