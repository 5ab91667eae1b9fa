"""Refitting a column's memory, variance and bursts to its latest records."""

from dataclasses import replace
from itertools import product

import numpy as np

from cpzoo.arrays import runs_of
from cpzoo.engine import priors
from cpzoo.engine.stream.state import (
    BURSTING,
    LAGS,
    MISS,
    MOST_EVIDENCE,
    PAST,
    RECORDS,
    SHIFT,
    SHIFTS,
    SIZE,
    STATES,
    TILTS,
    VALUE,
    WILD,
    Track,
)
from cpzoo.engine.stream.tracker import CALM

_SUBSETS = np.array(list(product((0.0, 1.0), repeat=LAGS)))
#: The latest values may belong to a change that is not yet sure, so they teach only the variance.
_TOO_NEW = 16
#: A burst goes on with no higher probability than this, or a change that is like one is not heard.
_MOST_PERSISTENT = 0.93
#: An alarm needs a squared score of about twice this. If the variance is estimated from n values,
#: Student's t is as likely to reach that as the Normal is to reach 1 + this / n times less.
_ALARMING = 12
#: The values whose scores are summed, to see if any memory is left.
_BLOCK = 16


def innovations(records: np.ndarray, memory: np.ndarray) -> np.ndarray:
    """Return what this memory would have left of each error."""
    return records[:, MISS] - records[:, PAST:] @ memory


def _is_stable(memory: np.ndarray) -> bool:
    moves, paces = np.zeros((LAGS, LAGS)), 0.25 ** np.arange(1, LAGS - 1)
    moves[1, 0], moves[2:, 0], moves[2:, 2:] = 1, paces, np.diag(1 - paces)
    moves[0] = memory[2:] @ moves[2:]
    moves[0, :2] += memory[:2]
    return np.abs(np.linalg.eigvals(moves)).max() <= 1


def _memory(records: np.ndarray, least: float) -> tuple[np.ndarray, float]:
    """Return the coefficients, averaged over every subset of the lags, and how many are in use.
    The innovations' variance is taken to be no less than ``least``."""
    gram, n = records[:, MISS:].T @ records[:, MISS:], len(records)
    if n < 4 * LAGS:
        return np.zeros(LAGS), 0.0
    precision, pull = _SUBSETS[:, None] * gram[1:, 1:] * _SUBSETS[..., None], _SUBSETS * gram[0, 1:]
    left = gram[0, 0] - pull[-1] @ np.linalg.solve(precision[-1] + np.eye(LAGS), pull[-1])
    variance = max(left / n, least, 1e-9)
    precision += np.eye(LAGS) * variance / priors.STREAM_LAG_SCALE**2
    solved = np.linalg.solve(precision, pull[..., None])[..., 0]
    logs = _SUBSETS @ np.log(priors.STREAM_LAGS) - np.linalg.slogdet(precision)[1] / 2
    logs += (solved * pull).sum(axis=1) / variance / 2
    logs += np.log(priors.STREAM_REBOUND) * (solved[:, 2:].sum(axis=1) < 0)
    shares = np.exp(logs - logs.max())
    memory = shares @ solved / shares.sum()
    # Least squares finds too short a memory, and to err that way raises false alarms.
    total = np.clip(memory.sum(), 0, 1)
    memory[0] += total * (6 / n + np.sqrt((1 - total**2) / n) / 2)
    memory /= max(memory.sum() / 0.9995, 1)
    while not _is_stable(memory):  # ends: no memory is stable
        memory *= 0.95
    return memory, shares @ _SUBSETS.sum(axis=1) / shares.sum()


