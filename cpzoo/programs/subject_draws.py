"""What follows from draws of the model of subjects: their lines, and the effects at their knots."""

import numpy as np

from cpzoo.engine.subjects.problem import TERMS
from cpzoo.engine.terms import slope
from cpzoo.engine.terms.base import Effect, Sides
from cpzoo.programs.segmented_draws import Draws, likelihood_of
from cpzoo.programs.segmented_effects import inverse_link, is_multiplicative

SUBJECTS_TITLE = "a line and a knot for each subject, drawn around the population's"


def term_sets(terms: np.ndarray) -> np.ndarray:
    """Return which of these places in `TERMS` are in use, for each value of ``what``."""
    bits = np.cumsum(terms >= 2) - 1
    values = np.arange(2 ** (bits[-1] + 1))[:, None]
    return 1.0 * ((terms < 2) | (values >> np.maximum(bits, 0) & 1 > 0))


def in_use(draws: Draws, subject: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return the knot of a subject or of the population, and its coefficient for each of `TERMS`,
    which is 0 where that is out of use."""
    terms = draws["term_code"]
    table = np.zeros((len(draws["what"]), len(TERMS)))
    own = draws["population"] if subject is None else draws["subject_terms"][:, subject]
    table[:, terms] = own * term_sets(terms)[draws["what"]]
    if subject is None:
        return draws["knot"], table
    table[:, 2:] *= draws["subject_changes"][:, subject, None]
    return draws["subject_knot"][:, subject], table


def line(draws: Draws, subject: int | None, times: np.ndarray) -> np.ndarray:
    """Return the predictor as (draw, time), with the covariates at their averages."""
    knot, terms = in_use(draws, subject)
    level, rise, step, bend = terms.T[..., None]
    past = times - knot[:, None]
    return level + rise * (times - draws["clock"].mean()) + (past > 0) * (step + bend * past)


def centred_covariates(design: np.ndarray) -> np.ndarray:
    return (design - design.mean(axis=0))[:, 1:]


def links(draws: Draws) -> np.ndarray:
    """Return each row's predictor, as (draw, row)."""
    found, owners = np.zeros((len(draws["what"]), len(draws["clock"]))), draws["subject_of"]
    order = np.argsort(owners, kind="stable")
    for subject, rows in enumerate(np.split(order, np.cumsum(np.bincount(owners))[:-1])):
        found[:, rows] = line(draws, subject, draws["clock"][rows])
    return found + (draws["beta"] @ centred_covariates(draws["design"]).T if "beta" in draws else 0)


def as_one_series(draws: Draws) -> Draws:
    """Return them as those of a segmented regression with no change, about the subjects' lines."""
    size, n = len(draws["what"]), len(draws["clock"])
    plain = {"beta": np.zeros((size, 2, 1)), "design": np.ones((n, 1)), "offset": links(draws)}
    return draws | plain | {"changepoints": np.full((size, 1), n)}


def effects(draws: Draws, subject: int | None = None) -> list[Effect]:
    """Return those at the knot, with a value for each draw."""
    knot, terms = in_use(draws, subject)
    (level, rise, step, bend), inverse, found = terms.T, inverse_link(draws), []
    level = level + rise * (knot - draws["clock"].mean())
    if TERMS.index("step") in draws["term_code"]:
        sides = inverse(level), inverse(level + step)
        found.append(Effect("level", likelihood_of(draws).noun, *sides, step != 0))
    if TERMS.index("bend") in draws["term_code"]:
        sides_of_bend = Sides(rise, rise + bend, level + step, inverse, is_multiplicative(draws))
        found.append(slope.effect(sides_of_bend)._replace(changed=bend != 0))
    return found
