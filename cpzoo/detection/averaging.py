"""The answer, averaged over the models that the search found."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpzoo.arrays import median
from cpzoo.data.clock import UNEVEN_MEMORY
from cpzoo.detection import checks, remarks
from cpzoo.detection.best_model import BestModel, Length
from cpzoo.detection.burst_changes import with_bursts
from cpzoo.detection.candidates import Candidate
from cpzoo.detection.changes import Changes, mixture
from cpzoo.detection.mattering import going, that_matter
from cpzoo.detection.pilot import BinnedPilot, Pilot
from cpzoo.detection.question import BINARY, ORDERED
from cpzoo.detection.search import Search
from cpzoo.detection.slides import Adjusted, Slide, find_slides
from cpzoo.detection.stuck import effects_at_ends
from cpzoo.engine.sampler import APPROXIMATE
from cpzoo.errors import CapWarning, ConvergenceWarning, CpzooWarning, DataWarning, warn
from cpzoo.programs.segmented_draws import TITLE
from cpzoo.results import report
from cpzoo.results.effect_table import effect_table
from cpzoo.results.placements import Placements
from cpzoo.results.sentences import probability_text
from cpzoo.results.summary import Summary

_LEVEL, _MIXED_DRAWS, _MIXED_CHANGES = 0.95, 4000, 400_000
#: The Monte Carlo error that is aimed for in the probability of a change, and the error in that or
#: in the probability of a reported change that is tolerated without a warning.
_AIM, _TOLERATED = 0.018, 0.06
#: The effective draws that are aimed for at the ends of a reported change's interval, as far as
#: the first draws' budget allows.
_EFFECTIVE = 250
#: The draws that an answer starts from and the most that it gets, and the cost in rough seconds at
#: which either is cut short. The last is the fewest.
_FIRST_DRAWS, _MOST_DRAWS, _FIRST_COST, _MOST_COST, _FEWEST_DRAWS = 400, 4000, 0.1, 0.4, 150
#: About the Monte Carlo variance of a log evidence, times the number of draws that it is from.
_EVIDENCE_VARIANCE = 12.0
#: A regime that is not reported belongs to a change if it is this share of the one that is.
_TRANSIENT = 0.05


class _Visited(NamedTuple):
    """A candidate that a chain has draws of."""

    candidate: Candidate
    weight: float
    pilot: Pilot
    draws: np.ndarray


def _variance_of_means(events: np.ndarray) -> np.ndarray:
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
        self._search, self._min_effect, self._y = search, min_effect, search.question.recorded
        self._rng, self._slides = rng, list[Slide]()
        self._n, self._doubts = len(self._y), list[str]()
        self._parts: dict[Pilot, Changes] = {}
        try:
            self._sample()
        except KeyboardInterrupt:
            if not self._parts:
                raise
            self._doubts = ["Interrupted: the answer rests on the draws so far."]
        self._retell(direction)

    def _retell(self, direction: str | None) -> None:
        """Tell close changes as slides, and only then leave out those that go the wrong way."""
        search, best = self._search, self._search.best
        is_gradual = search.question.kind not in (BINARY, ORDERED) and not search.limits.fewest
        if len(self._reported[0]) > 1 and is_gradual and not best.group.noise.smoothing:
            self._slides = find_slides(*self._tables, Adjusted.of(best), self._rng)
        for pilot, part in self._parts.items():
            for slide in self._slides:
                part = part.replaced(*slide[:4], self._n)
            self._parts[pilot] = going(part, direction, self._n) if direction else part
        if self._slides or direction:
            self._mix()

    @cached_property
    def _tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The reported changes, and their effects."""
        table = report.change_table(
            self._y.index, *self._reported, lambda *ends: self._placements.any_within(*ends).mean()
        )
        return table, effect_table(
            self._mixed.effects, self._mixed.m, table, self._y, _LEVEL, _TRANSIENT
        )

    def _sample(self) -> None:
        """Draw until the probabilities are precise, or the budget is spent."""
        search, given = self._search, self._search.effort.draws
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
            each = median(errors / aims) if self._reported[0] else 0.0
            needed = max(draws * (overall / _AIM) ** 2, min(draws * each**2, _FIRST_COST / cost))
            is_behind = any(draws * w > 2 * len(pilot) for pilot, w in self._weights.items())
            if not is_behind and (needed <= draws or draws >= most):
                break
            draws = min(max(1.2 * needed, draws), most)
        # Among hundreds of changes a few are always on the edge, so the worst are left out.
        error = max(overall, sorted(errors)[int(np.ceil(0.95 * (len(errors) - 1)))])
        if error > _TOLERATED:
            self._doubts = [
                f"A change's probability has a Monte Carlo error of {error:.2f}. Run more draws, "
                f"with draws={int(np.ceil(draws / 100)) * 100}."
            ]

    def _changes(self, pilot: Pilot) -> Changes:
        if pilot in self._parts and len(self._parts[pilot].m) == len(pilot):
            return self._parts[pilot]
        question, min_effect, n = self._search.question, self._min_effect, self._n
        found = pilot.changes()
        if pilot.group.has_bursts and (bursty := self._search.bursty):
            seen = question.y.notna().to_numpy()
            often = bursty.frequency.positions(len(pilot))
            found = with_bursts(found, often, bursty.bursts, seen, self._rng)
        if min_effect or not self._search.limits.fewest:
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
        search, n = self._search, self._n
        weights = {search.pilots[group]: weight for group, weight in search.weights().items()}
        parts = {pilot: self._changes(pilot) for pilot in weights}
        size = _MIXED_CHANGES // max(part.m.shape[1] + 1 for part in parts.values())
        size = np.clip(min(size, 2 * sum(map(len, weights))), 400, _MIXED_DRAWS)
        mixed = mixture(list(parts.values()), list(weights.values()), size, n)
        placements = Placements(mixed.m, n)
        reported = placements.likely(search.limits.fewest, _LEVEL, ties=3)
        visited = [
            _Visited(candidate, weight * len(draws) / len(pilot), pilot, draws)
            for pilot, weight in weights.items()
            for candidate, draws in pilot.candidates().items()
        ]
        events = {pilot: self._agreeing(part.m, reported[1]) for pilot, part in parts.items()}
        self._weights, self._parts, self._mixed, self._placements = (
            weights,
            parts,
            mixed,
            placements,
        )
        self._reported, self._events = reported, events
        vars(self).pop("_tables", None)
        self._visited = sorted(visited, key=lambda each: -each.weight)

    def _p_change(self, m: np.ndarray) -> float:
        return float((m < self._n).any(axis=1).mean())

    def _alone(self, visited: _Visited) -> float:
        return self._p_change(self._parts[visited.pilot].m[visited.draws])

    def _agreeing(self, m: np.ndarray, intervals: list[tuple[int, int]]) -> np.ndarray:
        """Return the draws that agree with each reported change, or with there being none."""
        placements = Placements(m, self._n)
        return np.array(
            [placements.any_within(*each) for each in intervals] or [(m == self._n).all(1)]
        )

    def _errors(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the probability of a change and of each reported one, and their Monte Carlo
        errors."""
        weights, means, variances = np.array(list(self._weights.values())), [], []
        for pilot in self._weights:
            events = np.vstack([(self._parts[pilot].m < self._n).any(axis=1), self._events[pilot]])
            means.append(events.mean(axis=1))
            variances.append(_variance_of_means(events))
        lengths = np.array([[pilot.weighed_at] for pilot in self._weights])
        of_weights = _EVIDENCE_VARIANCE / lengths * (means - weights @ means) ** 2
        return weights @ means, np.sqrt(weights**2 @ (variances + of_weights))

    def _best_agreeing(self) -> _Visited:
        def support(visited: _Visited) -> tuple[bool, float]:
            agreement = self._events[visited.pilot][:, visited.draws].mean()
            return agreement > 0.5 and len(visited.draws) >= 10, visited.weight * agreement

        return max(self._visited, key=support)

    @property
    def likeliest(self) -> Candidate:
        return self._visited[0].candidate

    @property
    def most_seen(self) -> int:
        """The most changes in any draw of the likeliest group."""
        return int(self._search.best.trace.number.max())

    def _estimates(self, best: _Visited, positions: list[int]) -> pd.DataFrame:
        """They are in the order in which a summary of the model's own draws has them."""
        pilot, candidate = best.pilot, best.candidate
        draws, likelihood = pilot.draws(best.draws), pilot.problem.likelihood
        sigma = {"sigma": draws["sigma"]} if candidate.order or not likelihood.has_link else {}
        found = {} if draws["sigma"].ndim > 1 else sigma
        found |= {f"pacf[{lag + 1}]": draws["pacf"][:, lag] for lag in range(candidate.order)}
        found |= (
            {likelihood.shape_name: pilot.trace.shape[best.draws]} if likelihood.has_shape else {}
        )
        found |= {"slope": draws["slope"]} if candidate.degree else {}
        in_use = pilot.problem.design.in_use(pilot.trace.stage[best.draws[0]])
        for j, name in enumerate(pilot.coefficients):
            found |= {f"beta[{name}]": draws["beta"][..., j]} if in_use[j] else {}
        return report.estimates_at(
            draws["changepoints"], found | sigma, [*positions, self._n], _LEVEL
        )

    def _best_model(self, best: _Visited, length: Length, rng: np.random.Generator) -> BestModel:
        limits, question, design = (
            self._search.limits,
            best.pilot.question,
            best.pilot.problem.design,
        )
        # Slots cost memory, so the model gets only some to spare.
        seen = best.pilot.trace.number[best.draws].max()
        most = min(limits.most, int(1.5 * seen) + 6) if limits.is_open else limits.most
        agreement = self._events[best.pilot][:, best.draws].sum(axis=0)
        return BestModel(
            arguments=best.candidate.arguments(question, design),
            min_segment=limits.min_segment,
            number=limits.prior(len(best.candidate.kinds(question)))[: most + 1],
            near=best.pilot.trace.point(best.draws[agreement.argmax()]),
            labels=design.labels,
            kinds=design.kinds,
            jumps=[design.labels[j] for j in design.changing],
            is_binned=isinstance(best.pilot, BinnedPilot),
            length=length,
            seed=np.random.SeedSequence(rng.integers(2**63)),
        )

    def summary(self, length: Length, rng: np.random.Generator) -> Summary:
        """Return the answer, and warn of its doubts."""
        search, y, n, mixed, best = (
            self._search,
            self._y,
            self._n,
            self._mixed,
            self._best_agreeing(),
        )
        positions, model = self._reported[0], self._best_model(best, length, rng)
        table, effects = self._tables
        table["duration"] = self._durations(best)
        effects.attrs["nouns"] |= remarks.nouns(search.question)
        tally = np.bincount((mixed.m < n).sum(axis=1), minlength=len(model.number))
        estimates = self._estimates(best, positions)
        segments = report.segment_table(y, positions, estimates)
        allowed = remarks.allowed_for(
            best.candidate, search.question, best.pilot.question, estimates
        )
        is_uneven = best.candidate.order and not search.question.clock.is_even
        doubts: dict[type[CpzooWarning], list[str]] = {
            DataWarning: [UNEVEN_MEMORY] * is_uneven
            + self._disagreement()
            + checks.misfits(best.pilot, model.near, rng),
            ConvergenceWarning: self._doubts,
            CapWarning: self._cap_warnings(best),
        }
        for category, messages in doubts.items():
            for message in messages:
                warn(message, category)
        return Summary(
            p_change=self._p_change(mixed.m),
            number=report.number_series(
                tally / tally.sum(), fixed=search.limits.fewest == search.limits.most
            ),
            location=pd.Series(self._placements.location(), y.index[1:], name="probability"),
            changepoints=table,
            effects=effects,
            segments=segments,
            estimates=estimates,
            y=y,
            level=_LEVEL,
            title=f"segmented, {TITLE}",
            notes=self._notes(best) + [APPROXIMATE] * model.is_binned,
            warnings=[message for messages in doubts.values() for message in messages],
            approximate=model.is_binned,
            allowed_for=allowed,
            remarks=remarks.remarks(
                allowed, search.question, effects, segments, round(mixed.minor.mean())
            )
            + [APPROXIMATE] * model.is_binned,
            idata=model,
            model=model,
            alerts=checks.extreme_newest(best.pilot, best.pilot.question, positions),
        )

    def _durations(self, best: _Visited) -> np.ndarray:
        """Under an exponential mean, a step has arrived when it is nine tenths there."""
        m, smoothing = np.array(self._reported[0], int), best.candidate.noise.smoothing or 1
        found = np.full(
            len(m), np.ceil(np.log(0.1) / np.log1p(-smoothing)) if smoothing < 1 else smoothing, int
        )
        for slide in self._slides:
            found[(slide.low <= m) & (m <= slide.high)] = slide.duration
        return found

    def _cap_warnings(self, best: _Visited) -> list[str]:
        limits = self._search.limits
        mass = np.mean(best.pilot.trace.number[best.draws] == limits.most)
        if not max(limits.fewest, 1) < limits.most < self._n // limits.min_segment - 1:
            return []
        if mass > 0.1:
            return [report.cap_advice(limits.most, mass)]
        return [
            f"The series seems to have more steps than the cap of {limits.most} allows. "
            f"Raise it with changepoints=(0, {2 * limits.most})."
        ] * (self._search.plain_steps > limits.most)

    def _notes(self, best: _Visited) -> list[str]:
        notes = [
            f"Read as {self._search.question.kind}. Averaged over {self._search.models} models, "
            f"the probability of a change is {probability_text(self._p_change(self._mixed.m))}. "
            f"The best that agrees has a weight of {best.weight:.2f}, and alone gives "
            f"{probability_text(self._alone(best))}: {best.candidate}. To override, pass model= or "
            "--model."
        ]
        if scale := best.candidate.noise.scale:
            notes.append(f"Its coefficients are on the scale of the {scale}.")
        return notes

    def _disagreement(self) -> list[str]:
        """Say so if weighty models see a change and others see none."""
        sides = [
            [each for each in self._visited if (self._alone(each) > 0.5) == seen]
            for seen in (True, False)
        ]
        shares = [sum(each.weight for each in side) for side in sides]
        if min(shares) < 0.2 or abs(self._alone(sides[0][0]) - self._alone(sides[1][0])) < 0.4:
            return []
        yes, no = sides[0][0].candidate, sides[1][0].candidate
        wanders = no.order > yes.order or no.group.drift > yes.group.drift
        rival = "slowly wandering noise" if wanders else "another kind of noise"
        return [
            f"A change and {'a smooth trend' if no.degree > yes.degree else rival} fit about "
            f"equally well. The models that see a change have a probability of {shares[0]:.2f}."
        ]
