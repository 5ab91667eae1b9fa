"""Choosing cycles and stretches of the calendar on a screen, the one that explains most first."""

import numpy as np
import pandas as pd

from cpzoo.arrays import median
from cpzoo.data.clock import Clock
from cpzoo.data.recurring import CALENDARS, Calendar, Stretch
from cpzoo.detection import cycles
from cpzoo.detection.cycles import Cycle, Offer
from cpzoo.detection.screen import Fit, Screen
from cpzoo.detection.stretches import Found, Phases
from cpzoo.engine import priors

_MOST_CYCLES, _MOST_STRETCHES = 3, 16


def _calendars(dates: pd.DatetimeIndex) -> dict[Calendar, Phases]:
    """Return those that turn twice, and have too many phases for waves to give them any shape."""
    span, found = dates[-1] - dates[0], dict[Calendar, Phases]()
    for calendar in CALENDARS:
        coarsest = calendar.turn / 13 if calendar.is_joined else pd.Timedelta(days=2)
        if span >= 1.95 * calendar.turn and span / len(dates) <= coarsest:
            phases = Phases(calendar.phase(dates), calendar.size, calendar.is_joined)
            found |= {calendar: phases} if len(phases.seen) >= min(13, calendar.size) else {}
    return found


class Selection:
    """Adds what explains the most, until nothing is worth its cost; then chooses each again."""

    def __init__(self, screen: Screen, clock: Clock, dates: pd.DatetimeIndex | None) -> None:
        self.screen, self._clock = screen, clock
        steps = np.diff(screen.times)  # scattered times cannot show an edge
        is_regular = np.mean(np.abs(steps / median(steps) - 1) < 0.1) > 0.5
        self._phases = _calendars(dates) if dates is not None and is_regular else {}
        self.cycles, self.found = dict[float, Cycle](), dict[Stretch, Found]()
        self._add()
        self._choose_again()

    def _stretch(self, fit: Fit, calendars: list[Calendar]) -> tuple[Stretch, Found] | None:
        found = {each: self._phases[each].best(fit) for each in calendars}
        calendar = max(found, key=lambda each: found[each].score, default=None)
        if calendar is None or found[calendar].score <= 0 or len(self.found) >= _MOST_STRETCHES:
            return None
        stretch = Stretch(calendar, *found[calendar][:2])
        return None if stretch in self.found else (stretch, found[calendar])

    def _cycle(self, fit: Fit) -> Offer | None:
        offers = [
            cycles.offer(fit, each, self.cycles.get(each.period, Cycle(0, 0)).harmonics)
            for each in cycles.candidate_cycles(fit, self._clock, list(self.cycles.values()))
            if each.period in self.cycles or len(self.cycles) < min(_MOST_CYCLES, fit.n // 16)
        ]
        best = max(offers, key=lambda each: each.score, default=None)
        if best is None or best.score <= 1:
            return None
        period = best.cycle.period
        if best.cycle.odds < priors.CYCLE_ODDS and period > 24 * fit.pace:
            # No calendar accounts for a switch between two levels, so each switch is a change.
            size = min(round(period / fit.pace), 1000)
            phases = Phases(((fit.times / period + 0.5 / size) % 1 * size).astype(int), size)
            found = phases.best(fit)
            column = 1.0 * ((phases.phase - found.first) % size < found.length)
            if fit.gain_from(column) + np.log(found.odds / fit.n) > best.score:
                return None
        return best

    def _take(self, stretch: Stretch, found: Found) -> None:
        self.found[stretch] = found
        self.screen.choose(stretch, 1.0 * stretch.holds(self._phases[stretch.calendar].phase))

    def _take_cycle(self, cycle: Cycle) -> None:
        self.cycles[cycle.period] = cycle
        self.screen.chosen[cycle.period] = cycle.waves(self.screen.times)

    def _add(self) -> None:
        for _ in range(2 * _MOST_STRETCHES):
            raw, tame = self.screen.fits()
            offer = self._cycle(tame)  # a certain weekday of the month waits for the week's pattern
            stretch = self._stretch(raw, [k for k in self._phases if k.is_joined or not offer])
            # Waves would blur a sharp stretch, so those that explain less than it does must wait.
            bar = stretch[1].explained / raw.total * tame.total if stretch else -1.0
            if offer and len(better := np.flatnonzero(offer.explained > bar)):
                self._take_cycle(offer.cycle._replace(harmonics=int(better[-1]) + 1))
                self._place_again()
            elif stretch:
                self._take(*stretch)
            else:
                break

    def _choose_again(self) -> None:
        for cycle in list(self.cycles.values()):
            del self.screen.chosen[cycle.period], self.cycles[cycle.period]
            fit = self.screen.fits()[1]
            if (offer := cycles.offer(fit, cycle)).score > 1:
                is_usual = cycle.odds == priors.CYCLE_ODDS
                self._take_cycle(cycles.generous(fit, offer.cycle) if is_usual else offer.cycle)
        self._place_again()
        for stretch in sorted(self.found, key=lambda each: self.found[each].score):
            total, found = self.screen.fit().total, self._drop(stretch)
            without = self.screen.fit()
            if without.gain(without.total - total) + np.log(found.odds / without.n**0.5) > 0:
                self._take(stretch, found)

    def _drop(self, stretch: Stretch) -> Found:
        del self.screen.chosen[stretch]
        return self.found.pop(stretch)

    def _place_again(self) -> None:
        """Move each stretch's ends, now that more is known of the rest, if the fit gains by it."""
        for stretch in [each for each in self.found if each.calendar.is_joined]:
            found = self._drop(stretch)
            self._take(stretch, found)  # so that its two columns come last
            fit = self.screen.fit()
            again = self._stretch(fit.given_back(slice(-2, None)), [stretch.calendar])
            if again is not None:
                self._drop(stretch)
                self._take(*again)
                if self.screen.fit().total > fit.total:
                    self._drop(again[0])
                    self._take(stretch, found)
