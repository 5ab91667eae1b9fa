"""Runs of one value that are too long for chance: a stuck sensor, or a service that is down.

They have no noise, so no likelihood for the rest can describe them. They are set aside as missing,
and each end is a change.
"""

from typing import NamedTuple

import numpy as np

from cpzoo.arrays import median, quantiles
from cpzoo.engine.priors import STUCK_ODDS, short_term_variance
from cpzoo.engine.terms.base import Effect

#: If values repeat more often than this, a run's ends are in doubt, and it is left to the model.
_USUAL_REPEATS = 1 / 3
#: A run is measured against so many of the values on each side.
_NEIGHBOURS = 9


class Run(NamedTuple):
    start: int
    stop: int
    value: float


def stuck_runs(y: np.ndarray, shortest: int) -> list[Run]:
    """A run is stuck if that is likelier than that each value repeated by chance. Repeats come in
    clusters, so a repeat's chance is taken as the square root of how often they are seen. More than
    a few such runs are a habit of the series."""
    seen = np.flatnonzero(~np.isnan(y))
    values, n = y[seen], len(seen)
    starts = np.flatnonzero(np.diff(values, prepend=np.nan))
    lengths, found = np.diff(starts, append=n), []
    repeats = np.sum(lengths > 1) / (len(lengths) + 1)
    low, high = quantiles(values[starts], [0.05, 0.95])
    is_far = (np.abs(values[starts] - (low + high) / 2) > 1.5 * (high - low)) & (lengths > 2)
    # A value far from all the others is no accident of rounding, and has said where the run is.
    bars = np.log(np.where(is_far, 1, n**2) / STUCK_ODDS)
    is_long = (lengths >= shortest) & (-(lengths - 1) * np.log(repeats + 1e-300) / 2 > bars)
    if not 0 < is_long.sum() <= 2 + np.log(n) or n - lengths[is_long].sum() < 2 * _NEIGHBOURS:
        return []
    for first, length, bar in zip(starts[is_long], lengths[is_long], bars[is_long], strict=True):
        others = lengths[~is_long & (values[starts] == values[first])]
        chance = max(
            repeats, others.sum() / lengths[~is_long].sum(), (others - 1).sum() / (others.sum() + 3)
        )
        is_floor = len(others) > 2 and values[first] in (values.min(), values.max())  # as dry days
        if not is_floor and chance < _USUAL_REPEATS and -(length - 1) * np.log(chance) / 2 > bar:
            start, stop = seen[first] * (first > 0), seen[first + length - 1] + 1
            found.append(Run(int(start), len(y) if stop > seen[-1] else int(stop), values[first]))
    return found


def effects_at_ends(
    run: Run, rest: np.ndarray, draws: int, rng: np.random.Generator
) -> list[tuple[int, Effect]]:
    """Return each end inside the series, with draws of what happens there. It is the level that
    changes if the value is far from those beside it, and otherwise the spread."""
    found, seen = [], np.flatnonzero(~np.isnan(rest))
    for m, beside in (
        (run.start, seen[seen < run.start][::-1]),
        (run.stop, seen[seen >= run.stop]),
    ):
        if not len(beside):
            continue
        near, value = rest[beside[:_NEIGHBOURS]], np.full(draws, run.value)
        wide = rest[beside[: 5 * _NEIGHBOURS]] if len(beside) > 3 else rest[seen]
        spread = max(short_term_variance(wide) ** 0.5, 1.5 * median(np.abs(near - median(near))))
        spread = spread or wide.std()
        if abs(median(near) - run.value) > 3 * spread:
            usual = rng.normal(median(near), 1.25 * spread / len(near) ** 0.5, draws)
            effect = Effect("level", "level", usual, value)
        else:
            usual = spread * rng.lognormal(0, len(wide) ** -0.5, draws)
            effect = Effect("spread", "spread", usual, 0 * value)
        is_start = m == run.start
        m += is_start and effect.kind == "spread"  # the first value was still a true reading
        found.append(
            (m, effect if is_start else effect._replace(before=effect.after, after=effect.before))
        )
    return found
