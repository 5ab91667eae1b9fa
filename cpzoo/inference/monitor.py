"""Watching a series for changes as its values arrive."""

import os
from dataclasses import fields
from numbers import Integral, Real

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from cpzoo.data.labels import is_positional, label_text
from cpzoo.data.series import one_column
from cpzoo.data.types import SeriesLike, TableLike
from cpzoo.errors import DataWarning, warn
from cpzoo.inference import arrivals
from cpzoo.inference.exact import conjugate_program
from cpzoo.interrupts import heed_interrupt, interruptible
from cpzoo.kernels import filtering
from cpzoo.kernels.filtering import ALARM, NEWEST, NOW, RECENT, SINCE, SURPRISE, TOTALS, Settings
from cpzoo.programs.model_data import observed_series
from cpzoo.programs.streams import Stream
from cpzoo.results.storage import MONITOR, read_file, write_file

FORMAT = 1
#: The starts within the window are kept apart, up to the second number, and at least the first.
_LATEST, _OLDER, _BATCH = (64, 256), 64, 20_000
#: No new regime could explain a value that the prior finds this much less likely than its own
#: regime does, in nats; or a level that lies so many of the prior's standard deviations away.
_SURPRISING, _DISTANT = 30.0, 10.0
_LASTING = 20


def monitor(
    model: pm.Model | None = None,
    threshold: float = 0.95,
    *,
    window: int = 200,
    hazard: float = 0.001,
) -> "Monitor":
    """Watch a series for changes, a value or a batch at a time.

    Parameters
    ----------
    model : pm.Model
        A conjugate model of the history: `cpzoo.models.poisson`, `cpzoo.models.binomial` or
        `cpzoo.models.autoregression`. Each new regime has that model's prior and ``min_segment``.
        Its prior on the number of changes is not used.
    threshold : float
        An alarm is raised when the probability of a recent change reaches this.
    window : int
        A change is recent for so many values. One too small to be sure of by then raises no alarm.
    hazard : float
        The prior probability that a new regime begins at any one time.
    """
    for name, value in {"threshold": threshold, "hazard": hazard}.items():
        if not (isinstance(value, Real) and 0 < value < 1):
            raise ValueError(f"{name} must be a probability between 0 and 1; got {value!r}.")
    if not (isinstance(window, Integral) and window >= 1):
        raise ValueError(f"window must be a whole number, at least 1; got {window!r}.")
    if not isinstance(model, pm.Model | None):
        raise ValueError(
            "monitor takes a model of the history, such as cz.models.poisson(y), "
            "cz.models.binomial(y, trials) or cz.models.autoregression(y); "
            f"got {type(model).__name__}."
        )
    program = conjugate_program(model, "There is no monitor for this model, as {}.")
    shortest = program.placement.min_segment
    settings = Settings(
        float(np.log(hazard) - np.log1p(-hazard)),
        shortest,
        max(int(np.clip(window, *_LATEST)), shortest),
        _OLDER,
        int(window),
        float(threshold),
    )
    statistics = np.diff(program.score().totals())
    state = filtering.empty_filter(len(statistics), settings)
    watch = Monitor(program.stream(), settings, *state, pd.RangeIndex(0))
    with interruptible():
        watch.history = watch._take(watch._stream, statistics, observed_series(program.model).index)
    return watch


