import json

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cpzoo as cz
from cpzoo._compat import make_result
from cpzoo.plots.panels import partial_autocorrelations
from cpzoo.results.report import best_positions, shortest_interval


def made_up(changepoints, level):
    """A result over 10 years, from (chain, draw, slot) and (chain, draw, regime) arrays."""
    posterior = {
        "changepoints": (("chain", "draw", "slot"), changepoints),
        "level": (("chain", "draw", "regime"), level),
    }
    observed = xr.Dataset({"y": ("time", np.arange(10.0))}, {"time": range(2000, 2010)})
    return make_result({"posterior": xr.Dataset(posterior), "observed_data": observed})


def test_summary_counts_the_draws_and_ignores_switched_off_regimes():
    m = (
        np.random.default_rng(1)
        .permutation(np.repeat([3, 4, 10], [4000, 2000, 2000]))
        .reshape(4, -1, 1)
    )
    level = np.where(m < 10, [1.0, 2.0], [1.5, 1e9])
    summary = cz.summarize(made_up(m, level))
    assert summary.p_change == 0.75
    assert summary.location[summary.location > 0].to_dict() == {2003: 0.5, 2004: 0.25}
    assert summary.changepoints.iloc[0].tolist() == [3, 2002, 2003, 3, 4, 2003, 2004, 0.75]
    assert summary.segments.to_numpy().tolist() == [[2000, 2002, 3, 1, 1], [2003, 2009, 7, 6, 2]]
    assert "between 2002 and 2003" in str(summary).replace("\n", " ")
    assert summary.warnings == []


def test_chains_that_disagree_and_a_crowded_cap_are_flagged():
    m = np.broadcast_to(np.array([[3, 10], [3, 7]])[:, None], (2, 500, 2))
    warnings = " ".join(cz.summarize(made_up(m, np.ones((2, 500, 3)))).warnings)
    assert "Monte Carlo error" in warnings
    assert "cap of 2" in warnings


def test_reported_positions_increase_and_intervals_are_shortest():
    assert best_positions(np.array([[0, 0.3, 0.7, 0], [0, 0, 0.6, 0.4]])) == [2, 3]
    assert shortest_interval(np.array([0, 0.02, 0.02, 0.9, 0.06]), 3, 0.95) == (3, 4)
    assert shortest_interval(np.array([0, 0.02, 0, 0.98]), 1, 0.95) == (1, 3)


def test_coal(coal_fit):
    summary = cz.summarize(coal_fit)
    assert summary.changepoints[["m", "last_before"]].to_numpy().tolist() == [[41, 1891]]
    assert summary.location.sum() == pytest.approx(summary.p_change)
    assert "<table" in summary._repr_html_()
    assert len(az.summary(coal_fit, var_names=["beta"])) == 2


def test_rmse_and_pmcc_match_simulated_replicates(coal, coal_fit):
    posterior = coal_fit.posterior
    after = (np.arange(112) >= posterior["changepoints"].to_numpy()).astype(int)
    intercept = np.take_along_axis(posterior["beta"].to_numpy()[..., 0], after, axis=-1)
    replicates = np.random.default_rng(1).poisson(
        np.exp(intercept + posterior["latent"].to_numpy())
    )
    squares = (coal - replicates.mean(axis=(0, 1))) ** 2
    assert cz.rmse(coal_fit) == pytest.approx(squares.mean() ** 0.5, rel=0.01)
    _, fit, penalty = cz.pmcc(coal_fit)
    assert (fit, penalty) == pytest.approx(
        (squares.sum(), replicates.var(axis=(0, 1)).sum()), rel=0.02
    )


def test_partial_autocorrelations_of_an_ar2():
    rng, x = np.random.default_rng(1), np.zeros(20_000)
    for t in range(2, len(x)):
        x[t] = 0.5 * x[t - 1] - 0.3 * x[t - 2] + rng.normal()
    expected = [0.5 / 1.3, -0.3, 0]
    np.testing.assert_allclose(partial_autocorrelations(x, 3), expected, atol=4.5 / len(x) ** 0.5)


@pytest.mark.parametrize(
    "labels",
    [
        pd.date_range("2020-01-01", periods=14, freq="D", tz="Europe/Paris"),
        pd.period_range("2020Q1", periods=14, freq="Q"),
        pd.Index(list("nmlkjihgfedcba")),
    ],
)
@pytest.mark.thorough
def test_labels_reach_the_summary_and_the_plots(labels):
    y = pd.Series([40, 38, 45, None, 41, 39, 44, 8, 9, 7, 11, 9, 8, 10], labels)
    summary = cz.detect(y, model="latent_poisson", random_seed=1)
    assert summary.changepoints["first_after"].tolist() == [labels[7]]
    assert json.loads(json.dumps(summary.to_dict()))["changepoints"][0]["m"] == 7
    for kind, panels in [("overview", 3), ("diagnostics", 4), ("fit", 1)]:
        figure = cz.plot(summary, kind)
        figure.canvas.draw()
        assert len(figure.axes) == panels
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), y)


def test_bad_arguments(coal_fit):
    with pytest.raises(ValueError, match="kind must be"):
        cz.plot(coal_fit, "pie")
    with pytest.raises(ValueError, match=r"result of cz\.fit"):
        cz.summarize([1, 2, 3])
