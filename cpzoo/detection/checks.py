"""Holding the best model's residuals against it."""

import numpy as np
from scipy import special

from cpzoo.data.labels import label_text
from cpzoo.data.series import evenly_spaced_runs
from cpzoo.detection.long_series import BinnedPilot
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
#: A long series is checked on so many runs of so many values, and its newest on the last run.
_RUNS, _RUN = 4, 1000


def _probability_residuals(best: Weighed, rng: np.random.Generator) -> np.ndarray:
    """At a posterior draw, they are independent and uniform if the model is right."""
    problem, state = best.pilot.problem, best.pilot.state
    fitted, shape = density.predictor(problem, state), state.scalars[SHAPE]
    errors, seen = density.errors_of(problem, state, fitted), np.flatnonzero(problem.size)
    seen = seen[evenly_spaced_runs(len(seen), _RUNS, _RUN)]
    if problem.likelihood <= STUDENT_T:
        shocks = (memory.innovations(state.pacf, errors) / density.sigmas(problem, state))[seen]
        return (
            special.ndtr(shocks) if problem.likelihood == NORMAL else special.stdtr(shape, shocks)
        )
    links, y, size = (fitted + errors)[seen], problem.y[seen], problem.size[seen]

    def below(count: np.ndarray) -> np.ndarray:
        """The probability of fewer than so many."""
        if problem.likelihood == BINOMIAL:
            inside = special.betainc(np.maximum(size - count + 1, 1), count, special.expit(-links))
            inside = np.where(count > size, 1, inside)
        elif problem.likelihood == POISSON:
            inside = special.gammaincc(count, size * np.exp(links))
        else:
            inside = special.betainc(shape, count, shape / (shape + size * np.exp(links)))
        return np.where(count > 0, inside, 0)

    return below(y) + rng.random(len(y)) * (below(y + 1) - below(y))


def misfits(best: Weighed, rng: np.random.Generator) -> list[str]:
    if isinstance(best.pilot, BinnedPilot) and best.pilot.search.fit.noise.is_latent:
        return []  # there are no draws of the latent errors, and so no residuals
    uniform, found = _probability_residuals(best, rng), []
    n = len(uniform)
    distance = np.abs(np.sort(uniform) - (np.arange(n) + 0.5) / n).max() + 0.5 / n
    if special.kolmogorov(distance * n**0.5) < _IMPROBABLE and distance > 0.1:
        found.append("its noise has another shape")
    scores = special.ndtri(uniform.clip(1e-6, 1 - 1e-6))
    scores -= scores.mean()
    lags = np.arange(1, min(30, n // 4) + 1)
    r = np.array([scores[lag:] @ scores[:-lag] for lag in lags]) / (scores @ scores + 1e-12)
    if (
        special.chdtrc(len(lags), n * (n + 2) * np.sum(r**2 / (n - lags))) < _IMPROBABLE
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
    last, noise = slice(np.flatnonzero(~np.isnan(y))[-_RUN:][0], None), best.pilot.candidate.noise
    fitted, whole, y = density.predictor(problem, state)[last], y, y[last]
    if noise == "ranks":
        return [y - np.nanquantile(whole, special.ndtr(fitted))]
    if noise == "logarithm":
        return [np.log(y) - fitted, y / np.exp(fitted) - 1]
    if noise == "values":
        return [best.pilot.inputs.y.to_numpy()[last] - fitted]
    mean = special.expit(fitted) if problem.likelihood == BINOMIAL else np.exp(fitted)
    return [(y - mean) * np.sqrt(problem.size[last] / mean)]


def extreme_newest(best: Weighed, question: Question, reported: list[int]) -> list[str]:
    """If the last value is far from its fit, by the standard of those before it."""
    y, seen = question.per_unit, np.flatnonzero(question.per_unit.notna())
    if question.kind in (BINARY, ORDERED) or max(reported, default=0) >= seen[-2]:
        return []
    for errors in _errors(best, y.to_numpy()):
        shocks = memory.innovations(best.mode.pacf, np.nan_to_num(errors))[seen[-_RUN:] - len(y)]
        usual, rare = np.quantile(np.abs(shocks[-201:-1]), [0.9, 0.99])
        if abs(shocks[-1]) > max(3 * usual, 1.5 * rare):
            return [
                f"The newest value, {figure(y.iloc[seen[-1]])} at {label_text(y.index[seen[-1]])}, "
                f"is extremely {'high' if shocks[-1] > 0 else 'low'}. It is too early to tell a "
                "change from an outlier."
            ]
    return []
