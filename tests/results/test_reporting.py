"""The rule that decides which changes are reported, and the words that they are told in."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cpzoo as cz
from cpzoo.results.placements import Placements
from cpzoo.results.times import Times


def draws(n, *changes):
    """Each change is (probability, positions), and is independent of the others."""
    rng = np.random.default_rng(1)
    slots = [np.where(rng.random(4000) < p, rng.choice(at, 4000), n) for p, at in changes]
    return Placements(np.sort(slots, axis=0).T, n)


@pytest.mark.parametrize("n", [95, 96, 100_000])
def test_a_change_is_judged_by_itself_at_any_length(n):
    likely = (0.69, [20, 21, 22])
    assert draws(n, likely).worth_reporting() == [(20, 22)]
    assert draws(n, likely, (1, [70])).worth_reporting() == [(20, 22), (70, 70)]
    assert draws(n, (0.45, [20]), (1, [70])).worth_reporting() == [(70, 70)]


def test_neighbours_stay_apart_and_one_change_is_never_told_twice():
    assert draws(200, (1, [50]), (1, [52]), (1, [90])).likely(0, 0.95)[0] == [50, 52, 90]
    assert draws(200, (0.8, [50, 51]), (0.8, [54, 55])).worth_reporting() == [(50, 51), (54, 55)]
    assert len(draws(200, (1, [50, 60])).worth_reporting()) == 1


def test_a_change_that_might_be_anywhere_is_not_reported():
    assert draws(200, (1, range(1, 200))).worth_reporting() == []


def test_the_answer_is_in_the_columns_name_and_the_model_is_in_the_details():
    summary = cz.detect(cz.datasets.load("nile")["flow"], random_seed=1)
    assert re.match(
        r"flow fell 2\d% \(1\d% to 2\d%\) in 1899, from about 1,\d+ to 8\d0\.", str(summary)
    )
    for text in (str(summary), summary._repr_html_()):
        assert not re.search(r"\b(rate|nu|pacf|beta|dispersion)\b|best that agrees", text)
    assert "best that agrees" in " ".join(summary.details().split())
    assert "beta[intercept]" in summary.details()


def test_an_unsure_change_never_leads():
    y = pd.Series(np.random.default_rng(1).normal(np.repeat([10, 14, 25], 50)), name="load")
    summary = cz.detect(y, random_seed=1)
    first = replace(summary, changepoints=summary.changepoints.assign(probability=[0.6, 1]))
    assert " at 100, from about" in first.sentences()[0]
    assert first.sentences()[-1].startswith("With a probability of 0.60, load rose")
    both = replace(first, changepoints=first.changepoints.assign(probability=0.6), p_change=0.7)
    assert both.sentences()[0].startswith("It is not clear whether load changed.")


@pytest.mark.parametrize(
    ("step", "at", "length"),
    [
        ("MS", "in 2020-04", "36 months"),
        ("YS", "in 2023", "36 years"),
        ("D", "on 2020-01-04", "36 days"),
        ("5min", "at 2020-01-01 00:15", "3 hours"),
    ],
)
def test_times_are_in_the_calendars_units(step, at, length):
    times = Times(pd.date_range("2020", periods=50, freq=step))
    assert (times.at(3), times.length(3, 39)) == (at, length)
