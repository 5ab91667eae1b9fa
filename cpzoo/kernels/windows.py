"""Finding stretches of a series that want values of their own, and fitting those values.

Nothing here needs a gradient. The model is seen only through a function from candidate values to
their log likelihood at each time, which takes many candidates in one call.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from cpzoo.kernels.jit import Floats, Ints

#: From values (value, coordinate), each with a window (start, stop, ...), to their log densities.
WindowDensity = Callable[[Floats, Ints], Floats]
_STEP_LENGTHS = np.array([0, 1, 1 / 3, 1 / 10, 1 / 100, 3])
_SPACING = 0.5


def striking_windows(gains: Floats, each: int) -> tuple[Ints, Ints]:
    """At each scale, the windows in which some value gains most; and that value for each.

    ``gains`` (value, time) is the log likelihood less that of the present fit.
    """
    n = gains.shape[1]
    running = np.cumsum(np.pad(np.nan_to_num(gains, nan=-1e6).clip(-1e6, 1e6), [(0, 0), (1, 0)]), 1)
    windows, values = [], []
    for length in np.unique(np.minimum(2 ** np.arange(n.bit_length() + 1), n)):
        starts = np.unique(np.append(np.arange(0, n - length, max(length // 4, 1)), n - length))
        totals = running[:, starts + length] - running[:, starts]
        best = totals.max(axis=0)
        for _ in range(min(each, n // length)):
            chosen = np.argmax(best)
            windows.append((starts[chosen], starts[chosen] + length))
            values.append(np.argmax(totals[:, chosen]))
            best[np.abs(starts - starts[chosen]) < length] = -np.inf
    return np.array(windows), np.array(values)


def _densities(density: WindowDensity, points: Floats, windows: Ints) -> Floats:
    """(window, point) from (window, point, coordinate)."""
    flat = density(points.reshape(-1, points.shape[-1]), np.repeat(windows, points.shape[1], 0))
    return np.where(np.isfinite(flat), flat, -np.inf).reshape(points.shape[:2])


def _derivatives(values: Floats, dimension: int) -> tuple[Floats, Floats]:
    """The gradient and the negative Hessian, from the densities on `fit_windows`' stencil."""
    centre, up, down, pairs = np.split(values, [1, 1 + dimension, 1 + 2 * dimension], axis=1)
    curvature = (2 * centre - up - down)[..., None] * np.eye(dimension)
    for pair, (i, j) in enumerate(combinations(range(dimension), 2)):
        mixed = up[:, i] + up[:, j] - pairs[:, pair] - centre[:, 0]
        curvature[:, i, j] = curvature[:, j, i] = mixed
    return (up - down) / (2 * _SPACING), curvature / _SPACING**2


@np.errstate(all="ignore")
def fit_windows(
    density: WindowDensity, windows: Ints, starts: Floats, scale: Floats
) -> tuple[Floats, Floats]:
    """Each window's posterior mode and a root of its covariance, by Newton's method.

    Differences are taken half a posterior standard deviation apart, as far as that is yet known,
    which suits any units and smooths over kinks. ``scale`` is each one's first guess at it.
    """
    dimension = starts.shape[1]
    axes = np.eye(dimension)
    pairs = [a + b for a, b in combinations(axes, 2)]
    stencil = _SPACING * np.array([0 * axes[0], *axes, *-axes, *pairs])
    modes, roots = starts.copy(), axes * scale[:, None]
    active = np.arange(len(starts))
    for _ in range(30):
        mode, root, spans = modes[active, None], roots[active], windows[active]
        values = _densities(density, mode + stencil @ root.swapaxes(1, 2), spans)
        gradient, curvature = _derivatives(values, dimension)
        smooth = np.isfinite(values).all(axis=1)
        smooth &= np.abs(curvature).max(axis=(1, 2)) < 1e100
        gradient[~smooth], curvature[~smooth] = 0, 100 * axes
        sizes, directions = np.linalg.eigh(curvature)
        sizes = np.maximum(np.abs(sizes), 1 / 16)
        step = np.einsum("wij,wj,wkj,wk->wi", directions, 1 / sizes, directions, gradient)
        trials = mode + _STEP_LENGTHS[:, None] * (root @ step[..., None]).swapaxes(1, 2)
        best = np.argmax(_densities(density, trials, spans), axis=1)
        modes[active] = trials[np.arange(len(active)), best]
        roots[active] = root @ (directions / np.sqrt(np.minimum(sizes, 400))[:, None])
        climbing = ((step * gradient).sum(axis=1) > 0.2) & (best > 0)
        active = active[climbing | (np.abs(np.log(sizes)) > 1).any(axis=1)]
        if not len(active):
            break
    return modes, roots
