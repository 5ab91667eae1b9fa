"""The periods that are worth offering to the models."""

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from cpzoo.data.clock import Clock

#: A cycle, as (period in steps, harmonics).
Cycle = tuple[float, int]
_HARMONICS = (1, 2, 3, 4, 6, 12)
_USUAL_PERIODS = (4, 7, 12, 24, 52.18, 365.25)
#: Short cycles are sought in so many of the latest values, and long ones in as many averages.
_LONGEST = 3000


def _without(columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    return values - columns @ np.linalg.lstsq(columns.T @ columns, columns.T @ values)[0]


def _waves(times: np.ndarray, period: float, harmonics: int) -> np.ndarray:
    """A cosine and a sine for each harmonic in turn."""
    angles = 2 * np.pi / period * times[:, None] * np.arange(1, harmonics + 1)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(len(times), -1)


def usual_periods(clock: Clock, pace: float) -> set[float]:
    named = () if clock.length is None else ("day", "week", "year")
    return set(_USUAL_PERIODS if pace == 1 else ()) | set(map(clock.steps_in, named))


def _periods(times: np.ndarray, residuals: np.ndarray, clock: Clock) -> dict[float, bool]:
    """Each to try, and whether it comes from the calendar or else from the periodogram."""
    pace = max(np.median(np.diff(times)), np.ptp(times) / (4 * len(times)))
    grid = np.bincount(np.round((times - times[0]) / pace).astype(int), residuals)
    power = np.abs(np.fft.rfft(grid, 32 * len(grid)))

    def stands_out(period: float, factor: float) -> bool:
        """Steps and slow drifts have power at every long period, and a cycle at its own alone."""
        turns = pace * len(grid) / period
        beside = np.array([turns + k for k in range(-6, 7) if abs(k) > 1 and turns + k >= 1])
        at = np.interp(32 * np.append(turns, beside), np.arange(len(power)), power) ** 2
        return at[0] > factor * at[1:].mean()

    peak = pace * 32 * len(grid) / (48 + np.argmax(power[48:]))  # one and a half turns, or more
    found = {float(f"{k * peak:.5g}") for k in range(1, 5)}
    usual = usual_periods(clock, pace)
    return {
        period: period in usual
        for period in sorted(found | {round(period) for period in found} | usual)
        if max(2 * pace, 2) <= period <= np.ptp(times) / 2
        and (
            period <= 14 * pace
            or any(stands_out(period / h, 4 if period in usual else 10) for h in (1, 2, 3))
        )
    }


def find_cycles(y: pd.Series, clock: Clock, given: np.ndarray) -> tuple[Cycle, ...]:
    """Up to two short ones, and in a long series up to two long ones."""
    rows = np.flatnonzero(y.notna())
    values, times, last = y.to_numpy()[rows], clock.times[rows], slice(-_LONGEST, None)
    cycles = _search(values[last], times[last], clock, given[rows[last]])
    if len(rows) <= _LONGEST:
        return cycles
    size, found = -(-len(rows) // _LONGEST), dict[float, int]()
    averages = [
        each[: len(rows) // size * size].reshape(len(rows) // size, size, *each.shape[1:]).mean(1)
        for each in (values, times, given[rows])
    ]
    # A cycle that the latest values hold a few times, and the averages can see, is theirs to find.
    border = max(np.ptp(times[last]) / 8, min(4 * size, _LONGEST / 2) * np.ptp(times) / len(rows))
    slow = _search(averages[0], averages[1], clock, averages[2])
    usual = usual_periods(clock, 1)
    # A few turns could as well be a few steps, or a smooth trend.
    slow = tuple(c for c in slow if c[0] in usual or 5 * c[0] < np.ptp(times))
    for period, harmonics in [c for c in cycles if c[0] <= border] + [
        c for c in slow if c[0] > border
    ]:
        if period not in usual:
            period = _sharpened(
                values, times, period, np.ptp(times[last] if period <= border else times)
            )
        if period in usual or not _is_switching(values, times, period):
            found.setdefault(period, harmonics)
    return tuple(found.items())


def _sharpened(values: np.ndarray, times: np.ndarray, period: float, seen_over: float) -> float:
    """The whole series fixes a period far better than the stretch that it was seen over."""
    turned = (values - values.mean()) * np.exp(-2j * np.pi * times / period)
    cells = ((times - times[0]) * 4 / seen_over).astype(int)
    sums = np.bincount(cells, turned.real) + 1j * np.bincount(cells, turned.imag)
    shifts = np.fft.fftfreq(256 * len(sums), seen_over / 4)
    power = np.abs(np.fft.fft(sums, len(shifts))) * (np.abs(shifts) < 0.7 / seen_over)
    sharp = 1 / (1 / period + shifts[power.argmax()])
    is_whole = abs(1 / sharp - 1 / round(sharp)) * np.ptp(times) < 0.1
    return float(round(sharp) if is_whole else f"{sharp:.10g}")


def _is_switching(values: np.ndarray, times: np.ndarray, period: float) -> bool:
    """Whether a long cycle consists of a few abrupt steps, which are better told as changes."""
    if period < 48 * np.ptp(times) / len(times):
        return False
    phases = (times / period % 1 * 48).astype(int)
    profile = np.bincount(phases, values, 48) / np.bincount(phases, minlength=48).clip(1)
    steps = np.sort((profile - np.roll(profile, 1)) ** 2)
    return bool(steps[-8:].sum() > 0.85 * steps.sum())


def _search(
    values: np.ndarray, times: np.ndarray, clock: Clock, given: np.ndarray
) -> tuple[Cycle, ...]:
    """Up to two that the BIC finds worth their coefficients, beside a trend and a lag."""
    n = len(values)
    if n < 16 or not np.ptp(values):
        return ()
    # Without its running median and its extremes, a series shows its cycles and not its steps.
    values = (values - values.mean()) / values.std()
    smooth = median_filter(values, 2 * (n // 20) + 3, mode="mirror")
    limit = 5 * np.quantile(np.abs(values - smooth), 0.9)
    values = smooth + np.clip(values - smooth, -limit, limit)
    curves = np.polynomial.legendre.legvander(2 * (times - times[0]) / np.ptp(times) - 1, 5)
    extra = (given - given.mean(axis=0))[:, np.ptp(given, axis=0) > 0]
    base = np.column_stack([curves, np.append(values[0], values[:-1]), extra / extra.std(axis=0)])
    cycles: list[Cycle] = []
    for _ in range(2):
        residuals, scores = _without(base, values), {}
        total = residuals @ residuals + 1e-12
        for period, usual in _periods(times, residuals, clock).items():
            most = min(12, int(period / 2), n // 8) if 3 * period <= np.ptp(times) + 1 else 1
            waves = _without(base, _waves(times, period, most))
            gram, cross = waves.T @ waves + 1e-9 * np.eye(2 * most), waves.T @ residuals
            for h in {min(h, most) for h in _HARMONICS}:
                part = slice(2 * h - (2 * h == period))
                explained = cross[part] @ np.linalg.solve(gram[part, part], cross[part])
                cost = (part.stop + (not usual)) * np.log(n) + 2 * (period % 1 > 0 and not usual)
                scores[period, h] = n * np.log(max(1 - explained / total, 1e-9)) + cost
        if not scores or min(scores.values()) > -2:
            break
        cycles.append(min(scores, key=scores.__getitem__))
        base = np.column_stack([base, _waves(times, *cycles[-1])])
    return tuple(cycles)
