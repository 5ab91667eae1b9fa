"""What recurs is background, and what was smoothed, stuck or bursty is told for what it is."""

import holidays
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import cpzoo as cz
from cpzoo.data.recurring import CALENDARS, Stretch, stretch_named
from cpzoo.data.smoothing import smoothed, unsmoothed
from tests.detection.test_detect import case, detect, found

pytestmark = pytest.mark.filterwarnings("ignore::cpzoo.errors.CpzooWarning")
# The clocks go forward on the tenth day.
TIMES = pd.date_range("2025-03-21", periods=21 * 96, freq="15min", tz="Europe/Paris")
DAYS = pd.date_range("2021-03-01", periods=800)


@pytest.mark.parametrize(
    ("name", "options", "changes", "kinds", "words"),
    [
        ("year_end_break", {}, [], [], "a dip each year from 23 December to 2 January"),
        ("season_shrinks", {}, [84], ["season"], "The yearly swing of value shrank"),
        ("weekends_fall", {}, [115], ["level", "season"], "The weekly swing of value grew"),
        ("outage", {}, [81, 88], ["level"] * 2, "fell to zero for 7 weeks, from 2022-07-25 to"),
        ("rolling_mean_step", {}, [88], ["level"], "over 7 days, from 2021-04-0"),
        ("stuck_sensor", {}, [108, 123], ["spread"] * 2, "stuck at 69.95 for 15 minutes"),
        ("creeping_regression", {"min_effect": 0.05}, [50], ["level"], "value rose 8."),
        ("relation_flips", {}, [88], ["x"], "The effect of x on value fell"),
    ],
)
@pytest.mark.thorough
def test_series_with_more_than_steps(name, options, changes, kinds, words):
    table = case(name)
    summary = detect(table["value"], table[["x"]] if "x" in table else None, **options)
    assert summary.changepoints["m"].tolist() == pytest.approx(changes, abs=2)
    assert summary.effects["kind"].tolist() == kinds
    assert words in " ".join(str(summary).split())


def test_sizes_under_two_modes_are_each_regimes_own():
    effects = detect(case("two_level_load")["value"]).effects
    truth = np.array([0.05, -0.05, 1.4])
    assert ((effects["relative_lower"] < truth) & (truth < effects["relative_upper"])).all()


@pytest.mark.thorough
def test_a_slide_is_one_change_and_the_largest_is_printed(tmp_path):
    summary = detect(case("slide_among_steps")["value"])
    assert sorted(summary.changepoints["duration"]) == [1] * 14 + [pytest.approx(12, abs=1)]
    assert "The largest: value fell 85%" in str(summary)
    cz.save(summary, tmp_path / "slide.nc")
    assert str(cz.summarize(cz.load(tmp_path / "slide.nc"))) == str(summary)


@pytest.mark.parametrize("memory", [0, 0.8])
@pytest.mark.thorough
def test_a_ragged_episode_is_a_change_of_level_and_loud_noise_is_not(memory):
    rng = np.random.default_rng(1)
    y, inside = 25 + lfilter([1], [1, -memory], rng.normal(size=300)), np.s_[130:138]
    y[inside] = [10, 0.2, 0.4, 0, 0.3, 0.1, 7, 18]
    summary = detect(y)
    assert summary.changepoints["m"].tolist() == pytest.approx([130, 138], abs=1)
    fall = summary.effects.iloc[0]
    assert (fall["kind"], fall["lower"] < y[inside].mean() - 25 < fall["upper"]) == ("level", True)
    y[inside] = 25 + np.array([9, -12, 7, -6, 11, -10, 5, -8])
    assert found(y) == []


@pytest.mark.parametrize("length", [3, 5])
def test_a_brief_outage_among_rounded_values_is_found(length):
    y = (25 + lfilter([1], [1, -0.7], np.random.default_rng(1).normal(size=240))).round(2)
    y[130 : 130 + length] = 0
    y[[129, 130 + length]] *= 0.6
    assert found(y) == pytest.approx([130, 130 + length], abs=1)


def test_two_clean_steps_close_together_are_no_slide():
    assert found(np.random.default_rng(1).normal(np.repeat([0, 8, 16], [90, 10, 100]))) == [90, 100]


