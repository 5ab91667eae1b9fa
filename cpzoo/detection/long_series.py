"""The search over models for a long series, whose pilots run on bins."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cpzoo.detection.candidates import Candidate
from cpzoo.detection.cycles import Cycle, usual_periods
from cpzoo.detection.evidence import likeliest_draw
from cpzoo.detection.pilot import Pilot
from cpzoo.detection.search import Search, Weighed
from cpzoo.inference.compiled import map_in
from cpzoo.kernels.binned.evidence import EDGE, WHAT
from cpzoo.kernels.segmented.density import State
from cpzoo.programs.binned.chain import padded, run_sweeps, to_trace
from cpzoo.programs.binned.search import ReferenceSearch

_MANY = 20


class BinnedPilot(Pilot):
    search: ReferenceSearch

    def start(self, fewest: int) -> None:
        """The work waits for `rough_log_evidence`, which may run in another thread."""

    def rough_log_evidence(self) -> float:
        self.search = ReferenceSearch(self.problem, self._rng)
        return self.search.log_evidence()

    @property
    def changes(self) -> int:
        """Of the reference fit."""
        return len(self.search.fit.table) - 1

    def refine(self) -> None:
        self.search.refine()
        self.crowded, self._tables = self.search.crowded, [self.search.table_on(self.search.bins)]

    def advance(self, draws: int, warm_up: bool = False) -> None:
        drawn = run_sweeps(self.search, self._rng, self._tables[-1], draws)
        self._tables = drawn[-1:] if warm_up else self._tables + drawn
        slots = max(1, *(len(table) - 1 for table in self._tables))
        self.trace = to_trace(self.search, self._rng, self._tables, slots)
        self.state = self._state(-1)

    def _state(self, draw: int) -> State:
        parts = [part[draw].copy() for part in self.trace[:4]]
        return State._make([*parts, np.zeros(len(self.problem.y))])

    def log_evidence(self) -> tuple[float, State]:
        tables, number = padded(self._tables, self.trace.changes.shape[1])
        codes = tables[:, 1:, EDGE] * len(self.problem.what_prior) + tables[:, 1:, WHAT]
        best, _, log_share = likeliest_draw(codes, number, any_number=self.changes > _MANY)
        return self.search.log_evidence(self._tables[best]) - log_share, self._state(best)


class _Rough(NamedTuple):
    log_weight: float
    changes: int


class BinnedSearch(Search):
    """A rough fit comes first, and a candidate that it leaves far behind gets no chain."""

    pilot_type = BinnedPilot
    _ruled_out: frozenset[Cycle] = frozenset()

    def run(self) -> None:
        self._rough: dict[Candidate, _Rough] = {}
        self._finished: set[Candidate] = set()
        super().run()
        if switching := set(filter(self._is_switching, self.best.pilot.candidate.cycles)):
            self._ruled_out, self.tried, self.considered = self._ruled_out | switching, {}, set()
            self.run()

    def _is_switching(self, cycle: Cycle) -> bool:
        """Whether a step up and a step down in each turn fit better than the cycle alone. Memory
        can blur such steps into a wave, but they are better told as changes."""
        clock = self.question.clock
        turns = np.ptp(clock.times) / cycle[0]
        if len(clock.times) < 48 * turns or cycle[0] in usual_periods(clock, 1):
            return False
        plain = {c: rough for c, rough in self._rough.items() if not c.order}
        waves = [rough.log_weight for c, rough in plain.items() if cycle in c.cycles]
        return any(
            abs(rough.changes / turns - 2) < 0.2 and rough.log_weight > max(waves, default=np.inf)
            for candidate, rough in plain.items()
            if cycle not in candidate.cycles
        )

    def fresh(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        return super().fresh(
            each._replace(cycles=tuple(c for c in each.cycles if c not in self._ruled_out))
            for each in candidates
        )

    def _fit_roughly(self, pilot: BinnedPilot) -> None:
        with np.errstate(all="ignore"):
            log_weight = self.log_weight(pilot, pilot.rough_log_evidence())
        self._rough[pilot.candidate] = _Rough(log_weight, pilot.changes)

    def _first_run(self, pilot: Pilot) -> Weighed:
        assert isinstance(pilot, BinnedPilot)
        with np.errstate(all="ignore"):
            pilot.refine()
        draws = int(np.clip(3000 / (pilot.changes + 1), 25, 100))
        pilot.advance(draws // 5, warm_up=True)
        pilot.advance(draws)
        return self.weigh(pilot)

    def _longer_run(self, pilot: Pilot) -> Weighed:
        pilot.advance(2 * len(pilot.number))
        return self.weigh(pilot)

    def log_weight(self, pilot: Pilot, log_evidence: float) -> float:
        """With many changes the evidence has a Monte Carlo error of many nats, so each thing that
        makes a model richer must gain more than that."""
        assert isinstance(pilot, BinnedPilot)
        noise, degree, order, cycles = pilot.candidate
        extras = (noise == "negative_binomial") + min(degree, 2) + order + len(cycles)
        error = 2 * max(pilot.changes - _MANY, 0) ** 0.5
        return super().log_weight(pilot, log_evidence) - extras * error

    def _run_pilots(self, new: list[Candidate]) -> None:
        """Two at a time, since each holds several copies of the series."""
        waiting: list[BinnedPilot] = []
        while new:  # ends: no candidate comes twice
            pilots, new = self.pilots(new[:2]), new[2:]
            map_in(self.pool, self._fit_roughly, pilots)
            self.considered.update(pilot.candidate for pilot in pilots)
            # Memory beside many changes may fit badly where the changes alone would fit well.
            busy = [pilot.candidate for pilot in pilots if pilot.changes > _MANY]
            plain = self.fresh(each._replace(order=0, degree=0) for each in busy)
            new = list(dict.fromkeys([*plain, *new]))
            waiting = [each for each in waiting + pilots if self._is_hopeful(each.candidate)]
            waiting.sort(key=lambda pilot: -self._rough[pilot.candidate].log_weight)
            if waiting and not new and waiting[0].changes > _MANY:  # chains cost much: climb first
                new = self.fresh(waiting[0].candidate.neighbours(self.question))
        while waiting:  # ends: each turn takes some
            self.keep(map_in(self.pool, self._first_run, waiting[:2]))
            self._finished.update(pilot.candidate for pilot in waiting[:2])
            self.crowded, waiting = self.best.pilot.crowded, waiting[2:]
        # The chains may have shown that rough fits are too rough to rule out so many.
        if revived := [c for c in self._rough if c not in self._finished and self._is_hopeful(c)]:
            self._run_pilots(sorted(revived, key=str))

    def _is_hopeful(self, candidate: Candidate) -> bool:
        """A chain gains some nats on each change that two rough fits disagree about, and more if
        the noise was misjudged. If they agree on many changes, it gains about as much for both."""
        own, top = self._rough[candidate], max(self._rough.values())
        apart, slack = abs(own.changes - top.changes), 100 + 0.005 * len(self.question.y)
        if top.changes > _MANY and apart < 0.2 * top.changes:
            gain = self.best.log_weight - top.log_weight if self.tried else 0
            return own.log_weight + 10 + apart + max(gain - top.changes, 0) / 3 > top.log_weight
        return own.log_weight + slack + 4 * apart > top.log_weight
