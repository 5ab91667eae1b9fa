"""Which of a draw's changes are large enough to count. These are tastes, not priors."""

import numpy as np

from cpzoo.detection.changes import Changes, neighbours
from cpzoo.detection.question import Question
from cpzoo.engine.problem import Problem
from cpzoo.engine.terms.base import Effect

#: A change of spread matters if it is by this factor, between stretches of a quarter of the
#: series, kept within these lengths.
_SPREAD_FACTOR, _LASTING = 1.5, (10, 20)
#: Unless `min_effect` is given, a step or a bend matters if it moves the series by this share of
#: the largest such move, or of the range of the central 98% of the data.
_BESIDE_LARGEST = 0.1
#: A change shows on a plot if it is the first share of that range. Those of spread and those among
#: bursts must. In positive data, a step that shows matters if it is the second share of the level.
_ON_A_PLOT, _OF_LEVEL = 0.02, 0.03
#: In a random walk, a step must be as long as so many of its strides.
_STRIDES = 3
#: Likewise, a change of the season matters if it moves its shape by this share of its swing.
_OF_SWING = 0.2
#: A change of correlation matters if it is by this much, and lasts as one of spread must.
_CORRELATION = 0.25


def wandering(pacf: np.ndarray, problem: Problem) -> np.ndarray:
    """Return whether each draw's memory is so long that the noise is much like a random walk."""
    first = pacf[:, :1].sum(axis=1) * (not problem.likelihood.has_link)
    return first > max(0.9, 1 - 30 / problem.n)


def shortest_spread(n: int) -> float:
    return np.clip(n / 4, *_LASTING)


def _lasts(m: np.ndarray, changed: np.ndarray, n: int) -> np.ndarray:
    before, after = neighbours(m, changed, n)
    return np.minimum(m - before, after - m) >= shortest_spread(n)


def shows_noise(question: Question) -> bool:
    return question.stride > 2 * _ON_A_PLOT * question.span[0]


def those_of_correlation(effect: Effect, m: np.ndarray, n: int) -> Effect:
    changed = np.asarray(effect.changed)
    return effect._replace(changed=changed & (effect.extent > _CORRELATION) & _lasts(m, changed, n))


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


def extent_of(effect: Effect, m: np.ndarray, clock: np.ndarray) -> np.ndarray:
    """Return how far each change moves the series. A bend has done that when its line ends."""
    size = np.where(np.asarray(effect.changed), effect.extent, 0)
    if effect.kind != "slope":
        return size
    return size * (clock[neighbours(m, size > 0, len(clock))[1] - 1] - clock[m - 1])


def that_matter(
    changes: Changes, question: Question, min_effect: float | None, wanders: np.ndarray
) -> Changes:
    """``wanders`` says in which draws the noise is much like a random walk."""
    m, effects, n = changes.m, list(changes.effects), len(question.y)
    sizes = {effect.kind: extent_of(effect, m, question.clock.times) for effect in effects}
    (span, typical), masks = question.span, list[np.ndarray]()
    level = next((np.abs(each.before) for each in effects if each.kind == "level"), typical)
    bends = sizes.get("slope", 0) * ~wanders[:, None]  # a walk goes far along any line
    largest = np.maximum(sizes.get("level", 0 * m), bends).max(1, keepdims=True)
    shows = _ON_A_PLOT * span
    visible = np.maximum(_BESIDE_LARGEST * largest.clip(max=span), shows * ("bursts" in sizes))
    visible *= min_effect is None
    for i, effect in enumerate(effects):
        size, base = sizes[effect.kind], np.abs(effect.before)
        matters = size > 1e-12 * base
        if effect.kind == "level" and min_effect:
            effects[i], matters = _added_up(effect, matters, min_effect)
            base = 0 * base
        elif effect.kind == "level":
            is_share = (size >= np.maximum(_OF_LEVEL * base, shows)) & (question.y.min() > 0)
            matters &= (size >= visible) | is_share
            if wanders.any() and min_effect is None:
                matters &= size >= _STRIDES * question.stride * wanders[:, None]
        elif effect.kind == "slope":
            matters, base = matters & (size >= visible), level + 0 * base
        elif effect.kind == "season" and min_effect is None and question.vary is None:
            matters &= (size >= _OF_SWING * np.maximum(base, effect.after)) & (size >= visible)
        elif effect.kind == "bursts":  # as far as they move the mean
            matters &= masks[0]
        elif effect.kind == "spread":
            if min_effect != 0 and len(effects) > 1:
                matters &= size >= (_SPREAD_FACTOR - 1) * np.minimum(effect.before, effect.after)
            matters &= _lasts(m, np.asarray(effect.changed), n)
            if min_effect is None and len(effects) > 1:
                matters &= size >= shows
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
