"""Taking a sure change into the filters, and saying what it was."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cpzoo.arrays import median
from cpzoo.engine import priors
from cpzoo.engine.stream.learning import innovations
from cpzoo.engine.stream.state import (
    BEND,
    COLUMNS,
    LEVEL,
    MISS,
    PREDICTED,
    RECORDS,
    SIZE,
    SLOPE,
    SPREAD,
    STEP,
    VALUE,
    WILD,
    Settings,
    Starts,
    Track,
)

#: A column is said to have changed if that is this likely, or if none is likelier.
_TOLD = 0.8
#: Beyond a step of this size in the link, the Normal stand-in for a count misjudges it.
_FAR = 0.7


class Change(NamedTuple):
    """On the scale of the link. For the spread it is that of the standard deviation's logarithm."""

    column: int
    kind: int
    before: float
    size: float
    error: float
    #: The level after it.
    level: float


def set_bounds(track: Track, settings: Settings) -> None:
    """Work out which steps matter, from where the level was at the last alarm."""
    likelihood, base = track.likelihood, track.level - track.carried
    shares = np.array([-settings.min_effect, settings.min_effect])
    with np.errstate(all="ignore"):
        if track.is_logged:
            ends = np.log1p(shares.clip(-1))
        elif likelihood.has_link:
            moved = likelihood.inverse_link(np.array(base)) * (1 + shares)
            ends = (likelihood.link(moved.clip(0, 1)) - base) * (settings.min_effect > 0)
        else:
            ends = abs(base) * shares
    # What was carried counts towards the least effect, and the step itself must go that way.
    ends = (ends - track.carried).clip([-np.inf, 0], [0, np.inf])
    track.bounds = np.where(settings.direction == np.array([1, -1]), [-np.inf, np.inf], ends)


def _shares(tracks: list[Track], starts: Starts) -> np.ndarray:
    """Return the probability of each change, as (column, slot, kind), given that there is one."""
    used = starts.order[: starts.used]
    odds, found = starts.odds[used], np.array([each.found[used, :, 0] for each in tracks])
    odds = odds / odds.sum()
    shares = np.zeros((len(tracks), *tracks[0].found.shape[:2]))
    shares[:, used] = found / found.sum(axis=(0, 2), keepdims=True) * odds[:, :1]
    touched = found[..., STEP, None] / priors.STREAM_KINDS[STEP] * priors.STREAM_SHARES
    shares[:, used, STEP] += (touched / (touched + 1 - priors.STREAM_SHARES) * odds[:, 1:]).sum(-1)
    return shares


def _places(first: int, stop: int) -> np.ndarray:
    return np.arange(max(first, stop - RECORDS), stop) % RECORDS


def _wild_step(track: Track, slot: int, records: np.ndarray) -> tuple[float, float]:
    """Return its size and variance, with its values at their full weight."""
    likelihood, noise, (score, information, whole) = (
        track.likelihood,
        track.noise,
        track.sums[slot, 0],
    )
    floor = noise.memory.sum() ** 2 * len(records)  # errors that last do not average out
    if not likelihood.has_link:
        return score / information, max(floor, 1) / whole
    y, size = records[:, VALUE], records[:, SIZE]
    old = likelihood.link(np.average(likelihood.inverse_link(records[:, PREDICTED]), weights=size))
    new = likelihood.rough_links(y.sum(keepdims=True), size.sum(keepdims=True))
    curvature = likelihood.scores(y, size, track.shape, new)[1].sum()
    return (new - old).item(), noise.variance * max(floor, 1) / curvature


def _is_scatter(track: Track, errors: np.ndarray) -> bool:
    """Return whether values that lie to one side are too unlike each other for a step. The filter
    cannot tell, since it takes each for wild."""
    if track.likelihood.has_link or track.noise.memory.sum() > 0.3 or len(errors) < 3:
        return False
    usual = median(np.abs(np.subtract.outer(errors, errors))[np.triu_indices(len(errors), 1)])
    return usual > max(2.5, abs(median(errors)) / 2)


def _new_spread(track: Track, errors: np.ndarray, start: int, now: int) -> tuple[float, float]:
    """Return the log of the factor on the standard deviation, and that logarithm's variance."""
    squares, noise = errors**2, track.noise
    ratio = np.minimum(squares, 20 * median(squares) or np.inf).mean()
    variance = max(ratio * noise.variance, track.least)
    track.records[_places(start, now), MISS:] *= np.sqrt(noise.variance / variance)
    track.noise = replace(noise, variance=variance, guess=variance, worth=1.0, since=start)
    track.spell[:] = 0, RECORDS
    return np.log(variance / noise.variance) / 2, 0.5 / len(errors)


