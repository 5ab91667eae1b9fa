"""The models that `detect` considers.

A *candidate* is one model. A *group* holds those that one chain can move among: it samples whether
there is a line, memory, and each thing that recurs. Groups differ in the noise, and in what a
chain could not find its way between.
"""

from collections.abc import Iterator
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd

from cpzoo.arrays import median
from cpzoo.data.known import known_change
from cpzoo.detection.question import BINARY, ORDERED, RATES, SHARES, WHOLE, Question
from cpzoo.detection.smoothed import likely_smoothing
from cpzoo.engine import priors
from cpzoo.engine.likelihoods import LIKELIHOODS
from cpzoo.engine.likelihoods.base import Likelihood
from cpzoo.engine.problem import Design
from cpzoo.engine.terms.curve import degree_of
from cpzoo.engine.terms.season import Season
from cpzoo.programs.segmented_draws import is_trend, kinds_in_order


class Noise(NamedTuple):
    """A likelihood, and the scale of the values that it is for. All have equal prior weight."""

    description: str
    likelihood_name: str
    #: Completes "Its coefficients are on the scale of the ...".
    scale: str = "logarithm"
    log: bool = False
    ranks: bool = False
    smoothing: float | None = None

    @property
    def likelihood(self) -> Likelihood:
        return LIKELIHOODS[self.likelihood_name]

    def resolution(self, question: Question) -> float | None:
        is_exact = self.ranks or self.smoothing or self.likelihood.has_link
        return None if is_exact else question.resolution


VALUES = Noise("Student-t noise", "student_t", scale="")
LOGARITHM = Noise("Student-t noise on the logarithm", "student_t", log=True)
RANKS = Noise("the normal scores of the ranks", "normal", "normal scores", ranks=True)
POISSON = Noise("Poisson counts", "poisson")
NEGATIVE_BINOMIAL = Noise("negative binomial counts", "negative_binomial")
BINOMIAL = Noise("binomial counts", "binomial", "log odds")


def noises(question: Question) -> list[Noise]:
    """Return those that could have made such values."""
    lowest, highest = question.y.min(), question.y.max()
    if question.errors is not None:
        return [VALUES, LOGARITHM] if lowest > 0 else [VALUES]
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
    found += [VALUES, LOGARITHM, RANKS] if is_positive else [VALUES, RANKS]
    if not question.along and (smoothing := likely_smoothing(question.y.dropna().to_numpy())):
        found.append(
            Noise("Student-t noise under a running mean", "student_t", "", smoothing=smoothing)
        )
    return found


def _is_overdispersed(question: Question) -> bool:
    """Return whether neighbours differ so much that the Poisson model would only waste time."""
    rates = question.per_unit.dropna().to_numpy()
    return median(np.abs(np.diff(np.sqrt(rates * question.y.mean() / (rates.mean() or 1))))) > 1


def _has_room(question: Question, degree: int, order: int) -> bool:
    """Return whether the series is long enough for a trend of this degree and so many lags."""
    size = question.covariates.shape[1] + sum(2 * c.harmonics for c in question.background.cycles)
    extra = max(degree - 1, 0) + 2 * order
    return not extra or question.observed >= size + 4 * extra + 4


def smooth_degrees(question: Question) -> list[int]:
    if not question.may_trend or any(
        is_trend(name) and name != "trend" and not known_change(name)
        for name in question.covariates
    ):
        return []
    places = question.along.labels[question.y.notna()].nunique() if question.along else np.inf
    return [k for k in priors.DEGREES if 1 < k < places and _has_room(question, k, 0)]


