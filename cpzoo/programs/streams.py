"""A conjugate model apart from its data: its prior, and how new values become running totals.

Every field is a number or an array, so that a stream can be saved as it is.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import betaln, gammaln

from cpzoo.data.covariates import future_design
from cpzoo.data.types import TableLike
from cpzoo.kernels.binomial_score import BinomialScore, binomial_prior, binomial_statistics
from cpzoo.kernels.gaussian_score import GaussianScore, gaussian_score
from cpzoo.kernels.poisson_score import PoissonScore
from cpzoo.kernels.scores import Score

#: A prior is replaced if each new regime near the latest would lose so many nats by it; or, for a
#: level, if the latest lies so many of its standard deviations away.
_DEAFENING = 4.0


class Shift(NamedTuple):
    """From one regime to the next, in the data's units, with the ends of a 95% interval."""

    kind: str
    before: float
    after: float
    lower: float
    upper: float


class Stream(ABC):
    #: What may come with the values: "exposure", "trials" or "covariates".
    takes: ClassVar[str]

    @property
    def counts_steps(self) -> bool:
        """Whether it matters that no time is skipped."""
        return False

    @abstractmethod
    def score(self) -> Score:
        """With the model's prior, and totals that mean nothing."""

    @abstractmethod
    def advanced(self, y: np.ndarray, given: TableLike | None) -> tuple["Stream", np.ndarray]:
        """The stream after these values, and what each adds to the totals: (statistic, time)."""

    @abstractmethod
    def following(self, totals: np.ndarray, length: float) -> "Stream | None":
        """With a wide prior about a regime of this length, if the present one cannot reach it."""

    def converted(self, totals: np.ndarray, old: "Stream") -> np.ndarray:
        """Return another stream's totals as this one's."""
        return totals

    @abstractmethod
    def shift(self, old: np.ndarray, new: np.ndarray) -> Shift:
        """Given the totals of two regimes."""


def _shift_of_rates(counts: np.ndarray, sizes: np.ndarray, share: float = 0) -> Shift:
    """By the score interval for the new regime. ``share`` is 1 for proportions."""
    (before, after), room = counts / sizes.clip(1e-300), 1.96**2 / max(sizes[1], 1e-300)
    reach = np.sqrt(room * after * (1 - share * after) + room**2 / 4)
    lower, upper = (after + room / 2 + np.array([-reach, reach])) / (1 + share * room)
    return Shift("level", before, after, max(lower, 0), upper)


@dataclass(frozen=True)
class PoissonStream(Stream):
    takes = "exposure"
    shape: float
    rate: float
    reference: float
    usual: float

    def score(self) -> PoissonScore:
        return PoissonScore(np.zeros(1), np.zeros(1), self.shape, self.rate * self.reference, 0.0)

    def advanced(self, y: np.ndarray, given: TableLike | None) -> tuple[Stream, np.ndarray]:
        return self, np.where(np.isnan(y), 0, [y, self.reference * np.asarray(given)])

    def following(self, totals: np.ndarray, length: float) -> Stream | None:
        """The new one is exponential, and expects at least a count in each value."""
        if not (exposure := totals[1] / self.reference):
            return None
        rate, mean = (totals[0] + 0.5) / exposure, max(2 * totals[0], length) / exposure
        old = self.shape * np.log(self.rate * rate) - self.rate * rate - gammaln(self.shape)
        is_deaf = np.log(rate / mean) - rate / mean - old > _DEAFENING
        return replace(self, shape=1.0, rate=1 / mean) if is_deaf else None

    def shift(self, old: np.ndarray, new: np.ndarray) -> Shift:
        counts, expected = np.transpose([old, new])
        return _shift_of_rates(counts, expected / self.reference)


