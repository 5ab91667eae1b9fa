import numpy as np
import pymc as pm
import pytest
from scipy.special import betaln, gammaln

import cpzoo as cz
from tests.reference.enumeration import assert_locations, enumerate_posterior, location_of
from tests.reference.montecarlo import assert_mean
from tests.reference.sampling import sample

Y, TRIALS = (
    np.array([3, 5, np.nan, 4, 0, 1, 0, 2, 9, 7]),
    np.array([9, 12, 5, 8, 0, 11, 7, 12, 12, 7]),
)


def enumerated(y, trials, a, b):
    def segment(start, stop):
        seen = ~np.isnan(y[start:stop])
        hits, tries = y[start:stop][seen], trials[start:stop][seen]
        ways = gammaln(tries + 1) - gammaln(hits + 1) - gammaln(tries - hits + 1)
        return ways.sum() + betaln(a + hits.sum(), b + (tries - hits).sum()) - betaln(a, b)

    return enumerate_posterior(len(y), range(4), segment)


@pytest.mark.parametrize("scale", [1, 1000])
def test_the_exact_answer_and_the_draws_against_enumeration(scale):
    y, trials = Y + 40 * (scale - 1) * (TRIALS > 0), TRIALS + 100 * (scale - 1) * (TRIALS > 0)
    model = cz.models.binomial(y, trials, changepoints=(0, 3), priors={"p": pm.Beta.dist(0.7, 2)})
    posterior, log_evidence = enumerated(y, trials, 0.7, 2)
    summary = cz.exact(model)
    np.testing.assert_allclose(summary.location, location_of(posterior, 10), atol=1e-8)
    assert summary.log_evidence == pytest.approx(log_evidence, abs=1e-7)
    assert_locations(cz.fit(model, random_seed=1), posterior, 10)
    assert_locations(sample(model), posterior, 10)


def test_a_short_episode_its_size_and_a_forecast():
    days, rng = np.arange(150), np.random.default_rng(1)
    y = rng.binomial(5000, np.where((days >= 70) & (days < 74), 0.03, 0.05))
    summary = cz.exact(cz.models.binomial(y, 5000, changepoints=(0, 3)))
    assert summary.changepoints["m"].tolist() == [70, 74]
    assert summary.effects["size"].tolist() == pytest.approx([-0.02, 0.02], abs=0.003)
    assert str(summary).startswith("The proportion fell")
    p = summary.idata.posterior["p"].isel(regime=summary.idata.posterior["n_changepoints"])
    assert_mean(
        cz.forecast(summary, 1, trials=100, random_seed=1).draws[:, 0], 100 * p.mean().item()
    )


@pytest.mark.parametrize(
    ("trials", "message"),
    [(3, "more successes than trials"), (None, "needs trials"), (9.5, "whole")],
)
def test_bad_trials(trials, message):
    with pytest.raises(ValueError, match=message):
        cz.models.binomial(Y, trials)
