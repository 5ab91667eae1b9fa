import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest

import cpzoo as cz
from cpzoo.inference import compiled, store
from cpzoo.results.diagnostics import diagnose
from cpzoo.results.posterior import Posterior

quiet = pytest.mark.filterwarnings("ignore::cpzoo.ConvergenceWarning")


@pytest.fixture
def model(short):
    return cz.models.latent_poisson(short)


def test_the_seed_alone_decides_the_draws(model):
    one, two, other = (
        cz.fit(model, cores=cores, random_seed=seed).posterior
        for cores, seed in [(1, 5), (2, 5), (2, 6)]
    )
    assert one["latent"].equals(two["latent"])
    assert not one["latent"].equals(other["latent"])
    assert not np.array_equal(one["latent"][0], one["latent"][1])


def test_by_default_it_runs_until_the_error_is_small():
    # P(change) is near one half, where even 2,000 independent draws leave an error above 0.01.
    idata = cz.fit(cz.models.latent_poisson(np.zeros(8)), random_seed=1, chains=2)
    assert idata.posterior.sizes["draw"] > 1000
    assert diagnose(Posterior(idata)).number_error <= 0.01


@pytest.mark.thorough
def test_it_warns_when_its_budget_ends_first(model, monkeypatch):
    monkeypatch.setattr(compiled, "_BUDGET", 0)
    with pytest.warns(cz.ConvergenceWarning, match="Monte Carlo error") as caught:
        idata = cz.fit(model, "paper", thin=1, random_seed=1)
    assert caught[0].filename == __file__
    assert cz.summarize(idata).warnings


def test_ctrl_c_keeps_the_draws_so_far(model, monkeypatch):
    monkeypatch.setattr(compiled, "_BATCH", 0.01)
    whole, append = cz.fit(model, draws=5000, random_seed=1), store.Store.append

    def interrupted(self, batches):
        if self.length > 500:
            raise KeyboardInterrupt
        append(self, batches)

    monkeypatch.setattr(store.Store, "append", interrupted)
    with pytest.warns(cz.ConvergenceWarning) as caught:
        part = cz.fit(model, draws=5000, random_seed=1).posterior
    assert "Interrupted" in str(caught[0].message)
    assert 500 < part.sizes["draw"] < 5000
    assert part["beta"].equals(whole.posterior["beta"].sel(draw=part["draw"]))


@quiet
@pytest.mark.parametrize("altered", [False, True])
@pytest.mark.thorough
def test_paths_beyond_the_budget_are_thinned(model, monkeypatch, altered):
    if altered:
        with model:
            pm.Potential("tilt", -model["tau"][0] / 100)
    options = {"draws": 90, "tune": 10, "chains": 2, "cores": 1, "random_seed": 1}
    whole = cz.fit(model, **options).posterior
    monkeypatch.setattr(store, "PATH_BUDGET", 7000)
    idata = cz.fit(model, **options)
    thinned = idata["thinned_posterior"]
    assert "latent" not in idata.posterior
    assert 0 < thinned["latent"].nbytes <= 7000
    for name in ("latent", "beta", "n_changepoints"):
        np.testing.assert_array_equal(thinned[name], whole[name].sel(draw=thinned["draw"]))
    assert np.isfinite(cz.rmse(idata))


def test_halving_a_store_keeps_paths_with_their_draws(model, monkeypatch):
    monkeypatch.setattr(store, "PATH_BUDGET", 500)
    kept = store.Store(model, chains=1, capacity=12)

    def add(numbers):
        column = np.array(numbers)[:, None]
        kept.append([({"changepoints": column, "latent": column * np.ones(14)}, {})])

    add(range(5)), add(range(5, 12)), kept.halve(), add(range(12, 24, 2))
    assert kept.values["changepoints"].ravel().tolist() == list(range(0, 24, 2))
    assert kept.values["latent"][0, :, 0].tolist() == list(range(0, 24, 2 * kept.stride))


def test_a_users_deterministic_is_computed(model):
    with model:
        pm.Deterministic("ratio", pm.math.exp(model["beta"][1, 0] - model["beta"][0, 0]))
        pm.Deterministic("filled", pt.zeros((2, 3))[:, [1]].set(model["beta"]))
    posterior = cz.fit(model, random_seed=1).posterior
    np.testing.assert_array_equal(posterior["filled"][..., 1:2], posterior["beta"])
    np.testing.assert_allclose(
        posterior["ratio"], np.exp(posterior["beta"].diff("regime")).squeeze()
    )


@pytest.mark.parametrize("changes", [0, 1])
def test_a_fixed_number_of_changes(short, changes):
    idata = cz.fit(cz.models.latent_poisson(short, changepoints=changes), random_seed=1)
    assert (idata.posterior["n_changepoints"] == changes).all()
    assert f"fixes the number of changes at {changes}" in str(cz.summarize(idata))


def test_bad_arguments(model, short):
    with pytest.raises(ValueError, match=r"call cz\.detect"):
        cz.fit(short)
    with pytest.raises(ValueError, match="draws must be"):
        cz.fit(model, draws=0)


def test_simulate_follows_the_chosen_values():
    truth = {"changepoints": [2000], "beta": [[3, 0.5], [5, 0]], "alpha": [0.7, -0.3], "tau": 25}
    x = np.tile([0.0, 1.0], 2500)
    options = {"n": 5000, "covariates": x, "exposure": 2, "random_seed": 1}
    y, drawn = cz.simulate("latent_poisson", truth, return_parameters=True, **options)
    latent = drawn["latent"]
    mean = 2 * np.exp(latent + np.where(np.arange(5000) < 2000, 3 + 0.5 * x, 5))
    assert np.std((y - mean) / np.sqrt(mean)) == pytest.approx(1, abs=4.5 / 10_000**0.5)
    assert pd.Series(latent[:2000]).autocorr() == pytest.approx(0.7, abs=4.5 * (0.51 / 2000) ** 0.5)
    assert pd.Series(latent[2000:]).autocorr() == pytest.approx(
        -0.3, abs=4.5 * (0.91 / 3000) ** 0.5
    )
    assert y.equals(cz.simulate(cz.models.latent_poisson, **truth, **options))


def test_simulate_keeps_a_models_labels_and_gaps(short):
    y = pd.Series(short, range(1990, 2004))
    model = cz.models.latent_poisson(y, vary="intercept")
    drawn = cz.simulate(model, changepoints=[], beta=9, tau=1e6, random_seed=1)
    assert drawn.isna().equals(y.isna())
    assert np.log(drawn).dropna().between(8.9, 9.1).all()
    for bad, message in [
        ({"tau": -1}, "not allow"),
        ({"changepoints": [0]}, "not allow"),
        ({"mu": 1}, "'mu'"),
    ]:
        with pytest.raises(ValueError, match=message):
            cz.simulate(model, bad)
