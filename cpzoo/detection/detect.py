"""From a series to a summary in one call."""

import inspect
import warnings
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from numbers import Real
from typing import TypedDict, Unpack, cast

import numpy as np
import pandas as pd
import pymc as pm
from pymc.util import get_random_generator

from cpzoo._compat import Result
from cpzoo.data.machine import usable_cores
from cpzoo.data.series import check_length, one_column
from cpzoo.data.types import RandomSeed, SeriesLike, TableLike
from cpzoo.detection.averaging import Average
from cpzoo.detection.long_series import BinnedPilot, BinnedSearch
from cpzoo.detection.pilot import Pilot
from cpzoo.detection.question import ODDS, ORDERED, Limits, Question
from cpzoo.detection.schedule import beyond_any_schedule
from cpzoo.detection.search import Search
from cpzoo.distributions.changepoints import uniform_number
from cpzoo.errors import CpzooWarning, DataWarning, warn
from cpzoo.inference.compiled import sample_compiled
from cpzoo.inference.exact import exact
from cpzoo.inference.fit import check_counts, fit
from cpzoo.inference.progress import progress_bar
from cpzoo.interrupts import interruptible
from cpzoo.models import FAMILIES, ordinal_probit
from cpzoo.programs.base import LONG, Program
from cpzoo.programs.binned.chain import FEWEST
from cpzoo.programs.conjugate import is_large
from cpzoo.programs.family import family_of
from cpzoo.programs.segmented import SegmentedProgram
from cpzoo.results.summarize import summarize
from cpzoo.results.summary import Summary
from cpzoo.samplers.plan import check_request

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
    y: SeriesLike,
    covariates: TableLike | None = None,
    *,
    model: str | None = None,
    exposure: SeriesLike | float | None = None,
    trials: SeriesLike | int | None = None,
    vary: str | Iterable[str] | None = None,
    min_effect: float | None = None,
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
    y : series
        Counts, measurements, booleans or an ordered `pd.Categorical`.
    covariates, exposure, trials
        As for the models. An exposure declares that y holds counts, and trials that it holds
        successes.
    model : str, optional
        Use this one of `cpzoo.models` as it stands, with no averaging.
    vary : str or list of str, optional
        What may change: any of "level", "slope", "spread" and the covariates' names. By default
        the first three.
    min_effect : float, optional
        The smallest relative change worth reporting, so 0.05 is 5%. By default a change of level
        is left out only if it is under a tenth both of the largest one and of the data's range.
    min_segment : int, optional
        The fewest values in a regime; by default 2.
    changepoints : int or (int, int), optional
        Exactly so many changes, or from the fewest to the most. By default there is no cap.
    max_changes : int, optional
        Short for ``changepoints=(0, max_changes)``, which prevails if both are given.
    approximate : bool, optional
        Whether to use the approximation for long series. By default it is used beyond 2,000
        values; for a named ``model``, as in `cpzoo.fit`.
    random_seed, progressbar, **sampling
        Passed to `cpzoo.fit`, unless the answer is exact.

    Returns
    -------
    Summary
        Its ``model`` and ``idata`` hold the best model that agrees with it, and that model's draws.
    """
    check_length(y := one_column(y, "y"))
    lengths = {k: sampling.get(k) for k in ("draws", "tune", "chains", "cores", "thin")}
    check_counts(max_changes=max_changes, min_segment=min_segment, **lengths)
    if min_effect is not None and not (isinstance(min_effect, Real) and 0 <= min_effect < np.inf):
        raise ValueError(f"min_effect must be a share, such as 0.05 for 5%; got {min_effect!r}.")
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
        if model is None:
            question = Question(y, covariates, exposure, trials, vary)
            binned = _is_binned(question, approximate)
            allowed = Limits.of(len(y), changepoints, min_segment or 2, binned)
            summary = beyond_any_schedule(
                question, lambda asked: run.averaged(y, asked, allowed, min_effect, binned)
            )
        else:
            given = {"covariates": covariates, "exposure": exposure, "trials": trials, "vary": vary}
            limits = {
                "changepoints": changepoints,
                "min_segment": min_segment,
                "min_effect": min_effect,
            }
            summary = run.single(_named(model, y, given | limits))
    ours = {str(w.message): w.category for w in caught if issubclass(w.category, CpzooWarning)}
    for message, category in (dict.fromkeys(doubts, CpzooWarning) | ours).items():
        warn(message, category)
    doubts += [message for message, category in ours.items() if category is DataWarning]
    summary.y = summary.y.rename(y.name)
    summary.warnings = list(dict.fromkeys(doubts + summary.warnings))
    return summary


def _is_binned(question: Question, approximate: bool | None) -> bool:
    observed = question.per_unit.count()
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
        self._approximate = approximate
        self._seed, self._progressbar, self._sampling = seed, progressbar, sampling
        self._rng, self._cores = (
            get_random_generator(seed),
            sampling.get("cores", usable_cores()),
        )

    def _sample(self, model: pm.Model, pilot: Pilot, draws: int) -> Result:
        """As `fit`, but the model has just been built and need not be confirmed."""
        given = self._sampling
        check_request(model, method := given.get("method", "auto"))
        exact = SegmentedProgram(model)
        program: Program = (
            exact.approximation(pilot.search) if isinstance(pilot, BinnedPilot) else exact
        )
        return sample_compiled(
            program,
            self._rng.spawn(given.get("chains", 4)),
            self._cores,
            self._progressbar,
            draws=given.get("draws", draws),
            tune=given.get("tune", min(draws, program.tune, 120)),
            thin=given.get("thin"),
            method=method,
            checked=False,
        )[0]

    def single(self, model: pm.Model) -> Summary:
        large = is_large(len(model.coords["time"]), len(model.coords["regime"]) - 1)
        if family_of(model).conjugate and not (
            large if self._approximate is None else self._approximate
        ):
            summary: Summary = exact(model, progressbar=self._progressbar)
        else:
            summary = summarize(
                fit(
                    model,
                    random_seed=self._seed,
                    progressbar=self._progressbar,
                    approximate=self._approximate,
                    **self._sampling,
                )
            )
        summary.model = model
        return summary

    def averaged(
        self,
        y: pd.Series,
        question: Question,
        limits: Limits,
        min_effect: float | None,
        binned: bool,
    ) -> Summary:
        with progress_bar(self._progressbar) as bar:
            task = bar.add_task("Starting", total=None)
            pool = ThreadPoolExecutor(self._cores)
            search = (BinnedSearch if binned else Search)(
                question, limits, self._rng, pool, lambda text: bar.update(task, description=text)
            )
            try:
                search.run()
            finally:
                pool.shutdown(cancel_futures=True)
        best = search.best.pilot
        plain = not (
            any(best.candidate[1:]) or question.covariates.shape[1] or question.vary or min_effect
        )
        if question.kind == ORDERED and plain and len(y) <= LONG and not self._approximate:
            most = (
                min(search.limits.most, int(best.number.max()) + 5)
                if limits.can_grow
                else limits.most
            )
            summary = self.single(
                ordinal_probit(
                    y,
                    changepoints=(limits.fewest, most),
                    min_segment=limits.min_segment,
                    expected_changes=ODDS,
                )
            )
            summary.notes.append(
                f"Read as {ORDERED}. Chose ordinal_probit, as they show no trend, cycle or "
                "memory. To override, pass model= or --model."
            )
            return summary
        summary, doubts = Average(search, min_effect).summary(self._sample, self._rng)
        for category, messages in doubts.items():
            for message in messages:
                summary.warnings.append(message)
                warn(message, category)
        return summary


def _named(name: str, y: pd.Series, given: dict[str, object]) -> pm.Model:
    known = [family.name for family in FAMILIES.values() if family.for_detect]
    if name not in known:
        raise ValueError(f"model must be one of {known}; got {name!r}.")
    builder = FAMILIES[name].build
    given = {key: value for key, value in given.items() if value is not None}
    if name == "binomial" and "trials" not in given:
        raise ValueError("The binomial model needs trials= or --trials.")
    if name == "segmented" and given.keys() & {"exposure", "trials"}:
        given["likelihood"] = "binomial" if "trials" in given else "negative_binomial"
    if unknown := set(given) - set(inspect.signature(builder).parameters):
        raise ValueError(f"The {name} model takes no {min(unknown)}.")
    return builder(y, **given)
