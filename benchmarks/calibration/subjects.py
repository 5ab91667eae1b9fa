"""Subjects for the calibration: priors that do not depend on the data, and what is ranked."""

import warnings
from functools import cache

import numpy as np
import pymc as pm

import cpzoo as cz
from cpzoo.programs import subject_draws
from cpzoo.programs.base import Values
from cpzoo.results.posterior import Posterior

#: Twelve subjects, of which one has a single row, at places that are already in order.
SUBJECT, X = np.append(np.arange(66) * 7 % 11, 11), np.linspace(0, 4, 67)
CASES = {
    "subjects": {"likelihood": "student_t", "vary": ["level", "slope"]},
    "subjects, counts": {"likelihood": "negative_binomial", "vary": "slope"},
}


def model(name: str, y: np.ndarray) -> pm.Model:
    priors = {"population": pm.Normal.dist(0.2, 0.4), "spread": pm.HalfNormal.dist(0.25)}
    if name == "subjects":
        priors |= {"sigma": pm.HalfNormal.dist(0.6), "nu": pm.LogNormal.dist(1.8, 0.4)}
    else:
        priors["dispersion"] = pm.LogNormal.dist(2, 0.5)
    return cz.models.segmented(y, along=X, groups=SUBJECT, priors=priors, **CASES[name])


@cache
def _generator(name: str) -> pm.Model:
    return model(name, 1.0 + np.arange(len(X)) % 5)


def quantities(draws: Values, posterior: Posterior) -> Values:
    is_changed = draws["what"] > 0
    found = {name: draws[name] * is_changed for name in ("knot", "knot_spread", "share")}
    found |= {name: draws[name] for name in ("what", "sigma", "nu", "dispersion") if name in draws}
    found |= {f"spread[{j}]": each for j, each in enumerate(draws["spread"].T)}
    for label, subject in {"population": None, "first": 0, "last": 11}.items():
        knot, terms = subject_draws.in_use(draws, subject)
        found |= {f"{label}[{j}]": each for j, each in enumerate([*terms.T, knot * is_changed])}
    scores = posterior.known_family().scores(draws)
    return found | {"number of changes": 1 * is_changed, "log likelihood": scores.sum(axis=1)}


def simulate_and_fit(
    name: str, rng: np.random.Generator, chains: int, draws: int
) -> tuple[Values, Values]:
    """Return the quantities' true values, and their draws."""
    y, truth = cz.simulate(_generator(name), random_seed=rng, return_parameters=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cz.CpzooWarning)  # poor mixing is no excuse
        idata = cz.fit(
            model(name, y), draws=draws, chains=chains, cores=1, random_seed=rng, progressbar=False
        )
    drawn = (posterior := Posterior(idata)).sample()
    true = drawn | {key: value[None] for key, value in truth.items()}
    return quantities(true, posterior), quantities(drawn, posterior)
