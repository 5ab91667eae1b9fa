"""A summary reads a model's structure from the model, or says that it cannot."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest

import cpzoo as cz
from cpzoo.distributions import Changepoints, by_regime
from cpzoo.results.report import cap_warnings, number_series
from tests.gallery import CASES, COUNTS, LEVELS, N, T
from tests.reference.sampling import result_at, sample

pytestmark = pytest.mark.filterwarnings(
    "ignore::cpzoo.ConvergenceWarning", "ignore::pymc.exceptions.ImputationWarning"
)
RNG = np.random.default_rng(1)
AGE = RNG.permutation(np.append(np.arange(20, 80, 2), [30, 50, 50, 70]))
RESPONSE = RNG.normal(np.where(AGE < 50, 10, 15))
SHAPES = {
    "below": (lambda age, k, a, b: pt.switch(age < k, a, b), 50),
    "at most": (lambda age, k, a, b: pt.switch(k >= age, a, b), 52),
    "smooth": (lambda age, k, a, b: a + (b - a) * pt.sigmoid((age - k + 0.5) / 2), 52),
    "hinge": (lambda age, k, a, b: a + b * pt.maximum(age - k, 0), 52),
    "plateau": (lambda age, k, a, b: a + b * pt.minimum(age, k), 52),
}


def threshold(shape, prior=lambda: pm.DiscreteUniform("k", 20, 80), y=RESPONSE):
    with pm.Model(coords={"person": range(len(AGE))}) as model:
        mean = SHAPES[shape][0](pm.Data("age", AGE), prior(), pm.Normal("a"), pm.Normal("b"))
        pm.Normal("y", mean, 1, observed=y, dims="person")
    return model


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.thorough
def test_a_threshold_on_unsorted_rows_is_told_in_their_units(shape):
    model, first = threshold(shape), SHAPES[shape][1]
    summary = cz.summarize(result_at(model, k=50, a=10.0, b=15.0), model=model)
    assert summary.changepoints["first_after"].tolist() == [first]
    assert f"at age {first}." in str(summary)
    parts = RESPONSE[first > AGE], RESPONSE[first <= AGE]
    assert summary.segments["n"].tolist() == [len(part) for part in parts]
    np.testing.assert_allclose(summary.segments["data_mean"], [part.mean() for part in parts])
    sizes = {"hinge": [15], "plateau": []}.get(shape, [5])
    assert summary.effects["size"].tolist() == sizes


def test_a_threshold_with_any_prior_and_missing_values_is_plotted_and_scored_row_by_row():
    y = np.where(np.arange(len(AGE)) == 3, np.nan, RESPONSE)
    model = threshold("below", lambda: pm.Poisson("k", 45), y)
    result = result_at(model, k=50, a=10.0, b=15.0, y_unobserved=[0.0])
    summary = cz.summarize(result, model=model)
    assert summary.effects["relative"].tolist() == [0.5]
    assert cz.rmse(summary) == pytest.approx(
        np.nanmean((y - np.where(AGE < 50, 10, 15)) ** 2) ** 0.5
    )
    points = cz.plot(summary, "fit").axes[0].lines[0]
    np.testing.assert_array_equal(points.get_xydata(), np.column_stack([AGE, y]))


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.thorough
def test_two_switchpoints_each_get_the_regimes_beside_them(bounded, tmp_path):
    with pm.Model() as model:
        first = pm.DiscreteUniform("first", 1, N - 2)
        second = pm.DiscreteUniform("second", first + 1 if bounded else 1, N - 1)
        rate = pm.Exponential("rate", 1, shape=3)
        pm.Poisson(
            "y",
            pt.switch(first > T, rate[0], pt.switch(second > T, rate[1], rate[2])),
            observed=COUNTS,
        )
    cz.save(
        result_at(model, first=(4, 5, 5), second=11, rate=[2, 5, 1]),
        tmp_path / "two.nc",
        model=model,
    )
    groups = cz.summarize(cz.load(tmp_path / "two.nc")).groups.values()
    assert [each.effects[["m", "relative"]].to_numpy().tolist() for each in groups] == [
        [[5, 1.5]],
        [[11, -0.8]],
    ]
    assert all(each.y.tolist() == COUNTS.tolist() for each in groups)


def test_switchpoints_that_trade_places_get_no_size_and_a_note():
    with pm.Model() as model:
        k, rate = pm.DiscreteUniform("k", 1, N - 1, shape=2), pm.Exponential("rate", 1, shape=3)
        pm.Poisson("y", rate[(T[:, None] >= k).sum(axis=1)], observed=COUNTS)
    result = result_at(
        model, draws=401, k=([4, 11], [4, 11], [11, 4]) + ([11, 4],) * 4, rate=[2, 5, 1]
    )
    summary = cz.summarize(result, model=model)
    assert summary.effects.empty
    assert "differ from draw to draw" in str(summary)


def test_a_switchpoint_that_runs_against_the_rows_is_given_as_it_is():
    with pm.Model() as model:
        k = pm.DiscreteUniform("k", 1, N - 1)
        pm.Normal("y", pt.switch(N - k > T, pm.Normal("a"), pm.Normal("b")), observed=LEVELS)
    summary = cz.summarize(result_at(model, k=5, a=1.0, b=2.0), model=model)
    assert summary.changepoints["first_after"].tolist() == [5]
    assert summary.effects.empty
    assert summary.y.isna().all()
    assert "as values of k" in summary.notes[0]
    assert "missing" not in str(summary)


def test_a_switchpoint_that_slices_the_rows():
    with pm.Model(coords={"time": 2000 + T}) as model:
        k, level = pm.DiscreteUniform("k", 1, N - 1), pm.Normal("level", shape=2)
        pm.Normal("y", pt.full(N, level[1])[:k].set(level[0]), observed=LEVELS, dims="time")
    summary = cz.summarize(result_at(model, k=5, level=[1, 3]), model=model)
    assert (summary.changepoints["first_after"][0], summary.effects["size"][0]) == (2005, 2)


@pytest.mark.parametrize(
    ("mean", "size", "relative"),
    [
        (lambda x, after: x[0] + x[1] * after, 3, np.nan),
        (lambda x, after: x[0] * x[1] ** after, 2, 2),
        (lambda x, after: x[after * 1], 1, 0.5),
        (lambda x, after: x[0] + (1 + x[1] ** 2) * after, 1, 0.5),
    ],
)
def test_a_size_is_measured_from_the_value_at_which_the_change_vanishes(mean, size, relative):
    with pm.Model() as model:
        m = Changepoints("m", N, 1)
        pm.Normal("y", mean(pm.Normal("x", shape=2), m[0] <= T), observed=LEVELS)
    effects = cz.summarize(result_at(model, m=[5], x=[2, 3]), model=model).effects
    np.testing.assert_allclose(effects[["size", "relative"]], [[size, relative]])


@pytest.mark.parametrize("scalar", [False, True])
def test_the_width_of_a_change_is_not_itself_a_change(scalar):
    with pm.Model() as model:
        m = pm.DiscreteUniform("m", 1, N - 1) if scalar else Changepoints("m", N, 1)[0]
        ramp = pt.sigmoid((T - m) / pm.HalfNormal("width"))
        pm.Normal("y", pm.Normal("base") + pm.Normal("jump") * ramp, observed=LEVELS)
    result = result_at(model, m=7 if scalar else [7], width=2.0, base=9.0, jump=5.0)
    summary = cz.summarize(result, model=model)
    assert (summary.effects[["kind", "size"]].to_numpy().tolist(), summary.notes) == (
        [["jump", 5]],
        [],
    )


def test_a_parameter_of_unknown_role_gets_no_size():
    with pm.Model() as model:
        m = Changepoints("m", N, 1)
        pm.Normal("y", pt.exp(pm.Normal("log_jump")) * (m[0] <= T), observed=LEVELS)
    summary = cz.summarize(result_at(model, m=[5], log_jump=-1.0), model=model)
    assert summary.effects.empty
    assert "not clear what log_jump replaces" in summary.notes[0]


@pytest.mark.parametrize("scalar", [False, True])
def test_a_potential_likelihood_is_not_missing_values(scalar):
    with pm.Model(coords={"time": 2000 + T}) as model:
        m = pm.DiscreteUniform("m", 1, N - 1) if scalar else Changepoints("m", N, 1)
        rate = by_regime(pm.Exponential("rate", 1, shape=2), m, N)
        pm.Potential("likelihood", pm.logp(pm.Poisson.dist(rate), COUNTS).sum())
    summary = cz.summarize(result_at(model, m=7 if scalar else [7], rate=[4, 2]), model=model)
    assert "rate fell 50% (50% to 50%) in 2007" in str(summary)
    assert "missing" not in str(summary)
    assert "is a Potential" in summary.notes[0]


def test_rows_that_a_hand_written_index_shuffles_are_put_in_order():
    order = RNG.permutation(N)
    with pm.Model(coords={"row": 2000 + order}) as model:
        m, rate = Changepoints("m", N, 1), pm.Exponential("rate", 1, shape=2)
        pm.Poisson("y", by_regime(rate, m, N)[order], observed=COUNTS[order], dims="row")
    summary = cz.summarize(result_at(model, m=[7], rate=[4, 2]), model=model)
    assert summary.y.to_dict() == dict(zip(2000 + T, COUNTS, strict=True))


def test_a_smooth_change_has_its_place_and_size():
    with pm.Model() as model:
        m, level = Changepoints("m", N, 1), pm.Normal("level", shape=2)
        pm.Normal(
            "y", level[0] + (level[1] - level[0]) * pt.sigmoid((T - m[0]) / 2), observed=LEVELS
        )
    summary = cz.summarize(result_at(model, m=[7], level=[1, 3]), model=model)
    assert summary.effects[["m", "size"]].to_numpy().tolist() == [[7, 2]]
    np.testing.assert_array_equal(summary.y, LEVELS)


def test_each_subject_of_a_long_table_gets_its_own_rows_and_dates():
    days = pd.date_range("2024-01-01", periods=6)
    table = pd.DataFrame(
        {"day": days[[5, 0, 2, 1, 3, 4, 0, 5]], "who": list("abaabbab"), "y": np.arange(8.0)}
    )
    with pm.Model(coords={"subject": ["b", "a"], "slot": [0]}) as model:
        m = Changepoints("m", changepoints=1, along=table["day"], dims=("subject", "slot"))
        level = pm.Normal("level", shape=(2, 2))
        pm.Normal(
            "y", by_regime(level, m, along=table["day"], groups=table["who"]), observed=table["y"]
        )
    groups = cz.summarize(
        result_at(model, m=[[4], [2]], level=[[1, 2], [5, 9]]), model=model
    ).groups
    assert groups["m[a]"].y.dropna().to_dict() == dict(
        zip(days[[0, 1, 2, 5]], [6, 3, 2, 0], strict=True)
    )
    assert groups["m[b]"].changepoints["first_after"].tolist() == [days[4]]
    assert [each.effects["size"].tolist() for each in groups.values()] == [[1], [4]]


@pytest.mark.thorough
def test_a_result_of_plain_sample_knows_its_axis_without_the_model():
    model = CASES["a_dose_threshold"]().model
    result = sample(model, draws=200, tune=100)
    alone, with_model = cz.summarize(result), cz.summarize(result, model=model)
    pd.testing.assert_frame_equal(alone.changepoints, with_model.changepoints)
    pd.testing.assert_frame_equal(alone.segments, with_model.segments)


def test_a_long_table_without_its_model_is_refused():
    with pm.Model() as model:
        m, rate = Changepoints("m", 8, (0, 2)), pm.Exponential("rate", 1, shape=3)
        pm.Poisson("y", by_regime(rate, m, 8)[T // 2], observed=COUNTS)
    with pytest.raises(ValueError, match="8 times, and the data 16 rows"):
        cz.summarize(result_at(model, m=([8, 8], [3, 8]), rate=[1, 2, 3]))


@pytest.mark.parametrize(
    ("posterior", "prior", "warns"),
    [
        ([0.32, 0.33, 0.35], None, False),
        ([0.1, 0.1, 0.8], [1, 1, 8], False),
        ([0.0, 0.55, 0.45], None, False),
        ([0.0, 0.13, 0.87], [1, 1, 8], False),
        ([0.1, 0.1, 0.8], None, True),
        ([0.0, 0.02, 0.98], [1, 1, 8], True),
    ],
)
def test_the_cap_is_warned_of_only_if_the_data_favour_it(posterior, prior, warns):
    assert bool(cap_warnings(number_series(np.array(posterior), False), prior)) == warns


def test_the_cap_warning_knows_a_models_prior():
    with pm.Model() as model:
        m = Changepoints("m", N, number=[1, 1, 8])
        pm.Poisson("y", by_regime(pm.Exponential("rate", 1, shape=3), m, N), observed=COUNTS)
    result = result_at(model, m=([N, N], [5, N], *[[5, 9]] * 8), rate=[1, 2, 3])
    assert "cap" not in str(cz.summarize(result, model=model))
    assert "cap" in str(cz.summarize(result_at(model, m=[5, 9], rate=[1, 2, 3]), model=model))
