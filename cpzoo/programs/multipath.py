"""The compiled chains of the multipath model: the collapsed default, and the paper's."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
from scipy.special import xlogy

from cpzoo.distributions.introspect import evaluate, parameters
from cpzoo.kernels import multipath
from cpzoo.kernels.poisson_score import log_likelihood
from cpzoo.kernels.record import by_reference
from cpzoo.programs.base import Chain, Program, Values
from cpzoo.programs.model_data import data_value, named, read_counts
from cpzoo.programs.poisson import log_gamma_density


class MultipathProgram(Program):
    def __init__(self, model: pm.Model, method: str = "auto") -> None:
        super().__init__(model)
        self.collapsed = method == "auto"
        self._counts, self._exposure = read_counts(model)
        common = "common_changepoint" in model.named_vars
        self.position = "common_changepoint" if common else "changepoints"
        hierarchical = "theta" in model.named_vars
        self.timing = "timing_allowed" if "timing_allowed" in model.named_vars else "timing"
        self.allowed = np.array(model.coords.get("allowed_m") or model.coords["m"]) - 1
        self.names = (self.position, *["theta"] * hierarchical, "rate", self.timing)
        for name in self.names:
            named(model, name, free=True)
        if hierarchical:
            shape = np.full(2, data_value(parameters(model["rate"])[0]).item(), dtype=float)
            theta_prior = np.column_stack(self.gamma_prior("theta", same=False))
            self.theta = theta_prior[:, 0] / theta_prior[:, 1]
        else:
            shape, self.theta = (
                np.array(v[0], dtype=float) for v in self.gamma_prior("rate", same=False)
            )
            theta_prior = np.zeros((2, 2))
        counts, exposure = (
            np.ascontiguousarray(np.cumsum(np.pad(values.T, [(0, 0), (1, 0)]), axis=1))
            for values in (self._counts, self._exposure)
        )
        reference = (counts[:, -1] + 0.5) / exposure[:, -1]
        self.paths = by_reference(
            multipath.Paths(
                counts, exposure, reference, self._concentration(), shape, theta_prior, common
            )
        )
        self.cost = (1.5e-7 if self.collapsed else 2e-8) * (self._counts.size + 50)

    def _concentration(self) -> np.ndarray:
        timing = self.model[self.timing]
        values = isinstance(timing.owner.op, pm.Dirichlet.rv_type) and evaluate(parameters(timing))
        mean = None if values else self.prior_draws_to_approximate(self.timing).mean(axis=0)
        return self.spread(values[0] if values else mean)

    def spread(self, allowed: Any) -> np.ndarray:
        """Over all positions, from the values at those that are allowed."""
        values = np.zeros(len(self.model.coords["m"]))
        values[self.allowed] = allowed
        return values

    def priors(self) -> dict[str, Any]:
        fields = {
            name: getattr(self.paths, name).tolist()
            for name in ("shape", "theta_prior", "concentration")
        }
        return fields | {"theta": self.theta.tolist()}

    def random_point(self, rng: np.random.Generator) -> Values:
        paths = self.paths
        size = len(self.allowed)
        positions = (
            1
            + self.allowed[rng.integers(1, size + 1, () if paths.common else len(paths.counts)) - 1]
        )
        values = {
            self.position: positions,
            "theta": self.theta * rng.lognormal(0, 0.3, 2),
            "rate": paths.reference[:, None] * rng.lognormal(0, 0.1, (len(paths.counts), 2)),
            self.timing: rng.dirichlet(np.full(size, 3)),
        }
        return {name: values[name] for name in self.names}

    def log_density(self, values: Values) -> float:
        paths, rate, timing, m = (
            self.paths,
            values["rate"],
            self.spread(values[self.timing]),
            values[self.position],
        )
        theta = values.get("theta", self.theta)
        after = np.arange(len(self._counts))[:, None] >= m
        means = np.where(after, rate[:, 1], rate[:, 0]) * self._exposure
        return (
            log_likelihood(self._counts.ravel(), means.ravel())
            + log_gamma_density(rate, paths.shape, theta)
            + (log_gamma_density(theta, *paths.theta_prior.T) if "theta" in values else 0)
            + float(
                xlogy(paths.concentration - 1, timing)[self.allowed].sum()
                + np.log(timing[m - 1]).sum()
            )
        )

    def chains(
        self, rngs: list[np.random.Generator], start: Values | None = None, each: Callable = map
    ) -> list[Chain]:
        return [_MultipathChain(self, rng, start or self.random_point(rng)) for rng in rngs]


class _MultipathChain(Chain):
    def __init__(self, program: MultipathProgram, rng: np.random.Generator, start: Values) -> None:
        self._program, self._rng = program, rng
        self.move_to(start)

    def move_to(self, values: Values) -> None:
        program = self._program
        positions = np.full(len(program.paths.counts), values[program.position], dtype=np.int64)
        others = (
            values.get("theta", program.theta),
            values["rate"],
            program.spread(values[program.timing]),
        )
        self._state = (positions, *(np.array(value, order="C") for value in others))

    def advance(self, draws: int, thin: int, warm_up: bool) -> tuple[Values, Values]:
        program = self._program
        trace = tuple(np.empty((draws, *part.shape), part.dtype) for part in self._state)
        multipath.run(self._rng, program.paths, self._state, program.collapsed, thin, trace)
        values = dict(zip(("changepoints", "theta", "rate", "timing"), trace, strict=True))
        values["common_changepoint"] = trace[0][:, 0]
        values[program.timing] = trace[3][:, program.allowed]
        return {name: values[name] for name in program.names}, {}
