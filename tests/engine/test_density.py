"""The engine's densities against PyMC's and SciPy's, and its checks of the arrays that it takes."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import cpzoo as cz
from cpzoo.distributions.introspect import INTERPRETED
from cpzoo.engine import density
from cpzoo.engine.binning import make_rows
from cpzoo.engine.likelihoods import LIKELIHOODS
from cpzoo.engine.mode import Climber
from cpzoo.engine.noise.memory import Memory
from cpzoo.engine.observed import Observed
from cpzoo.engine.rows import Edges, Rows
from cpzoo.engine.start import starting_point
from cpzoo.engine.state import State
from cpzoo.programs.segmented import SegmentedProgram

N = 40


def model_with_every_term(name, order, n=N, vary=("level", "slope", "x"), **options):
    rng, likelihood = np.random.default_rng(1), LIKELIHOODS[name]
    y = pd.Series(1.0 + rng.binomial(8, 0.3 + 0.3 * (np.arange(n) > n / 2)))
    y.iloc[[0, 7, 8]] = np.nan
    covariates = cz.data.trend(y, 3).iloc[:, 1:].assign(x=rng.normal(size=n))
    covariates["drift_5"] = np.cos(5 * np.pi * np.arange(1, n + 1) / n)
    size = {likelihood.size_name: 10 + np.arange(n) % 3} if likelihood.size_name else {}
    vary = [*vary] + ["spread"] * (not likelihood.has_link)
    return cz.models.segmented(
        y,
        covariates,
        vary=vary,
        likelihood=name,
        trend=True,
        seasonal=[5, 4],
        order=order,
        min_segment=2,
        **size | options,
    )


@pytest.mark.parametrize("order", [0, 2])
@pytest.mark.parametrize("name", LIKELIHOODS)
def test_the_joint_density_is_pymcs_with_every_constant(name, order):
    changing = {"changing_seasons": 4} if order else {}
    model = model_with_every_term(name, order, N, ["level", "slope", "x", "season"], **changing)
    program, rng = SegmentedProgram(model), np.random.default_rng(2)
    natural = pm.model.transform.conditioning.remove_value_transforms(model)
    theirs = natural.compile_logp(mode=INTERPRETED)
    for values in (program.random_point(rng) for _ in range(4)):
        assert program.log_density(values) == pytest.approx(theirs(values), abs=1e-6, rel=1e-9)


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_a_likelihoods_draws_cdf_variance_and_derivatives_agree(name):
    likelihood, rng, shape = LIKELIHOODS[name], np.random.default_rng(1), 7.0
    size, links = np.full(40_000, 9.0 if likelihood.size_name else 1.0), np.full(40_000, 0.3)
    y = 1.0 * likelihood.draw(rng, size, np.array(shape), links)
    at = np.quantile(y, [0.1, 0.5, 0.9], method="lower")
    shares = (y[:, None] <= at).mean(axis=0)
    assert likelihood.cdf(at, size[:3], shape, links[:3]) == pytest.approx(shares, abs=0.012)
    assert likelihood.variance(size, np.array(shape), links)[0] == pytest.approx(y.var(), rel=0.06)
    if likelihood.has_link:
        down, here, up = (
            likelihood.log_densities(at, size[:3], shape, links[:3] + d) for d in (-1e-3, 0, 1e-3)
        )
        slope, curvature = likelihood.scores(at, size[:3], shape, links[:3])
        assert slope == pytest.approx((up - down) / 2e-3, abs=1e-4)
        assert curvature == pytest.approx((2 * here - up - down) / 1e-6, abs=1e-4)


def test_the_memory_is_a_stationary_normal_process():
    memory, errors = Memory([0.6, -0.4]), np.random.default_rng(1).normal(size=6)
    rho = [1, 0.6]
    for _ in range(4):  # the Yule-Walker equations, with coefficients 0.84 and -0.4
        rho.append(0.84 * rho[-1] - 0.4 * rho[-2])
    covariance = np.array(rho)[np.abs(np.subtract.outer(range(6), range(6)))] / (0.64 * 0.84)
    ours = stats.norm.logpdf(memory.innovations(errors)).sum() + memory.log_jacobian()
    assert ours == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(errors))
    assert memory.errors(memory.innovations(errors)) == pytest.approx(errors)


@pytest.mark.parametrize("name", LIKELIHOODS)
def test_bins_have_the_mode_and_the_volume_of_the_values_themselves(name):
    order = 0 if LIKELIHOODS[name].has_link else 2
    problem = SegmentedProgram(model_with_every_term(name, order, 3000, ["level", "x"])).problem
    observed, rng = Observed(problem), np.random.default_rng(1)
    point = starting_point(observed, rng, memory=0.3)[0]
    point = point._replace(
        position=np.array([900, 1500]),
        what=np.array([3, 1]),
        jump=np.zeros((2, 2)),
        sigma=np.ones(3),
    )
    every = make_rows(observed, point, np.zeros(0), pools=False)
    for _ in range(3):
        point, volume = Climber(every, problem.prior, rng).climb(point)
    bins = make_rows(observed, point, np.arange(0, 3000, 50))
    binned, binned_volume = Climber(bins, problem.prior, rng).climb(point)
    assert bins.length < every.length / 7
    assert density.predictor(problem, binned) == pytest.approx(
        density.predictor(problem, point), abs=0.01
    )
    assert binned_volume == pytest.approx(volume, abs=0.05)


@pytest.mark.parametrize(
    "wrong",
    [
        {"position": np.array([0])},
        {"position": np.array([N])},
        {"position": np.array([1])},
        {"position": np.array([5, 9])},
        {"what": np.array([16])},
        {"what": np.array([0])},
        {"jump": np.zeros((1, 2))},
        {"sigma": np.array([1.0, np.nan])},
        {"beta": np.zeros(3)},
        {"stage": np.ones(6, int)},
        {"pacf": np.zeros(3)},
        {"errors": np.zeros(N - 1)},
        {"shape": -1.0},
    ],
    ids=lambda wrong: str(*wrong),
)
def test_a_point_that_does_not_fit_is_refused(wrong):
    problem = SegmentedProgram(model_with_every_term("student_t", 2)).problem
    point = starting_point(Observed(problem), np.random.default_rng(1))[0]._replace(
        position=np.array([9]), what=np.array([1]), jump=np.zeros((1, 3)), sigma=np.ones(2)
    )
    state = State(problem.rows(), problem.prior)
    state.load(point)
    with pytest.raises(ValueError, match=r"must|needed|rules out|too many"):
        state.load(point._replace(**wrong))


@pytest.mark.parametrize(
    "wrong",
    [
        {"y": np.zeros(4)},
        {"weight": -np.ones(3)},
        {"columns": np.full((1, 3), np.inf)},
        {"edges": Edges(np.array([0, 5, 3]), np.array([0, 1, 3]), *np.ones((3, 3)))},
        {"edges": Edges(np.array([0, 1, 2]), np.array([0, 1, 3]), *np.ones((3, 3)))},
        {"edges": Edges(np.array([0, 1, 3]), np.array([0, 3, 3]), *np.ones((3, 3)))},
        {"shortest": 0},
    ],
    ids=lambda wrong: str(*wrong),
)
def test_rows_that_do_not_fit_are_refused(wrong):
    edges = Edges(np.array([0, 1, 3]), np.array([0, 1, 3]), *np.ones((3, 3)))
    given = {"likelihood": LIKELIHOODS["normal"], "columns": np.ones((1, 3)), "edges": edges}
    given |= {"y": np.zeros(3), "size": np.ones(3), "weight": np.ones(3), "shortest": 1}
    assert Rows(**given).length == 3
    with pytest.raises(ValueError, match=r"must|need"):
        Rows(**given | wrong)
