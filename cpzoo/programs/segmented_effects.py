"""What each change of a segmented regression does, in the data's units."""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from cpzoo.arrays import evenly_spaced_runs
from cpzoo.data.profiles import PROFILE
from cpzoo.data.recurring import stretch_named
from cpzoo.engine.terms import covariate, season, slope
from cpzoo.engine.terms.base import Effect, Sides
from cpzoo.programs.segmented_draws import (
    LEVEL,
    SEASON,
    SLOPE,
    SPREAD,
    Draws,
    is_trend,
    knots,
    likelihood_of,
    season_by_regime,
    waves_at,
)
from cpzoo.programs.segmented_ranks import average_at_scores, shortfalls

#: What is left of an error after so many steps counts as a part of the level.
_LASTING = 10


def inverse_link(draws: Draws) -> Callable[[np.ndarray], np.ndarray]:
    """Return the map from the predictor to the data's units."""
    if "ranks" in draws:
        return average_at_scores(draws)
    return np.exp if "logarithm" in draws else likelihood_of(draws).inverse_link


def _predictors(draws: Draws, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return the predictor at the first time after each change, under the regime before it and
    under its own. Covariates, other than a trend's, are at their averages, and a line is joined."""
    m, beta, clock, design = (draws[k] for k in ("changepoints", "beta", "clock", "design"))
    slots = beta.shape[1] - 1
    at = np.minimum(m[:, :slots], len(clock) - 1)
    before, step = np.zeros((2, len(m), slots))
    for j, name in enumerate(names):
        column = design[at, j] if is_trend(name) else design[:, j].mean()
        before += beta[:, :-1, j] * column
        for kind in np.flatnonzero(draws["kind_code"] == (1 + j if j else LEVEL)):
            step += draws["change"][:, :slots, kind] * column
    if "slope" in draws:
        before += draws["slope"][:, :-1] * (clock[at] - knots(draws)[:, :-1])
    return before, before + step


def is_multiplicative(draws: Draws) -> bool:
    return "logarithm" in draws or likelihood_of(draws).has_log_link


def predictor_at(draws: Draws, times: np.ndarray, regimes: np.ndarray | None = None) -> np.ndarray:
    """Return it as (draw, time), at some times for all draws or for each. It is that of the regimes
    in force then, unless others are given."""
    m, clock = draws["changepoints"], draws["clock"][times]
    if regimes is None:
        regimes = sum((own[:, None] <= times for own in m.T), np.zeros((1, 1), int))
    own = np.arange(len(m))[:, None], regimes
    total = sum(
        draws["beta"][..., j][own] * each[times] for j, each in enumerate(draws["design"].T)
    )
    if "slope" in draws:
        total += draws["slope"][own] * (clock - knots(draws)[own])
    if "season" in draws:
        waves = (
            np.moveaxis(season_by_regime(draws), -1, 0),
            np.moveaxis(waves_at(draws, clock), -1, 0),
        )
        total += sum(size[own] * wave for size, wave in zip(*waves, strict=True))
    return np.asarray(total)


def _lasting_errors(draws: Draws, m: np.ndarray, regimes: np.ndarray | None) -> np.ndarray | float:
    """Return how far a long memory has carried the series from its predictor, before each m."""
    if likelihood_of(draws).has_link or "pacf" not in draws or "ranks" in draws:
        return 0.0
    share = (1 - np.prod(1 - draws["pacf"], axis=1, keepdims=True)).clip(0, 1) ** _LASTING
    if share.max() < 0.01:
        return 0.0
    y = draws["y"]
    values = draws.get("modelled", np.log(y) if "logarithm" in draws else y)
    seen = np.flatnonzero(~np.isnan(y))
    at = seen[(seen.searchsorted(m) - 1).clip(0)]
    return share * (values[at] - predictor_at(draws, at, regimes))


def _log_mean_factor(draws: Draws, names: list[str]) -> float:
    """Return the logarithm of the average factor by which the steady season and covariates
    multiply the level. It is above 0, though their logarithms average to 0."""
    some = evenly_spaced_runs(len(draws["clock"]), 20, 500)
    own = [j for j, k in enumerate(names) if not is_trend(k) and 1 + j not in draws["kind_code"]]
    added = draws["design"][np.ix_(some, own)] @ draws["beta"][:, 0, own].mean(axis=0)
    if "season" in draws:
        steady = draws["season"].mean(axis=0) * (1 - draws.get("wave_changes", 0))
        added += waves_at(draws, draws["clock"][some]) @ steady
    return float(logsumexp(added - added.mean(), b=1 / len(added)))


def level_at(draws: Draws, names: list[str], m: int) -> np.ndarray:
    """Return the predictor at a position, with the season and the covariates at their averages."""
    is_own, at = np.array(list(map(is_trend, names))), np.array([m])
    plain = {k: v for k, v in draws.items() if k != "season"}
    plain["design"] = np.where(is_own, draws["design"], draws["design"].mean(axis=0))
    level = predictor_at(plain, at) + _lasting_errors(draws, at, None)
    return level[:, 0] + (_log_mean_factor(draws, names) if is_multiplicative(draws) else 0)


def effects(draws: Draws, names: list[str]) -> list[Effect]:
    """Return one for each kind. The level is the mean over the season and the covariates."""
    likelihood, inverse = likelihood_of(draws), inverse_link(draws)
    has_log_link, found = is_multiplicative(draws), []
    slots = np.arange(draws["beta"].shape[1] - 1)
    offset = _lasting_errors(draws, draws["changepoints"][:, slots], slots)
    offset += _log_mean_factor(draws, names) if has_log_link else 0
    here, after = (each + offset for each in _predictors(draws, names))

    def sides(values: np.ndarray) -> Sides:
        return Sides(values[:, :-1], values[:, 1:], here, inverse, has_log_link)

    profiles = [inverse(here)[..., None], inverse(after)[..., None]]
    if "wave_changes" in draws:
        own = draws["wave_changes"] > 0
        shapes = season.shapes_over_a_period(draws["frequency"][own], draws["phase"][own])
        waves = sides(season_by_regime(draws)[..., own] @ shapes)
        profiles = [
            inverse(here[..., None] + waves.before),
            inverse(after[..., None] + waves.after),
        ]
    for kind, code in enumerate(draws["kind_code"]):
        if code == LEVEL:
            old, new = (each.mean(axis=-1) for each in profiles)
            effect = Effect("level", likelihood.noun, old, new)
            if "ranks" in draws:
                old, new, (own, drawn) = inverse(here), inverse(after), shortfalls(draws)
                effect = effect._replace(
                    before=old + drawn[:, :-1],
                    after=new + drawn[:, 1:],
                    moved=np.abs(new - old + np.diff(own)),
                )
        elif code == SLOPE:
            effect = slope.effect(sides(draws["slope"]))
        elif code == SEASON:
            effect = season.effect(*profiles)
        elif code == SPREAD:
            unit = inverse(here) if has_log_link else 1.0
            if "ranks" in draws:
                unit = inverse(here + 0.5) - inverse(here - 0.5)
            effect = Effect(
                "spread", "spread", *(unit * each for each in sides(draws["sigma"])[:2])
            )
        elif stretch_named(names[code - 1]) or names[code - 1].startswith(PROFILE):
            column = draws["design"][:, code - 1]  # a season whose shape is fixed
            shape = np.array([column.min(), column.max()]) - column.mean()
            waves = sides(draws["beta"][..., code - 1, None] * shape)
            effect = season.effect(
                inverse(here[..., None] + waves.before), inverse(after[..., None] + waves.after)
            )
        else:
            effect = covariate.effect(sides(draws["beta"][..., code - 1]), names[code - 1])
        changed = draws["changed"][:, : here.shape[1], kind] > 0 if "changed" in draws else None
        found.append(effect._replace(changed=changed))
    return found
