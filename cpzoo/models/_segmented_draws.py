"""What follows from draws of the segmented regression: its fit, likelihood, forecast and
effects."""

from collections.abc import Callable

import numpy as np
import scipy
from scipy.special import expit, logsumexp

from cpzoo.kernels.segmented import memory
from cpzoo.kernels.segmented.density import BINOMIAL, POISSON, STUDENT_T
from cpzoo.models.draws import draw_counts, over_time, regression_over_time
from cpzoo.programs.family import Draws, Effect

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)


def _is_measured(draws: Draws) -> bool:
    return bool(draws["likelihood_code"] <= STUDENT_T)


def _knots(draws: Draws) -> np.ndarray:
    """(draw, regime): the time at which each regime's line has the value of its intercept."""
    return np.pad(draws["clock"][draws["changepoints"] - 1], [(0, 0), (1, 0)])[
        :, : draws["beta"].shape[1]
    ]


def _season(draws: Draws, clock: np.ndarray) -> np.ndarray | float:
    if "season" not in draws:
        return 0.0
    return draws["season"] @ np.cos(clock[:, None] * draws["frequency"] - draws["phase"]).T


def predictor(draws: Draws, first: int = 0) -> np.ndarray:
    """(draw, time) from the first time on, without the errors."""
    m, clock = draws["changepoints"] - first, draws["clock"][first:]
    total = regression_over_time(draws["beta"], draws["design"][first:], m) + _season(draws, clock)
    if "slope" in draws:
        total += over_time(draws["slope"], m, len(clock)) * (
            clock - over_time(_knots(draws), m, len(clock))
        )
    return total


def _sigma(draws: Draws) -> np.ndarray:
    sigma = draws["sigma"]
    return (
        over_time(sigma, draws["changepoints"], len(draws["y"]))
        if sigma.ndim > 1
        else sigma[:, None]
    )


def _from_scores(draws: Draws, scores: np.ndarray) -> np.ndarray:
    """The data's own quantiles at some normal scores."""
    seen = ~np.isnan(draws["y"])
    return np.interp(scores, np.sort(draws["modelled"][seen]), np.sort(draws["y"][seen]))


def _average_at_scores(draws: Draws, centres: np.ndarray, power: int = 1) -> np.ndarray:
    """The mean of a power of y, when its score varies about these centres as the errors do."""
    memory = np.prod(1 - draws["pacf"] ** 2, axis=1) if "pacf" in draws else 1.0
    spread = np.median(draws["sigma"]) / np.median(memory) ** 0.5
    grid, errors = (
        np.linspace(-5, 5, 201),
        spread * scipy.stats.norm.ppf((np.arange(400) + 0.5) / 400),
    )
    return np.interp(
        centres, grid, np.mean(_from_scores(draws, grid[:, None] + errors) ** power, 1)
    )


def inverse_link(draws: Draws) -> Callable[[np.ndarray], np.ndarray]:
    """From the predictor to the data's units."""
    if "ranks" in draws:
        return lambda centres: _average_at_scores(draws, centres)
    if draws["likelihood_code"] == BINOMIAL:
        return expit
    return np.exp if _has_log_link(draws) else np.asarray


def _has_log_link(draws: Draws) -> bool:
    return "logarithm" in draws or bool(STUDENT_T < draws["likelihood_code"] < BINOMIAL)


def _count_law(draws: Draws, links: np.ndarray) -> "scipy.stats.rv_discrete":
    if draws["likelihood_code"] == BINOMIAL:
        return scipy.stats.binom(draws["trials"], expit(links))
    mean = draws["exposure"] * np.exp(np.minimum(links, 100))
    if draws["likelihood_code"] == POISSON:
        return scipy.stats.poisson(mean)
    dispersion = draws["dispersion"][:, None]
    return scipy.stats.nbinom(dispersion, dispersion / (dispersion + mean))


