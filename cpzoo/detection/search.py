"""Finding the groups of models that hold the posterior, by climbing from each to its neighbours."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from cpzoo.data.ranks import on_scale
from cpzoo.data.smoothing import unsmoothed
from cpzoo.detection.burst_changes import bursts_beside, whether_each_is_a_burst
from cpzoo.detection.bursts import Bursts
from cpzoo.detection.candidates import Group, Noise, noises
from cpzoo.detection.changes import Changes, mixture
from cpzoo.detection.marginal import log_copula_factor
from cpzoo.detection.pilot import BinnedPilot, Pilot
from cpzoo.detection.question import Limits, Question
from cpzoo.detection.terms import design_of
from cpzoo.engine.problem import Design
from cpzoo.engine.terms.drift import cosines_needed

#: A group with less of the posterior than this is left out of the answer.
_NEGLIGIBLE = 0.002
#: One that is so many nats behind is let go, with its memory.
_HOPELESS = 20.0
#: A noise that is so many more behind, for each value, is not tried with other terms.
_UNSUITED = 0.3


class Effort(NamedTuple):
    """How the chains are run."""

    #: Works like `map`, perhaps on several cores.
    each: Callable[[Callable, Iterable], Iterable]
    #: Shows what is being done.
    tell: Callable[[str], None]
    tune: int | None = None
    thin: int = 1
    #: How many draws the answer rests on. By default, as many as its precision needs.
    draws: int | None = None


class Bursty(NamedTuple):
    """A series' bursts, the question of its other values, and the search for changes in how often
    they come. The evidence is that of all but those other values."""

    bursts: Bursts
    rest: Question
    frequency: "Search"
    log_evidence: float


class Search:
    pilot_type = Pilot

    def __init__(
        self, question: Question, limits: Limits, rng: np.random.Generator, effort: Effort
    ) -> None:
        self.question, self.limits, self._rng, self.effort = question, limits, rng, effort
        #: The pilots of the groups that may matter.
        self.pilots: dict[Group, Pilot] = {}
        self._tried, self._unsuited = set[Group](), set[tuple[Noise, bool | None]]()
        #: How many candidates were tried, and the most steps that were plain to any.
        self.models = self.plain_steps = 0
        self._designs: dict[tuple, Design] = {}
        self._modelled = cache(self._on_scale)

    def _on_scale(self, noise: Noise, has_bursts: bool) -> tuple[np.ndarray, float]:
        question, log_factor = self.question, 0.0
        if has_bursts and self.bursty:
            question, log_factor = self.bursty.rest, self.bursty.log_evidence
        if noise.smoothing:
            values, own = unsmoothed(question.y, noise.smoothing)
            return values.to_numpy(), own
        y = on_scale(question.y, noise.log, noise.ranks, noise.resolution(question)).to_numpy()
        if noise.ranks:
            return y, log_factor + log_copula_factor(question.y, question.resolution, y)
        return y, log_factor - (np.nansum(y) if noise.log else 0.0)

    @cached_property
    def bursty(self) -> "Bursty | None":
        """Bursts are sought once, in what the best of the first groups leaves of the season."""
        question = self.question
        if (bursts := bursts_beside(self.best)) is None:
            return None
        asked = whether_each_is_a_burst(question, bursts)
        limits = Limits.of(len(question.y), None, self.limits.min_segment)
        frequency = type(self)(asked, limits, self._rng.spawn(1)[0], self.effort)
        frequency.run()
        total = bursts.log_evidence + logsumexp([p.log_weight for p in frequency.pilots.values()])
        return Bursty(bursts, question.without(bursts.is_burst), frequency, total)

    def _plain(self, noise: Noise) -> Group:
        return Group(noise, has_memory=False if noise.likelihood.has_link else None)

    def _new_pilot(self, group: Group) -> Pilot:
        kinds = group.kinds(self.question)
        scale = self.question.background.profile and group.noise
        key = group.is_smooth, group.reshapes, group.drift, kinds == ["slope"], scale
        if key not in self._designs:
            self._designs[key] = design_of(self.question, group)
        design, modelled = (
            self._designs[key].varying(kinds),
            self._modelled(group.noise, group.has_bursts),
        )
        rng = self._rng.spawn(1)[0]
        question = self.bursty.rest if group.has_bursts and self.bursty else self.question
        return self.pilot_type(group, question, self.limits, design, modelled, rng)

    def _try(self, groups: list[Group]) -> None:
        """Run their pilots, and let go of any that can no longer matter. A long series says more
        in each sweep."""
        pilots, effort = list(map(self._new_pilot, groups)), self.effort
        draws = int(np.clip(30_000 / len(self.question.y), 25, 60))
        tune = self.pilot_type.tune if effort.tune is None else effort.tune
        list(effort.each(lambda pilot: pilot.start(tune, draws, effort.thin), pilots))
        for pilot in pilots:
            self.pilots[pilot.group] = pilot
            self._tried.add(pilot.group)
            self.models += len(pilot.problem.orders) * int(np.prod(pilot.problem.prior.term_stages))
            self.plain_steps = max(self.plain_steps, pilot.plain_steps)
        least = self.best.log_weight - _HOPELESS
        self._unsuited |= {
            (pilot.group.noise, pilot.group.has_memory)
            for pilot in pilots
            if pilot.log_weight < least - _UNSUITED * (len(self.question.y) + 100)
            and pilot.group.noise != self.best.group.noise
            and pilot.group.has_memory == self.best.group.has_memory
        }
        self.pilots = {k: each for k, each in self.pilots.items() if each.log_weight >= least}

    def _fresh(self, groups: Iterable[Group]) -> Iterator[Group]:
        may_burst = self.limits.is_open and not self.question.vary and self.question.errors is None
        may_burst &= not self.question.along
        for group in dict.fromkeys(groups):
            is_new = group not in self._tried and group.suits(self.question)
            is_new &= (group.noise, group.has_memory) not in self._unsuited
            if is_new and (
                not group.has_bursts or (may_burst and not group.noise.smoothing and self.bursty)
            ):
                yield group

    @property
    def best(self) -> Pilot:
        return max(self.pilots.values(), key=lambda pilot: pilot.log_weight)

    def weights(self) -> dict[Group, float]:
        """Return the posterior probability of each group that matters, the largest first."""
        shares = softmax([pilot.log_weight for pilot in self.pilots.values()])
        kept = {
            k: share for k, share in zip(self.pilots, shares, strict=True) if share > _NEGLIGIBLE
        }
        return {k: kept[k] / sum(kept.values()) for k in sorted(kept, key=lambda k: -kept[k])}

    @cached_property
    def _drift(self) -> int:
        """It is judged once, on what the best of the first groups leaves before its changes."""
        problem = self.best.problem
        left = problem.rough_links - self.best.mode.beta @ problem.design.columns
        return cosines_needed(left[problem.size > 0])

    def _may_drift(self) -> bool:
        """Return whether the best model has more in it than a step or two, or steps that are plain
        and abrupt. A drift's chain is slow, and could stand in for nothing less."""
        best = self.best
        parts = len(best.mode.what) + len(best.mode.pacf) + best.candidate_at(best.mode).degree
        return (
            len(best.mode.what) > 1.5 * best.plain_steps and parts > 2 and not self.question.along
        )

    def _neighbours(self) -> Iterator[Group]:
        """Ranks cannot see a peak grow that was already the highest. So a season that may change
        is tried under every noise, and not only under the best."""
        best, drift = self.best, self._drift if self._may_drift() else 0
        yield from best.group.neighbours(self._plains, bool(len(best.mode.pacf)), drift)
        if best.group.noise.ranks:
            reshaped = best.group._replace(reshapes=True)
            yield from reshaped.with_each_noise(self._plains, bool(len(best.mode.pacf)))

    def run(self) -> None:
        self._plains = [self._plain(noise) for noise in noises(self.question)]
        new = list(self._fresh(self._plains))
        while new:  # ends: each turn tries a new group, of finitely many
            self.effort.tell(f"Weighing models: {len(self._tried)} groups so far")
            self._try(new)
            if not np.isfinite(self.best.log_weight):
                break
            # A few at a time, so that the next are neighbours of any that is better.
            new = list(islice(self._fresh(self._neighbours()), 2))
        if not self.pilots or not np.isfinite(self.best.log_weight):
            failures = [pilot.failure for pilot in self.pilots.values() if pilot.failure]
            raise (
                failures[0]
                if failures
                else ValueError(
                    "No model could be fitted to y. Are its values extremely large or small?"
                )
            )

    def lengthen(self, draws: float) -> None:
        """Run on until the groups share so many draws, nearly in proportion to their weights."""
        wanted = {
            self.pilots[group]: draws * weight**0.8 for group, weight in self.weights().items()
        }
        short = [pilot for pilot in wanted if wanted[pilot] > 1.3 * len(pilot)]
        self.effort.tell("Sampling")

        def extend(pilot: Pilot) -> None:
            pilot.extend(int(wanted[pilot]) - len(pilot), self.effort.thin)
            if len(wanted) > 1 and len(pilot) > 2 * pilot.weighed_at:
                pilot.weigh()

        list(self.effort.each(extend, short))

    def positions(self, draws: int) -> np.ndarray:
        """Return so many draws of the changes, from all the groups."""
        self.lengthen(draws)
        weights = self.weights()
        parts = [Changes(m, [], m[:, 0]) for m in (self.pilots[k].trace.position for k in weights)]
        mixed = mixture(parts, list(weights.values()), draws, len(self.question.y)).m
        return self._rng.permutation(mixed)


class BinnedSearch(Search):
    """For a long series."""

    pilot_type = BinnedPilot

    def _plain(self, noise: Noise) -> Group:
        return Group(noise, has_memory=False)

    def _try(self, groups: list[Group]) -> None:
        """Two at a time, since each holds several copies of the series."""
        for first in range(0, len(groups), 2):
            super()._try(groups[first : first + 2])
