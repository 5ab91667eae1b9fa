"""Draws of the changes that matter: from one model, and mixed over several."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cpzoo.detection.question import Question
from cpzoo.engine.terms.base import Effect
from cpzoo.programs import segmented_effects
from cpzoo.programs.segmented_draws import Draws

#: A change of spread matters if it is by this factor, between stretches of a quarter of the
#: series, kept within these lengths.
_SPREAD_FACTOR, _LASTING = 1.5, (10, 20)
#: Unless `min_effect` is given, a change of level matters if it is this share of the largest,
#: or of the range of the central 98% of the data. A band of two spreads on each
#: side must widen or narrow by this share of that range.
_BESIDE_LARGEST = 0.1


class Changes(NamedTuple):
    """Each array is (draw, slot). A slot whose change does not matter holds n."""

    m: np.ndarray
    effects: list[Effect]
    #: For each draw, how many changes were left out.
    minor: np.ndarray


def _neighbours(m: np.ndarray, chosen: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """For each slot, the position of the chosen change before it and after it, or an end."""
    before = np.maximum.accumulate(np.where(chosen, m, 0), axis=1)
    after = np.minimum.accumulate(np.where(chosen, m, n)[:, ::-1], axis=1)[:, ::-1]
    pad = np.zeros((len(m), 1), int)
    return np.hstack([pad, before[:, :-1]]), np.hstack([after[:, 1:], pad + n])


def that_matter(
    draws: Draws, names: list[str], question: Question, min_effect: float | None, keep_all: bool
) -> Changes:
    with np.errstate(all="ignore"):
        effects = segmented_effects.effects(draws, names)
    clock, n = draws["clock"], len(draws["clock"])
    m = draws["changepoints"][:, : effects[0].before.shape[1]]
    level = next((np.abs(each.before) for each in effects if each.kind == "level"), None)
    (span, typical), visible, kept = question.span, 0.0, []
    for effect in effects:
        changed = (m < n) if effect.changed is None else effect.changed & (m < n)
        size, base = np.abs(effect.after - effect.before) * changed, np.abs(effect.before)
        before, after = _neighbours(m, changed, n)
        matters = size > 1e-12 * base
        if effect.kind == "slope":  # judged by how far it has moved the line when it ends
            size, base = (
                size * (clock[after - 1] - clock[m - 1]),
                np.array(typical) if level is None else level,
            )
            matters &= size >= visible
        elif effect.kind == "spread":
            if min_effect != 0 and len(effects) > 1:
                matters &= size >= (_SPREAD_FACTOR - 1) * np.minimum(effect.before, effect.after)
            matters &= np.minimum(m - before, after - m) >= np.clip(n / 4, *_LASTING)
            matters &= (
                (4 * size >= _BESIDE_LARGEST * span)
                | (min_effect is not None)
                | (len(effects) == 1)
            )
        elif effect.kind == "level" and min_effect is None:
            largest = size.max(axis=1, keepdims=True, initial=0)
            visible = _BESIDE_LARGEST * np.minimum(largest, span)
            matters &= size >= visible
        matters &= size >= (min_effect or 0) * base
        kept.append(effect._replace(changed=changed if keep_all else matters))
    any_kind = np.any([np.asarray(effect.changed) for effect in kept], axis=0)
    return Changes(np.where(any_kind, m, n), kept, ((m < n) & ~any_kind).sum(axis=1))


def mixture(parts: Sequence[Changes], weights: Sequence[float], size: int, n: int) -> Changes:
    """Evenly spaced draws of each part, in proportion to its weight."""
    counts = np.diff(np.round(size * np.cumsum([0, *weights]))).astype(int)
    rows = [
        (np.arange(k) * len(part.m)) // max(k, 1) for part, k in zip(parts, counts, strict=True)
    ]
    slots = max(1, *(part.m.shape[1] for part in parts))

    def stacked(arrays: Sequence[np.ndarray | None], fill: float) -> np.ndarray:
        table = np.full((counts.sum(), slots), fill)
        for array, chosen, stop in zip(arrays, rows, counts.cumsum(), strict=True):
            if array is not None:
                table[stop - len(chosen) : stop, : array.shape[1]] = array[chosen]
        return table

    effects = []
    for kind in dict.fromkeys(effect.kind for part in parts for effect in part.effects):
        each = [next((e for e in part.effects if e.kind == kind), None) for part in parts]
        first = next(effect for effect in each if effect is not None)
        before, after = (
            stacked([getattr(e, side, None) for e in each], np.nan) for side in ("before", "after")
        )
        changed = stacked([e and e.changed for e in each], False)
        growth = None
        if first.growth is not None:  # of the models that have it, if the weightiest does
            start, end = (
                stacked([e and e.growth and e.growth[i] for e in each], np.nan) for i in (0, 1)
            )
            growth = start, end
        effects.append(Effect(kind, first.noun, before, after, changed, growth))
    minor = np.concatenate([part.minor[chosen] for part, chosen in zip(parts, rows, strict=True)])
    return Changes(stacked([part.m for part in parts], n), effects, minor)
