"""`location` and `along`, against enumeration."""

from collections import Counter

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.distributions.distribution import support_point

import cpzoo as cz
from cpzoo.distributions import Changepoints, by_regime
from cpzoo.distributions.introspect import INTERPRETED
from tests.reference.enumeration import placements
from tests.reference.montecarlo import assert_mean

WEIGHTS = np.array([3, 0, 1, 2, 0, 5, 0.5])
NUMBER = np.array([1, 2, 3, 4]) / 10


def value(graph, **given):
    with np.errstate(all="ignore"):
        return graph.eval(given, mode=INTERPRETED)


def enumerated(weights, number, min_segment):
    """Each placement's slots, and its probability."""
    n, found = len(weights) + 1, {}
    for changes, share in enumerate(number):
        options = placements(n, changes, min_segment)
        products = np.array([np.prod(weights[np.array(m, dtype=int) - 1]) for m in options])
        slots = [(*m, *[n] * (len(number) - 1 - changes)) for m in options]
        found |= dict(zip(slots, share * products / products.sum(), strict=True))
    return found


@pytest.mark.parametrize(("number", "min_segment"), [(NUMBER, 1), (np.array([0.2, 0.3, 0.5]), 2)])
def test_the_density_the_draws_and_the_start_follow_the_weights(number, min_segment):
    exact = enumerated(WEIGHTS, number, min_segment)
    m = Changepoints.dist(8, number=number, min_segment=min_segment, location=WEIGHTS)
    np.testing.assert_allclose(
        np.exp(value(pm.logp(m, np.array(list(exact))))), list(exact.values())
    )
    assert exact[tuple(value(support_point(m)))] > 0
    many = Changepoints.dist(8, number=number, min_segment=min_segment, location=WEIGHTS, size=3000)
    drawn = [tuple(each) for each in pm.draw(many, random_seed=1, mode=INTERPRETED)]
    assert all(exact[each] > 0 for each in drawn)
    for slots, _ in Counter(exact).most_common(6):
        assert_mean([each == slots for each in drawn], exact[slots])


def test_each_group_has_its_own_row_of_an_expression():
    centre = pt.dvector("centre", shape=(2,))
    bell = pt.exp(-0.5 * (np.arange(1, 8) - centre[:, None]) ** 2)
    m = Changepoints.dist(8, (0, 2), location=bell)
    found = value(pm.logp(m, np.array([[2, 5], [7, 8]])), centre=np.array([3.0, 500.0]))
    near = enumerated(np.exp(-0.5 * (np.arange(1, 8) - 3) ** 2), np.ones(3) / 3, 1)
    np.testing.assert_allclose(np.exp(found), [near[2, 5], 1 / 3])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 8, "locaton": WEIGHTS}, "no argument 'locaton'"),
        ({"n": 9, "location": WEIGHTS}, "m = 1 to 8"),
        ({"n": 8, "location": -WEIGHTS}, "not negative"),
        ({"n": 4, "changepoints": (0, 2), "location": [0, 1, 0]}, "any placement of 2 changes"),
        ({}, "either n"),
        ({"n": [0.5, 2.0]}, "as along="),
        ({"n": 3, "along": [1, 2, 3]}, "either n"),
        ({"along": [1, np.nan, 3]}, "no value at position 1"),
        ({"along": [2, 2, 2]}, "single distinct value"),
        ({"along": ["low", "high"]}, "ordered pd.Categorical"),
        ({"along": pm.Normal.dist(shape=3)}, "must be data"),
    ],
)
def test_bad_arguments_are_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        Changepoints.dist(**arguments)


@pytest.mark.parametrize(
    "along",
    [
        [10.0, 0.5, 2.0, 0.5],
        pd.to_datetime(["2024-03-01", "2024-01-01", "2024-01-09", "2024-01-01"]),
        pd.Series(["2024-03-01", "2024-01-01", "2024-01-09", "2024-01-01"]),
        pd.Series(pd.Categorical(["high", "low", "mid", "low"], ["low", "mid", "high"], True)),
    ],
)
def test_changes_fall_between_the_distinct_values(along):
    with pm.Model():
        m = Changepoints("m", changepoints=2, along=along)
        assert value(by_regime([7, 8, 9], m, along=along)).tolist() == [9, 7, 8, 7]


def test_new_doses_serve_for_prediction_but_not_for_sampling():
    with pm.Model() as model:
        dose = pm.Data("dose", [4.0, 1.0, 2.0])
        m = Changepoints("m", changepoints=2, along=dose)
        mean = by_regime([7, 8, 9], m, along=dose)
        with pytest.raises(ValueError, match="give by_regime along too"):
            by_regime([7, 8, 9], m, 3)
        with pytest.raises(ValueError, match="the value 3, which is not among"):
            by_regime([7, 8, 9], m, along=[1, 3])
        pm.set_data({"dose": [0, 1.9, 3.5, 100]})
    assert value(mean).tolist() == [7, 8, 9, 9]
    with pytest.raises(ValueError, match="dose has new values"):
        cz.fit(model)


@pytest.mark.parametrize("shape", [(7,), (1, 7), (2, 7)])
def test_weights_may_be_data_with_or_without_a_row_for_each_group(shape):
    with pm.Model() as model:
        weights = pm.Data("weights", np.broadcast_to(WEIGHTS, shape))
        m = Changepoints("m", 8, (0, 2), location=weights, size=2)
    start = value(support_point(m))
    exact = enumerated(WEIGHTS, np.ones(3) / 3, 1)[tuple(start[0])]
    np.testing.assert_allclose(np.exp(value(pm.logp(model["m"], start))), [exact] * 2)


@pytest.mark.parametrize(
    ("mean", "message"),
    [
        (lambda m, dose, level: by_regime(m, level, along=dose), "values first"),
        (lambda m, dose, level: by_regime(level, m, dose), "as along="),
        (
            lambda m, dose, level: level[0] * pt.maximum(dose - m[0], 0),
            "counts the distinct values",
        ),
    ],
)
def test_a_newcomers_mistakes_with_an_axis_are_named(mean, message):
    def build():
        with pm.Model():
            m = Changepoints("m", changepoints=1, along=(dose := np.array([5.0, 1, 2, 7])))
            pm.Normal("y", mean(m, dose, pm.Normal("level", shape=2)), observed=np.ones(4))
            cz.samplers.steps()

    with pytest.raises(ValueError, match=message):
        build()


def test_log_weights_in_an_expression_are_refused():
    with pm.Model() as model:
        m = Changepoints("m", 8, 1, location=-((np.arange(1, 8) - pm.Normal("centre", 4)) ** 2))
        pm.Normal("y", by_regime([0, 1], m, 8), observed=np.ones(8))
    with pytest.raises(ValueError, match="not their logarithms"):
        cz.samplers.steps(model)
