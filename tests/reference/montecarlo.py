"""Comparing draws with known answers, by their Monte Carlo standard errors."""

import arviz as az
import numpy as np
import xarray as xr

#: With some hundreds of comparisons in the suite, a sound sampler trips this about once in 300.
Z_LIMIT = 4.5


def standard_error(draws):
    """Of the mean of a (chain, draw) array; a lone chain is split in two."""
    draws = np.asarray(draws, dtype=float)
    if draws.ndim == 1:
        draws = draws[: len(draws) // 2 * 2].reshape(2, -1)
    if draws.min() == draws.max():
        return 0.0
    ess = az.ess(xr.Dataset({"x": (("chain", "draw"), draws)}), method="mean")["x"].item()
    return draws.std() / np.sqrt(ess)


def assert_mean(draws, expected, what="", given=None, rounding=0.0, precision=np.inf):
    """The mean, optionally among the draws where ``given`` holds, matches the expected one.

    ``rounding`` is the reference's own error. ``precision`` caps the standard error, so that a
    chain that barely moves cannot pass on a wide tolerance.
    """
    draws = np.asarray(draws, dtype=float)
    given = np.ones(draws.shape, bool) if given is None else np.asarray(given)
    mean = draws[given].mean()
    error = standard_error(given * (draws - mean)) / given.mean()
    if np.isin(draws, (0, 1)).all():  # a rare event may never be drawn, which shows no spread
        error = max(error, np.sqrt(abs(expected * (1 - expected)) / given.sum()))
    assert error < precision, f"{what}: standard error {error:.4f} is too large to tell"
    assert abs(mean - expected) <= Z_LIMIT * error + rounding + 1e-12, (
        f"{what}: {mean:.4f} against {expected:.4f}, standard error {error:.4f}"
    )


def joint_distribution_z(draw_prior, draw_data, transition, features, iterations, seed):
    """Geweke's (2004) test: the largest z-score between two ways of drawing from the joint.

    One draws parameters and then data. The other alternates the sampler with fresh data.
    """
    rng = np.random.default_rng(seed)
    direct, chained = [], []
    state = draw_prior(rng)
    for _ in range(iterations):
        fresh = draw_prior(rng)
        direct.append(features(fresh, draw_data(rng, fresh)))
        data = draw_data(rng, state)
        state = transition(rng, state, data)
        chained.append(features(state, data))
    scores = [
        abs(a.mean() - b.mean()) / np.hypot(a.std() / np.sqrt(iterations), standard_error(b))
        for a, b in zip(np.array(direct, float).T, np.array(chained, float).T, strict=True)
        if a.std() + b.std() > 0
    ]
    return max(scores)