def _caps(errors: np.ndarray, states: np.ndarray) -> np.ndarray:
    """A state that was seldom seen is taken to be like the one before it."""
    is_wild = np.abs(errors) > WILD
    wild, seen = np.bincount(states, is_wild, STATES), np.bincount(states, minlength=STATES)
    chances = [wild[0] / (seen[0] + 1)]
    for k in range(1, STATES):
        chances.append((wild[k] + 2 * chances[k - 1 if k > 2 else 0]) / (seen[k] + 2))
    for k in range(2, STATES):  # a long burst multiplies any shortfall in these
        chances[k] += 1.5 * np.sqrt(chances[k] * (1 - chances[k]) / (seen[k] + 2)) * (wild[k] > 0)
    rises = (np.sum(errors > WILD) + 0.5) / (is_wild.sum() + 1)
    chances_by_side = np.outer([1 - rises, rises], chances)
    return -np.log(chances_by_side.clip(np.exp(-MOST_EVIDENCE), _MOST_PERSISTENT))


def _caution(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return what the evidence for a fall, and for a rise, must be divided by for these values not
    to favour it on the whole. Skewed noise needs that, and so does any memory that is left. Each
    is believed only beyond its standard error."""
    n, sizes = len(scores), np.array([[-1.5], [1.5]])
    if n < 4 * _BLOCK or not scores.any():
        return np.ones(2)
    scores = scores - weights * scores.sum() / weights.sum()
    logs, power = sizes * scores - sizes**2 * weights / 2, np.ones((2, 1))
    for _ in range(2):  # Newton's method, for the power at which the mean likelihood ratio is 1
        ratios = np.exp(power * logs)
        excess = (ratios.mean(axis=1) - 1 - ratios.std(axis=1) / n**0.5).clip(0)
        power -= (excess / (ratios * logs).mean(axis=1).clip(0.1)).clip(max=0.3)[:, None]
    blocks = scores[n % _BLOCK :].reshape(-1, _BLOCK).sum(axis=1)
    left = blocks @ blocks / max(scores @ scores, weights.sum()) - (2 / len(blocks)) ** 0.5
    return max(left, 1) / power[:, 0]


def _tilted(track: Track, squares: np.ndarray, caps: np.ndarray) -> np.ndarray:
    """Each is a standard error more than was seen, and no less than for Normal noise."""
    finest = track.resolution**2 / track.noise.variance
    evidence = np.array([np.minimum(squares / 2, caps), np.maximum(squares, finest) / 2])
    factors = np.exp(TILTS[:, None] * np.append(evidence[:, caps > CALM], [[2], [0]], axis=1))
    means = factors.mean(axis=1) + factors.std(axis=1) / factors.shape[1] ** 0.5
    return np.maximum(np.log(means), -np.log1p(-TILTS) / 2)


def _by_shift(shifts: np.ndarray, squares: np.ndarray, old: np.ndarray) -> np.ndarray:
    """Return the factor on each shift's variance. Their logarithms are shrunk towards each other by
    as much as chance could have parted them. ``squares`` are relative to the ``old`` factors."""
    counts = np.bincount(shifts, minlength=SHIFTS)
    if (is_seen := counts >= 5).sum() < 2:
        return np.ones(SHIFTS)
    squares = np.minimum(squares, WILD**2)
    means = np.bincount(shifts, squares, SHIFTS)[is_seen] / counts[is_seen]
    logs = np.log(np.maximum(means, squares.mean() / 20 + 1e-300) * old[is_seen])
    logs -= np.average(logs, weights=counts[is_seen])
    errors = max(squares.var() / (squares.mean() ** 2 + 1e-300), 2) / counts[is_seen]
    spread = max(np.mean(logs**2) - errors.mean() * (1 + 2 * np.sqrt(2 / len(logs))), 0)
    found = np.zeros(SHIFTS)
    found[is_seen] = logs * spread / (spread + errors)
    return np.exp(found - np.average(found, weights=counts)).clip(1e-4, 1e4)


def _weights(squares: np.ndarray, caps: np.ndarray) -> np.ndarray:
    return np.minimum(1, 2 * caps / (squares + 1e-300))


def _variance(track: Track, errors: np.ndarray, caps: np.ndarray) -> tuple[float, float]:
    """Return the one at which a score's variance is its information, and the values it is worth."""
    noise, variance = track.noise, track.noise.variance
    for _ in range(2):
        squares = errors**2 * noise.variance / variance
        weights = _weights(squares, caps)
        total = noise.worth * noise.guess + variance * (weights**2 @ squares)
        worth = noise.worth + weights.sum()
        variance = max(total / worth if worth else variance, track.least)
    if track.likelihood.has_link and variance < track.least * (1 + np.sqrt(4 / max(worth, 1))):
        variance = track.least  # counts are taken at their word until they clearly vary more
    return variance, worth


def learn(track: Track, now: int, suspect: int) -> None:
    """The values from the time ``suspect`` on teach nothing, or a change could be explained away
    before it is sure. The records are kept in units of the present standard deviation."""
    noise, times = track.noise, np.arange(max(now - RECORDS, 0), now)
    records = track.latest(0, now)
    times, records = times[records[:, SIZE] > 0], records[records[:, SIZE] > 0]
    # A burst that is still going on may be a change too.
    calm = times[(records[:, BURSTING] == 0) & (times < min(now - _TOO_NEW, suspect))]
    is_old = times <= calm[-1] if len(calm) > 2 * _TOO_NEW else np.ones(len(times), bool)
    if not (track.resolution or track.likelihood.has_link):  # a stuck value has no noise to learn
        is_old &= np.diff(records[:, VALUE], prepend=np.nan) != 0
    states = records[:, BURSTING].astype(np.intp).clip(0, STATES - 1)
    is_tame = np.abs(innovations(records, noise.memory)) < WILD
    memory, lags = _memory(records[is_old & is_tame], track.least / noise.variance)
    errors, shifts = innovations(records, memory), records[:, SHIFT].astype(np.intp) % SHIFTS
    by_shift = _by_shift(shifts[is_old], errors[is_old] ** 2, noise.by_shift)
    if track.likelihood.has_link:  # no shift's counts vary less than their likelihood says
        by_shift = np.maximum(by_shift, track.least / noise.variance)
    factors = np.sqrt(noise.by_shift / by_shift)[shifts]
    track.records[times % RECORDS, MISS:] *= factors[:, None]
    errors *= factors
    caps = _caps(errors[is_old], states[is_old])
    own_caps = caps[1 * (errors > 0), states]

    is_new = times >= noise.since
    is_used = is_new & (times < suspect)
    variance, worth = _variance(track, errors[is_used], own_caps[is_used])
    factor = np.sqrt(noise.variance / variance)
    track.records[times[is_new] % RECORDS, MISS:] *= factor
    errors[is_new] *= factor

    errors, own_caps = errors[is_old], own_caps[is_old]
    weights = _weights(errors**2, own_caps)
    doubt = 1 + _ALARMING * (1 / max(worth, 1) + 2 * min(lags, lags**2) / max(len(errors), 1))
    first, stop = runs_of(np.abs(errors) > WILD)
    noise = replace(noise, memory=memory, by_shift=by_shift)
    track.noise = noise = replace(noise, variance=variance, caps=caps)
    track.noise = replace(
        noise,
        longest=8 + 3 * int(np.max(stop - first, initial=0)),
        caution=doubt * _caution(weights * errors, weights),
        tilted=_tilted(track, errors**2, own_caps),
    )
    track.covariance[:] = (track.covariance + track.covariance.T) / 2


def redundancy(tracks: list[Track], now: int) -> float:
    """Return the largest eigenvalue of the errors' correlations, less what chance would add."""
    if len(tracks) == 1:
        return 1.0
    records = (each.latest(0, now) for each in tracks)
    errors = np.array(
        [
            np.where(own[:, SIZE] > 0, innovations(own, each.noise.memory), 0).clip(-WILD, WILD)
            for each, own in zip(tracks, records, strict=True)
        ]
    )
    errors /= np.linalg.norm(errors, axis=1, keepdims=True) + 1e-300
    largest = np.linalg.eigvalsh(errors @ errors.T)[-1]
    return max(largest + 1 - (1 + np.sqrt(len(tracks) / errors.shape[1])) ** 2, 1.0)


def next_lesson(tracks: list[Track], now: int) -> int:
    """Lessons come often while a variance rests on few values."""
    fewest = min(now - each.noise.since + each.noise.worth for each in tracks)
    return now + int(np.clip(fewest / 6, 4, RECORDS // 2))
