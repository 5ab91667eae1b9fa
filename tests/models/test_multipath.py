import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cpzoo as cz
from cpzoo.kernels import multipath
from cpzoo.kernels.record import by_reference
from tests.reference.enumeration import multipath_posterior
from tests.reference.montecarlo import Z_LIMIT, assert_mean, joint_distribution_z
from tests.reference.sampling import sample

quiet = pytest.mark.filterwarnings("ignore::cpzoo.ConvergenceWarning")


def small_case(seed, allow_no_change=True, common=False, concentration=0.5):
    rng = np.random.default_rng(seed)
    y = rng.poisson([[3], [3], [1], [1]], (4, 3)).astype(float)
    y[-1, 0] = np.nan  # a shorter path
    exposure = rng.uniform(0.5, 2, y.shape)
    weights = concentration * rng.uniform(1, 2, 3 + allow_no_change)
    priors = {"theta": pm.Gamma.dist(2, 3), "timing": pm.Dirichlet.dist(weights)}
    model = cz.models.multipath_poisson(
        y, exposure=exposure, allow_no_change=allow_no_change, common=common, priors=priors
    )
    return model, (y, exposure, weights, (2, 3), common)


def assert_matches(idata, posterior, theta):
    m = idata.posterior["changepoints"].to_numpy()
    for position in range(1, 5):
        expected = sum(p for option, p in posterior.items() if option[0] == position)
        assert_mean(m[..., 0] == position, expected, f"m = {position}", precision=0.02)
    assert_mean(
        m[..., 1] == m[..., 2], sum(p for option, p in posterior.items() if option[1] == option[2])
    )
    for regime in range(2):
        assert_mean(idata.posterior["theta"][..., regime], theta[regime], "theta", precision=0.02)


@quiet
@settings(max_examples=10)
@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.sampled_from(["auto", "paper"]))
def test_agrees_with_enumeration(seed, allow_no_change, common, method):
    model, case = small_case(seed, allow_no_change, common, 0.05 if method == "auto" else 0.5)
    idata = cz.fit(model, method, draws=3000, thin=1 if method == "auto" else 10, random_seed=1)
    assert_matches(idata, *multipath_posterior(*case))


@pytest.mark.thorough
@pytest.mark.both_pymcs
def test_the_step_method_which_refuses_an_altered_model():
    model, case = small_case(1)
    idata = sample(model, cz.samplers.MultipathGibbs(model=model), 6000)
    assert_matches(idata, *multipath_posterior(*case))
    assert cz.summarize(idata).y.isna().sum().tolist() == [1, 0, 0]
    with model:
        pm.Potential("tilt", -2 * model["theta"].sum())
    with pytest.raises(cz.UnsupportedModelError, match="tilt"):
        cz.samplers.MultipathGibbs(model=model)


@pytest.mark.slow
def test_an_altered_model():
    model, case = small_case(1)
    with model:
        pm.Potential("tilt", -2 * model["theta"].sum())
    assert_matches(sample(model), *multipath_posterior(*case[:3], (2, 5)))


def joint_z(collapsed, run=multipath.run):
    weights, exposure = np.array([0.3, 0.2, 0.6, 0.4]), np.linspace(0.5, 1.5, 12).reshape(3, 4)

    def draw_prior(rng):
        timing, theta = rng.dirichlet(weights), rng.gamma(8, 1 / 8, 2)
        return rng.choice(4, 3, p=timing) + 1, theta, rng.exponential(1 / theta, (3, 2)), timing

    def draw_data(rng, state):
        m, _, rate, _ = state
        return rng.poisson(exposure * np.where(np.arange(4) < m[:, None], rate[:, :1], rate[:, 1:]))

    def transition(rng, state, y):
        totals = [np.cumsum(np.pad(v * 1.0, [(0, 0), (1, 0)]), axis=1) for v in (y, exposure)]
        paths = multipath.Paths(
            *totals, np.ones(3), weights, np.ones(2), np.full((2, 2), 8.0), False
        )
        run(
            rng,
            by_reference(paths),
            state,
            collapsed,
            1,
            tuple(part[None].copy() for part in state),
        )
        return state

    def features(state, y):
        m, theta, rate, timing = state
        logs = np.log(rate[0])
        return [
            *(m[0] == [1, 2, 4]),
            m[0] == m[1],
            len(set(m)),
            *theta,
            *logs,
            *timing,
            logs[1] * (y[0, 2] > 0),
        ]

    return joint_distribution_z(draw_prior, draw_data, transition, features, 10_000, seed=1)