def moments(draws: Draws) -> tuple[np.ndarray, np.ndarray]:
    """The regression's own line, without what the errors' memory could predict. For a logarithm it
    is the median. A Student's variance is capped at that of 3 degrees of freedom."""
    fitted = predictor(draws)
    if not _is_measured(draws):
        law = _count_law(draws, fitted)
        variance = law.var()
        if "latent" in draws:
            variance = (
                variance + (_count_law(draws, fitted + draws["latent"]).mean() - law.mean()) ** 2
            )
        return law.mean(), variance
    if "ranks" in draws:
        mean, square = (_average_at_scores(draws, fitted, power) for power in (1, 2))
        return mean, np.maximum(square - mean**2, 0)
    variance = _sigma(draws) ** 2 * np.ones_like(fitted)
    if "pacf" in draws:
        variance /= np.prod(1 - draws["pacf"] ** 2, axis=1, keepdims=True)
    if "nu" in draws:
        variance *= 1 + 2 / np.maximum(draws["nu"][:, None] - 2, 1)
    return (
        (np.exp(fitted), np.exp(2 * fitted) * variance)
        if "logarithm" in draws
        else (fitted, variance)
    )


def _errors(draws: Draws, fitted: np.ndarray) -> np.ndarray:
    """Those in the gaps come from the draws, where there is memory."""
    first = len(draws["y"]) - fitted.shape[1]
    if not _is_measured(draws):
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
    fitted, needed = predictor(draws), "y_missing" if _is_measured(draws) else "latent"
    if "pacf" in draws and needed not in draws and (needed == "latent" or "observed" in draws):
        raise ValueError(
            f"The log likelihood needs draws of {needed}, which an approximate fit does not make. "
            "Fit the model with approximate=False."
        )
    if not _is_measured(draws):
        return (
            _integrated(draws, fitted)
            if "latent" in draws
            else _count_law(draws, fitted).logpmf(draws["y"])
        )
    shocks, scale = _errors(draws, fitted), _sigma(draws)
    log_jacobian = np.zeros(shocks.shape) - (
        np.log(draws["y"]) if "logarithm" in draws else 0 * draws["y"]
    )
    for row, pacf in enumerate(np.array(draws["pacf"]) if "pacf" in draws else ()):
        shocks[row] = memory.innovations(pacf, shocks[row])
        log_jacobian[row, : len(pacf)] += np.log(memory.filters(pacf)[:-1, 0])
    law = (
        scipy.stats.t(draws["nu"][:, None], 0, scale)
        if "nu" in draws
        else scipy.stats.norm(0, scale)
    )
    return law.logpdf(shocks) + log_jacobian


