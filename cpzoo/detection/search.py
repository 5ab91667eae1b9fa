"""Finding the candidates that hold the posterior, by climbing from each to its neighbours."""

import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from cpzoo.data.ranks import unrounded
from cpzoo.detection.candidates import Candidate, noises
from cpzoo.detection.evidence import log_marginal_of_any_shape
from cpzoo.detection.pilot import Pilot
from cpzoo.detection.question import Limits, Question
from cpzoo.errors import DataWarning
from cpzoo.inference.compiled import map_in
from cpzoo.kernels.segmented.density import STUDENT_T, State

#: A candidate with less of the posterior than the first is dropped. One with more than the second
#: gets a longer chain.
_NEGLIGIBLE, _IMPORTANT = 0.002, 0.05
_HOPELESS = 20.0


class Weighed(NamedTuple):
    pilot: Pilot
    log_weight: float
    mode: State


class Search:
    pilot_type = Pilot

    def __init__(
        self,
        question: Question,
        limits: Limits,
        rng: np.random.Generator,
        pool: Executor,
        tell: Callable[[str], None],
    ) -> None:
        self.question, self.limits, self._rng, self.pool, self._tell = (
            question,
            limits,
            rng,
            pool,
            tell,
        )
        #: The candidates that were tried, and of those the ones that may matter.
        self.considered: set[Candidate] = set()
        self.tried: dict[Candidate, Weighed] = {}
        #: Whether the steps that are plain to see fill the cap.
        self.crowded = False
        # A long series says more in each sweep.
        self._draws = int(np.clip(100_000 / len(question.y), 25, 120))

    @cached_property
    def _log_marginal(self) -> float:
        y = self.question.y
        gaps = np.diff(np.unique(y.dropna()))
        step = self.question.resolution or max(gaps.min(), 1e-10 * np.abs(y).max())
        return log_marginal_of_any_shape(unrounded(y, step).dropna().to_numpy())

    def log_weight(self, pilot: Pilot, log_evidence: float) -> float:
        """The evidence is for the series itself, whatever the model sees of it."""
        total = log_evidence + pilot.candidate.log_prior
        if pilot.candidate.noise == "logarithm":
            total -= pilot.inputs.y.sum()
        elif pilot.candidate.noise == "ranks":  # a Gaussian copula, with any marginal distribution
            total += self._log_marginal + (pilot.inputs.y**2 + np.log(2 * np.pi)).sum() / 2
        return total if np.isfinite(total) else -np.inf

    def weigh(self, pilot: Pilot) -> Weighed:
        with np.errstate(all="ignore"):
            log_evidence, mode = pilot.log_evidence()
        return Weighed(pilot, self.log_weight(pilot, log_evidence), mode)

    def _first_run(self, pilot: Pilot) -> Weighed:
        pilot.advance(
            50 if pilot.problem.likelihood > STUDENT_T else min(self._draws + 10, 50), warm_up=True
        )
        pilot.advance(self._draws)
        return self.weigh(pilot)

    def _longer_run(self, pilot: Pilot) -> Weighed:
        pilot.advance(2 * self._draws)
        return self.weigh(pilot)

    def pilots(self, candidates: list[Candidate]) -> list:
        self._tell(f"Weighing models: {len(self.considered)} so far")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # about models that may not be used
            return [
                self.pilot_type(c, self.question, self.limits, self._rng.spawn(1)[0])
                for c in candidates
            ]

    def keep(self, weighed: list[Weighed]) -> None:
        """Add these, and let go of any that can no longer matter."""
        self.tried |= {each.pilot.candidate: each for each in weighed}
        self.considered.update(self.tried)
        self.crowded |= any(each.pilot.crowded for each in weighed)
        least = self.best.log_weight - _HOPELESS if self.tried else 0
        self.tried = {c: each for c, each in self.tried.items() if each.log_weight >= least}

    def _run_pilots(self, new: list[Candidate]) -> None:
        self.keep(map_in(self.pool, self._first_run, self.pilots(new)))

    def fresh(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        new = [c for c in dict.fromkeys(candidates) if c not in self.considered]
        return [c for c in new if c.suits(self.question)]

    def _try(self, candidates: list[Candidate]) -> bool:
        """Whether any of them was new."""
        self._run_pilots(new := self.fresh(candidates))
        return bool(new)

    @property
    def best(self) -> Weighed:
        return max(self.tried.values(), key=lambda each: each.log_weight)

    def weights(self) -> dict[Candidate, float]:
        shares = softmax([each.log_weight for each in self.tried.values()])
        kept = {
            c: share for c, share in zip(self.tried, shares, strict=True) if share > _NEGLIGIBLE
        }
        return {c: kept[c] / sum(kept.values()) for c in sorted(kept, key=lambda c: -kept[c])}

    def run(self) -> None:
        question = self.question
        starts = [Candidate(noise, 0, 0, question.cycles) for noise in noises(question)]
        if question.vary and not starts[0].suits(question):
            starts += [each._replace(degree=1) for each in starts]
        starts += [each._replace(degree=1, order=1) for each in starts if each.noise != "ranks"][
            -2:
        ]
        self._try(starts)
        if not self.tried or not np.isfinite(self.best.log_weight):
            raise ValueError(
                "No model could be fitted to y. Are its values extremely large or small?"
            )
        # Ends: each turn tries a new candidate, of finitely many.
        while self._try(list(self.best.pilot.candidate.neighbours(question))):
            pass
        wider = self.limits.doubled(len(question.y))
        full = self.crowded or self.limits.most <= 1.1 * self.best.pilot.number.max()
        if self.limits.can_grow and full and wider.most > self.limits.most:
            self.limits, self.tried, self.considered, self.crowded = wider, {}, set(), False
            return self.run()
        close = [c for c, weight in self.weights().items() if weight > _IMPORTANT]
        if len(close) > 1:
            self.keep(map_in(self.pool, self._longer_run, [self.tried[c].pilot for c in close]))
        return None
