"""The plain words for rows that lie along a variable, such as a dose."""

import numpy as np
import pandas as pd

from cpzoo.data.along import clock_along
from cpzoo.data.labels import label_text
from cpzoo.results.plain import Change, Plain
from cpzoo.results.times import Times


class _Places(Times):
    def __init__(self, labels: pd.Index) -> None:
        self._labels, self.clock, self._form = labels, clock_along(labels), ""

    def name(self, position: int) -> str:
        """A measured value gets five digits, and more if the range is small beside it."""
        if self._labels.dtype.kind != "f":
            return super().name(position)
        size, span = abs(self._labels[position]), self.clock.times[-1]
        digits = 5 + int(np.log10(max(size / span, 1))) if span else 6
        return label_text(float(f"{self._labels[position]:.{digits}g}"))

    def at(self, position: int) -> str:
        return f"at {self._labels.name} {self.name(position)}"


def rounded(*values: object) -> list[str]:
    """Return a place and its interval's ends, to a tenth of that interval."""
    if isinstance(values[0], pd.Timestamp | pd.Timedelta):
        step = "D" if values[2] - values[1] > pd.Timedelta(days=5) else "min"  # type: ignore[operator]
        return [label_text(each.round(step)) for each in values]  # type: ignore[attr-defined]
    numbers = np.array(values, float)
    digits = 1 - int(np.floor(np.log10(max(np.ptp(numbers), 1e-12 * abs(numbers[0]), 1e-300))))
    return [f"{round(each, digits):.{max(digits, 0)}f}" for each in numbers]


class PlainAlong(Plain):
    has_episodes = sums = False

    def __init__(
        self,
        y: pd.Series,
        p_change: float,
        changes: pd.DataFrame,
        effects: pd.DataFrame,
        level: float,
    ) -> None:
        super().__init__(y, p_change, changes, effects, level)
        self._knots = {
            row[0]: row[1:]
            for row in changes[["m", "x", "x_lower", "x_upper"]].itertuples(index=False)
        }

    @staticmethod
    def _times_of(y: pd.Series) -> Times:
        return _Places(y.index)

    @staticmethod
    def _is_bend(change: Change) -> bool:
        kinds = {each["kind"] for each in change.effects}
        return "slope" in kinds and "level" not in kinds

    def _when(self, change: Change) -> str:
        if self._is_bend(change):
            return f"at {self._y.index.name} {self._row(change)[0]}"
        return f"between {self._y.index.name} {self._row(change)[0].replace(' to ', ' and ')}"

    def _row(self, change: Change) -> tuple[str, str]:
        if self._is_bend(change):
            knot, low, high = rounded(*self._knots[change.m])
            return knot, f"{low} to {high}"
        name = self._times.name
        return (
            f"{name(change.m - 1)} to {name(change.m)}",
            f"{name(change.lower - 1)} to {name(change.upper)}",
        )

    def _is_vague(self, change: Change) -> bool:
        return self._is_bend(change) or change.lower < change.upper

    def _place(self, change: Change) -> str:
        if not self._is_vague(change):
            return "somewhere between those two values, and the data cannot say where"
        return (
            f"between {self._row(change)[1].replace(' to ', ' and ')} ({self._level:.0%} interval)"
        )
