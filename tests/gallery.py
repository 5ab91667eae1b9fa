"""Models as a PyMC user would write them, each with its posterior by enumeration.

The references use neither cpzoo nor PyMC: they are closed forms, or sums over a grid.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import stats
from scipy.special import betaln, gammaln, log_softmax, logsumexp, softmax

from cpzoo.datasets import load
from cpzoo.distributions import Changepoints, SwitchingAR1, by_regime
from tests.reference.enumeration import placements, poisson_evidence


@dataclass
class Case:
    model: pm.Model
    #: log p(y | changes) up to a constant, with an argument for each set of changes.
    evidence: Callable[..., float]
    n: int
    #: For each set, the prior weights of 0, 1, ... changes.
    numbers: tuple = ((1, 1, 1),)
    min_segment: int = 1
    step: str = "EmbeddedHMM"
    #: The weights of m = 1 to n - 1.
    location: np.ndarray | None = None

    def _placements(self, changes):
        options = placements(self.n, changes, self.min_segment)
        weights = np.ones(self.n - 1) if self.location is None else self.location
        products = np.array([np.prod(weights[np.array(m, dtype=int) - 1]) for m in options])
        return [
            (m, share) for m, share in zip(options, products / products.sum(), strict=True) if share
        ]

    def posterior(self):
        """For each set: the probability of each number, and of a change at each m from 1."""
        priors = [
            {
                m: np.log(weight * share)
                for k, weight in enumerate(number)
                if weight
                for m, share in self._placements(k)
            }
            for number in self.numbers
        ]
        combinations = list(product(*priors))
        logs = [self.evidence(*c) + sum(map(dict.get, priors, c)) for c in combinations]
        answers = [(np.zeros(len(number)), np.zeros(self.n)) for number in self.numbers]
        for sets, probability in zip(combinations, softmax(logs), strict=True):
            for m, (number, location) in zip(sets, answers, strict=True):
                number[len(m)] += probability
                location[list(m)] += probability
        return [(number, location[1:]) for number, location in answers]


CASES = {}


def case(build):
    CASES[build.__name__] = cache(build)
    return build


def spans(m, n):
    return pairwise([0, *m, n])


def regimes(m, n):
    return np.searchsorted(m, np.arange(n), side="right")


def grid(law, size=61):
    """Nodes and log weights of the trapezoid rule over a law's bulk, on the normal-score scale."""
    scores = np.linspace(-5.5, 5.5, size)
    return law.ppf(stats.norm.cdf(scores)), np.log(softmax(-(scores**2) / 2))


def on_grids(terms, own, shared=(0.0,)):
    """From terms (time, shared node, own node) and both grids' log weights."""
    running = np.cumsum(np.pad(terms, [(1, 0), (0, 0), (0, 0)]), axis=0)
    segment = cache(lambda a, b: logsumexp(running[b] - running[a] + own, axis=-1))
    return lambda m: logsumexp(sum(segment(*span) for span in spans(m, len(terms))) + shared)


def gaussian(y, signal, noise, log_weights=0.0):
    """Of y with covariance signal + noise**2 I, mixed over the values of the noise."""
    sizes, directions = np.linalg.eigh(signal)
    variances = sizes + np.reshape(noise, (-1, 1)) ** 2
    terms = np.log(variances) + (y @ directions) ** 2 / variances
    return logsumexp(log_weights - terms.sum(axis=1) / 2)


def same_regime(m, n):
    return 1.0 * np.equal.outer(regimes(m, n), regimes(m, n))


N = 16
T = np.arange(N)
LEVELS = np.random.default_rng(1).normal(1.3 * ((T >= 5) & (T < 11)), 0.7)
COUNTS = np.array([4, 6, 0, 7, 5, 0, 4, 1, 2, 0, 1, 3, 0, 1, 5, 3])


