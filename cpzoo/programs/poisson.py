"""Independent Poisson counts with a Gamma rate in each regime."""

from typing import Any

import numpy as np
import pymc as pm
import scipy

from cpzoo.arrays import constant_or_nan
from cpzoo.kernels import changepoints as cps
from cpzoo.kernels.poisson_score import (
    PoissonScore,
    log_gamma_integral,
    log_likelihood,
    poisson_score,
    reference_rate,
)
from cpzoo.programs.base import Values
from cpzoo.programs.conjugate import ConjugateProgram
from cpzoo.programs.model_data import read_counts
from cpzoo.programs.streams import PoissonStream


def log_gamma_density(values: np.ndarray, shape: Any, rate: Any) -> float:
    """Summed over the values, without the cancellation that a large shape would bring."""
    pairs = np.broadcast(shape, rate * values)
    return -float(
        sum(log_gamma_integral(*map(float, pair)) for pair in pairs) + np.log(values).sum()
    )


class PoissonProgram(ConjugateProgram):
    names: tuple[str, ...] = ("changepoints", "rate")

    def __init__(self, model: pm.Model, method: str = "auto") -> None:
        super().__init__(model)
        self.counts, self.exposure = read_counts(model)
        self.shape, self.rate = map(float, self.gamma_prior("rate"))
        self._totals = [np.append(0, np.cumsum(values)) for values in (self.counts, self.exposure)]
        reference = reference_rate(self.counts, self.exposure)
        self.log_constant = log_likelihood(self.counts, reference * self.exposure)

    def score(self, fraction: float = 0.0) -> PoissonScore:
        return poisson_score(self.counts, self.exposure, self.shape, self.rate, fraction)

    def stream(self) -> PoissonStream:
        reference = reference_rate(self.counts, self.exposure)
        return PoissonStream(self.shape, self.rate, reference, constant_or_nan(self.exposure))

    def updated(self, starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Gamma shape and rate given each span."""
        counts, exposure = (total[stops] - total[starts] for total in self._totals)
        return self.shape + counts, self.rate + exposure

    def posteriors(self, starts: np.ndarray, stops: np.ndarray) -> dict[str, Any]:
        shape, rate = self.updated(starts, stops)
        return {"rate": scipy.stats.gamma(shape, scale=1 / np.where(rate > 0, rate, np.nan))}

    def draw_regimes(
        self, rng: np.random.Generator, starts: np.ndarray, stops: np.ndarray
    ) -> Values:
        shape, rate = self.updated(starts, stops)
        # A diffuse prior underflows to 0. An improper one has no draw without data: NaN.
        return {
            "rate": np.maximum(rng.standard_gamma(shape) / np.where(rate > 0, rate, np.nan), 1e-300)
        }

    def log_placement_prior(self, values: Values) -> float:
        return cps.log_prior(self.placement, values["changepoints"])

    def log_density(self, values: Values) -> float:
        starts, stops = self.spans(values["changepoints"])
        means = np.repeat(values["rate"], stops - starts) * self.exposure
        priors = log_gamma_density(values["rate"], self.shape, self.rate)
        return self.log_placement_prior(values) + priors + log_likelihood(self.counts, means)
