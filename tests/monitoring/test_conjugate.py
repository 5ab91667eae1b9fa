"""The monitor against a filter that keeps every start, written here from the textbook formulas."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import betaln, logsumexp

import cpzoo as cz
from tests.reference.enumeration import poisson_evidence


def exact_filter(segment, n, window, threshold=0.95, hazard=0.001, shortest=1):
    """Rows of p_recent, since and alarm, for every prefix."""
    closed, rows, last_alarm = [0.0], [], 0
    for t in range(1, n + 1):
        starts = np.arange(t)
        logs = np.array([closed[s] + segment(s, t) for s in starts])
        logs[1:] += np.log(hazard / (1 - hazard))
        closed.append(logsumexp(np.where(t - starts >= shortest, logs, -np.inf)))
        shares = np.exp(logs - logsumexp(logs)) * (starts > max(last_alarm, t - 1 - window))
        rows.append(
            (shares.sum(), shares.argmax() if shares.any() else t - 1, shares.sum() >= threshold)
        )
        last_alarm = t - 1 if rows[-1][2] else last_alarm
    return pd.DataFrame(rows, columns=["p_recent", "since", "alarm"])


def assert_same(watch, table, expected, tolerance=1e-9):
    found = pd.concat([watch.history, table])
    np.testing.assert_allclose(found["p_recent"], expected["p_recent"], atol=tolerance)
    assert found["alarm"].tolist() == expected["alarm"].tolist()
    sure = expected["p_recent"] > (0.5 if tolerance > 1e-9 else 1e-6)
    assert found["since"][sure].tolist() == expected["since"][sure].tolist()
    assert table["alarm"].any()


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_counts_with_exposure_and_gaps_agree_on_every_prefix(rng):
    exposure = rng.uniform(0.5, 2, 70)
    y = rng.poisson(exposure * np.repeat([4, 12, 2], [35, 18, 17])).astype(float)
    y[[5, 30, 36, 37]] = np.nan
    model = cz.models.poisson(
        y[:20], exposure=exposure[:20], priors={"rate": pm.Gamma.dist(2, 0.4)}
    )
    watch = cz.monitor(model, 0.9, window=12, hazard=0.02)
    expected = exact_filter(
        lambda a, b: poisson_evidence(y[a:b], exposure[a:b], 2, 0.4), 70, 12, 0.9, 0.02
    )
    assert_same(watch, watch.update(y[20:], exposure=exposure[20:]), expected)


@pytest.mark.thorough
def test_proportions_agree_on_every_prefix(rng):
    trials = rng.integers(0, 60, 60)
    y = rng.binomial(trials, np.repeat([0.2, 0.45], [40, 20]))
    watch = cz.monitor(
        cz.models.binomial(y[:20], trials[:20], min_segment=3, priors={"p": pm.Beta.dist(1, 3)})
    )
    expected = exact_filter(
        lambda a, b: betaln(1 + y[a:b].sum(), 3 + (trials - y)[a:b].sum()) - betaln(1, 3),
        60,
        200,
        shortest=3,
    )
    assert_same(watch, watch.update(y[20:], trials=trials[20:]), expected)


@pytest.mark.thorough
def test_an_autoregression_agrees_on_every_prefix(rng):
    x = rng.normal(size=45)
    y = 50 + x + rng.normal(np.repeat([0, 6], [33, 12]))
    y[25] = np.nan
    model = cz.models.autoregression(y[:20], x[:20], changepoints=1)
    (centre, shape, rate), scales = (
        model[k].get_value() for k in ("conjugate_prior", "prior_scale")
    )
    rows = np.column_stack([np.ones(45), x, np.append(np.nan, y[:-1]) - centre, y - centre])

    def segment(a, b):
        seen = rows[a:b][~np.isnan(rows[a:b]).any(axis=1)]
        design = seen[:, :-1] * scales
        spread = rate / shape * (np.eye(len(seen)) + design @ design.T)
        return stats.multivariate_t(None, spread, 2 * shape).logpdf(seen[:, -1]) if len(seen) else 0

    watch = cz.monitor(model)
    assert_same(watch, watch.update(y[20:], x[20:]), exact_filter(segment, 45, 200, shortest=5))


@pytest.mark.thorough
def test_merging_old_starts_costs_little_and_the_state_does_not_grow(rng, tmp_path):
    y = rng.poisson(np.repeat([5, 8, 5], [300, 150, 50]))
    totals, watch = (
        np.append(0, y.cumsum()),
        cz.monitor(cz.models.poisson(y[:50], priors={"rate": pm.Gamma.dist(1, 0.2)}), window=60),
    )

    def segment(a, b):
        return (
            math.lgamma(1 + totals[b] - totals[a])
            - (1 + totals[b] - totals[a]) * math.log(0.2 + b - a)
            + math.log(0.2)
        )

    assert_same(watch, watch.update(y[50:]), exact_filter(segment, 500, 60), tolerance=0.005)
    sizes = []
    for _ in range(2):
        watch.update(rng.poisson(5, 50_000))
        watch.save(tmp_path / "watch.nc")
        sizes.append((tmp_path / "watch.nc").stat().st_size)
    assert sizes[1] < 1.2 * sizes[0] < 50_000


@pytest.mark.thorough
def test_a_regime_longer_than_the_tables_is_scored_as_the_exact_recursion_scores_it(rng):
    y = rng.normal(np.repeat([0, 0.25], [700, 300]))
    model = cz.models.autoregression(y, order=0, changepoints=(0, 4), min_segment=1)
    factors = cz.exact(model).log_bayes_factors.to_numpy()
    weights = np.exp(factors) * [math.comb(999, k) * (1e-5 / (1 - 1e-5)) ** k for k in range(5)]
    history = cz.monitor(model, 0.9999, window=1000, hazard=1e-5).history
    assert history["p_recent"].iloc[-1] == pytest.approx(1 - weights[0] / weights.sum(), rel=0.05)


@pytest.mark.thorough
def test_one_by_one_in_a_batch_and_through_a_file_are_the_same(rng, tmp_path):
    days = pd.date_range("2024-01-01", periods=90, tz="Europe/Paris")
    y = pd.Series(
        3 * np.sin(np.arange(90) * 2 * np.pi / 7) + rng.normal(np.repeat([0, 4], [80, 10])), days
    )
    model = cz.models.autoregression(y[:70], cz.data.seasonal(y[:70], 7), order=2)
    batch, rows = cz.monitor(model).update(y[70:]), []
    cz.monitor(model).save(path := tmp_path / "watch.nc")
    for value in y[70:]:
        watch = cz.Monitor.load(path)
        rows.append(watch.update(value))
        watch.save(path)
    pd.testing.assert_frame_equal(pd.concat(rows), batch, check_freq=False)
    assert batch.loc[batch["alarm"], "since"].tolist() == [days[80]]
    with pytest.raises(ValueError, match=r"cz\.Monitor\.load"):
        cz.load(path)


def test_bad_values_are_refused_and_leave_no_trace(coal):
    watch = cz.monitor(cz.models.poisson(coal[:30]))
    for values, options, cause in [
        ([1, -2], {}, "negative"),
        (coal[25:35], {}, "has seen up to 1880"),
        ([1], {"trials": 5}, "takes no trials"),
    ]:
        with pytest.raises(ValueError, match=cause):
            watch.update(values, **options)
    assert (watch.n, watch.update([]).shape, watch.update(None).index.tolist()) == (
        30,
        (0, 3),
        [1881],
    )
    with pytest.raises(ValueError, match="pass exposure"):
        cz.monitor(cz.models.poisson(coal, exposure=np.arange(1, 113))).update([1])
    with pytest.raises(cz.UnsupportedModelError, match="no monitor"):
        cz.monitor(cz.models.negative_binomial(coal))
    with pytest.raises(ValueError, match="threshold"):
        cz.monitor(cz.models.poisson(coal), 95)


DAYS = pd.date_range("2025-01-01", periods=500)


@pytest.mark.parametrize(
    "labels",
    [DAYS, pd.Index(DAYS.date), DAYS.strftime("%Y-%m-%d"), DAYS.strftime("%Y-%m-%dT06:30")],
    ids=["timestamps", "dates", "text", "text with a time"],
)
def test_dates_of_any_type_are_continued_and_never_taken_twice(rng, labels, tmp_path):
    y = pd.Series(rng.poisson(10, 500), labels)
    cz.monitor(cz.models.poisson(y[:400])).save(tmp_path / "watch.nc")
    watch = cz.Monitor.load(tmp_path / "watch.nc")
    assert watch.update(10).index.tolist() == [labels[400]]
    for values, cause in [
        (y[:50], "has seen"),
        (y[400:402], "has seen"),
        (y[401:404][::-1], "back in time"),
    ]:
        with pytest.raises(ValueError, match=cause):
            watch.update(values)
    assert watch.update(y[y.index > watch.last_label]).index.tolist() == list(labels[401:])


def test_a_whole_series_with_default_labels_is_not_taken_again(rng):
    y = pd.Series(rng.poisson(10, 101))
    watch = cz.monitor(cz.models.poisson(y[:100]))
    with pytest.raises(ValueError, match="labelled 0 to 100"):
        watch.update(y)
    assert watch.update(y[:3]).index.tolist() == [100, 101, 102]
    assert len(watch.update(np.tile(y, 2))) == 202


@pytest.mark.thorough
@pytest.mark.both_pymcs
def test_a_skipped_time_is_named_once(rng):
    y = pd.Series(rng.normal(size=110), DAYS[:110])
    watch = cz.monitor(cz.models.autoregression(y[:100]))
    with pytest.warns(cz.DataWarning, match="should be 2025-04-11, but is 2025-04-13"):
        watch.update(y[102:103])
    assert len(watch.update(y[103:])) == 7


def heard(watch, values, changes, within=12):
    """Whether an alarm follows each change closely, and nothing else raises one."""
    alarms = np.flatnonzero(watch.update(values)["alarm"])
    delays = alarms[:, None] - changes
    is_prompt = (delays >= 0) & (delays < within)
    return is_prompt.any(axis=0).all() and is_prompt.any(axis=1).all()


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("far", [110, 1e5])
def test_it_still_hears_measurements_that_have_left_the_prior(rng, order, far):
    watch = cz.monitor(cz.models.autoregression(rng.normal(10, 1, 100), order=order))
    assert heard(watch, rng.normal(np.repeat([far, far + 5, 10, 15], 80)), [0, 80, 160, 240])


def test_it_still_hears_measurements_whose_noise_has_shrunk(rng):
    watch = cz.monitor(cz.models.autoregression(rng.normal(10, 1, 100), order=0))
    assert heard(watch, rng.normal(np.repeat([10, 10.04], 80), 0.01), [0, 80])


@pytest.mark.parametrize("wild", [1e7, 2**32 - 1, 9.97e36])
def test_a_history_whose_noise_the_model_cannot_see_warns(rng, wild):
    with pytest.warns(cz.DataWarning, match=r"too fine .* at position 50"):
        cz.models.autoregression(np.insert(rng.normal(10, 1, 100), 50, wild))


def test_a_constant_history_warns_unless_it_is_given_a_scale():
    history = np.full(100, 100.0)
    with pytest.warns(cz.DataWarning, match="history is constant"):
        cz.monitor(cz.models.autoregression(history))
    watch = cz.monitor(cz.models.autoregression(history, scales={"noise": 0.01, "signal": 0.1}))
    assert watch.update([99.9] * 5)["alarm"].any()


@pytest.mark.parametrize("rates", [(0.05, 3, 9, 3), (10_000, 20_000, 20_400, 5, 15)])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.thorough
@pytest.mark.both_pymcs
def test_it_still_hears_counts_and_proportions_that_have_left_the_prior(rates, seed):
    rng, changes = np.random.default_rng(seed), 60 * np.arange(len(rates) - 1)
    y = rng.poisson(np.repeat(rates, [100] + [60] * len(changes)))
    for model in (cz.models.poisson(y[:100]), cz.models.binomial(y[:100], 100_000)):
        assert heard(cz.monitor(model), y[100:], changes, within=15)


@pytest.mark.thorough
def test_following_the_series_does_not_depend_on_the_batches_and_each_alarm_is_told(tmp_path):
    y = pd.read_csv(Path(__file__).with_name("rare_errors.csv")).iloc[:, -1].to_numpy()
    whole, watch, rows = cz.monitor(model := cz.models.poisson(y[:100])), cz.monitor(model), []
    table = whole.update(y[100:])
    for part in np.array_split(y[100:], 33):
        rows.append(watch.update(part))
        watch.save(tmp_path / "watch.nc")
        watch = cz.Monitor.load(tmp_path / "watch.nc")
    pd.testing.assert_frame_equal(pd.concat(rows), table, check_index_type=False)
    assert whole.alarms.index.tolist() == pytest.approx([155, 215, 275], abs=5)
    lowest, highest = (whole.alarms["before"] + whole.alarms[k] for k in ("lower", "upper"))
    assert ((lowest < [3, 9, 3]) & (highest > [3, 9, 3])).all()
    assert whole.alarms["what"].iloc[-1].startswith("The series fell ")
