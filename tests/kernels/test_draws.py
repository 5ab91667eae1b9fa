import numpy as np
import pytest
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
