"""A saved answer reopens as that answer."""

import numpy as np
import pandas as pd
import pytest

import cpzoo as cz
from cpzoo._compat import groups_of, make_result

RNG = np.random.default_rng(1)
STEPS = RNG.normal(np.repeat([100, 103, 140], 25), 0.5)
DAYS = pd.date_range("2024-03-01", periods=75, tz="Europe/Paris", name="day")
GRADES = pd.Categorical.from_codes(RNG.binomial(2, np.repeat([0.15, 0.85], 20)), [*"abc"], True)
thorough = pytest.mark.thorough
ANSWERS = {
    "too small to matter": lambda: cz.detect(STEPS[:50], min_effect=0.1, random_seed=1),
    "an alert": lambda: cz.detect(
        pd.Series([*STEPS[:24], 300], DAYS[:25], name="€"), random_seed=1
    ),
    "one of two steps": lambda: cz.detect(pd.Series(STEPS, DAYS), min_effect=0.1, random_seed=1),
    "exact": lambda: cz.detect(cz.datasets.load("coal")["disasters"], model="poisson"),
    "categories": lambda: cz.detect(pd.Series(GRADES, [f"w{k}" for k in range(40)]), random_seed=1),
    "long": lambda: cz.detect(
        np.tile(STEPS[:25], 100) + 3 * (np.arange(2500) > 999), random_seed=1
    ),
}


def picture(answer):
    figure = cz.plot(answer)
    figure.canvas.draw()
    return np.asarray(figure.canvas.buffer_rgba())


@pytest.mark.filterwarnings("ignore::cpzoo.CpzooWarning")
@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=[thorough] * (k in ("categories", "long"))) for k in ANSWERS]
)
@pytest.mark.thorough
def test_the_text_the_tables_and_the_plot_are_the_same(name, tmp_path):
    answer = ANSWERS[name]()
    cz.save(answer, tmp_path / "first.nc")
    cz.save(cz.load(tmp_path / "first.nc"), tmp_path / "again.nc")
    again = cz.summarize(loaded := cz.load(tmp_path / "again.nc"))
    assert (str(again), again.to_dict()) == (str(answer), answer.to_dict())
    for table in ("changepoints", "effects", "segments", "estimates"):
        pd.testing.assert_frame_equal(
            getattr(again, table), getattr(answer, table), check_exact=True
        )
    for series in ("number", "location", "y"):
        pd.testing.assert_series_equal(
            getattr(again, series), getattr(answer, series), check_freq=False
        )
    np.testing.assert_array_equal(picture(loaded), picture(answer))
    assert bool(again.alerts) == (name == "an alert")


def test_the_draws_alone_are_summarized_on_request_with_a_warning(tmp_path):
    cz.save(ANSWERS["too small to matter"](), tmp_path / "answer.nc")
    loaded = cz.load(tmp_path / "answer.nc")
    assert cz.summarize(loaded).p_change < 0.1
    other = cz.summarize(loaded, level=0.9)
    assert other.p_change > 0.9
    assert "one model's draws" in other.warnings[-1]
    groups = groups_of(loaded)
    fewer = make_result(groups | {"posterior": groups["posterior"].isel(chain=[0, 1])})
    assert cz.summarize(fewer).p_change > 0.9


def test_a_comparison_is_not_rounded(coal):
    models = {k: cz.models.poisson(100 * coal, changepoints=k) for k in (0, 1)}
    table = cz.compare({str(k): cz.exact(model) for k, model in models.items()})
    scores = table.filter(regex="^elpd(_loo)?$").to_numpy()
    assert (np.abs(scores) > 1000).all()
    assert (scores % 1 != 0).all()
