"""The approximation to the conjugate models, against the exact recursion."""

import numpy as np
import pytest

import cpzoo as cz
from cpzoo.programs import conjugate
from cpzoo.results.summary import Summary

RNG, N = np.random.default_rng(1), 3000
LEVEL = np.repeat([0, 0.5, 0.35, 2, 0.35], [900, 800, 600, 6, 694])
COUNTS = np.where(RNG.random(N) < 0.1, np.nan, RNG.poisson(3 * np.exp(LEVEL / 2)))
MODELS = {
    "poisson": lambda: cz.models.poisson(COUNTS, changepoints=(0, 8)),
    "no change": lambda: cz.models.poisson(COUNTS[:900], changepoints=(0, 4)),
    "a cap that binds": lambda: cz.models.poisson(COUNTS, changepoints=2, min_segment=40),
    "chib": lambda: cz.models.hidden_markov_poisson(COUNTS, changepoints=3),
    "binomial": lambda: cz.models.binomial(COUNTS, 25, changepoints=(0, 8)),
    "autoregression": lambda: cz.models.autoregression(np.random.default_rng(2).normal(2 * LEVEL)),
}


def assert_close(found: Summary, exact: Summary):
    """4,000 draws leave an error of up to 0.008 in a probability, and 0.02 in a running count."""
    assert found.approximate
    assert not exact.approximate
    assert "Approximate" in str(found)
    assert np.abs(found.number - exact.number).max() < 0.04
    assert (
        np.abs((found.location - exact.location).cumsum()).max() < 0.1 + exact.location.sum() / 200
    )
    assert found.log_evidence == pytest.approx(
        exact.log_evidence, abs=0.2 + exact.location.sum() / 100
    )


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(k, marks=[pytest.mark.thorough] * (k in ("binomial", "autoregression")))
        for k in MODELS
    ],
)
def test_few_changes(name):
    model = MODELS[name]()
    assert_close(cz.summarize(cz.fit(model, approximate=True, random_seed=1)), cz.exact(model))


@pytest.mark.parametrize("changepoints", [(0, 200), (0, 120), 135])
@pytest.mark.thorough
def test_many_changes_whether_or_not_the_prior_agrees(changepoints, monkeypatch):
    y = np.random.default_rng(1).poisson(np.repeat(np.resize([4, 12, 7], 130), 15))
    model = cz.models.poisson(y, changepoints=changepoints)
    found = cz.summarize(cz.fit(model, random_seed=1))
    with pytest.raises(ValueError, match=r"cz\.fit approximates it"):
        cz.exact(model)
    monkeypatch.setattr(conjugate, "MOST_CHANGES", 200)
    assert_close(found, cz.summarize(cz.fit(model, approximate=False, draws=2500, random_seed=1)))


def test_a_long_series_gives_a_small_result_that_can_be_used(tmp_path):
    y = np.random.default_rng(1).poisson(np.repeat([3, 4, 3], 40_000))
    model = cz.models.poisson(y, changepoints=(0, 10))
    cz.save(cz.fit(model, random_seed=1), tmp_path / "long.nc")
    assert (tmp_path / "long.nc").stat().st_size < 3e6
    summary = cz.summarize(cz.load(tmp_path / "long.nc"))
    assert summary.approximate
    np.testing.assert_allclose(summary.changepoints["m"], [40_000, 80_000], atol=60)
    assert cz.forecast(summary, 2, random_seed=1).draws.shape == (4000, 2)
    fit_panel = cz.plot(summary).axes[0]
    assert max(len(line.get_xdata()) for line in fit_panel.lines) < 2000


def test_past_the_limit_it_refuses():
    for call in (cz.detect, cz.models.poisson, cz.models.segmented):
        with pytest.raises(ValueError, match="cpzoo takes 5,000,000"):
            call(np.zeros(5_000_001))