class Group(NamedTuple):
    noise: Noise
    #: Whether the trend is a smooth curve, and not a line or none. Bends stand in for a curve only
    #: if several come or go at once.
    is_smooth: bool = False
    #: Whether there is memory, or None if the chain samples that. It cannot on bins, where the
    #: memory is held, nor where memory means a latent error for every value.
    has_memory: bool | None = None
    #: Whether the season and the covariates that look unsteady may change, though `vary` is silent.
    reshapes: bool = False
    #: The number of cosines in a drifting level.
    drift: int = 0
    #: Whether bursts are set aside, and have a model of their own.
    has_bursts: bool = False

    @property
    def log_odds(self) -> float:
        """The part of its prior that is not in its terms."""
        odds = priors.RESHAPING_ODDS, priors.BURST_ODDS, priors.SMOOTHING_ODDS
        return float(np.log(odds) @ [self.reshapes, self.has_bursts, bool(self.noise.smoothing)])

    def kinds(self, question: Question, has_line: bool = True) -> list[str]:
        """Return what may change. Only a line bends, and neither counts nor ranks have a spread."""
        noise, background = self.noise, question.background
        able = {"slope": has_line and not self.is_smooth}
        able["spread"] = question.errors is None and not (noise.ranks or noise.likelihood.has_link)
        wanted = question.vary or ["level", "slope", "spread", *background.unsteady * self.reshapes]
        every = kinds_in_order(list(question.covariates), background.season is not None)
        kinds = [kind for kind in every if kind in wanted and able.get(kind, True)]
        if isinstance(background.season, str) and "season" not in question.covariates:
            return [background.season if kind == "season" else kind for kind in kinds]
        return kinds

    def orders(self, question: Question) -> list[float]:
        """Return the prior probability of 0, 1, ... lags, and 0 for those outside the group."""
        has_link = self.noise.likelihood.has_link
        prior = priors.DRIFT_ORDERS if self.drift and not has_link else priors.ORDERS
        most = (
            0 if self.has_memory is False or question.along else 1 if has_link else len(prior) - 1
        )
        lags = [k for k in range(most + 1) if _has_room(question, 3 * self.is_smooth, k)]
        return [0.0 if self.has_memory and not k else prior[k] for k in lags]

    def suits(self, question: Question) -> bool:
        """Return whether something may change in it, and the series is long enough."""
        has_trend = not (self.is_smooth or self.drift) or bool(smooth_degrees(question))
        is_needless = self.reshapes and bool(question.vary or not question.background.unsteady)
        return bool(self.kinds(question) and has_trend and any(self.orders(question))) > is_needless

    def with_each_noise(self, others: list["Group"], has_memory: bool) -> Iterator["Group"]:
        for other in others:
            memory = None if other.has_memory is None else has_memory
            yield self._replace(noise=other.noise, has_memory=memory)

    def neighbours(self, others: list["Group"], has_memory: bool, drift: int) -> Iterator["Group"]:
        """Yield those that differ in one respect, the weightiest first, given a group for each
        noise, whether this one's draws have memory, and how many cosines a drift would need."""
        if self.has_memory is not None:
            yield self._replace(has_memory=not self.has_memory)
        yield from self.with_each_noise(others, has_memory)
        yield self._replace(reshapes=not self.reshapes)
        yield self._replace(is_smooth=not self.is_smooth, drift=0)
        yield self._replace(has_bursts=not self.has_bursts)
        yield self._replace(is_smooth=False, drift=0 if self.drift else drift)


class Arguments(TypedDict):
    """Of `cpzoo.models.segmented`."""

    y: pd.Series
    covariates: pd.DataFrame | None
    vary: list[str]
    likelihood: str
    trend: bool
    seasonal: list[float]
    harmonics: list[int]
    changing_seasons: float | None
    order: int
    log: bool
    exposure: pd.Series | None
    trials: pd.Series | None
    ranks: bool
    resolution: float | None
    smoothing: float | None
    errors: pd.Series | None
    along: pd.Index | None


class Candidate(NamedTuple):
    group: Group
    #: The labels of the columns in use, after the user's and but for the waves.
    columns: tuple[str, ...]
    #: Each period with its number of harmonics.
    cycles: tuple[tuple[float, int], ...]
    order: int  # of the errors' autoregression

    @staticmethod
    def at(
        group: Group, question: Question, design: Design, stage: np.ndarray, order: int
    ) -> "Candidate":
        """Return the one whose terms are at these stages of a group's design."""
        columns, cycles, given = list[str](), [], 1 + question.covariates.shape[1]
        for term, own in zip(design.terms[given:], stage[given:], strict=True):
            if not (width := list(term.stages)[own]):
                continue
            if isinstance(term, Season):
                cycles.append((term.waves[0].period, term.waves[width - 1].harmonic))
            else:
                columns += term.labels[:width]
        return Candidate(group, tuple(columns), tuple(cycles), int(order))

    @property
    def noise(self) -> Noise:
        return self.group.noise

    @property
    def degree(self) -> int:
        """Of the trend."""
        return max(("slope" in self.columns, *map(degree_of, self.columns)))

    @property
    def recurring(self) -> list[str]:
        """The labels of its holidays and its stretches of the calendar."""
        return [label for label in self.columns if label != "slope" and not is_trend(label)]

    def __str__(self) -> str:
        trends = {0: "no trend", 1: "a straight trend"}
        parts = [trends.get(self.degree, f"a smooth trend of degree {self.degree}")]
        parts += ["a drifting level"] * bool(self.group.drift)
        parts += [f"a cycle of {period:g} steps" for period, _ in self.cycles]
        parts += ["times that recur"] * bool(self.recurring) + ["bursts"] * self.group.has_bursts
        parts += [f"memory of order {self.order}"] * bool(self.order)
        return f"{self.noise.description}, with {' and '.join(parts)}"

    def kinds(self, question: Question) -> list[str]:
        return self.group.kinds(question, has_line=self.degree == 1)

    def arguments(self, question: Question, design: Design) -> Arguments:
        labels = [*question.covariates, *(label for label in self.columns if label != "slope")]
        columns = design.columns[[design.labels.index(label) for label in labels]]
        changing = [t for t in design.terms if isinstance(t, Season) and t.changes]
        return Arguments(
            y=question.y,
            covariates=pd.DataFrame(columns.T, question.y.index, labels) if labels else None,
            vary=self.kinds(question),
            likelihood=self.noise.likelihood_name,
            trend=self.degree > 0,
            seasonal=[period for period, _ in self.cycles],
            harmonics=[harmonics for _, harmonics in self.cycles],
            changing_seasons=changing[0].waves[0].period if changing else None,
            order=self.order,
            log=self.noise.log,
            exposure=question.exposure,
            trials=question.trials,
            ranks=self.noise.ranks,
            resolution=self.noise.resolution(question),
            smoothing=self.noise.smoothing,
            errors=question.errors,
            along=question.along.labels if question.along else None,
        )
