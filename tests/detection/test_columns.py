"""`detect` on a table: when its columns changed, which of them did, and what it makes of that."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import cpzoo as cz
from cpzoo.cli import main
from tests.detection.test_detect import case, detect

pytestmark = pytest.mark.filterwarnings("ignore::cpzoo.errors.ConvergenceWarning")
N, DAYS = 200, pd.date_range("2024-01-01", periods=200)
AFTER = np.arange(N)[:, None] >= 120


def noise(columns, correlation=0.0):
    rng = np.random.default_rng(1)
    shared, own = rng.normal(size=(N, 1)), rng.normal(size=(N, columns))
    return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own


def sure(summary):
    return summary.effects[summary.effects["probability"] > 0.8]


def test_a_small_step_in_every_column_is_one_change():
    summary = detect(case("shared_small_step"))
    [(lower, upper)] = summary.changepoints[["m_lower", "m_upper"]].to_numpy()
    assert 84 <= lower <= 88 <= upper <= 90
    assert summary.sentences()[0].startswith("All 10 columns changed on 2021-0")
    assert summary.effects["size"].mean() == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("correlation", [0, 0.6])
@pytest.mark.thorough
def test_three_of_forty_are_named(correlation):
    summary = detect(noise(40, correlation) + 1.2 * AFTER * (np.arange(40) % 15 == 2))
    assert summary.changepoints["m"].tolist() == pytest.approx([120], abs=3)
    assert sure(summary)["column"].tolist() == [2, 17, 32]
    assert summary.involved.to_numpy().sum() < 4.5
    assert summary.sentences()[0].startswith("3 of 40 columns")


def test_ten_copies_of_a_column_are_no_more_evidence_than_it():
    one = noise(1) + 0.45 * AFTER
    assert detect(np.tile(one, 10) + 0.01 * noise(11)[:, 1:]).p_change < detect(one).p_change + 0.05


def test_they_still_show_a_plain_step():
    summary = detect(np.tile(noise(1) + 2 * AFTER, 10))
    assert summary.changepoints["m"].tolist() == pytest.approx([120], abs=2)
    assert sure(summary)["size"].tolist() == pytest.approx([2] * 10, abs=0.4)


def test_a_change_of_correlation_alone():
    first, second = noise(2).T
    table = pd.DataFrame({"a": first, "b": np.where(AFTER[:, 0], -0.8, 0.8) * first + 0.6 * second})
    summary = detect(table)
    assert summary.changepoints["m"].tolist() == pytest.approx([120], abs=5)
    [row] = summary.effects.itertuples()
    assert (row.kind, row.column, row.partner) == ("correlation", "a", "b")
    assert (row.before, row.after) == pytest.approx((0.8, -0.8), abs=0.12)
    assert detect(table, vary="level").changepoints.empty


@pytest.fixture(scope="module")
def table():
    rng, after = np.random.default_rng(1), AFTER[:, 0]
    columns = {
        "errors": rng.poisson(3 + 6 * after),
        "latency": rng.lognormal(4 + 0.5 * after, 0.3),
        "sensor": rng.normal(size=N).cumsum() + rng.normal(size=N),
        "visits": rng.normal(100 - 30 * (DAYS.day_of_week > 4), 4),
        "version": 7.0,
    }
    return pd.DataFrame(columns, DAYS).mask(rng.random((N, 5)) < 0.05)


@pytest.fixture(scope="module")
def answer(table):
    return detect(table)


def test_each_column_keeps_its_own_model(answer):
    [m] = answer.changepoints.query("probability > 0.8")["m"]
    assert m == pytest.approx(120, abs=1)
    effects = sure(answer).query(f"m == {m}").set_index("column")
    assert effects["relative"].to_dict() == pytest.approx({"errors": 2, "latency": 0.65}, rel=0.25)
    assert "a weekly pattern in visits" in answer.allowed_for
    assert "Set aside as constant: 'version'." in answer.remarks


@pytest.mark.thorough
def test_the_answer_is_saved_and_forecast(answer, tmp_path):
    cz.save(answer, tmp_path / "answer.nc")
    loaded = cz.summarize(idata := cz.load(tmp_path / "answer.nc"))
    assert (str(loaded), loaded.to_dict()) == (str(answer), answer.to_dict())
    means = cz.forecast(idata, 7, random_seed=1).table()["mean"].unstack()
    np.testing.assert_allclose(means["visits"], 100 - 30 * (means.index.day_of_week > 4), atol=3)
    assert means["errors"].mean() == pytest.approx(9, abs=1)


@pytest.mark.thorough
@pytest.mark.both_pymcs
def test_a_few_columns_are_stacked_and_many_are_mapped(answer):
    assert [ax.get_ylabel() for ax in cz.plot(answer).axes] == [*answer.y, "probability"]
    wide = detect(noise(12) + 2 * AFTER * (np.arange(12) < 2))
    marks = cz.plot(wide).axes[0].collections[-1].get_offsets()
    assert {0, 1} <= set(marks[:, 1])
    plt.close("all")


def test_a_direction_and_a_least_effect_choose_among_the_columns():
    table = 20 + noise(3) + AFTER * [4, -4, 1]
    assert sure(detect(table, direction="down"))["column"].tolist() == [1]
    assert sure(detect(table, min_effect=0.1))["column"].tolist() == [0, 1]


def test_an_exposure_may_belong_to_one_column():
    exposure = 50 + 100 * AFTER[:, 0]
    table = pd.DataFrame({"a": np.random.default_rng(1).poisson(exposure / 5), "b": noise(1)[:, 0]})
    assert detect(table, exposure={"a": exposure}).changepoints.empty


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda table: table.assign(host="web"), "Column 'host' holds text"),
        (lambda table: table.reset_index(), "holds times. Make it the index"),
        (lambda table: table.T, "lie on its side"),
        (lambda table: table.to_numpy().T, "lie on its side"),
        (lambda table: table.set_axis(list("aabcd"), axis=1), "several columns named 'a'"),
        (lambda table: table.assign(sensor=[np.inf, *range(N - 1)]), "In column 'sensor'"),
        (lambda table: np.zeros((1001, 2000)), "2,000,000 values"),
        (lambda table: 0 * table, "No column of y"),
    ],
)
def test_a_bad_table_is_refused_by_its_cause(table, spoil, words):
    with pytest.raises(ValueError, match=words):
        detect(spoil(table))


@pytest.mark.thorough
def test_the_command_takes_some_columns_or_all_and_groups(table, tmp_path):
    pd.concat([table.assign(site=name) for name in "xy"]).to_csv(both := tmp_path / "both.csv")
    table.rename(columns={"visits": "all"}).to_csv(one := tmp_path / "one.csv")

    def run(*flags):
        result = CliRunner().invoke(main, ["detect", *map(str, flags), "--json", "--seed", "1"])
        return json.loads(result.stdout)

    two = run(one, "--column", "errors,latency", "--report", tmp_path / "report.html")
    assert {each["column"] for each in two["effects"]} == {"errors", "latency"}
    assert "<h2>Columns</h2>" in (tmp_path / "report.html").read_text()
    assert run(one, "--column", "all")["read"]["columns"] == 1
    groups = run(both, "--column", "all", "--by", "site", "--workers", 1)
    assert [each["m"][-1] for each in groups["series"]] == pytest.approx([120, 120], abs=1)


def test_a_column_does_not_change_before_its_first_value():
    table = 10 + noise(6) + 3 * AFTER
    table[:150, 0] = np.nan
    summary = detect(table)
    assert summary.sentences()[0].startswith("5 of 6 columns changed at 120")
    assert summary.involved.loc[120, 0] == 0


def test_an_outage_hides_no_later_step():
    table = 100 + noise(4) + 4 * AFTER * [1, 0, 0, 0]
    table[60:80, :2] = 0
    summary = detect(table)
    assert summary.changepoints["m"].tolist() == [60, 80, 120]
    assert summary.sentences()[0].count("fell to zero") == 2


@pytest.mark.parametrize("levels", [np.arange(8), np.arange(8) % 2])
def test_many_clean_steps_in_one_column_all_count(levels):
    table = noise(3) + 2 * (np.arange(N)[:, None] >= 110) * [0, 1, 0]
    table[:, 0] += 10 * np.repeat(levels, 25)
    found = detect(table).changepoints["m"].tolist()
    assert found == pytest.approx(sorted([*range(25, N, 25), 110]), abs=2)