@case
def short_episode():
    rng, days = np.random.default_rng(2), np.arange(150)
    trials = rng.integers(4500, 5500, 150)
    y = rng.binomial(trials, np.where((days >= 70) & (days < 74), 0.038, 0.05))
    with pm.Model(coords={"regime": range(3)}) as model:
        m = Changepoints("changepoints", 150, changepoints=(0, 2))
        p = pm.Beta("p", 1, 1, dims="regime")
        pm.Binomial("y", pm.Data("trials", trials), by_regime(p, m, 150), observed=y)
    segment = cache(lambda a, b: betaln(1 + y[a:b].sum(), 1 + (trials - y)[a:b].sum()))
    return Case(model, lambda m: sum(segment(*span) for span in spans(m, 150)), 150)


@case
def none_or_two():
    with pm.Model() as model:
        m = Changepoints("m", N, number=[1, 0, 1], min_segment=2)
        rate = pm.Exponential("rate", 0.4, shape=3)
        pm.Poisson("y", by_regime(rate, m, N), observed=COUNTS)
    return Case(model, counts_evidence(COUNTS, 1, 0.4), N, ((1, 0, 1),), min_segment=2)


def counts_evidence(y, shape, rate):
    y = np.asarray(y, dtype=float)
    return lambda m: sum(
        poisson_evidence(y[a:b], np.ones(b - a), shape, rate) for a, b in spans(m, len(y))
    )


@case
def tutorial():
    """PyMC's own, in which the switchpoint is the last year of the old regime."""
    counts = load("coal")["disasters"].iloc[:111]
    years, y = counts.index.to_numpy(), counts.mask(counts.index.isin([1890, 1934])).to_numpy()
    with pm.Model() as model:
        switchpoint = pm.DiscreteUniform("switchpoint", years.min(), years.max())
        early, late = pm.Exponential("early_rate", 1.0), pm.Exponential("late_rate", 1.0)
        pm.Poisson("disasters", pm.math.switch(switchpoint >= years, early, late), observed=y)
    return Case(model, counts_evidence(y, 1, 1), 111, ((1, 110),))


@case
def student_t():
    y = LEVELS + 5 * (T == 13)
    with pm.Model(coords={"regime": range(3)}) as model:
        m = Changepoints("changepoints", N, (0, 2))
        level = pm.Normal("level", 0, 1, dims="regime")
        sigma = pm.LogNormal("sigma", -0.5, 0.5)
        pm.StudentT("y", 3, mu=by_regime(level, m, N), sigma=sigma, observed=y)
    (level, own), (sigma, shared) = (
        grid(stats.norm(), 201),
        grid(stats.lognorm(0.5, 0, np.exp(-0.5))),
    )
    terms = stats.t.logpdf(y[:, None, None], 3, level, sigma[:, None])
    return Case(model, on_grids(terms, own, shared), N)


@case
def zero_inflated():
    with pm.Model(coords={"regime": range(3)}) as model:
        m = Changepoints("changepoints", N, (0, 2))
        rate, psi = pm.Gamma("rate", 2, 0.6, dims="regime"), pm.Beta("psi", 3, 2)
        pm.ZeroInflatedPoisson("y", psi, by_regime(rate, m, N), observed=COUNTS)
    (rate, own), (psi, shared) = grid(stats.gamma(2, scale=1 / 0.6), 121), grid(stats.beta(3, 2))
    y, psi = COUNTS[:, None, None], psi[:, None]
    terms = np.log(psi * stats.poisson.pmf(y, rate) + (1 - psi) * (y == 0))
    return Case(model, on_grids(terms, own, shared), N)


@case
def variance_only():
    y = 1000 + 50 * np.random.default_rng(3).normal(0, 1 + 2 * (T >= 9))
    with pm.Model(coords={"regime": range(3)}) as model:
        m = Changepoints("changepoints", N, (0, 2))
        mean, sigma = pm.Normal("mean", 1000, 40), pm.HalfNormal("sigma", 100, dims="regime")
        pm.Normal("y", mean, by_regime(sigma, m, N), observed=y)
    (sigma, own), (mean, shared) = (
        grid(stats.halfnorm(0, 100), 201),
        grid(stats.norm(1000, 40), 401),
    )
    return Case(
        model, on_grids(stats.norm.logpdf(y[:, None, None], mean[:, None], sigma), own, shared), N
    )


