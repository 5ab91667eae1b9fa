"""Joint-distribution tests of the latent Poisson samplers, and proof that they can fail."""

import numpy as np
import pymc as pm
import pytest
from pymc.step_methods.compound import CompoundStep

import cpzoo as cz
from cpzoo.kernels import switch
from cpzoo.kernels.latent import carried, paper, sweep
from cpzoo.kernels.latent.density import State
from cpzoo.kernels.latent.gaussian import Sites
from cpzoo.kernels.latent.modes import join, list_modes
from cpzoo.kernels.latent.trace import empty_trace
from cpzoo.kernels.latent.tuning import tuning_around
from cpzoo.programs.latent_layout import Layout
from cpzoo.samplers._scale import Scale
from tests.reference.latent_grid import assert_matches, integrate, paper_priors
from tests.reference.montecarlo import Z_LIMIT, joint_distribution_z

N = 9
COVARIATE, EXPOSURE = np.sin(np.arange(N)), np.linspace(0.7, 1.5, N)
SEEN, MEASURED = np.arange(N) != 4, np.isin(range(N), [0, 3, 4, 7])


class Joint:
    """The model written out again in NumPy, with a covariate, exposure and a gap."""

    def __init__(self, most=1, shared=False, partial=False):
        self.most, self.shared, self.partial = most, shared, partial
        priors = {
            "beta": pm.Normal.dist([0.7, 0], 0.5),
            "alpha": pm.Uniform.dist(-0.5, 0.9),
            "tau": pm.Gamma.dist(6, 1),
        }
        build, y = cz.models.latent_poisson, np.where(SEEN, 1, np.nan)
        if partial:
            priors["omega"] = pm.Normal.dist(0.6, 0.5)
            latent = np.where(MEASURED, COVARIATE, np.nan)

            def build(y, *arguments, **options):
                return cz.models.partial_latent_poisson(y, latent, *arguments, centre=0, **options)

        self.model = build(
            y,
            COVARIATE,
            exposure=EXPOSURE,
            changepoints=(0, most),
            vary=["intercept", "tau"] if shared else None,
            priors=priors,
        )
        self.layout = Layout(self.model)

    def regimes(self, changepoints):
        return np.searchsorted(changepoints, np.arange(N), side="right")

    def draw_prior(self, rng):
        rows, changes = self.most + 1, rng.integers(self.most + 1)
        changepoints = np.full(self.most, N)
        changepoints[:changes] = np.sort(rng.permutation(N - 1)[:changes]) + 1
        beta = rng.normal([0.7, 0], 0.5, (rows, 2))
        ar = np.column_stack([rng.uniform(-0.5, 0.9, rows), rng.gamma(6, 1, rows)])
        if self.partial:
            ar = np.column_stack([ar, rng.normal(0.6, 0.5, rows)])
        if self.shared:
            beta[:, 1], ar[:, ::2] = beta[0, 1], ar[0, ::2]
        return self.with_new_path(rng, State(changepoints, beta, ar, None))

    def with_new_path(self, rng, state):
        alpha, tau = state.ar[self.regimes(state.changepoints), :2].T
        x = rng.normal(0, tau**-0.5)
        x[0] /= np.sqrt(1 - alpha[0] ** 2)
        for t in range(1, N):
            x[t] += alpha[t] * x[t - 1]
        return state._replace(latent=x)

    def log_rate(self, state):
        beta = state.beta[self.regimes(state.changepoints)]
        omega = state.ar[self.regimes(state.changepoints), 2] if self.partial else 1
        return beta[:, 0] + beta[:, 1] * COVARIATE + omega * state.latent

    def draw_data(self, rng, state):
        if self.partial:  # part of the path is data too
            state.latent[:] = self.with_new_path(rng, state).latent
        return rng.poisson(EXPOSURE * np.exp(self.log_rate(state))) * SEEN * 1.0

    def features(self, state, counts):
        regimes, x = self.regimes(state.changepoints), state.latent
        own = np.hstack([state.beta, state.ar])
        first, last = own[0], own[regimes[-1]]
        residual = np.log(counts + 1) - self.log_rate(state)
        return [
            *(regimes[-1] == np.arange(self.most + 1)),
            *state.changepoints,
            state.changepoints[0] == 1,
            state.changepoints[0] == N - 1,
            *first,
            *last,
            *first**2,
            *(first - last) ** 2,
            *x[[0, 4, -1]] ** 2,
            x[1:] @ x[:-1],
            last[3] * (x[-1] - last[2] * x[-2]) ** 2,
            residual @ residual,
        ]

    def z(self, transition, iterations):
        return joint_distribution_z(
            self.draw_prior, self.draw_data, transition, self.features, iterations, seed=1
        )

    def compiled(self, sampler, run=None):
        problem = self.layout.problem
        moves = sampler.schedule(problem)
        start, *visited = map(self.draw_prior, np.random.default_rng(0).spawn(9))
        modes = join(
            list_modes(problem, Sites(np.full(N, weight), np.ones(N)), visited[i::2])
            for i, weight in enumerate([1.5, 3.0])
        )

        def transition(rng, state, counts):
            given = problem._replace(counts=counts)
            if self.partial:
                given = given._replace(given=np.where(MEASURED, state.latent, np.nan))
            # The tuning may depend on the data, but not on the state.
            if sampler is paper:
                tuning = paper.start_tuning(given, start)
            else:
                tuning = tuning_around(given, np.log(counts + 1), modes)
            trace = empty_trace(state, 1, len(sampler.NAMES))
            thin = 5 if sampler is paper else 1
            return (run or sampler.run)(rng, given, tuning, moves, state, False, thin, trace)

        return transition

    def stepwise(self, steps):
        model, step = self.model, CompoundStep(steps)
        scales = {name: Scale(model, model[name]) for name in self.layout.names}
        for method in step.methods:
            method.set_rng(np.random.default_rng(list(map(ord, method.name))))
        step.stop_tuning()

        def transition(rng, state, counts):
            model["counts"].set_value(counts[SEEN])
            values = self.layout.values(state)
            point = step.step({s.key: s.unconstrain(values[n]) for n, s in scales.items()})[0]
            return self.layout.state({name: scale.read(point) for name, scale in scales.items()})

        return transition


