import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import cpzoo as cz

T = np.arange(160)
AFTER = T >= 70
SERIES = {
    "autocorrelated": (lambda r: lfilter([1], [1, -0.8], r.normal(size=160)), "order 1", False),
    "trend": (lambda r: r.normal(T / 10), "straight trend", False),
    "curve": (lambda r: r.normal(10 * np.sin(T / 40)), "autoregression", False),
    "seasonal": (lambda r: r.normal(3 * (T % 7 > 4)), "cycle of 7", False),
    "outlier": (lambda r: r.normal(15 * (T == 90)), "outliers: the", False),
    "whole numbers": (
        lambda r: r.normal(5000, 20, 160).round(),
        "whole-number measurements",
        False,
    ),
    "overdispersed": (lambda r: r.negative_binomial(1, 0.1, 160), "negative_binomial", False),
    "level": (lambda r: r.normal(3 * AFTER), "order 0", True),
    "slope": (lambda r: r.normal(np.cumsum(AFTER)), "straight trend", True),
    "variance": (lambda r: r.normal(0, 1 + 7 * AFTER), "autoregression", True),
    "rate": (lambda r: r.poisson(1 + 6 * AFTER), "Chose poisson", True),
    "binary": (lambda r: r.random(160) < 0.05 + 0.9 * AFTER, "ordinal_probit", True),
    "ratings": (lambda r: r.choice([1, 3], 160) + 2 * AFTER, "ordinal_probit", True),
}


@pytest.mark.parametrize("name", SERIES)
def test_it_tells_changes_from_other_structure(name):
    make, reason, changed = SERIES[name]
    summary = cz.detect(make(np.random.default_rng(1)), random_seed=1)
    assert summary.changepoints["m"].tolist() == pytest.approx([70] * changed, abs=8)
    assert reason in " ".join(summary.notes)
    assert "--model" in summary.notes[0]
    assert summary.model["y"] in summary.model.observed_RVs


@pytest.mark.parametrize(
    "y", [np.zeros(30), np.full(30, 2.5), [True] * 30, [7, None, 7, 7, 7, 7, 7, 7]]
)
def test_constant_series(y):
    summary = cz.detect(y, random_seed=1)
    assert summary.changepoints.empty
    assert summary.p_change < 0.5


def test_a_missing_value_does_not_move_the_change():
    y = pd.Series(
        np.random.default_rng(1).normal(8 * AFTER), pd.date_range("2020", periods=160, freq="W")
    )
    y.iloc[[3, 20, 21]] = np.nan
    change = cz.detect(y).changepoints.iloc[0]
    assert (change["m"], change["first_after"]) == (70, y.index[70])


def test_covariates_and_exposure_explain_a_step_away():
    rng = np.random.default_rng(1)
    x, exposure = 4 * AFTER + rng.normal(size=160), 1 + 4.0 * AFTER
    assert cz.detect(rng.normal(x), x).changepoints.empty
    assert cz.detect(rng.poisson(3 * exposure), exposure=exposure, random_seed=1).changepoints.empty


def test_uneven_times_and_refusals():
    rng = np.random.default_rng(1)
    with pytest.warns(cz.DataWarning, match="uneven"):
        assert cz.detect(pd.Series(rng.normal(size=30), np.cumsum(rng.random(30)))).warnings
    for arguments, message in [
        ({"y": [1.5, 2, 3]}, "too short"),
        ({"y": np.ones(200_001)}, "200,000"),
        ({"y": T, "model": "poisson", "covariates": T}, "takes no covariates"),
    ]:
        with pytest.raises(ValueError, match=message):
            cz.detect(**arguments)
