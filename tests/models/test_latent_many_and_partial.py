"""Several changes in the latent models, and a partly observed process."""

import functools

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import cpzoo as cz
from cpzoo.programs.latent import LatentProgram
from tests.reference.enumeration import assert_locations
from tests.reference.latent_grid import integrate_many, paper_priors
from tests.reference.montecarlo import Z_LIMIT, assert_mean, standard_error
from tests.reference.sampling import sample

nan = np.nan
Y = np.array([5, 3, 6, 0, nan, 1, 4, 6])
LATENTS = {
    "none": None,
    "gaps": np.array([0.4, nan, nan, -0.9, -0.2, nan, 1.1, nan]),
    "full": np.array([0.4, 0.1, 0.5, -0.9, -0.2, 0.3, 1.1, 0.2]),
}
partial_latent_poisson = cz.models.partial_latent_poisson


def build(kind):
    if kind == "none":
        return cz.models.latent_poisson(Y, changepoints=(0, 2), priors=paper_priors())
    priors = paper_priors() | {"omega": pm.Normal.dist(0.5, 0.4)}
    return partial_latent_poisson(
        Y, LATENTS[kind] + 50, centre=50, changepoints=(0, 2), priors=priors
    )


@functools.cache
def exact(kind):
    return integrate_many(Y, 2, LATENTS[kind])


def assert_matches(idata, posterior, means, precision=0.02):
    assert_locations(idata, posterior, len(Y), precision)
    for k in range(3):
        expected = sum(p for m, p in posterior.items() if len(m) == k)
        assert_mean(idata.posterior["n_changepoints"] == k, expected, f"{k} changes")
    for name in set(means) & set(idata.posterior):
        draws = idata.posterior[name].sel(regime=0).squeeze()
        assert_mean(draws, means[name], name, rounding=2e-3 * (1 + abs(means[name])))


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("kind", ["none", "gaps", pytest.param("full", marks=pytest.mark.slow)])
@pytest.mark.thorough
def test_up_to_two_changes_against_the_grid(kind, method):
    idata = cz.fit(
        build(kind), method, draws=5000, thin=1 if method == "auto" else 15, random_seed=1
    )
    assert_matches(idata, *exact(kind))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["none", "gaps"])
