"""Signs that a series is a running mean of another, so that a step arrives as a ramp."""

import numpy as np

from cpzoo.arrays import quantiles
from cpzoo.data.smoothing import LARGEST

#: So many values are enough to tell, and no window is longer than the second number.
_ENOUGH, _LONGEST = 20_000, 400


def _window(values: np.ndarray) -> int | None:
    """A value leaves a trailing mean as it came. So the differences have a correlation of -1/2 at
    the window's length, and little beside it."""
    steps = np.diff(values[-_ENOUGH:])
    steps = np.clip(steps, *quantiles(steps, [0.02, 0.98]))
    most = min(len(steps) // 5, _LONGEST, LARGEST // len(values))
    if most < 2 or not np.ptp(steps):
        return None
    r = np.fft.irfft(np.abs(np.fft.rfft(steps - steps.mean(), 2 * len(steps))) ** 2)[: most + 2]
    dips = (r[2:-1] - (np.append(0, r[2:-2]) + r[3:]) / 2) / r[0]
    window = int(dips.argmin())
    return (
        window + 2
        if max(dips[window], r[window + 2] / r[0]) < -0.2 and r[1] > r[window + 2]
        else None
    )


def _weight(values: np.ndarray) -> float | None:
    """Regress each value on the one before, and add the steps that the BIC finds. It is only steps
    that tell an exponential mean from noise with a memory."""
    values = (values - values.mean())[:: 1 + len(values) // (50 * _ENOUGH)]
    n, target = len(values) - 1, values[1:]
    basis, steps = np.linalg.qr(np.column_stack([np.ones(n), values[:-1]]))[0], list[np.ndarray]()
    for _ in range(8):
        left = target - basis @ (basis.T @ target)
        tails = np.cumsum(np.column_stack([left, basis])[::-1], axis=0)[::-1]
        sizes = np.arange(n, 0, -1) - (tails[:, 1:] ** 2).sum(axis=1)
        shares = (tails[:, 0] ** 2 / (sizes + 1e-6) / (left @ left + 1e-300))[3:-2]
        if -n / 2 * np.log1p(-min(shares.max(), 1 - 1e-12)) < 1.5 * np.log(n) + 4:
            break
        steps.append(1.0 * (np.arange(n) >= 3 + shares.argmax()))
        new = steps[-1] - basis @ (basis.T @ steps[-1])
        basis = np.column_stack([basis, new / np.linalg.norm(new)])
    if not steps:
        return None
    kept = np.linalg.lstsq(np.column_stack([values[:-1], np.ones(n), *steps]), target)[0][0]
    return round(1 - kept, 3) if 0.5 < kept < 0.98 else None


def likely_smoothing(values: np.ndarray) -> float | None:
    """Return the one that is worth trying on these observed values, if any is. The differences of
    noise that was not smoothed have a correlation of -1/2."""
    steps = np.diff(values[-_ENOUGH:])
    turns = np.sign(steps[1:]) * np.sign(steps[:-1])
    if len(values) < 24 or turns.mean() < -0.2 or np.mean(turns == 0) > 0.5:
        return None
    return _window(values) or _weight(values)