@case
def hierarchical():
    with pm.Model(coords={"regime": range(3)}) as model:
        m = Changepoints("changepoints", N, (0, 2))
        centre, spread = pm.Normal("centre", 0, 1), pm.HalfNormal("spread", 1)
        z = pm.Normal("z", dims="regime")
        level = pm.Deterministic("level", centre + spread * z, dims="regime")
        pm.Normal("y", by_regime(level, m, N), 0.7, observed=LEVELS)
    spread, weights = grid(stats.halfnorm(), 31)

    def evidence(m):
        return logsumexp(
            weights + [gaussian(LEVELS, 1 + s**2 * same_regime(m, N), 0.7) for s in spread]
        )

    return Case(model, evidence, N)


@case
def regression():
    rng = np.random.default_rng(4)
    x = np.column_stack([np.ones(N), rng.normal(size=(N, 2))])
    y = rng.normal(x @ [1, 0.5, -1] + 1.2 * x[:, 1] * (T >= 8), 0.5)
    with pm.Model(coords={"regime": range(3), "coefficient": ["one", "a", "b"]}) as model:
        m = Changepoints("changepoints", N, (0, 2))
        beta = pm.Normal("beta", 0, 1, dims=("regime", "coefficient"))
        sigma = pm.LogNormal("sigma", -0.5, 0.5)
        pm.Normal("y", (pm.Data("x", x) * by_regime(beta, m, N)).sum(axis=1), sigma, observed=y)
    noise = grid(stats.lognorm(0.5, 0, np.exp(-0.5)))
    return Case(model, lambda m: gaussian(y, x @ x.T * same_regime(m, N), *noise), N)


@case
def named_with_its_own_index():
    y = np.random.default_rng(5).gamma(4, (1 + (T >= 6)) / 4)
    with pm.Model("waits") as model:
        breaks = Changepoints("breaks", N, (0, 2))
        mean = pm.LogNormal("mean", 0, 0.7, shape=3)
        pm.Gamma("y", 4, 4 / mean[(T[:, None] >= breaks).sum(axis=1)], observed=y)
    mean, own = grid(stats.lognorm(0.7), 201)
    return Case(model, on_grids(stats.gamma.logpdf(y[:, None, None], 4, scale=mean / 4), own), N)


@case
def columns_that_share_changes():
    covariance = np.array([[0.6, 0.3], [0.3, 0.6]])
    y = (
        np.random.default_rng(6).multivariate_normal([0, 0], covariance, N)
        + 0.9 * (T >= 10)[:, None]
    )
    with pm.Model(
        coords={"time": 2000 + T, "regime": range(3), "site": ["north", "south"]}
    ) as model:
        m = Changepoints("changepoints", N, (0, 2))
        level = pm.Normal("level", 0, 1, dims=("regime", "site"))
        pm.MvNormal("y", by_regime(level, m, N), covariance, observed=y, dims=("time", "site"))

    def evidence(m):
        total = np.kron(same_regime(m, N), np.eye(2)) + np.kron(np.eye(N), covariance)
        return gaussian(y.ravel(), total, 0)

    return Case(model, evidence, N)


@case
def a_change_per_group():
    y = np.column_stack([COUNTS, COUNTS[::-1] + 2 * (T < 4)])
    with pm.Model(coords={"time": T, "shop": ["a", "b"], "regime": range(2), "slot": [0]}) as model:
        m = Changepoints("changepoints", N, (0, 1), dims=("shop", "slot"))
        rate = pm.Gamma("rate", 2, pm.Gamma("scale", 3, 4), dims=("shop", "regime"))
        pm.Poisson("y", by_regime(rate, m, N), observed=y, dims=("time", "shop"))
    scale, weights = grid(stats.gamma(3, scale=1 / 4))
    a, b = (cache(counts_evidence(column, 2, scale)) for column in y.T)
    return Case(model, lambda m, k: logsumexp(a(m) + b(k) + weights), N, ((1, 1), (1, 1)))


