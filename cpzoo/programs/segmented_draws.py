"""The engine's problem and draws under the PyMC model's names.

`detect` needs these too, so nothing here imports PyMC.
"""

from collections.abc import Sequence

import numpy as np

from cpzoo.data.known import known_change
from cpzoo.engine.likelihoods import likelihood_with_code
from cpzoo.engine.likelihoods.base import Likelihood
from cpzoo.engine.point import Trace
from cpzoo.engine.problem import Design
from cpzoo.engine.terms import covariate, curve, drift, season
from cpzoo.engine.terms.base import Term
from cpzoo.engine.terms.known import Known

#: Draws of every variable, and the model's data, with the draws (if any) on the first axis.
Draws = dict[str, np.ndarray]
TITLE = "a regression in which only some things change"
JOINT_TITLE = "a regression for each column, whose changes fall at shared times"
#: The entries of ``kind_code``. The coefficient of the design's column j has 1 + j.
SEASON, SPREAD, LEVEL, SLOPE = -2, -1, 0, 1
CODES = {"season": SEASON, "spread": SPREAD, "level": LEVEL, "slope": SLOPE, "correlation": -3}


def kinds_in_order(
    covariates: Sequence[str], has_season: bool, is_table: bool = False
) -> list[str]:
    """Return all that could change. A covariate that is named "season" keeps that name."""
    seasons = ["season"] * (has_season and "season" not in covariates)
    return ["level", "slope", *covariates, *seasons, *["correlation"] * is_table, "spread"]


def _term_type(name: str) -> type[Term]:
    if curve.degree_of(name):
        return curve.Curve
    if known_change(name):
        return Known
    return drift.Drift if drift.turns_of(name) else covariate.Covariate


def covariate_terms(names: Sequence[str], columns: np.ndarray) -> list[Term]:
    """Return a term for each of the user's covariates, which are the rows of ``columns``."""
    if taken := {"level", "slope", "spread"} & set(names):
        raise ValueError(f'A covariate is named "{min(taken)}"; rename it.')
    return [
        _term_type(name)([name], column[None]) for name, column in zip(names, columns, strict=True)
    ]


def constants(design: Design, likelihood: Likelihood) -> Draws:
    """Return the data that describe a model."""
    names = design.labels[: len(design.of_variable("beta"))]
    codes = CODES | dict(zip(names[1:], range(2, len(names) + 1), strict=True))
    found = {
        "design": design.columns[: len(names)].T,
        "clock": design.clock,
        "likelihood_code": np.array(likelihood.code),
        "kind_code": np.array([codes[kind] for kind in design.kinds]),
    }
    waves = [wave for t in design.terms if isinstance(t, season.Season) for wave in t.waves]
    for name in ("frequency", "phase") if waves else ():
        found[name] = np.array([getattr(wave, name) for wave in waves])
    if SEASON in found["kind_code"]:
        found["wave_changes"] = 1 * np.isin(design.of_variable("season"), list(design.changing))
    return found


def by_regime(design: Design, trace: Trace) -> Draws:
    """Return the model's variables that the effects and the estimates are made of."""
    steps = np.zeros((*trace.what.shape, len(design.labels)))
    steps[..., list(design.changing)] = trace.jump
    every = np.concatenate([trace.beta[:, None], steps], axis=1).cumsum(axis=1)
    found = {
        "changepoints": trace.position,
        "changed": trace.what[..., None] >> np.arange(len(design.kinds)) & 1,
        "change": trace.jump,
        "beta": every[..., : len(design.of_variable("beta"))],
        "sigma": trace.sigma if "spread" in design.kinds else trace.sigma[:, 0],
        "pacf": trace.pacf,
    }
    if trace.fraction is not None:
        before, after = (design.clock.take(trace.position - k, mode="clip") for k in (1, 0))
        found["knots"] = before + trace.fraction * (after - before)
    if len(waves := design.of_variable("season")):
        found["season"] = trace.beta[:, waves]
    for column in design.of_variable("slope"):  # each line starts where the last one has got to
        lengths = np.diff(found.get("knots", design.clock[trace.position - 1]), prepend=0)
        found["slope"] = every[..., column]
        found["beta"][:, 1:, 0] += (found["slope"][:, :-1] * lengths).cumsum(axis=1)
    return found


def is_trend(name: str) -> bool:
    """Return whether a column is a part of the level, and so no background."""
    return name == "trend" or _term_type(name) is not covariate.Covariate


def waves_at(draws: Draws, clock: np.ndarray) -> np.ndarray:
    """Return the season's columns, on a last axis."""
    return np.cos(clock[..., None] * draws["frequency"] - draws["phase"])


def likelihood_of(draws: Draws) -> Likelihood:
    return likelihood_with_code(draws["likelihood_code"].item())


def knots(draws: Draws) -> np.ndarray:
    """Return the time at which each regime's line has its intercept's value, as (draw, regime)."""
    m = draws["changepoints"][:, : draws["beta"].shape[1] - 1]
    return np.hstack(
        [np.zeros((len(m), 1)), draws.get("knots", draws["clock"][m - 1])[:, : m.shape[1]]]
    )


def season_by_regime(draws: Draws) -> np.ndarray:
    """Return the waves' coefficients as (draw, regime, wave). Their jumps come last."""
    table = np.repeat(draws["season"][:, None], regimes := draws["beta"].shape[1], axis=1)
    if "wave_changes" in draws:
        changing = np.flatnonzero(draws["wave_changes"])
        table[:, 1:, changing] += draws["change"][:, : regimes - 1, -len(changing) :].cumsum(axis=1)
    return table
