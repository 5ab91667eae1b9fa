"""The labels of the values that reach a monitor: each must be new, and later than the last."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpzoo.data.calendar import following, step_of
from cpzoo.data.labels import as_times, is_ordered, label_text, written_like
from cpzoo.errors import DataWarning, warn

_ONLY_THE_LATER = "Pass only the later ones: values[values.index > watch.last_label]."
#: The calendar is judged by so many labels, and is worked out for so many ahead.
_JUDGED, _AHEAD = 50, 256


class Timeline(NamedTuple):
    """The latest labels, and then those that the calendar expects."""

    line: pd.Index
    #: How many of them have come, and how many values have come in all.
    stop: int
    seen: int
    #: So many are kept of those that have come.
    window: int

    @property
    def latest(self) -> pd.Index:
        return self.line[max(self.stop - max(self.window, _JUDGED), 0) : self.stop]

    def at(self, times: np.ndarray) -> pd.Index:
        """Return the labels of some recent positions in the whole series."""
        return self.line.take(times + (self.stop - self.seen))

    def advanced(self, labels: pd.Index | None, size: int, counts_steps: bool) -> "Timeline":
        """Without labels, the calendar is continued, or else they are the positions."""
        stop = self.stop + size
        if stop <= len(self.line) and (
            labels is None or labels.equals(self.line[self.stop : stop])
        ):
            return self._replace(stop=stop, seen=self.seen + size)
        old = self.latest
        if labels is None:
            labels = _continued(old, size)
            labels = pd.RangeIndex(self.seen, self.seen + size) if labels is None else labels
        else:
            _check_sequel(old[-_JUDGED:], self.seen, labels, counts_steps)
        line = old.append(labels).rename(None)
        stop = len(line)
        with suppress(ValueError, OverflowError):  # the calendar may end before then
            if size < _AHEAD and (ahead := _continued(line, _AHEAD)) is not None:
                line = line.append(ahead)
        return Timeline(line, stop, self.seen + size, self.window)

    def trimmed(self) -> "Timeline":
        """Return it without the labels of a long batch."""
        if self.stop <= self.window + 3 * _AHEAD:
            return self
        return self._replace(line=(latest := self.latest.copy(deep=True)), stop=len(latest))


def _continued(old: pd.Index, size: int) -> pd.Index | None:
    times = as_times(old[-_JUDGED:])
    return None if step_of(times) is None else written_like(old, following(times, size))


def refuse_a_restart(timeline: Timeline, new: pd.Index) -> None:
    """Positions from 0 are pandas' default labels, so they may be those of a batch of new values.
    But a batch that is long enough could also be the whole series over again."""
    if len(new) >= (seen := timeline.seen) and timeline.line[timeline.stop - 1] == seen - 1:
        raise ValueError(
            f"values is labelled 0 to {len(new) - 1}, and the monitor has seen 0 to {seen - 1}. "
            f"{_ONLY_THE_LATER} If they are all new, pass values.to_numpy()."
        )


def _check_sequel(old: pd.Index, seen: int, new: pd.Index, counts_steps: bool) -> None:
    """``old`` holds the latest labels of the ``seen`` values so far."""
    before, after = as_times(old), as_times(new)
    if is_ordered(after) and not after.is_monotonic_increasing:
        raise ValueError("values goes back in time; sort it with .sort_index().")
    try:
        behind = is_ordered(before) and is_ordered(after) and not after[0] > before[-1]
    except TypeError:
        if old[-1] == seen - 1:  # a history without labels may be followed by any
            return
        raise ValueError(
            f"values has labels such as {new[0]!r}, which cannot follow {old[-1]!r}."
        ) from None
    if behind or new[0] in old:
        raise ValueError(
            f"values starts at {label_text(new[0])}, but the monitor has seen up to "
            f"{label_text(old[-1])}. {_ONLY_THE_LATER}"
        )
    if counts_steps and is_ordered(after) and step_of(before) is not None:
        _warn_of_skips(following(before, len(after)), after)


def _warn_of_skips(expected: pd.Index, found: pd.Index) -> None:
    wrong = ~np.isclose(expected, found, 1e-9) if found.dtype.kind == "f" else expected != found
    if wrong.any():
        first = int(np.argmax(wrong))
        warn(
            f"The next time should be {label_text(expected[first])}, but is "
            f"{label_text(found[first])}. This model takes its steps to be equal, so pass NaN "
            "for each time that has no value.",
            DataWarning,
        )
