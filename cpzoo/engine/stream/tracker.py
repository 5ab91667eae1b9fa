"""One column's Kalman filter, and the evidence for a change in it from each start.

A count enters as a Normal value with the same score, and with as much evidence against its
prediction as its deviance. A wild value enters with a variance so large that its evidence is no
more than minus the log of the chance of such a value. That is small in the midst of a burst.
"""

import cython
import numpy as np

from cpzoo.engine import checks, priors
from cpzoo.engine.stream import state
from cpzoo.engine.stream.state import Track

if not cython.compiled:
    from cpzoo.engine.numeric import erfc, exp, sqrt

LEVEL, SLOPE, ERROR, LAGS, COLUMNS = (
    state.LEVEL,
    state.SLOPE,
    state.ERROR,
    state.LAGS,
    state.COLUMNS,
)
STEP, BEND, SPREAD, SLOTS = state.STEP, state.BEND, state.SPREAD, state.SLOTS
VALUE, SIZE, SATURATED = state.VALUE, state.SIZE, state.SATURATED
VARIANCE, DESIGN, PREDICTED = state.VARIANCE, state.DESIGN, state.PREDICTED
BURSTING, MISS, PAST, RECORDS = state.BURSTING, state.MISS, state.PAST, state.RECORDS
WILD, STATES, SHIFT = state.WILD, state.STATES, state.SHIFT
#: Only a value that could count for so many nats says anything of the spread.
CALM = _CALM = 2.3
#: A phase of a profile is worth no more values than this, so that it follows a slow change.
_VISITS = 30.0
#: The largest log Bayes factor, which keeps every sum finite.
_LARGEST = 350.0


