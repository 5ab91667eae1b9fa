"""Which of a draw's changes are large enough to count. These are tastes, not priors."""

import numpy as np

from cpzoo.detection.changes import Changes, neighbours
from cpzoo.detection.question import Question
from cpzoo.engine.terms.base import Effect

#: A change of spread matters if it is by this factor, between stretches of a quarter of the
#: series, kept within these lengths.
_SPREAD_FACTOR, _LASTING = 1.5, (10, 20)
#: Unless `min_effect` is given, a change of level matters if it is this share of the largest,
#: or of the range of the central 98% of the data.
_BESIDE_LARGEST = 0.1
#: A change of spread, or a step among bursts, shows on a plot if it is this share of that range.
_ON_A_PLOT = 1 / 40
#: In positive data a step also matters if it is this share of the level.
_OF_LEVEL = 0.03
#: Likewise, a change of the season matters if it moves its shape by this share of its swing.
_OF_SWING = 0.2


def _added_up(level: Effect, changed: np.ndarray, min_effect: float) -> tuple[Effect, np.ndarray]:
    """A step that is too small is carried on to the next, until together they are large enough."""
    before, matters, carried = level.before.copy(), changed.copy(), np.zeros(len(changed))
    for slot in range(changed.shape[1]):
        before[:, slot] -= carried
        step = level.after[:, slot] - before[:, slot]
        # One that is large enough by itself keeps its own size.
        own = np.abs(step - carried) >= min_effect * np.abs(level.before[:, slot])
        before[own, slot] = level.before[own, slot]
        matters[:, slot] &= own | (np.abs(step) >= min_effect * np.abs(before[:, slot]))
        carried = np.where(changed[:, slot], step * ~matters[:, slot], carried)
    return level._replace(before=before), matters


def that_matter(changes: Changes, question: Question, min_effect: float | None) -> Changes:
    m, effects, clock, n = changes.m, list(changes.effects), question.clock.times, len(question.y)
    (span, typical), visible, masks = question.span, np.zeros(1), list[np.ndarray]()
    level = next((np.abs(each.before) for each in effects if each.kind == "level"), typical)
    has_bursts = any(each.kind == "bursts" for each in effects)
    for i, effect in enumerate(effects):
        changed = np.asarray(effect.changed)
        size, base = np.where(changed, effect.extent, 0), np.abs(effect.before)
        before, after = neighbours(m, changed, n)
        matters = size > 1e-12 * base
        if effect.kind == "level" and min_effect:
            effects[i], matters = _added_up(effect, matters, min_effect)
            base = 0 * base
        elif effect.kind == "level" and min_effect is None:
            visible = _BESIDE_LARGEST * np.minimum(size.max(axis=1, keepdims=True, initial=0), span)
            visible = np.maximum(visible, span * _ON_A_PLOT * has_bursts)
            matters &= (size >= visible) | (size >= _OF_LEVEL * base) * (question.y.min() > 0)
        elif effect.kind == "slope":  # judged by how far it has moved the line when it ends
            size, base = size * (clock[after - 1] - clock[m - 1]), level + 0 * base
            matters &= size >= visible
        elif effect.kind == "season" and min_effect is None and question.vary is None:
            matters &= (size >= _OF_SWING * np.maximum(base, effect.after)) & (size >= visible)
        elif effect.kind == "bursts":  # as far as they move the mean
            matters &= masks[0]
        elif effect.kind == "spread":
            if min_effect != 0 and len(effects) > 1:
                matters &= size >= (_SPREAD_FACTOR - 1) * np.minimum(effect.before, effect.after)
            matters &= np.minimum(m - before, after - m) >= np.clip(n / 4, *_LASTING)
            if min_effect is None and len(effects) > 1:
                matters &= size >= _ON_A_PLOT * span
        masks.append(matters & (size >= (min_effect or 0) * base))
    kept = changes._replace(effects=effects).keeping(masks, n)
    return kept._replace(minor=(kept.m != m).sum(axis=1))


def going(changes: Changes, direction: str, n: int) -> Changes:
    """Return the changes of level and of slope that go "up", or those that go "down"."""
    sign = 1 if direction == "up" else -1
    masks = [
        (sign * (each.after - each.before) > 0) & (each.kind in ("level", "slope"))
        for each in changes.effects
    ]
    return changes.keeping(masks, n)
