"""A conjugate model of a long series, in time that grows in step with its length.

A thinned filter under a constant hazard gives draws of the changes, with no row for each number of
them. If there are hundreds, the model's prior on their number hardly differs from a hazard of the
right size, and importance weights correct the rest. If there are few, or the cap binds, the draws
only show where to look: the exact recursion then runs on a stratified sample of the positions,
which takes in all that were drawn.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from cpzoo.errors import ConvergenceWarning, warn
from cpzoo.interrupts import heed_interrupt
from cpzoo.kernels import filtering
from cpzoo.kernels.recursion import Rules
from cpzoo.kernels.segmentation import Segmentation, normalize
from cpzoo.programs.base import Values
from cpzoo.programs.conjugate import MOST_CHANGES, ConjugateProgram

#: Told what is being done, and the share of it that is done.
Tell = Callable[[str, float], None]
NOTE = (
    "Approximate: old candidates for a regime's start were merged, to save time. "
    "For the exact recursion, pass approximate=False."
)
_BATCH, _ANCHORS, _STRATA, _PASSES = 50_000, 4000, 1500, 25


class _Pass:
    """The filter, run once under one hazard."""

    def __init__(self, program: ConjugateProgram, log_odds: float, tell: Tell) -> None:
        self.score, self.log_odds, self._tell = program.score(), log_odds, tell
        self.n, shortest = program.placement.n, program.placement.min_segment
        self._settings = settings = filtering.Settings(log_odds, shortest, 16, 48)
        totals = self.score.totals()
        starts, scalars = filtering.empty_filter(len(totals), settings)
        live = self.score.with_totals(starts[filtering.TOTALS :])
        self._forward, self._oldest = np.zeros(self.n + 1), np.zeros(self.n + 1, np.int64)
        for first in range(0, self.n, _BATCH):
            heed_interrupt()
            tell("Filtering", first / self.n)
            values = np.diff(totals[:, first : first + _BATCH + 1])
            out, span = np.empty((2, values.shape[1])), slice(first + 1, first + _BATCH + 1)
            filtering.advance(live, starts, scalars, settings, values, out)
            self._forward[span], self._oldest[span] = out
        self.log_total, self.expected = scalars[[filtering.CLOSED, filtering.EXPECTED]]

    def draw(self, rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Placements, with n in the unused slots; and their numbers of changes."""
        room = int(self.expected + 10 * self.expected**0.5 + 30)
        placements, current = np.full((size, room), self.n), np.full(size, self.n)
        number, state = np.zeros(size, np.int64), (self._settings, self._forward, self._oldest)
        while filtering.draw_back(rng, self.score, *state, current, placements, number):
            heed_interrupt()
            self._tell("Drawing changes", 1 - current.max() / self.n)
        return np.sort(placements, axis=1)[number <= room], number[number <= room]