def _integrated(draws: Draws, fitted: np.ndarray) -> np.ndarray:
    """By Gauss-Hermite quadrature about the mode, under each error's law given its neighbours."""
    errors, y = np.array(draws["latent"]), np.nan_to_num(draws["y"])
    centre, precision = np.empty((2, *errors.shape))
    for row, (pacf, sigma) in enumerate(zip(np.array(draws["pacf"]), draws["sigma"], strict=True)):
        band = memory.precision(pacf, np.full(len(y), sigma**-2))
        precision[row] = band[0]
        centre[row] = fitted[row] + errors[row] - memory.times(band, errors[row]) / band[0]
    mode, step = fitted + errors, 0.01
    for _ in range(6):
        down, here, up = (_count_law(draws, mode + d).logpmf(y) for d in (-step, 0, step))
        curvature = np.maximum(2 * here - up - down, 0) / step**2 + precision
        mode = mode + np.clip(
            ((up - down) / (2 * step) - precision * (mode - centre)) / curvature, -1, 1
        )
    terms = [
        _count_law(draws, links).logpmf(draws["y"])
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


def forecast(draws: Draws, future: Draws, rng: np.random.Generator) -> np.ndarray:
    """Steps are of the usual length, if the labels are uneven."""
    past, horizon = draws["clock"], future["begins"].shape[1]
    pace = np.median(np.diff(past))
    clock = past[-1] + pace * np.arange(1, horizon + 1)
    fitted = _last(draws, draws["beta"]) @ future["design"].T + _season(draws, clock)
    if "slope" in draws:
        fitted += _last(draws, draws["slope"])[:, None] * (
            clock - _last(draws, _knots(draws))[:, None]
        )
    changed, sizes = _new_changes(draws, future["begins"], rng)
    for kind, code in enumerate(draws["kind_code"][draws["kind_code"] >= 0]):
        total = np.cumsum(changed[..., kind] * sizes[..., kind], axis=1)
        fitted += (
            pace * np.cumsum(total, axis=1)
            if code == 1
            else total * future["design"][:, max(code - 1, 0)]
        )
    if "sigma" in draws:
        shocks = (
            rng.standard_t(draws["nu"][:, None], fitted.shape)
            if "nu" in draws
            else rng.normal(size=fitted.shape)
        )
        sigma = _last(draws, draws["sigma"]) if "sigma_new" in draws else draws["sigma"]
        for step in range(horizon):
            if "sigma_new" in draws:
                sigma = np.where(changed[:, step, -1], sizes[:, step, -1], sigma)
            shocks[:, step] *= sigma
        fitted += _continued(draws, shocks, rng) if "pacf" in draws else shocks
    if "ranks" in draws:
        return _from_scores(draws, fitted)
    if _is_measured(draws):
        return np.exp(fitted) if "logarithm" in draws else fitted
    if draws["likelihood_code"] == BINOMIAL:
        return rng.binomial(future["trials"].astype(int), expit(fitted))
    mean = future["exposure"] * np.exp(np.minimum(fitted, 100))
    if "dispersion" in draws:
        mean = rng.gamma(draws["dispersion"][:, None], mean / draws["dispersion"][:, None])
    return draw_counts(rng, mean)


def _continued(draws: Draws, shocks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The errors that these further innovations make."""
    phi = -np.array([memory.filters(pacf)[-1, 1:] for pacf in np.array(draws["pacf"])])
    if _is_measured(draws) or "latent" in draws:
        lags = np.nan_to_num(_errors(draws, predictor(draws, len(draws["y"]) - phi.shape[1])))[
            :, ::-1
        ]
    else:  # an approximate fit has no draws of the latent errors
        lags = rng.normal(0, draws["sigma"][:, None] / np.sqrt(1 - phi**2))
    for step in range(shocks.shape[1]):
        shocks[:, step] += (phi * lags).sum(axis=1)
        lags = np.column_stack([shocks[:, step], lags[:, :-1]])
    return shocks


def effects(draws: Draws, names: list[str]) -> list[Effect]:
    """The level is taken at the first time after the change, with the season and the covariates,
    other than a trend's, at their averages."""
    m, beta, clock = draws["changepoints"], draws["beta"], draws["clock"]
    slots, inverse, design = beta.shape[1] - 1, inverse_link(draws), draws["design"]
    at = np.minimum(m[:, :slots], len(clock) - 1)
    is_trend = [name == "trend" or name.startswith("curve_") for name in names]
    level = (beta[:, :-1] * np.where(is_trend, design[at], design.mean(axis=0))).sum(axis=-1)
    if "slope" in draws:
        level += draws["slope"][:, :-1] * (clock[at] - _knots(draws)[:, :-1])
    share, found = draws["likelihood_code"] == BINOMIAL, []
    noun = "level" if _is_measured(draws) else "proportion" if share else "rate"
    for kind, code in enumerate(draws["kind_code"]):
        changed = draws["changed"][:, :slots, kind] > 0 if "changed" in draws else None
        if code == 0:
            after = inverse(level + draws["change"][:, :slots, kind])
            effect = Effect("level", noun, inverse(level), after)
        elif code == 1:
            before, after = draws["slope"][:, :-1], draws["slope"][:, 1:]
            effect = Effect(
                "slope", "slope", *(inverse(level + s) - inverse(level) for s in (before, after))
            )
            effect = effect._replace(
                growth=(np.expm1(before), np.expm1(after)) if _has_log_link(draws) else None
            )
        elif code < 0:
            sigma, unit = draws["sigma"], inverse(level) if _has_log_link(draws) else 1.0
            if "ranks" in draws:
                unit = inverse(level + 0.5) - inverse(level - 0.5)
            effect = Effect("spread", "spread", unit * sigma[:, :-1], unit * sigma[:, 1:])
        else:
            name = names[code - 1]
            effect = Effect(
                name, f"effect of {name}", beta[:, :-1, code - 1], beta[:, 1:, code - 1]
            )
        found.append(effect._replace(changed=changed))
    return found
