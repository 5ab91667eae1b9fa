"""The models that `detect` considers.

A *candidate* is one model. A *group* holds those that one chain can move among: it samples whether
there is a line, each cycle and memory. Groups differ in the noise, and in what a chain could not
find its way between.
"""

from collections.abc import Iterator
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd

from cpzoo.arrays import median
from cpzoo.detection.cycles import Cycle
from cpzoo.detection.question import BINARY, ORDERED, RATES, SHARES, WHOLE, Question
from cpzoo.engine import priors
from cpzoo.engine.likelihoods import LIKELIHOODS
from cpzoo.engine.likelihoods.base import Likelihood
from cpzoo.engine.problem import Design
from cpzoo.engine.terms.base import Term
from cpzoo.engine.terms.curve import Curve, legendre_columns
from cpzoo.engine.terms.level import Level
from cpzoo.engine.terms.season import Season, waves_of
from cpzoo.engine.terms.slope import Slope
from cpzoo.programs.segmented_draws import covariate_terms


class Noise(NamedTuple):
    """A likelihood, and the scale of the values that it is for. All have equal prior weight."""

    description: str
    likelihood_name: str
    #: Completes "Its coefficients are on the scale of the ...".
    scale: str = "logarithm"
    log: bool = False
    ranks: bool = False

    @property
    def likelihood(self) -> Likelihood:
        return LIKELIHOODS[self.likelihood_name]

    def resolution(self, question: Question) -> float | None:
        return None if self.ranks or self.likelihood.has_link else question.resolution

    def kinds(self, question: Question, has_line: bool) -> list[str]:
        """Return what may change. Only a line bends, and neither counts nor ranks have a spread."""
        able = {"slope": has_line, "spread": not (self.ranks or self.likelihood.has_link)}
        wanted = question.vary or ("level", "slope", "spread")
        every = ["level", "slope", *question.covariates, "spread"]
        return [kind for kind in every if kind in wanted and able.get(kind, True)]


VALUES = Noise("Student-t noise", "student_t", scale="")
LOGARITHM = Noise("Student-t noise on the logarithm", "student_t", log=True)
RANKS = Noise("the normal scores of the ranks", "normal", "normal scores", ranks=True)
POISSON = Noise("Poisson counts", "poisson")
NEGATIVE_BINOMIAL = Noise("negative binomial counts", "negative_binomial")
BINOMIAL = Noise("binomial counts", "binomial", "log odds")


def noises(question: Question) -> list[Noise]:
    """Return those that could have made such values."""
    lowest, highest = question.y.min(), question.y.max()
    if question.kind in (BINARY, SHARES):
        return [BINOMIAL]
    if question.kind == ORDERED or (lowest == highest and question.kind != RATES):
        return [RANKS, VALUES] if "spread" in (question.vary or ()) else [RANKS]
    found = []
    if question.kind in (RATES, WHOLE):
        found = [NEGATIVE_BINOMIAL] if _is_overdispersed(question) else [NEGATIVE_BINOMIAL, POISSON]
    if question.kind == RATES:
        return found
    is_positive = lowest > (question.resolution or 0) / 2 and highest > 1.5 * lowest
    return [*found, VALUES, LOGARITHM, RANKS] if is_positive else [*found, VALUES, RANKS]


def _is_overdispersed(question: Question) -> bool:
    """Return whether neighbours differ so much that the Poisson model would only waste time."""
    rates = question.per_unit.dropna().to_numpy()
    return median(np.abs(np.diff(np.sqrt(rates * question.y.mean() / (rates.mean() or 1))))) > 1


def _has_room(question: Question, degree: int, order: int) -> bool:
    """Return whether the series is long enough for a trend of this degree and so many lags."""
    size = question.covariates.shape[1] + sum(2 * harmonics for _, harmonics in question.cycles)
    extra = max(degree - 1, 0) + 2 * order
    return not extra or question.observed >= size + 4 * extra + 4


def _curves(question: Question, degree: int) -> tuple[list[str], np.ndarray]:
    """On an even clock they are those of `cpzoo.data.trend`, which a forecast can continue."""
    times = question.clock.times
    share = (times + 1) / len(times) if question.clock.is_even else times / times[-1]
    return legendre_columns(share, degree)


def smooth_degrees(question: Question) -> list[int]:
    if any(name.startswith("curve_") for name in question.covariates):
        return []
    return [degree for degree in priors.DEGREES if degree > 1 and _has_room(question, degree, 0)]


