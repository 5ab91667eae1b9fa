"""Every model answers or refuses clearly, whatever the series looks like. None may hang."""

import faulthandler

import numpy as np
import pandas as pd
import pytest

import cpzoo as cz
from cpzoo.kernels.latent import sweep

pytestmark = pytest.mark.filterwarnings("ignore::cpzoo.CpzooWarning")

SHAPES = {
    "smooth": lambda t, rng: np.sin(t / 10),
    "linear": lambda t, rng: t / len(t),
    "flat": lambda t, rng: np.full(len(t), rng.integers(2), dtype=float),
    "spiky": lambda t, rng: 1.0 * (t == 3 * rng.integers(len(t) // 3)),
    "alternating": lambda t, rng: (-1.0) ** t,
    "short": lambda t, rng: rng.normal(size=rng.integers(1, 6)),
    "tiny": lambda t, rng: rng.normal(size=len(t)) * 10.0 ** -rng.choice([9, 30, 90, 160, 300]),
    "huge": lambda t, rng: rng.normal(size=len(t)) * 10.0 ** rng.choice([7, 13, 90, 160, 300]),
}


@pytest.fixture(autouse=True)
def stop_a_hang():
    """Compiled code ignores signals, so only ending the process turns a hang into a failure."""
    faulthandler.dump_traceback_later(900, exit=True, file=2)
    yield
    faulthandler.cancel_dump_traceback_later()


def build(name, x):
    counts, process = np.round(10 * np.abs(x + 1)), np.where(np.arange(len(x)) % 3, np.nan, x)
    arguments = {
        "autoregression": [x],
        "binomial": [counts, counts.max() + 1],
        "segmented": [x],
        "multipath_poisson": [pd.DataFrame({"a": counts, "b": counts[::-1]})],
        "ordinal_probit": [np.digitize(x, [-0.5, 0.5])],
        "partial_ar1": [process],
        "partial_latent_poisson": [np.minimum(counts, 1e6), process],
    }
    return getattr(cz.models, name)(*arguments.get(name, [counts]))


def outcome(name, shape, seed):
    rng = np.random.default_rng([seed, *(name + shape).encode()])
    x = SHAPES[shape](np.arange(rng.integers(20, 120)), rng)
    try:
        return cz.fit(build(name, x), draws=30, tune=30, chains=2, cores=1, random_seed=rng)
    except ValueError as refusal:
        return refusal


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", cz.models.__all__)
def test_an_answer_or_a_clear_refusal(name, shape):
    result = outcome(name, shape, 1)
    if isinstance(result, ValueError):
        assert shape in ("flat", "short", "tiny", "huge")
        assert type(result) is ValueError
        assert str(result).startswith(
            ("y ", "y[", "latent ", "trials ", "The series", "expected_changes")
        )
    else:
        assert all(np.isfinite(draws).all() for draws in result.posterior.values())
        assert 0 <= cz.summarize(result).p_change <= 1


@pytest.mark.parametrize("name", ["partial_ar1", "partial_latent_poisson"])
@pytest.mark.parametrize("x", [np.sin(np.arange(112) / 10), np.eye(112)[57]], ids=["wave", "spike"])
@pytest.mark.thorough
def test_a_process_that_is_seen_exactly_at_its_centre(name, x):
    """The conditional mean of alpha is then about 1e30, far outside its bounds."""
    result = cz.fit(build(name, x), draws=300, random_seed=1)
    assert (np.abs(result.posterior["alpha"]) < 1).all()


def test_a_state_that_turns_nan_is_an_error(short, monkeypatch):
    run = sweep.run

    def broken(*arguments):
        state = run(*arguments)
        arguments[-1].ar[..., 1] = np.nan
        return state

    monkeypatch.setattr(sweep, "run", broken)
    with pytest.raises(ValueError, match="tau is NaN"):
        cz.fit(cz.models.latent_poisson(short), random_seed=1)


@pytest.mark.parametrize("name", ["autoregression", "partial_ar1"])
@pytest.mark.parametrize("scale", [1e-100, 1e-30, 1e-15, 1e6, 1e60, 1e100])
def test_units_do_not_change_the_answer(name, scale):
    x = np.random.default_rng(1).normal(size=90) * np.repeat([1, 8], 45)
    limits = {"autoregression": 1e-70, "partial_ar1": 1e-20}[name], 1e70
    if limits[0] < scale < limits[1]:
        assert (
            cz.summarize(cz.fit(build(name, x * scale), draws=300, random_seed=1)).p_change > 0.95
        )
    else:
        with pytest.raises(ValueError, match="change its units"):
            build(name, x * scale)


@pytest.mark.parametrize("shape", ["smooth", "linear", "flat", "spiky", "alternating"])
@pytest.mark.parametrize("likelihood", ["student_t", "negative_binomial", "binomial"])
@pytest.mark.thorough
def test_the_segmented_regression_with_everything_on(likelihood, shape):
    x, options = (
        SHAPES[shape](np.arange(60), np.random.default_rng(1)),
        {"vary": ["level", "slope"]},
    )
    if likelihood == "student_t":
        options["vary"].append("spread")
    else:
        x, options["trials"] = (
            np.round(500 * np.abs(x + 1)),
            1000 if likelihood == "binomial" else None,
        )
    model = cz.models.segmented(x, likelihood=likelihood, seasonal=4, order=2, **options)
    result = cz.fit(model, draws=50, chains=2, random_seed=1)
    assert result.posterior.attrs["inference_library"] == "cpzoo"
    assert 0 <= cz.summarize(result).p_change <= 1
