"""A regression in which only chosen things change: the level, the slope, the season, the spread or
some coefficients.

The rest, and the errors' memory, go on through a change, so a plain shift need not pay for
estimating them all again.
"""

from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from cpzoo.data.along import Along, between_distinct
from cpzoo.data.columns import as_table, refuse_for_a_table
from cpzoo.data.groups import Groups, refuse_with_groups
from cpzoo.data.known import KnownDates, with_known
from cpzoo.data.series import one_column
from cpzoo.data.types import SeriesLike, TableLike
from cpzoo.distributions import by_regime
from cpzoo.distributions.errors import AutoregressiveErrors
from cpzoo.distributions.types import Priors
from cpzoo.engine.likelihoods.base import Likelihood
from cpzoo.engine.placements import placement_among, placement_prior, room_among
from cpzoo.engine.priors import what_prior
from cpzoo.models import _segmented_draws as from_draws
from cpzoo.models._column_inputs import read_columns
from cpzoo.models._priors import declare, merge_priors, restrict
from cpzoo.models._process import observe_process
from cpzoo.models._segmented_columns import segmented_columns
from cpzoo.models._segmented_subjects import segmented_subjects
from cpzoo.models.declare import (
    declare_along,
    declare_changepoints,
    length,
    new_model,
    number_from_weights,
    number_prior,
    observe,
)
from cpzoo.models.rebuild import rebuildable
from cpzoo.models.segmented_inputs import Coding, Inputs, Period
from cpzoo.programs.family import Family
from cpzoo.programs.segmented import SegmentedProgram
from cpzoo.programs.segmented_draws import TITLE
from cpzoo.programs.segmented_effects import effects
from cpzoo.samplers.compiled_sweep import CompiledSweep


