"""`detect` along a variable, with known errors, and at a known date."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import cpzoo as cz
from cpzoo.cli import main

REPEATED = Path(__file__).parent / "series" / "repeated_x.csv"
DAYS, YEARS = pd.date_range("2019-01-01", periods=500), np.arange(1975, 2021)
DOSE = pd.Series(np.random.default_rng(1).permutation(np.repeat(np.arange(1, 11), 8)), name="dose")


def detect(y, **options):
    return cz.detect(y, random_seed=1, progressbar=False, **options)


def test_a_knot_lies_between_the_doses_and_is_saved(tmp_path):
    y = np.random.default_rng(2).normal(2 + 1.5 * np.maximum(DOSE - 6.4, 0), 0.2)
    summary = detect(y, along=DOSE)
    [change] = summary.changepoints.itertuples()
    assert change.m == 48
    assert 6 < change.x_lower < 6.4 < change.x_upper < 7
    assert "dose" in summary.sentences()[0]
    assert cz.plot(summary).axes
    cz.save(summary, tmp_path / "answer.nc")
    assert str(cz.summarize(cz.load(tmp_path / "answer.nc"))) == str(summary)


def test_a_step_is_told_as_between_two_doses():
    summary = detect(np.random.default_rng(2).poisson(np.where(DOSE > 4, 12, 4)), along=DOSE)
    assert summary.changepoints[["x_lower", "x_upper"]].to_numpy().tolist() == [[4, 5]]
    assert "between dose 4 and 5" in str(summary)


def test_two_doses_are_a_step_or_nothing():
    dose = np.arange(40) % 2
    with pytest.warns(cz.DataWarning, match="only 2 distinct"):
        summary = detect(np.random.default_rng(1).normal(size=40), along=dose)
    assert summary.changepoints.empty


def test_the_command_takes_repeated_doses():
    flags = ["--along", "dose", "--json", "--seed", "1"]
    result = CliRunner().invoke(main, ["detect", str(REPEATED), *flags])
    [change] = json.loads(result.stdout)["changepoints"]
    assert change["x_lower"] < 6 < change["x_upper"]


@pytest.mark.thorough
def test_a_known_date_allows_for_the_week_and_another_change(tmp_path):
    since = DAYS >= "2020-03-16"
    mean = 200 * np.where(DAYS.day_of_week > 4, 0.7, 1) * np.where(DAYS > "2019-07-01", 1.15, 1)
    y = pd.Series(np.random.default_rng(1).poisson(mean * np.where(since, 0.9, 1)), DAYS)
    summary = detect(y, at="2020-03-16")
    [known], [effect] = summary.known.itertuples(), summary.effects.query("known").itertuples()
    assert known.accumulated_lower < -0.1 * mean[since].sum() < known.accumulated_upper < 0
    assert effect.after / effect.before == pytest.approx(0.9, abs=0.03)
    assert summary.changepoints["m"].tolist() == pytest.approx([182], abs=3)
    cz.save(summary, tmp_path / "answer.nc")
    assert str(cz.summarize(cz.load(tmp_path / "answer.nc"))) == str(summary)


def test_a_known_date_without_an_effect_still_gets_an_interval():
    summary = detect(pd.Series(np.tile([49, 52, 50, 48, 51.5, 50.5], 8)[:46], YEARS), at=1999)
    [effect] = summary.effects.itertuples()
    assert effect.lower < 0 < effect.upper
    assert "may be no effect at all" in str(summary).replace("\n", " ")


def test_known_errors_give_the_percent_change_a_year():
    rate = 50 * np.cumprod(np.where(YEARS <= 1998, 1.02, 0.985))
    errors = rate * np.linspace(0.05, 0.01, len(YEARS))
    summary = detect(pd.Series(np.random.default_rng(1).normal(rate, errors), YEARS), errors=errors)
    average = (rate[-1] / rate[0]) ** (1 / 45) - 1
    assert summary.growth["growth"].tolist() == pytest.approx([0.02, -0.015, average], abs=0.003)


def test_a_wild_stretch_with_large_errors_is_no_change():
    errors = np.where(np.arange(60) < 50, 0.2, 8.0)
    y = np.random.default_rng(1).normal(0, 0.2, 60) + 5 * (errors > 1)
    assert len(detect(y).changepoints) == 1
    assert detect(y, errors=errors).changepoints.empty


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"along": np.ones(46)}, "single distinct value"),
        ({"along": np.where(YEARS == 1980, np.nan, YEARS)}, "no value at position 5"),
        ({"along": YEARS[:5]}, "along"),
        ({"along": pd.Series(YEARS, YEARS[::-1])}, "another order"),
        ({"at": 1900}, "no value before then"),
        ({"at": 2030}, "no value from then"),
        ({"at": "spring"}, "like the labels"),
        ({"errors": -1.0}, "cannot be negative"),
        ({"errors": np.where(YEARS == 1980, np.nan, 1)}, "wherever y is observed"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        detect(pd.Series(np.sin(YEARS), YEARS), **options)


def test_a_known_date_that_could_be_read_two_ways_is_refused():
    y = pd.Series(np.random.default_rng(1).normal(size=500), DAYS)
    with pytest.raises(ValueError, match="day could come first or second"):
        detect(y, at="10/02/2019")


def test_the_answer_at_a_known_date_says_what_its_total_leaves_out():
    t, noise = np.arange(120), np.random.default_rng(1).normal(100, 2, 120)
    assert "if it lasted" in " ".join(detect(noise + 20 * (t // 40 == 1), at=40).sentences())
    told = " ".join(detect(noise + np.maximum(t - 60, 0), at=60).sentences())
    assert 'put "slope" in vary' in told
    assert " lower to " in told


def test_growth_is_by_the_year_when_years_are_skipped():
    years = pd.Index(YEARS[::5], name="year")
    y = pd.Series(np.random.default_rng(1).normal(50 * 1.02 ** (years - 1975), 0.5), years)
    assert detect(y, errors=0.5).growth["growth"].iloc[-1] == pytest.approx(0.02, abs=0.002)
