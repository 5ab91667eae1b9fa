import itertools

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from cpzoo.distributions import Changepoints, SwitchingAR1
from cpzoo.distributions.introspect import INTERPRETED
from tests.reference.montecarlo import assert_mean


def test_changepoints_density_and_draws_agree_with_counting():
    distribution = Changepoints.dist(8, number=[2, 0, 2], min_segment=2)
    values = np.array(list(itertools.product(range(-1, 10), repeat=2)))
    pairs = [(a, b) for a, b in values if a >= 2 and b - a >= 2 and b <= 6]
    expected = [0.5 * (v == (8, 8)) + 0.5 * (v in pairs) / len(pairs) for v in map(tuple, values)]
    with np.errstate(divide="ignore"):
        density = np.exp(pm.logp(distribution, values).eval(mode=INTERPRETED))
    np.testing.assert_allclose(density, expected)
    draws = pm.draw(
        Changepoints.dist(8, number=[2, 0, 2], min_segment=2, size=4000),
        random_seed=1,
        mode=INTERPRETED,
    )
    for value, probability in zip(values, expected, strict=True):
        assert_mean((draws == value).all(axis=1), probability)


def test_switching_ar1_is_the_gaussian_that_its_recursion_implies():
    alpha, tau = np.array([0.6, 0.6, -0.4, -0.4]), np.array([2, 2, 9, 9])
    scale = tau**-0.5 / np.sqrt([1 - 0.36, 1, 1, 1])
    root = np.linalg.inv(np.eye(4) - np.diag(alpha[1:], -1)) * scale
    covariance, path = root @ root.T, np.array([0.3, -1, 0.2, 0.5])
    parameters = [0.6, -0.4], [2, 9], [2], 4
    density = pm.logp(SwitchingAR1.dist(*parameters), path).eval(mode=INTERPRETED)
    assert density == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(path))
    draws = pm.draw(SwitchingAR1.dist(*parameters, size=4000), random_seed=1, mode=INTERPRETED)
    for i, j in itertools.combinations_with_replacement(range(4), 2):
        assert_mean(draws[:, i] * draws[:, j], covariance[i, j])


def test_switching_ar1_rules_out_explosive_regimes():
    distribution = SwitchingAR1.dist([0.5, 1.2], 1, [2], 4)
    assert pm.logp(distribution, np.zeros(4)).eval(mode=INTERPRETED) == -np.inf