def test_the_papers_step_methods(kind):
    model = build(kind)
    assert_matches(sample(model, cz.samplers.steps(model, "paper"), 5000), *exact(kind), 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("kind", LATENTS)
def test_an_altered_model(kind):
    with build(kind) as model:
        pm.Potential("tilt", -0.7 * model["n_changepoints"])
    weights = {m: p * np.exp(-0.7 * len(m)) for m, p in exact(kind)[0].items()}
    posterior = {m: weight / sum(weights.values()) for m, weight in weights.items()}
    assert_matches(cz.fit(model, draws=2500, chains=2, tune=300, random_seed=1), posterior, {})


@pytest.mark.slow
def test_block_updates_of_a_partly_observed_path():
    with build("gaps") as model:
        chosen = [
            cz.samplers.LatentBlockMetropolis(),
            cz.samplers.RegimeRandomWalk(),
            cz.samplers.ChangepointGibbs(),
        ]
    assert_matches(sample(model, chosen, 8000), *exact("gaps"), 0.05)


def test_the_baseline_against_the_grid():
    priors = {name: paper_priors()[name] for name in ("alpha", "tau")}
    model = cz.models.partial_ar1(LATENTS["gaps"], changepoints=(0, 2), centre=0, priors=priors)
    idata = cz.fit(model, draws=4000, random_seed=1)
    assert_matches(idata, *integrate_many(np.full(8, nan), 2, LATENTS["gaps"]))
    assert cz.summarize(idata).y.equals(pd.Series(LATENTS["gaps"]))


def slides(seed, every=4, **truth):
    truth = {"changepoints": [], "beta": 0.5, "omega": 0.8, "alpha": 0.5, "tau": 4} | truth
    seen = np.where(np.arange(400) % every, nan, 0)
    return cz.simulate(
        "partial_latent_poisson",
        truth,
        n=400,
        latent=seen,
        random_seed=seed,
        return_parameters=True,
    )


@pytest.mark.thorough
def test_counts_give_alpha_a_sign_that_the_baseline_cannot():
    data, drawn = slides(1, beta=2)
    both = cz.fit(partial_latent_poisson(data["y"], data["latent"], changepoints=0), random_seed=1)
    alone = cz.fit(cz.models.partial_ar1(data["latent"], changepoints=0), random_seed=1)
    assert (both.posterior["alpha"] > 0).mean() > 0.99
    assert_mean(alone.posterior["alpha"][..., 0] > 0, 0.5, precision=0.05)
    errors = [
        np.mean((cz.imputed(idata)["mean"] - drawn["latent"]) ** 2) for idata in (both, alone)
    ]
    assert errors[0] < errors[1]
    assert cz.imputed(both)["observed"].equals(data["latent"].notna())
    cz.plot(both, ["fit", "latent"]).canvas.draw()


@pytest.mark.thorough
def test_effects_are_in_the_datas_own_units():
    data, _ = slides(1, every=1)
    data.loc[100:180, "latent"] = nan  # a long gap
    plain, scaled = (
        cz.fit(partial_latent_poisson(data["y"], latent, changepoints=0), random_seed=1).posterior
        for latent in (data["latent"] + 5, 30 * data["latent"] + 1000)
    )
    omegas = plain["omega"][..., 0], 30 * scaled["omega"][..., 0]
    assert abs(omegas[0].mean() - omegas[1].mean()) < Z_LIMIT * np.hypot(
        *map(standard_error, omegas)
    )
    np.testing.assert_allclose(scaled["latent"][0, 0, :100], 30 * data["latent"][:100] + 1000)


@pytest.mark.thorough
def test_a_change_in_the_process_only():
    data, _ = slides(1, every=2, changepoints=[200], tau=[16, 1])
    model = partial_latent_poisson(data["y"], data["latent"], vary=["alpha", "tau"])
    summary = cz.summarize(cz.fit(model, random_seed=1), level=0.999)
    assert summary.changepoints["m_lower"].item() <= 200 <= summary.changepoints["m_upper"].item()
    assert summary.segments["omega"].nunique() == 1


@pytest.mark.slow
def test_it_is_generative():
    with build("gaps"):
        prior = pm.sample_prior_predictive(50, random_seed=1)
    assert prior.prior_predictive["latent_observed"].median() == pytest.approx(50, abs=0.5)


def test_a_process_that_is_never_observed_is_refused():
    with pytest.raises(ValueError, match=r"cz\.models\.latent_poisson"):
        partial_latent_poisson(Y, np.full(8, nan))


@pytest.mark.slow
def test_chains_from_no_change_and_from_the_cap_agree():
    truth = {"changepoints": [500, 1100, 1500], "beta": [2, 2.6, 1.9, 2.4], "alpha": 0.5, "tau": 25}
    model = cz.models.latent_poisson(
        cz.simulate("latent_poisson", truth, n=2000, random_seed=1), changepoints=(0, 6)
    )
    program, ends = LatentProgram(model), []
    for seed, start in enumerate([np.full(6, 2000), np.arange(1, 7) * 285]):
        rng = np.random.default_rng(seed)
        [chain] = program.chains([rng], program.random_point(rng) | {"changepoints": start})
        chain.advance(300, 1, True)
        m = chain.advance(3000, 1, False)[0]["changepoints"]
        assert all(
            (np.abs(m - position).min(axis=1) < 40).mean() > 0.95
            for position in truth["changepoints"]
        )
        ends.append((m < 2000).sum(axis=1))
    assert (
        abs(ends[0].mean() - ends[1].mean()) < Z_LIMIT * np.hypot(*map(standard_error, ends)) < 0.3
    )
