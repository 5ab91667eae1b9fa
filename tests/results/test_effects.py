"""What changed and by how much, in every model."""

import json

import numpy as np
import pandas as pd
import pytest

import cpzoo as cz
from cpzoo.results.effects import Effect, effect_table

pytestmark = pytest.mark.filterwarnings("ignore::cpzoo.ConvergenceWarning")
AFTER = np.arange(100) >= 40


def test_the_coal_effect_is_the_exact_rate_ratio(coal):
    summary = cz.exact(cz.models.poisson(coal))
    [effect] = summary.effects.to_dict("records")
    ratio = summary.rate_ratio().ppf([0.5, 0.025, 0.975]) - 1
    found = [effect[name] for name in ("relative", "relative_lower", "relative_upper")]
    assert found == pytest.approx(ratio, abs=0.01)
    assert (effect["m"], effect["kind"]) == (41, "level")
    assert str(summary).startswith("The rate fell 70% (")
    assert "in 1892 (95% interval 1887 to 1897)" in str(summary)
    assert json.loads(json.dumps(summary.to_dict()))["effects"][0]["size"] == effect["size"]


@pytest.mark.parametrize(
    "name",
    [
        "poisson",
        "hidden_markov_poisson",
        "negative_binomial",
        "latent_poisson",
        "autoregression",
        "segmented",
    ],
)
def test_every_model_finds_a_doubling(name):
    y = np.random.default_rng(1).poisson(50 + 50 * AFTER)
    effect = cz.summarize(cz.fit(getattr(cz.models, name)(y), random_seed=1)).effects.iloc[0]
    assert (effect["m"], effect["kind"]) == (40, "level")
    assert effect["lower"] < y[40:].mean() - y[:40].mean() < effect["upper"] < 70
    assert effect["relative"] == pytest.approx(y[40:].mean() / y[:40].mean() - 1, abs=0.06)


@pytest.mark.thorough
def test_categories_paths_and_a_process():
    rng = np.random.default_rng(1)
    scores = cz.summarize(
        cz.fit(cz.models.ordinal_probit(rng.choice([1, 2], 100) + 2 * AFTER), random_seed=1)
    )
    assert scores.effects["size"].tolist() == pytest.approx([2], abs=0.3)
    table = pd.DataFrame(rng.poisson(np.outer(1 + AFTER, [20, 60])), columns=["a", "b"])
    paths = cz.summarize(cz.fit(cz.models.multipath_poisson(table), random_seed=1)).effects
    assert paths.set_index("path")["size"].to_dict() == pytest.approx({"a": 20, "b": 60}, rel=0.15)
    process = cz.fit(cz.models.partial_ar1(rng.normal(0, 1 + 4 * AFTER), vary="tau"), random_seed=1)
    effects = cz.summarize(process).effects
    assert effects.set_index("kind")["relative"].to_dict() == pytest.approx(
        {"tau": -0.96}, abs=0.04
    )


def test_a_share_of_a_level_that_can_be_negative_means_nothing():
    summary = cz.exact(
        cz.models.autoregression(np.random.default_rng(1).normal(5 - 8 * AFTER), order=0)
    )
    assert np.isnan(summary.effects.set_index("kind").loc["level", "relative"])
    assert str(summary).startswith("The level fell by 8.")


def test_a_parameter_that_changes_sign_has_no_relative_change():
    before, after = np.random.default_rng(1).normal([[1], [-0.2]], 0.1, (2, 500))[..., None]
    changes = pd.DataFrame({"m": [5], "m_lower": [5], "m_upper": [5]})
    effect = Effect("log_rate", "parameter log_rate", before, after)
    table = effect_table([effect], np.full((500, 1), 5), changes, pd.Series(np.ones(10)), 0.95)
    assert table["size"].item() == pytest.approx(-1.2, abs=0.03)
    assert table["relative"].isna().all()


def test_many_changes_print_as_a_table_and_the_number_panel_stops_early():
    y = np.random.default_rng(1).poisson(np.repeat([10, 60, 20, 90, 5, 40], 15))
    summary = cz.exact(cz.models.poisson(y, changepoints=(0, 40), expected_changes=1))
    assert str(summary).startswith("There are 5 changes to report.")
    assert str(summary).count("rate rose") == 3
    assert len(cz.plot(summary, "number").axes[0].patches) < 12


def test_a_change_among_missing_values_is_measured_from_one_side_of_them_to_the_other():
    y = np.random.default_rng(1).poisson(np.repeat([3, 5], 300)).astype(float)
    y[200:400] = np.nan
    summary = cz.exact(cz.models.poisson(y, changepoints=(0, 5)))
    (effect,) = summary.effects.itertuples()
    assert effect.size == pytest.approx(y[400:].mean() - y[:200].mean(), abs=0.15)
    assert 1 < effect.lower < effect.upper < 3
    assert "the missing values from 200 to 399" in " ".join(summary.sentences())
