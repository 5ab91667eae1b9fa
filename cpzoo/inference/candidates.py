"""The models that `detect` considers, and the evidence for each.

Conjugate models' evidence is summed over placements by the recursion. That of the others is
Laplace's approximation, at the placements that a Poisson recursion finds best.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import logsumexp, softmax

from cpzoo import models
from cpzoo.data.covariates import design_matrix, seasonal, trend
from cpzoo.data.lags import lag_matrix, usable
from cpzoo.inference.screening import LONG, Cycle
from cpzoo.kernels.changepoints import log_placements, placement_prior
from cpzoo.kernels.gaussian_score import gaussian_score
from cpzoo.kernels.poisson_score import log_likelihood, poisson_score, reference_rate
from cpzoo.kernels.recursion import Rules
from cpzoo.kernels.segmentation import Segmentation
from cpzoo.models._declare import number_prior
from cpzoo.models._scaled_priors import gaussian_prior
from cpzoo.samplers.recipes import recipe_for

#: The prior on the number of changes is Poisson with this mean, so no change has 74% of it.
EXPECTED_CHANGES = 0.3
#: While models are weighed, a long series may change only at about so many evenly spaced places.
_PLACES = 500


@dataclass(frozen=True)
class Candidate:
    model: str
    degree: int = 0  # of the trend
    cycles: tuple[Cycle, ...] = ()
    order: int = 0
    logarithm: bool = False
    most: int = 0
    log_evidence: float = field(default=np.nan, compare=False)
    changes: int = field(default=0, compare=False)  # the most probable number
    p_change: float = field(default=np.nan, compare=False)

    def __str__(self) -> str:
        words = [self.model]
        if self.logarithm:
            words.append("of the logarithm")
        if self.model == "autoregression":
            words.append(f"of order {self.order}")
        extras = [f"a cycle of {period:g} steps" for period, _ in self.cycles]
        if self.degree:
            curve = "a straight trend" if self.degree == 1 else f"a trend of degree {self.degree}"
            extras.insert(0, curve)
        if extras:
            words.append("with " + " and ".join(extras))
        return " ".join(words)

    def covariates(self, y: pd.Series, given: pd.DataFrame | None) -> pd.DataFrame | None:
        parts = [] if given is None else [given]
        parts += [trend(y, self.degree)] if self.degree else []
        parts += [seasonal(y, *cycle) for cycle in self.cycles]
        table = pd.concat(parts, axis=1) if parts else None
        return None if table is None else table.loc[:, ~table.columns.duplicated()]

    def build(self, y: pd.Series, given: pd.DataFrame | None, exposure: Any) -> pm.Model:
        covariates = self.covariates(y, given)
        inputs = {"covariates": covariates, "exposure": exposure}
        options = {name: value for name, value in inputs.items() if value is not None}
        options["expected_changes"] = EXPECTED_CHANGES
        if self.model == "autoregression":
            options["order"] = self.order
        else:
            options["min_segment"] = _shortest(len(y))
        if self.model == "latent_poisson":  # a level may shift while its cycle goes on
            cyclic = {name for cycle in self.cycles for name in seasonal(y, *cycle)}
            names = [] if covariates is None else list(covariates)
            options["vary"] = ["intercept", *(name for name in names if name not in cyclic)]
        options["changepoints"] = (0, min(self.most, len(y) // options.get("min_segment", 1) - 1))
        return getattr(models, self.model)(np.log(y) if self.logarithm else y, **options)

    def log_weight(self, y: pd.Series) -> float:
        """The evidence, less a handicap that settles near ties for the simpler reading."""
        handicap = np.log(len(y)) * len(self.cycles)  # each period was searched for
        handicap += 4 * self.logarithm + (self.model == "latent_poisson")
        # Large whole numbers are more often measured than counted.
        handicap += 4 * (self.model != "autoregression" and y.median() > 100)
        return self.log_evidence - handicap

    def weighed(self, log_terms: Any, numbers: Any, log_constant: float = 0.0) -> "Candidate":
        """With the evidence that these terms add up to, each for some number of changes."""
        shares, numbers = softmax(log_terms), np.asarray(numbers)
        return replace(
            self,
            log_evidence=logsumexp(log_terms) + log_constant,
            changes=int(numbers[np.argmax(shares)]),
            p_change=float(shares[numbers > 0].sum()),
        )


def _shortest(n: int) -> int:
    """The shortest regime allowed in a series of counts or categories."""
    return 3 if n > 8 else 2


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
    """A wiggly trend is there to stand for no change, and gets little room for any."""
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
    segmentation, weights = _weigh(score, n, _shortest(n), most)
    number, found = number_prior(n, (0, segmentation.most), 1, EXPECTED_CHANGES), {}
    likeliest = int(np.argmax(weights))
    for k in sorted({0, 1, 2, likeliest // 2, likeliest} & set(range(len(weights)))):
        positions, probability = segmentation.best(k)
        log_prior = np.log(number[k]) - log_placements(len(grid) - 1, k, 1)
        found[tuple(grid[list(positions)].tolist())] = log_prior - np.log(probability)
    return found


def _approximated(shape: Candidate, model: pm.Model, placements: dict) -> Candidate:
    program: Any = recipe_for(model).program(model)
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
    plain = _placements(y, level, most)
    if given is None:
        shape = Candidate("poisson", most=most)
        model = shape.build(y, None, exposure)
        program: Any = recipe_for(model).program(model)
        score = program.score()
        score = score._replace(counts=score.counts[_grid(n)], expected=score.expected[_grid(n)])
        terms = _weigh(score, n, program.placement.min_segment, most)[1]
        yield shape.weighed(terms, range(len(terms)), log_likelihood(counts, level))
    if ordered:
        shape = Candidate("ordinal_probit", most=most)
        yield _approximated(shape, shape.build(y, None, None), plain)
    for chosen, degree in product(_cycle_sets(cycles), (0, 1, 2, 4)):
        shape = Candidate("negative_binomial", degree, chosen, most=_cap(most, degree))
        try:
            model = shape.build(y, given, exposure)
        except ValueError:
            continue
        if (degree or chosen) and y.count() < 6 * len(model.coords["coefficient"]):
            continue
        program = recipe_for(model).program(model)
        placements = _placements(y, program.expected_counts(), shape.most)
        independent.append((_approximated(shape, model, placements), placements))
        yield independent[-1][0]
    # Serial correlation is tried with the cycles that suited those best, with and without a trend.
    best = max((shape for shape, _ in independent), key=lambda shape: shape.log_weight(y))
    for shape, placements in independent:
        if shape.cycles == best.cycles and shape.degree in (0, best.degree) and y.count() >= 12:
            shape = replace(shape, model="latent_poisson", most=_cap(most, shape.degree))
            yield _approximated(shape, shape.build(y, given, exposure), placements)
