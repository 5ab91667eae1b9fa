"""The compiled chain of the negative binomial model."""

from collections.abc import Callable

import numpy as np
import pymc as pm

from cpzoo.data.series import LARGEST_DISPERSED_COUNT
from cpzoo.distributions.introspect import as_log_normal
from cpzoo.engine.placements import draw_placement
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels import changepoints as cps
from cpzoo.kernels import negative_binomial as nb
from cpzoo.kernels.record import by_reference
from cpzoo.programs.base import Chain, Program, Values, acceptance, wide_normal
from cpzoo.programs.locations import Locations
from cpzoo.programs.model_data import data_value, named, read_counts


class NegativeBinomialProgram(Program):
    names, moves, tune = ("changepoints", "beta", "dispersion"), nb.NAMES, 200

    def __init__(self, model: pm.Model, method: str = "auto") -> None:
        super().__init__(model)
        placement = Locations(model, named(model, "changepoints", free=True)).prior
        counts, exposure = read_counts(model, LARGEST_DISPERSED_COUNT)
        design = np.ascontiguousarray(data_value(named(model, "design")).T, dtype=float)
        if design.shape[1] != len(counts) or not np.all(design[0] == 1):
            raise UnsupportedModelError("the design does not start with an intercept for each time")
        values, times = np.unique(counts[counts > 0], return_counts=True)
        mean, precision = as_log_normal(named(model, "dispersion", free=True)) or wide_normal(
            np.log(self.prior_draws_to_approximate("dispersion"))
        )
        priors: tuple = (
            *map(np.ascontiguousarray, self.normal_prior("beta")),
            (float(mean), float(precision)),
        )
        self.problem = by_reference(
            nb.Problem(counts, exposure, design, values, times.astype(float), placement, *priors)
        )
        self.cost = 1e-6 * (placement.n + 30) * (1 + len(design) / 4)
        # The gamma functions of a nearly Poisson fit cancel at the size of the dispersion.
        self.magnitude = counts.sum() + len(counts) * np.exp(mean)

    def _random_state(self, rng: np.random.Generator, changes: int) -> nb.State:
        problem, prior = self.problem, self.problem.placement
        positions = draw_placement(rng, prior.n, changes, prior.min_segment, max(prior.most, 1))
        dispersion = float(np.exp(problem.dispersion_prior[0] + rng.normal(0, 0.3)))
        spans = [cps.span(positions, regime, prior.n) for regime in range(prior.most + 1)]
        beta = [
            nb.laplace(problem, dispersion, regime, *span)[0] for regime, span in enumerate(spans)
        ]
        return nb.State(positions, np.array(beta), dispersion)

    def random_point(self, rng: np.random.Generator) -> Values:
        prior = self.problem.placement
        state = self._random_state(rng, int(rng.integers(prior.fewest, prior.most + 1)))
        beta = rng.normal(state.beta, 0.01 * self.problem.beta_precision**-0.5)
        return dict(
            zip(self.names, (state.changepoints, beta, np.array(state.dispersion)), strict=True)
        )

    def log_density(self, values: Values) -> float:
        problem, state = self.problem, _state(values)
        unused = range(cps.count(state.changepoints, problem.placement.n) + 1, len(state.beta))
        pseudo_prior = sum(nb.log_regime(problem, state.beta[r], 1.0, r, 0, 0) for r in unused)
        return nb.log_density(problem, state) + pseudo_prior - np.log(state.dispersion)

    def chains(
        self, rngs: list[np.random.Generator], start: Values | None = None, each: Callable = map
    ) -> list[Chain]:
        ends = (self.problem.placement.fewest, self.problem.placement.most)
        return [
            _Chain(self, rng, _state(start) if start else self._random_state(rng, ends[i % 2]))
            for i, rng in enumerate(rngs)
        ]


def _state(values: Values) -> nb.State:
    return nb.State(
        np.array(values["changepoints"]),
        np.array(values["beta"], order="C"),
        float(values["dispersion"]),
    )


class _Chain(Chain):
    def __init__(
        self, program: NegativeBinomialProgram, rng: np.random.Generator, state: nb.State
    ) -> None:
        self._program, self._rng, self._state = program, rng, state

    def move_to(self, values: Values) -> None:
        self._state = _state(values)

    def advance(self, draws: int, thin: int, warm_up: bool) -> tuple[Values, Values]:
        program, problem = self._program, self._program.problem
        parts = [np.empty((draws, *np.shape(part)), np.result_type(part)) for part in self._state]
        tally = np.zeros((2, draws, len(program.moves)))
        self._state = nb.run(self._rng, problem, self._state, thin, (*parts, *tally))
        positions, beta, _ = parts
        unused = np.arange(beta.shape[1]) > (positions < problem.placement.n).sum(
            axis=1, keepdims=True
        )
        beta[unused] = self._rng.normal(
            problem.beta_mean, problem.beta_precision**-0.5, beta.shape
        )[unused]
        return dict(zip(program.names, parts, strict=True)), acceptance(program.moves, *tally)
