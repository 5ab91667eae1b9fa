"""What follows from draws of the segmented regression: its fit, likelihood and forecast."""

import numpy as np
from scipy.special import logsumexp

from cpzoo.data.smoothing import smoothed
from cpzoo.engine.likelihoods import LIKELIHOODS
from cpzoo.engine.noise.memory import Memory
from cpzoo.models.draws import over_time, regression_over_time
from cpzoo.programs.segmented_draws import (
    SEASON,
    SLOPE,
    SPREAD,
    Draws,
    knots,
    likelihood_of,
    season_by_regime,
    waves_at,
)
from cpzoo.programs.segmented_ranks import average_at_scores, from_scores, shortfalls

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)


def _has_link(draws: Draws) -> bool:
    return likelihood_of(draws).has_link


def _shape(draws: Draws) -> np.ndarray:
    name = likelihood_of(draws).shape_name
    return np.reshape(draws[name], (-1, 1)) if name else np.ones((1, 1))


def _size(draws: Draws, data: Draws | None = None) -> np.ndarray:
    name = likelihood_of(draws).size_name
    return (data or draws)[name] if name else np.ones(1)


def predictor(draws: Draws, first: int = 0) -> np.ndarray:
    """(draw, time) from the first time on, without the errors."""
    m, clock = draws["changepoints"] - first, draws["clock"][first:]
    total = regression_over_time(draws["beta"], draws["design"][first:], m)
    if "offset" in draws:  # from the factors, in a column of a table
        total += draws["offset"][:, first:]
    if "wave_changes" in draws:
        total += regression_over_time(season_by_regime(draws), waves_at(draws, clock), m)
    elif "season" in draws:
        total += draws["season"] @ waves_at(draws, clock).T
    if "slope" in draws:
        total += over_time(draws["slope"], m, len(clock)) * (
            clock - over_time(knots(draws), m, len(clock))
        )
    return total


def _sigma(draws: Draws) -> np.ndarray:
    sigma = draws["sigma"]
    if sigma.ndim > 1:
        return over_time(sigma, draws["changepoints"], len(draws["y"]))
    return np.hypot(sigma[:, None], draws.get("errors", 0))


def _log_densities(draws: Draws, y: np.ndarray, links: np.ndarray) -> np.ndarray:
    likelihood, size = likelihood_of(draws), _size(draws)
    return likelihood.log_densities(y, size, _shape(draws), links) + likelihood.data_terms(y, size)


