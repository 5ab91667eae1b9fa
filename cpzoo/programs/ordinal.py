"""The compiled chains of the ordinal probit model: the default, and the paper's."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pymc as pm
import scipy

from cpzoo.data.series import refuse
from cpzoo.engine.placements import draw_placement
from cpzoo.kernels import changepoints as cps
from cpzoo.kernels.ordinal import automatic_generic, density, sweep
from cpzoo.kernels.ordinal.density import Problem, State, Trace
from cpzoo.kernels.record import by_reference
from cpzoo.programs.base import Chain, Program, Values, acceptance
from cpzoo.programs.locations import Locations
from cpzoo.programs.model_data import named, observed_series


class OrdinalProgram(Program):
    def __init__(
        self, model: pm.Model, method: str = "auto", most_at_once: int = 3, omega: float = 0.25
    ) -> None:
        super().__init__(model)
        self.paper, categories = method == "paper", len(model.coords["category"])
        self.names = ("changepoints", "jump", *["log_gap"] * (categories > 2))
        placement = Locations(model, named(model, "changepoints", free=True)).prior
        y: pd.Series = observed_series(model)
        refuse(y, y.notna() & ~y.isin(range(categories)), "codes", f"use 0 to {categories - 1}")
        codes = y.fillna(categories).to_numpy(dtype=np.int64, copy=True)
        tallies = np.cumsum(np.eye(categories + 1)[np.append(categories, codes), :-1], axis=0)
        gap_prior = self.normal_prior("log_gap") if categories > 2 else (np.zeros(0), np.zeros(0))
        problem = Problem(
            codes, np.ascontiguousarray(tallies), placement, *self.normal_prior("jump"), *gap_prior
        )
        self.problem = by_reference(problem)
        shares = np.cumsum(tallies[-1] + 0.5) / np.sum(tallies[-1] + 0.5)
        self.settings = automatic_generic.Settings(
            int(most_at_once), float(omega), np.log(np.diff(scipy.stats.norm.ppf(shares[:-1])))
        )
        self.moves = automatic_generic.NAMES if self.paper else sweep.NAMES
        self.cost = 3e-5 if self.paper else 1e-4 + 1e-7 * placement.n
        if self.paper:
            self.tune, self.thin = 13_000, 30

    def state(self, values: Values) -> State:
        log_gap = np.array(values.get("log_gap", np.zeros(0)))
        return State(np.array(values["changepoints"]), np.cumsum(values["jump"]), log_gap)

    def _random_state(self, rng: np.random.Generator, changes: int) -> State:
        prior = self.problem.placement
        positions = draw_placement(rng, prior.n, changes, prior.min_segment, max(prior.most, 1))
        return automatic_generic.mode_of(self.problem, self.settings, positions)

    def random_point(self, rng: np.random.Generator) -> Values:
        prior = self.problem.placement
        state = self._random_state(rng, int(rng.integers(prior.fewest, prior.most + 1)))
        jump = rng.normal(np.diff(state.level, prepend=0), 0.03)
        log_gap = rng.normal(state.log_gap, 0.03)
        return dict(zip(self.names, (state.changepoints, jump, log_gap), strict=False))

    def log_density(self, values: Values) -> float:
        problem, state = self.problem, self.state(values)
        unused = slice(cps.count(state.changepoints, problem.placement.n) + 1, None)
        precision = problem.jump_precision[unused]
        distance = (values["jump"] - problem.jump_mean)[unused]
        pseudo_prior = np.sum(np.log(precision / (2 * np.pi)) - precision * distance**2) / 2
        return density.log_density(problem, state) + pseudo_prior

    def chains(
        self, rngs: list[np.random.Generator], start: Values | None = None, each: Callable = map
    ) -> list[Chain]:
        ends = (self.problem.placement.fewest, self.problem.placement.most)
        return [
            _OrdinalChain(
                self, rng, self.state(start) if start else self._random_state(rng, ends[i % 2])
            )
            for i, rng in enumerate(rngs)
        ]


class _OrdinalChain(Chain):
    def __init__(self, program: OrdinalProgram, rng: np.random.Generator, state: State) -> None:
        self._program, self._rng, self._state = program, rng, state

    def move_to(self, values: Values) -> None:
        self._state = self._program.state(values)

    def advance(self, draws: int, thin: int, warm_up: bool) -> tuple[Values, Values]:
        program, rng, state = self._program, self._rng, self._state
        parts: list = [np.empty((draws, *part.shape), part.dtype) for part in state]
        trace = Trace._make([*parts, *np.zeros((2, draws, len(program.moves)))])
        if program.paper:
            self._state = automatic_generic.run(
                rng, program.problem, program.settings, state, thin, trace
            )
        else:
            self._state = sweep.run(rng, program.problem, state, thin, trace)
        values = dict(zip(program.names, parts, strict=False))
        return values, acceptance(program.moves, trace.accepted, trace.tried)
