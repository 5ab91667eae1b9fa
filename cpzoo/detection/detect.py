"""From a series to a summary in one call."""

import warnings
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from functools import partial
from typing import TypedDict, Unpack, cast

import numpy as np
import pandas as pd

from cpzoo.data.along import Along
from cpzoo.data.columns import as_table, refuse_for_a_table
from cpzoo.data.groups import refuse_with_groups
from cpzoo.data.holidays import Holidays
from cpzoo.data.known import KnownDates, with_known
from cpzoo.data.machine import usable_cores
from cpzoo.data.options import check_counts, check_method, check_wanted, uniform_number
from cpzoo.data.series import LONG, check_length, one_column
from cpzoo.data.types import RandomSeed, SeriesLike, TableLike
from cpzoo.detection.answer import Answer
from cpzoo.detection.averaging import Average
from cpzoo.detection.best_model import Length
from cpzoo.detection.columns import Columns
from cpzoo.detection.joint_answer import JointAnswer
from cpzoo.detection.question import ORDERED, Limits, Question
from cpzoo.detection.search import BinnedSearch, Effort, Search
from cpzoo.detection.subjects import arguments_for
from cpzoo.engine.long.reference import FEWEST
from cpzoo.engine.priors import CHANGE_ODDS
from cpzoo.errors import CpzooWarning, DataWarning, warn
from cpzoo.inference.progress import progress_bar
from cpzoo.interrupts import interruptible, map_in
from cpzoo.results.summary import Summary

_BINNED_FROM = 2000


class Sampling(TypedDict, total=False):
    """The arguments that go on to `cpzoo.fit`."""

    method: str
    draws: int
    tune: int
    chains: int
    cores: int
    thin: int
    target_accept: float


