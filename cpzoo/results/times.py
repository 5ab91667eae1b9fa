"""Times and lengths of time, in the units of a series' own calendar."""

import pandas as pd

from cpzoo.data.clock import LENGTHS, Clock, clock_of
from cpzoo.data.labels import label_text

_FORMS = {"year": "%Y", "month": "%Y-%m", "quarter": "%Y-%m"}


def counted(number: float, unit: str) -> str:
    text = f"{number:,.0f}" if number >= 100 else f"{number:.3g}"
    return f"{text} {unit}{'s' * (text != '1')}"


def length_text(steps: float, clock: Clock) -> str:
    """Steps of under a day are told in the largest unit of which they make two, or a whole one."""
    if clock.length is None or (clock.unit != "step" and clock.length >= LENGTHS["day"]):
        return counted(steps, clock.unit)
    for unit, length in LENGTHS.items():
        number = steps * (clock.length / length)
        if unit not in ("quarter", "week") and (number >= 2 or abs(number - 1) < 1e-6):
            return counted(float(f"{number:.2g}"), unit)
    return counted(steps * clock.length.total_seconds(), "second")


class Times:
    def __init__(self, labels: pd.Index) -> None:
        self._labels, self.clock, self._form = labels, clock_of(labels), ""
        if isinstance(labels, pd.DatetimeIndex):
            some = labels[:: 1 + len(labels) // 997]
            if self.clock.unit in _FORMS:
                self._form = _FORMS[self.clock.unit]
            elif (some != some.normalize()).any() and not (some.second | some.microsecond).any():
                self._form = "%Y-%m-%d %H:%M"

    def name(self, position: int) -> str:
        label = self._labels[position]
        return label.strftime(self._form) if self._form else label_text(label)

    def at(self, position: int) -> str:
        """Return such as "in 1899", "on 2021-04-02" or "at position 60"."""
        name = self.name(position)
        if self.clock.unit in _FORMS:
            return f"in {name}"
        if self.clock.length is not None and ":" not in name and name.count("-") == 2:
            return f"{'in the week of' if self.clock.unit == 'week' else 'on'} {name}"
        return f"at {name}"

    def length(self, start: int, stop: int) -> str:
        """Return how long the values from one position up to another last."""
        times = self.clock.times
        end = times[stop] if stop < len(times) else times[-1] + (stop - len(times) + 1)
        return length_text(end - times[start], self.clock)