@case
def mean_and_variance_apart():
    y = np.random.default_rng(7).normal(1.5 * (T >= 5), 0.5 + (T >= 11))
    with pm.Model() as model:
        m, k = Changepoints("mean_changes", N, (0, 1)), Changepoints("variance_changes", N, (0, 1))
        level, sigma = pm.Normal("level", 0, 1.5, shape=2), pm.LogNormal("sigma", 0, 0.5, shape=2)
        pm.Normal("y", by_regime(level, m, N), by_regime(sigma, k, N), observed=y)
    sigma, weights = grid(stats.lognorm(0.5), 31)

    def evidence(m, k):
        variance = np.where(regimes(k, N), sigma[:, None, None], sigma[None, :, None]) ** 2
        total = weights[:, None] + weights - (np.log(variance) + y**2 / variance).sum(axis=-1) / 2
        for a, b in spans(m, N):
            precision = 1 / 1.5**2 + (1 / variance)[..., a:b].sum(axis=-1)
            total += (
                (y / variance)[..., a:b].sum(axis=-1) ** 2 / precision - np.log(1.5**2 * precision)
            ) / 2
        return logsumexp(total)

    return Case(model, evidence, N, ((1, 1), (1, 1)))


@case
def joined_slopes():
    y = np.random.default_rng(8).normal(0.3 * T - 0.5 * np.maximum(T - 9, 0), 0.5)
    with pm.Model() as model:
        m = Changepoints("knots", N, (0, 2))
        line, bend = pm.Normal("line", 0, 1, shape=2), pm.Normal("bend", 0, 0.5, shape=2)
        sigma = pm.LogNormal("sigma", -0.5, 0.5)
        mean = line[0] + line[1] * T + pt.maximum(T[:, None] - m, 0) @ bend
        pm.Normal("y", mean, sigma, observed=y)
    noise = grid(stats.lognorm(0.5, 0, np.exp(-0.5)))

    def evidence(m):
        x = np.column_stack([np.ones(N), T, *(0.5 * np.maximum(T - k, 0) for k in m)])
        return gaussian(y, x @ x.T, *noise)

    return Case(model, evidence, N, step="LaplaceBirthDeath")


@case
def ordered_levels():
    y = np.random.default_rng(9).normal(0.6 * (T >= 5) + 0.6 * (T >= 11) - 0.5, 0.7)
    with pm.Model() as model:
        m = Changepoints("changepoints", N, (0, 2))
        ordered = pm.distributions.transforms.ordered
        level = pm.Normal("level", 0, 1, shape=3, transform=ordered, initval=[-1, 0, 1])
        pm.Normal("y", by_regime(level, m, N), 0.7, observed=y)
    level, weights = grid(stats.norm(), 801)
    terms = stats.norm.logpdf(y[:, None], level, 0.7)

    def evidence(m):
        below = 1.0
        for regime in range(3):
            mass = below * np.exp(weights + terms[regimes(m, N) == regime].sum(axis=0))
            below = np.cumsum(mass) - mass / 2
        return np.log(mass.sum())

    return Case(model, evidence, N, step="LaplaceBirthDeath")


@case
def random_walk_levels():
    with pm.Model(coords={"regime": range(3)}) as model:
        m = Changepoints("changepoints", N, (0, 2))
        level = pm.GaussianRandomWalk(
            "level", sigma=0.8, init_dist=pm.Normal.dist(0, 1), dims="regime"
        )
        pm.Normal("y", by_regime(level, m, N), 0.7, observed=LEVELS)

    def evidence(m):
        return gaussian(LEVELS, 1 + 0.64 * np.minimum.outer(regimes(m, N), regimes(m, N)), 0.7)

    return Case(model, evidence, N, step="LaplaceBirthDeath")


