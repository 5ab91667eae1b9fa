"""Users' own models, sampled by default, against enumeration; and served by every function."""

from functools import partial

import numpy as np
import pytest

import cpzoo as cz
from cpzoo.results.posterior import Posterior
from tests.gallery import CASES
from tests.reference.montecarlo import assert_mean
from tests.reference.sampling import sample

pytestmark = pytest.mark.filterwarnings(
    "ignore::cpzoo.ConvergenceWarning", "ignore::pymc.exceptions.ImputationWarning"
)
FUTURE = {
    "short_episode": {"trials": [5000] * 3},
    "regression": np.ones((3, 3)),
    "huge_units_and_a_vague_prior": {"x": np.ones((3, 2))},
}


def assert_right(case, idata, model=None):
    for view, (number, location) in zip(
        Posterior(idata, model).sets(), case.posterior(), strict=True
    ):
        for changes, probability in enumerate(number):
            assert_mean(view.number == changes, probability, f"{changes} changes", precision=0.04)
        for m in np.argsort(location)[-4:] + 1:
            present = (view.changepoints == m).any(axis=-1)
            assert_mean(present, location[m - 1], f"m = {m}", precision=0.04)
    assert np.mean(idata.sample_stats.get("diverging", 0)) < 0.001


#: Each model takes half a minute to compile, so these run with the slow tests.
MORE = [
    "none_or_two",
    "categories",
    "bends_with_a_laplace_prior",
    "latent_path",
    "random_walk_levels",
]


MARKS = {name: pytest.mark.slow if name in MORE else pytest.mark.thorough for name in CASES}
MARKS["student_t"] = (pytest.mark.thorough, pytest.mark.both_pymcs)


@pytest.mark.parametrize("name", [pytest.param(name, marks=MARKS[name]) for name in CASES])
def test_right_from_plain_sample_and_from_fit_and_served_by_every_function(name, tmp_path):
    """One test does it all, because compiling the model is most of the work."""
    case = CASES[name]()
    model = case.model
    assert type(cz.samplers.steps(model)[0]).__name__ == case.step
    plain = sample(model, draws=1500, tune=300)
    assert_right(case, plain, model)
    fitted = cz.fit(
        model, draws=1500, tune=300, chains=2, cores=1, random_seed=2, progressbar=False
    )
    assert_right(case, fitted)

    cz.save(fitted, tmp_path / "fitted.nc")
    cz.save(plain, tmp_path / "plain.nc", model=model)
    loaded = {key: cz.load(tmp_path / f"{key}.nc") for key in ("fitted", "plain")}
    assert cz.summarize(loaded["fitted"]).to_dict() == cz.summarize(fitted).to_dict()
    labels = [line.get_label() for ax in cz.plot(loaded["plain"]).axes for line in ax.lines]
    assert "fitted mean, 95% band" in labels
    table = cz.compare(loaded)
    assert table["rmse"].max() < 1.1 * table["rmse"].min()
    forecast = partial(cz.forecast, loaded["fitted"], 3, model=model, random_seed=1)
    if name == "a_dose_threshold":
        with pytest.raises(ValueError, match="other values of a dose"):
            forecast()
    else:
        assert np.isfinite(forecast(covariates=FUTURE.get(name)).table()).all(axis=None)
    if name != "tutorial":  # whose values are years, which only the model can place
        assert cz.summarize(plain).p_change == cz.summarize(plain, model=model).p_change
