"""The engine's problem and draws under the PyMC model's names, and the effects that they imply.

`detect` needs these too, so nothing here imports PyMC.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtri

from cpzoo.engine.likelihoods import likelihood_with_code
from cpzoo.engine.likelihoods.base import Likelihood
from cpzoo.engine.point import Trace
from cpzoo.engine.problem import Design
from cpzoo.engine.terms import covariate, curve, level, slope
from cpzoo.engine.terms.base import Effect, Sides, Term

#: Draws of every variable, and the model's data, with the draws (if any) on the first axis.
Draws = dict[str, np.ndarray]
TITLE = "a regression in which only some things change"
#: The entries of ``kind_code``. The coefficient of the design's column j has 1 + j.
SPREAD, LEVEL, SLOPE = -1, 0, 1


def covariate_terms(names: Sequence[str], columns: np.ndarray) -> list[Term]:
    """Return a term for each of the user's covariates, which are the rows of ``columns``."""
    if taken := {"level", "slope", "spread"} & set(names):
        raise ValueError(f'A covariate is named "{min(taken)}"; rename it.')
    return [
        (curve.Curve if curve.degree_of(name) else covariate.Covariate)([name], column[None])
        for name, column in zip(names, columns, strict=True)
    ]


def constants(design: Design, likelihood: Likelihood) -> Draws:
    """Return the data that describe a model."""
    codes = {"spread": SPREAD, "level": LEVEL, "slope": SLOPE}
    found = {
        "design": design.columns[: len(design.of_variable("beta"))].T,
        "clock": design.clock,
        "likelihood_code": np.array(likelihood.code),
    }
    kinds = [codes[k] if k in codes else 1 + design.labels.index(k) for k in design.kinds]
    return found | {"kind_code": np.array(kinds)}


def by_regime(design: Design, trace: Trace) -> Draws:
    """Return the model's variables that the effects and the estimates are made of."""
    steps = np.zeros((*trace.what.shape, len(design.labels)))
    steps[..., design.changing] = trace.jump
    every = np.concatenate([trace.beta[:, None], steps], axis=1).cumsum(axis=1)
    found = {
        "changepoints": trace.position,
        "changed": trace.what[..., None] >> np.arange(len(design.kinds)) & 1,
        "change": trace.jump,
        "beta": every[..., : len(design.of_variable("beta"))],
        "sigma": trace.sigma if "spread" in design.kinds else trace.sigma[:, 0],
        "pacf": trace.pacf,
    }
    for column in design.of_variable("slope"):  # each line starts where the last one has got to
        lengths = np.diff(design.clock[trace.position - 1], prepend=0)
        found["slope"] = every[..., column]
        found["beta"][:, 1:, 0] += (found["slope"][:, :-1] * lengths).cumsum(axis=1)
    return found


def likelihood_of(draws: Draws) -> Likelihood:
    return likelihood_with_code(draws["likelihood_code"].item())


def knots(draws: Draws) -> np.ndarray:
    """Return the time at which each regime's line has its intercept's value, as (draw, regime)."""
    m = draws["changepoints"][:, : draws["beta"].shape[1] - 1]
    return np.hstack([np.zeros((len(m), 1)), draws["clock"][m - 1]])


def from_scores(draws: Draws, scores: np.ndarray) -> np.ndarray:
    """Return the data's own quantiles at some normal scores."""
    seen = ~np.isnan(draws["y"])
    return np.interp(scores, np.sort(draws["modelled"][seen]), np.sort(draws["y"][seen]))


def average_at_scores(draws: Draws, power: int = 1) -> Callable[[np.ndarray], np.ndarray]:
    """Return the mean of a power of y, when its score varies about a centre as the errors do."""
    memory = np.prod(1 - draws["pacf"] ** 2, axis=1) if "pacf" in draws else 1.0
    spread = np.median(draws["sigma"]) / np.median(memory) ** 0.5
    grid, errors = np.linspace(-5, 5, 201), spread * ndtri((np.arange(400) + 0.5) / 400)
    means = np.mean(from_scores(draws, grid[:, None] + errors) ** power, axis=1)
    return lambda centres: np.interp(centres, grid, means)


def inverse_link(draws: Draws) -> Callable[[np.ndarray], np.ndarray]:
    """Return the map from the predictor to the data's units."""
    if "ranks" in draws:
        return average_at_scores(draws)
    return np.exp if "logarithm" in draws else likelihood_of(draws).inverse_link


def effects(draws: Draws, names: list[str]) -> list[Effect]:
    """The level is taken at the first time after the change, with the season and the covariates,
    other than a trend's, at their averages."""
    m, beta, clock, design = (draws[k] for k in ("changepoints", "beta", "clock", "design"))
    slots, likelihood = beta.shape[1] - 1, likelihood_of(draws)
    at, here = np.minimum(m[:, :slots], len(clock) - 1), np.zeros((len(m), slots))
    for j, name in enumerate(names):
        is_trend = name == "trend" or name.startswith("curve_")
        here += beta[:, :-1, j] * (design[at, j] if is_trend else design[:, j].mean())
    if "slope" in draws:
        here += draws["slope"][:, :-1] * (clock[at] - knots(draws)[:, :-1])
    has_log_link = "logarithm" in draws or likelihood.has_log_link
    inverse, found = inverse_link(draws), []

    def sides(values: np.ndarray) -> Sides:
        return Sides(values[:, :-1], values[:, 1:], here, inverse, has_log_link)

    for kind, code in enumerate(draws["kind_code"]):
        if code == LEVEL:
            after = here + draws["change"][:, :slots, kind]
            effect = level.effect(Sides(here, after, here, inverse, has_log_link), likelihood.noun)
        elif code == SLOPE:
            effect = slope.effect(sides(draws["slope"]))
        elif code == SPREAD:
            unit = inverse(here) if has_log_link else 1.0
            if "ranks" in draws:
                unit = inverse(here + 0.5) - inverse(here - 0.5)
            effect = Effect(
                "spread", "spread", *(unit * each for each in sides(draws["sigma"])[:2])
            )
        else:
            effect = covariate.effect(sides(beta[..., code - 1]), names[code - 1])
        changed = draws["changed"][:, :slots, kind] > 0 if "changed" in draws else None
        found.append(effect._replace(changed=changed))
    return found
