"""`segmented` with several columns: its sampler keeps PyMC's joint distribution, and it is used."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest

import cpzoo as cz
from benchmarks.calibration import columns as cases
from cpzoo.distributions.introspect import INTERPRETED
from cpzoo.engine.columns.sampler import JointSampler
from cpzoo.programs.columns import ColumnsProgram
from tests.reference.montecarlo import Z_LIMIT

QUIET = {"random_seed": 1, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("ignore::cpzoo.errors.ConvergenceWarning")


def largest_drift(name, changes, replicates, spoil=lambda problem: None):
    """Start at the values from which PyMC simulated a table. They are a draw of its posterior, so
    sweeps must not move the distribution of anything."""
    model, rng = cases.model(name), np.random.default_rng(1)
    program = ColumnsProgram(model)
    program.confirm()
    names = [*program.names, *program.observed]
    draw = pm.compile([], [model[each] for each in names], mode=INTERPRETED, random_seed=1)
    layout, placement, moves = program.layout, program.problem.placement, []
    for _ in range(replicates):
        truth = dict(zip(names, draw(), strict=True))
        table = layout.table(truth)
        program.problem = layout.problem(table, placement)
        spoil(program.problem)
        sampler = JointSampler(program.problem, rng)
        sampler.advance(14, warm_up=True)
        sampler.chain.changes = changes
        sampler.chain.load(program.point(truth))
        after = program.values(rng, sampler.advance(1, 8, keeps_paths=True))
        both = {k: np.stack([truth[k], v[0]]) for k, v in after.items()}
        moves.append(np.diff(list(cases.quantities(program, both, table).values()))[:, 0])
    moves = np.array(moves)
    moves = moves[:, moves.std(axis=0) > 0]
    return np.abs(moves.mean(axis=0) / moves.std(axis=0)).max() * np.sqrt(replicates)


@pytest.mark.thorough
@pytest.mark.parametrize(("name", "changes"), list(zip(cases.CASES, (1, 12, 12), strict=True)))
def test_sweeps_keep_the_joint_distribution(name, changes):
    assert largest_drift(name, changes, 500) < Z_LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("changes", [1, 12])
@pytest.mark.parametrize("name", cases.CASES)
def test_they_do_so_to_a_finer_tolerance(name, changes):
    assert largest_drift(name, changes, 4000) < Z_LIMIT


@pytest.mark.thorough
def test_a_wrong_ratio_is_caught():
    def spoil(problem):
        np.asarray(problem.frame.prior.log_number)[0] += np.log([1, 2, 6, 24])

    assert largest_drift(next(iter(cases.CASES)), 1, 250, spoil) > Z_LIMIT


@pytest.fixture(scope="module")
def table():
    rng, after = np.random.default_rng(1), np.arange(120) >= 70
    shared = rng.normal(size=120)
    columns = {
        "errors": rng.poisson(np.exp(1 + after + 0.3 * shared)),
        "latency": 50 + 8 * after + 2 * shared + rng.normal(size=120),
        "load": 5 + shared + 0.5 * rng.normal(size=120),
    }
    table = pd.DataFrame(columns, pd.date_range("2024-01-01", periods=120))
    return table.mask(rng.random(table.shape) < 0.05)


@pytest.fixture(scope="module")
def model(table):
    return cz.models.segmented(table, likelihood={"errors": "poisson"}, changepoints=(0, 2))


@pytest.fixture(scope="module")
def idata(model):
    return cz.fit(model, draws=300, **QUIET)


def test_a_fit_says_which_columns_changed(idata, table):
    summary = cz.summarize(idata)
    assert summary.changepoints["m"].tolist() == [70]
    assert summary.effects["column"].tolist() == ["errors", "latency"]
    assert summary.effects["size"].iloc[1] == pytest.approx(8, abs=1)
    assert summary.involved.loc[70, "load"] < 0.5
    pd.testing.assert_frame_equal(summary.y, table, check_freq=False, check_index_type=False)


def test_a_forecast_keeps_the_correlation_and_each_columns_values(idata):
    draws = cz.forecast(idata, 3, random_seed=1).draws.isel(time=0).to_pandas()
    assert draws.corr().loc["latency", "load"] == pytest.approx(0.8, abs=0.1)
    assert draws["latency"].mean() == pytest.approx(58, abs=1)
    assert (draws["errors"] % 1 == 0).all()


@pytest.mark.thorough
def test_its_step_method_serves_pm_sample(model):
    with model, pytensor.config.change_flags(mode="FAST_COMPILE"):
        [step] = cz.samplers.steps()
        idata = pm.sample(
            60, tune=60, chains=1, step=step, compute_convergence_checks=False, **QUIET
        )
    assert cz.summarize(idata).changepoints["m"].tolist() == [70]


def test_an_altered_model_is_not_given_to_the_compiled_sampler(table):
    with cz.models.segmented(table[["latency", "load"]]) as altered:
        pm.Potential("pull", -altered["sigma"].sum())
    with pytest.raises(cz.UnsupportedModelError, match="pull"):
        ColumnsProgram(altered).confirm()


def test_a_simulated_table_has_the_models_labels_and_gaps(model, table):
    drawn = cz.simulate(model, random_seed=1)
    assert drawn.isna().to_numpy().tolist() == table.isna().to_numpy().tolist()
    assert list(drawn) == list(table)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"likelihood": {"nobody": "poisson"}}, "likelihood names 'nobody'"),
        ({"likelihood": "poisson"}, "In column 'latency'.*whole numbers"),
        ({"vary": "season"}, "none of the columns"),
        ({"vary": "correlation", "factors": 0}, "factors must be"),
        ({"priors": {"beta": pm.Laplace.dist(0, 1)}}, "keeps its family"),
    ],
)
def test_a_bad_argument_is_named(table, options, words):
    with pytest.raises(ValueError, match=words):
        cz.models.segmented(table, **options)