@interruptible()
def detect(
    y: SeriesLike | TableLike,
    covariates: TableLike | None = None,
    *,
    model: str | None = None,
    exposure: SeriesLike | float | None = None,
    trials: SeriesLike | int | None = None,
    vary: str | Iterable[str] | None = None,
    along: SeriesLike | pd.Index | None = None,
    groups: SeriesLike | pd.Index | None = None,
    errors: SeriesLike | float | None = None,
    at: KnownDates | None = None,
    holidays: Holidays | None = None,
    min_effect: float | None = None,
    direction: str | None = None,
    min_segment: int | None = None,
    changepoints: int | tuple[int, int] | None = None,
    max_changes: int | None = None,
    approximate: bool | None = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    **sampling: Unpack[Sampling],
) -> Summary:
    """Did this series change, when, and how sure are we?

    The answer is averaged over models with and without a trend, cycles and memory, and with several
    kinds of noise, so that none of these is taken for a change.

    Parameters
    ----------
    y : series or table
        Counts, measurements, booleans or an ordered `pd.Categorical`. A DataFrame, or an array of
        (time, column), is searched for changes that its columns share.
    covariates, exposure, trials
        As for the models. An exposure declares that y holds counts, and trials that it holds
        successes. For some columns of a table alone, give them in a dict or a DataFrame.
    model : str, optional
        Use this one of `cpzoo.models` as it stands, with no averaging.
    vary : str or list of str, optional
        What may change: any of "level", "slope", "spread", "season" and the covariates' names. By
        default all may, the season and the covariates at lower odds. Between columns,
        "correlation" may change too; by default, if there are 10 or fewer.
    along : series, optional
        A number or a date for each row, such as a dose, in place of the labels: in any order, and
        with repeats. A bend's knot may lie between its values. No season or memory is sought.
    groups : series, optional
        Each row's subject, in a long table. Each has its own line and its own change, or none. The
        answer is about the population, and its ``groups`` has each subject's.
    errors : series or float, optional
        Each measurement's known standard error. Any further noise is learned.
    at : label or list of labels, optional
        The first time of a new regime, known beforehand. Its effect on the level is always
        reported, and that on the slope if ``vary`` names it. ``p_change`` is then of other changes.
    holidays : dates or str, optional
        Days that may stand apart, or a country's code in the package holidays, such as "US". Those
        that keep their date or their weekday are learned without it.
    min_effect : float, optional
        The smallest relative change worth reporting, so 0.05 is 5%. By default a change is left
        out if it would hardly show on a plot, as when it is under a tenth of the largest.
    direction : "up" or "down", optional
        Count and report only such changes of the level or the slope.
    min_segment : int, optional
        The fewest values in a regime; by default 2.
    changepoints : int or (int, int), optional
        Exactly so many changes, or from the fewest to the most. By default the cap is 10,000
        changes, or 30 with ``along``.
    max_changes : int, optional
        Short for ``changepoints=(0, max_changes)``, which prevails if both are given.
    approximate : bool, optional
        Whether to use the approximation for long series. By default it is used beyond 2,000
        values; for a named ``model``, as in `cpzoo.fit`.
    random_seed, progressbar, **sampling
        As for `cpzoo.fit`. With ``draws``, the answer rests on that many times ``chains``; by
        default, on as many as its precision needs.

    Returns
    -------
    Summary
        Its ``model`` and ``idata`` hold the best model that agrees with it, and that model's draws.
        Each is made when it is first used.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = cz.datasets.load("nile")["flow"]
    >>> result = cz.detect(y, random_seed=1, progressbar=False)
    >>> result.p_change > 0.9
    True
    >>> result.changepoints["first_after"].tolist()
    [1899]
    >>> result.segments["data_mean"].round().tolist()
    [1098.0, 850.0]
    """
    axis = None
    with warnings.catch_warnings(record=True) as early:
        warnings.simplefilter("always", CpzooWarning)
        if along is not None or groups is not None:
            axis = Along.of(along, y)
            axis = axis if groups is None else axis.unsorted()  # the subjects keep their order
            y, covariates = axis.sorted(y, "y"), axis.sorted(covariates, "covariates")
            exposure, trials = axis.sorted(exposure, "exposure"), axis.sorted(trials, "trials")
            errors, groups = axis.sorted(errors, "errors"), axis.sorted(groups, "groups")
    table = as_table(y)
    check_length(y := one_column(y, "y") if table is None else table)
    lengths = {k: sampling.get(k) for k in ("draws", "tune", "chains", "cores", "thin")}
    check_counts(max_changes=max_changes, min_segment=min_segment, **lengths)
    check_wanted(min_effect, direction)
    if changepoints is None and max_changes:
        changepoints = (0, max_changes)
    if changepoints is not None:
        uniform_number(changepoints)
    doubts = [
        f"detect has no argument {name!r}, and ignored it."
        for name in sampling
        if name not in Sampling.__annotations__
    ]
    sampling = cast(
        Sampling,
        {k: v for k, v in sampling.items() if k in Sampling.__annotations__ and v is not None},
    )
    run = _Run(random_seed, progressbar, sampling, approximate)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CpzooWarning)
        if table is not None:
            refuse_for_a_table(errors=errors, at=at, groups=groups, along=along)
        if table is not None and model is None:
            asked = Columns(table, covariates, exposure, trials, vary, holidays)
            allowed = Limits.of(len(y), changepoints, min_segment or 2)
            summary = run.jointly(asked, allowed, min_effect, direction)
        elif axis and groups is not None:
            refuse_with_groups(at=at, holidays=holidays, min_segment=min_segment)
            refuse_with_groups(min_effect=min_effect, direction=direction)
            sizes = {"exposure": exposure, "trials": trials, "errors": errors}
            given = arguments_for(y, axis.labels, groups, vary, dict(sizes))
            given |= {"covariates": covariates, "changepoints": changepoints}
            summary = run.named(model or "segmented", y, given)
        elif model is None:
            covariates = covariates if at is None else with_known(covariates, at, y, vary, axis)
            question = Question(y, covariates, exposure, trials, vary, holidays, errors, axis)
            allowed = Limits.of(len(y), changepoints, min_segment or 2)
            if axis:
                allowed = allowed.along(axis)
            elif allowed.is_open and {"level", "spread"} & set(question.vary or ["level"]):
                question = question.without_stuck_runs(allowed.min_segment)
            summary = run.averaged(y, question, allowed, min_effect, direction)
        else:
            given = {"covariates": covariates, "exposure": exposure, "trials": trials, "vary": vary}
            limits = {
                "changepoints": changepoints,
                "min_segment": min_segment,
                "min_effect": min_effect,
                "direction": direction,
                "holidays": holidays,
                "errors": errors,
                "at": at,
                "along": axis and axis.labels,
            }
            summary = run.named(model, y, given | limits)
    ours = {
        str(w.message): w.category for w in early + caught if issubclass(w.category, CpzooWarning)
    }
    for message, category in (dict.fromkeys(doubts, CpzooWarning) | ours).items():
        warn(message, category)
    doubts += [
        message for message, category in ours.items() if category in (DataWarning, CpzooWarning)
    ]
    summary.y = summary.y.rename(y.name) if table is None else summary.y
    summary.warnings = list(dict.fromkeys(doubts + summary.warnings))
    return summary


