"""Holding the best model's residuals against it."""

import numpy as np
from scipy import stats
from scipy.special import expit, ndtri

from cpzoo.data.labels import label_text
from cpzoo.detection.question import BINARY, ORDERED, Question
from cpzoo.detection.search import Weighed
from cpzoo.kernels.segmented import density, memory
from cpzoo.kernels.segmented.density import (
    BINOMIAL,
    COUNT,
    NORMAL,
    POISSON,
    POSITION,
    SHAPE,
    STUDENT_T,
)
from cpzoo.results.sentences import figure

#: A misfit is told only if it is this improbable under the model, and also large.
_IMPROBABLE = 1e-4


def _probability_residuals(best: Weighed, rng: np.random.Generator) -> np.ndarray:
    """At a posterior draw, they are independent and uniform if the model is right."""
    problem, state = best.pilot.problem, best.pilot.state
    fitted, shape, seen = density.predictor(problem, state), state.scalars[SHAPE], problem.size > 0
    errors = density.errors_of(problem, state, fitted)
    if problem.likelihood <= STUDENT_T:
        shocks = (memory.innovations(state.pacf, errors) / density.sigmas(problem, state))[seen]
        return (
            stats.norm.cdf(shocks) if problem.likelihood == NORMAL else stats.t.cdf(shocks, shape)
        )
    links, y, size = (fitted + errors)[seen], problem.y[seen], problem.size[seen]
    if problem.likelihood == BINOMIAL:
        law = stats.binom(size, expit(links))
    elif problem.likelihood == POISSON:
        law = stats.poisson(size * np.exp(links))
    else:
        law = stats.nbinom(shape, shape / (shape + size * np.exp(links)))
    return law.cdf(y - 1) + rng.random(len(y)) * law.pmf(y)


def misfits(best: Weighed, rng: np.random.Generator) -> list[str]:
    uniform, found = _probability_residuals(best, rng), []
    test = stats.kstest(uniform, "uniform", method="asymp")
    if test.pvalue < _IMPROBABLE and test.statistic > 0.1:
        found.append("its noise has another shape")
    scores = ndtri(uniform.clip(1e-6, 1 - 1e-6))
    n, scores = len(scores), scores - scores.mean()
    lags = np.arange(1, min(30, n // 4) + 1)
    r = np.array([scores[lag:] @ scores[:-lag] for lag in lags]) / (scores @ scores + 1e-12)
    if (
        stats.chi2.sf(n * (n + 2) * np.sum(r**2 / (n - lags)), len(lags)) < _IMPROBABLE
        and np.abs(r).max() > 0.25
    ):
        found.append(f"its residuals are still correlated, most at lag {lags[np.abs(r).argmax()]}")
    return [
        f"Even the best model does not describe the series: {' and '.join(found)}. Changes may be "
        "spurious or missed, so look at the plot."
    ] * bool(found)


def _errors(best: Weighed, y: np.ndarray) -> list[np.ndarray]:
    """On each scale that suits the model, about a fit that the last values have not drawn away."""
    problem, state = best.pilot.problem, density.copied(best.mode)
    positions = state.changes[: density.count(state), POSITION]
    state.scalars[COUNT] = np.sum(positions < np.flatnonzero(~np.isnan(y))[-2])
    fitted, noise = density.predictor(problem, state), best.pilot.candidate.noise
    if noise == "ranks":
        return [y - np.nanquantile(y, stats.norm.cdf(fitted))]
    if noise == "logarithm":
        return [np.log(y) - fitted, y / np.exp(fitted) - 1]
    if noise == "values":
        return [best.pilot.inputs.y.to_numpy() - fitted]
    mean = expit(fitted) if problem.likelihood == BINOMIAL else np.exp(fitted)
    return [(y - mean) * np.sqrt(problem.size / mean)]


def extreme_newest(best: Weighed, question: Question, reported: list[int]) -> list[str]:
    """If the last value is far from its fit, by the standard of those before it."""
    y, seen = question.per_unit, np.flatnonzero(question.per_unit.notna())
    if question.kind in (BINARY, ORDERED) or max(reported, default=0) >= seen[-2]:
        return []
    for errors in _errors(best, y.to_numpy()):
        shocks = memory.innovations(best.mode.pacf, np.nan_to_num(errors))[seen]
        usual, rare = np.quantile(np.abs(shocks[-201:-1]), [0.9, 0.99])
        if abs(shocks[-1]) > max(3 * usual, 1.5 * rare):
            return [
                f"The newest value, {figure(y.iloc[seen[-1]])} at {label_text(y.index[seen[-1]])}, "
                f"is extremely {'high' if shocks[-1] > 0 else 'low'}. It is too early to tell a "
                "change from an outlier."
            ]
    return []
