"""A ragged episode, such as an outbreak or an outage that begins in mid-week.

The model describes one most cheaply as a brief regime of loud noise. If its values lie to one side,
it is told as a change of level and its return.
"""

import numpy as np

from cpzoo.arrays import regime_totals
from cpzoo.detection.changes import Changes
from cpzoo.detection.mattering import shortest_spread

#: Its mean must be so many of its own standard errors from the level, which three wild values alone
#: cannot be; and so many of the standard deviations on either side.
_ONE_SIDED, _FAR = 2.0, 3.0


def with_episodes(changes: Changes, values: np.ndarray, rng: np.random.Generator) -> Changes:
    """``values`` is the series without its season and covariates."""
    kinds, n = [effect.kind for effect in changes.effects], len(values)
    if not {"level", "spread"} <= set(kinds):
        return changes
    level, spread = (changes.effects[kinds.index(kind)] for kind in ("level", "spread"))
    count, total = (
        regime_totals(each, changes.m)[:, 1:-1]
        for each in (~np.isnan(values), np.nan_to_num(values))
    )
    mean, error = total / count.clip(1), spread.after[:, :-1] / np.sqrt(count.clip(1))
    usual = np.maximum(spread.before[:, :-1], spread.after[:, 1:])
    distance = np.minimum(abs(mean - level.before[:, :-1]), abs(mean - level.after[:, 1:]))
    is_loud = np.asarray(spread.changed) & (changes.m < n)
    found = is_loud[:, :-1] & is_loud[:, 1:] & (spread.after[:, :-1] > usual)
    found &= (count > 0) & (np.diff(changes.m) < shortest_spread(n))
    found &= distance > np.maximum(_ONE_SIDED * error, _FAR * usual)
    if not found.any():
        return changes
    squares = regime_totals(np.nan_to_num(values) ** 2, changes.m)[:, 1:-1] / count.clip(1)
    drawn = rng.normal(mean, np.sqrt((squares - mean**2).clip(0) / count.clip(1)))
    starts, ends = ([(0, 0), each] for each in ((0, 1), (1, 0)))
    effects = list(changes.effects)
    effects[kinds.index("level")] = level._replace(
        before=np.where(np.pad(found, ends), np.pad(drawn, ends), level.before),
        after=np.where(np.pad(found, starts), np.pad(drawn, starts), level.after),
        changed=level.changed | np.pad(found, starts) | np.pad(found, ends),
    )
    return changes._replace(effects=effects)
