"""Watching a series for changes as its values arrive."""

import json
import os
import sys
from numbers import Integral, Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cpzoo.data.labels import is_positional, label_text
from cpzoo.data.options import check_wanted
from cpzoo.data.types import Json, SeriesLike, TableLike
from cpzoo.engine.stream.state import Settings
from cpzoo.interrupts import interruptible
from cpzoo.monitoring import source
from cpzoo.monitoring.alarms import Effect, Outcome, alarm_table, sentence
from cpzoo.monitoring.batch import Batch, Sizes
from cpzoo.monitoring.regression import Regression
from cpzoo.monitoring.timeline import Timeline, refuse_a_restart
from cpzoo.results.summary import Summary
from cpzoo.results.times import Times

if TYPE_CHECKING:
    import pymc as pm

    from cpzoo._compat import Result
    from cpzoo.kernels import filtering
    from cpzoo.monitoring.conjugate import Conjugate
    from cpzoo.programs.streams import Stream

#: The formats of a conjugate model's saved monitor, and of any other.
CONJUGATE_FORMAT, FORMAT = 1, 2
_COLUMNS, _NOTHING = pd.Index(["p_recent", "since", "alarm", "what"]), pd.Series([""]).array


def settings_of(
    threshold: float, window: int, hazard: float, direction: str | None, min_effect: float | None
) -> Settings:
    for name, value in {"threshold": threshold, "hazard": hazard}.items():
        if not (isinstance(value, Real) and 0 < value < 1):
            raise ValueError(f"{name} must be a probability between 0 and 1; got {value!r}.")
    if not (isinstance(window, Integral) and window >= 1):
        raise ValueError(f"window must be a whole number, at least 1; got {window!r}.")
    check_wanted(min_effect, direction)
    sign = {"up": 1, "down": -1, None: 0}[direction]
    return Settings(float(threshold), int(window), float(hazard), sign, float(min_effect or 0))


@interruptible()
def monitor(
    model: "SeriesLike | TableLike | Summary | Result | pm.Model | None" = None,
    threshold: float = 0.95,
    *,
    window: int = 200,
    hazard: float = 0.001,
    direction: str | None = None,
    min_effect: float | None = None,
) -> "Monitor":
    """Watch a series or a table for changes, a value or a batch at a time.

    Parameters
    ----------
    model : series, table, Summary, fit or model
        The history: its values, `cpzoo.detect`'s answer for them, or a fit of
        `cpzoo.models.segmented`. The monitor carries on its season, calendar, trend, memory, bursts
        and noise, and keeps learning them. A model of `cpzoo.models.poisson`, ``binomial`` or
        ``autoregression`` gets an exact filter instead, which believes that model.
    threshold : float
        An alarm is raised when the probability of a recent change reaches this.
    window : int
        A change is recent for so many values. One too small to be sure of by then raises no alarm.
    hazard : float
        The prior probability that a new regime begins at any one time.
    direction : "up" or "down", optional
        Raise an alarm only for such a change of level or slope.
    min_effect : float, optional
        The smallest relative change that raises one, so 0.05 is 5%. Small steps add up.

    Examples
    --------
    >>> import cpzoo as cz
    >>> y = cz.datasets.load("seatbelts")["front"]
    >>> watch = cz.monitor(y["1975":"1982"])
    >>> table = watch.update(y["1983":])
    >>> print(watch.alarms["since"].iloc[0].year, watch.alarms["kind"].iloc[0])
    1983 level
    """
    settings = settings_of(threshold, window, hazard, direction, min_effect)
    pymc = sys.modules.get("pymc")  # a model cannot exist unless it has been imported
    if model is None or (pymc and isinstance(model, pymc.Model)):
        from cpzoo.monitoring.conjugate import Conjugate

        return Monitor.after(*Conjugate.of(model, settings))
    is_answer = isinstance(model, Summary) or type(model).__name__ in ("DataTree", "InferenceData")
    sources = source.of_answer(model) if is_answer else source.of_values(model)
    return Monitor.after(*Regression.of(sources, settings))


