import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import cpzoo as cz
from cpzoo.kernels import exchange
from cpzoo.kernels.ordinal import automatic_generic, births, sweep
from cpzoo.programs.ordinal import OrdinalProgram
from tests.reference.enumeration import assert_locations, placements
from tests.reference.montecarlo import Z_LIMIT, assert_mean, joint_distribution_z
from tests.reference.sampling import sample

ordinal_probit = cz.models.ordinal_probit
Y = np.array([0, 0, 1, 0, np.nan, 2, 2, 1, 2, 0])


def priors():
    return {"jump": pm.Normal.dist(0.2, 1.5), "log_gap": pm.Normal.dist(-0.3, 0.6)}


def integrate(y, most=3, tilt=0.0):
    """Each placement's probability and the mean gap, with the level and the gap on grids."""
    n, level = len(y), np.arange(-9, 9, 0.1)
    gap = np.exp(-0.3 + 0.6 * np.linspace(-4.5, 4.5, 31))[:, None]
    gap_weight = stats.norm.pdf(np.linspace(-4.5, 4.5, 31)) * np.exp(-tilt * gap[:, 0])
    shares = np.diff(
        [
            0 * gap + 0 * level,
            stats.norm.cdf(0 * gap - level),
            stats.norm.cdf(gap - level),
            1 + 0 * gap * level,
        ],
        axis=0,
    )
    jumps, weights, total_gap = stats.norm.pdf(level - level[:, None], 0.2, 1.5) * 0.1, {}, 0
    for m in (m for k in range(most + 1) for m in placements(n, k)):
        message = stats.norm.pdf(level, 0.2, 1.5) * np.ones_like(gap)
        for t in range(n):
            message = message @ jumps if t in m else message
            message = message if np.isnan(y[t]) else message * shares[int(y[t])]
        by_gap = message.sum(axis=1) * gap_weight * (2 / (n - 2)) ** len(m)
        weights[m], total_gap = by_gap.sum(), total_gap + by_gap @ gap[:, 0]
    total = sum(weights.values())
    return {m: weight / total for m, weight in weights.items()}, total_gap / total


def assert_matches(idata, posterior, gap):
    assert_locations(idata, posterior, len(Y), precision=0.04)
    for k in range(4):
        expected = sum(p for m, p in posterior.items() if len(m) == k)
        assert_mean(idata.posterior["n_changepoints"] == k, expected, f"{k} changes")
    assert_mean(idata.posterior["cutpoints"][..., 1], gap, "gap", precision=0.04)


@pytest.fixture
def model():
    return ordinal_probit(Y, expected_changes=2, changepoints=(0, 3), priors=priors())


@pytest.mark.parametrize(
    "method", ["auto", pytest.param("paper", marks=[pytest.mark.thorough, pytest.mark.both_pymcs])]
)
def test_agrees_with_the_grid(model, method):
    assert_matches(cz.fit(model, method, random_seed=1), *integrate(Y))


@pytest.mark.thorough
def test_the_papers_step_on_an_altered_model(model):
    with model:
        pm.Potential("tilt", -2 * model["cutpoints"][1])
    chosen = cz.samplers.steps(model, "paper")
    assert [type(step) for step in chosen] == [cz.samplers.AutomaticGeneric]
    assert_matches(sample(model, chosen, 10_000), *integrate(Y, tilt=2))


@pytest.mark.slow
def test_the_default_on_an_altered_model(model):
    with model:
        pm.Potential("tilt", -2 * model["cutpoints"][1])
    assert_matches(cz.fit(model, random_seed=1), *integrate(Y, tilt=2))


def joint_z(method, iterations=6000):
    n = 8
    model = ordinal_probit(
        np.arange(n) % 4, expected_changes=2, changepoints=(0, 4), priors=priors()
    )
    program = OrdinalProgram(model, method)

    def draw_prior(rng):
        while len(m := np.flatnonzero(rng.random(n - 1) < 2 / n) + 1) > 4:
            pass
        return {
            "changepoints": np.append(m, [n] * 4)[:4],
            "jump": rng.normal(0.2, 1.5, 5),
            "log_gap": rng.normal(-0.3, 0.6, 2),
        }

    def levels(state):
        return np.cumsum(state["jump"])[
            np.searchsorted(state["changepoints"], range(n), side="right")
        ]

    def draw_data(rng, state):
        return np.searchsorted(np.cumsum([0, *np.exp(state["log_gap"])]), rng.normal(levels(state)))

    def transition(rng, state, y):
        program.problem.codes[:], program.problem.tallies[1:] = y, np.cumsum(np.eye(4)[y], axis=0)
        draws = program.chains([rng], state)[0].advance(1, 30 if method == "paper" else 1, False)[0]
        return {name: values[0] for name, values in draws.items()}

    def features(state, y):
        m, level = state["changepoints"], levels(state)
        return [
            *(m < n),
            m[0],
            m[1] - m[0] == 1,
            *state["jump"][:3] ** 2,
            *state["log_gap"],
            level[-1],
            level @ (y - 1.5),
        ]

    return joint_distribution_z(draw_prior, draw_data, transition, features, iterations, seed=1)


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.thorough
def test_joint_distribution(method):
    assert joint_z(method) < Z_LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "paper"])