def draw_thinned(
    program: ConjugateProgram, rng: np.random.Generator, size: int, tell: Tell
) -> tuple[Values, float]:
    """Draws of every variable, and the log evidence."""
    prior = program.placement
    found = _Pass(program, float(np.log(min(max(prior.fewest, 3) / prior.n, 0.5))), tell)
    if prior.most > MOST_CHANGES and len(program.rules.log_duration):
        raise ValueError(f"This model takes up to {MOST_CHANGES} changes; it has {prior.most}.")
    few = max(int(2 * found.expected), prior.fewest) + 30
    if min(prior.most, few) <= MOST_CHANGES:
        placements, log_total = _on_strata(program, found, min(prior.most, MOST_CHANGES), rng, size)
    if min(prior.most, few) > MOST_CHANGES or (
        prior.most > MOST_CHANGES and (placements[:, -1] < prior.n).any()
    ):
        placements, log_total = _reweighted(program, _tuned(program, found, tell), rng, size)
    slots = np.full((size, max(prior.most, 1)), prior.n)
    slots[:, : placements.shape[1]] = placements[:, : slots.shape[1]]
    parts = [program.complete(rng, part) for part in np.array_split(slots, 1 + slots.size // 10**5)]
    values = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return values, log_total + program.log_constant


def _strata(anchors: np.ndarray, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A random position from each stratum, with both ends; and the strata's sizes. An anchor is a
    stratum by itself, and the others grow with their distance from one."""
    anchors = np.append(anchors, [0, n])
    widest = max(n // _STRATA, 1)
    reach = 3 ** np.arange(int(np.log(widest) / np.log(3)) + 2)
    near = np.concatenate([anchors[:, None] + reach, anchors[:, None] + 1 - reach], axis=1)
    # One anchor's strata stop where a closer anchor's begin.
    order = np.sort(anchors)
    at = np.searchsorted(order, near).clip(1, len(order) - 1)
    closest = np.minimum(np.abs(order[at] - near), np.abs(near - order[at - 1]))
    near = near[np.abs(near - anchors[:, None]) <= closest + 1]
    borders = np.unique(np.concatenate([near, np.arange(1, n, widest), [1, n]]).clip(1, n))
    sizes = np.diff(borders)
    return np.concatenate([[0], borders[:-1] + rng.integers(sizes), [n]]), np.pad(sizes, 1, "edge")


def _on_strata(
    program: ConjugateProgram, found: _Pass, most: int, rng: np.random.Generator, size: int
) -> tuple[np.ndarray, float]:
    n = found.n
    drawn = found.draw(rng, int(np.clip(_ANCHORS / (found.expected + 1), 2, 400)))[0]
    anchors = np.unique(drawn[drawn < n])
    positions, sizes = _strata(rng.permutation(anchors)[:_ANCHORS], n, rng)
    sizes[-1] = 1
    rules = Rules(
        len(positions) - 1,
        1,
        program.rules.log_duration,
        positions,
        np.log(sizes),
        program.placement.min_segment,
    )
    score = found.score.with_totals(np.ascontiguousarray(found.score.totals()[:, positions]))
    table = Segmentation(score, rules, most)
    log_weights = table.log_totals + program.log_weight[: most + 1]
    if not np.isfinite(log_weights.max()):
        raise ValueError("The changes have too little room; lower min_segment, or their number.")
    number, log_total = normalize(log_weights)
    return positions[table.draw(rng, rng.choice(most + 1, size, p=number))], log_total


def _tuned(program: ConjugateProgram, found: _Pass, tell: Tell) -> _Pass:
    """Under the hazard that the prior has at the number of changes that this hazard finds."""
    prior, low, high = program.placement, -np.inf, np.inf
    for _ in range(_PASSES):
        changes, sd = round(found.expected), 1 + found.expected**0.5 / 10
        inside = min(max(changes, prior.fewest), prior.most)
        lower, upper = max(inside - 1, prior.fewest), min(inside + 1, prior.most)
        wanted = (prior.log_weight[upper] - prior.log_weight[lower]) / max(upper - lower, 1)
        rises = changes < prior.fewest or (changes == inside and wanted > found.log_odds)
        at_a_bound = abs(found.expected - (prior.most if rises else prior.fewest)) < 1
        if changes == inside and (at_a_bound or abs(wanted - found.log_odds) * sd < 0.7):
            break
        low, high = (found.log_odds, high) if rises else (low, found.log_odds)
        if changes != inside or not low < wanted < high:
            stride = 1 if rises else -max(2, abs(found.log_odds))
            wanted = (low + high) / 2 if np.isfinite(high - low) else found.log_odds + stride
        found = _Pass(program, float(wanted), tell)
    return found


def _reweighted(
    program: ConjugateProgram, found: _Pass, rng: np.random.Generator, size: int
) -> tuple[np.ndarray, float]:
    prior, placements, log_weights, effective = program.placement, [], np.zeros(0), 0.0
    for batch in range(8):
        drawn, number = found.draw(rng, size)
        allowed = (prior.fewest <= number) & (number <= prior.most)
        placements.append(drawn[allowed])
        number = number[allowed]
        log_weights = np.append(log_weights, prior.log_weight[number] - number * found.log_odds)
        if len(log_weights):
            effective = 1 / np.sum(normalize(log_weights)[0] ** 2)
        if effective > 0.7 * size or batch == 7:
            break
    if not effective:
        raise ValueError(
            f"The series has about {found.expected:.0f} changes under the nearest constant hazard, "
            f"and no draw had from {prior.fewest} to {prior.most}. Widen changepoints."
        )
    if effective < size / 8:
        warn(
            f"The prior on the number of changes is at odds with the data, which leaves only "
            f"{effective:.0f} effective draws. Widen changepoints.",
            ConvergenceWarning,
        )
    marks = (rng.permutation(size) + rng.random()) / size
    chosen = np.searchsorted(np.cumsum(normalize(log_weights)[0])[:-1], marks)
    log_mean = logsumexp(log_weights) - np.log((batch + 1) * size)
    return np.concatenate(placements)[chosen], float(found.log_total + log_mean)
