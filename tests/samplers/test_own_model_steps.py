"""The default steps for users' models: the joint distribution, their choice, and their refusals."""

import logging

import numpy as np
import pymc as pm
import pytest
from pymc.distributions.transforms import Interval, ordered
from pymc.model.transform.conditioning import change_value_transforms
from scipy.special import softmax

import cpzoo as cz
from cpzoo.distributions import Changepoints, by_regime
from cpzoo.engine.placements import placement_prior
from cpzoo.kernels import embedded_hmm, set_moves
from cpzoo.samplers import EmbeddedHMM, LaplaceBirthDeath, steps
from cpzoo.samplers import embedded_hmm as step_module
from tests.gallery import CASES, COUNTS, N, T
from tests.reference.enumeration import placements
from tests.reference.montecarlo import Z_LIMIT, assert_mean, joint_distribution_z
from tests.reference.sampling import sample

pytestmark = pytest.mark.thorough

quiet = pytest.mark.filterwarnings("ignore::cpzoo.ConvergenceWarning")


@pytest.fixture(scope="module")
def counts_model():
    with pm.Model() as model:
        m = Changepoints("m", 9, number=[1, 2, 1, 2], min_segment=2)
        rate = pm.Gamma("rate", 3, 2, shape=4)
        pm.Poisson("y", by_regime(rate, m, 9), observed=pm.Data("counts", np.ones(9)))
    return model


def geweke_z(model, kind, iterations):
    step = kind(model=model, rng=1)
    step.step(model.initial_point())
    step.stop_tuning()

    def draw_prior(rng):
        options = placements(9, rng.choice(4, p=np.array([1, 2, 1, 2]) / 6), 2)
        m = np.array([*options[rng.integers(len(options))], 9, 9, 9][:3])
        return {"m": m, "rate_log__": np.log(rng.gamma(3, 1 / 2, 4))}

    def draw_data(rng, point):
        regime = np.searchsorted(point["m"], np.arange(9), side="right")
        return rng.poisson(np.exp(point["rate_log__"])[regime])

    def transition(rng, point, counts):
        model["counts"].set_value(counts.astype(float))
        step._fits = {}  # they were for the last data
        return step.step(point)[0]

    def features(point, counts):
        number, rate = np.sum(point["m"] < 9), point["rate_log__"]
        return [*(number == np.arange(4)), point["m"][0], *rate, rate[number] * counts[-1]]

    return joint_distribution_z(draw_prior, draw_data, transition, features, iterations, seed=1)


@pytest.mark.parametrize(("kind", "iterations"), [(EmbeddedHMM, 10_000), (LaplaceBirthDeath, 3000)])
def test_the_joint_distribution_is_kept(counts_model, kind, iterations):
    assert geweke_z(counts_model, kind, iterations) < Z_LIMIT


@pytest.mark.slow
def test_a_pool_that_is_not_weighed_by_its_proposal_is_caught(counts_model, monkeypatch):
    draw = step_module.draw_tables

    def unweighed(*arguments):
        tables = draw(*arguments)
        return tables._replace(log_proposal=0 * tables.log_proposal)

    monkeypatch.setattr(step_module, "draw_tables", unweighed)
    assert geweke_z(counts_model, EmbeddedHMM, 10_000) > Z_LIMIT


@pytest.mark.slow
def test_a_birth_without_its_hastings_term_is_caught(counts_model, monkeypatch):
    propose = set_moves.propose

    def dropped(*arguments):
        moved, term = propose(*arguments)
        return moved, 0.0 if np.isfinite(term) else term

    monkeypatch.setattr(set_moves, "propose", dropped)
    assert geweke_z(counts_model, LaplaceBirthDeath, 3000) > Z_LIMIT


@pytest.mark.parametrize("size", [1, 1e4])
def test_paths_through_a_pool_with_few_candidates_and_weights_beyond_floating_point(size):
    """Large terms cancel between two times that no regime may separate from their neighbours."""
    rng, n, prior = np.random.default_rng(1), 8, placement_prior(8, np.ones(3), 2)
    terms, weights = rng.normal(size=(4, n)), rng.normal(size=(4, 3))
    log_location = rng.normal(size=n - 1)
    terms[:, :2] += size * np.outer([0, 1, -1, 2], [1, -1])
    logs = {
        (m, values): prior.log_weight[k]
        - np.log(len(placements(5, k + 1)))
        + terms[np.repeat(values, np.diff([0, *m, n])), np.arange(n)].sum()
        + weights[values, range(k + 1)].sum()
        + log_location[np.array(m, dtype=int) - 1].sum()
        for k in range(3)
        for m in placements(n, k, 2)
        for values in [tuple(v - 1 for v in chosen) for chosen in placements(5, k + 1)]
    }
    runs, inclusion = embedded_hmm.runs_of(np.arange(n)), rng.uniform(0.2, 0.8, n)
    positions = embedded_hmm.Positions(2, prior.log_weight, log_location, inclusion)
    spares = embedded_hmm.Spares(np.zeros((1, 3)), np.zeros((3, 1)), np.zeros(3, int))
    m, values, drawn = np.array([n, n]), np.array([0]), []
    for _ in range(20_000):
        pool = embedded_hmm.Pool(terms, weights, np.zeros(4), values)
        m, values, *_ = embedded_hmm.draw_path(rng, positions, pool, spares, runs, m)
        drawn.append((tuple(m[m < n]), tuple(values)))
    exact = dict(zip(logs, softmax(list(logs.values())), strict=True))
    for path in sorted(exact, key=exact.get)[-8:]:
        assert_mean([each == path for each in drawn], exact[path], str(path), precision=0.02)