class Monitor:
    """What `cpzoo.monitor` returns. Its time and memory for each value are bounded.

    Attributes
    ----------
    history : DataFrame or None
        What `update` would have returned for the model's own series. A saved monitor leaves it out.
    """

    def __init__(
        self,
        stream: Stream,
        settings: Settings,
        starts: np.ndarray,
        scalars: np.ndarray,
        labels: pd.Index,
    ) -> None:
        self._stream, self._settings, self._score = stream, settings, stream.score()
        self._starts, self._scalars, self._labels = starts, scalars, labels
        self.history: pd.DataFrame | None = None

    @property
    def n(self) -> int:
        """The number of values so far, those of the history and the missing ones included."""
        return int(self._scalars[NOW])

    @property
    def last_label(self) -> object:
        """That of the latest value."""
        return self._labels[-1]

    def __repr__(self) -> str:
        return (
            f"Monitor of {self.n:,} values, up to {label_text(self.last_label)}; "
            f"threshold {self._settings.threshold:g}, window {self._settings.window}."
        )

    @interruptible()
    def update(
        self,
        values: SeriesLike | float | None,
        covariates: TableLike | None = None,
        *,
        exposure: SeriesLike | float | None = None,
        trials: SeriesLike | int | None = None,
    ) -> pd.DataFrame:
        """Take in one value or several. After an error or Ctrl-C, none has been taken in.

        Parameters
        ----------
        values : series or number
            NaN marks a missing one. Their labels must come after those so far; without labels,
            the calendar is continued.
        covariates : DataFrame or array, optional
            A row for each value. Columns made by `cpzoo.data.seasonal` and `cpzoo.data.trend` may
            be left out, and are continued.
        exposure, trials : series or number, optional
            Needed if the model's own were not constant.

        Returns
        -------
        DataFrame
            A row for each value. ``p_recent`` is the probability that a change began since the
            last alarm and within ``window`` values. ``since`` is the likeliest first label of such
            a change, and ``alarm`` is whether ``p_recent`` reached the threshold.
        """
        given = {"covariates": covariates, "exposure": exposure, "trials": trials}
        for name, value in given.items():
            if value is not None and name != self._stream.takes:
                raise ValueError(f"This monitor's model takes no {name}.")
        y = one_column([values] if pd.api.types.is_scalar(values) else values, "values")
        if y.empty:
            return _table(np.zeros((SURPRISE + 1, 0)), self._labels[:0], self._labels[:0])
        old, labels = self._labels[-50:], y.index
        if is_positional(labels):
            if isinstance(values, pd.Series | pd.DataFrame):
                arrivals.refuse_a_restart(old, self.n, labels)
            labels = arrivals.continued(old, self.n, len(y))
        else:
            arrivals.check_sequel(old, self.n, labels, self._stream.counts_steps)
        return self._take(*self._stream.advanced(y, given[self._stream.takes]), labels)

    def _take(self, stream: Stream, statistics: np.ndarray, labels: pd.Index) -> pd.DataFrame:
        starts, scalars = self._starts.copy(), self._scalars.copy()
        score, parts = self._score.with_totals(starts[TOTALS:]), []
        for first in range(0, len(labels), _BATCH):
            heed_interrupt()
            values = np.ascontiguousarray(statistics[:, first : first + _BATCH])
            parts.append(np.empty((SURPRISE + 1, values.shape[1])))
            filtering.advance(score, starts, scalars, self._settings, values, parts[-1])
        out, known = np.hstack(parts), self._labels.append(labels) if self.n else labels
        if not np.isfinite(out[RECENT]).all():
            raise ValueError(
                "values are too extreme for this model's arithmetic; check their units."
            )
        since = known[out[SINCE].astype(np.int64) - self.n + len(self._labels)]
        if self.n and (
            _medians(out[SURPRISE]).max() > _SURPRISING
            or np.abs(_medians(stream.distances(statistics))).max() > _DISTANT
        ):
            warn(
                "The series has moved far outside the model's prior, where further changes may be "
                "missed. If it stays there, make a new monitor from recent values, or give the "
                "model a wider prior.",
                DataWarning,
            )
        self._stream, self._starts, self._scalars = stream, starts, scalars
        self._labels = known[-max(self._settings.window, 50) :].copy(deep=True)
        return _table(out, labels, since)

    def save(self, path: str | os.PathLike) -> None:
        """Write the state to a netCDF file, which replaces an old one only when it is complete."""
        stream = {f.name: np.asarray(getattr(self._stream, f.name)) for f in fields(self._stream)}  # type: ignore[arg-type]
        starts = self._starts[:, int(self._scalars[NEWEST]) :]
        state = {"starts": (("entry", "start"), starts), "scalars": ("scalar", self._scalars)}
        groups = {
            "filter": xr.Dataset(state, {"time": self._labels}, self._settings._asdict()),
            "stream": xr.Dataset(
                {name: ([f"{name}_dim"] * each.ndim, each) for name, each in stream.items()},
                attrs={"takes": self._stream.takes},
            ),
        }
        write_file(path, groups, {MONITOR: FORMAT})

    @staticmethod
    def load(path: str | os.PathLike) -> "Monitor":
        """Carry on from a file that `save` wrote."""
        attrs, groups = read_file(path)
        if MONITOR not in attrs:
            raise ValueError(f"{path} is not a saved monitor; for a result, use cz.load.")
        if attrs[MONITOR] > FORMAT:
            raise ValueError(f"{path} was saved by a later cpzoo than this one. Upgrade it.")
        try:
            state, stored = groups["filter"], groups["stream"]
            kind = {each.takes: each for each in Stream.__subclasses__()}[stored.attrs["takes"]]
            values = {str(k): v.to_numpy() if v.ndim else v.item() for k, v in stored.items()}
            settings = Settings._make(state.attrs[name].item() for name in Settings._fields)
            kept, scalars = state["starts"].to_numpy(), state["scalars"].to_numpy().copy()
            stream = kind(**values)
            starts = filtering.empty_filter(len(stream.score().totals()), settings)[0]
            scalars[NEWEST] = newest = starts.shape[1] - kept.shape[1]
            starts[:, max(newest, 1) :] = kept
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is damaged: {error!r}.") from error
        return Monitor(stream, settings, starts, scalars, state["time"].to_index().rename(None))


def _medians(values: np.ndarray) -> np.ndarray:
    """Of each short run, up to the newest value. Outliers leave them unmoved."""
    size = min(_LASTING, len(values))
    return np.median(values[len(values) % size :].reshape(-1, size), axis=1)


def _table(out: np.ndarray, labels: pd.Index, since: pd.Index) -> pd.DataFrame:
    return pd.DataFrame({"p_recent": out[RECENT], "since": since, "alarm": out[ALARM] > 0}, labels)
