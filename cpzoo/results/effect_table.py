"""The size of each reported change, from draws of what lies on either side of the changes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cpzoo.arrays import median, quantiles
from cpzoo.data.clock import clock_of
from cpzoo.engine.terms.base import Effect
from cpzoo.results.gaps import Gaps
from cpzoo.results.placements import Placements
from cpzoo.results.report import median_and_ends
from cpzoo.results.summary import EFFECT_COLUMNS


def _borders(m: np.ndarray, n: int) -> np.ndarray:
    """The first position that is nearest to each reported change, and the end."""
    return np.concatenate([[1], (m[1:] + m[:-1]) // 2 + 1, [n]])


def matching(draws: np.ndarray, ends: np.ndarray, n: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each reported change, given its position and interval, the draws that have it and its
    slot in each.

    A draw has it if it has a change in the credible interval and nearer to this one than to any
    other reported. Of several, the nearest counts.
    """
    placements, borders = Placements(draws, n), _borders(ends[:, 0], n)
    return [
        placements.nearest_within(m, max(low, borders[i]), min(high, borders[i + 1] - 1))
        for i, (m, low, high) in enumerate(ends)
    ]


def _outermost(draws: np.ndarray, low: int, high: int) -> tuple[np.ndarray, np.ndarray]:
    """In each draw, the first and the last slot with a change from low to high."""
    inside = (draws >= low) & (draws <= high)
    return inside.argmax(axis=1), inside.shape[1] - 1 - inside[:, ::-1].argmax(axis=1)


def _across(
    effect: Effect, at: tuple[np.ndarray, np.ndarray], others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the two sides of some changes, each with the steps of the others in its draw."""
    steps = np.where(others, effect.after[at[0]] - effect.before[at[0]], 0)
    order = np.sign(np.arange(steps.shape[1]) - at[1][:, None])
    earlier, later = ((steps * (order == side)).sum(axis=1) for side in (-1, 1))
    return effect.before[at] - earlier, effect.after[at] + later


def size_of(
    effect: Effect,
    at: np.ndarray | tuple[np.ndarray, np.ndarray],
    before: np.ndarray,
    after: np.ndarray,
    shares: list[float],
    is_signed: bool,
) -> tuple[float, ...]:
    """Return the columns from ``size`` to ``after``, given the two sides in the draws ``at``."""
    size, relative = quantiles(after - before, shares), np.full(3, np.nan)
    if effect.growth is not None and not np.isnan(effect.growth[0][at]).all():
        before, after = (growth[at] for growth in effect.growth)
        before, after = (each[~np.isnan(before)] for each in (before, after))
        relative = quantiles((1 + after) / (1 + before) - 1, shares)
    elif (
        quantiles(before, 0.001) > 0
        and quantiles(after, 0.001) >= 0
        and effect.kind not in ("slope", "correlation")
        and not (is_signed and effect.kind == "level")
    ):
        relative = quantiles(after / np.maximum(before, 1e-100) - 1, shares)
    return *size, *relative, median(before), median(after)


def effect_table(
    effects: Sequence[Effect],
    draws: np.ndarray,
    changes: pd.DataFrame,
    y: pd.Series | pd.DataFrame,
    level: float,
    transient: float = 0.0,
) -> pd.DataFrame:
    """Sizes are posterior medians, given that the thing changed there.

    A regime among missing values is little more than a draw from the prior. So a change among them
    is measured from one side of them to the other. So is one across any other changes that lie
    within the share ``transient`` of the reported regime beside it.
    """
    rows, shares = [], median_and_ends(level)
    reshaped = list[int]()  # where a season changed its shape far more than its swing
    signed, owners = np.atleast_1d((np.asarray(y) < 0).any(axis=0)), list[tuple[int, ...]]()
    ends = np.column_stack([changes[name].to_numpy() for name in ("m", "m_lower", "m_upper")])
    gaps = Gaps(y if y.ndim == 1 else y.max(axis=1))
    borders = _borders(ends[:, 0], len(y))
    lengths = np.diff(ends[:, 0], prepend=0, append=len(y))
    for i, (chosen, slots) in enumerate(matching(draws, ends, len(y))):
        m, low, high = ends[i]
        outer = slots, slots
        if gap := gaps.holding(low, high):
            span = np.clip([min(low, gap[0]), max(high, gap[1])], borders[i], borders[i + 1] - 1)
            outer = _outermost(draws[chosen], *span)
        own, reach = draws[chosen, slots, None], transient * lengths[i : i + 2]
        is_near = (draws[chosen] >= np.maximum(own - reach[0], borders[i])) & (
            draws[chosen] <= np.minimum(own + reach[1], borders[i + 1] - 1)
        )
        changed = [
            each.before[chosen, slots] != each.after[chosen, slots]
            if each.changed is None
            else each.changed[chosen, slots]
            for each in (effects if len(chosen) else ())
        ]
        likeliest = max((np.mean(each) for each in changed), default=0)
        for effect, mask in zip(effects, changed, strict=False):
            if not mask.any() or mask.mean() < min(0.5, likeliest):
                continue
            at = chosen[mask], slots[mask]
            if effect.changed is None:
                before = effect.before[at[0], outer[0][mask]]
                after = effect.after[at[0], outer[1][mask]]
            else:
                before, after = _across(effect, at, is_near[mask] & effect.changed[at[0]])
            if np.isnan(after - before).any():
                continue
            owners.append(effect.columns)
            size = size_of(effect, at, before, after, shares, signed[effect.columns[:1] or 0])
            if effect.kind == "season" and median(effect.extent[at]) > 3 * abs(size[0]):
                reshaped.append(int(m))
            rows.append((m, effect.kind, *size, mask.mean()))
    values = np.array([row[2:] for row in rows], float).reshape(-1, len(EFFECT_COLUMNS) - 2)
    kinds = pd.Series([row[1] for row in rows])
    columns = np.array([row[0] for row in rows], int), kinds, *values.T
    table = pd.DataFrame(dict(zip(EFFECT_COLUMNS, columns, strict=True)))
    for place, name in enumerate(("column", "partner") if y.ndim > 1 else ()):
        names = [y.columns[each[place]] if place < len(each) else None for each in owners]
        table[name] = pd.Series(names, dtype=object)
    table.attrs = {
        "nouns": {each.kind: each.noun for each in effects},
        "unit": clock_of(y.index).unit,
        "reshaped": reshaped,
    }
    return table