@rebuildable
def segmented(
    y: SeriesLike | TableLike,
    covariates: TableLike | None = None,
    *,
    vary: str | Iterable[str] = "level",
    likelihood: str = "normal",
    trend: bool = False,
    seasonal: Period | Iterable[Period] | None = None,
    harmonics: int | Iterable[int] | None = None,
    changing_seasons: Period | Iterable[Period] | None = None,
    order: int = 0,
    log: bool = False,
    ranks: bool = False,
    resolution: float | None = None,
    smoothing: float | None = None,
    exposure: SeriesLike | float | None = None,
    trials: SeriesLike | int | None = None,
    changepoints: int | tuple[int, int] | None = None,
    min_segment: int = 1,
    expected_changes: float | None = None,
    number: ArrayLike | None = None,
    priors: Priors | None = None,
    factors: int | None = None,
    errors: SeriesLike | float | None = None,
    at: KnownDates | None = None,
    along: SeriesLike | pd.Index | None = None,
    groups: SeriesLike | pd.Index | None = None,
) -> pm.Model:
    """Steps, bends or changes of spread, while everything else goes on.

    Parameters
    ----------
    y : series or table
        NaN marks a missing value. If the labels are uneven, the trend and the season follow them.
        The columns of a table share the times of their changes, and each change touches some of
        them. Any argument up to ``trials`` may then be a dict, with a value for each column.
    covariates : DataFrame or array, optional
        Without the intercept, which is added as the first coefficient.
    vary : str or list of str
        What may change: any of "level", "slope", "season", "spread" and the covariates' names. With
        "slope" alone the line stays joined. With several, the posterior says which changed at each
        change. In a table "correlation" may change too, and each column's own noise then does.
    likelihood : "normal", "student_t", "poisson", "negative_binomial", "binomial" or "gamma"
        The last four have their usual links, the logarithm or the log odds. "gamma" is for positive
        measurements.
    trend : bool
        Add a straight line. A varying slope implies one.
    seasonal : period or list of periods, optional
        Each is a number of steps or, if the labels are dates, a duration such as "year" or "7D".
    harmonics : int or list of int, optional
        Pairs of waves for each period. By default all, which fit any pattern, for a period of up
        to 12 steps, and 6 for a longer one.
    changing_seasons : period or list of periods, optional
        Those of ``seasonal`` that ``vary="season"`` lets change. By default all do, together.
    order : int
        Of the errors' autoregression. For counts, the errors are latent and add to the link.
    log : bool
        Model the logarithm of positive measurements. Results stay in the units of y.
    ranks : bool
        Model the normal scores of measurements whose noise fits no family. Ties are broken at
        random, the same way each time. Effects, fits and forecasts are in the units of y.
    resolution : float, optional
        The step to which measurements were rounded, if that is coarse. Each is moved at random
        within its step, the same way each time, so that ties do not pass for an absence of noise.
    smoothing : int or float, optional
        If y is a running mean, the length of its trailing window, or the newest value's weight in
        an exponential one. The model is of the values behind it. Fits and forecasts are of y.
    exposure : series or float, optional
        A positive multiplier of the rate, for Poisson and negative binomial counts.
    trials : series or int, optional
        For binomial counts.
    changepoints : int or (int, int), optional
        Exactly so many changes, or from the fewest to the most. By default up to 5.
    min_segment, expected_changes
        As for `poisson`.
    number : array, optional
        Prior weights of 0, 1, 2, ... changes, in place of ``changepoints`` and
        ``expected_changes``.
    priors : dict, optional
        PyMC distributions for "beta" and "slope" in the first regime, "season", "jump" (one for all
        that vary, or with a parameter for each), "sigma", "pacf", and "nu", "dispersion" or
        "shape". The model's page lists the families that keep the compiled sampler. A table takes
        those families alone, for all its columns, and a Normal for "loading".
    factors : int, optional
        How many latent series make a table's columns correlated. By default, as many as show.
    errors : series or float, optional
        Each measurement's known standard error, in the units of y. Sigma is then any further noise.
    at : label or list of labels, optional
        The first time of a new regime, known beforehand. The level steps there, and the slope bends
        too if ``vary`` names it. Other changes are still sought, unless ``changepoints=0``.
    along : series, optional
        A number or a date for each row, in place of the labels: in any order, and with repeats. The
        rows are sorted by it, and changes fall between its distinct values. Each such gap is
        equally likely, and a bend's knot may lie anywhere in it.
    groups : series, optional
        Each row's subject. Each has its own line and its own step or bend, or none, drawn around
        the population's. Without ``along``, the labels of y say where its rows lie.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = cz.datasets.load("nile")["flow"]
    >>> model = cz.models.segmented(y, vary="level", likelihood="student_t")
    >>> idata = cz.fit(model, random_seed=1, progressbar=False)
    >>> cz.summarize(idata).changepoints["first_after"].tolist()
    [1899]
    """
    if groups is not None:
        refuse_with_groups(seasonal=seasonal, order=order, ranks=ranks, resolution=resolution)
        refuse_with_groups(smoothing=smoothing, at=at, min_segment=min_segment - 1)
        changepoints = (0, 1) if changepoints is None and number is None else changepoints
    axis = None if along is None and groups is None else Along.of(along, y)
    if axis:
        y, covariates = axis.sorted(y, "y"), axis.sorted(covariates, "covariates")
        exposure, trials = axis.sorted(exposure, "exposure"), axis.sorted(trials, "trials")
        errors, allowed = axis.sorted(errors, "errors"), between_distinct(axis.clock.times)
        if changepoints is None and number is None:
            changepoints = 0, int(np.clip(room_among(allowed, min_segment), 1, 5))
    terms = {"covariates": covariates, "vary": vary, "likelihood": likelihood, "trend": trend}
    terms |= {"seasonal": seasonal, "harmonics": harmonics, "changing_seasons": changing_seasons}
    terms |= {"order": order}
    coding = {"exposure": exposure, "trials": trials, "log": log, "ranks": ranks}
    coding |= {"resolution": resolution, "smoothing": smoothing}

    def number_for(n: int) -> np.ndarray:
        if number is None:
            return number_prior(n, changepoints, min_segment, expected_changes)
        if changepoints is not None or expected_changes is not None:
            raise ValueError("number replaces changepoints and expected_changes; leave those out.")
        return number_from_weights(n, number, min_segment)

    if (table := as_table(y)) is not None:
        refuse_for_a_table(errors=errors, at=at, groups=groups, along=along)
        placement = placement_prior(len(table), weights := number_for(len(table)), min_segment)
        read = read_columns(table, terms | coding, factors, priors, placement)
        return segmented_columns(*read, weights, min_segment)
    if factors:
        raise ValueError("factors is for a table of several columns.")
    if at is not None:
        terms["covariates"] = with_known(covariates, at, one_column(y, "y"), vary, axis)
    given = Inputs(y, **terms, coding=Coding(errors=errors, **coding), along=axis)  # type: ignore[arg-type]
    if axis and groups is not None:
        subjects = Groups.of(groups, axis)
        return segmented_subjects(given, axis, subjects, number_for(len(given.y)), priors)
    return _one_series(given, number_for(len(given.y)), min_segment, priors)


