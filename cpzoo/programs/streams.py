"""A conjugate model apart from its data: its prior, and how new values become running totals.

Every field is a number or an array, so that a stream can be saved as it is.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from cpzoo.data.covariates import future_design
from cpzoo.data.lags import lag_matrix
from cpzoo.data.series import as_counts, as_exposure, as_numbers, as_trials, check_scale
from cpzoo.data.types import TableLike
from cpzoo.kernels.binomial_score import BinomialScore, binomial_prior, binomial_statistics
from cpzoo.kernels.gaussian_score import GaussianScore, gaussian_score
from cpzoo.kernels.poisson_score import PoissonScore
from cpzoo.kernels.scores import Score


class Stream(ABC):
    #: What may come with the values: "exposure", "trials" or "covariates".
    takes: ClassVar[str]

    @property
    def counts_steps(self) -> bool:
        """Whether it matters that no time is skipped."""
        return False

    def distances(self, statistics: np.ndarray) -> np.ndarray:
        """Of new values from the prior's centre, in its standard deviations. Only a prior with
        heavy tails needs to say: under the others, a distant value is also a very unlikely one."""
        return np.zeros(1)

    @abstractmethod
    def score(self) -> Score:
        """With the model's prior, and totals that mean nothing."""

    @abstractmethod
    def advanced(
        self, y: pd.Series, given: TableLike | float | None
    ) -> tuple["Stream", np.ndarray]:
        """The stream after these values, and what each adds to the totals: (statistic, time)."""


def constant_or_nan(sizes: np.ndarray) -> float:
    """The exposure or the trials of the observed values, if they were always the same."""
    seen = sizes[sizes > 0]
    return float(seen[0]) if seen.min() == seen.max() else np.nan


def _size(name: str, given: TableLike | float | None, usual: float) -> TableLike | float:
    if given is None and np.isnan(usual):
        raise ValueError(f"The values of {name} have varied, so pass {name} with the new values.")
    return usual if given is None else given


@dataclass(frozen=True)
class PoissonStream(Stream):
    takes = "exposure"
    shape: float
    rate: float
    reference: float
    usual: float

    def score(self) -> PoissonScore:
        return PoissonScore(np.zeros(1), np.zeros(1), self.shape, self.rate * self.reference, 0.0)

    def advanced(self, y: pd.Series, given: TableLike | float | None) -> tuple[Stream, np.ndarray]:
        y = as_counts(y, "values")
        exposure = as_exposure(_size(self.takes, given, self.usual), y).to_numpy()
        counts = y.to_numpy()
        return self, np.where(np.isnan(counts), 0, [counts, self.reference * exposure])


@dataclass(frozen=True)
class BinomialStream(Stream):
    takes = "trials"
    a: float
    b: float
    share: float
    usual: float

    def score(self) -> BinomialScore:
        return binomial_prior(self.a, self.b, self.share)

    def advanced(self, y: pd.Series, given: TableLike | float | None) -> tuple[Stream, np.ndarray]:
        y = as_counts(y, "values")
        trials = as_trials(_size(self.takes, given, self.usual), y, may_be_empty=True).to_numpy()
        return self, np.where(y.isna(), 0, binomial_statistics(y.to_numpy(), trials, self.share))


@dataclass(frozen=True)
class RegressionStream(Stream):
    takes = "covariates"
    centre: float
    shape: float
    rate: float
    scales: np.ndarray
    #: The design's columns, and which of them `cpzoo.data` built and can continue.
    names: np.ndarray
    built: np.ndarray
    #: The length of the model's own series, the times since, and the latest values less the centre.
    length: int
    since: int
    latest: np.ndarray

    @property
    def counts_steps(self) -> bool:
        return len(self.latest) > 0 or self.built.sum() > 1

    def distances(self, statistics: np.ndarray) -> np.ndarray:
        size = len(self.names)
        design, values = statistics[:size], statistics[len(self.scales)]  # times the intercept
        variance = 1 + self.scales[:size] ** 2 @ design**2
        return values / np.sqrt(2 * self.rate / self.shape * variance)

    def score(self) -> GaussianScore:
        columns = np.zeros((300, len(self.scales) + 1))
        return gaussian_score(columns, np.ones(300, bool), self.scales, self.shape, self.rate)

    def advanced(self, y: pd.Series, given: TableLike | float | None) -> tuple[Stream, np.ndarray]:
        values = check_scale(as_numbers(y, "values"), "values", 0).to_numpy() - self.centre
        t, order = self.length + self.since + np.arange(1, len(y) + 1), len(self.latest)
        names, known = self.names.tolist(), np.append(self.latest, values)
        design = future_design(names, self.names[self.built > 0].tolist(), given, t, self.length)
        columns = np.column_stack([design, lag_matrix(known, order)[order:], values])
        columns = np.where(np.isnan(columns).any(axis=1), 0, columns.T)
        after = replace(self, since=self.since + len(y), latest=known[len(known) - order :])
        return after, (columns[:, None] * columns).reshape(-1, len(y))
