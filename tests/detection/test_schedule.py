"""Steps that keep to the clock are a season, however sharp."""

import numpy as np
import pandas as pd
import pytest
from cpzoo.detection.schedule import find_schedule

import cpzoo as cz

# The clocks go forward on the tenth day.
TIMES = pd.date_range("2025-03-21", periods=21 * 288, freq="5min", tz="Europe/Paris")
OPEN = (TIMES.hour >= 9) & (TIMES.hour < 17)
Y = pd.Series(0.0, TIMES)


def edges_of(indicator):
    return np.flatnonzero(np.diff(indicator)) + 1


@pytest.mark.parametrize(
    ("indicator", "period", "first"),
    [
        (OPEN, "day", "09:00"),
        (TIMES.hour < 6, "day", "00:00"),
        (OPEN & (TIMES.day_of_week < 5), "week", "Mon 09:00"),
        (TIMES.day_of_week >= 5, "week", "Mon 00:00"),
    ],
)
def test_the_covariates_span_the_schedule(indicator, period, first):
    schedule = find_schedule(Y, np.union1d(edges_of(indicator), [1234]))
    assert (schedule.period, schedule.edges[0]) == (period, first)
    design = np.column_stack([np.ones(len(Y)), schedule.covariates])
    np.testing.assert_allclose(design @ np.linalg.lstsq(design, indicator)[0], indicator, atol=1e-9)


@pytest.mark.parametrize("changes", [8, 40, 400])
def test_changes_at_random_times_are_no_schedule(changes):
    rng = np.random.default_rng(1)
    for _ in range(20):
        positions = np.sort(rng.choice(np.arange(1, len(Y)), changes, replace=False))
        assert find_schedule(Y, positions) is None


@pytest.mark.thorough
@pytest.mark.parametrize("weekdays", [7, 5])
def test_detect_reports_the_one_change_among_opening_hours(weekdays):
    level = 10 * (OPEN & (TIMES.day_of_week < weekdays)) + 4 * (np.arange(len(Y)) >= 3500)
    found = cz.detect(Y + np.random.default_rng(1).normal(level), random_seed=1, progressbar=False)
    np.testing.assert_allclose(found.changepoints["m"], [3500], atol=2)
    assert "09:00" in found.notes[-1]
