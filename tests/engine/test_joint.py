"""Geweke's test of the chain when it also samples the terms and the memory's order.

The prior and the data are simulated here, by code that shares nothing with the engine's density.
"""

import numpy as np
import pytest
from scipy.special import expit

from cpzoo.engine.likelihoods import LIKELIHOODS
from cpzoo.engine.observed import Observed
from cpzoo.engine.placements import placement_prior
from cpzoo.engine.point import Point
from cpzoo.engine.problem import Design, Problem, Series
from cpzoo.engine.sampler import Sampler
from cpzoo.engine.terms.covariate import Covariate
from cpzoo.engine.terms.level import Level
from cpzoo.engine.terms.season import Season, Wave
from cpzoo.engine.terms.slope import Slope
from tests.reference.montecarlo import Z_LIMIT, joint_distribution_z

N = 16
CLOCK, X = np.cumsum([0, *[1, 1.5, 0.5] * 5]), np.cos(2.0 * np.arange(N))
COLUMNS = np.array([1 + 0 * X, X, CLOCK, np.cos(CLOCK), np.sin(CLOCK)])
SEEN = ~np.isin(np.arange(N), [4, 5, 11])
MEAN, SCALE = np.array([0.3, 0, 0, 0, 0]), np.array([0.4, 0.3, 0.04, 0.3, 0.3])
JUMPS, LOG_SHAPE = {"level": 0.5, "slope": 0.06, "x": 0.3, "cos": 0.4, "sin": 0.2}, (1.3, 1.8)
DRAWS = {
    "normal": lambda rng, shape, links: rng.normal(size=N),
    "student_t": lambda rng, shape, links: rng.standard_t(shape, N),
    "poisson": lambda rng, shape, links: rng.poisson(2 * np.exp(links)),
    "negative_binomial": lambda rng, shape, links: rng.poisson(
        rng.gamma(shape, 2 * np.exp(links) / shape)
    ),
    "gamma": lambda rng, shape, links: rng.gamma(shape, np.exp(links) / shape),
    "binomial": lambda rng, shape, links: rng.binomial(2, expit(links)),
}
#: The likelihood, what may change, the prior of the memory's order, the shortest regime, and the
#: number of changes that the windows are laid out for.
CASES = {
    "normal": ("normal", ["level", "slope", "x", "spread"], [0.4, 0.3, 0.3], 2, 1),
    "normal, in windows": ("normal", ["level", "slope", "spread"], [0.2, 0.4, 0.4], 1, 14),
    "student_t": ("student_t", ["level", "spread"], [0.5, 0.5], 1, 14),
    "normal, a season": ("normal", ["level", "season", "spread"], [0.5, 0.5], 1, 14),
    "poisson, a season": ("poisson", ["level", "x", "season"], [1.0], 1, 1),
    "poisson": ("poisson", ["level", "slope", "x"], [1.0], 1, 1),
    "negative_binomial, in windows": ("negative_binomial", ["level", "slope"], [1.0], 1, 14),
    "gamma, latent": ("gamma", ["level", "slope"], [0, 1.0], 1, 1),
    "binomial, latent": ("binomial", ["level"], [0, 0, 1.0], 2, 14),
}


def number_prior(kinds):
    weights = (0.5 + 0.15 * kinds) ** np.arange(6)
    return weights / weights.sum()


def coloured(shocks, pacf):
    """The errors with these innovations, of which the first are scaled up to be stationary."""
    errors, phi = np.zeros(N), np.zeros(0)
    for t in range(N):
        k = min(t, len(pacf))
        if len(phi) < k:
            phi = np.append(phi - pacf[k - 1] * phi[::-1], pacf[k - 1])
        errors[t] = phi @ errors[t - k : t][::-1] + shocks[t] / np.sqrt(np.prod(1 - pacf[k:] ** 2))
    return errors


