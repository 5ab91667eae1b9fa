"""The latent AR(1) count model with at most one change, by numerical integration alone.

The path lives on a grid, which makes it a hidden Markov chain; the intercept, alpha and tau are
integrated by quadrature. Forward messages cover regime 1 and backward messages regime 2. Nothing
here uses cpzoo.
"""

import math
from typing import NamedTuple

import numpy as np
import pymc as pm
from scipy import stats

from tests.reference.montecarlo import assert_mean

PARAMETERS = ("beta", "alpha", "tau")
PAPER_DENSITIES = {
    "beta": stats.norm(0, 1).pdf,
    "alpha": stats.norm(0.2, 0.2**-0.5).pdf,
    "tau": stats.gamma(5).pdf,
}


def paper_priors():
    return {
        "beta": pm.Normal.dist(0, 1),
        "alpha": pm.TruncatedNormal.dist(0.2, tau=0.2, lower=-1, upper=1),
        "tau": pm.Gamma.dist(5, 1),
    }


class Exact(NamedTuple):
    p_change: float
    location: np.ndarray  # of m = 1, ..., n - 1, given a change
    means: dict  # each parameter's mean before and after, given a change
    log_evidence: float  # at even odds of a change


def poisson(count, log_rate):
    return stats.poisson.pmf(count, np.exp(log_rate))


def integrate(y, likelihood=poisson, densities=None, exposure=None, shared=(), odds=1.0):
    """``odds`` is the prior odds of a change: one number, or a factor for each position."""
    n, densities = len(y), PAPER_DENSITIES | (densities or {})
    offset = np.log(np.ones(n) if exposure is None else exposure)
    x, beta = np.arange(-7, 7.01, 0.16), np.arange(-4, 4.5, 0.08)
    angle, alpha_weight = np.polynomial.legendre.leggauss(20)
    alpha, tau = np.sin(angle * np.pi / 2), np.geomspace(0.25, 30, 14)
    nodes = dict(zip(PARAMETERS, np.meshgrid(beta, alpha, tau, indexing="ij"), strict=True))
    widths = {"beta": 1, "alpha": (alpha_weight * np.cos(angle * np.pi / 2))[:, None], "tau": tau}
    weights = {}
    for axis, name in enumerate(PARAMETERS):
        mass = densities[name](nodes[name]) * widths[name]
        weights[name] = mass / mass.sum(axis=axis, keepdims=True)

    # Arrays are (alpha, tau, beta, x); moves[a, t, i, j] takes x[i] to x[j].
    a, t = alpha[:, None, None, None], tau[:, None, None]
    moves = stats.norm.pdf(x, a * x[:, None], t**-0.5) * 0.16
    emit = [
        1.0 if np.isnan(count) else likelihood(count, beta[:, None] + x + shift)
        for count, shift in zip(y, offset, strict=True)
    ]
    own = np.prod([weights[name] for name in PARAMETERS if name not in shared], axis=0)
    common = np.prod([weights[name] for name in shared] or [np.ones_like(own)], axis=0)
    moments = np.stack([own, *(own * nodes[name] for name in PARAMETERS)])
    kept = "".join(name[0] for name in shared)

    def reduce(message, weight):
        return np.einsum(f"kbat,atbx->k{kept}x", weight, message, optimize=True).reshape(4, -1)

    message = stats.norm.pdf(x, 0, (t * (1 - a**2)) ** -0.5) * 0.16 * np.ones((len(beta), 1))
    forward = []
    for time in range(n):
        message = (message @ moves if time else message) * emit[time]
        forward.append(reduce(message, moments * common))
    message, joint = np.ones_like(message), np.empty((n - 1, 4, 4))
    for m in range(n - 1, 0, -1):
        message = (message * emit[m]) @ moves.swapaxes(-1, -2)
        joint[m - 1] = forward[m - 1] @ reduce(message, moments).T
    joint *= (np.ones(n - 1) * odds / (n - 1))[:, None, None]

    total = joint.sum(axis=0)
    return Exact(
        total[0, 0] / (total[0, 0] + forward[-1][0].sum()),
        joint[:, 0, 0] / total[0, 0],
        {
            name: (total[k, 0] / total[0, 0], total[0, k] / total[0, 0])
            for k, name in enumerate(PARAMETERS, start=1)
        },
        np.log((total[0, 0] + forward[-1][0].sum()) / 2),
    )


