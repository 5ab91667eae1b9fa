import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import cpzoo as cz
from cpzoo.detection.candidates import NEGATIVE_BINOMIAL, VALUES, Group
from cpzoo.detection.pilot import BinnedPilot, Pilot
from cpzoo.detection.question import Limits, Question
from cpzoo.detection.terms import design_of

pytestmark = pytest.mark.thorough

RNG, N = np.random.default_rng(1), 30_000
T, STEPS = np.arange(N), [7000, 19_000]
LEVEL = 1.5 * (T >= 7000) - 1.0 * (T >= 19_000)


def noise(phi=0.0):
    return lfilter([1], [1, -phi], RNG.normal(size=N))


#: The series, its changes, how far off they may be found, and what the best model must have.
KINDS = {
    "nothing": (noise(), [], 0, "no trend"),
    "steps and gaps": (
        np.where(RNG.random(N) < 0.2, np.nan, LEVEL + noise()),
        STEPS,
        25,
        "no trend",
    ),
    "a long memory": (noise(0.98), [], 0, "memory"),
    "jumps in a random walk": (noise(1.0) + 12 * LEVEL, STEPS, 0, "memory"),
    "a cycle that is no whole number": (
        2 * np.sin(T * 2 * np.pi / 37.3) + LEVEL + noise(),
        STEPS,
        25,
        "cycle of 37.",
    ),
    "a short episode": (noise() + 6.0 * (abs(T - 15_000) < 4), [14_997, 15_004], 0, "no trend"),
    "a change of spread": (noise() * (1 + 2 * (T >= 7000)), [7000], 25, "no trend"),
    "a bend": (np.abs(T - 19_000) / 2000 + noise(), [19_000], 300, "straight trend"),
    "overdispersed counts": (
        RNG.negative_binomial(2, 2 / (2 + 5 * np.exp(LEVEL))),
        STEPS,
        25,
        "negative binomial",
    ),
    "wandering counts": (RNG.poisson(np.exp(1 + 0.2 * noise(0.9))), [], 0, "memory"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_found_and_nothing_else(kind):
    y, changes, within, model = KINDS[kind]
    # A walk may pass for a line that bends, and the default length warns that it cannot tell.
    summary = cz.detect(y, draws=400 if "walk" in kind else None, random_seed=1)
    assert summary.changepoints["m"].tolist() == pytest.approx(changes, abs=within)
    assert summary.approximate
    assert model in summary.notes[0]


@pytest.mark.filterwarnings("ignore::cpzoo.ConvergenceWarning")
def test_hundreds_of_evenly_spaced_changes_are_no_cycle_and_print_on_one_screen():
    y = pd.Series(4.0 * (T // 100 % 2) + noise(), pd.date_range("2024", periods=N, freq="min"))
    summary = cz.detect(y, random_seed=1)
    sure = summary.changepoints.query("probability > 0.7")
    assert sure["m"].tolist() == pytest.approx(range(100, N, 100), abs=3)
    assert len(summary.changepoints) <= 1.01 * len(sure)
    assert len(str(summary).splitlines()) < 30
    assert cz.summarize(summary.idata).changepoints["first_after"].iloc[0] == y.index[100]


@pytest.mark.filterwarnings("ignore::cpzoo.ConvergenceWarning")
def test_counts_that_switch_at_roughly_even_times_are_no_cycle():
    rng = np.random.default_rng(1)
    m = (200 * (np.arange(1, 150) + rng.uniform(-0.3, 0.3, 149))).astype(int)
    y = rng.poisson(np.where(np.searchsorted(m, T, "right") % 2, 19, 13))
    found = cz.detect(y, random_seed=1).changepoints["m"].to_numpy()
    assert len(found) == pytest.approx(len(m), rel=0.02)
    assert np.abs(found[:, None] - m).min(axis=0).max() < 30


@pytest.mark.parametrize(
    "group",
    [Group(VALUES, False, True), Group(NEGATIVE_BINOMIAL, True, False)],
    ids=["t", "counts"],
)
def test_the_evidence_on_bins_is_the_exact_pilots(group):
    y = pd.Series(
        np.random.default_rng(1).negative_binomial(30, 0.5, 800) + 25 * (np.arange(800) >= 500)
    )
    question, limits = Question(y, None, None, None, None), Limits.of(800, None, 2)
    given = question, limits, design_of(question, group), (y.to_numpy(float), 0.0)
    exact, binned = (kind(group, *given, np.random.default_rng(1)) for kind in (Pilot, BinnedPilot))
    for pilot in (exact, binned):
        pilot.start(60, 300, 1)
    assert binned.log_weight == pytest.approx(exact.log_weight, abs=1.5)


@pytest.mark.parametrize("options", [{"vary": "spread"}, {"min_effect": 0}])
def test_a_small_change_of_spread_is_reported_when_it_is_asked_for(options):
    y = np.random.default_rng(1).normal(0, 1 + 0.3 * (T >= 19_000))
    found = cz.detect(y, random_seed=1, progressbar=False, **options)
    np.testing.assert_allclose(found.changepoints["m"], [19_000], atol=150)
    assert found.effects["relative"].item() == pytest.approx(0.3, abs=0.04)
