"""The candidates that `detect` tries on a series, each with its evidence.

Conjugate models' evidence is summed over placements by the recursion. That of the others is
Laplace's approximation, at the placements that a Poisson recursion finds best.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import logsumexp

from cpzoo.data.covariates import design_matrix
from cpzoo.data.lags import lag_matrix, usable
from cpzoo.detection.candidates import EXPECTED_CHANGES, Candidate, shortest_regime
from cpzoo.detection.screening import LONG, Cycle
from cpzoo.kernels.changepoints import log_placements, placement_prior
from cpzoo.kernels.gaussian_score import gaussian_score
from cpzoo.kernels.poisson_score import log_likelihood, poisson_score, reference_rate
from cpzoo.kernels.recursion import Rules
from cpzoo.kernels.segmentation import Segmentation
from cpzoo.models.declare import number_prior
from cpzoo.models.scaled_priors import gaussian_prior
from cpzoo.programs.family import family_of

#: While models are weighed, a long series may change only at about so many evenly spaced places.
_PLACES = 500


def _grid(n: int) -> np.ndarray:
    return np.unique(np.linspace(0, n, min(n, _PLACES) + 1).round().astype(int))


def _weigh(score: Any, n: int, min_segment: int, most: int) -> tuple[Segmentation, np.ndarray]:
    """A recursion over the grid, and the log of prior times evidence for each number."""
    places = len(_grid(n)) - 1
    shortest = max(1, round(min_segment * places / n))
    number = number_prior(
        places, (0, min(most, places // shortest - 1)), shortest, EXPECTED_CHANGES
    )
    segmentation = Segmentation(score, Rules(places, shortest, np.zeros(0)), len(number) - 1)
    log_prior = placement_prior(places, number, shortest).log_weight
    return segmentation, segmentation.log_totals + log_prior


def _cap(most: int, degree: int) -> int:
    """High-degree trends serve as smooth no-change alternatives, so allow one change at most."""
    return most if degree <= 2 else 1


def _cycle_sets(cycles: list[Cycle]) -> list[tuple[Cycle, ...]]:
    return list(dict.fromkeys([(), *((cycle,) for cycle in cycles), tuple(cycles)]))


def gaussian_candidates(
    y: pd.Series, given: pd.DataFrame | None, cycles: list[Cycle], most: int
) -> Iterator[Candidate]:
    """Autoregressions, on the series and perhaps its logarithm."""
    n = len(y)
    scales = [False, True] if y.min() > 0 and y.max() > 1.5 * y.min() else [False]
    degrees = (0, 1, 2, 3, 4, 5, 7, 10) if n <= LONG else (0, 1, 2, 4)
    for logarithm, chosen, degree in product(scales, _cycle_sets(cycles), degrees):
        values = np.log(y) if logarithm else y
        shape = Candidate("autoregression", degree, chosen, logarithm=logarithm)
        try:
            design = design_matrix(shape.covariates(y, given), y)
        except ValueError:  # too many columns, or the user's own already hold these
            continue
        for order in (0, 1, 2):
            used, size = usable(values.to_numpy(), order), design.shape[1] + order
            plain = size == design.shape[1] and not degree and not chosen
            if not plain and used.sum() < max(3 * size + 3, 0.75 * y.count()):
                continue
            (centre, a, b), scale = gaussian_prior(values, design, used, order, None)
            centred = values.to_numpy() - centre
            columns = np.nan_to_num(np.column_stack([design, lag_matrix(centred, order), centred]))
            score = gaussian_score(columns, used, scale, a, b)
            score = score._replace(
                products=score.products[..., _grid(n)].copy(), rows=score.rows[_grid(n)]
            )
            cap = max(min(_cap(most, degree), n // (size + 2) - 1), 0)
            terms = _weigh(score, n, size + 2, cap)[1]
            constant = -used.sum() * np.log(2 * np.pi) / 2 - logarithm * values[used].sum()
            # Values that are conditioned on are credited with the average of the others.
            constant += (logsumexp(terms) + constant) * (y.count() / used.sum() - 1)
            yield replace(shape, order=order, most=cap).weighed(terms, range(len(terms)), constant)


def _placements(y: pd.Series, expected: np.ndarray, most: int) -> dict[tuple[int, ...], float]:
    """Good placements for counts, each with the log of how much prior probability it stands for."""
    n, grid, counts = len(y), _grid(len(y)), y.fillna(0).to_numpy()
    # Dividing by the overdispersion makes the Poisson's sense of a position's width about right.
    pearson = np.diff(((counts - expected) / np.sqrt(expected + 1e-12))[y.notna()])
    inflation = max(np.mean(pearson**2) / 2, 1)
    score = poisson_score(counts / inflation, expected / inflation, 1, 1)
    score = score._replace(counts=score.counts[grid], expected=score.expected[grid])
    segmentation, weights = _weigh(score, n, shortest_regime(n), most)
    number, found = number_prior(n, (0, segmentation.most), 1, EXPECTED_CHANGES), {}
    likeliest = int(np.argmax(weights))
    for k in sorted({0, 1, 2, likeliest // 2, likeliest} & set(range(len(weights)))):
        positions, probability = segmentation.best(k)
        log_prior = np.log(number[k]) - log_placements(len(grid) - 1, k, 1)
        found[tuple(grid[list(positions)].tolist())] = log_prior - np.log(probability)
    return found


def _approximated(shape: Candidate, model: pm.Model, placements: dict) -> Candidate:
    program: Any = family_of(model).program(model)
    terms = [weight + program.log_marginal(m) for m, weight in placements.items()]
    weighed = shape.weighed(terms, list(map(len, placements)))
    # A sampler's cost grows with the cap, so it gets just some room to spare.
    return replace(weighed, most=min(shape.most, weighed.changes + 3))


def count_candidates(
    y: pd.Series,
    given: pd.DataFrame | None,
    exposure: Any,
    cycles: list[Cycle],
    most: int,
    ordered: bool,
) -> Iterator[Candidate]:
    """Models for counts; with ``ordered``, the ordinal model too."""
    weights = (1.0 if exposure is None else exposure.to_numpy()) * y.notna().to_numpy()
    counts, n, independent = y.fillna(0).to_numpy(), len(y), []
    level = reference_rate(counts, weights) * weights
    if given is None:
        shape = Candidate("poisson", most=most)
        model = shape.build(y, None, exposure)
        program: Any = family_of(model).program(model)
        score = program.score()
        score = score._replace(counts=score.counts[_grid(n)], expected=score.expected[_grid(n)])
        terms = _weigh(score, n, program.placement.min_segment, most)[1]
        yield shape.weighed(terms, range(len(terms)), log_likelihood(counts, level))
    if ordered:
        shape = Candidate("ordinal_probit", most=most)
        yield _approximated(shape, shape.build(y, None, None), _placements(y, level, most))
    for chosen, degree in product(_cycle_sets(cycles), (0, 1, 2, 4)):
        shape = Candidate("negative_binomial", degree, chosen, most=_cap(most, degree))
        try:
            model = shape.build(y, given, exposure)
        except ValueError:
            continue
        if (degree or chosen) and y.count() < 6 * len(model.coords["coefficient"]):
            continue
        program = family_of(model).program(model)
        placements = _placements(y, program.expected_counts(), shape.most)
        independent.append((_approximated(shape, model, placements), placements))
        yield independent[-1][0]
    # Serial correlation is tried with the cycles that suited those best, with and without a trend.
    best = max((shape for shape, _ in independent), key=lambda shape: shape.log_weight(y))
    for shape, placements in independent:
        if shape.cycles == best.cycles and shape.degree in (0, best.degree) and y.count() >= 12:
            shape = replace(shape, model="latent_poisson", most=_cap(most, shape.degree))
            yield _approximated(shape, shape.build(y, given, exposure), placements)