def assert_matches(idata, exact, precision=0.03):
    """The draws agree on P(change), the distribution of m, and every parameter's mean."""
    posterior, n = idata.posterior, len(exact.location) + 1
    m = posterior["changepoints"].to_numpy()[..., 0]
    changed = m < n
    assert_mean(changed, exact.p_change, "P(change)", rounding=1e-3, precision=precision)
    cumulative = np.cumsum(exact.location)
    for edge in np.unique(np.searchsorted(cumulative, [0.1, 0.3, 0.5, 0.7, 0.9])):
        assert_mean(
            m <= edge + 1, cumulative[edge], f"m <= {edge + 1}", changed, 1e-3, 2 * precision
        )
    for name, means in exact.means.items():
        draws = posterior[name].to_numpy().reshape(*m.shape, 2)
        for regime, mean in enumerate(means):
            assert_mean(
                draws[..., regime], mean, f"{name}[{regime}]", changed, 2e-3 * (1 + abs(mean))
            )


def integrate_many(y, most, latent=None):
    """Up to ``most`` changes: each placement's probability, and the first regime's means.

    With ``latent`` (NaN where unobserved), omega ~ Normal(0.5, 0.4) multiplies the path.
    """
    n, x = len(y), np.arange(-5, 5.01, 0.2)
    nodes, omega_weight = np.polynomial.hermite_e.hermegauss(1 if latent is None else 10)
    omega = 1 + nodes if latent is None else 0.5 + 0.4 * nodes
    beta, omega_at = (
        grid.ravel() for grid in np.meshgrid(np.arange(-4, 4.1, 0.2), range(len(omega)))
    )
    angle, alpha_weight = np.polynomial.legendre.leggauss(12)
    a, t = np.sin(angle * np.pi / 2)[:, None, None], np.geomspace(0.4, 25, 10)[:, None]
    weight = PAPER_DENSITIES["alpha"](a) * (alpha_weight * np.cos(angle * np.pi / 2))[:, None, None]
    weight = (
        weight
        * PAPER_DENSITIES["tau"](t)
        * t
        * PAPER_DENSITIES["beta"](beta)
        * omega_weight[omega_at]
    )
    weight /= weight.sum()  # (alpha, tau, beta and omega)
    grids = [
        x if latent is None or np.isnan(latent[i]) else np.array([latent[i]]) for i in range(n)
    ]

    def emit(i):
        width = 0.2 if len(grids[i]) > 1 else 1.0
        seen = (
            1.0
            if np.isnan(y[i])
            else poisson(y[i], beta[:, None] + omega[omega_at, None] * grids[i])
        )
        return width * seen

    def back(message, i):  # from a function of x[i] to one of x[i - 1], taking in count i
        before = grids[i - 1] if i else np.zeros(1)
        sd = (t * (1 if i else 1 - a**2) + 0 * a)[..., None] ** -0.5
        return (message * emit(i)) @ stats.norm.pdf(grids[i][:, None], a[..., None] * before, sd)

    # rest[m]: the likelihood from m[0] on, as a function of x[m[0] - 1], with changes at m.
    rest, weights, moments = {(): np.ones(len(grids[-1]))}, {}, 0
    for changes in range(most + 1):
        for m in [m for m in rest if len(m) == changes]:
            message = rest[m] * np.ones((*weight.shape, 1))
            for i in range(m[0] if m else n)[::-1]:
                message = back(message, i)
                if i and changes < most:
                    rest[i, *m] = np.tensordot(weight, message, 3)
            joint = weight * message[..., 0] / math.comb(n - 1, changes)
            weights[m] = joint.sum()
            moments = moments + np.array([(joint * v).sum() for v in (beta, a, t, omega[omega_at])])
    total = sum(weights.values())
    means = dict(zip((*PARAMETERS, "omega"), moments / total, strict=True))
    return {m: w / total for m, w in weights.items()}, means
