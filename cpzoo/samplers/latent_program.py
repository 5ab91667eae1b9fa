"""The compiled chains of the latent Poisson models: the default, and the paper's."""

from typing import Any

import numpy as np
import pymc as pm

from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels import changepoints as cps
from cpzoo.kernels.ar1 import ALPHA, TAU
from cpzoo.kernels.latent import density, paper, sweep
from cpzoo.kernels.latent.density import State
from cpzoo.kernels.latent.trace import empty_trace
from cpzoo.kernels.latent.tuning import HELD_SWEEPS, settle
from cpzoo.samplers.latent_layout import Layout
from cpzoo.samplers.program import Chain, Program, Values, acceptance


class LatentProgram(Program):
    def __init__(self, model: pm.Model, method: str = "auto") -> None:
        super().__init__(model)
        self.layout = Layout(model)
        if not self.layout.exact:
            raise UnsupportedModelError("a prior is not of the family that it was derived for")
        self.problem, self.names = self.layout.problem, self.layout.names
        self.sampler: Any = paper if method == "paper" else sweep
        self.moves, self.schedule = self.sampler.NAMES, self.sampler.schedule(self.problem)
        self.cost = 2e-8 * len(self.schedule) * (self.problem.placement.n + 30)
        if method == "paper":
            self.tune, self.thin = 5000, 10

    def _random_state(self, rng: np.random.Generator, changes: int) -> State:
        """Changes anywhere, alpha and tau near their priors' centres, the rest at its mode."""
        problem, prior = self.problem, self.problem.placement
        changepoints = cps.draw_placement(rng, prior.n, changes, prior.min_segment, max(prior.most, 1))
        spread = np.minimum(problem.ar_guide[..., 1] ** -0.5, 1)
        free = problem.ar_guide[..., 0] + spread * rng.uniform(-0.6, 0.6, spread.shape)
        ar = np.column_stack([np.tanh(free[:, ALPHA]), np.exp(free[:, TAU])])
        inset = 1e-3 * (problem.ar_prior["upper"] - problem.ar_prior["lower"])
        ar[:, ALPHA] = np.clip(
            ar[:, ALPHA], problem.ar_prior["lower"] + inset, problem.ar_prior["upper"] - inset
        )
        ar = np.where(problem.ar_varies, ar, ar[0])
        return State(changepoints, problem.beta_mean, ar, np.zeros(prior.n))

    def random_point(self, rng: np.random.Generator) -> Values:
        prior = self.problem.placement
        changes = rng.choice(np.flatnonzero(prior.log_weight > -np.inf))
        state = settle(self.problem, self._random_state(rng, int(changes)))[0]
        reach = np.abs(self.problem.design).max(axis=1)
        beta = state.beta + rng.normal(0, 0.01, state.beta.shape) / reach
        return self.layout.values(state._replace(beta=beta, latent=rng.normal(state.latent, 0.01)))

    def log_density(self, values: Values) -> float:
        state = self.layout.state(values)
        unused = cps.count(state.changepoints, len(state.latent)) + 1
        pseudo_prior = density.log_regime_priors(self.problem, state, unused, len(state.ar))
        return density.log_density(self.problem, state) + pseudo_prior

    def chain(self, rng: np.random.Generator, start: Values | None = None) -> Chain:
        if start is not None:
            return LatentChain(self, rng, self.layout.state(start), None)
        # Every chain first finds places for the most changes allowed. About half then start over
        # from the fewest, so that a switch that does not mix shows up as chains that disagree.
        prior = self.problem.placement
        restart = self._random_state(rng, prior.fewest) if rng.random() < 0.5 else None
        return LatentChain(self, rng, self._random_state(rng, prior.most), restart)


class LatentChain(Chain):
    def __init__(
        self, program: LatentProgram, rng: np.random.Generator, start: State, restart: State | None
    ) -> None:
        self._program, self._rng, self._restart = program, rng, restart
        self.state, tuning = settle(program.problem, start)
        self._tuning: Any = tuning
        if program.sampler is paper:
            self._tuning = paper.start_tuning(program.problem, self.state)
        self._warmed = 0

    def move_to(self, values: Values) -> None:
        self.state = self._program.layout.state(values)

    def advance(self, draws: int, thin: int, warm_up: bool) -> tuple[Values, Values]:
        program = self._program
        trace = empty_trace(self.state, draws, len(program.moves))
        self.state = program.sampler.run(
            self._rng, program.problem, self._tuning, program.schedule, self.state, warm_up, thin, trace
        )
        self._warmed += draws * thin * warm_up
        if warm_up and self._restart is not None and self._warmed >= HELD_SWEEPS:
            self.state, self._restart = settle(program.problem, self._restart)[0], None
        return program.layout.values(trace), acceptance(program.moves, trace.accepted, trace.tried)
