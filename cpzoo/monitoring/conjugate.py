"""The monitor of a conjugate model: an exact filter, whose prior follows the series."""

from dataclasses import dataclass, field, fields, replace

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from cpzoo.engine.stream import state
from cpzoo.inference.exact import conjugate_program
from cpzoo.interrupts import heed_interrupt
from cpzoo.kernels import filtering
from cpzoo.kernels.filtering import LAST_ALARM, LOG_WEIGHT, NEWEST, NOW, TIME, TOTALS, Settings
from cpzoo.kernels.scores import Score, fill_scores
from cpzoo.monitoring.alarms import Effect, Outcome
from cpzoo.monitoring.batch import Batch, refuse_overflow
from cpzoo.monitoring.timeline import Timeline
from cpzoo.programs.model_data import observed_series
from cpzoo.programs.streams import RegressionStream, Stream

#: The starts within the window are kept apart, up to the second number, and at least the first.
_LATEST, _OLDER = (64, 256), 64
#: The prior is checked after so many values, and also 4, 8, 16 and so on after an alarm.
_CHECK_EVERY = 2048
#: Release 0.2 named a saved stream only by what it takes.
_BY_ARGUMENT = {
    "exposure": "PoissonStream",
    "trials": "BinomialStream",
    "covariates": "RegressionStream",
}