def _after_a_step(track: Track, size: float, now: int) -> None:
    """The noise and the season often grow with the level, so both are in doubt again."""
    variance, worth = track.noise.variance, float(priors.VARIANCE_AFTER_A_CHANGE)
    track.noise = replace(track.noise, guess=variance, worth=worth, since=now)
    track.spell[:] = 0, RECORDS
    is_ratio = track.is_logged or track.likelihood.has_link
    share = min(abs(size if is_ratio else size / (abs(track.level - size) + 1e-300)), 1)
    season = share * track.mean[COLUMNS:]
    track.covariance[COLUMNS:, COLUMNS:] += np.outer(season, season)
    np.minimum(track.visits, 1 / (share + 1e-9), out=track.visits)


def _adopt_in(
    track: Track, shares: np.ndarray, starts: Starts, is_told: bool
) -> tuple[int, float, float, float]:
    """Give the filter the mean and covariance of the mixture over all that may have happened.
    Returns the likeliest kind, the value before, and the size with its standard error."""
    kind = int(shares.sum(axis=0).argmax())
    if kind == BEND and track.likelihood.has_link and track.spell[0] > 1:
        kind = STEP  # the stand-in for wild counts is too rough to show a ramp
    slot, own = int(shares[:, kind].argmax()), shares[:, kind] / (shares[:, kind].sum() + 1e-300)
    start, (sizes, variances) = starts.time[slot], track.found[:, :SPREAD, 1:].transpose(2, 0, 1)
    records = track.latest(start, starts.now)
    records = records[records[:, SIZE] > 0]
    errors, before = innovations(records, track.noise.memory), np.log(track.noise.variance) / 2
    is_told &= len(records) > 0
    if is_told and kind == STEP and not track.bounds.any() and _is_scatter(track, errors):
        kind, shares = SPREAD, 0 * shares
    elif kind == STEP and track.bounds[np.isfinite(track.bounds)].any():
        # Small steps are to add up, so no part of them may pass into the slope.
        shares = np.outer(own, [shares.sum(), 0, 0])
    size = own @ track.found[:, kind, 1]
    variance = own @ (track.found[:, kind, 2] + (track.found[:, kind, 1] - size) ** 2)
    is_far = track.likelihood.has_link and abs(size) > _FAR
    if is_told and kind == STEP and (is_far or abs(median(errors)) > WILD):
        size, variance = _wild_step(track, slot, records)
        # It must not pass for a burst. A smaller step stays on record, since many make a drift.
        track.records[_places(start, starts.now), SIZE] = 0
        shares = np.zeros(shares.shape)
        shares[slot, STEP], sizes[slot, STEP] = 1, size
        # The memory took up a part of it, which makes that estimate rough.
        variances[slot, STEP] = variance + (size / 10 * track.noise.memory.sum()) ** 2
    elif is_told and kind == SPREAD:
        size, variance = _new_spread(track, errors, start, starts.now)
        # A level that was found a short while ago was trusted as if the noise had been the old one.
        doubt = (
            max(np.exp(2 * size) - 1, 0) * np.exp(2 * before) / (starts.now - starts.last_change)
        )
        track.covariance[LEVEL, LEVEL] += min(doubt, 1) if track.likelihood.has_link else doubt

    traces, shares = track.traces.reshape(-1, len(track.mean)), shares[:, :SPREAD]
    shift = (shares * sizes).ravel() @ traces
    track.mean[:] += shift
    track.covariance[:] += (shares * (variances + sizes**2)).ravel() * traces.T @ traces
    track.covariance[:] -= np.outer(shift, shift)
    if kind != SPREAD:
        before = (track.mean[SLOPE] if kind == BEND else track.level) - size
        if is_told:
            _after_a_step(track, size * (starts.now - start if kind else 1), starts.now)
    return kind, before, size, np.sqrt(variance)


def adopt(tracks: list[Track], starts: Starts, settings: Settings, is_alarm: bool) -> list[Change]:
    """Take in the change that the starts have become sure of. Returns what it did to the columns
    in which it matters, the clearest first."""
    shares = _shares(tracks, starts)
    chances, changes, first = shares.sum(axis=(1, 2)), [], starts.suspect()
    for j, track in enumerate(tracks):
        is_told = chances[j] >= min(_TOLD, chances.max())
        kind, before, size, error = _adopt_in(track, shares[j], starts, is_told)
        if not is_told:
            continue
        is_wanted = kind != STEP or not track.bounds[0] < size < track.bounds[1]
        if kind == STEP and is_alarm and is_wanted:
            own = track.carried * (track.carried * size > 0)
            before, size, track.carried = before - own, size + own, 0.0
        elif kind == STEP and settings.min_effect:
            track.carried += size
            # One that went the unwanted way is no debt, but it does cancel what was carried.
            track.carried *= track.carried * settings.direction >= 0
        if kind == STEP and not is_alarm:  # or steps that should add up would pass for a drift
            track.records[_places(first, starts.now), SIZE] = 0
        change = Change(j, kind, before, size, error, track.level)
        clarity = abs(size) / (error + 1e-300)
        changes.append((not (is_wanted and clarity > 1.96), -clarity, change))
    starts.used, starts.last_change = 0, starts.now
    changes.sort()
    return [change for i, (is_unwanted, _, change) in enumerate(changes) if not (i and is_unwanted)]