class Tracker:
    """It writes to the track's own arrays. The other arguments are the fields of `Rows`."""

    def __init__(
        self, track: Track, rows: np.ndarray, phases: np.ndarray, shifts: np.ndarray
    ) -> None:
        noise, width = track.noise, len(track.mean)
        self._likelihood, self._width, self._longest = track.likelihood, width, noise.longest
        self._variance, self._shape, self._resolution = (
            noise.variance,
            track.shape,
            track.resolution,
        )
        self._table = table = checks.shaped("table", track.table, 1 + width + 2 * SLOTS, width)
        self._flat, self._gain = table.reshape(-1), np.empty(width)
        self._rows = checks.shaped("rows", rows, len(rows), DESIGN + width - COLUMNS)
        self._phases = checks.indices("phases", phases, len(rows), below=max(len(track.profile), 1))
        self._shifts = checks.indices("shifts", shifts, len(rows), below=state.SHIFTS)
        self._by_shift = checks.shaped("by_shift", noise.by_shift, state.SHIFTS)
        self._profile = track.profile
        self._visits = checks.shaped("visits", track.visits, len(track.profile))
        self._wander = checks.shaped("wander", track.wander, width)
        self._records = checks.shaped("records", track.records, RECORDS, PAST + LAGS)
        self._sums = checks.shaped("sums", track.sums, SLOTS, 3, 3)
        self.found = checks.shaped("found", track.found, SLOTS, 3, 3)
        self._spell = checks.indices("spell", track.spell, 2, below=2**62)
        self._bounds = checks.shaped("bounds", track.bounds, 2)
        self._memory = checks.shaped("memory", noise.memory, LAGS)
        self._caps = checks.shaped("caps", noise.caps, 2, STATES)
        self._trust = 1 / checks.shaped("caution", noise.caution, 2)
        self._tilted = checks.shaped("tilted", noise.tilted, 2)
        self._tilts, self._kinds = state.TILTS, priors.STREAM_KINDS
        self._sizes, self._unit = priors.STREAM_SIZES, 1.0

    def begin(self, slot: int) -> None:
        """Let the slot stand for a change whose first value is the next."""
        row = 1 + self._width + 2 * slot
        for j in range(self._width):
            self._table[row + STEP, j] = 1.0 if j == LEVEL else 0.0
            self._table[row + BEND, j] = 1.0 if j == SLOPE else 0.0
        for kind in range(3):
            for j in range(3):
                self._sums[slot, kind, j] = 0.0

    def _move(self, first: int, stride: int, gap: float) -> None:
        """Carry a row or a column of the table on by one value."""
        self._flat[first + stride * LEVEL] += gap * self._flat[first + stride * SLOPE]
        first += stride * ERROR
        last, pace = self._flat[first], 1.0
        total = self._memory[0] * last + self._memory[1] * self._flat[first + stride]
        for j in range(2, LAGS):
            pace *= 0.25
            self._flat[first + stride * j] += pace * (last - self._flat[first + stride * j])
            total += self._memory[j] * self._flat[first + stride * j]
        # A trace that fades must not become a subnormal number, on which arithmetic is slow.
        self._flat[first], self._flat[first + stride] = total if abs(total) > 1e-200 else 0.0, last

    def _seen_in(self, row: int, t: int) -> float:
        total = self._table[row, LEVEL] + self._table[row, ERROR]
        for j in range(self._width - COLUMNS):
            total += self._table[row, COLUMNS + j] * self._rows[t, DESIGN + j]
        return total

    def _as_normal(self, t: int, link: float) -> tuple[float, float]:
        """Return a value's distance from its link, and its variance over the noise's."""
        y, size = self._rows[t, VALUE], self._rows[t, SIZE]
        if not self._likelihood.has_link:
            return y - link, 1.0
        link = min(max(link, -40.0), 60.0)
        score, curvature = self._likelihood.derivatives(y, size, self._shape, link)
        evidence = self._likelihood.log_density(y, size, self._shape, self._rows[t, SATURATED])
        evidence -= self._likelihood.log_density(y, size, self._shape, link)
        self._unit = min(self._unit / sqrt(curvature), 1.0)
        if evidence > 0.05:  # or else the two agree, and rounding could spoil this one
            curvature = max(score * score / evidence / 2, min(curvature, 0.5))
        return score / curvature, 1 / curvature

    def _bursting(self) -> int:
        run = self._spell[0]
        if run == 0 or run > self._longest:
            return 1 if run == 0 and self._spell[1] < 4 else 0
        return 1 + run if run < 4 else min(run, 5)

    def predict(self, t: int, now: int, gap: float) -> float:
        """Return twice the evidence against the prediction of a value, and record both."""
        width, record, second = self._width, now % RECORDS, self._table[0, ERROR + 1]
        for row in range(len(self._table)):
            self._move(row * width, 1, gap)
        for j in range(width):
            self._move(width + j, width, gap)
        link, variance = self._seen_in(0, t), self._variance * self._rows[t, VARIANCE]
        variance *= self._by_shift[self._shifts[t]]
        if len(self._profile):
            link += self._profile[self._phases[t]]
            variance *= 1 + 1 / self._visits[self._phases[t]]
        self._is_seen, self._unit, miss = self._rows[t, SIZE] > 0, sqrt(self._variance), 0.0
        if self._is_seen:
            miss, total = self._as_normal(t, link)
            variance *= total
        elif self._likelihood.has_link:
            self._unit, variance = min(self._unit, 1.0), 0.0
        for j in range(width):
            self._table[1 + j, j] += gap * self._wander[j] * self._unit**2 * (variance > 0)
        self._table[1 + ERROR, ERROR] += variance
        total = 0.0
        for j in range(width):
            self._gain[j] = self._seen_in(1 + j, t)
        for j in range(width - COLUMNS):
            total += self._gain[COLUMNS + j] * self._rows[t, DESIGN + j]
        total = max(total + self._gain[LEVEL] + self._gain[ERROR], variance, 1e-300)

        scale, bursting = 1 / sqrt(total), self._bursting()
        self._records[record, VALUE] = self._rows[t, VALUE]
        self._records[record, SIZE] = self._rows[t, SIZE]
        self._records[record, PREDICTED], self._records[record, BURSTING] = link, bursting
        self._records[record, SHIFT] = self._shifts[t]
        error, last = (miss + self._table[0, ERROR]) * scale, (now + RECORDS - 1) % RECORDS
        self._is_echo = abs(error - self._records[last, MISS]) < abs(error) / 2
        self._records[record, MISS] = error
        self._records[record, PAST] = self._table[0, ERROR + 1] * scale
        self._records[record, PAST + 1] = second * scale
        for j in range(2, LAGS):
            self._records[record, PAST + j] = self._table[0, ERROR + j] * scale
        self._miss, self._total, self._cap = miss, total, self._caps[1 if miss > 0 else 0, bursting]
        self._weight = min(1.0, 2 * self._cap * total / (miss * miss + 1e-300))
        return self._weight * miss * miss / total

    def update(self, t: int, factor: float) -> None:
        """Take the value in, with its weight times a factor."""
        if not self._is_seen:
            return
        width, miss, square = self._width, self._miss, self._miss * self._miss / self._total
        precision, plain = self._weight * factor / self._total, 1 / self._total
        for j in range(width):
            self._table[0, j] += self._gain[j] * precision * miss
            for i in range(width):
                self._table[1 + j, i] -= self._gain[j] * self._gain[i] * precision
        # Rounded values cannot show that their noise is any finer than their step.
        rise, fall = min(square / 2, self._cap), max(square, self._resolution**2 / self._total) / 2
        if self._is_echo and square > WILD * WILD:  # a second like it is a step, and no spread
            rise = 1.0
        for slot in range(SLOTS):
            for kind in range(2):
                row = 1 + width + 2 * slot + kind
                trace = self._seen_in(row, t)
                self._sums[slot, kind, 0] += trace * precision * miss
                self._sums[slot, kind, 1] += trace * precision * trace
                self._sums[slot, kind, 2] += trace * trace * plain
                for j in range(width):
                    self._table[row, j] -= self._gain[j] * precision * trace
            if self._cap > _CALM:
                self._sums[slot, SPREAD, 0] += self._tilts[0] * rise - self._tilted[0]
                self._sums[slot, SPREAD, 1] += self._tilts[1] * fall - self._tilted[1]
        if len(self._profile):
            phase = self._phases[t]
            self._visits[phase] = min(self._visits[phase] + 1, _VISITS)
            self._profile[phase] += self._weight * factor * miss / self._visits[phase]
        if square > WILD * WILD:
            self._spell[0], self._spell[1] = self._spell[0] + 1, 0
        else:
            self._spell[0], self._spell[1] = 0, self._spell[1] + 1

    def _weigh_size(self, slot: int, kind: int, reach: float) -> float:
        """Integrate over the size of a step or a bend, and return the odds that it matters."""
        score = self._sums[slot, kind, 0]
        trust = self._trust[1 if score > 0 else 0]
        score, information = score * trust, self._sums[slot, kind, 1] * trust + 1e-300
        total, first, second = 1e-300, 0.0, 0.0
        for part in range(3):
            scale = self._sizes[kind, part, 1] * self._unit
            if kind == STEP and part == 2:
                scale = max(scale, abs(score) / information)
            shrunk = 1 / (1 + information * scale * scale)
            variance = shrunk * scale * scale
            odds = exp(min(score * score * variance / 2, _LARGEST)) * sqrt(shrunk)
            odds *= self._sizes[kind, part, 0] * self._kinds[kind]
            total, first = total + odds, first + odds * (score * variance)
            second += odds * (variance * (1 + score * score * variance))
        first, second = first / total, second / total
        variance = max(second - first * first, 1e-300)
        self.found[slot, kind, 0], self.found[slot, kind, 1] = total, first
        self.found[slot, kind, 2] = variance
        if self._bounds[0] >= self._bounds[1]:
            return total
        first, scale = first * reach, sqrt(2 * variance) * reach
        below, above = (first - self._bounds[0]) / scale, (self._bounds[1] - first) / scale
        return total * (erfc(below) + erfc(above)) / 2

    def weigh(self, slot: int, reach: int, hears_spread: bool) -> float:
        """Return the Bayes factor for any change. Those for one that matters, and for a step that
        does, are left in ``mattering`` and ``step_mattering``. A bend is judged by how far it goes
        in ``reach`` values."""
        self.step_mattering = self._weigh_size(slot, STEP, 1.0)
        self.mattering = self.step_mattering + self._weigh_size(slot, BEND, reach)
        trust = min(self._trust[0], self._trust[1])
        spread = self._kinds[SPREAD] * exp(min(self._sums[slot, SPREAD, 0] * trust, _LARGEST))
        if self._likelihood.has_link:  # their dispersion seldom changes, and raises no alarm
            spread *= self._kinds[SPREAD]
        else:
            fall = exp(min(self._sums[slot, SPREAD, 1] * trust, _LARGEST))
            spread += self._kinds[SPREAD + 1] * fall
            self.mattering += spread * hears_spread
        self.found[slot, SPREAD, 0] = spread
        return self.found[slot, STEP, 0] + self.found[slot, BEND, 0] + spread
