"""The monitor of ordinary streams."""

from copy import copy

import holidays
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import cpzoo as cz
from benchmarks.streams import ORDINARY, PLAIN
from cpzoo.data.smoothing import smoothed

pytestmark = pytest.mark.filterwarnings("ignore::cpzoo.DataWarning")
DAYS = pd.date_range("2021-01-01", periods=1500)
WEEK = np.where(DAYS.day_of_week > 4, 0.6, 1.0)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def places(table):
    return np.flatnonzero(table["alarm"]).tolist()


def covers(alarm, truth, prefix=""):
    return alarm[f"{prefix}lower"] < truth < alarm[f"{prefix}upper"]


@pytest.mark.parametrize("name", PLAIN | ORDINARY)
@pytest.mark.thorough
def test_an_ordinary_stream_is_quiet_and_a_step_in_it_is_heard(name, rng):
    """At 5 in 100,000, three false alarms in 10,000 values have a chance of 1.4%."""
    y = (PLAIN | ORDINARY)[name](rng, np.repeat([0, 4], [10_365, 60]))[0]
    table = cz.monitor(y[:365]).update(y[365:])
    assert table["alarm"][:10_000].sum() <= 2
    assert table["alarm"][10_000:10_030].any()


def test_an_alarm_says_what_changed_in_the_datas_own_words(rng):
    calls = pd.Series(rng.poisson(400 * WEEK * np.where(DAYS < "2023-05-15", 1, 1.3)), DAYS)
    watch = cz.monitor(cz.detect(calls[:365].rename("calls"), random_seed=1))
    table = watch.update(calls[365:])
    [(at, alarm)] = watch.alarms.iterrows()
    assert (alarm["kind"], alarm["since"]) == ("level", pd.Timestamp("2023-05-15"))
    assert covers(alarm, 0.3, "relative_")
    assert alarm["before"] == pytest.approx(400 * WEEK.mean(), rel=0.02)
    assert table.loc[at, "what"] == alarm["what"]
    assert alarm["what"].startswith("calls rose ")
    assert " on 2023-05-15, from about 35" in alarm["what"]


@pytest.mark.parametrize("wild", [[30], [-1e9], [1e30, 1e30], [40, np.nan, -40]])
def test_an_outlier_is_no_alarm_and_dulls_nothing(rng, wild):
    watch = cz.monitor(rng.normal(size=300))
    values = np.concatenate([rng.normal(size=50), wild, rng.normal(size=100)])
    assert places(watch.update(values)) == []
    assert watch.update(rng.normal(3, 1, 10))["alarm"].sum() == 1


