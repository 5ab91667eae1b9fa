import numpy as np
import pymc as pm
import pytest
from scipy import stats

from cpzoo.samplers._regimes import UnusedRegimes


@pytest.mark.parametrize(("old", "new"), [(0, 1), (1, 0), (0, 3), (3, 0), (1, 3), (2, 0), (2, 2)])
def test_every_regime_that_is_switched_enters_the_hastings_term(old, new):
    with pm.Model() as model:
        level = pm.Normal("level", shape=4)
    unused = UnusedRegimes(model, [level], None)
    unused.seed(np.random.default_rng(1))
    before, proposed = np.arange(4.0), np.full(4, 9.0)
    point, term = unused.complete({"level": before}, {"level": proposed}, old, new)
    after = point["level"]

    assert (after[: new + 1] == 9).all()
    assert not np.isin(after[new + 1 : old + 1], [*before, 9]).any()
    unused_before, unused_after = before[old + 1 :], after[new + 1 :]
    expected = stats.norm.logpdf(unused_before).sum() - stats.norm.logpdf(unused_after).sum()
    assert term == pytest.approx(expected)
