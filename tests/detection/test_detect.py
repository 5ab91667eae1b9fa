import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import cpzoo as cz

T = np.arange(160)
AFTER = T >= 70
pytestmark = pytest.mark.filterwarnings("ignore::cpzoo.errors.CpzooWarning")


def detect(y, *arguments, **options):
    return cz.detect(y, *arguments, random_seed=1, progressbar=False, **options)


def found(y, *arguments, **options):
    return detect(y, *arguments, **options).changepoints["m"].tolist()


def noise(size=160):
    return np.random.default_rng(1).normal(size=size)


def case(name):
    table = pd.read_csv(Path(__file__).with_name("series") / f"{name}.csv", index_col=0)
    return table.set_axis(pd.to_datetime(table.index)) if table.index.dtype.kind != "i" else table


SERIES = {
    "autocorrelated": (lambda r: lfilter([1], [1, -0.8], r.normal(size=160)), "memory", None),
    "trend": (lambda r: r.normal(T / 10), "straight trend", None),
    "curve": (lambda r: r.normal(10 * np.sin(T / 40)), "smooth trend", None),
    "seasonal": (lambda r: r.normal(3 * (T % 7 > 4)), "cycle of 7", None),
    "outlier": (lambda r: r.normal(15 * (T == 90)), "Student-t", None),
    "overdispersed": (lambda r: r.negative_binomial(1, 0.1, 160), "negative binomial", None),
    "level": (lambda r: r.normal(3 * AFTER), "no trend", "level"),
    "slope": (lambda r: r.normal(np.cumsum(AFTER)), "straight trend", "slope"),
    "spread": (lambda r: r.normal(0, 1 + 7 * AFTER), "Student-t", "spread"),
    "rate": (lambda r: r.poisson(1 + 6 * AFTER), "counts", "level"),
    "binary": (lambda r: r.random(160) < 0.05 + 0.9 * AFTER, "binomial", "level"),
    "zeros": (lambda r: r.gamma(1, 5, 160) * (r.random(160) < 0.1 + 0.7 * AFTER), "ranks", "level"),
}


@pytest.mark.parametrize("name", SERIES)
def test_it_tells_changes_from_other_structure(name):
    make, reason, kind = SERIES[name]
    summary = detect(make(np.random.default_rng(1)))
    assert summary.changepoints["m"].tolist() == pytest.approx([70] * bool(kind), abs=8)
    assert summary.effects["kind"].tolist() == [kind] * bool(kind)
    assert reason in summary.notes[0]
    assert summary.location.sum() == pytest.approx(summary.number @ summary.number.index)
    assert summary.p_change == pytest.approx(1 - summary.number[0])


@pytest.mark.parametrize(
    ("name", "changes", "tolerance"),
    [
        *((name, [], 0) for name in ("rain", "rounded_sensor", "bimodal", "uneven_trend")),
        ("uneven_season", [120], 2),
        ("step_2sd_short", [20], 2),
        ("short_step", [12], 1),
        ("count_step", [83], 3),
        ("seasonal_step", [84], 2),
        ("kinks", [60, 140], 6),
        ("jump_in_walk", [80], 0),
        ("last_two", [60], 0),
        ("binomial", [50], 2),
    ],
)
@pytest.mark.thorough
def test_series_that_other_tools_get_wrong(name, changes, tolerance):
    table = case(name)
    summary = detect(table.iloc[:, 0], trials=table.get("trials"))
    assert summary.changepoints["m"].tolist() == pytest.approx(changes, abs=tolerance)
    assert summary.alerts == []


def test_an_extreme_newest_value_is_said_first():
    summary = detect(case("last_one")["value"])
    assert repr(summary).startswith("The newest value, 130 at 60, is extremely high. It is too")
    assert summary.changepoints.empty
    assert summary.to_dict()["alerts"] == summary.alerts


def test_so_is_an_extreme_newest_count():
    summary = detect(np.append(np.random.default_rng(1).poisson(4, 60), 40))
    assert "extremely high" in summary.alerts[0]


def test_a_near_tie_with_a_trend_is_told_as_one():
    with pytest.warns(cz.DataWarning, match="A change and a smooth trend fit about equally"):
        summary = detect(case("step_taken_for_trend")["value"])
    assert 0.5 < summary.p_change < 0.8
    assert summary.location.idxmax() == pytest.approx(60, abs=5)
    assert found(case("step_taken_for_trend")["value"], vary="level", changepoints=1) == [60]


def test_an_episode_has_its_start_and_its_end():
    assert found(noise() + 8 * (abs(T - 72) < 3)) == [70, 75]


