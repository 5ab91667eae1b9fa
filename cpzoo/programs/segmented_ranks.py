"""From a model of normal scores back to the data's units.

One distribution turns the scores of every regime into values, so its tails bring the values of a
distant regime into this one's mean. Each regime's mean is therefore taken from its own values.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from cpzoo.arrays import regime_totals
from cpzoo.programs.segmented_draws import Draws, knots, season_by_regime, waves_at

_LENT = 3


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


def shortfalls(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """Return how far each regime's mean lies above that of its scores, as (draw, regime): first
    the mean of its values, and then a draw of its true mean.

    That is from a Student's t, widened for any memory. The other regimes lend it a few degrees of
    freedom, without which a short one would say nothing.
    """
    y, regimes = draws["y"], draws["beta"].shape[1]
    m = draws.get("fitted_changepoints", draws["changepoints"])[:, : regimes - 1]
    seen, lengths = ~np.isnan(y), np.diff(m[-1], prepend=0, append=len(y))

    def totals(values: np.ndarray) -> np.ndarray:
        return regime_totals(np.where(seen, values, 0), m)

    count = totals(np.ones(len(y)))
    terms = list(zip(np.moveaxis(draws["beta"], -1, 0), draws["design"].T, strict=True))
    if "slope" in draws:
        terms[0] = terms[0][0] - draws["slope"] * knots(draws), terms[0][1]
        terms.append((draws["slope"], draws["clock"]))
    if "season" in draws:
        waves = np.moveaxis(season_by_regime(draws), -1, 0), waves_at(draws, draws["clock"]).T
        terms += zip(*waves, strict=True)
    size, average = count.clip(1), average_at_scores(draws)
    centre = np.sum([own * totals(column) for own, column in terms], axis=0) / size
    # The last draw's trend and season are no part of the noise.
    fitted = np.sum([np.repeat(own[-1], lengths) * column for own, column in terms], axis=0)
    noise = y - np.nanmean(y) - average(fitted) + np.repeat(average(centre[-1]), lengths)
    squares, freedom = (totals(noise**2) - totals(noise) ** 2 / size).clip(0), size - 1 + _LENT
    variance = (squares + _LENT * squares.sum(axis=1, keepdims=True) / seen.sum()) / freedom
    pacf = draws.get("pacf", np.zeros((1, 0)))
    persistence = np.minimum(np.prod((1 + pacf) / (1 - pacf), axis=1, keepdims=True), size)
    error = np.random.default_rng(0).standard_t(freedom) * np.sqrt(variance * persistence / size)
    means = totals(y) / size, np.clip(totals(y) / size + error, np.nanmin(y), np.nanmax(y))
    own, drawn = ((mean - average(centre)) * (count > 0) for mean in means)
    return own, drawn
