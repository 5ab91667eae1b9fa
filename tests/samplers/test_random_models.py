"""Randomly composed user models against enumeration. The benchmark of this name runs many more."""

import numpy as np
import pytest
from scipy.special import softmax

from tests.random_models import BASE_RATE, Recipe, check, data, exact, recipe
from tests.reference.enumeration import placements, poisson_evidence
from tests.reference.montecarlo import Z_LIMIT

RECIPES = {f"seed {seed}": recipe(seed) for seed in range(4)}
# None of those has a hard Potential.
RECIPES["order"] = Recipe(likelihood="poisson", prior="gamma", across="order", number=(1, 1))


@pytest.mark.thorough
@pytest.mark.parametrize("name", RECIPES)
def test_a_composed_model_has_the_right_posterior(name):
    outcome = check(RECIPES[name])
    assert outcome.verdict == "ok", f"{RECIPES[name]}: {outcome}"


def test_the_reference_agrees_with_the_poisson_gamma_closed_form():
    case = Recipe(likelihood="poisson", prior="gamma", number=(3, 2, 1), min_segment=2, missing=1)
    y, n = data(case).y, case.n
    every, logs, firsts = [], [], []
    for changes, weight in enumerate(case.number):
        options = placements(n, changes, case.min_segment)
        for m in options:
            parts = np.split(y, m)
            evidence = sum(poisson_evidence(p, np.full(len(p), BASE_RATE), 2, 2) for p in parts)
            every.append(m)
            logs.append(evidence + np.log(weight / len(options)))
            firsts.append((2 + np.nansum(parts[0])) / (2 + BASE_RATE * np.isfinite(parts[0]).sum()))
    posterior, reference = softmax(logs), exact(case)
    for (value, error), expected in [
        (reference.number, np.bincount([len(m) for m in every], posterior)),
        (reference.location, posterior @ [np.isin(range(1, n), m) for m in every]),
        (reference.first, posterior @ firsts),
    ]:
        assert np.all(error < 0.002)
        assert np.all(np.abs(value - expected) <= Z_LIMIT * error + 1e-12)
