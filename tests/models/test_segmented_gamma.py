"""Gamma measurements, from the model to a saved result and a forecast."""

import numpy as np
import pymc as pm
import pytest

import cpzoo as cz

Y = np.random.default_rng(1).gamma(5, np.repeat([2e6, 4e6], 60) / 5)


@pytest.mark.thorough
def test_a_doubled_mean_is_found_scored_saved_and_forecast(tmp_path):
    model = cz.models.segmented(np.where(np.arange(120) == 9, np.nan, Y), likelihood="gamma")
    idata = cz.fit(model, random_seed=1, progressbar=False)
    cz.save(idata, tmp_path / "gamma.nc")
    summary = cz.summarize(cz.load(tmp_path / "gamma.nc"))
    [effect] = summary.effects.itertuples()
    assert effect.m == pytest.approx(60, abs=3)
    assert effect.relative_lower < 1 < effect.relative_upper
    assert (
        summary.estimates.loc[(0, "shape"), "lower"]
        < 5
        < summary.estimates.loc[(0, "shape"), "upper"]
    )
    assert np.median(cz.forecast(idata, 1, random_seed=1).draws) == pytest.approx(3.7e6, rel=0.15)
    few = idata.posterior.isel(draw=slice(3))
    mean = np.exp(few["beta"].to_numpy()[..., 0, 0])  # the first value is in the first regime
    theirs = pm.logp(pm.Gamma.dist(few["shape"].to_numpy(), few["shape"].to_numpy() / mean), Y[0])
    np.testing.assert_allclose(
        idata.log_likelihood["y"][:, :3, 0], theirs.eval(mode="FAST_COMPILE")
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": np.append(Y, 0)}, "needs positive values"),
        ({"y": Y, "exposure": 2.0}, "exposure goes with"),
        ({"y": Y, "log": True}, "log goes with"),
        ({"y": Y, "vary": "spread"}, "follows their level"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        cz.models.segmented(**options, likelihood="gamma")


@pytest.mark.filterwarnings("ignore::cpzoo.ConvergenceWarning")
@pytest.mark.parametrize("approximate", [False, True])
@pytest.mark.parametrize(("shape", "factor"), [(0.05, 30), (0.2, 5), (1e16, 1 + 5e-8)])
@pytest.mark.thorough
def test_one_change_is_found_however_skewed_or_precise_the_values(shape, factor, approximate):
    y = np.random.default_rng(1).gamma(shape, np.repeat([1, factor], 750) / shape)
    model = cz.models.segmented(y, likelihood="gamma", expected_changes=1)
    idata = cz.fit(model, draws=200, approximate=approximate, random_seed=1, progressbar=False)
    assert cz.summarize(idata).changepoints["m"].tolist() == pytest.approx([750], abs=40)
    assert float(idata.posterior["shape"].mean()) == pytest.approx(shape, rel=0.15)