@case
def latent_path():
    with pm.Model(coords={"time": T, "regime": range(2)}) as model:
        m = Changepoints("changepoints", N, (0, 1))
        tau = pm.Gamma("tau", 2, 0.5, dims="regime")
        path = SwitchingAR1("path", 0.5, tau, m, N, dims="time")
        y = LEVELS * np.where(T < 8, 0.3, 1.5)
        pm.Normal("y", path, 0.5, observed=y, dims="time")
    tau, weights = grid(stats.gamma(2, scale=2), 21)
    spread = np.tril(0.5 ** np.abs(np.subtract.outer(T, T)))

    def evidence(m):
        roots = [
            spread / np.sqrt(np.where(regimes(m, N), b, a) * np.where(T, 1, 0.75))
            for a, b in product(tau, tau)
        ]
        return logsumexp(
            np.add.outer(weights, weights).ravel() + [gaussian(y, r @ r.T, 0.5) for r in roots]
        )

    return Case(model, evidence, N, ((1, 1),), step="LaplaceBirthDeath")


@case
def gaps_beside_a_sharp_change():
    y = np.random.default_rng(10).normal(6.0 * (T >= 8), 0.7)
    y[[7, 8, 15]] = np.nan
    with pm.Model(coords={"regime": range(3)}) as model:
        m = Changepoints("changepoints", N, (0, 2))
        bounded = pm.distributions.transforms.Interval(-1, 9)
        level = pm.Normal("level", 2, 4, dims="regime", default_transform=bounded)
        pm.Normal("y", by_regime(level, m, N), 0.7, observed=y)
    level = np.linspace(-1, 9, 2001)
    terms = np.nan_to_num(stats.norm.logpdf(y[:, None, None], level, 0.7))
    return Case(model, on_grids(terms, np.log(softmax(stats.norm.logpdf(level, 2, 4)))), N)


@case
def huge_units_and_a_vague_prior():
    x = np.column_stack([np.ones(N), np.cos(T)])
    y = LEVELS + 40 * (T >= 5)
    with pm.Model() as model:
        m = Changepoints("changepoints", N, (0, 2))
        beta = pm.Normal("beta", 0, 1e8, shape=(3, 2))
        pm.Normal(
            "y", (pm.Data("x", x) * by_regime(beta, m, N)).sum(axis=1), 0.7e6, observed=1e6 * y
        )
    return Case(model, lambda m: gaussian(y, 1e4 * x @ x.T * same_regime(m, N), 0.7), N)


@case
def categories():
    y = np.array([0, 0, 1, 0, 0, 0, 2, 2, 1, 2, 2, 2, 1, 1, 2, 1])
    with pm.Model() as model:
        m = Changepoints("changepoints", N, (0, 2))
        shares = pm.Dirichlet("shares", np.ones(3), shape=(3, 3))
        pm.Categorical("y", by_regime(shares, m, N), observed=y)

    def segment(a, b):
        return gammaln(1 + np.bincount(y[a:b], minlength=3)).sum() + gammaln(3) - gammaln(3 + b - a)

    return Case(model, lambda m: sum(segment(*span) for span in spans(m, N)), N)


@case
def bends_with_a_laplace_prior():
    y = np.random.default_rng(11).normal(0.3 * T - 0.9 * np.maximum(T - 9, 0), 0.4)
    with pm.Model() as model:
        m = Changepoints("knots", N, (0, 2))
        line, bend = pm.Normal("line", 0, 1, shape=2), pm.Laplace("bend", 0, 0.4, shape=2)
        pm.Normal(
            "y", line[0] + line[1] * T + pt.maximum(T[:, None] - m, 0) @ bend, 0.4, observed=y
        )
    bend = np.linspace(-3, 3, 301)
    weights = np.log(softmax(-np.abs(bend) / 0.4))
    root = np.linalg.inv(np.linalg.cholesky(1 + np.outer(T, T) + 0.16 * np.eye(N)))

    def evidence(m):
        residuals, total = root @ y, 0.0
        for knot in m:
            residuals = residuals[..., None, :] - np.outer(bend, root @ np.maximum(T - knot, 0))
            total = np.add.outer(total, weights)
        return logsumexp(total - (residuals**2).sum(axis=-1) / 2)

    return Case(model, evidence, N, step="LaplaceBirthDeath")


