"""The models that `detect` considers, and the prior over them."""

from collections.abc import Iterator
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd

from cpzoo.data.covariates import trend
from cpzoo.detection.cycles import Cycle
from cpzoo.detection.question import BINARY, ORDERED, RATES, SHARES, WHOLE, Question

#: Each kind of noise, with its likelihood and its name. They have equal prior weight.
_NOISES = {
    "values": ("student_t", "Student-t noise"),
    "logarithm": ("student_t", "Student-t noise on the logarithm"),
    "ranks": ("normal", "the normal scores of the ranks"),
    "poisson": ("poisson", "Poisson counts"),
    "negative_binomial": ("negative_binomial", "negative binomial counts"),
    "binomial": ("binomial", "binomial counts"),
}
#: The prior of each degree of trend, where the smooth ones share a weight; of each order of the
#: errors' memory; and the odds of each cycle.
_DEGREES = {0: 0.85, 1: 0.1, 3: 0.03, 6: 0.015, 12: 0.005}
_ORDERS, _CYCLE_ODDS = (0.85, 0.1, 0.05), 0.1


class Arguments(TypedDict):
    """Of `cpzoo.models.segmented`."""

    y: pd.Series
    covariates: pd.DataFrame | None
    vary: list[str]
    likelihood: str
    trend: bool
    seasonal: list[float]
    harmonics: list[int]
    order: int
    log: bool
    exposure: pd.Series | None
    trials: pd.Series | None
    ranks: bool
    resolution: float | None


class Candidate(NamedTuple):
    noise: str
    degree: int  # of the trend
    order: int  # of the errors' autoregression
    cycles: tuple[Cycle, ...]

    def __str__(self) -> str:
        trends = {0: "no trend", 1: "a straight trend"}
        parts = [trends.get(self.degree, f"a smooth trend of degree {self.degree}")]
        parts += [f"a cycle of {period:g} steps" for period, _ in self.cycles]
        parts += [f"memory of order {self.order}"] * bool(self.order)
        return f"{_NOISES[self.noise][1]}, with {' and '.join(parts)}"

    @property
    def log_prior(self) -> float:
        return np.log(_DEGREES[self.degree] * _ORDERS[self.order] * _CYCLE_ODDS ** len(self.cycles))

    def kinds(self, question: Question) -> list[str]:
        """What may change. Only a straight trend bends, and only Student's noise has a spread."""
        able = {"slope": self.degree == 1, "spread": self.noise in ("values", "logarithm")}
        return [k for k in question.vary or ("level", "slope", "spread") if able.get(k, True)]

    def arguments(self, question: Question) -> Arguments:
        y, times, covariates = question.y, question.clock.times, question.covariates
        if self.degree > 1:
            curves = trend(y, self.degree).iloc[:, 1:]
            if not question.clock.is_even:
                curves[:] = np.polynomial.legendre.legvander(
                    2 * times / times[-1] - 1, self.degree
                )[:, 2:]
            covariates = pd.concat([covariates, curves], axis=1)
        return Arguments(
            y=y,
            covariates=covariates if covariates.shape[1] else None,
            vary=self.kinds(question),
            likelihood=_NOISES[self.noise][0],
            trend=self.degree > 0,
            seasonal=[period for period, _ in self.cycles],
            harmonics=[harmonics for _, harmonics in self.cycles],
            order=self.order,
            log=self.noise == "logarithm",
            exposure=question.exposure,
            trials=question.trials,
            ranks=self.noise == "ranks",
            resolution=question.resolution if self.noise in ("values", "logarithm") else None,
        )

    def suits(self, question: Question) -> bool:
        """Whether something may change in it, and the series is long enough."""
        size = question.covariates.shape[1] + sum(2 * harmonics for _, harmonics in self.cycles)
        extra = max(self.degree - 1, 0) + 2 * self.order
        measured = _NOISES[self.noise][0] in ("normal", "student_t")
        return (
            bool(self.kinds(question))
            and (self.order < 2 or measured)
            and (not extra or question.y.count() >= size + 4 * extra + 4)
            and not (
                self.degree > 1 and any(name.startswith("curve_") for name in question.covariates)
            )
        )

    def neighbours(self, question: Question) -> Iterator["Candidate"]:
        """Those that differ in one respect, by one step."""
        for degree in {0: (1, 6), 1: (0, 3, 6), 3: (0, 1, 6), 6: (0, 1, 3, 12), 12: (1, 6)}[
            self.degree
        ]:
            yield self._replace(degree=degree)
        for order in {0: (1,), 1: (0, 2), 2: (1,)}[self.order]:
            yield self._replace(order=order)
        for cycle in question.cycles:
            cycles = tuple(c for c in question.cycles if (c in self.cycles) != (c == cycle))
            yield self._replace(cycles=cycles)
        yield from (self._replace(noise=noise) for noise in noises(question))


def noises(question: Question) -> list[str]:
    """Those that could have made such values."""
    y = question.y
    if question.kind in (BINARY, SHARES):
        return ["binomial"]
    if question.kind == ORDERED or (y.min() == y.max() and question.kind != RATES):
        return ["ranks", *["values"] * ("spread" in (question.vary or ()))]
    counts = []
    if question.kind in (RATES, WHOLE):
        # Where neighbours differ far more than Poisson counts do, that model would only waste time.
        steps = np.diff(
            np.sqrt(question.per_unit.dropna() * y.mean() / (question.per_unit.mean() or 1))
        )
        counts = ["negative_binomial", *["poisson"] * int(np.median(np.abs(steps)) <= 1)]
    if question.kind == RATES:
        return counts
    positive = y.min() > (question.resolution or 0) / 2 and y.max() > 1.5 * y.min()
    return [*counts, "values", *["logarithm"] * int(positive), "ranks"]
