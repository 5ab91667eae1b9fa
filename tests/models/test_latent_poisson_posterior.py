"""The compiled samplers against answers that they did not produce."""

import numpy as np
import pytest

import cpzoo as cz
from tests.reference.latent_grid import assert_matches, integrate, paper_priors
from tests.reference.montecarlo import assert_mean

RUNS = {"auto": {"draws": 8000}, "paper": {"draws": 8000, "thin": 15}}


def fit(y, method="auto", run=None, **options):
    model = cz.models.latent_poisson(y, priors=paper_priors(), **options)
    return cz.fit(model, method, random_seed=1, **(run or RUNS[method]))


@pytest.fixture(scope="module")
def coal_exact(coal):
    return integrate(coal.to_numpy())


@pytest.mark.thorough
def test_the_grid_gives_the_known_values_for_coal(coal_exact):
    assert coal_exact.p_change == pytest.approx(0.96, abs=0.005)
    assert np.argmax(coal_exact.location) + 1 == 41
    assert coal_exact.location.max() == pytest.approx(0.18, abs=0.005)
    # A grid with 1.6 times the nodes in the path and in alpha gives the same four decimals.
    assert coal_exact.means["beta"] == pytest.approx((1.0256, -0.2162), abs=5e-5)


@pytest.mark.parametrize("method", ["auto", pytest.param("paper", marks=pytest.mark.slow)])
@pytest.mark.thorough
@pytest.mark.both_pymcs
def test_coal(coal, coal_exact, method):
    run = {"draws": 8000, "thin": 250} if method == "paper" else None
    assert_matches(fit(coal, method, run), coal_exact, precision=0.01)


@pytest.mark.parametrize("method", RUNS)
@pytest.mark.parametrize(
    "shared",
    [
        (),
        ("beta", "alpha"),
        pytest.param(("alpha", "tau"), marks=pytest.mark.slow),
        pytest.param(("beta", "tau"), marks=pytest.mark.slow),
    ],
)
@pytest.mark.thorough
def test_short_series_with_exposure_and_a_gap(short, method, shared):
    exposure = np.linspace(0.8, 1.4, len(short))
    vary = [name for name in ("beta", "alpha", "tau") if name not in shared]
    idata = fit(short, method, exposure=exposure, vary=vary)
    assert_matches(idata, integrate(short, exposure=exposure, shared=shared), precision=0.01)


@pytest.mark.parametrize("method", RUNS)
@pytest.mark.thorough
def test_exactly_one_change_with_a_minimum_segment(short, method):
    room = (np.arange(1, 14) >= 3) & (np.arange(1, 14) <= 11)
    exact = integrate(short, odds=room)._replace(p_change=1.0)
    assert_matches(fit(short, method, changepoints=1, min_segment=3), exact)


@pytest.mark.thorough
def test_bic_penalty_is_a_prior_factor(short):
    exact = integrate(short, odds=len(short) ** -((1 + 3) / 2))
    changed = fit(short, penalty="bic").posterior["n_changepoints"]
    assert_mean(changed, exact.p_change, precision=0.003)


@pytest.mark.thorough
def test_all_zeros():
    assert_matches(fit(np.zeros(6)), integrate(np.zeros(6)), precision=0.01)


@pytest.mark.filterwarnings("ignore::cpzoo.ConvergenceWarning")
@pytest.mark.parametrize("method", ["auto", pytest.param("paper", marks=pytest.mark.slow)])
@pytest.mark.thorough
def test_claims_give_the_exact_values_and_not_the_printed_ones(external, method):
    """The expected values come from numerical integration, and are known to the digits given."""
    y = external("claims")["claims"]
    # The paper's sampler needs about 60,000 sweeps for one effective draw of m.
    short, long = ({"draws": 5000, "thin": k if method == "paper" else 1} for k in (400, 1000))
    options = {"method": method, "covariates": cz.data.seasonal(y, 6)}
    changed = fit(y, run=short, **options).posterior["n_changepoints"]
    assert_mean(changed, 0.024, "P(change)", rounding=0.0005, precision=0.005)

    posterior = fit(y, changepoints=1, run=long, **options).posterior
    m = posterior["changepoints"].to_numpy()[..., 0]
    assert_mean(m, 95.4, "mean of m", rounding=0.05, precision=2)
    assert_mean(m == 111, 0.10, "P(m = 111)", rounding=0.005)
    assert_mean((m >= 44) & (m <= 66), 0.014, "the printed interval", rounding=0.0005)
    for name, means, rounding in [
        ("beta", (1.59, 1.07), 0.005),
        ("alpha", (0.62, 0.13), 0.005),
        ("tau", (8.5, 6.1), 0.05),
    ]:
        draws = posterior[name].to_numpy().reshape(*m.shape, 2, -1)[..., 0]
        for regime, mean in enumerate(means):
            assert_mean(draws[..., regime], mean, f"{name}[{regime}]", rounding=rounding)
