"""Finding the candidates that hold the posterior, by climbing from each to its neighbours."""

import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import softmax

from cpzoo.data.ranks import unrounded
from cpzoo.detection.candidates import Candidate, noises
from cpzoo.detection.evidence import log_evidence, log_marginal_of_any_shape
from cpzoo.detection.pilot import Pilot
from cpzoo.detection.question import Limits, Question
from cpzoo.errors import DataWarning
from cpzoo.inference.compiled import map_in
from cpzoo.kernels.segmented.density import STUDENT_T, State

#: A candidate with less of the posterior than the first is dropped. One with more than the second
#: gets a longer chain.
_NEGLIGIBLE, _IMPORTANT = 0.002, 0.05


class Weighed(NamedTuple):
    pilot: Pilot
    log_weight: float
    mode: State


class Search:
    def __init__(
        self,
        question: Question,
        limits: Limits,
        rng: np.random.Generator,
        pool: Executor,
        tell: Callable[[str], None],
    ) -> None:
        self.question, self.limits, self._rng, self._pool, self._tell = (
            question,
            limits,
            rng,
            pool,
            tell,
        )
        self.tried: dict[Candidate, Weighed] = {}
        # A long series says more in each sweep.
        self._draws = int(np.clip(100_000 / len(question.y), 25, 120))

    @cached_property
    def _log_marginal(self) -> float:
        y = self.question.y
        gaps = np.diff(np.unique(y.dropna()))
        step = self.question.resolution or max(gaps.min(), 1e-10 * np.abs(y).max())
        return log_marginal_of_any_shape(unrounded(y, step).dropna().to_numpy())

    def _weigh(self, pilot: Pilot) -> Weighed:
        """The evidence is for the series itself, whatever the model sees of it."""
        with np.errstate(all="ignore"):
            total, mode = log_evidence(pilot)
        values = pilot.inputs.y.dropna().to_numpy()
        if pilot.candidate.noise == "logarithm":
            total -= values.sum()
        elif pilot.candidate.noise == "ranks":  # a Gaussian copula, with any marginal distribution
            total += self._log_marginal - stats.norm.logpdf(values).sum()
        total += pilot.candidate.log_prior
        return Weighed(pilot, total if np.isfinite(total) else -np.inf, mode)

    def _first_run(self, pilot: Pilot) -> Weighed:
        pilot.advance(
            50 if pilot.problem.likelihood > STUDENT_T else min(self._draws + 10, 50), warm_up=True
        )
        pilot.advance(self._draws)
        return self._weigh(pilot)

    def _longer_run(self, pilot: Pilot) -> Weighed:
        pilot.advance(2 * self._draws)
        return self._weigh(pilot)

    def _try(self, candidates: list[Candidate]) -> bool:
        """Whether any of them was new."""
        new = [
            c for c in dict.fromkeys(candidates) if c not in self.tried and c.suits(self.question)
        ]
        self._tell(f"Weighing models: {len(self.tried)} so far")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # about models that may not be used
            pilots = [Pilot(c, self.question, self.limits, self._rng.spawn(1)[0]) for c in new]
        self.tried |= dict(zip(new, map_in(self._pool, self._first_run, pilots), strict=True))
        return bool(new)

    @property
    def best(self) -> Weighed:
        return max(self.tried.values(), key=lambda each: each.log_weight)

    @property
    def crowded(self) -> bool:
        return any(each.pilot.crowded for each in self.tried.values())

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
            self.limits, self.tried = wider, {}
            return self.run()
        close = [c for c, weight in self.weights().items() if weight > _IMPORTANT]
        if len(close) > 1:
            pilots = [self.tried[c].pilot for c in close]
            self.tried |= dict(
                zip(close, map_in(self._pool, self._longer_run, pilots), strict=True)
            )
        return None
