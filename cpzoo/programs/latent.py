"""The compiled chains of the latent Poisson models: the default, and the paper's."""

from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np
import pymc as pm

from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels import changepoints as cps
from cpzoo.kernels.latent import density, paper, sweep
from cpzoo.kernels.latent.density import State
from cpzoo.kernels.latent.modes import Modes
from cpzoo.kernels.latent.pilot import random_start, run_pilots
from cpzoo.kernels.latent.trace import empty_trace
from cpzoo.kernels.latent.tuning import settle
from cpzoo.programs.base import Chain, Program, Values, acceptance
from cpzoo.programs.latent_layout import Layout


class LatentProgram(Program):
    observed = ("y", "latent_observed")

    def __init__(self, model: pm.Model, method: str = "auto") -> None:
        super().__init__(model)
        self.layout = Layout(model)
        if not self.layout.exact:
            raise UnsupportedModelError("a prior is not of the family that it was derived for")
        self.problem, self.names = self.layout.problem, self.layout.names
        self.sampler: Any = paper if method == "paper" else sweep
        self.moves, self.schedule = self.sampler.NAMES, self.sampler.schedule(self.problem)
        self.magnitude = self.problem.counts.sum() + 1
        self.cost = 4e-8 * len(self.schedule) * (self.problem.placement.n + 30)
        if method == "paper":
            self.tune, self.thin = 5000, 10
        else:
            self.tune = 300

    def random_point(self, rng: np.random.Generator) -> Values:
        prior = self.problem.placement
        changes = rng.choice(np.flatnonzero(prior.log_weight > -np.inf))
        state = settle(self.problem, random_start(rng, self.problem, int(changes)))[0]
        reach = np.abs(self.problem.design).max(axis=1)
        beta = state.beta + rng.normal(0, 0.01, state.beta.shape) / reach
        return self.layout.values(
            state._replace(
                beta=beta, latent=rng.normal(state.latent, 0.01 * state.latent.std() + 1e-9)
            )
        )

    def log_density(self, values: Values) -> float:
        state = self.layout.state(values)
        unused = cps.count(state.changepoints, len(state.latent)) + 1
        pseudo_prior = density.log_regime_priors(self.problem, state, unused, len(state.ar))
        return density.log_density(self.problem, state) + pseudo_prior

    def chains(
        self, rngs: list[np.random.Generator], start: Values | None = None, each: Callable = map
    ) -> list[Chain]:
        problem, modes = self.problem, None
        if self.sampler is paper:
            ends = (problem.placement.most, problem.placement.fewest)
            starts = [random_start(rng, problem, ends[i % 2]) for i, rng in enumerate(rngs)]
        else:
            modes, starts = run_pilots(rngs[0], problem, each)
        starts = starts if start is None else [self.layout.state(start)]
        return [LatentChain(self, *pair, modes) for pair in zip(rngs, cycle(starts), strict=False)]


class LatentChain(Chain):
    def __init__(
        self, program: LatentProgram, rng: np.random.Generator, start: State, modes: Modes | None
    ) -> None:
        self._program, self._rng = program, rng
        self.state, tuning = settle(program.problem, start, modes)
        self._tuning: Any = tuning
        if program.sampler is paper:
            self._tuning = paper.start_tuning(program.problem, self.state)

    def move_to(self, values: Values) -> None:
        self.state = self._program.layout.state(values)

    def advance(self, draws: int, thin: int, warm_up: bool) -> tuple[Values, Values]:
        program = self._program
        trace = empty_trace(self.state, draws, len(program.moves))
        self.state = program.sampler.run(
            self._rng,
            program.problem,
            self._tuning,
            program.schedule,
            self.state,
            warm_up,
            thin,
            trace,
        )
        return program.layout.values(trace), acceptance(program.moves, trace.accepted, trace.tried)