def moments(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """The regression's own line, without what the errors' memory could predict. For a logarithm it
    is the median. A Student's variance is capped at that of 3 degrees of freedom."""
    fitted, likelihood = predictor(draws), likelihood_of(draws)
    variance = likelihood.variance(_size(draws), _shape(draws), fitted)
    if likelihood.has_link:
        mean = _size(draws) * likelihood.inverse_link(fitted)
        if "latent" in draws:
            variance += (
                _size(draws) * likelihood.inverse_link(fitted + draws["latent"]) - mean
            ) ** 2
        return mean, variance
    if "ranks" in draws:
        mean, square = (average_at_scores(draws, power)(fitted) for power in (1, 2))
        moved = over_time(shortfalls(draws)[1], draws["changepoints"], len(draws["y"]))
        return mean + moved, np.maximum(square - mean**2, 0)
    variance *= _sigma(draws) ** 2
    if "pacf" in draws:
        variance /= np.prod(1 - draws["pacf"] ** 2, axis=1, keepdims=True)
    if (weight := draws.get("smoothing")) is not None:
        shrinkage = weight / (2 - weight) if weight < 1 else 1 / weight
        return smoothed(fitted, weight.item()), variance * shrinkage
    return (
        (np.exp(fitted), np.exp(2 * fitted) * variance)
        if "logarithm" in draws
        else (fitted, variance)
    )


def _errors(draws: Draws, fitted: np.ndarray) -> np.ndarray:
    """Those in the gaps come from the draws, where there is memory."""
    first = len(draws["y"]) - fitted.shape[1]
    if _has_link(draws):
        return draws["latent"][:, first:]
    y = np.log(draws["y"]) if "logarithm" in draws else draws["y"]
    if "modelled" in draws:
        y = np.where(draws["y"] == draws["recorded"], draws["modelled"], y)
    y = np.tile(y[first:], (len(fitted), 1))
    if "y_missing" in draws:
        gaps = np.setdiff1d(np.arange(len(draws["y"])), draws["observed"]) - first
        filled, gaps = draws["y_missing"][:, gaps >= 0], gaps[gaps >= 0]
        y[:, gaps] = np.where(np.isnan(y[:, gaps]), filled, y[:, gaps])
    return y - fitted


def log_likelihood(draws: Draws) -> np.ndarray:
    """A measurement's is given the errors before it. A count's own latent error is integrated
    out. For ranks it is that of their scores."""
    fitted, needed = predictor(draws), "latent" if _has_link(draws) else "y_missing"
    if "pacf" in draws and needed not in draws and (needed == "latent" or "observed" in draws):
        raise ValueError(
            f"The log likelihood needs draws of {needed}, which an approximate fit does not make. "
            "Fit the model with approximate=False."
        )
    if "latent" in draws:
        return _integrated(draws, fitted)
    if _has_link(draws):
        return _log_densities(draws, draws["y"], fitted)
    shocks, scale = _errors(draws, fitted), _sigma(draws)
    log_jacobian = np.zeros(shocks.shape) - (
        np.log(draws["y"]) if "logarithm" in draws else 0 * draws["y"]
    )
    for row, memory in enumerate(map(Memory, draws.get("pacf", ()))):
        shocks[row] = memory.innovations(shocks[row])
        log_jacobian[row, : memory.order] += np.log(np.asarray(memory.filters)[:-1, 0])
    standard = likelihood_of(draws).noise_densities((shocks / scale) ** 2, _shape(draws))
    return standard - np.log(scale) + log_jacobian


def _integrated(draws: Draws, fitted: np.ndarray) -> np.ndarray:
    """By Gauss-Hermite quadrature about the mode, under each error's law given its neighbours."""
    errors, y = np.array(draws["latent"]), draws["y"]
    centre, precision = np.empty((2, *errors.shape))
    for row, (pacf, sigma) in enumerate(zip(np.array(draws["pacf"]), draws["sigma"], strict=True)):
        centre[row], precision[row] = Memory(pacf).given_neighbours(errors[row], sigma)
    centre += fitted
    mode, step = fitted + errors, 0.01
    for _ in range(6):
        down, here, up = (_log_densities(draws, y, mode + d) for d in (-step, 0, step))
        curvature = np.maximum(2 * here - up - down, 0) / step**2 + precision
        mode = mode + np.clip(
            ((up - down) / (2 * step) - precision * (mode - centre)) / curvature, -1, 1
        )
    terms = [
        _log_densities(draws, draws["y"], links)
        + (node**2 - precision * (links - centre) ** 2) / 2
        + np.log(weight)
        for node, weight in zip(_NODES, _WEIGHTS, strict=True)
        for links in [mode + node / np.sqrt(curvature)]
    ]
    return logsumexp(terms, axis=0) + np.log(precision / curvature / (2 * np.pi)) / 2


def _last(draws: Draws, values: np.ndarray) -> np.ndarray:
    number = (draws["changepoints"] < len(draws["y"])).sum(axis=1)
    return values[np.arange(len(values)), number]


def _new_changes(
    draws: Draws, begins: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """(draw, step, kind): whether each kind changes, and its jump or new sigma. They are those of
    unused slots, which follow the prior, or of any slots if there are too few."""
    m = draws["changepoints"]
    pool = np.argwhere((m == len(draws["y"])) | ((m == len(draws["y"])).sum() < 50))
    row, slot = np.moveaxis(pool[rng.integers(len(pool), size=begins.shape)], -1, 0)
    changed = (draws["changed"][row, slot] if "changed" in draws else 1) * begins[..., None]
    sizes = [draws["jump"][row, slot]] if "jump" in draws else []
    if "sigma_new" in draws:
        sizes.append(
            draws["sigma_new"][row, np.minimum(slot + 1, draws["sigma_new"].shape[1] - 1), None]
        )
    return changed, np.concatenate(sizes, axis=-1)


def _further_changes(
    draws: Draws, future: Draws, clock: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """(draw, step): what they add to the predictor, and each new sigma or 0."""
    changed, sizes = _new_changes(draws, future["begins"], rng)
    added, pace = np.zeros(future["begins"].shape), clock[0] - draws["clock"][-1]
    for kind, code in enumerate(draws["kind_code"][draws["kind_code"] != SPREAD]):
        if code == SEASON:
            waves = waves_at(draws, clock)[:, draws["wave_changes"] > 0]
            steps = changed[..., kind, None] * sizes[..., kind : kind + waves.shape[1]]
            added += (steps.cumsum(axis=1) * waves).sum(axis=-1)
            continue
        total = np.cumsum(changed[..., kind] * sizes[..., kind], axis=1)
        added += (
            pace * np.cumsum(total, axis=1)
            if code == SLOPE
            else total * future["design"][:, max(code - 1, 0)]
        )
    return added, changed[..., -1] * sizes[..., -1] * ("sigma_new" in draws)


def forecast(draws: Draws, future: Draws, rng: np.random.Generator) -> np.ndarray:
    """Steps are of the usual length, if the labels are uneven."""
    past, horizon = draws["clock"], len(future["design"])
    pace, likelihood = np.median(np.diff(past)), likelihood_of(draws)
    clock = past[-1] + pace * np.arange(1, horizon + 1)
    fitted = _last(draws, draws["beta"]) @ future["design"].T + future.get("offset", 0)
    if "season" in draws:
        fitted += _last(draws, season_by_regime(draws)) @ waves_at(draws, clock).T
    if "slope" in draws:
        fitted += _last(draws, draws["slope"])[:, None] * (
            clock - _last(draws, knots(draws))[:, None]
        )
    new_sigmas = np.zeros(fitted.shape)
    if "begins" in future:
        added, new_sigmas = _further_changes(draws, future, clock, rng)
        fitted += added
    if "sigma" in draws:
        law = LIKELIHOODS["normal"] if likelihood.has_link else likelihood
        shocks = law.draw(rng, np.ones(1), _shape(draws), fitted)
        sigma = _last(draws, draws["sigma"]) if draws["sigma"].ndim > 1 else draws["sigma"]
        if "errors" in draws:  # those of the latest values go on
            sigma = np.hypot(sigma, np.median(draws["errors"][~np.isnan(draws["y"])][-5:]))
        for step in range(horizon):
            sigma = np.where(new_sigmas[:, step] > 0, new_sigmas[:, step], sigma)
            shocks[:, step] *= sigma
        fitted += _continued(draws, shocks, rng) if "pacf" in draws else shocks
    if "ranks" in draws:
        return from_scores(draws, fitted)
    if "smoothing" in draws:  # it is linear, so the past and the draws are smoothed apart
        seen, smoothing = np.flatnonzero(~np.isnan(draws["y"])), draws["smoothing"].item()
        known = np.interp(np.arange(len(past)), seen, draws["modelled"][seen])
        fading = smoothed(np.append(known, np.zeros(horizon)), smoothing)[-horizon:]
        return fading + smoothed(np.pad(fitted, [(0, 0), (1, 0)]), smoothing)[:, 1:]
    if likelihood.has_link:
        return likelihood.draw(rng, _size(draws, future), _shape(draws), fitted)
    return np.exp(fitted) if "logarithm" in draws else fitted


def _continued(draws: Draws, shocks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The errors that these further innovations make."""
    phi = -np.array([np.asarray(Memory(pacf).filters)[-1, 1:] for pacf in draws["pacf"]])
    if not _has_link(draws) or "latent" in draws:
        lags = np.nan_to_num(_errors(draws, predictor(draws, len(draws["y"]) - phi.shape[1])))[
            :, ::-1
        ]
    else:  # an approximate fit has no draws of the latent errors
        lags = rng.normal(0, draws["sigma"][:, None] / np.sqrt(1 - phi**2))
    for step in range(shocks.shape[1]):
        shocks[:, step] += (phi * lags).sum(axis=1)
        lags = np.column_stack([shocks[:, step], lags[:, :-1]])
    return shocks
