"""What `detect` was asked of a table, and the model that it gives each column.

A pilot chain for every noise of every column would take too long. So each column's likelihood is
the one that best predicts its next value, and the joint chain samples the rest: whether it has a
line, each thing that recurs, and how long a memory.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from cpzoo.arrays import median, misses, quantiles
from cpzoo.data.columns import FEW_COLUMNS, by_column, without_idle_columns
from cpzoo.data.covariates import named_by
from cpzoo.data.holidays import Holidays
from cpzoo.data.ranks import on_scale
from cpzoo.data.series import LARGE_COUNTS
from cpzoo.data.types import TableLike
from cpzoo.detection import candidates
from cpzoo.detection.candidates import Group, Noise
from cpzoo.detection.question import BINARY, ORDERED, RATES, SHARES, WHOLE, Limits, Question
from cpzoo.detection.terms import design_of
from cpzoo.engine import priors
from cpzoo.engine.columns.problem import Column
from cpzoo.engine.problem import Design, Parameters, Series
from cpzoo.engine.terms.drift import cosines_needed
from cpzoo.programs.segmented_draws import kinds_in_order

#: Measurements are ranked if this share of them lies at their lowest value.
_AT_THE_FLOOR = 0.2
#: The logarithm must predict better by so many nats, as sizes are easier to read without it.
_LOG_COSTS = 4


def _resolution(question: Question) -> float | None:
    """A sensor may hop between a few levels, at each of which it all but repeats. Student's t would
    take the repeats for the noise, so the usual hop is taken as the step of a rounding."""
    steps = np.abs(np.diff(question.y.dropna().to_numpy()))
    hops = steps[steps > 8 * median(steps)]
    if len(hops) < max(len(steps) / 30, 10):
        return question.resolution
    low, usual, high = quantiles(hops, [0.35, 0.5, 0.65])
    return max(usual, question.resolution or 0) if high < 1.1 * low else question.resolution


def _noise_for(question: Question, design: Design) -> Noise:
    if question.kind in (BINARY, SHARES, RATES, ORDERED):
        return candidates.noises(question)[0]
    seen = question.y.notna().to_numpy()
    y, columns = question.y.to_numpy()[seen], design.columns[:, seen]
    if question.kind == WHOLE and y.mean() < LARGE_COUNTS:
        is_count = misses(y, columns).var() > 0.6 * y.mean()
        return candidates.NEGATIVE_BINOMIAL if is_count else candidates.VALUES
    if np.mean(y == y.min()) > _AT_THE_FLOOR and len(np.unique(y)) > 10:
        return candidates.RANKS
    if y.min() <= (question.resolution or 0) / 2 or y.max() < 1.5 * y.min():
        return candidates.VALUES
    if set(question.vary or ()) & set(question.covariates):  # a changed effect would favour the log
        return candidates.VALUES
    plain, logged = (np.abs(misses(each, columns)).mean() for each in (y, np.log(y)))
    is_log = np.log(logged) + np.log(y).mean() < np.log(plain) - _LOG_COSTS / len(y)
    return candidates.LOGARITHM if is_log else candidates.VALUES


def _residuals(series: Series, design: Design) -> np.ndarray:
    seen = np.flatnonzero(series.size)
    links = series.likelihood.rough_links(series.y[seen], series.size[seen])
    return links - np.linalg.lstsq(design.columns[:, seen].T, links)[0] @ design.columns[:, seen]


def _latent_orders(left: np.ndarray) -> list[float]:
    """A chain cannot add latent errors or drop them, so that is settled here. Differences are used,
    since steps would make the plain autocorrelation too large."""
    near, far = (np.mean((left[lag:] - left[:-lag]) ** 2) for lag in (1, min(8, len(left) // 2)))
    return [0.0, 1.0] if far > near * (1 + 3 / len(left) ** 0.5) else [1.0]


class Columns:
    """Each of the lists has an entry for each column that was not set aside."""

    def __init__(
        self,
        table: pd.DataFrame,
        covariates: TableLike | None,
        exposure: object,
        trials: object,
        vary: str | Iterable[str] | None,
        holidays: Holidays | None,
    ) -> None:
        given = {"covariates": covariates, "exposure": exposure, "trials": trials}
        each = zip(*(by_column(*pair, table.columns) for pair in given.items()), strict=True)
        self._arguments, self._holidays = dict(zip(table, each, strict=True)), holidays
        self._table, self.notes = without_idle_columns(table, 6)
        self.names = self._table.columns
        self.vary = vary if vary is None else [vary] if isinstance(vary, str) else list(vary)
        self.questions, self.groups, self.columns = list[Question](), list[Group](), list[Column]()

    def add(self, name: object, limits: Limits) -> None:
        """Read the next column, and find its model."""
        try:
            covariates, exposure, trials = self._arguments[name]
            question = Question(
                self._table[name], covariates, exposure, trials, None, self._holidays
            )
        except ValueError as error:
            raise ValueError(f"In column {name!r}: {error}") from error
        if limits.is_open and "level" in (self.vary or ["level"]):
            question = question.without_stuck_runs(limits.min_segment)
        question.may_profile, question.resolution = False, _resolution(question)
        question.vary, question.degrees = self._kinds_of(question), priors.COLUMN_DEGREES
        group = Group(_noise_for(question, design_of(question, Group(candidates.VALUES))))
        if not group.kinds(question):  # nothing that was named can change in it
            question.vary = ["level"]
        noise, design = group.noise, design_of(question, group)
        values = on_scale(question.y, noise.log, noise.ranks, noise.resolution(question))
        series = Series.of(noise.likelihood, values.to_numpy(), question.size)
        left = _residuals(series, design)
        kinds = [kind for kind in design.kinds if kind != "spread"]
        kinds += ["correlation"] * self.may_correlate + design.kinds[len(kinds) :]
        # A wild value in one column is no reason for a change, even if it is slow to fade.
        tails: Parameters = {"nu": (np.log(priors.TAILS[0]), priors.TAILS[1])}
        self.questions.append(question)
        self.groups.append(group)
        orders = (
            _latent_orders(left)
            if noise.likelihood.has_link
            else group._replace(drift=cosines_needed(left)).orders(question)
        )
        self.columns.append(Column(series, design.varying(kinds), orders, tails))

    @property
    def may_correlate(self) -> bool:
        """Whether the correlation may change."""
        is_few = 1 < len(self.names) <= FEW_COLUMNS
        return is_few if self.vary is None else "correlation" in self.vary

    def _kinds_of(self, question: Question) -> list[str]:
        """A change of correlation needs each column's own noise to change with it."""
        background = question.background
        named = named_by(self.vary or [], list(question.covariates))
        kinds = named or ["level", "slope", "spread", *background.unsteady]
        is_wave = isinstance(background.season, float | int)
        return [k for k in kinds if k != "season" or is_wave] + ["spread"] * self.may_correlate

    @property
    def kinds(self) -> list[str]:
        """Those that the chain samples."""
        covariates = dict.fromkeys(name for each in self.questions for name in each.covariates)
        known = kinds_in_order(list(covariates), has_season=True, is_table=True)
        if self.vary is None:
            return known
        wanted = {*named_by(self.vary, known), *["spread"] * self.may_correlate}
        found = {kind for column in self.columns for kind in column.design.kinds}
        if not wanted or {*named_by(self.vary, known)} - found:
            raise ValueError(
                f"vary must name some of {known} that can change in these columns; got {self.vary}."
            )
        return [kind for kind in known if kind in wanted]

    @property
    def y(self) -> pd.DataFrame:
        """The columns as numbers."""
        values = np.column_stack([each.recorded for each in self.questions])
        return pd.DataFrame(values, self._table.index, self.names)
