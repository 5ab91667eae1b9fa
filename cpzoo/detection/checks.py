"""Holding the best model's residuals against it."""

import numpy as np
from scipy import stats
from scipy.special import expit, ndtri

from cpzoo.data.labels import label_text
from cpzoo.detection.question import BINARY, ORDERED, Question
from cpzoo.detection.search import Weighed
from cpzoo.kernels.segmented import density, memory
from cpzoo.kernels.segmented.density import BINOMIAL, NORMAL, POISSON, SHAPE, STUDENT_T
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


def extreme_newest(best: Weighed, question: Question, reported: list[int]) -> list[str]:
    """If the last value is far from its fit, by the standard of those before it."""
    problem, state, y = best.pilot.problem, best.mode, question.per_unit
    seen = np.flatnonzero(y.notna())
    if question.kind in (BINARY, ORDERED) or max(reported, default=0) >= seen[-2]:
        return []
    fitted = density.predictor(problem, state)
    if best.pilot.candidate.noise == "ranks":
        errors = y - np.nanquantile(y, stats.norm.cdf(fitted))
    elif problem.likelihood <= STUDENT_T:
        errors = best.pilot.inputs.y - fitted
    else:
        mean = expit(fitted) if problem.likelihood == BINOMIAL else np.exp(fitted)
        errors = (y - mean) * np.sqrt(problem.size / mean)
    shocks = memory.innovations(state.pacf, errors.fillna(0).to_numpy(copy=True))[seen]
    past = np.abs(shocks[-201:-1])
    if abs(shocks[-1]) <= max(3 * np.quantile(past, 0.9), 1.5 * np.quantile(past, 0.99)):
        return []
    return [
        f"The newest value, {figure(y.iloc[seen[-1]])} at {label_text(y.index[seen[-1]])}, is "
        f"extremely {'high' if shocks[-1] > 0 else 'low'}. It is too early to tell a change from "
        "an outlier."
    ]