@pytest.mark.parametrize("sampler", [sweep, paper], ids=["default", "paper"])
@pytest.mark.parametrize(
    ("most", "shared", "partial"),
    [
        (1, False, False),
        (3, True, False),
        (3, False, True),
        pytest.param(1, True, True, marks=pytest.mark.slow),
        pytest.param(3, False, False, marks=pytest.mark.slow),
    ],
)
@pytest.mark.thorough
def test_compiled_chains(sampler, most, shared, partial):
    joint = Joint(most, shared, partial)
    assert joint.z(joint.compiled(sampler), 15_000) < Z_LIMIT


@pytest.mark.slow
def test_the_papers_step_methods():
    joint = Joint()
    assert joint.z(joint.stepwise(cz.samplers.steps(joint.model, "paper")), 8000) < Z_LIMIT


@pytest.mark.slow
def test_block_and_gibbs_step_methods():
    joint, steps = Joint(), cz.samplers
    with joint.model:
        chosen = [
            steps.LatentBlockMetropolis(),
            steps.ChangepointGibbs(max_candidates=4),
            steps.RegimeRandomWalk(),
        ]
    assert joint.z(joint.stepwise(chosen), 30_000) < Z_LIMIT


@pytest.fixture
def without_hastings_terms(monkeypatch):
    """Run each sampler's outer loop as Python, and lose the Hastings ratio of its switch."""
    default, published = carried.propose, switch.propose_switch

    def default_without(move, *arguments):
        *proposal, log_hastings = default(move, *arguments)
        return *proposal, 0.0 if move == carried.SWITCH and log_hastings > -np.inf else log_hastings

    def published_without(*arguments):
        *proposal, log_hastings = published(*arguments)
        return *proposal, 0.0 if log_hastings > -np.inf else log_hastings

    for module, name in [(sweep, "run"), (sweep, "sweep"), (paper, "run"), (paper, "_update")]:
        monkeypatch.setattr(module, name, getattr(module, name).py_func)
    monkeypatch.setattr(carried, "propose", default_without)
    monkeypatch.setattr(switch, "propose_switch", published_without)
    monkeypatch.setattr("cpzoo.samplers.moment_matched_switch.propose_switch", published_without)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cpzoo.ConvergenceWarning")
@pytest.mark.parametrize("method", ["auto", "paper"])
def test_both_checks_notice_a_dropped_hastings_term(without_hastings_terms, short, method):
    joint = Joint()
    assert joint.z(joint.compiled(paper if method == "paper" else sweep), 5000) > Z_LIMIT
    model = cz.models.latent_poisson(short, priors=paper_priors())
    idata = cz.fit(model, method, draws=4000, chains=2, random_seed=1)
    with pytest.raises(AssertionError, match=r"P\(change\): [\d.]+ against"):
        assert_matches(idata, integrate(short), precision=1)


@pytest.mark.slow
def test_the_check_of_the_steps_notices_it_too(without_hastings_terms):
    joint = Joint()
    assert joint.z(joint.stepwise(cz.samplers.steps(joint.model, "paper")), 8000) > Z_LIMIT