def test_a_short_episode_is_found_by_adding_two_changes_at_once():
    model = CASES["short_episode"]().model
    m = sample(model, [LaplaceBirthDeath(model=model)], 200, tune=800).posterior["changepoints"]
    assert (m.median("draw") == [70, 74]).all()


def test_chains_start_apart_unless_told_where():
    model, starts = CASES["joined_slopes"]().model, set()
    step = LaplaceBirthDeath(model=model)
    for seed in range(20):
        step.set_rng(seed)
        starts.add(tuple(step._disperse(model.initial_point(), step._sets[0])["knots"]))
        chosen = model.initial_point() | {"knots": np.array([3, N])}
        assert step._disperse(chosen, step._sets[0]) is chosen
    assert {sum(m < N for m in start) for start in starts} == {0, 1, 2}
    assert len(starts) > 8


def test_the_choice_is_logged_and_weak_moves_warn(caplog):
    with caplog.at_level(logging.INFO, "cpzoo"):
        steps(CASES["ordered_levels"]().model)
    assert "LaplaceBirthDeath moves one or two changes, and refits level" in caplog.text
    with pm.Model() as model:
        m = Changepoints("m", N, (0, 2))
        pm.Poisson("y", 1 + by_regime(pm.Poisson("extra", 2, shape=3), m, N), observed=COUNTS)
    with pytest.warns(cz.ConvergenceWarning, match="weak: they cannot refit extra"):
        steps(model)


@quiet
def test_target_accept_reaches_nuts():
    model, short = CASES["student_t"]().model, {"draws": 200, "tune": 200, "chains": 2, "cores": 1}
    low = sample(model, target_accept=0.6, **short).sample_stats
    high = cz.fit(model, target_accept=0.99, random_seed=1, progressbar=False, **short).sample_stats
    assert low["acceptance_rate"].mean() < 0.85 < 0.95 < high["acceptance_rate"].mean()


@pytest.mark.parametrize("indexing", ["by_regime", "by hand"])
@pytest.mark.parametrize(
    ("n", "regimes", "message"),
    [(N, 2, "need 3 regimes"), (12, 3, "length 12"), (20, 3, "length 20")],
)
def test_changepoints_that_do_not_fit_are_refused(indexing, n, regimes, message):
    def build():
        with pm.Model(coords={"regime": range(regimes)}):
            m, rate = Changepoints("m", n, (0, 2)), pm.Exponential("rate", 1, dims="regime")
            by_hand = indexing == "by hand"
            mean = rate[(T[:, None] >= m).sum(axis=1)] if by_hand else by_regime(rate, m, N)
            pm.Poisson("y", mean, observed=COUNTS)
            pm.sample(5, tune=5, chains=1, progressbar=False)

    with pytest.raises(ValueError, match=message):
        build()


@quiet
@pytest.mark.parametrize("transform", [Interval(0.5, 2.0), ordered])
def test_a_value_transform_on_a_zoo_model_is_obeyed(transform):
    y = [3, 4, 2, 5, 3, 1, 0, 1, 2, 0]
    zoo = cz.models.poisson(y, changepoints=1, priors={"rate": pm.Gamma.dist(2, 1)})
    model = change_value_transforms(zoo, {"rate": transform})
    model.set_initval(model["rate"], np.array([1.0, 1.5]))
    rate = cz.fit(model, draws=300, tune=200, chains=2, cores=1, random_seed=1).posterior["rate"]
    assert (
        (rate.diff("regime") > 0).all() if transform is ordered else (abs(rate - 1.25) < 0.75).all()
    )
    with pytest.raises(cz.UnsupportedModelError, match="transform"):
        cz.exact(model)


@quiet
def test_an_alteration_at_a_few_positions_is_noticed(coal):
    model = cz.models.poisson(coal, priors={"rate": pm.Gamma.dist(2, 1)})
    assert cz.exact(model).location.iloc[37:44].sum() > 0.5
    m = model["changepoints"][0]
    model["y"].owner.inputs[2] *= pm.math.switch((m >= 38) & (m <= 44), 50.0, 1.0)
    m = cz.fit(model, draws=500, tune=100, chains=2, cores=1, random_seed=1).posterior[
        "changepoints"
    ]
    assert ((m < 38) | (m > 44)).mean() > 0.99
