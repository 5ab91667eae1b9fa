"""Holding the best model's residuals against it."""

import numpy as np
from scipy import special

from cpzoo.arrays import evenly_spaced_runs, quantiles
from cpzoo.data.labels import label_text
from cpzoo.detection.pilot import BinnedPilot, Pilot
from cpzoo.detection.question import BINARY, ORDERED, Question
from cpzoo.engine import density
from cpzoo.engine.noise.memory import Memory
from cpzoo.engine.point import Point
from cpzoo.results.sentences import figure

#: A misfit is told only if it is this improbable under the model, and also large.
_IMPROBABLE = 1e-4
#: A long series is checked on so many runs of so many values, and its newest on the last run.
_RUNS, _RUN = 4, 1000


def _probability_residuals(pilot: Pilot, draw: Point, rng: np.random.Generator) -> np.ndarray:
    """At a posterior draw, they are independent and uniform if the model is right."""
    observed, likelihood = pilot.sampler.observed, pilot.problem.likelihood
    some, links = evenly_spaced_runs(len(observed.y), _RUNS, _RUN), observed.links(draw)
    size = observed.size[some]
    if not likelihood.has_link:
        shocks = observed.filtered(observed.y - links, draw) * np.sqrt(observed.weights(draw))
        return likelihood.cdf((shocks / observed.sigmas(draw))[some], size, draw.shape, links[some])
    y, links = (
        observed.y[some],
        (links + draw.errors[observed.where] if len(draw.errors) else links),
    )
    upper = likelihood.cdf(y, size, draw.shape, links[some])
    lower = likelihood.cdf(np.maximum(y - 1, 0), size, draw.shape, links[some]) * (y > 0)
    return lower + rng.random(len(y)) * (upper - lower)


def misfits(pilot: Pilot, draw: Point, rng: np.random.Generator) -> list[str]:
    if pilot.problem.likelihood.has_link and len(draw.pacf):
        if isinstance(pilot, BinnedPilot):
            return []  # there are no draws of the latent errors, and so no residuals
        draw = pilot.sampler.chain.state.point()
    uniform, found = _probability_residuals(pilot, draw, rng), []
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


def _errors(pilot: Pilot, y: np.ndarray) -> list[np.ndarray]:
    """On each scale that suits the model, about a fit that the last values have not drawn away."""
    mode, noise, seen = pilot.mode, pilot.group.noise, np.flatnonzero(~np.isnan(y))
    kept, last = np.sum(mode.position < seen[-2]), slice(seen[-_RUN:][0], None)
    mode = mode._replace(position=mode.position[:kept], jump=mode.jump[:kept])
    fitted, whole, y = density.predictor(pilot.problem, mode)[last], y[seen], y[last]
    if noise.ranks:
        return [y - np.interp(special.ndtr(fitted), np.linspace(0, 1, len(whole)), np.sort(whole))]
    if noise.log:
        return [np.log(y) - fitted, y / np.exp(fitted) - 1]
    if not noise.likelihood.has_link:
        return [pilot.values[last] - fitted]
    mean = noise.likelihood.inverse_link(fitted)
    return [(y - mean) * np.sqrt(pilot.problem.size[last] / mean)]


def extreme_newest(pilot: Pilot, question: Question, reported: list[int]) -> list[str]:
    """If the last value is far from its fit, by the standard of those before it."""
    y, seen = question.per_unit, np.flatnonzero(question.per_unit.notna())
    if question.kind in (BINARY, ORDERED) or question.along or max(reported, default=0) >= seen[-2]:
        return []
    for errors in _errors(pilot, y.to_numpy()):
        shocks = Memory(pilot.mode.pacf).innovations(np.nan_to_num(errors))[seen[-_RUN:] - len(y)]
        usual, rare = quantiles(np.abs(shocks[-201:-1]), [0.9, 0.99])
        if abs(shocks[-1]) > max(3 * usual, 1.5 * rare):
            return [
                f"The newest value, {figure(y.iloc[seen[-1]])} at {label_text(y.index[seen[-1]])}, "
                f"is extremely {'high' if shocks[-1] > 0 else 'low'}. It is too early to tell a "
                "change from an outlier."
            ]
    return []
