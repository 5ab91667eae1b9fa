"""A pilot's evidence against an average of the likelihood over draws from the PyMC prior."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pymc.distributions.shape_utils import change_dist_size
from scipy import stats
from scipy.special import expit, logsumexp

import cpzoo as cz
from cpzoo.detection.candidates import (
    BINOMIAL,
    NEGATIVE_BINOMIAL,
    POISSON,
    VALUES,
    Candidate,
    Group,
)
from cpzoo.detection.marginal import log_marginal_of_any_shape
from cpzoo.detection.pilot import Pilot
from cpzoo.detection.question import Limits, Question
from cpzoo.detection.terms import design_of
from cpzoo.engine.priors import DEGREES, ORDERS

MEASURED = [0.3, -0.5, 0.1, 0.9, np.nan, -0.2, 1.9, 2.8, 1.5, 2.2, 3.1, 1.7]
COUNTS = [2, 4, 1, 3, np.nan, 2, 7, 5, 9, 6, 4, 8]
N, DRAWS = 12, 200_000


def from_the_prior(model, number):
    """PyMC draws many at once only from a resized distribution."""
    rng = np.random.default_rng(1)
    free = [rv for rv in model.free_RVs if rv.name not in ("changepoints", "latent", "y_missing")]
    drawn = pm.draw([change_dist_size(rv, DRAWS, expand=True) for rv in free], random_seed=1)
    prior = {rv.name: values for rv, values in zip(free, drawn, strict=True)}
    places = [(N, N), *((a, N) for a in range(2, N - 1))]
    places += [(a, b) for a in range(2, N - 1) for b in range(a + 2, N - 1)]
    k = (np.array(places) < N).sum(axis=1)
    prior["changepoints"] = rng.choice(places, DRAWS, p=number[k] / np.bincount(k)[k])
    what = prior.get("what", 1)
    steps = prior["jump"][..., 0] * (what & 1)
    prior["level"] = np.column_stack([prior["beta_first"], steps]).cumsum(axis=1)
    if "sigma_new" in prior:
        sigma = prior["sigma"] = prior["sigma_new"]
        for slot in range(2):
            sigma[:, slot + 1] = np.where(what[:, slot] & 2, sigma[:, slot + 1], sigma[:, slot])
    return prior


def by_simulation(prior, y, candidate):
    regime = (prior["changepoints"][:, None] <= np.arange(N)[:, None]).sum(axis=-1)
    link, seen = np.take_along_axis(prior["level"], regime, 1), ~np.isnan(y)
    rng = np.random.default_rng(1)
    if candidate.noise == VALUES:
        errors, scale, terms = y - link, np.take_along_axis(prior["sigma"], regime, 1), 0
        phi = prior["pacf"][:, 0] if candidate.order else 0 * prior["nu"]
        for t in range(N):
            law = stats.t(
                prior["nu"],
                phi * errors[:, t - 1] if t else 0,
                scale[:, t] / (1 if t else np.sqrt(1 - phi**2)),
            )
            if seen[t]:
                terms = terms + law.logpdf(errors[:, t])
            else:
                errors[:, t] = law.rvs(random_state=rng)
        return logsumexp(terms) - np.log(DRAWS)
    if candidate.order:
        phi, errors = prior["pacf"][:, 0], prior["sigma"][:, None] * rng.normal(size=link.shape)
        errors[:, 0] /= np.sqrt(1 - phi**2)
        for t in range(1, N):
            errors[:, t] += phi * errors[:, t - 1]
        link = link + errors
    link = link[:, seen].clip(-30, 30)
    if candidate.noise == NEGATIVE_BINOMIAL:
        shape = prior["dispersion"][:, None]
        law = stats.nbinom(shape, shape / (shape + np.exp(link)))
    else:
        law = (
            stats.poisson(np.exp(link))
            if candidate.noise == POISSON
            else stats.binom(12, expit(link))
        )
    return logsumexp(law.logpmf(y[seen]).sum(axis=1)) - np.log(DRAWS)


@pytest.mark.parametrize(
    ("noise", "order"),
    [(VALUES, 0), (VALUES, 1), (POISSON, 1), (NEGATIVE_BINOMIAL, 0), (BINOMIAL, 0)],
)
@pytest.mark.thorough
def test_a_pilot_finds_the_evidence(noise, order):
    y = np.array(MEASURED if noise == VALUES else COUNTS)
    question = Question(pd.Series(y), None, None, 12 if noise == BINOMIAL else None, None)
    question.observed = 100  # or so short a series is offered no memory
    group = Group(noise, has_memory=bool(order) if noise.likelihood.has_link else None)
    limits, design = Limits(0, 2, 2, False), design_of(question, group)
    pilot = Pilot(group, question, limits, design, (y, 0.0), np.random.default_rng(1))
    pilot.start(200, 40_000, 1)  # a twentieth of them have a memory
    candidate = Candidate(group, (), (), order)
    log_prior = np.log(DEGREES[0] * ORDERS[order])
    log_share = np.log(len(pilot.candidates()[candidate]) / len(pilot))
    number = limits.prior(len(candidate.kinds(question)))
    model = cz.models.segmented(
        **candidate.arguments(question, design), number=number, min_segment=2
    )
    # Laplace's method is rough on so few values; a lost constant would cost 0.9 for each of them.
    assert pilot.log_weight + log_share - log_prior == pytest.approx(
        by_simulation(from_the_prior(model, number), y, candidate), abs=0.6
    )


def test_a_distribution_of_any_shape_pays_little_for_learning_it():
    rng = np.random.default_rng(1)
    values = rng.normal(20 * (rng.random(4000) < 0.3))
    truth = np.log(0.7 * stats.norm.pdf(values) + 0.3 * stats.norm.pdf(values, 20)).sum()
    assert -0.05 < (log_marginal_of_any_shape(values) - truth) / 4000 < 0
