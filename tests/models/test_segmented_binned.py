"""The approximation on bins, against the exact sampler, which is itself checked by quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import expit

import cpzoo as cz
from cpzoo.engine.likelihoods import LIKELIHOODS
from cpzoo.engine.noise.latent import Laplace
from cpzoo.engine.noise.memory import Memory
from tests.reference.montecarlo import Z_LIMIT, standard_error

pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore::cpzoo.ConvergenceWarning")]
RNG, N = np.random.default_rng(1), 1000
T, X = np.arange(N), RNG.normal(size=N)
LEVEL = 1.2 * (T >= 300) - 0.3 * (T >= 700)
MEMORY, GAPS = lfilter([1], [1, -0.6], RNG.normal(size=N)), np.where(RNG.random(N) < 0.1, np.nan, 0)
CASES = {
    "heavy tails and spread": (
        LEVEL + RNG.standard_t(5, N) * (1 + 0.3 * (T > 500)) + GAPS,
        {"likelihood": "student_t", "vary": ["level", "spread"]},
    ),
    "memory and a season": (
        3 * LEVEL + MEMORY + np.sin(T * np.pi / 6) + GAPS,
        {"order": 2, "seasonal": 12, "harmonics": 1},
    ),
    "bends and steps": (
        np.maximum(T - 400, 0) / 150 + (T >= 700) + RNG.normal(size=N),
        {"vary": ["level", "slope"]},
    ),
    "a covariate": (X * (1 + LEVEL) + RNG.normal(size=N), {"covariates": X, "vary": "x0"}),
    "negative binomial": (
        RNG.negative_binomial(2, 2 / (2 + np.exp(LEVEL + X / 2))),
        {"likelihood": "negative_binomial", "covariates": X},
    ),
    "binomial": (RNG.binomial(3, expit(LEVEL)), {"likelihood": "binomial", "trials": 3}),
    "latent errors": (
        RNG.poisson(np.exp(1 + LEVEL + 0.25 * MEMORY)),
        {"likelihood": "poisson", "order": 1},
    ),
}
#: What the approximation may be off by: in an expected number of changes, or in posterior sds.
ALLOWED = 0.15, 0.3


@pytest.mark.parametrize("name", CASES)
def test_it_is_close_to_the_exact_posterior(name):
    y, options = CASES[name]
    model = cz.models.segmented(y, changepoints=(0, 4), min_segment=2, **options)
    exact, binned = (
        cz.fit(model, approximate=a, draws=400, random_seed=1).posterior for a in (False, True)
    )
    assert binned.attrs["approximate"]
    assert not {"time", "missing_time"} & set(binned.dims)

    def compare(quantity, allowed):
        a, b = (np.asarray(quantity(each), float) for each in (exact, binned))
        assert abs(a.mean() - b.mean()) < allowed(a) + Z_LIMIT * np.hypot(
            standard_error(a), standard_error(b)
        )

    for edge in (295, 302, 500, 690, 720, N):
        compare(
            lambda draws, edge=edge: (draws["changepoints"] < edge).sum("slot"),
            lambda _: ALLOWED[0],
        )
    for key in {"beta_first", "slope_first", "season", "pacf", "nu", "dispersion", "sigma"} & set(
        exact
    ):
        compare(
            lambda draws, key=key: draws[key].to_numpy().reshape(4, 400, -1)[..., 0],
            lambda a: ALLOWED[1] * a.std(),
        )


def test_sigma_is_as_uncertain_as_in_the_exact_posterior_though_nu_is_held():
    y = np.random.default_rng(2).standard_t(4, N) + 2 * (T >= 300)
    model = cz.models.segmented(y, likelihood="student_t", changepoints=1)
    fits = (cz.fit(model, approximate=a, draws=2500, random_seed=1) for a in (False, True))
    exact, binned = (
        pd.DataFrame({name: np.ravel(fit.posterior[name]) for name in ("sigma", "nu")})
        for fit in fits
    )
    # Left at the mode of nu, sigma would have no correlation with it, and a quarter less spread.
    assert binned["sigma"].std() == pytest.approx(exact["sigma"].std(), rel=0.1)
    assert binned.corr().iloc[0, 1] == pytest.approx(exact.corr().iloc[0, 1], abs=0.1)


def test_an_earlier_lag_is_as_uncertain_as_in_the_exact_posterior():
    y = lfilter([1], [1, -0.2, -0.6], np.random.default_rng(2).normal(size=N))
    model = cz.models.segmented(y, order=2, changepoints=0)
    fits = (cz.fit(model, approximate=a, draws=1000, random_seed=1) for a in (False, True))
    exact, binned = (fit.posterior["pacf"].std(("chain", "draw")).to_numpy() for fit in fits)
    assert binned == pytest.approx(exact, rel=0.15)


def test_laplaces_likelihood_of_latent_counts_is_that_of_a_fine_grid():
    y, links, (phi, sigma) = RNG.poisson(3, 200).astype(float), np.full(200, 1.0), (0.7, 0.4)
    grid = np.linspace(-4, 4, 400)
    step = np.exp(-((grid[:, None] - phi * grid) ** 2) / (2 * sigma**2))
    belief, total = np.exp(-(grid**2) * (1 - phi**2) / (2 * sigma**2)), 0.0
    for count in y:
        belief = belief / belief.sum() * np.exp(count * (1 + grid) - np.exp(1 + grid))
        total, belief = total + np.log(belief.sum()), step @ belief
    laplace = Laplace(LIKELIHOODS["poisson"], y, np.ones(200), 1)
    assert laplace.log_likelihood(links, 1.0, Memory([phi]), sigma) == pytest.approx(total, abs=0.3)


def test_what_it_does_not_cover_is_refused_by_name():
    counts = CASES["latent errors"][0]
    for model in (
        cz.models.segmented(counts[:150], likelihood="poisson"),
        cz.models.negative_binomial(counts),
    ):
        with pytest.raises(ValueError, match="has no approximation"):
            cz.fit(model, approximate=True)
    fit = cz.fit(
        cz.models.segmented(counts, likelihood="poisson", order=1),
        approximate=True,
        draws=50,
        random_seed=1,
    )
    assert cz.forecast(fit, 3, random_seed=1).table()["mean"].between(3, 15).all()
    with pytest.raises(ValueError, match="approximate=False"):
        cz.compare({"a": fit, "b": fit})