@pytest.mark.parametrize(
    ("levels", "draw"),
    [
        ((0.05, 3, 9, 3), lambda rng, mean: rng.poisson(mean)),
        ((0, 5, 0, 5000), lambda rng, mean: rng.poisson(mean)),
        ((10, 1e7, 1e7 + 4, -3), lambda rng, mean: rng.normal(mean)),
        ((20, 0, 20, 60), lambda rng, mean: mean * rng.lognormal(0, 0.25, len(mean))),
        ((7.5, 8, 7.5, 0), lambda rng, mean: mean),
    ],
    ids=["rare errors", "none at first", "far away", "an outage", "no noise"],
)
def test_it_never_goes_deaf(rng, levels, draw):
    y = draw(rng, np.repeat(levels, [200, 70, 70, 70]))
    found = np.array(places(cz.monitor(y[:200]).update(y[200:])))
    assert (found // 70).tolist() == [0, 1, 2]
    assert (found % 70 < 12).all()


@pytest.mark.thorough
def test_a_change_of_spread_and_a_bend_are_told_and_then_carried_on(rng):
    t = np.arange(700)
    watch = cz.monitor(rng.normal(t[:500] / 10))
    louder = [copy(watch) for _ in range(20)]
    for each in louder:
        each.update(t[500:] / 10 + rng.normal(0, 4, 200))
    assert sum(each.alarms["kind"].iloc[0] == "spread" for each in louder) > 10
    table = watch.update(rng.normal(50 + 0.6 * t))
    assert table["alarm"][:15].any()
    assert not table["alarm"][50:].any()
    walk = cz.monitor((y := rng.normal(1.5 * (t >= 500)).cumsum())[:400])
    walk.update(y[400:])
    [(_, alarm)] = walk.alarms.iterrows()
    assert (alarm["kind"], covers(alarm, 1.5)) == ("slope", True)


def test_a_jump_in_a_random_walk_is_heard(rng):
    y = rng.normal(size=2000).cumsum() + 20 * (np.arange(2000) >= 1500)
    watch = cz.monitor(y[:400])
    watch.update(y[400:])
    # This history passes for a falling line, so the end of that fall may be told as a bend.
    [(_, alarm)] = watch.alarms[watch.alarms["kind"] != "slope"].iterrows()
    assert (alarm["since"], covers(alarm, 20)) == (1500, True)


@pytest.mark.thorough
def test_direction_and_min_effect_choose_among_changes_and_small_steps_add_up(rng):
    y = rng.normal(np.repeat([100, 90, 100, 103, 106, 109], [200, *[100] * 5]), 0.5)
    for options, expected in [
        ({}, [200, 300, 400, 500, 600]),
        ({"direction": "down"}, [200]),
        ({"direction": "up"}, [300, 400, 500, 600]),
        ({"min_effect": 0.05}, [200, 300, 500]),
        ({"min_effect": 0.05, "direction": "up"}, [300, 500]),
    ]:
        watch = cz.monitor(y[:200], **options)
        watch.update(y[200:])
        assert watch.alarms["since"].tolist() == expected, options
    assert watch.alarms["relative"].iloc[-1] == pytest.approx(0.06, abs=0.01)


@pytest.mark.thorough
def test_columns_hear_together_what_none_hears_soon_alone(rng):
    y = pd.DataFrame(rng.normal(0.7 * (np.arange(500) >= 400)[:, None], 1, (500, 12)))
    y.iloc[350] += 25
    [place] = places(cz.monitor(y[:300]).update(y[300:]))
    alone = [[*places(cz.monitor(y[k][:300]).update(y[k][300:])), 200][0] for k in y]
    assert 0 < place - 100 < (np.median(alone) - 100) / 2


def test_an_alarm_names_the_columns_that_changed_and_a_constant_one_is_watched(rng):
    later = DAYS[:600] >= "2022-06-01"
    y = pd.DataFrame({"p99": rng.normal(200 + 60 * later, 8), "errors": 9 * later}, DAYS[:600])
    y["load"] = rng.poisson(50 * WEEK[:600])
    watch = cz.monitor(y[:400])
    watch.update(y[400:].iloc[:, ::-1])
    assert sorted(watch.alarms["column"]) == ["errors", "p99"]
    assert watch.alarms["what"].iloc[0].startswith("2 of 3 columns changed on 2022-06-01: ")
    for row in ({"p99": 260, "errors": 9, "load": 50}, [260, 9, None]):
        assert len(watch.update(row)) == 1
    with pytest.raises(ValueError, match="without 'load'"):
        watch.update(y.drop(columns="load").shift(1000, "D"))


@pytest.mark.thorough
def test_copies_of_a_column_are_no_more_evidence(rng):
    y = pd.DataFrame(rng.normal(size=(5300, 1)) + rng.normal(0, 0.1, (5300, 8)))
    assert cz.monitor(y[:300]).update(y[300:])["alarm"].sum() <= 1


@pytest.mark.thorough
def test_holidays_a_calendar_and_skipped_days_are_followed(rng):
    is_closed = np.isin(DAYS.date, list(holidays.US(years=range(2021, 2026))))
    is_break = (DAYS.strftime("%m-%d") >= "12-20") | (DAYS.day_of_year <= 3)
    y = pd.Series(rng.poisson(500 * WEEK * 0.5**is_closed * 0.6**is_break), DAYS)
    watch = cz.monitor(cz.detect(y[:800], holidays="US", random_seed=1))
    assert places(watch.update(y[800:].sample(500, random_state=1).sort_index())) == []


@pytest.mark.thorough
def test_an_intricate_day_and_a_running_mean_are_carried_on(rng):
    times = pd.date_range("2025-01-01", periods=96 * 40, freq="15min")
    shift = 3 * (np.arange(len(times)) >= 3500)
    day = pd.Series(rng.normal(np.resize(rng.normal(0, 4, 96), len(times)) + shift), times)
    for y in (day, pd.Series(smoothed(rng.normal(shift), 7))):
        watch = cz.monitor(y[:700])
        table = watch.update(y[700:])
        *false, true = places(table)
        assert len(false) <= 1
        assert true + 700 == pytest.approx(3505, abs=5)


@pytest.mark.thorough
def test_a_fit_a_loaded_answer_and_a_fitted_table_serve_too(rng, tmp_path):
    x, exposure = rng.normal(size=700), rng.uniform(1, 5, 700)
    y = pd.Series(rng.poisson(exposure * 30 * WEEK[:700] * np.exp(0.4 * x)), DAYS[:700])
    y[600:] *= 2
    options = {"likelihood": "poisson", "seasonal": "week", "exposure": exposure[:300]}
    fit = cz.fit(cz.models.segmented(y[:300], x[:300], **options), random_seed=1)
    answer = cz.detect(y[:300], x[:300], exposure=exposure[:300], random_seed=1)
    cz.save(answer, tmp_path / "answer.nc")
    for history in (fit, answer, cz.load(tmp_path / "answer.nc")):
        watch = cz.monitor(history)
        with pytest.raises(ValueError, match="pass exposure"):
            watch.update(y[300:], x[300:])
        watch.update(y[300:], x[300:], exposure=exposure[300:])
        assert watch.alarms["since"].tolist() == [DAYS[600]]
    table = pd.DataFrame({"a": 10 * WEEK[:700] + x, "b": rng.normal(5 * (DAYS[:700] >= DAYS[600]))})
    cz.save(cz.detect(table[:300], random_seed=1), tmp_path / "table.nc")
    watch = cz.monitor(cz.load(tmp_path / "table.nc"))
    watch.update(table[300:])
    assert watch.alarms[["column", "since"]].to_numpy().tolist() == [["b", 600]]


def test_one_by_one_in_a_batch_and_through_a_file_are_the_same(rng, tmp_path):
    days = DAYS[:520].tz_localize("Europe/Paris")
    noise = lfilter([1], [1, -0.5], rng.normal(size=520))
    y = pd.Series(30 * WEEK[:520] + noise + 8 * (np.arange(520) >= 440), days, name="y")
    watch, rows, path = cz.monitor(y[:300]), [], tmp_path / "watch.nc"
    batch = copy(watch).update(y[300:])
    for i, value in enumerate(y[300:]):
        rows.append(watch.update(value if i % 3 else y[300 + i : 301 + i]))
        if i % 48 == 0:
            watch.save(path)
            watch = cz.Monitor.load(path)
    pd.testing.assert_frame_equal(pd.concat(rows), batch, check_freq=False)
    assert batch["alarm"].sum() == 1
    size = path.stat().st_size
    watch.update(rng.normal(30 * np.resize(WEEK[520:527], 20_000)))
    watch.save(path)
    assert path.stat().st_size < size + 300_000


def test_bad_input_is_refused_and_leaves_no_trace(rng):
    y = pd.Series(rng.poisson(3, 120), DAYS[:120])
    watch = cz.monitor(y[:100])
    expected = copy(watch).update(y[100:])
    for values, options, cause in [
        ([1, -2], {}, "negative"),
        ([1, np.inf], {}, "infinite"),
        (["high"], {}, "use numbers"),
        (y[95:105], {}, "has seen up to 2021-04-10"),
        ([1], {"trials": 5}, "takes no trials"),
    ]:
        with pytest.raises(ValueError, match=cause):
            watch.update(values, **options)
    assert watch.update([]).empty
    pd.testing.assert_frame_equal(watch.update(y[100:]), expected)
    for history, options, cause in [
        (y[:4], {}, "too short"),
        (y, {"direction": "sideways"}, "direction"),
        (cz.detect(y.to_numpy(), along=np.arange(120) % 9), {}, "no series in time"),
    ]:
        with pytest.raises(ValueError, match=cause):
            cz.monitor(history, **options)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("size", [6, 1000])
@pytest.mark.thorough
def test_a_large_step_is_never_told_as_spread(seed, size):
    y = np.random.default_rng(seed).normal(100 + size * (np.arange(300) >= 250))
    watch = cz.monitor(y[:200])
    watch.update(y[200:])
    assert watch.alarms["kind"].tolist() == ["level"]


@pytest.mark.parametrize("every", [1, 15, 30])
def test_a_staircase_or_a_ramp_passes_min_effect(rng, every):
    y = rng.normal(100 + every / 10 * ((np.arange(400) - 200) // every).clip(0))
    assert cz.monitor(y[:200], min_effect=0.1).update(y[200:])["alarm"].any()


def test_sizes_are_right_beyond_zero_and_after_nothing_but_zeros(rng):
    later = np.arange(300) >= 250
    for y, size in [(rng.lognormal(3, 0.5, 300) - 100 * later, -100), (rng.poisson(5 * later), 5)]:
        watch = cz.monitor(pd.Series(y, DAYS[:300])[:200])
        watch.update(y[200:])
        alarm = watch.alarms.iloc[0]
        assert (alarm["since"], alarm["size"]) == (DAYS[250], pytest.approx(size, rel=0.5))