@dataclass(frozen=True)
class BinomialStream(Stream):
    takes = "trials"
    a: float
    b: float
    share: float
    usual: float

    def score(self) -> BinomialScore:
        return binomial_prior(self.a, self.b, self.share)

    def advanced(self, y: np.ndarray, given: TableLike | None) -> tuple[Stream, np.ndarray]:
        return self, np.where(np.isnan(y), 0, binomial_statistics(y, np.asarray(given), self.share))

    def following(self, totals: np.ndarray, length: float) -> Stream | None:
        """As for counts, of whichever outcome is the rarer."""
        counts, trials = totals[[0, 2]], totals[4]
        logs = np.log((counts + 0.5) / (trials + 1))
        b, a = np.maximum(trials / np.maximum(2 * counts, length), 1).tolist()
        gain = logs @ [a - self.a, b - self.b] - betaln(a, b) + betaln(self.a, self.b)
        return replace(self, a=a, b=b) if trials and gain > _DEAFENING else None

    def shift(self, old: np.ndarray, new: np.ndarray) -> Shift:
        successes, trials = np.transpose([old, new])[[0, 4]]
        return _shift_of_rates(successes, trials, share=1)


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

    def score(self) -> GaussianScore:
        columns = np.zeros((300, len(self.scales) + 1))
        return gaussian_score(columns, np.ones(300, bool), self.scales, self.shape, self.rate)

    def advanced(self, y: np.ndarray, given: TableLike | None) -> tuple[Stream, np.ndarray]:
        t, order = self.length + self.since + np.arange(1, len(y) + 1), len(self.latest)
        names, known = self.names.tolist(), np.append(self.latest, y - self.centre)
        design = future_design(names, self.names[self.built > 0].tolist(), given, t, self.length)
        lags = [known[order - lag : len(known) - lag] for lag in (*range(1, order + 1), 0)]
        columns = np.vstack([design.T, *lags])
        columns = np.where(np.isnan(columns).any(axis=0), 0, columns)
        after = replace(self, since=self.since + len(y), latest=known[len(known) - order :])
        return after, (columns[:, None] * columns).reshape(-1, len(y))

    def _fit(self, totals: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the products, and the coefficients of so many columns with what they leave."""
        products = totals.reshape(len(self.scales) + 1, -1)
        beta = np.linalg.lstsq(products[:size, :size], products[:size, -1])[0]
        return products, beta, max(products[-1, -1] - products[-1, :size] @ beta, 0.0)

    def following(self, totals: np.ndarray, length: float) -> Stream | None:
        """The new one has the regime's level, and its noise if it has values enough."""
        (products, _, squares), size = self._fit(totals, len(self.scales)), len(self.names)
        if (n := products[0, 0]) < 3:
            return None
        mean, usual, ratio = products[0, -1] / n, self.rate / self.shape, 1.0
        reach = 2 * usual * (1 + self.scales[:size] ** 2 @ np.diag(products)[:size] / n)
        if (freedom := n - len(self.scales)) >= 10:
            ratio = max(squares / freedom, 1e-12 * products[-1, -1] / n, 1e-4 * usual) / usual
        if mean**2 > _DEAFENING**2 * reach * max(ratio, 1):
            return replace(self, centre=self.centre + mean, latest=self.latest - mean)
        if self.shape * (1 / ratio - 1 + np.log(ratio)) <= _DEAFENING:
            return None
        # The prior of a lag's coefficient is in units of the noise, and must stay as wide.
        scales = np.append(self.scales[:size], self.scales[size:] / np.sqrt(ratio))
        return replace(self, rate=self.rate * ratio, scales=scales)

    def converted(self, totals: np.ndarray, old: Stream) -> np.ndarray:
        assert isinstance(old, RegressionStream)
        moved = np.eye(len(self.scales) + 1)
        moved[len(self.names) :, 0] = old.centre - self.centre
        return np.kron(moved, moved) @ totals

    def shift(self, old: np.ndarray, new: np.ndarray) -> Shift:
        """The new values are held against what the old regime's covariates make of them."""
        size = len(self.names)
        (products, beta, squares), (own, *_) = self._fit(old, size), self._fit(new, size)
        weights, n = np.concatenate([-beta, np.zeros(len(self.latest)), [1]]), max(own[0, 0], 1)
        miss, usual = own[0] @ weights / n, np.sqrt(squares / max(products[0, 0] - size, 1))
        spread = np.sqrt(max(weights @ own @ weights / n - miss**2, 0) * n / max(n - 1, 1))
        reach, after = 1.96 * max(spread, usual) / n**0.5, self.centre + own[0, -1] / n
        if abs(miss) > reach or n < 2:
            return Shift("level", after - miss, after, after - reach, after + reach)
        return Shift("spread", usual, spread, *(spread * np.exp(np.array([-1.4, 1.4]) / n**0.5)))
