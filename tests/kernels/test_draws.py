import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cpzoo.kernels.draws import truncated_normal


@pytest.mark.parametrize(
    ("mean", "sd"), [(0, 0.1), (0.2, 3), (1.1, 0.2), (-1.5, 0.01), (-4, 3), (0.99, 0.5)]
)
def test_truncated_normal_in_the_bulk_and_far_in_either_tail(mean, sd):
    rng = np.random.default_rng(1)
    draws = [truncated_normal(rng, float(mean), sd**-2.0, -1.0, 1.0) for _ in range(4000)]
    law = stats.truncnorm((-1 - mean) / sd, (1 - mean) / sd, mean, sd)
    assert stats.kstest(draws, law.cdf).pvalue > 1e-4


@pytest.mark.parametrize(("slope", "mean"), [(1e-30, 1e30), (2.0, 1e20), (0.5, -1e9), (1e4, 1e8)])
def test_truncated_normal_whose_mean_is_so_far_that_it_is_exponential(slope, mean):
    rng = np.random.default_rng(1)
    draws = np.array(
        [truncated_normal(rng, mean, slope / abs(mean), -1.0, 1.0) for _ in range(4000)]
    )
    law = stats.truncexpon(2 * slope, scale=1 / slope)
    assert stats.kstest(1 - np.sign(mean) * draws, law.cdf).pvalue > 1e-4


@given(st.floats(), st.floats(min_value=0) | st.just(np.nan))
def test_truncated_normal_ends_whatever_it_is_given(mean, precision):
    draw = truncated_normal(np.random.default_rng(1), mean, precision, -1.0, 1.0)
    assert -1 <= draw <= 1 or not np.isfinite([mean, precision]).all()
