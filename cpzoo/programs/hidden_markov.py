"""Chib's Poisson model: exactly, with the staying probabilities integrated out, or by Gibbs."""

from typing import Any

import numpy as np
import pymc as pm
import scipy
from scipy.special import betaln

from cpzoo.distributions.introspect import parameters
from cpzoo.errors import UnsupportedModelError
from cpzoo.kernels.hidden_markov import run_gibbs
from cpzoo.programs.base import Chain, Program, Values
from cpzoo.programs.conjugate import ConjugateSampler
from cpzoo.programs.model_data import data_value, named
from cpzoo.programs.poisson import PoissonProgram


def log_durations(n: int, a: float, b: float) -> np.ndarray:
    """Of a regime lasting 0, ..., n - 1 steps, when it stays with a Beta(a, b) probability."""
    return np.append(-np.inf, betaln(a + np.arange(n - 1), b + 1) - betaln(a, b))


class HiddenMarkovProgram(PoissonProgram):
    """The evidence is Chib's: the probability of the data and of reaching the last regime."""

    names = ("changepoints", "rate", "stay")

    def __init__(self, model: pm.Model, method: str = "auto") -> None:
        super().__init__(model)
        named(model, "stay", free=True)
        self.a, self.b = map(float, data_value(named(model, "stay_prior")))
        log_duration = log_durations(self.placement.n, self.a, self.b)
        declared = data_value(parameters(model["changepoints"])[3])
        if not np.array_equal(log_duration, declared):
            raise ValueError("The length and stay_prior cannot be reset; build a new model.")
        self.rules = self.rules._replace(log_duration=log_duration)
        self.log_weight = np.where(self.log_weight > -np.inf, 0.0, -np.inf)

    def stay_given(self, lengths: np.ndarray) -> Any:
        return scipy.stats.beta(self.a + lengths - 1, self.b + 1)

    def posteriors(self, starts: np.ndarray, stops: np.ndarray) -> dict[str, Any]:
        last = stops[0] == self.placement.n  # which is never left
        return super().posteriors(starts, stops) | (
            {} if last else {"stay": self.stay_given(stops - starts)}
        )

    def draw_regimes(
        self, rng: np.random.Generator, starts: np.ndarray, stops: np.ndarray
    ) -> Values:
        stay = np.maximum(rng.beta(self.a + (stops - starts)[:, :-1] - 1, self.b + 1), 1e-300)
        return super().draw_regimes(rng, starts, stops) | {"stay": stay}

    def log_placement_prior(self, values: Values) -> float:
        stays, stay = np.diff(values["changepoints"], prepend=0) - 1, values["stay"]
        return float(np.sum((self.a - 1 + stays) * np.log(stay) + self.b * np.log1p(-stay)))


class ChibProgram(ConjugateSampler):
    """With ``hold_changepoints`` it draws only the rates and staying probabilities."""

    exact: HiddenMarkovProgram

    def __init__(self, model: pm.Model, hold_changepoints: bool = False) -> None:
        super().__init__(HiddenMarkovProgram(model))
        self.cost = 1e-7 * len(self.exact.counts)
        self._kind = _ParameterChain if hold_changepoints else ChibChain

    def chain(self, rng: np.random.Generator, start: Values) -> Chain:
        return self._kind(self.exact, rng, start)


class ChibChain(Chain):
    def __init__(
        self,
        exact: HiddenMarkovProgram,
        rng: np.random.Generator,
        start: Values,
        hold_rate: bool = False,
    ) -> None:
        self._exact, self._rng, self._hold_rate = exact, rng, hold_rate
        self.move_to(start)

    def move_to(self, values: Values) -> None:
        self._state = {name: np.array(value) for name, value in values.items()}

    def advance(self, draws: int, thin: int, warm_up: bool) -> tuple[Values, Values]:
        exact, rate, stay = self._exact, self._state["rate"], self._state["stay"]
        data = exact.counts, exact.exposure, (exact.shape, exact.rate, exact.a, exact.b)
        trace = run_gibbs(self._rng, *data, rate, stay, self._hold_rate, thin, draws)
        return dict(zip(exact.names, trace, strict=True)), {}


class _ParameterChain(ChibChain):
    def advance(self, draws: int, thin: int, warm_up: bool) -> tuple[Values, Values]:
        return self._exact.complete(self._rng, np.tile(self._state["changepoints"], (draws, 1))), {}


def hidden_markov_program(model: pm.Model, method: str = "auto") -> Program:
    if "stay_prior" not in model.named_vars:
        raise UnsupportedModelError("the model is not one of cpzoo.models.hidden_markov_poisson")
    return ChibProgram(model) if method == "paper" else HiddenMarkovProgram(model)
