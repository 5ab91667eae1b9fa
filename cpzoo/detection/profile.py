"""Whether a season is too intricate for waves and stretches, and so needs a profile."""

import numpy as np

from cpzoo.data.clock import Clock
from cpzoo.data.profiles import BY_UNIT, profile_column
from cpzoo.data.recurring import Stretch
from cpzoo.detection.cycles import TURNS, Cycle
from cpzoo.detection.screen import Screen
from cpzoo.detection.screened_rows import LATEST, Rows
from cpzoo.engine import priors

#: More stretches than this in a day or a week are better told as a profile.
_FEW_STRETCHES = 4


def _phases(rows: Rows, clock: Clock, cycles: list[Cycle]) -> dict[str | int, np.ndarray]:
    """Return each row's phase in each period that is worth trying. Without dates, a long cycle may
    be a day, of which five or seven make a week."""
    if rows.dates is not None:
        has_hours = clock.steps_in("day") > 2
        return {unit: each.phase(rows.dates) for unit, each in BY_UNIT.items() if has_hours}
    periods = [int(each.period) for each in cycles if each.period % 1 == 0 and clock.is_even]
    days = [day for day in periods if 2 * max(priors.HARMONICS) < day < len(rows.times) / TURNS]
    return {k * day: rows.times % (k * day) for day in days for k in (1, 5, 7)}


def period_of_profile(
    rows: Rows, clock: Clock, cycles: list[Cycle], stretches: list[Stretch]
) -> str | int | None:
    """Return the one whose profile says more than these waves and stretches do, if any does."""
    rows = rows.take(slice(-LATEST, None))
    if not (
        (cycles or stretches) and np.ptp(rows.values) and (phases := _phases(rows, clock, cycles))
    ):
        return None
    screen = Screen(*rows[:3])
    bare = screen.fits()[1]
    screen.chosen |= {cycle.period: cycle.waves(rows.times) for cycle in cycles}
    for stretch in stretches:
        screen.choose(stretch, stretch.column(rows.dates))
    fit = screen.fits()[1]
    is_intricate = sum(each.calendar.is_by_minute for each in stretches) > _FEW_STRETCHES
    if not is_intricate and max(map(fit.gain_from_phases, phases.values())) < np.log(fit.n):
        return None
    best = max(phases, key=lambda period: bare.gain_from_phases(phases[period]))
    if isinstance(best, int):  # no calendar accounts for a step or two a turn, so they are changes
        steps = np.sort(np.diff(profile_column(rows.values, phases[best])[: best + 1]) ** 2)
        if steps[-2:].sum() > steps.sum() / 2:
            return None
    return best if bare.gain_from_phases(phases[best]) > 0 else None