@dataclass
class Conjugate:
    stream: Stream
    settings: Settings
    starts: np.ndarray
    scalars: np.ndarray
    score: Score
    names: list[str] = field(default_factory=lambda: [""])

    @staticmethod
    def of(model: pm.Model | None, asked: state.Settings) -> tuple["Conjugate", Outcome, pd.Index]:
        """Return it after the model's own series, with what it made of that, and its labels."""
        program = conjugate_program(
            model, "There is no monitor for this model, as {}. Pass the series itself."
        )
        if asked.direction or asked.min_effect:
            raise ValueError(
                "A conjugate model's monitor hears every change. For direction or min_effect, pass "
                "the series itself, or cz.detect's answer for it."
            )
        shortest, stream = program.placement.min_segment, program.stream()
        settings = Settings(
            float(np.log(asked.hazard) - np.log1p(-asked.hazard)),
            shortest,
            max(int(np.clip(asked.window, *_LATEST)), shortest),
            _OLDER,
            asked.window,
            asked.threshold,
        )
        statistics = np.diff(program.score().totals())
        empty = filtering.empty_filter(len(statistics), settings)
        found = Conjugate(stream, settings, *empty, stream.score())
        return found, found._run(statistics), observed_series(program.model).index

    @property
    def seen(self) -> int:
        return int(self.scalars[NOW])

    @property
    def counts_steps(self) -> bool:
        return self.stream.counts_steps

    def advanced(self, batch: Batch, timeline: Timeline) -> tuple["Conjugate", Outcome]:
        batch.refuse_all_but({takes := self.stream.takes})
        given = getattr(batch, takes)
        if not isinstance(self.stream, RegressionStream):
            given = batch.counts(0, takes, given, vars(self.stream)["usual"])
        stream, statistics = self.stream.advanced(batch.values[:, 0], given)
        after = replace(self, stream=stream, starts=self.starts.copy(), scalars=self.scalars.copy())
        return after, after._run(statistics)

    def _next_check(self) -> int:
        now, alarm = int(self.scalars[NOW]), int(self.scalars[LAST_ALARM])
        regular = (now // _CHECK_EVERY + 1) * _CHECK_EVERY
        return min(regular, alarm + max(4, 2 ** (now - alarm).bit_length())) if alarm else regular

    def _run(self, statistics: np.ndarray) -> Outcome:
        size, origin, first = statistics.shape[1], int(self.scalars[NOW]), self.stream
        outcome = Outcome(np.empty(size), np.empty(size, np.intp), {})
        while (done := int(self.scalars[NOW]) - origin) < size:  # ends: each turn takes a value
            heed_interrupt()
            values = statistics[:, done : (check := self._next_check()) - origin]
            values = values if self.stream is first else self.stream.converted(values, first)
            out, live = np.empty((4, values.shape[1])), self._live()
            values = np.ascontiguousarray(values)
            filtering.advance(live, self.starts, self.scalars, self.settings, values, out)
            stop = int(self.scalars[NOW]) - origin
            recent, since = out[filtering.RECENT :, : stop - done]
            refuse_overflow(recent)
            outcome.recent[done:stop], outcome.since[done:stop] = recent, since
            if recent[-1] >= self.settings.threshold:
                outcome.alarms[stop - 1] = [self._effect(since[-1])]
            elif origin + stop == check:
                self._follow()
        return outcome

    def _live(self) -> Score:
        return self.score.with_totals(self.starts[TOTALS:])

    def _log_weights(self, edge: int) -> np.ndarray:
        """Of each start that is older than a column's, for a regime that ends at that one."""
        scores = np.empty(self.starts.shape[1] - edge - 1)
        fill_scores(self._live(), edge, edge + 1, scores)
        return self.starts[LOG_WEIGHT, edge + 1 :] + scores

    def _effect(self, since: float) -> Effect:
        own = (newest := int(self.scalars[NEWEST])) + np.argmax(self.starts[TIME, newest:] == since)
        new = old = self.starts[TOTALS:, own]
        if own + 1 < self.starts.shape[1]:
            old = self.starts[TOTALS:, own + 1 + self._log_weights(int(own)).argmax()] - new
        shift = self.stream.shift(old, new)
        return Effect.of(
            "", shift.kind, shift[1:], has_zero=not isinstance(self.stream, RegressionStream)
        )

    def _follow(self) -> None:
        """Replace a prior that cannot reach the present regime. The starts keep their weights."""
        newest, old = int(self.scalars[NEWEST]), self.stream
        weights = self._log_weights(newest - 1)
        present = self.starts[:, newest + weights.argmax()]
        if new := old.following(present[TOTALS:], self.scalars[NOW] - present[TIME]):
            self.stream, self.score = new, new.score()
            self.starts[TOTALS:] = new.converted(self.starts[TOTALS:], old)
            self.starts[LOG_WEIGHT, newest:] += weights - self._log_weights(newest - 1)

    def groups(self, labels: pd.Index) -> dict[str, xr.Dataset]:
        stream = {f.name: np.asarray(getattr(self.stream, f.name)) for f in fields(self.stream)}  # type: ignore[arg-type]
        starts = self.starts[:, int(self.scalars[NEWEST]) :]
        table = {"starts": (("entry", "start"), starts), "scalars": ("scalar", self.scalars)}
        return {
            "filter": xr.Dataset(table, {"time": labels}, self.settings._asdict()),
            "stream": xr.Dataset(
                {name: ([f"{name}_dim"] * each.ndim, each) for name, each in stream.items()},
                attrs={"takes": self.stream.takes, "kind": type(self.stream).__name__},
            ),
        }

    @staticmethod
    def from_groups(groups: dict[str, xr.Dataset]) -> "Conjugate":
        table, stored = groups["filter"], groups["stream"]
        name = stored.attrs.get("kind") or _BY_ARGUMENT[stored.attrs["takes"]]
        kind = {each.__name__: each for each in Stream.__subclasses__()}[name]
        stream = kind(**{str(k): v.to_numpy() if v.ndim else v.item() for k, v in stored.items()})
        settings = Settings._make(table.attrs[name].item() for name in Settings._fields)
        kept, scalars = table["starts"].to_numpy(), table["scalars"].to_numpy().copy()
        starts = filtering.empty_filter(len(stream.score().totals()), settings)[0]
        scalars[NEWEST] = newest = starts.shape[1] - kept.shape[1]
        starts[:, max(newest, 1) :] = kept
        found = Conjugate(stream, settings, starts, scalars, stream.score())
        if "kind" not in stored.attrs:  # it was saved by a release in which it could go deaf
            found._follow()
        return found