def design_of(question: Question, is_smooth: bool, needs_line: bool) -> Design:
    """Return every term that a group may use. What may change is yet to be set."""
    times, table = question.clock.times, question.covariates
    terms: list[Term] = [Level(len(times)), *covariate_terms(list(table), table.to_numpy().T)]
    if is_smooth:
        stages = {degree - 1: priors.DEGREES[degree] for degree in smooth_degrees(question)}
        terms += [Curve(*_curves(question, max(stages) + 1), stages), Slope(times)]
    else:
        terms.append(Slope(times, {k: priors.DEGREES[k] for k in ((1,) if needs_line else (0, 1))}))
    for waves in waves_of(question.cycles, times):
        terms.append(
            Season(waves, times, {0: 1.0, len(waves): priors.CYCLE_ODDS} if waves else None)
        )
    return Design(times, terms, [])


class Group(NamedTuple):
    noise: Noise
    #: Whether the trend is a smooth curve, and not a line or none. Bends stand in for a curve only
    #: if several come or go at once.
    is_smooth: bool = False
    #: Whether there is memory, or None if the chain samples that. It cannot on bins, where the
    #: memory is held, nor where memory means a latent error for every value.
    has_memory: bool | None = None

    def orders(self, question: Question) -> list[float]:
        """Return the prior probability of 0, 1, ... lags, and 0 for those outside the group."""
        most = 0 if self.has_memory is False else 1 if self.noise.likelihood.has_link else 2
        lags = [k for k in range(most + 1) if _has_room(question, 3 * self.is_smooth, k)]
        return [0.0 if self.has_memory and not k else priors.ORDERS[k] for k in lags]

    def suits(self, question: Question) -> bool:
        """Return whether something may change in it, and the series is long enough."""
        can_change = bool(self.noise.kinds(question, has_line=not self.is_smooth))
        has_trend = not self.is_smooth or bool(smooth_degrees(question))
        return can_change and has_trend and any(self.orders(question))

    def neighbours(self, others: list["Group"], has_memory: bool) -> Iterator["Group"]:
        """Yield those that differ in one respect, given a group for each noise and whether this
        one's draws have memory."""
        yield self._replace(is_smooth=not self.is_smooth)
        if self.has_memory is not None:
            yield self._replace(has_memory=not self.has_memory)
        for other in others:
            memory = None if other.has_memory is None else has_memory
            yield Group(other.noise, self.is_smooth, memory)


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
    noise: Noise
    degree: int  # of the trend
    order: int  # of the errors' autoregression
    cycles: tuple[Cycle, ...]

    @staticmethod
    def at(
        noise: Noise, question: Question, design: Design, stage: np.ndarray, order: int
    ) -> "Candidate":
        """Return the one whose terms are at these stages of a group's design."""
        widths = [
            (term, list(term.stages)[own]) for term, own in zip(design.terms, stage, strict=True)
        ]
        given = 1 + question.covariates.shape[1]
        degree = sum(width for term, width in widths[given:] if not isinstance(term, Season))
        seasons = [width for term, width in widths if isinstance(term, Season)]
        cycles = tuple(
            cycle for cycle, width in zip(question.cycles, seasons, strict=True) if width
        )
        return Candidate(noise, degree, int(order), cycles)

    def __str__(self) -> str:
        trends = {0: "no trend", 1: "a straight trend"}
        parts = [trends.get(self.degree, f"a smooth trend of degree {self.degree}")]
        parts += [f"a cycle of {period:g} steps" for period, _ in self.cycles]
        parts += [f"memory of order {self.order}"] * bool(self.order)
        return f"{self.noise.description}, with {' and '.join(parts)}"

    def kinds(self, question: Question) -> list[str]:
        return self.noise.kinds(question, has_line=self.degree == 1)

    def arguments(self, question: Question) -> Arguments:
        covariates = question.covariates
        if self.degree > 1:
            labels, columns = _curves(question, self.degree)
            covariates = covariates.assign(**dict(zip(labels, columns, strict=True)))
        return Arguments(
            y=question.y,
            covariates=covariates if covariates.shape[1] else None,
            vary=self.kinds(question),
            likelihood=self.noise.likelihood_name,
            trend=self.degree > 0,
            seasonal=[period for period, _ in self.cycles],
            harmonics=[harmonics for _, harmonics in self.cycles],
            order=self.order,
            log=self.noise.log,
            exposure=question.exposure,
            trials=question.trials,
            ranks=self.noise.ranks,
            resolution=self.noise.resolution(question),
        )
