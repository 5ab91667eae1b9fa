"""The stream's filters, against dense Gaussian algebra on the whole series."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats
from scipy.special import ndtr

from cpzoo.engine import priors
from cpzoo.engine.likelihoods import LIKELIHOODS
from cpzoo.engine.stream.state import COLUMNS, SLOTS, Noise, Rows, Settings, Starts, Track
from cpzoo.engine.stream.watch import Heard, Watch

N, HAZARD, SIGMA = 30, 0.01, 0.8
MEMORY, SCALES = np.array([0.4, -0.2, 0.3, 0.1, 0.05]), np.array([1.0, 0.05, 0.7])
GAPS = np.where(np.arange(N) == 12, 3.0, 1.0)
TIMES, COVARIATE = GAPS.cumsum(), np.cos(np.arange(N))


def covariance():
    """Of the values, if nothing changes. The errors start from 0."""
    lags = np.zeros(N)
    lags[1:3] = MEMORY[:2]
    for weight, length in zip(MEMORY[2:], (4, 16, 64), strict=True):
        lags[1:] += weight / length * (1 - 1 / length) ** np.arange(N - 1)
    errors = SIGMA * np.linalg.inv(np.eye(N) - np.tril(linalg.toeplitz(lags)))
    design = np.column_stack([np.ones(N), TIMES, COVARIATE]) * SCALES
    return design @ design.T + errors @ errors.T


def exact(y, stop, rises_only):
    """The probability of a step or a bend, as a sum over starts and the sizes' three Normals."""
    seen = np.flatnonzero(~np.isnan(y[:stop]))
    null, y, total, wanted = covariance()[np.ix_(seen, seen)], y[seen], 0.0, 0.0
    for start in range(stop):
        traces = [1.0 * (seen >= start), (TIMES[seen] - np.append(0, TIMES)[start]).clip(0)]
        for kind, trace in enumerate(traces):
            solved = np.linalg.solve(null, trace)
            score, information = solved @ y, solved @ trace + 1e-300
            weights, scales = priors.STREAM_SIZES[kind].T * [[priors.STREAM_KINDS[kind]], [SIGMA]]
            scales[2] = max(scales[2], abs(score) / information * (kind == 0))
            laws = [
                stats.multivariate_normal(None, null + s**2 * np.outer(trace, trace))
                for s in scales
            ]
            odds = weights * [each.pdf(y) for each in laws]
            odds *= HAZARD / (1 - HAZARD) / stats.multivariate_normal(None, null).pdf(y)
            up = ndtr(score / np.sqrt(information + scales**-2))
            total, wanted = total + odds.sum(), wanted + odds @ (up if rises_only else 1 + 0 * up)
    return wanted / (1 + total)


def filtered(y, direction, memory=MEMORY):
    """With no value taken for wild, and no odds on the spread."""
    table = np.zeros((2 + COLUMNS + 2 * SLOTS, COLUMNS + 1))
    table[[1, 2, 1 + COLUMNS], [0, 1, COLUMNS]] = SCALES**2
    noise = replace(
        Noise(SIGMA**2), memory=memory, caps=np.full((2, 6), 1e3), tilted=np.full(2, 1e3)
    )
    track = Track(0, 1.0, 0.0, 0.0, False, noise, table, np.zeros(COLUMNS + 1), *np.zeros((2, 0)))
    watch, heard = Watch([track], Starts(), Settings(2.0, 200, HAZARD, direction)), Heard.empty(N)
    watch.bound()
    rows = Rows.of(LIKELIHOODS["normal"], y, 1.0, COVARIATE[:, None])
    watch.run([rows], GAPS, heard, learns=False)
    return heard.recent


@pytest.fixture
def y():
    values = np.random.default_rng(1).multivariate_normal(
        np.zeros(N), covariance(), method="cholesky"
    )
    return np.where(np.isin(np.arange(N), [7, 21]), np.nan, values + 2.5 * (np.arange(N) >= 18))


@pytest.mark.parametrize(("direction", "tolerance"), [(0, 1e-9), (1, 0.01)])
def test_every_prefix_has_the_exact_probability(y, direction, tolerance):
    """With a direction, the filter takes the mixture of sizes for one Normal."""
    stops = [stop for stop in range(1, N + 1) if not np.isnan(y[stop - 1])]
    expected = [exact(y, stop, direction) for stop in stops]
    assert filtered(y, direction)[np.array(stops) - 1] == pytest.approx(expected, abs=tolerance)
    assert max(expected) > 0.3


def test_that_check_fails_without_a_lag_of_the_memory(y):
    assert abs(filtered(y, 0, MEMORY * [1, 1, 1, 0, 1])[-1] - exact(y, N, False)) > 1e-3