@pytest.mark.parametrize(("days", "unit"), [(7, "day"), (5, "weekday")])
@pytest.mark.thorough
def test_opening_hours_follow_the_wall_clock_and_a_forecast_continues_them(days, unit):
    def hours(times):
        return 10 * ((times.hour >= 9) & (times.hour < 17) & (times.day_of_week < days))

    level = hours(TIMES) + 4 * (np.arange(len(TIMES)) >= 1200)
    summary = detect(pd.Series(np.random.default_rng(1).normal(level), TIMES))
    assert summary.changepoints["m"].tolist() == pytest.approx([1200], abs=2)
    assert summary.allowed_for == [f"a peak each {unit} from 09:00 to 17:00"]
    ahead = cz.forecast(summary, 300, random_seed=1).table()["mean"]
    np.testing.assert_allclose(ahead, hours(ahead.index) + 4, atol=0.4)


@pytest.mark.thorough
def test_an_intricate_season_is_learned_as_a_profile():
    rng = np.random.default_rng(1)
    shape = rng.normal(0, 5, 96)
    level = shape[4 * TIMES.hour + TIMES.minute // 15] + 3 * (np.arange(len(TIMES)) >= 1200)
    summary = detect(pd.Series(rng.normal(level), TIMES))
    assert summary.changepoints["m"].tolist() == pytest.approx([1200], abs=3)
    assert "the profile of each day" in summary.allowed_for
    ahead = cz.forecast(summary, 96, random_seed=1).table()["mean"]
    truth = shape[4 * ahead.index.hour + ahead.index.minute // 15] + 3
    np.testing.assert_allclose(ahead, truth, atol=1)


def test_one_episode_is_no_yearly_dip():
    y = np.random.default_rng(1).normal(-6.0 * (abs(np.arange(800) - 300) < 8))
    assert found(pd.Series(y, DAYS)) == [293, 308]


@pytest.mark.parametrize("calendar", CALENDARS)
def test_a_stretch_is_known_again_by_its_name(calendar):
    times = pd.date_range("2023-12-01", periods=40_000, freq="37min")
    for first, length in [(1, 1), (calendar.size - 2, 5 if calendar.is_joined else 1)]:
        stretch = Stretch(calendar, first, length)
        np.testing.assert_array_equal(
            stretch_named(str(stretch)).column(times), stretch.column(times)
        )


@pytest.mark.thorough
def test_holidays_that_move_are_background_and_a_countrys_are_forecast():
    calendar = holidays.country_holidays("DE", years=range(2021, 2025))
    y = pd.Series(np.random.default_rng(1).normal([50 - 20 * (d in calendar) for d in DAYS]), DAYS)
    for given in ("de", list(calendar)):
        summary = detect(y, holidays=given)
        assert (summary.allowed_for, len(summary.changepoints)) == (["holidays"], 0)
    ahead = cz.forecast(detect(y, holidays="DE"), 30, random_seed=1).table()["mean"]
    assert list(ahead.index[ahead < 40].strftime("%m-%d")) == ["05-18", "05-29"]


@pytest.mark.parametrize(
    ("labels", "given", "message"),
    [
        (DAYS, "Atlantis", "code such as"),
        (DAYS, [3, 4], "must be dates"),
        (None, "US", "are dates"),
    ],
)
def test_holidays_that_cannot_be_used_are_refused(labels, given, message):
    with pytest.raises(ValueError, match=message):
        detect(pd.Series(np.arange(800.0), labels), holidays=given)


def bursty(starts):
    rng, on = np.random.default_rng(1), [False]
    for chance in starts[1:]:
        on.append(rng.random() < (0.7 if on[-1] else chance))
    return rng.normal(100 + 30 * np.array(on), 1.5)


def test_bursts_are_no_changes_and_a_forecast_has_them():
    y = bursty(np.full(1500, 0.03))
    summary = detect(y)
    assert summary.changepoints.empty
    assert "bursts" in summary.allowed_for
    draws = np.asarray(cz.forecast(summary, 20, random_seed=1))
    assert np.mean(draws > 115) == pytest.approx(np.mean(y > 115), abs=0.03)


def test_a_lasting_change_in_how_often_bursts_come_is_a_change():
    y = bursty(np.repeat([0.01, 0.1], 900))
    effects = detect(y).effects.set_index("kind")
    assert effects["m"].tolist() == pytest.approx([900, 900], abs=100)
    level = effects.loc["level"]
    assert level["lower"] < 30 * (0.1 / 0.4 - 0.01 / 0.31) < level["upper"]


def test_a_lone_spike_in_a_random_walk_is_no_step():
    y = 100 + np.random.default_rng(1).normal(size=300).cumsum()
    y[150] += 40
    assert all(abs(m - 150) > 5 for m in found(y))


@pytest.mark.thorough
def test_a_level_that_drifts_under_noise_is_no_staircase():
    rng = np.random.default_rng(1)
    y = rng.normal(rng.normal(0, 0.15, 900).cumsum() + 6 * (np.arange(900) >= 500))
    summary = detect(y)
    assert summary.changepoints["m"].tolist() == [500]
    assert "a level that drifts" in summary.allowed_for
    assert cz.forecast(summary, 2).table()["mean"].iloc[0] == pytest.approx(y[-15:].mean(), abs=1)


@pytest.mark.parametrize("smoothing", [7, 0.2])
def test_a_running_mean_is_undone_with_its_jacobian(smoothing):
    n, raw = 400, np.random.default_rng(1).normal(size=500)
    y = pd.Series(smoothed(raw, smoothing)[-n:])
    behind, log_factor = unsmoothed(y, smoothing)
    assert np.corrcoef(behind, raw[-n:])[0, 1] > 0.97
    weights = smoothed(np.pad(np.eye(500), [(0, 0), (1, 0)]), smoothing)[:, -n:]
    exact = -np.linalg.slogdet(weights.T @ weights)[1] / 2
    assert log_factor == pytest.approx(exact - (smoothing > 1) * (smoothing - 1) / 2, abs=1.2)


def test_a_smoothed_series_is_fitted_and_forecast_as_it_was_recorded():
    raw = np.random.default_rng(1).normal(100 + 30 * (np.arange(300) >= 150), 10)
    y = pd.Series(lfilter([0.15], [1, -0.85], raw - 100) + 100)
    summary = detect(y)
    assert summary.changepoints["m"].tolist() == pytest.approx([150], abs=2)
    assert summary.allowed_for == ["exponential smoothing"]
    assert 105 < cz.plot(summary, "fit").axes[0].lines[1].get_ydata()[153] < 122
    first = np.asarray(cz.forecast(summary, 1, random_seed=1))
    assert (first.mean(), first.std()) == pytest.approx((0.85 * y.iloc[-1] + 19.5, 1.5), abs=0.6)


def test_a_season_that_changes_is_fitted_forecast_and_can_be_taken_out():
    y = case("season_shrinks")["value"]
    summary = detect(y, vary="season")
    line = cz.plot(summary, "fit").axes[0].lines[1].get_ydata()
    assert (np.ptp(line[:70]), np.ptp(line[100:])) == pytest.approx((0.41, 0.18), abs=0.04)
    assert np.ptp(cz.forecast(summary, 12).table()["mean"]) == pytest.approx(0.18, abs=0.04)
    assert np.std(cz.plot(summary, "adjusted").axes[0].lines[0].get_ydata()) < 0.04
    with pytest.raises(ValueError, match="no season was found"):
        detect(np.random.default_rng(1).normal(size=100), vary="season")


def test_a_covariate_of_categories():
    rng = np.random.default_rng(1)
    machine = rng.choice(["a", "b", "c"], 200)
    y = rng.normal(5 * (machine == "b") * (np.arange(200) >= 120) + 3 * (machine == "c"))
    summary = detect(y, {"machine": machine}, vary="machine")
    assert summary.effects["kind"].tolist() == ["machine[b]"]
    future = {"machine": ["c", "a"] * 5}  # far enough for any memory to have faded
    ahead = cz.forecast(summary, 10, covariates=future, random_seed=1).table()["mean"]
    assert ahead.tolist()[-2:] == pytest.approx([3, 0], abs=0.4)
    with pytest.raises(ValueError, match="not seen"):
        cz.forecast(summary, 2, covariates={"machine": ["a", "d"]})
    with pytest.raises(ValueError, match="200 different values"):
        detect(y, {"name": [f"row {i}" for i in range(200)]})


def test_direction_keeps_only_such_changes():
    y = np.random.default_rng(1).normal(np.repeat([10, 15, 8], 60))
    assert (found(y, direction="up"), found(y, direction="down")) == ([60], [120])
    assert detect(y[:120], direction="down").p_change < 0.2
    with pytest.raises(ValueError, match="direction"):
        detect(y, direction="left")


def noisy(mean, sd=4):
    return pd.Series(np.random.default_rng(1).normal(mean, sd), DAYS[: len(mean)])


LATER, WEEKDAY = np.arange(420) >= 210, DAYS[:420].day_of_week


@pytest.mark.parametrize(
    ("mean", "words"),
    [
        (100 + np.where(LATER, 80, 40) * (WEEKDAY == 4), "weekly swing of the series grew"),
        (
            100 + 40 * (np.where(LATER, 1, 4) == WEEKDAY),
            "weekly pattern of the series changed shape",
        ),
    ],
)
@pytest.mark.thorough
def test_a_weekly_peak_may_grow_or_move(mean, words):
    summary = detect(noisy(mean))
    assert summary.changepoints["m"].tolist() == pytest.approx([210], abs=6)
    assert words in summary.sentences()[0]


def test_the_last_working_day_recurs():
    days = pd.bdate_range("2015-01-01", periods=700)
    is_last = days.month != (days + pd.offsets.BDay()).month
    summary = detect(pd.Series(np.random.default_rng(1).normal(200 + 150 * is_last, 10), days))
    assert summary.allowed_for == ["a peak each month on the last working day"]


def test_a_level_is_the_mean_over_a_season_that_multiplies_it():
    rate = 80 * np.array([1, 1.1, 1, 1.2, 2.5, 3, 0.1])[WEEKDAY] * (1 + 0.15 * LATER)
    summary = detect(pd.Series(np.random.default_rng(1).poisson(rate), DAYS[:420]))
    sides = summary.effects[["before", "after"]].to_numpy()[0]
    assert sides == pytest.approx([rate[0:210].mean(), rate[210:].mean()], rel=0.02)


def test_a_step_in_a_walk_is_told_from_where_the_walk_had_got_to():
    y = 200 + np.random.default_rng(1).normal(size=420).cumsum() + 12 * LATER
    effects = detect(y).effects.set_index("m")
    assert effects.loc[210, "before"] == pytest.approx(y[209], abs=2)


def test_a_burst_beside_a_step_is_still_a_burst():
    is_burst = np.isin(np.arange(420) % 30, [0, 1, 2])
    effects = detect(noisy(20 + 10 * LATER + 25 * is_burst, 1)).effects
    assert effects["size"].tolist() == pytest.approx([10], abs=0.5)


def test_days_on_which_a_price_did_not_move_do_not_hide_its_spread():
    rng = np.random.default_rng(1)
    returns = rng.normal(0, 0.01 + 0.02 * LATER) * (rng.random(420) > 0.1)
    assert detect(returns).effects["kind"].tolist() == ["spread"]


def test_two_rises_are_no_episode_and_what_was_counted_is_said():
    summary = detect(noisy(np.repeat([50, 60, 45, 52], 100), 2), direction="up")
    assert "came back" not in str(summary)
    assert "Only rises were counted." in summary.remarks


def test_an_outage_that_ends_at_another_level_says_so():
    y = noisy(300 - 90 * LATER, 10)
    y.iloc[200:210] = 0
    assert "came back lower than before, from about" in detect(y).sentences()[0]


def test_holidays_that_do_nothing_are_mentioned():
    with pytest.warns(cz.DataWarning, match="None of the holidays"):
        summary = detect(noisy(50 + 0 * LATER), holidays=["2011-12-25"])
    assert "The holidays made no difference." in summary.remarks
