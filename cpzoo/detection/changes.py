"""Draws of the changes with their effects: joining and editing them, and mixing models."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cpzoo.engine.terms.base import Effect

#: From an array or None for each of some parts, and what stands for none, to one array.
_Join = Callable[[Sequence[np.ndarray | None], float], np.ndarray]


class Changes(NamedTuple):
    """Each array is (draw, slot). A slot whose change does not matter holds n."""

    m: np.ndarray
    effects: list[Effect]
    #: For each draw, how many changes were left out.
    minor: np.ndarray
    #: Along a variable, where in its gap each one's knot is.
    knots: np.ndarray | None = None

    def keeping(self, masks: Sequence[np.ndarray], n: int) -> "Changes":
        """Return those effects alone that the masks keep, and the changes that have any."""
        pairs = zip(self.effects, masks, strict=True)
        effects = [effect._replace(changed=effect.changed & mask) for effect, mask in pairs]
        is_kept = np.any([np.asarray(effect.changed) for effect in effects], axis=0)
        return self._replace(m=np.where(is_kept, self.m, n), effects=effects)

    def replaced(self, low: int, high: int, m: np.ndarray, effect: Effect, n: int) -> "Changes":
        """Put one change in place of all from low to high. Its draws are repeated as needed."""
        rest = self.keeping([(self.m < low) | (self.m > high)] * len(self.effects), n)
        m, before, after = (np.resize(each, (len(self.m), 1)) for each in (m, *effect[2:4]))
        own = effect._replace(before=before, after=after, changed=m < n)
        return beside(rest, Changes(m, [own], 0 * self.minor))


def neighbours(m: np.ndarray, chosen: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """For each slot, the position of the chosen change before it and after it, or an end."""
    before = np.maximum.accumulate(np.where(chosen, m, 0), axis=1)
    after = np.minimum.accumulate(np.where(chosen, m, n)[:, ::-1], axis=1)[:, ::-1]
    pad = np.zeros((len(m), 1), int)
    return np.hstack([pad, before[:, :-1]]), np.hstack([after[:, 1:], pad + n])


def _joined_effects(parts: Sequence[Changes], join: _Join) -> list[Effect]:
    effects = []
    for kind in dict.fromkeys(effect.kind for part in parts for effect in part.effects):
        each = [next((e for e in part.effects if e.kind == kind), None) for part in parts]
        first = next(effect for effect in each if effect is not None)
        before, after = (
            join([getattr(e, side, None) for e in each], np.nan) for side in ("before", "after")
        )
        changed, growth = join([e and e.changed for e in each], False), None
        if first.growth is not None:  # of the models that have it, if the weightiest does
            start, end = (
                join([e and e.growth and e.growth[i] for e in each], np.nan) for i in (0, 1)
            )
            growth = start, end
        moved = join([e and e.extent for e in each], 0.0)
        effects.append(Effect(kind, first.noun, before, after, changed, growth, moved))
    return effects


def beside(first: Changes, second: Changes) -> Changes:
    """Return the changes of both in each draw, in order."""
    parts, order = (first, second), np.argsort(np.hstack([first.m, second.m]), kind="stable")

    def join(arrays: Sequence[np.ndarray | None], fill: float) -> np.ndarray:
        pairs = zip(arrays, parts, strict=True)
        whole = np.hstack([np.full(part.m.shape, fill) if a is None else a for a, part in pairs])
        return np.take_along_axis(whole, order, axis=1)

    return Changes(
        join([first.m, second.m], 0), _joined_effects(parts, join), first.minor + second.minor
    )


def mixture(parts: Sequence[Changes], weights: Sequence[float], size: int, n: int) -> Changes:
    """Evenly spaced draws of each part, in proportion to its weight."""
    counts = np.diff(np.round(size * np.cumsum([0, *weights]))).astype(int)
    rows = [
        (np.arange(k) * len(part.m)) // max(k, 1) for part, k in zip(parts, counts, strict=True)
    ]
    slots = max(1, *(part.m.shape[1] for part in parts))

    def join(arrays: Sequence[np.ndarray | None], fill: float) -> np.ndarray:
        table = np.full((counts.sum(), slots), fill)
        for array, chosen, stop in zip(arrays, rows, counts.cumsum(), strict=True):
            if array is not None:
                table[stop - len(chosen) : stop, : array.shape[1]] = array[chosen]
        return table

    minor = np.concatenate([part.minor[chosen] for part, chosen in zip(parts, rows, strict=True)])
    knots = None if parts[0].knots is None else join([part.knots for part in parts], 0.0)
    return Changes(join([part.m for part in parts], n), _joined_effects(parts, join), minor, knots)
