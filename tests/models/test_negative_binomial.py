import numpy as np
import pymc as pm
import pytest
from scipy import stats

import cpzoo as cz
from cpzoo.kernels import exchange
from cpzoo.kernels import negative_binomial as nb
from cpzoo.programs.negative_binomial import NegativeBinomialProgram
from tests.reference.enumeration import assert_locations, placements
from tests.reference.montecarlo import Z_LIMIT, assert_mean, joint_distribution_z

Y, EXPOSURE = np.array([9, 2, 7, 12, np.nan, 1, 0, 2, 0, 6]), np.linspace(0.8, 1.3, 10)
LEVELS = (np.arange(300) + 0.5) / 300


def build(dispersion=None):
    priors = {
        "beta": pm.Normal.dist(1, 1),
        "dispersion": pm.LogNormal.dist(1, 0.8) if dispersion is None else dispersion,
    }
    return cz.models.negative_binomial(Y, exposure=EXPOSURE, changepoints=(0, 3), priors=priors)


def integrate(law):
    """Each placement's probability, and the mean log dispersion, on grids."""
    size, beta = law.ppf(LEVELS)[:, None, None], np.linspace(-5, 7, 241)[:, None]
    terms = np.nan_to_num(stats.nbinom.pmf(Y, size, size / (size + EXPOSURE * np.exp(beta))), nan=1)
    weight, joint = stats.norm(1, 1).pdf(beta[:, 0]) * 0.05, {}
    segments = {(a, b): terms[..., a:b].prod(axis=-1) @ weight for b in range(11) for a in range(b)}
    for k in range(4):
        for m in placements(10, k):
            joint[m] = np.prod(
                [segments[span] for span in zip([0, *m], [*m, 10], strict=True)], axis=0
            )
    weighted = {m: values / len(placements(10, len(m))) for m, values in joint.items()}
    total = sum(weighted.values())
    posterior = {m: values.sum() / total.sum() for m, values in weighted.items()}
    return posterior, total @ np.log(size.ravel()) / total.sum()


@pytest.mark.parametrize("conjugate", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_agrees_with_the_grid(conjugate):
    model = build(None if conjugate else pm.Gamma.dist(3, 1))
    posterior, log_dispersion = integrate(
        stats.lognorm(0.8, scale=np.e) if conjugate else stats.gamma(3)
    )
    idata = cz.fit(model, draws=4000, random_seed=1)
    assert_locations(idata, posterior, 10)
    assert_mean(
        np.log(idata.posterior["dispersion"]), log_dispersion, rounding=1e-3, precision=0.02
    )


def joint_z(iterations=6000):
    n, x = 8, np.sin(np.arange(8))
    priors = {"beta": pm.Normal.dist([1, 0], 0.7), "dispersion": pm.LogNormal.dist(1, 0.7)}
    model = cz.models.negative_binomial(np.arange(n), x, changepoints=(0, 3), priors=priors)
    program, options = NegativeBinomialProgram(model), [placements(n, k) for k in range(4)]

    def draw_prior(rng):
        some = options[rng.integers(4)]
        m = np.array([*some[rng.integers(len(some))], n, n, n][:3])
        return {
            "changepoints": m,
            "beta": rng.normal([1, 0], 0.7, (4, 2)),
            "dispersion": rng.lognormal(1, 0.7),
        }

    def log_mean(state):
        beta = state["beta"][np.searchsorted(state["changepoints"], range(n), side="right")]
        return beta[:, 0] + beta[:, 1] * x

    def draw_data(rng, state):
        return 1.0 * rng.poisson(
            rng.gamma(state["dispersion"], np.exp(log_mean(state)) / state["dispersion"])
        )

    def transition(rng, state, y):
        program.problem = program.problem._replace(counts=y, values=y, times=np.ones(n))
        return {
            name: draws[0]
            for name, draws in program.chains([rng], state)[0].advance(1, 1, False)[0].items()
        }

    def features(state, y):
        m = state["changepoints"]
        residual = np.log(y + 1) - log_mean(state)
        size = np.log(state["dispersion"])
        return [
            *(m < n),
            m[0],
            m[1] - m[0] == 1,
            *state["beta"][:2].ravel() ** 2,
            size,
            size * (residual @ residual),
        ]

    return joint_distribution_z(draw_prior, draw_data, transition, features, iterations, seed=1)


@pytest.mark.thorough
def test_joint_distribution():
    assert joint_z() < Z_LIMIT


@pytest.mark.slow
def test_the_joint_test_notices_a_dropped_hastings_term(monkeypatch):
    for module, name in [
        (nb, "run"),
        (nb, "_propose"),
        (nb, "_exchange"),
        (exchange, "reposition"),
    ]:
        monkeypatch.setattr(module, name, getattr(module, name).py_func)
    monkeypatch.setattr(exchange, "_log_choice", lambda *_: 0.0)
    assert joint_z(2000) > Z_LIMIT


@pytest.mark.parametrize("levels", [[0, 2, 1], [13, 14, 13]])
@pytest.mark.thorough
def test_simulated_changes_are_recovered(levels):
    truth = {
        "changepoints": [60, 130],
        "beta": np.column_stack([levels, [0.3] * 3]),
        "dispersion": 8,
    }
    x = np.cos(np.arange(200))
    y = cz.simulate("negative_binomial", truth, n=200, covariates=x, random_seed=1)
    found = cz.summarize(
        cz.fit(cz.models.negative_binomial(y, x), random_seed=1), level=0.999
    ).changepoints
    assert len(found) == 2
    assert all((found["m_lower"] <= [60, 130]) & (found["m_upper"] >= [60, 130]))
