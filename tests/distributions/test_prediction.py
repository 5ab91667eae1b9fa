"""Draws of changepoints are used only at the length that they were drawn for."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pymc.backends.arviz import find_constants, find_observations
from pytensor.compile import Mode

import cpzoo as cz
from cpzoo._compat import REDRAWS_AFTER_SET_DATA, groups_of, make_result
from cpzoo.distributions import Changepoints, by_regime
from cpzoo.inference.groups import labelled
from cpzoo.programs.locations import Locations
from tests.reference.sampling import sample

pytestmark = pytest.mark.filterwarnings(
    "ignore::cpzoo.ConvergenceWarning", "ignore:The following trace variables"
)

OLD, LONGER, SHORTER = 12, 17, 9
STALE, AMBIGUOUS, REDRAWN = "length of the series has changed", "do not say", "from its prior"
SOURCES = ["data", "observed", "coordinate", "scalar", "index"]


def quick():
    return {"progressbar": False, "compile_kwargs": {"mode": Mode("py", "fast_compile")}}


def build(source, n=OLD, changepoints=(0, 1)):
    """A level that is 0 in the first regime, 100 in the second, and so on."""
    with pm.Model(coords={"time": range(n)} if source == "coordinate" else None) as model:
        dims = "time" if source == "coordinate" else None
        y = np.zeros(n) if source == "constant" else pm.Data("values", np.zeros(n), dims=dims)
        if source in ("data", "fixed", "index", "coordinate"):
            t = pm.Data("t", np.arange(n), dims=dims)
        length = {
            "data": lambda: t.shape[0],
            "observed": lambda: y.shape[0],
            "coordinate": lambda: model.dim_lengths["time"],
            "scalar": lambda: pm.Data("n", n),
            "index": lambda: t.max() + 1,
        }.get(source, lambda: n)()
        m = Changepoints("m", length, changepoints)
        if source == "fixed":
            level = 100.0 * (t[:, None] >= m).sum(axis=1)
        else:
            level = by_regime(100.0 * np.arange(3), m, length)
        pm.Normal("y", pm.Deterministic("level", level), 1, observed=y, dims=dims)
    return model


def resize(model, n):
    data = {"values": np.zeros(n), "t": np.arange(n), "n": n}
    coords = {"time": range(n)} if "time" in model.coords else None
    pm.set_data({k: v for k, v in data.items() if k in model}, model=model, coords=coords)


def result_of(model, draws):
    return make_result(
        {
            "posterior": labelled(model, {"m": np.array([draws])}),
            "observed_data": labelled(model, find_observations(model), sampled=False),
            "constant_data": labelled(model, find_constants(model), sampled=False),
        }
    )


def fitted(model, *draws):
    """These draws, as if the model had just been sampled."""
    Locations.each(model)[0].begin_sampling()
    return result_of(model, draws)


def alone(result):
    return groups_of(result)["posterior"]


def predicted(result, model):
    """The regime of each time in each draw."""
    y = pm.sample_posterior_predictive(
        result, model, return_inferencedata=False, random_seed=1, **quick()
    )["y"]
    return np.rint(y[0] / 100)


def deterministics(result, model):
    draws = getattr(result, "posterior", result)
    return pm.compute_deterministics(draws, model=model, **quick())["level"].to_numpy()[0] / 100


def log_likelihood(result, model):
    terms = pm.compute_log_likelihood(result, model=model, extend_inferencedata=False, **quick())
    return np.rint(np.sqrt(-2 * terms["y"].to_numpy()[0]) / 100)


def assert_right(use, result, model, n):
    m = getattr(result, "posterior", result)["m"].to_numpy()[0]
    np.testing.assert_array_equal(use(result, model), (np.arange(n)[:, None, None] >= m).sum(-1).T)


def assert_refused(use, result, model, message=STALE):
    with pytest.raises(ValueError, match=message):
        use(result, model)


@pytest.mark.parametrize("n", [LONGER, SHORTER])
@pytest.mark.parametrize("slots", [1, 2])
@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.thorough
def test_each_result_predicts_at_its_own_length_only(source, slots, n):
    model = build(source, changepoints=(0, slots))
    old = fitted(model, [4, OLD][-slots:], [4, 7][-slots:])
    resize(model, n)
    assert_refused(predicted, old, model)
    # The same values, where they fit, are now real changes.
    new = fitted(model, [4, min(n, OLD)][-slots:], [4, 7][-slots:])
    assert_refused(predicted, old, model)
    assert_right(predicted, new, model, n)
    resize(model, OLD)
    assert_refused(predicted, new, model)
    assert_right(predicted, old, model, OLD)


@pytest.mark.parametrize("use", [log_likelihood, deterministics])
def test_the_log_likelihood_and_deterministics_are_guarded_too(use):
    model = build("observed")
    old = fitted(model, [OLD], [4])
    resize(model, LONGER)
    new = fitted(model, [OLD], [LONGER])
    assert_refused(use, old, model, f"{STALE}|{AMBIGUOUS}")
    assert_right(use, new, model, LONGER)
    resize(model, OLD)
    assert_right(use, old, model, OLD)


@pytest.mark.parametrize("n", [LONGER, SHORTER])
def test_a_fixed_n_does_not_follow_the_data(n):
    model = build("fixed")
    old = fitted(model, [OLD], [4])
    resize(model, n)
    fitted(model, [4])
    assert_refused(predicted, old, model)
    assert_refused(predicted, alone(old), model)
    resize(model, OLD)
    assert_right(predicted, old, model, OLD)
    assert_right(predicted, alone(old), model, OLD)


def test_rows_may_name_any_times_but_those_beyond_the_end():
    model = build("fixed")
    rows = {"t": np.arange(2 * OLD) // 2, "values": np.zeros(2 * OLD)}
    pm.set_data(rows, model=model)
    old = fitted(model, [OLD], [4])
    pm.set_data({"t": [3, 11], "values": np.zeros(2)}, model=model)
    assert predicted(old, model).tolist() == [[0, 0], [0, 1]]
    pm.set_data(rows | {"t": rows["t"] + 1}, model=model)
    assert_refused(predicted, old, model)


@pytest.mark.parametrize("source", ["constant", "fixed", "coordinate", "observed"])
def test_a_saved_result_in_a_model_that_was_never_sampled(source, tmp_path):
    cz.save(fitted(build(source), [OLD], [4]), tmp_path / "old.nc")
    old = cz.load(tmp_path / "old.nc")
    assert_right(predicted, old, build(source), OLD)
    for n in (LONGER, SHORTER):
        assert_refused(predicted, old, build(source, n))


def test_draws_without_their_data_are_judged_by_their_values():
    model = build("data", changepoints=(0, 2))
    fitted(model, [4, OLD])
    resize(model, LONGER)
    assert_refused(deterministics, alone(fitted(model, [OLD, OLD])), model)
    assert_refused(deterministics, alone(fitted(model, [4, LONGER + 1])), model)
    assert_refused(deterministics, alone(fitted(model, [4, OLD])), model, AMBIGUOUS)
    for last in (7, OLD + 1, LONGER):
        draws = alone(fitted(model, [4, min(last, OLD)], [4, last]))
        assert_right(deterministics, draws, model, LONGER)


def test_a_fixed_number_of_changes_leaves_no_doubt():
    model = build("data", changepoints=1)
    resize(model, LONGER)
    assert_right(deterministics, alone(fitted(model, [OLD])), model, LONGER)


def test_a_coordinate_of_the_draws_vouches_for_them():
    model = build("coordinate")
    old = alone(fitted(model, [OLD])).assign_coords(time=range(OLD))
    resize(model, LONGER)
    assert_refused(predicted, old, model)
    assert_right(predicted, old.assign_coords(time=range(LONGER)), model, LONGER)


def test_stacked_draws_and_lists_of_points():
    model = build("fixed", changepoints=(0, 2))
    stacked = alone(fitted(model, [4, OLD], [4, 7])).stack(sample=["chain", "draw"])
    options = {"model": model, "return_inferencedata": False, **quick()}
    uses = [(stacked, ["sample"]), ([{"m": np.array([4, OLD])}], None)]
    for draws, dims in uses:
        pm.sample_posterior_predictive(draws, sample_dims=dims, **options)
    resize(model, LONGER)
    for draws, dims in uses:
        with pytest.raises(ValueError, match=STALE):
            pm.sample_posterior_predictive(draws, sample_dims=dims, **options)


def test_a_set_of_changes_for_each_group():
    with pm.Model() as model:
        y = pm.Data("values", np.zeros((OLD, 2)))
        m = Changepoints("m", y.shape[0], size=2)
        pm.Normal("y", by_regime(np.array([[0, 100.0]] * 2), m, y.shape[0]), 1, observed=y)
    old = fitted(model, [[4], [OLD]])
    pm.set_data({"values": np.zeros((LONGER, 2))}, model=model)
    assert predicted(fitted(model, [[4], [OLD]]), model)[0].sum(axis=0).tolist() == [13, 5]
    assert_refused(predicted, old, model)


def test_draws_are_never_silently_replaced_by_the_prior():
    model = build("data")
    draws = alone(fitted(model, *[[4]] * 20))
    if REDRAWS_AFTER_SET_DATA:
        assert_refused(predicted, draws, model, REDRAWN)
    else:
        assert_right(predicted, draws, model, OLD)


def test_prior_draws_are_right_at_any_length():
    model = build("data")
    old = fitted(model, *[[OLD]] * 20)
    resize(model, LONGER)
    prior = pm.sample_prior_predictive(
        20, model, random_seed=1, compile_kwargs=quick()["compile_kwargs"]
    )
    assert prior.prior_predictive["y"].shape == (1, 20, LONGER)
    assert (
        pm.compute_deterministics(prior.prior, model=model, **quick())["level"].shape[2] == LONGER
    )
    redraw = {"var_names" if REDRAWS_AFTER_SET_DATA else "sample_vars": ["m", "y"]}
    again = pm.sample_posterior_predictive(old, model, random_seed=1, **redraw, **quick())
    assert again.posterior_predictive["m"].max() == LONGER


@pytest.mark.thorough
def test_a_zoo_model_that_is_fitted_again(tmp_path):
    days = pd.date_range("2021-03-20", periods=LONGER, tz="Europe/London")
    counts = pd.Series([3] * OLD + [60] * (LONGER - OLD), days)
    model = cz.models.poisson(counts[:OLD])
    cz.save(cz.fit(model, draws=20, chains=1, random_seed=1), tmp_path / "old.nc")
    old = cz.load(tmp_path / "old.nc")

    def show(y):
        data = {"counts": y.to_numpy(), "exposure": np.ones(len(y))}
        pm.set_data(data, model=model, coords={"time": y.index})

    show(counts)
    new = cz.fit(model, draws=20, chains=1, random_seed=1)
    assert (new.posterior["changepoints"] == OLD).all()
    for each in (model, cz.models.poisson(counts)):
        y = pm.sample_posterior_predictive(new, each, **quick()).posterior_predictive["y"]
        assert y[..., :OLD].mean() < 10 < y[..., OLD:].mean()
        pm.compute_deterministics(alone(new), model=each, **quick())
        for draws in (old, old.posterior, alone(old)):
            assert_refused(predicted, draws, each)
        assert_refused(log_likelihood, old, each)
    show(counts[:OLD])
    assert predicted(old, model).shape == (20, OLD)
    assert_refused(predicted, new, model)


@pytest.mark.thorough
def test_draws_from_pm_sample():
    model = build("observed")
    old = sample(model, draws=10, tune=10)
    trace = sample(model, draws=10, tune=10, return_inferencedata=False)
    resize(model, LONGER)
    new = sample(model, draws=10, tune=10)
    with pytest.raises(ValueError, match=STALE):
        pm.sample_posterior_predictive(old, model, progressbar=False)
    assert_refused(predicted, trace, model, AMBIGUOUS)
    assert_right(predicted, new, model, LONGER)
    resize(model, OLD)
    assert_right(predicted, old, model, OLD)