class Case:
    def __init__(self, name):
        self.law, self.kinds, self.orders, self.shortest, changes = CASES[name]
        columns = {"season": ["cos", "sin"], "spread": []}
        #: Each column that may change, and the place of its kind.
        self.jumps = {c: i for i, k in enumerate(self.kinds) for c in columns.get(k, [k])}
        self.seasons = [0, 0, 1.0] if "season" in self.kinds else [0.5, 0.2, 0.3]
        waves = [Wave("cos", 1.0, 0.0), Wave("sin", 1.0, np.pi / 2)]
        terms = [Level(N), Covariate(["x"], X[None]), Slope(CLOCK, {0: 0.6, 1: 0.4})]
        stages = {width: p for width, p in enumerate(self.seasons) if p}
        terms.append(Season(waves, CLOCK, stages, changes="season" in self.kinds))
        likelihood = LIKELIHOODS[self.law]
        parameters = {
            "beta": (MEAN[:2], SCALE[:2]),
            "slope": (0, SCALE[2]),
            "season": (0, SCALE[3]),
            "jump": (6, [JUMPS[kind] for kind in self.jumps]),
            "sigma": (3, 0.5),
            "pacf": (0.2, 0.35),
            likelihood.shape_name: (LOG_SHAPE, 0.4),
        }
        self.problem = Problem(
            Series.of(
                likelihood,
                np.where(SEEN, 1 + np.arange(N) % 2, np.nan),
                1.0 + bool(likelihood.size_name),
            ),
            Design(CLOCK, terms, self.kinds),
            lambda kinds: placement_prior(N, number_prior(kinds), self.shortest),
            self.orders,
            parameters,
        )
        rng = np.random.default_rng(2)
        self.sampler = Sampler(Observed(self.problem), rng, self.prior(rng))
        self.sampler.advance(60, warm_up=True)
        self.sampler.chain.changes = changes

    def prior(self, rng):
        has_line, waves = rng.random() < 0.4, rng.choice(3, p=self.seasons)
        stage = np.array([0, 0, has_line, waves * ("season" not in self.kinds)], np.intp)
        able = np.array([kind != "slope" or stage[2] == 1 for kind in self.kinds])
        k = rng.choice(6, p=number_prior(able.sum()))
        bars = np.sort(rng.choice(N - (k + 1) * self.shortest + k, k, replace=False))
        bits = np.zeros((k, len(able)), bool)
        while not (chosen := bits.any(axis=1)).all():
            bits[~chosen] = able & (rng.random(bits[~chosen].shape) < 0.2)  # odds of 1 to 4
        jump = rng.standard_t(6, (k, len(self.jumps))) * [JUMPS[kind] for kind in self.jumps]
        is_new = np.append(True, bits[:, -1] & ("spread" in self.kinds))
        sigma = np.sqrt(0.5 / rng.gamma(3, size=k + 1))[np.cumsum(is_new) - 1]
        pacf = np.full(rng.choice(len(self.orders), p=self.orders), 2.0)
        while (outside := np.abs(pacf) >= 1).any():
            pacf[outside] = rng.normal(0.2, 0.35, outside.sum())
        is_latent = self.problem.likelihood.has_link and len(pacf)
        return Point(
            bars + self.shortest + (self.shortest - 1) * np.arange(k),
            bits @ 2 ** np.arange(len(able)),
            jump * bits[:, list(self.jumps.values())],
            sigma,
            rng.normal(MEAN, SCALE) * [1, 1, stage[2], waves > 0, waves > 1],
            stage,
            pacf,
            rng.lognormal(LOG_SHAPE[min(len(pacf), 1)], 0.4),
            coloured(sigma[0] * rng.normal(size=N), pacf) if is_latent else np.zeros(0),
        )

    def observe(self, rng, point):
        """Return the values and the errors."""
        links = point.beta @ COLUMNS
        for m, jumps in zip(point.position, point.jump, strict=True):
            columns = {"level": COLUMNS[0], "slope": CLOCK - CLOCK[m - 1], "x": X}
            columns |= {"cos": COLUMNS[3], "sin": COLUMNS[4]}
            links[m:] += (jumps @ [columns[kind] for kind in self.jumps])[m:]
        if self.problem.likelihood.has_link:
            latent = point.errors if len(point.errors) else 0
            return DRAWS[self.law](rng, point.shape, links + latent), point.errors
        sigma = np.repeat(point.sigma, np.diff([0, *point.position, N]))
        errors = coloured(sigma * DRAWS[self.law](rng, point.shape, links), point.pacf)
        return links + errors, errors

    def transition(self, rng, point, data):
        state = self.sampler.chain.state
        np.asarray(state.rows.y)[:] = data[0] * SEEN
        state.load(point._replace(errors=data[1]))
        self.sampler.chain.run(1, 1, False)
        return state.point()

    def features(self, point, data):
        m, likelihood = point.position, self.problem.likelihood
        found = [len(m), len(m) == 0, m.sum(), np.sum(np.diff(m) <= 2), *point.stage[2:]]
        found += [np.sum(point.affects(2**kind)) for kind in range(len(self.kinds))]
        values = [*point.beta / SCALE, *point.jump.sum(axis=0), point.beta[0] * data[0][0]]
        if len(self.orders) > 1:
            values += [
                *np.append(point.pacf, [0, 0])[: len(self.orders) - 1],
                *np.log(point.sigma[[0, -1]]),
            ]
            found.append(len(point.pacf))
        values += [np.log(point.shape) - 1.5] * likelihood.has_shape
        return [*found, *np.tanh(values), *np.tanh(np.square(values))]

    def z(self, iterations):
        parts = self.prior, self.observe, self.transition, self.features
        return joint_distribution_z(*parts, iterations, seed=1)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.thorough
def test_the_joint_distribution_is_kept(name):
    assert Case(name).z(10_000) < Z_LIMIT


@pytest.mark.parametrize("table", ["log_number", "log_stage", "log_order"])
@pytest.mark.thorough
def test_a_wrong_ratio_for_a_change_a_term_or_a_lag_is_caught(table):
    case = Case("normal")
    weights = np.asarray(getattr(case.problem.prior, table))
    weights += np.log(np.arange(weights.shape[-1]) + 1)  # as if a Hastings term were dropped
    assert case.z(3000) > Z_LIMIT