@case
def a_rate_that_can_only_rise():
    y = np.random.default_rng(3).poisson(np.repeat([4, 5], [18, 12]))
    with pm.Model() as model:
        m = Changepoints("m", 30, (0, 1))
        rate = pm.Gamma("rate", 2, 0.5, shape=2, initval=[3.0, 5.0])
        pm.Potential("up", pt.switch(rate[1] > rate[0], 0, -np.inf))
        pm.Poisson("y", by_regime(rate, m, 30), observed=y)
    rates = np.linspace(0, 40, 4001)[1:]

    def evidence(m):
        [cut] = m or [30]
        before, after = (
            stats.gamma(2 + part.sum(), scale=1 / (0.5 + len(part))) for part in np.split(y, [cut])
        )
        return counts_evidence(y, 2, 0.5)(m) + np.log(np.sum(before.pdf(rates) * after.sf(rates)))

    return Case(model, evidence, 30, ((1, 1),))


@case
def a_prior_on_where():
    with pm.Model() as model:
        positions = np.arange(1, N)
        weights = np.where(positions % 4 == 0, 10, 1) * (positions > 2)
        m = Changepoints("m", N, (0, 2), location=weights, min_segment=2)
        rate = pm.Gamma("rate", 2, 0.6, shape=3)
        pm.Poisson("y", by_regime(rate, m, N), observed=COUNTS)
    return Case(model, counts_evidence(COUNTS, 2, 0.6), N, min_segment=2, location=weights)


@case
def pooled_subjects():
    y = np.random.default_rng(12).normal(1.2 * (T[:, None] >= [6, 8, 9]), 0.7)
    with pm.Model(coords={"subject": ["a", "b", "c"], "regime": range(2), "slot": [0]}) as model:
        centre, spread = pm.Normal("centre", 8, 3), pm.LogNormal("spread", 0.5, 0.5)
        bell = pt.exp(-0.5 * ((np.arange(1, N) - centre) / spread) ** 2)
        m = Changepoints("m", N, 1, location=bell, dims=("subject", "slot"))
        level = pm.Normal("level", 0, 1, dims=("subject", "regime"))
        pm.Normal("y", by_regime(level, m, N), 0.7, observed=y)
    (centre, first), (spread, second) = (
        grid(stats.norm(8, 3), 201),
        grid(stats.lognorm(0.5, 0, np.exp(0.5)), 21),
    )
    bells = log_softmax(-0.5 * ((T[1:, None, None] - centre[:, None]) / spread) ** 2, axis=0)
    own = cache(lambda subject, m: gaussian(y[:, subject], same_regime(m, N), 0.7))

    def evidence(*sets):
        prior = logsumexp(first[:, None] + second + sum(bells[m - 1] for [m] in sets))
        return prior + sum(own(*each) for each in enumerate(sets))

    return Case(model, evidence, N, ((0, 1),) * 3)


@case
def a_dose_threshold():
    rng = np.random.default_rng(13)
    dose = pd.Series(rng.choice([0, 0.5, 1, 2, 5, 10, 20, 50], 40), name="dose")
    responded = rng.random(40) < np.where(dose > 2, 0.75, 0.3)
    with pm.Model() as model:
        m = Changepoints("threshold", changepoints=(0, 2), along=dose)
        risk = pm.Beta("risk", 1, 1, shape=3)
        pm.Bernoulli("y", by_regime(risk, m, along=dose), observed=responded)
    rank = np.unique(dose, return_inverse=True)[1]

    def evidence(m):
        parts = [responded[(a <= rank) & (rank < b)] for a, b in spans(m, 8)]
        return sum(betaln(1 + part.sum(), 1 + (~part).sum()) for part in parts)

    return Case(model, evidence, 8)