@pytest.mark.thorough
def test_the_number_grows_with_the_data_unless_it_is_capped():
    rng = np.random.default_rng(1)
    lengths = rng.integers(4, 14, 40)
    y = rng.normal(np.repeat(15 * (np.arange(40) % 2) + rng.uniform(0, 5, 40), lengths))
    assert found(y, vary="level") == lengths.cumsum()[:-1].tolist()
    steps = noise() + 8 * (T // 32)
    with pytest.warns(cz.CapWarning, match=r"changepoints=\(0, 4\)"):
        assert len(found(steps, max_changes=2, vary="level")) <= 2
    assert found(steps, max_changes=2, changepoints=(0, 4)) == [32, 64, 96, 128]


def test_dates_that_pandas_holds_as_objects_warn_if_they_run_backward():
    days = pd.date_range("2025-01-01", periods=160)[::-1]
    for labels in (days.date, days.strftime("%Y-%m-%d")):
        with pytest.warns(cz.DataWarning, match="goes back in time at 2025-06-08"):
            cz.models.segmented(pd.Series(noise(), labels))


@pytest.mark.thorough
def test_the_limits_on_changes_are_honoured():
    y = 100 + noise() / 2 + 20 * AFTER + 4 * (T >= 120)
    assert found(y) == [70, 120]
    assert found(y, min_effect=0.05) == [70]
    assert detect(y, min_effect=0.5).p_change < 0.05
    assert detect(y, changepoints=1).number[1] == 1
    assert len(found(y, changepoints=3)) == 3
    assert detect(y, min_segment=45).location.iloc[115:].sum() == 0
    assert found(noise() * (1 + 7 * AFTER), vary=["level", "slope"]) == []


@pytest.mark.thorough
def test_a_model_of_ranks_answers_in_the_units_of_the_data(tmp_path):
    rng = np.random.default_rng(1)
    y = pd.Series(rng.gamma(4, 2, 160) * (rng.random(160) < 0.1 + 0.7 * AFTER))
    summary = detect(y)
    assert "ranks" in summary.notes[0]
    [effect] = summary.effects.itertuples()
    assert effect.lower < y[70:].mean() - y[:70].mean() < effect.upper
    cz.save(summary, tmp_path / "y.nc")
    np.testing.assert_array_equal(cz.summarize(cz.load(tmp_path / "y.nc")).y, y)
    line = cz.plot(summary, "fit").axes[0].lines[1].get_ydata()
    assert line[100:].mean() == pytest.approx(y[70:].mean(), rel=0.2)
    with pytest.raises(ValueError, match="model of ranks"):
        cz.compare({"ranks": summary, "values": cz.models.segmented(y)})
    assert cz.forecast(summary, 3, random_seed=1).draws.min() == 0


def test_a_model_that_does_not_fit_warns():
    y = lfilter([1], [1, 0, 0, 0, 0, 0.9], noise(400))  # memory at lag 5
    with pytest.warns(cz.DataWarning, match="still correlated"):
        detect(y)


@pytest.mark.thorough
def test_ordered_categories_get_the_ordinal_model():
    codes = np.random.default_rng(1).integers(0, 2, 160) + 2 * AFTER
    summary = detect(pd.Series(pd.Categorical.from_codes(codes, list("abcd"), ordered=True)))
    assert summary.title.startswith("ordinal_probit")
    assert summary.changepoints["m"].tolist() == [70]


@pytest.mark.parametrize(
    "y", [np.zeros(30), np.full(30, 2.5), [True] * 30, [7, None, 7, 7, 7, 7, 7, 7]]
)
def test_constant_series(y):
    summary = detect(y)
    assert summary.changepoints.empty
    assert summary.p_change < 0.5


@pytest.mark.parametrize("levels", [(100, 130), (0.25, 0.5), (-3, 0)])
def test_a_step_without_noise(levels):
    assert found(np.repeat(levels, [40, 2])) == [40]


def test_a_missing_value_does_not_move_the_change():
    y = pd.Series(noise() + 8 * AFTER, pd.date_range("2020", periods=160, freq="W"))
    y.iloc[[3, 20, 21]] = np.nan
    change = detect(y).changepoints.iloc[0]
    assert (change["m"], change["first_after"]) == (70, y.index[70])


def test_covariates_and_exposure_explain_a_step_away():
    rng = np.random.default_rng(1)
    x, exposure = 4 * AFTER + rng.normal(size=160), 1 + 4.0 * AFTER
    assert found(rng.normal(x), {"x": x}) == []
    assert found(rng.poisson(3 * exposure), exposure=exposure) == []


def test_a_covariate_that_varies_only_where_there_are_no_trials():
    trials = np.where(T == 5, 0, 10)
    y = np.random.default_rng(1).binomial(trials, 0.1 + 0.7 * AFTER)
    assert found(y, 1.0 * (T == 5), trials=trials) == [70]


def test_the_answer_does_not_depend_on_the_cores():
    one, two = (detect(noise() + AFTER, cores=cores) for cores in (1, 2))
    pd.testing.assert_series_equal(one.location, two.location)


def test_an_unknown_keyword_warns():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        summary = detect(noise(30), min_size=4)
    assert "no argument 'min_size'" in str(caught[0].message)
    assert str(caught[0].message) in summary.warnings


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": [1.5, 2, 3]}, "too short"),
        ({"y": np.ones(5_000_001)}, "5,000,000"),
        ({"y": T, "model": "poisson", "covariates": T}, "takes no covariates"),
        ({"y": T, "model": "binomial"}, "needs trials"),
        ({"y": T, "trials": 200, "exposure": 2}, "not both"),
        ({"y": T, "vary": "mean"}, "vary must name"),
        ({"y": T, "min_effect": -1}, "min_effect"),
        ({"y": T, "min_segment": 100}, "too short"),
        ({"y": T, "changepoints": (3, 1)}, "changepoints"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        cz.detect(**arguments)