def _one_series(
    given: Inputs, number: np.ndarray, min_segment: int, priors: Priors | None
) -> pm.Model:
    y, kinds = given.y, given.kinds
    priors = merge_priors(given.default_priors(), priors)

    with new_model(y, number, **given.coords()) as model:
        n, data = length(), given.declare_data()
        m, knots = _declare_where(number, min_segment, data["clock"], given.along)
        changed = _declare_what(kinds) * (m < n)[:, None]
        change = changed[:, np.array(list(given.jumps.values()), int)]
        if given.jumps:
            jump = declare("jump", priors["jump"], ("slot", "jump_kind"))
            change = pm.Deterministic("change", jump * change, dims=("slot", "jump_kind"))

        def accumulated(first: TensorVariable, steps: TensorVariable) -> TensorVariable:
            """A row for each regime, from the first one's and the step at each change."""
            return pt.concatenate([first[None], first + steps.cumsum(axis=0)])[: len(number)]

        beta_first = declare("beta_first", priors["beta"], ("coefficient",))
        beta = accumulated(beta_first, change @ given.acts_on(given.coefficients))
        mean = 0.0
        if given.has_trend:  # each regime's line starts where the last one has got to
            slope = accumulated(
                declare("slope_first", priors["slope"], ()),
                (change @ given.acts_on(["slope"]))[:, 0],
            )
            pm.Deterministic("slope", slope, dims="regime")
            knots = pt.concatenate([[0.0], knots])[: len(number)]
            risen = pt.concatenate([[0.0], (slope[:-1] * pt.diff(knots)).cumsum()])
            beta += risen[:, None] * np.eye(1, len(given.coefficients))
            mean = by_regime(slope, m, n) * (data["clock"] - by_regime(knots, m, n))
        pm.Deterministic("beta", beta, dims=("regime", "coefficient"))
        mean += (data["design"] * by_regime(beta, m, n)).sum(axis=-1)
        if "season" in priors:
            waves = pt.cos(data["clock"][:, None] * data["frequency"] - data["phase"])
            season = declare("season", priors["season"], ("wave",))
            if "wave_changes" in data:
                steps = change @ given.acts_on([wave.label for wave in given.waves])
                mean += (waves * by_regime(accumulated(season, steps), m, n)).sum(axis=-1)
            else:
                mean += waves @ season

        noise = _declare_spread(priors, changed[:, -1] if "spread" in kinds else None, m)
        if "errors" in data:
            noise["sigma"] = pt.sqrt(noise["sigma"] ** 2 + data["errors"] ** 2)
        _observe(y, given.likelihood, mean, data, priors, noise, given.order)
    return FAMILY.sign(model)