def _is_binned(question: Question, approximate: bool | None) -> bool:
    observed = question.per_unit.count()
    if question.errors is not None or question.along:
        if approximate:
            raise ValueError("There is no approximation with errors or along.")
        return False
    if approximate and observed < FEWEST:
        raise ValueError(f"The approximation needs {FEWEST} observed values; y has {observed}.")
    return (
        len(question.y) > _BINNED_FROM and observed >= FEWEST
        if approximate is None
        else approximate
    )


class _Run:
    def __init__(
        self, seed: RandomSeed, progressbar: bool, sampling: Sampling, approximate: bool | None
    ) -> None:
        self._seed, self._progressbar, self._sampling = seed, progressbar, sampling
        self._approximate, self._rng = approximate, np.random.default_rng(deepcopy(seed))

    def named(self, name: str, y: pd.Series, given: dict[str, object]) -> Summary:
        from cpzoo.detection import named

        model = named.build(name, y, given)
        summary = named.answer(
            model, self._approximate, self._seed, self._progressbar, self._sampling
        )
        own = [f"The model is {summary.title}.", *summary.notes * summary.approximate]
        summary.remarks = summary.remarks or own
        summary.changepoints["duration"] = 1
        return summary

    def _length(self) -> Length:
        given: dict = {"cores": self._sampling.get("cores") or usable_cores(), **self._sampling}
        length = Length(**{name: each for name, each in given.items() if name != "target_accept"})
        check_method(length.method)
        return length

    def jointly(
        self, asked: Columns, limits: Limits, min_effect: float | None, direction: str | None
    ) -> Summary:
        if self._approximate:
            raise ValueError("There is no approximation for several columns.")
        answer = JointAnswer(asked, limits, (min_effect, direction), self._length(), self._rng)
        with progress_bar(self._progressbar) as bar:
            answer.sample(bar)
        return answer.summary()

    def averaged(
        self,
        y: pd.Series,
        question: Question,
        limits: Limits,
        min_effect: float | None,
        direction: str | None,
    ) -> Summary:
        length = self._length()
        with progress_bar(self._progressbar) as bar:
            task, pool = bar.add_task("Starting", total=None), ThreadPoolExecutor(length.cores)
            effort = Effort(
                map if length.cores == 1 else partial(map_in, pool),
                lambda text: bar.update(task, description=text),
                length.tune,
                length.thin or 1,
                length.draws and length.draws * length.chains,
            )
            binned = _is_binned(question, self._approximate)
            search = (BinnedSearch if binned else Search)(question, limits, self._rng, effort)
            try:
                search.run()
                average = Average(search, min_effect, direction, self._rng)
            finally:
                pool.shutdown(cancel_futures=True)
        has_terms = any(average.likeliest[1:]) or question.covariates.shape[1]
        is_plain = not (
            has_terms
            or question.along
            or question.vary
            or min_effect
            or direction
            or question.stuck
        )
        if question.kind != ORDERED or not is_plain or len(y) > LONG or self._approximate:
            return Answer(average).summary(length, self._rng)
        most = min(limits.most, average.most_seen + 5) if limits.is_open else limits.most
        prior = {"changepoints": (limits.fewest, most), "expected_changes": CHANGE_ODDS}
        summary = self.named("ordinal_probit", y, {**prior, "min_segment": limits.min_segment})
        summary.notes.append(
            f"Read as {ORDERED}. Chose ordinal_probit, as they show no trend, cycle or memory. To "
            "override, pass model= or --model."
        )
        return summary