class Monitor:
    """What `cpzoo.monitor` returns. Its time and memory for each value are bounded.

    Attributes
    ----------
    history : DataFrame or None
        What `update` would have returned for the history, or for as much of it as was used. A
        saved monitor leaves it out.
    job : dict
        Plain values that are saved with it. The command keeps its flags here.
    """

    def __init__(
        self,
        stream: "Stream",
        settings: "filtering.Settings",
        starts: np.ndarray,
        scalars: np.ndarray,
        labels: pd.Index,
    ) -> None:
        from cpzoo.monitoring.conjugate import Conjugate

        model = Conjugate(stream, settings, starts, scalars, stream.score())
        self._begin(model, Timeline(labels, len(labels), model.seen, settings.window))

    @staticmethod
    def _of(model: "Regression | Conjugate", labels: pd.Index) -> "Monitor":
        watch = Monitor.__new__(Monitor)
        watch._begin(
            model, Timeline(labels.rename(None), len(labels), model.seen, model.settings.window)
        )
        return watch

    def _begin(self, model: "Regression | Conjugate", timeline: Timeline) -> None:
        self._model, self._timeline = model, timeline
        self.history: pd.DataFrame | None = None
        self.job: dict[str, Json] = {}
        self._latest = self._table(Outcome(np.zeros(0), np.zeros(0, int), {}), timeline, None)

    @staticmethod
    def after(model: "Regression | Conjugate", outcome: Outcome, labels: pd.Index) -> "Monitor":
        watch = Monitor._of(model, labels)
        watch.history = watch._table(outcome, watch._timeline, labels[-len(outcome.recent) :])[0]
        watch._timeline = watch._timeline.trimmed()
        return watch

    @property
    def n(self) -> int:
        """The number of values so far, those of the history and the missing ones included."""
        return self._timeline.seen

    @property
    def last_label(self) -> object:
        """That of the latest value."""
        return self._timeline.line[self._timeline.stop - 1]

    @property
    def columns(self) -> list[str]:
        """The names of those that it watches."""
        return self._model.names

    @property
    def alarms(self) -> pd.DataFrame:
        """Those of the latest `update`, with a row for each column that changed. Besides
        ``p_recent``, ``since`` and the sentence ``what``, it has the ``column``, and the ``kind``
        and the sizes as in `Summary.effects`."""
        return alarm_table(*self._latest)

    def __repr__(self) -> str:
        settings, columns = self._model.settings, len(self._model.names)
        what = f"{self.n:,} values" if columns == 1 else f"{self.n:,} rows of {columns:,} columns"
        return (
            f"Monitor of {what}, up to {label_text(self.last_label)}; "
            f"threshold {settings.threshold:g}, window {settings.window}."
        )

    @interruptible()
    def update(
        self,
        values: SeriesLike | TableLike | float | None,
        covariates: TableLike | None = None,
        *,
        exposure: Sizes = None,
        trials: Sizes = None,
    ) -> pd.DataFrame:
        """Take in one value or several. After an error or Ctrl-C, none has been taken in.

        Parameters
        ----------
        values : series, table or number
            NaN marks a missing one. Their labels must come after those so far; without labels,
            the calendar is continued. For several columns, a list or a dict is one row.
        covariates : DataFrame or array, optional
            A row for each value. Columns that `cpzoo.data` or `cpzoo.detect` made are continued.
        exposure, trials : series or number, optional
            Needed if the model's own were not constant.

        Returns
        -------
        DataFrame
            A row for each value. ``p_recent`` is the probability that a change began since the
            last alarm and within ``window`` values. ``since`` is the likeliest first label of such
            a change, and ``alarm`` is whether ``p_recent`` reached the threshold. ``what`` is then
            a sentence; a conjugate model has those in `alarms` alone.
        """
        model, timeline = self._model, self._timeline
        batch = Batch(*Batch.read(values, model.names), covariates, exposure, trials)
        labels, outcome = batch.labels, Outcome(np.zeros(0), np.zeros(0, int), {})
        if labels is not None and is_positional(labels):
            if isinstance(values, pd.Series | pd.DataFrame):
                refuse_a_restart(timeline, labels)
            labels = None
        if size := len(batch.values):
            timeline = timeline.advanced(labels, size, model.counts_steps)
            model, outcome = model.advanced(batch, timeline)
        latest = self._table(outcome, timeline, labels)
        self._model, self._timeline, self._latest = model, timeline.trimmed(), latest
        return latest[0]

    def _table(
        self, outcome: Outcome, timeline: Timeline, labels: pd.Index | None
    ) -> tuple[pd.DataFrame, dict[int, tuple[list[Effect], str]]]:
        """Return a row for each value, and each alarm's effects with its sentence."""
        size, alarms = len(outcome.recent), {}
        is_alarm, what = np.zeros(size, bool), np.full(size, "", object)
        times = Times(timeline.line) if outcome.alarms else None
        for place, effects in outcome.alarms.items():
            position = outcome.since[place] + timeline.stop - timeline.seen
            text = sentence(effects, len(self._model.names), times, position) if times else ""
            alarms[place], is_alarm[place], what[place] = (effects, text), True, text
        columns = [outcome.recent, timeline.at(outcome.since).array, is_alarm]
        if self._is_regression:
            columns.append(pd.Series(what).array if alarms else _NOTHING.repeat(size))
        labels = timeline.line[timeline.stop - size : timeline.stop] if labels is None else labels
        # With names for keys, pandas would take as long as all the rest for a lone value.
        table = pd.DataFrame(dict(enumerate(columns)), labels, copy=False)
        table.columns = _COLUMNS[: len(columns)]
        return table, alarms

    @property
    def _is_regression(self) -> bool:
        return isinstance(self._model, Regression)

    def save(self, path: str | os.PathLike) -> None:
        """Write the state to a netCDF file, which replaces an old one only when it is complete."""
        from cpzoo.results.netcdf import MONITOR, write_file

        groups = self._model.groups(self._timeline.latest)
        groups["filter"].attrs["job"] = json.dumps(self.job)
        write_file(path, groups, {MONITOR: FORMAT if self._is_regression else CONJUGATE_FORMAT})

    @staticmethod
    def load(path: str | os.PathLike) -> "Monitor":
        """Carry on from a file that `save` wrote."""
        from cpzoo.results.netcdf import MONITOR, read_file

        attrs, groups = read_file(path)
        if MONITOR not in attrs:
            raise ValueError(f"{path} is not a saved monitor; for a result, use cz.load.")
        if attrs[MONITOR] > FORMAT:
            raise ValueError(f"{path} was saved by a later cpzoo than this one. Upgrade it.")
        kind: type[Regression | Conjugate] = Regression
        if attrs[MONITOR] == CONJUGATE_FORMAT:
            from cpzoo.monitoring import conjugate

            kind = conjugate.Conjugate
        try:
            model, labels = kind.from_groups(groups), groups["filter"]["time"].to_index()
            job = json.loads(groups["filter"].attrs.get("job", "{}"))
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is damaged: {error!r}.") from error
        watch = Monitor._of(model, labels)
        watch.job = job
        return watch
