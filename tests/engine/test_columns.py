"""The joint chain against enumeration, in a table so small that every model of it can be listed.

The spreads and the loadings are all but known, and the jumps Normal, so each model's evidence is a
Gaussian density.
"""

from collections import defaultdict
from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats

from cpzoo.engine.columns.problem import JointProblem
from cpzoo.engine.columns.sampler import JointSampler
from cpzoo.engine.likelihoods import LIKELIHOODS
from cpzoo.engine.placements import placement_prior
from cpzoo.engine.problem import Design, Problem, Series
from cpzoo.engine.terms.level import Level
from cpzoo.engine.terms.loadings import Loadings
from cpzoo.engine.terms.slope import Slope
from tests.reference.montecarlo import assert_mean

N, NUMBER, LINE = 7, np.array([0.4, 0.35, 0.25]), 0.4
T = np.arange(N, dtype=float)
Y = np.array(
    [
        [-0.3, 0.4, 0.1, 1.9, 1.2, 2.2, 1.5],
        [0.5, -0.6, np.nan, 0.9, 1.4, -0.8, -1.1],
        [-0.9, -0.2, 0.3, 0.2, 0.9, 1.1, 1.9],
    ]
)
LOADINGS, SIGMA, LEVEL, JUMP, SLOPE = np.array([0.6, 0.5, -0.3]), 0.7, 0.8, 1.3, 0.3


def joint_problem(factors, number=NUMBER):
    """Only the last column may have a line."""
    placement = placement_prior(N, number, 1)

    def member(y, terms, sigma, loading=0):
        parameters = {"beta": (0, LEVEL), "slope": (0, SLOPE), "loading": (loading, 1e-5)}
        parameters |= {"jump": (1e12, JUMP), "sigma": (1e8, 1e8 * sigma**2)}
        design, series = (
            Design(T, [Level(N), *terms], ["level"]),
            Series.of(LIKELIHOODS["normal"], y),
        )
        return Problem(series, design, lambda _: placement, [1.0], parameters)

    lines = [[], [], [Slope(T, {0: 1 - LINE, 1: LINE})]]
    columns = [
        member(y, line + [Loadings(1, N)] * factors, SIGMA, loading)
        for y, line, loading in zip(Y, lines, LOADINGS, strict=True)
    ]
    return JointProblem(columns, [member(0 * T, [], 1.0)] * factors, ["level"], placement)


def parts(problem):
    """Each subset of the members with each scale of its jumps, and the probability of that."""
    prior, size, found = problem.sharing, len(problem.members), defaultdict(float)
    for faint, share, leader, follows in product(
        (0, 1), range(len(prior.shares)), range(size), product((0, 1), repeat=size)
    ):
        chance = stats.bernoulli.pmf(follows, prior.shares[share]).prod() * prior.lead[0, leader]
        touched = tuple(int(each or j == leader) for j, each in enumerate(follows))
        found[touched, prior.faintness**faint] += prior.pattern[0, faint, share] * chance
    return {key: chance for key, chance in found.items() if chance}


def features(positions, touched, has_line):
    """``touched`` is (change, member)."""
    return [
        *(len(positions) == k for k in range(3)),
        *(m in positions for m in range(1, N)),
        *np.sum(touched, axis=0),
        np.all(touched, axis=1).any(),
        has_line,
    ]


def enumerated(problem, number):
    size, seen, options = len(problem.members), ~np.isnan(Y.ravel()), parts(problem)
    reach = np.column_stack([np.eye(3), LOADINGS])[:, :size]  # of each member, into each column
    noise = np.append(np.full(3, SIGMA**2), 1)[:size]
    base = np.kron(reach * noise @ reach.T, np.eye(N)) + np.kron(
        reach @ reach.T, np.full((N, N), LEVEL**2)
    )
    line = np.kron(np.diag([0, 0, SLOPE**2]), np.outer(T, T))
    weights, rows, y = [], [], Y.ravel()[seen]
    for k in np.flatnonzero(number):
        places = list(combinations(range(1, N), k))
        for positions, own, has_line in product(places, product(options, repeat=k), (0, 1)):
            covariance = base + has_line * line
            for m, (touched, scale) in zip(positions, own, strict=True):
                across = reach * touched @ reach.T * (scale * JUMP) ** 2
                covariance = covariance + np.kron(across, np.outer(m <= T, m <= T))
            covariance = covariance[np.ix_(seen, seen)]
            log_density = (
                -(np.linalg.slogdet(covariance)[1] + y @ np.linalg.solve(covariance, y)) / 2
            )
            prior = number[k] / len(places) * np.prod([options[each] for each in own])
            weights.append(prior * (LINE if has_line else 1 - LINE) * np.exp(log_density))
            rows.append(
                features(positions, np.reshape([each[0] for each in own], (k, size)), has_line)
            )
    return np.average(rows, axis=0, weights=weights)


def sampled(problem, changes):
    sampler = JointSampler(problem, np.random.default_rng(1))
    sampler.advance(100, warm_up=True)
    sampler.chain.changes = changes  # with many, it works in short windows
    trace = sampler.advance(12_000, thin=4)
    touched = np.stack([trace.on_shared_slots(j, N).what for j in range(len(problem.members))], -1)
    each = zip(trace.position, touched, trace.members[2].stage[:, 1], strict=True)
    return np.array([features(m[m < N], own[m < N], line) for m, own, line in each], float)


@pytest.mark.parametrize(
    ("factors", "changes", "number"),
    [
        (0, 1, NUMBER),
        pytest.param(0, 12, NUMBER, marks=pytest.mark.thorough),
        pytest.param(1, 1, NUMBER, marks=pytest.mark.thorough),
        (1, 1, np.array([0, 1.0])),
    ],
)
def test_the_chain_agrees_with_enumeration(factors, changes, number):
    problem = joint_problem(factors, number)
    exact = enumerated(problem, number)
    for i, draws in enumerate(sampled(problem, changes).T):
        assert_mean(draws, exact[i], f"feature {i}", precision=0.03)


@pytest.mark.thorough
def test_a_wrong_ratio_for_a_further_change_is_caught():
    problem = joint_problem(0)
    exact = enumerated(problem, NUMBER)
    np.asarray(problem.frame.prior.log_number)[0] += np.log([1, 2, 3])  # as if a term were dropped
    with pytest.raises(AssertionError, match="against"):
        assert_mean(sampled(problem, 1)[:, 0], exact[0])