def test_the_joint_test_notices_a_dropped_hastings_term(monkeypatch, method):
    compiled = [(sweep, "run"), (sweep, "_propose"), (births, "propose"), (exchange, "reposition")]
    for module, name in [*compiled, (automatic_generic, "run"), (automatic_generic, "propose_set")]:
        monkeypatch.setattr(module, name, getattr(module, name).py_func)
    monkeypatch.setattr(exchange, "_log_choice", lambda *_: 0.0)
    monkeypatch.setattr(automatic_generic, "_log_proposal", lambda *_: 0.0)
    assert joint_z(method, 2000) > Z_LIMIT


ONE, FOUR = ([-0.52, 1.28], [0.6]), ([1.28, -0.52, 0.52, -1.28, 0], [0.2, 0.4, 0.6, 0.8])


@pytest.mark.parametrize("n", [500, 1000])
@pytest.mark.parametrize("cutpoints", [[0], [0, 0.25, 0.75]])
@pytest.mark.parametrize(("levels", "shares"), [ONE, FOUR])
@pytest.mark.thorough
def test_the_papers_scenarios(n, cutpoints, levels, shares):
    m = (np.array(shares) * n).astype(int)
    y = cz.simulate(
        "ordinal_probit", n=n, changepoints=m, level=levels, cutpoints=cutpoints, random_seed=1
    )
    summary = cz.summarize(cz.fit(ordinal_probit(y), random_seed=1), level=0.999)
    found, estimates = summary.changepoints, summary.estimates.xs("level", level="parameter")
    nearest = np.abs(found["m"].to_numpy()[:, None] - m).argmin(axis=0)
    # A change that is more likely than not is reported, so noise may add a doubtful one.
    assert len(found) <= len(m) + 1
    for extra in found["m"].drop(nearest):
        assert summary.location.iloc[extra - n // 20 : extra + n // 20].sum() < 0.8
    found, estimates = found.iloc[nearest], estimates.iloc[[0, *nearest + 1]]
    assert all((found["m_lower"] <= m) & (m <= found["m_upper"]))
    assert np.abs(found["m"] - m).max() < 0.05 * n
    assert all((estimates["lower"] < levels) & (levels < estimates["upper"]))


@pytest.mark.thorough
def test_cyclones(external):
    idata = cz.fit(
        ordinal_probit(external("cyclones_2015")["paper_category"]), draws=4000, random_seed=1
    )
    for k, probability in zip(range(2, 6), [0.652, 0.261, 0.069, 0.015], strict=True):
        assert_mean(
            idata.posterior["n_changepoints"] == k, probability, rounding=5e-4, precision=0.01
        )
    found, printed_rows = cz.summarize(idata).changepoints, np.array([1006, 1404])
    assert all((found["m_lower"] < printed_rows) & (printed_rows <= found["m_upper"] + 1))
    peaks = cz.non_maximum_suppression(idata, window=30)
    assert peaks == pytest.approx(printed_rows - 1, abs=30)  # the paper's own window
    # Table 2, to within half of each standard error that it prints.
    printed = [1.44, 0.65, 1.23, 1.51, 2.19, 2.64, 3.28]
    errors = [0.05, 0.08, 0.08, 0.05, 0.06, 0.06, 0.08]
    assert np.all(np.abs(cz.segment_medians(idata)["median"] - printed) < np.array(errors) / 2)
    assert cz.geweke(idata)["z"].abs().max() < Z_LIMIT


@pytest.mark.thorough
def test_ordered_labels_with_empty_categories():
    names = ["none", "low", "fair", "high", "top"]
    y = pd.Categorical.from_codes(
        np.tile([1, 1, 1, 3], 40)[:80].tolist() + [3] * 60, names, ordered=True
    )
    summary = cz.summarize(cz.fit(ordinal_probit(y), random_seed=1))
    assert summary.changepoints["m"].tolist() == [79]
    shares = cz.category_probabilities(summary)
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    assert shares.loc[30, "low"] == pytest.approx(0.75, abs=0.05)
    assert shares[["none", "fair", "top"]].mean().max() < 0.02
    assert cz.plot(summary).axes[0].get_yticklabels()[0].get_text() == "none"


@pytest.mark.thorough
def test_booleans_a_constant_and_a_short_episode():
    assert cz.summarize(
        cz.fit(ordinal_probit([True] * 50, expected_changes=1), random_seed=1)
    ).changepoints.empty
    y = np.repeat([False, True, False], [900, 8, 900])
    assert cz.non_maximum_suppression(cz.fit(ordinal_probit(y), random_seed=1), window=3) == [
        900,
        908,
    ]


def test_a_cap_that_bites_warns():
    with pytest.warns(cz.CapWarning, match="cap of 2"):
        cz.fit(
            ordinal_probit(np.repeat([0, 1, 0, 1], [40, 40, 40, 15]), changepoints=(0, 2)),
            random_seed=1,
        )


def test_geweke_notices_a_drift(model):
    idata = cz.fit(model, random_seed=1)
    idata.posterior["cutpoints"].values[0, :100, 1] += 1
    assert cz.geweke(idata)["p_value"].idxmin() == ("cutpoints[1|2]", 0)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (list("abcabc"), {}, "order is unknown"),
        ([0, 1, 0.5, 1, 0, 1], {}, "whole numbers"),
        ([0, 1, 500, 1, 0, 1], {}, "2 to 30"),
        (list("abcabc"), {"categories": ["a", "b"]}, "'c' at position 2"),
        ([0, 1, 1, 0], {}, "expected_changes"),
    ],
)
def test_bad_input_is_named(y, options, message):
    with pytest.raises(ValueError, match=message):
        ordinal_probit(y, **options)
