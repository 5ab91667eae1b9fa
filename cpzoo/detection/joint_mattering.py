"""Which of a table's changes count, given what matters in each of its columns.

A step that is small for its column's range does not count if that column wanders. It is *minor* if
the column has any memory, and so is a step that a column often takes by itself. Minor changes count
only if no others do. These are tastes, not priors.
"""

from typing import NamedTuple

import numpy as np

from cpzoo.arrays import median
from cpzoo.engine.terms.base import Effect

#: A step or a bend is small if it is less than this share of the range. Several columns' add up,
#: as their squares do.
_OF_THE_RANGE = 0.25
#: A column wanders if an error loses less than this share in a step, and has a memory if any
#: partial autocorrelation is larger.
_FADING = 0.1
#: A column has a habit if it steps alone so many times. A step of the second multiple of its usual
#: one is no part of that.
_OFTEN, _UNUSUAL = 6, 3
#: Columns may follow one another by a few rows: this share of them all, within these limits.
_LAG, _LAG_LIMITS = 0.005, (2, 5)


class Weighted(NamedTuple):
    """A change counts if its effects' weights add up to 1, and is not minor if the second do."""

    effect: Effect
    weight: np.ndarray | float = 1.0
    major: np.ndarray | float = 1.0
    #: In which draws its column has a memory.
    remembers: np.ndarray | bool = False


def beside_its_memory(
    effect: Effect, extent: np.ndarray, span: float, pacf: np.ndarray
) -> Weighted:
    weight = np.minimum((extent / (_OF_THE_RANGE * span + 1e-300)) ** 2, 1)
    wanders, remembers = np.prod(1 - pacf, axis=1) < _FADING, (np.abs(pacf) > _FADING).any(axis=1)
    counted, major = (np.where(each[:, None], weight, 1) for each in (wanders, remembers))
    return Weighted(effect, counted, major, remembers[:, None])


def _habits(found: list[Weighted], major: np.ndarray) -> np.ndarray:
    """Return which changes are only steps that one column often takes up and down, as under a
    thermostat."""
    is_habit = np.zeros(major.shape, bool)
    for effect, _, weight, remembers in found:
        own = np.asarray(effect.changed) * weight
        is_alone = (own > 0) & (major - own < 1) & (effect.kind == "level") & remembers
        is_alone &= is_alone.sum(axis=1, keepdims=True) >= _OFTEN
        steps = np.where(is_alone, effect.after - effect.before, 0)
        is_alone &= 2 * abs(steps.sum(1, keepdims=True)) < abs(steps).sum(1, keepdims=True)
        if is_alone.any():
            is_habit |= is_alone & (effect.extent < _UNUSUAL * median(effect.extent[is_alone]))
    return is_habit


def _joined(effects: list[Effect], m: np.ndarray, n: int, lag: float) -> None:
    """Make changes that come close together one, unless the later undoes some of the earlier."""
    is_close = (np.diff(m) <= lag) & (m[:, :-1] < n) & (m[:, 1:] < n)
    for slot in np.flatnonzero(is_close.any(axis=0))[::-1]:
        rows, pair = is_close[:, slot].copy(), np.s_[:, slot : slot + 2]
        for each in effects:
            steps = (each.after[pair] - each.before[pair]) * np.asarray(each.changed)[pair]
            rows &= ~(steps.prod(axis=1) < 0)
        for each in effects:
            changed = np.asarray(each.changed)
            later = rows & changed[:, slot + 1]
            only = later & ~changed[:, slot]
            each.before[only, slot] = each.before[only, slot + 1]
            each.after[later, slot] = each.after[later, slot + 1]
            changed[later, slot], changed[rows, slot + 1] = True, False
        m[rows, slot + 1] = n


def with_known(
    found: list[Weighted], m: np.ndarray, known: list[tuple[int, Effect]]
) -> tuple[list[Weighted], np.ndarray]:
    """Add changes whose positions are certain. Their effects' arrays have a value for each draw."""
    places = np.unique([position for position, _ in known])
    m = np.hstack([m, np.tile(places, (len(m), 1))])
    order, size = np.argsort(m, axis=1, kind="stable"), m.shape[1] - len(places)

    def placed(values: np.ndarray | float, slots: slice | int) -> np.ndarray:
        table = np.zeros(m.shape, np.result_type(values))
        table[:, slots] = values
        return np.take_along_axis(table, order, axis=1)

    def moved(each: Weighted, slots: slice | int) -> Weighted:
        effect = each.effect
        growth = effect.growth and (
            placed(effect.growth[0], slots),
            placed(effect.growth[1], slots),
        )
        effect = effect._replace(
            before=placed(effect.before, slots),
            after=placed(effect.after, slots),
            changed=None if effect.changed is None else placed(effect.changed, slots),
            growth=growth,
            moved=placed(effect.extent, slots),
        )
        return Weighted(
            effect, placed(each.weight, slots), placed(each.major, slots), each.remembers
        )

    found = [moved(each, slice(size)) for each in found]
    found += [moved(Weighted(effect), size + places.searchsorted(at)) for at, effect in known]
    return found, np.take_along_axis(m, order, axis=1)


def counted(
    found: list[Weighted], m: np.ndarray, n: int, is_choosy: bool
) -> tuple[np.ndarray, list[Effect]]:
    """Return the changepoints, with n for those that do not count, and their effects. It is not
    choosy if the user has said how large they must be."""
    total, major = np.zeros((2, *m.shape))
    for each in found:
        total += np.asarray(each.effect.changed) * each.weight
        major += np.asarray(each.effect.changed) * each.major
    is_major = (major >= 1) & ~(is_choosy & _habits(found, major))
    m = np.where(np.where(is_major.any(axis=1, keepdims=True), is_major, total >= 1), m, n)
    effects = [
        each._replace(
            before=each.before.copy(),
            after=each.after.copy(),
            changed=(m < n) & np.asarray(each.changed),
        )
        for each, *_ in found
    ]
    _joined(effects, m, n, np.clip(_LAG * n, *_LAG_LIMITS) * is_choosy)
    return m, effects
