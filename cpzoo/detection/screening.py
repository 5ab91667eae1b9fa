"""What `detect` looks for before it weighs models: cycles, and lone outliers."""

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from cpzoo.data.covariates import seasonal, trend

#: A cycle, as (period, harmonics).
Cycle = tuple[float, int]
#: Beyond this length fewer columns are tried, as memory grows with n times their square.
LONG = 20_000
_HARMONICS = (1, 2, 3, 4, 6, 12)
_OUTLYING = 3.5
_CALENDAR_PERIODS = (4, 7, 12, 24, 52.18, 365.25)


def _residuals(values: np.ndarray, columns: list) -> np.ndarray:
    design = np.column_stack([np.ones(len(values)), *columns])
    return values - design @ np.linalg.lstsq(design, values)[0]


def _filled(y: pd.Series) -> np.ndarray:
    """Without gaps, and in standard units."""
    values = pd.Series(y.to_numpy()).interpolate(limit_direction="both").to_numpy()
    return (values - values.mean()) / (values.std() or 1)


def _cycle_columns(values: np.ndarray, cycles: list[Cycle]) -> list[np.ndarray]:
    return [seasonal(values, *cycle).to_numpy() for cycle in cycles]


def find_cycles(y: pd.Series) -> list[Cycle]:
    """Up to two cycles that the BIC finds worth their coefficients."""
    values, n = _filled(y), len(y)
    if y.count() < 16:
        return []
    smooth = median_filter(values, 2 * (n // 20) + 3, mode="mirror")
    limit = 5 * np.quantile(np.abs(values - smooth), 0.9)
    values = smooth + np.clip(values - smooth, -limit, limit)
    base = [trend(values, 3).to_numpy(), np.append(values[0], values[:-1])]
    cycles: list[Cycle] = []

    def bic(columns: list) -> float:
        squares = np.mean(_residuals(values, columns) ** 2) + 1e-12
        return n * np.log(squares) + np.column_stack(columns).shape[1] * np.log(n)

    for _ in range(2):
        columns = base + _cycle_columns(values, cycles)
        power = np.abs(np.fft.rfft(_residuals(values, columns), 32 * n))
        peak = 32 * n / (48 + np.argmax(power[48:]))  # at least one and a half turns
        periods = {float(f"{k * peak:.5g}") for k in range(1, 5)}
        periods |= {round(period) for period in periods} | set(_CALENDAR_PERIODS)
        scores = {
            (period, harmonics): bic([*columns, *_cycle_columns(values, [(period, harmonics)])])
            + np.log(n) * (period not in _CALENDAR_PERIODS)
            + 2 * (period % 1 > 0)
            for period in sorted(periods)
            for harmonics in {min(h, int(period / 2)) for h in _HARMONICS[: 6 if n <= LONG else 3]}
            if 2 <= period <= n / 1.5 and (harmonics == 1 or 3 * period <= n) and 8 * harmonics <= n
        }
        if not scores or min(scores.values()) > bic(columns) - 2:
            break
        cycles.append(min(scores, key=scores.__getitem__))
    return cycles


def lone_outliers(y: pd.Series, cycles: list[Cycle], least_noise: float = 0.0) -> np.ndarray:
    """Where one or two values stand far from their neighbours on both sides."""
    seen, flagged = y.notna().to_numpy(), np.zeros(len(y), dtype=bool)
    if seen.sum() < 12 or y.min() == y.max():
        return flagged
    values = _filled(y)
    unit = y.std() / values[seen].std(ddof=1)
    short = [cycle for cycle in cycles if 3 * cycle[0] <= len(y)]
    options = [values[seen]]
    if short:
        smooth = median_filter(values, 2 * round(max(short)[0]) + 1, mode="mirror")
        # Clipped, so that an outlier does not leave its trace in every turn of the cycle.
        limit = 3 * np.quantile(np.abs(values - smooth), 0.9)
        wave = np.clip(values - smooth, -limit, limit)
        options.append((values - wave + _residuals(wave, _cycle_columns(values, short)))[seen])
    adjusted = min(options, key=lambda series: np.median(np.abs(np.diff(series))))
    slope = np.median(np.diff(adjusted))
    adjusted = adjusted - slope * np.arange(len(adjusted))
    steps = np.abs(np.diff(adjusted, prepend=adjusted[1]))
    # The noise is judged on the noisier side, so that a rise in variance is not trimmed away.
    sides = [
        median_filter(steps, 21, mode="mirror", origin=shift)
        for shift in (-10, 10)
        if len(steps) > 21
    ]
    noise = np.max([np.full(len(steps), np.median(steps)), *sides], axis=0) / 0.954
    distance = np.abs(adjusted - median_filter(adjusted, 5, mode="mirror"))
    flagged[seen] = distance > _OUTLYING * np.maximum(noise, max(least_noise / unit, 1e-9))
    return flagged & (flagged.sum() <= max(2, 0.1 * seen.sum()))