def _declare_where(
    number: np.ndarray, min_segment: int, clock: TensorVariable, along: Along | None
) -> tuple[TensorVariable, TensorVariable]:
    """Return the changepoints, and the time at which each one's line is joined."""
    if along is None:
        m = declare_changepoints(number, min_segment)
        return m, clock[m - 1]
    allowed = between_distinct(along.clock.times)
    placement_among(allowed, number, min_segment)  # it says if there is no room
    declare_along(along)
    m = declare_changepoints(number, min_segment, location=allowed[1:-1])
    gap = clock[pt.minimum(m, len(along.labels) - 1)] - clock[m - 1]
    knots = clock[m - 1] + gap * pm.Uniform("knot_fraction", dims="slot")
    return m, pm.Deterministic("knots", knots, dims="slot")


def _declare_what(kinds: list[str]) -> TensorVariable:
    """(slot, kind): 1 for what changes there."""
    if len(kinds) == 1:
        return pt.ones((1, 1))
    bits = (np.arange(2 ** len(kinds))[:, None] >> np.arange(len(kinds))) & 1
    what = pm.Categorical("what", what_prior([True] * len(kinds)), dims="slot")
    return pm.Deterministic("changed", pt.as_tensor(bits)[what], dims=("slot", "kind"))


def _declare_spread(
    priors: Priors, spread_changes: TensorVariable | None, m: TensorVariable
) -> dict[str, TensorVariable]:
    noise = {}
    if spread_changes is not None:  # a regime takes its own sigma, or keeps the one before
        own = declare("sigma_new", restrict(priors["sigma"], 0), ("regime",))
        regimes = len(pm.modelcontext(None).coords["regime"])
        latest = pt.concatenate([[0], spread_changes.astype("int64")])[:regimes] * np.arange(
            regimes
        )
        for shift in 2 ** np.arange((regimes - 1).bit_length()):  # a running maximum, by doubling
            latest = pt.maximum(latest, pt.concatenate([np.zeros(shift, "int64"), latest[:-shift]]))
        noise["sigma"] = by_regime(
            pm.Deterministic("sigma", own[latest], dims="regime"), m, length()
        )
    elif "sigma" in priors:
        noise["sigma"] = declare("sigma", restrict(priors["sigma"], 0), ())
    return noise


def _observe(
    y: pd.Series,
    likelihood: Likelihood,
    mean: TensorVariable,
    data: dict[str, TensorVariable],
    priors: Priors,
    noise: dict[str, TensorVariable],
    order: int,
) -> None:
    """With a link, the errors are latent and add to the mean. Without, they are the noise."""
    name = likelihood.shape_name
    shape = declare(name, restrict(priors[name], 0), ()) if name else None
    if order:
        pacf = declare("pacf", restrict(priors["pacf"], -1, 1), ("lag",))
        noise["pacf"] = pt.specify_shape(pacf, order)
    if order and not likelihood.has_link:
        errors = AutoregressiveErrors.dist(mean, **noise, **({name: shape} if name else {}))
        observe_process("y", errors, y, "values", "y_missing")
        return
    if order:
        mean += AutoregressiveErrors("latent", pt.zeros(length()), **noise, dims="time")
    law, parameters = likelihood.in_pymc(pm.math, data.get(likelihood.size_name), shape, mean)
    values = "counts" if likelihood.support == "counts" else "values"
    observe(getattr(pm, law), y, values, **parameters, **({} if likelihood.has_link else noise))


def _steps(model: pm.Model, method: str, for_nuts: list[TensorVariable]) -> list[CompiledSweep]:
    """An altered model is refused, and so gets the steps for a user's own."""
    return [CompiledSweep(program=partial(SegmentedProgram, method=method), model=model)]


FAMILY = Family(
    build=segmented,
    title=TITLE,
    program=SegmentedProgram,
    steps=_steps,
    moments=from_draws.moments,
    log_likelihood=from_draws.log_likelihood,
    forecast=from_draws.forecast,
    effects=effects,
    hidden=(
        "beta_first",
        "slope_first",
        "sigma_new",
        "season",
        "jump",
        "change",
        "knots",
        "knot_fraction",
    ),
)
