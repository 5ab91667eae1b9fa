"""The changes, averaged over the models that the search found."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpzoo.arrays import median
from cpzoo.detection.burst_changes import with_bursts
from cpzoo.detection.candidates import Candidate
from cpzoo.detection.changes import Changes, mixture
from cpzoo.detection.episodes import with_episodes
from cpzoo.detection.mattering import going, that_matter
from cpzoo.detection.pilot import Pilot
from cpzoo.detection.question import BINARY, ORDERED
from cpzoo.detection.search import Search
from cpzoo.detection.slides import Adjusted, Slide, find_slides
from cpzoo.detection.stuck import effects_at_ends
from cpzoo.results import report
from cpzoo.results.effect_table import effect_table
from cpzoo.results.placements import Placements

LEVEL, _MIXED_DRAWS, _MIXED_CHANGES = 0.95, 4000, 400_000
#: The Monte Carlo error that is aimed for in the probability of a change, and the error in that or
#: in the probability of a reported change that is tolerated without a warning.
_AIM, TOLERATED = 0.018, 0.06
#: The effective draws that are aimed for at the ends of a reported change's interval, as far as
#: the first draws' budget allows.
_EFFECTIVE = 250
#: The draws that an answer starts from and the most that it gets, and the cost in rough seconds at
#: which either is cut short. The last is the fewest.
_FIRST_DRAWS, _MOST_DRAWS, _FIRST_COST, _MOST_COST, _FEWEST_DRAWS = 400, 4000, 0.1, 0.4, 150
#: About the Monte Carlo variance of a log evidence, times the number of draws that it is from.
_EVIDENCE_VARIANCE = 12.0
#: A regime that is not reported belongs to a change if it is this share of the one that is.
TRANSIENT = 0.05


class Visited(NamedTuple):
    """A candidate that a chain has draws of."""

    candidate: Candidate
    weight: float
    pilot: Pilot
    draws: np.ndarray


def variance_of_means(events: np.ndarray) -> np.ndarray:
    """Return the Monte Carlo variance of each row's mean, from those of 16 batches."""
    starts = np.unique(np.arange(16) * events.shape[1] // 16)
    means = np.add.reduceat(events, starts, axis=1, dtype=float)
    return (means / np.diff(starts, append=events.shape[1])).var(axis=1) / max(len(starts) - 1, 1)


class Average:
    def __init__(
        self,
        search: Search,
        min_effect: float | None,
        direction: str | None,
        rng: np.random.Generator,
    ) -> None:
        self.search, self.y = search, search.question.recorded
        self.wanted = min_effect, direction
        self._rng, self.slides = rng, list[Slide]()
        self.n, self.doubts = len(self.y), list[str]()
        self._parts: dict[Pilot, Changes] = {}
        try:
            self._sample()
        except KeyboardInterrupt:
            if not self._parts:
                raise
            self.doubts = ["Interrupted: the answer rests on the draws so far."]
        self._retell(direction)

    def _retell(self, direction: str | None) -> None:
        """Tell close changes as slides, and only then leave out those that go the wrong way."""
        search, best = self.search, self.search.best
        is_gradual = search.question.kind not in (BINARY, ORDERED) and not (
            search.limits.fewest or search.question.along
        )
        if len(self.reported[0]) > 1 and is_gradual and not best.group.noise.smoothing:
            self.slides = find_slides(*self.tables, Adjusted.of(best), self._rng)
        for pilot, part in self._parts.items():
            for slide in self.slides:
                part = part.replaced(*slide[:4], self.n)
            self._parts[pilot] = going(part, direction, self.n) if direction else part
        if self.slides or direction:
            self._mix()

    @cached_property
    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The reported changes, and their effects."""
        table = report.change_table(
            self.y.index, *self.reported, lambda *ends: self.placements.any_within(*ends).mean()
        )
        return table, effect_table(
            self.mixed.effects, self.mixed.m, table, self.y, LEVEL, TRANSIENT
        )

    def _sample(self) -> None:
        """Draw until the probabilities are precise, or the budget is spent."""
        search, given = self.search, self.search.effort.draws
        cost = search.best.sampler.cost
        draws = given or np.clip(_FIRST_COST / cost, _FEWEST_DRAWS, _FIRST_DRAWS)
        most = given or np.clip(_MOST_COST / cost, 2 * _FEWEST_DRAWS, _MOST_DRAWS)
        for _ in range(4):
            search.lengthen(draws)
            self._mix()
            (_, *shares), (overall, *errors) = self._errors()
            aims = np.sqrt(
                np.maximum(np.multiply(shares, np.subtract(1, shares)), 0.03) / _EFFECTIVE
            )
            each = median(errors / aims) if self.reported[0] else 0.0
            needed = max(draws * (overall / _AIM) ** 2, min(draws * each**2, _FIRST_COST / cost))
            is_behind = any(draws * w > 2 * len(pilot) for pilot, w in self._weights.items())
            if not is_behind and (needed <= draws or draws >= most):
                break
            draws = min(max(1.2 * needed, draws), most)
        # Among hundreds of changes a few are always on the edge, so the worst are left out.
        error = max(overall, sorted(errors)[int(np.ceil(0.95 * (len(errors) - 1)))])
        if error > TOLERATED:
            self.doubts = [
                f"A change's probability has a Monte Carlo error of {error:.2f}. Run more draws, "
                f"with draws={int(np.ceil(draws / 100)) * 100}."
            ]

    def _changes(self, pilot: Pilot) -> Changes:
        if pilot in self._parts and len(self._parts[pilot].m) == len(pilot):
            return self._parts[pilot]
        question, min_effect, n = self.search.question, self.wanted[0], self.n
        found = pilot.changes()
        if "spread" in pilot.problem.design.kinds and not question.along:
            adjusted = Adjusted.of(pilot)
            found = with_episodes(found, adjusted.to_data(adjusted.values), self._rng)
        if pilot.group.has_bursts and (bursty := self.search.bursty):
            seen = question.y.notna().to_numpy()
            often = bursty.frequency.positions(len(pilot))
            found = with_bursts(found, often, bursty.bursts, seen, self._rng)
        if min_effect or not self.search.limits.fewest:
            found = that_matter(found, question, min_effect, pilot.wanders)
        for run in question.stuck:
            low, high = run.start - 2, run.stop + 2  # a part of a period may lie at each end
            for m, effect in effects_at_ends(
                run, question.per_unit.to_numpy(), len(pilot), self._rng
            ):
                found, low = found.replaced(low, high, np.array(m), effect, n), m + 1
        return found

    def _mix(self) -> None:
        """Nothing is kept until all is worked out, so that Ctrl-C leaves the last answer whole."""
        search, n = self.search, self.n
        weights = {search.pilots[group]: weight for group, weight in search.weights().items()}
        parts = {pilot: self._changes(pilot) for pilot in weights}
        size = _MIXED_CHANGES // max(part.m.shape[1] + 1 for part in parts.values())
        size = np.clip(min(size, 2 * sum(map(len, weights))), 400, _MIXED_DRAWS)
        mixed = mixture(list(parts.values()), list(weights.values()), size, n)
        placements = Placements(mixed.m, n)
        reported = placements.likely(search.limits.fewest, LEVEL, ties=3)
        visited = [
            Visited(candidate, weight * len(draws) / len(pilot), pilot, draws)
            for pilot, weight in weights.items()
            for candidate, draws in pilot.candidates().items()
        ]
        events = {pilot: self._agreeing(part.m, reported[1]) for pilot, part in parts.items()}
        self._weights, self._parts, self.mixed, self.placements = (
            weights,
            parts,
            mixed,
            placements,
        )
        self.reported, self.events = reported, events
        vars(self).pop("tables", None)
        self.visited = sorted(visited, key=lambda each: -each.weight)

    def p_change(self, m: np.ndarray) -> float:
        return float((m < self.n).any(axis=1).mean())

    def alone(self, visited: Visited) -> float:
        return self.p_change(self._parts[visited.pilot].m[visited.draws])

    def _agreeing(self, m: np.ndarray, intervals: list[tuple[int, int]]) -> np.ndarray:
        """Return the draws that agree with each reported change, or with there being none."""
        placements = Placements(m, self.n)
        return np.array(
            [placements.any_within(*each) for each in intervals] or [(m == self.n).all(1)]
        )

    def _errors(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the probability of a change and of each reported one, and their Monte Carlo
        errors."""
        weights, means, variances = np.array(list(self._weights.values())), [], []
        for pilot in self._weights:
            events = np.vstack([(self._parts[pilot].m < self.n).any(axis=1), self.events[pilot]])
            means.append(events.mean(axis=1))
            variances.append(variance_of_means(events))
        lengths = np.array([[pilot.weighed_at] for pilot in self._weights])
        of_weights = _EVIDENCE_VARIANCE / lengths * (means - weights @ means) ** 2
        return weights @ means, np.sqrt(weights**2 @ (variances + of_weights))

    def best_agreeing(self) -> Visited:
        def support(visited: Visited) -> tuple[bool, float]:
            agreement = self.events[visited.pilot][:, visited.draws].mean()
            return agreement > 0.5 and len(visited.draws) >= 10, visited.weight * agreement

        return max(self.visited, key=support)

    @property
    def likeliest(self) -> Candidate:
        return self.visited[0].candidate

    @property
    def most_seen(self) -> int:
        """The most changes in any draw of the likeliest group."""
        return int(self.search.best.trace.number.max())
