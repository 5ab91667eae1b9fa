"""The calibration's own checks pass what is right, and catch what is wrong."""

import numpy as np
import pytest
from scipy import stats

import cpzoo as cz
from benchmarks.calibration.cases import CASES
from benchmarks.calibration.ranks import rank, reliability, replicate, uniformity

RARE = 1e-4


@pytest.mark.parametrize(("mean", "sound"), [(1, True), (1.4, False)])
def test_ranks_with_many_ties_are_uniform_only_under_the_right_law(mean, sound):
    rng = np.random.default_rng(1)
    ranks = [rank(rng.poisson(1), rng.poisson(mean, 100), rng) for _ in range(500)]
    assert (uniformity(ranks) > RARE) == sound


@pytest.mark.parametrize("spread", [0.75, 1.3])
def test_a_posterior_of_the_wrong_width_is_caught(spread):
    assert uniformity(stats.norm.cdf(np.random.default_rng(1).normal(0, spread, 500))) < RARE


def test_overconfident_probabilities_are_caught():
    rng = np.random.default_rng(1)
    p = rng.random(500)
    happened = rng.random(500) < p
    assert reliability(p, happened) > RARE > reliability(p**2 / (p**2 + (1 - p) ** 2), happened)


@pytest.mark.parametrize("name", cz.models.__all__)
@pytest.mark.thorough
def test_every_model_has_a_case_that_ranks_its_changes_and_parameters(name):
    assert name in CASES
    ranks = replicate(name, 0)["ranks"]
    assert {"number of changes", "first position", "log likelihood"} < set(ranks)
    assert all(0 < value < 1 for value in ranks.values())
