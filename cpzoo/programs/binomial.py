"""Independent binomial counts with a Beta probability in each regime."""

from typing import Any

import numpy as np
import pymc as pm
import scipy

from cpzoo.arrays import constant_or_nan
from cpzoo.data.series import as_counts, as_trials
from cpzoo.distributions.introspect import as_beta
from cpzoo.kernels import changepoints as cps
from cpzoo.kernels.binomial_score import BinomialScore, binomial_score, reference_share
from cpzoo.programs.base import Values
from cpzoo.programs.conjugate import ConjugateProgram
from cpzoo.programs.model_data import data_value, named, observed_series
from cpzoo.programs.streams import BinomialStream


def read_trials(model: pm.Model) -> tuple[np.ndarray, np.ndarray]:
    """The successes and the trials, checked again; both are 0 where the count is missing."""
    y = as_counts(observed_series(model))
    trials = as_trials(data_value(named(model, "trials")), y)
    return y.fillna(0).to_numpy(copy=True), trials.where(y.notna(), 0).to_numpy(copy=True)


class BinomialProgram(ConjugateProgram):
    names = ("changepoints", "p")

    def __init__(self, model: pm.Model, method: str = "auto") -> None:
        super().__init__(model)
        self._successes, self._trials = read_trials(model)
        prior = as_beta(named(model, "p", free=True))
        if prior is None or any(map(np.ptp, prior)):
            draws = self.prior_draws_to_approximate("p")
            weight = max(draws.mean() * (1 - draws.mean()) / draws.var() - 1, 0.5) / 2
            prior = weight * draws.mean(), weight * (1 - draws.mean())
        self._a, self._b = (float(np.ravel(value)[0]) for value in prior)
        share = reference_share(self._successes, self._trials)
        self.log_constant = float(
            scipy.stats.binom.logpmf(self._successes, self._trials, share).sum()
        )
        self.magnitude = 30 * self._trials.sum()
        self._score = binomial_score(self._successes, self._trials, self._a, self._b)

    def score(self) -> BinomialScore:
        return self._score

    def stream(self) -> BinomialStream:
        share = reference_share(self._successes, self._trials)
        return BinomialStream(self._a, self._b, share, constant_or_nan(self._trials))

    def _updated(self, starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        successes, failures, _ = (part.counts[stops] - part.counts[starts] for part in self._score)
        return self._a + successes, self._b + failures

    def posteriors(self, starts: np.ndarray, stops: np.ndarray) -> dict[str, Any]:
        return {"p": scipy.stats.beta(*self._updated(starts, stops))}

    def draw_regimes(
        self, rng: np.random.Generator, starts: np.ndarray, stops: np.ndarray
    ) -> Values:
        # A prior that piles up at an end can round to it, which is outside its own support.
        return {"p": np.clip(rng.beta(*self._updated(starts, stops)), 1e-300, 1 - 1e-16)}

    def log_density(self, values: Values) -> float:
        a, b = self._updated(*self.spans(values["changepoints"]))
        terms = (a - 1) * np.log(values["p"]) + (b - 1) * np.log1p(-values["p"])
        return cps.log_prior(self.placement, values["changepoints"]) + float(terms.sum())