@pytest.mark.parametrize("collapsed", [True, False])
@pytest.mark.thorough
def test_joint_distribution(collapsed):
    assert joint_z(collapsed) < Z_LIMIT


@pytest.mark.slow
def test_the_joint_test_notices_a_dropped_term(monkeypatch):
    for name in ("run", "_collapsed_sweep", "_move"):
        monkeypatch.setattr(multipath, name, getattr(multipath, name).py_func)
    monkeypatch.setattr(multipath, "_log_prior_weight", lambda *arguments: arguments[-1].fill(0))
    assert joint_z(True, multipath.run) > Z_LIMIT


@pytest.mark.thorough
def test_horse_kicks_mix_at_a_small_concentration_and_change_early():
    kicks = cz.datasets.load("horse_kicks", wide=True)
    summary = cz.summarize(cz.fit(cz.models.multipath_poisson(kicks), random_seed=1))
    assert summary.warnings == []
    assert summary.timing.idxmax() <= 1879
    np.testing.assert_allclose(summary.path_location.sum(), 1)
    assert "every path" in str(summary)
    assert summary.to_dict()["changepoints"][0]["path"] == "G"
    for kind in ("overview", "diagnostics"):
        cz.plot(summary, kind).canvas.draw()


@pytest.mark.thorough
def test_spikes_respond_about_a_quarter_second_after_the_odour(external):
    spikes = external("spikes", wide=True)
    summary = cz.summarize(
        cz.fit(cz.models.multipath_poisson(spikes, allow_no_change=True), random_seed=1)
    )
    assert 37 <= summary.timing.idxmax() <= 40
    assert summary.paths["p_change"].min() > 0.9


def test_a_fixed_rate_prior_unequal_paths_and_simulation():
    truth = {"changepoints": [5, 5, 9], "rate": [1, 60], "random_seed": 1}
    y = cz.simulate("multipath_poisson", n=(12, 3), **truth)
    paths = {"a": y[0], "b": y[1][:8], "c": y[2]}
    model = cz.models.multipath_poisson(paths, priors={"rate": pm.Gamma.dist([1, 5], [1, 0.1])})
    idata = cz.fit(model, random_seed=1)
    assert "theta" not in idata.posterior
    assert cz.summarize(idata).paths["m"].to_dict() == {"a": 5, "b": 5, "c": 9}


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (cz.datasets.load("horse_kicks"), "wide=True"),
        (pd.DataFrame({"a": [1, 2, 3], "b": [1, -2, 3]}), r"y\['b'\] is -2"),
        (pd.DataFrame({"a": [1, 2, 3], "b": np.nan}), "no observed value"),
    ],
)
def test_bad_input_is_named(y, message):
    with pytest.raises(ValueError, match=message):
        cz.models.multipath_poisson(y)


@quiet
@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("common", [False, True])
@pytest.mark.thorough
def test_positions_with_no_weight_are_ruled_out(method, common):
    y, exposure, _, theta, _ = small_case(1)[1]
    weights, priors = np.array([0, 0.5, 0, 0.7]), {"theta": pm.Gamma.dist(*theta)}
    given = {"priors": priors | {"timing": pm.Dirichlet.dist(weights)}}
    given = {"priors": priors, "concentration": weights} if common else given
    model = cz.models.multipath_poisson(
        y, exposure=exposure, allow_no_change=True, common=common, **given
    )
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))
    idata = cz.fit(model, method, draws=3000, thin=5, random_seed=1)
    assert_matches(idata, *multipath_posterior(y, exposure, weights + 1e-12, theta, common))
    assert cz.summarize(idata).timing.iloc[[0, 2]].tolist() == [0, 0]


@quiet
def test_rao_blackwellized_densities_agree_with_enumeration_and_with_the_draws():
    model, case = small_case(1)
    idata = cz.fit(model, draws=3000, random_seed=1)
    summary, draws = cz.summarize(idata), idata.posterior
    exact = multipath_posterior(*case)[1]
    for regime in range(2):
        assert summary.posterior("theta", regime).mean() == pytest.approx(exact[regime], rel=0.02)
    for law, values in [
        (summary.posterior("rate", 1, path=0), draws["rate"][..., 0, 1]),
        (summary.posterior("rate", 0, path=2), draws["rate"][..., 2, 0]),
        (summary.posterior("timing", m=2), draws["timing"].sel(m=2)),
    ]:
        for share in (0.1, 0.5, 0.9):
            assert_mean(values < law.ppf(share), share)
    with pytest.raises(ValueError, match="the paths are"):
        summary.posterior("rate", 0, path="other")
