"""One group's chain, its draws and its evidence."""

from functools import cached_property, partial

import numpy as np

from cpzoo.data.known import as_errors
from cpzoo.detection.candidates import Candidate, Group
from cpzoo.detection.changes import Changes
from cpzoo.detection.marginal import overcounted
from cpzoo.detection.mattering import wandering
from cpzoo.detection.question import Limits, Question
from cpzoo.engine import density, evidence
from cpzoo.engine.long.reference import Reference
from cpzoo.engine.observed import Observed
from cpzoo.engine.point import Point, Trace, joined
from cpzoo.engine.problem import Design, Problem, Series
from cpzoo.engine.sampler import BinnedSampler, Sampler, started
from cpzoo.programs import segmented_draws, segmented_effects
from cpzoo.programs.segmented_draws import Draws, is_trend


class Pilot:
    """After `start` it has draws, and a ``log_weight``: the evidence for the series itself,
    whatever the model sees of it, times the prior of the group."""

    #: The sweeps of warm-up.
    tune = 25
    sampler: Sampler
    #: The point at which the evidence was found, and how many steps were plain at the start.
    mode: Point
    plain_steps = 0
    failure: ValueError | None = None
    #: How many draws the weight rests on.
    weighed_at: int

    def __init__(
        self,
        group: Group,
        question: Question,
        limits: Limits,
        design: Design,
        modelled: tuple[np.ndarray, float],
        rng: np.random.Generator,
    ) -> None:
        """``modelled`` holds the values that the likelihood sees, and the log density of the series
        over theirs."""
        self.group, self.question, self._rng = group, question, rng
        self.values, self._log_factor = modelled
        known = (
            None
            if question.errors is None
            else as_errors(question.errors, question.y, group.noise.log)
        )
        self._pose = partial(
            Problem,
            Series.of(group.noise.likelihood, self.values, question.size, known),
            design,
            lambda kinds: limits.placement(len(self.values), kinds),
            group.orders(question),
        )
        self.problem = self._pose()
        self._parts: list[Trace] = []
        self.log_weight = -np.inf

    def _make_sampler(self) -> Sampler:
        sampler, self.plain_steps = started(Observed(self.problem), self._rng)
        start, terms = sampler.chain.state.point(), self.problem.design.terms
        widths = [
            list(t.stages)[own] for t, own in zip(terms, start.stage, strict=True) if not t.bends
        ]
        if all(widths):
            return sampler
        # A cycle that is not really there has taken up noise, and so made the priors too narrow.
        self.problem = self._pose(likely=start.stage)
        return Sampler(Observed(self.problem), self._rng, start)

    def start(self, tune: int, draws: int, thin: int) -> None:
        """A model that suits the series very badly can overflow. It then has no weight."""
        try:
            self.sampler = self._make_sampler()
            self.sampler.advance(1, tune, warm_up=True)
            self.extend(draws, thin)
            self.weigh()
        except ValueError as error:
            self.failure = error

    def extend(self, draws: int, thin: int) -> None:
        self._parts = [joined([*self._parts, self.sampler.advance(draws, thin)], self.problem.n)]
        vars(self).pop("trace", None)

    def weigh(self) -> None:
        with np.errstate(all="ignore"):
            log_evidence, self.mode = self.sampler.log_evidence(self._parts[0])
        total = log_evidence + self._log_factor + self.group.log_odds
        if self.group.noise.ranks and len(self.mode.pacf):
            total -= overcounted(self.question.y, self._log_factor, self.mode.pacf)
        self.log_weight, self.weighed_at = total if np.isfinite(total) else -np.inf, len(self)

    def __len__(self) -> int:
        return len(self._parts[0].shape)

    @cached_property
    def trace(self) -> Trace:
        return self.sampler.finished(self._parts[0])

    def candidate_at(self, point: Point) -> Candidate:
        design = self.problem.design
        return Candidate.at(self.group, self.question, design, point.stage, len(point.pacf))

    def candidates(self) -> dict[Candidate, np.ndarray]:
        """Return those that the chain visited, each with its draws."""
        structure = evidence.structures(self.trace)
        draws = [np.flatnonzero(structure == each) for each in np.unique(structure)]
        return {self.candidate_at(self.trace.point(each[0])): each for each in draws}

    @property
    def coefficients(self) -> list[str]:
        design = self.problem.design
        return ["intercept", *design.labels[1 : len(design.of_variable("beta"))]]

    @property
    def wanders(self) -> np.ndarray:
        return wandering(self.trace.pacf, self.problem)

    def background(self) -> np.ndarray:
        """Return what the season and the covariates add to the predictor, about their average."""
        design = self.problem.design
        is_own = [
            label not in ("level", "slope") and not is_trend(label) for label in design.labels
        ]
        mode = self.mode._replace(
            beta=self.mode.beta * is_own,
            jump=self.mode.jump * np.take(is_own, list(design.changing)),
        )
        added = density.predictor(self.problem, mode)
        return added - added.mean()

    def changes(self) -> Changes:
        with np.errstate(all="ignore"):
            effects = segmented_effects.effects(draws := self.draws(), self.coefficients)
        m = self.trace.position
        every = Changes(m, effects, np.zeros(len(m), int), draws.get("knots"))
        return every.keeping([m < self.problem.n] * len(effects), self.problem.n)

    def draws(self, chosen: np.ndarray | slice = slice(None)) -> Draws:
        """Return them under the model's own names, as far as its effects need them."""
        design, noise = self.problem.design, self.group.noise
        data = segmented_draws.constants(design, noise.likelihood)
        data |= {"y": self.question.y.to_numpy(), "modelled": self.values}
        data |= {"logarithm": np.array(1)} if noise.log else {}
        data |= (
            {noise.likelihood.size_name: self.problem.size} if noise.likelihood.size_name else {}
        )
        data |= {"ranks": np.array(1)} if noise.ranks else {}
        return data | segmented_draws.by_regime(design, self.trace.take(chosen))


class BinnedPilot(Pilot):
    """For a long series. Its chain starts from a mode, so it needs less warm-up."""

    tune = 14

    def _make_sampler(self) -> Sampler:
        with np.errstate(all="ignore"):
            self._reference = Reference(self.problem, self._rng)
        self.plain_steps = self._reference.plain_steps
        return BinnedSampler(self._reference, self._rng)
