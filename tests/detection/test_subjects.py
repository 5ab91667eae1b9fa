"""`detect` on a long table of subjects."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import cpzoo as cz
from cpzoo.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::cpzoo.ConvergenceWarning")
SHORT = {"draws": 300, "chains": 2, "random_seed": 1, "progressbar": False}


def children(bend=-4):
    """Of twenty, the first fifteen slow down. The last has one row."""
    rng, child = np.random.default_rng(1), np.append(np.repeat(np.arange(19), 10), 19)
    age = 8 + np.arange(len(child)) % 10 + rng.random(len(child))
    knot, level = rng.normal([13, 140], [1, 6], (20, 2))[child].T
    height = rng.normal(level + 5 * (age - 13) + bend * (child < 15) * np.maximum(age - knot, 0))
    names = [f"{each:03}" for each in child]
    return pd.DataFrame({"child": names, "age": age, "height": height}), knot[::10]


def detect(table, **options):
    given = {"along": table["age"], "groups": table["child"]} | SHORT | options
    return cz.detect(table["height"], **given)


@pytest.fixture(scope="module")
def summary():
    return detect(children()[0].sample(frac=1, random_state=1))


@pytest.mark.thorough
@pytest.mark.both_pymcs
def test_the_population_and_each_subject_are_found(summary):
    [change], [effect] = summary.changepoints.itertuples(), summary.effects.itertuples()
    assert change.x_lower < 13 < change.x_upper
    assert (effect.kind, effect.size) == ("slope", pytest.approx(-4, abs=0.4))
    for name, truth in {"share": 0.75, "knot_spread": 1}.items():
        assert summary.population.loc[name, "lower"] < truth < summary.population.loc[name, "upper"]
    each = summary.subjects.sort_index()
    assert (each["p_change"][:19] > 0.5).tolist() == [True] * 15 + [False] * 4
    assert each["x"][:15].to_numpy() == pytest.approx(children()[1][:15], abs=1)
    assert summary.groups["003"].changepoints["x"].item() == each.loc["003", "x"]
    assert str(summary.groups["016"]).startswith("No change was found")


def test_a_subject_with_one_row_gets_the_populations_answer(summary):
    alone = summary.subjects.loc["019"]
    assert alone["p_change"] == pytest.approx(summary.population.loc["share", "median"], abs=0.1)
    assert alone["p_seen"] == 0
    assert "Read 1 value" in str(summary.groups["019"])
    assert len(cz.plot(summary.groups["019"]).axes) == 1


@pytest.mark.thorough
def test_it_is_plotted_and_saved(summary, tmp_path):
    assert len(cz.plot(summary).axes) == 13
    cz.save(summary, tmp_path / "answer.nc")
    again = cz.summarize(cz.load(tmp_path / "answer.nc"))
    assert (str(again), again.to_dict()) == (str(summary), summary.to_dict())
    with pytest.raises(ValueError, match="no forecast"):
        cz.forecast(summary, 2)


@pytest.mark.thorough
def test_straight_lines_have_no_change():
    summary = detect(children(bend=0)[0])
    assert summary.p_change < 0.3
    assert str(summary).startswith("No change was found")


@pytest.mark.thorough
def test_subjects_with_odd_names_change_in_opposite_directions():
    x, subject = np.tile(np.arange(10.0), 8), np.arange(80) // 10
    y = np.random.default_rng(1).normal(np.where(subject % 2, 5, -5) * (x > 4))
    names = pd.Series([1, "1", (2, "a"), *"bcdef"])[subject].to_numpy()
    summary = cz.detect(y, along=x, groups=names, **SHORT)
    assert str(summary).startswith("The series changed at x 4.")
    assert "may differ in direction" in str(summary)
    assert summary.groups["'1'"].effects["size"].item() == pytest.approx(5, abs=2)


@pytest.mark.thorough
def test_the_command_keeps_the_subjects_names(tmp_path):
    children()[0].to_csv(tmp_path / "children.csv", index=False)
    flags = ["--along", "age", "--groups", "child", "--draws", "100", "--seed", "1", "--json"]
    flags += ["--report", str(tmp_path / "page.html")]
    result = CliRunner().invoke(main, ["detect", str(tmp_path / "children.csv"), *flags])
    assert json.loads(result.stdout)["subjects"][3]["subject"] == "003"
    assert "<h2>Subjects</h2>" in (tmp_path / "page.html").read_text()


def test_the_command_refuses_a_row_without_a_subject(tmp_path):
    children()[0].replace({"child": {"002": ""}}).to_csv(tmp_path / "children.csv", index=False)
    flags = ["--along", "age", "--groups", "child"]
    result = CliRunner().invoke(main, ["detect", str(tmp_path / "children.csv"), *flags])
    assert (result.exit_code, "groups has no value at position 20" in result.output) == (2, True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"groups": ["a"] * 191}, "single subject"),
        ({"groups": np.arange(191)}, "single row"),
        ({"groups": ["a", None] + ["b"] * 189}, "no value at position 1"),
        ({"along": None}, "needs along"),
        ({"changepoints": 2}, "one change at most"),
        ({"vary": "spread"}, "vary may name"),
        ({"at": 13}, "at does not go with groups"),
        ({"model": "poisson"}, "takes no"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        detect(children()[0], **options)


@pytest.mark.filterwarnings("ignore::cpzoo.ConvergenceWarning")
@pytest.mark.thorough
def test_weights_in_whole_grams_are_no_counts():
    rng, day = np.random.default_rng(1), np.tile(np.arange(0, 22, 2), 10)
    grams = rng.normal(40 + 6 * day + 4 * np.maximum(day - 9, 0), 5).round()
    summary = cz.detect(grams, along=day, groups=np.arange(110) // 11, draws=200, random_seed=1)
    [bend] = summary.effects[summary.effects["kind"] == "slope"].itertuples()
    assert bend.lower < 4 < bend.upper
