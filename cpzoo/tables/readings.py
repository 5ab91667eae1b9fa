"""Choosing among the readings of a column as times.

24/03/12 has three readings, and no single cell can settle which is meant. A whole column can: under
the right reading its rows are in order and evenly spaced. So each reading has a *cost*, in bits of
surprise, for its impossible dates, its rows out of order, its uneven steps, and for being unusual.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cpzoo.data.labels import label_text
from cpzoo.errors import DataWarning, warn
from cpzoo.tables.values import where

MEND = "give their form with --time-format, as in --time-format '%d/%m/%y %H:%M'"
_IMPOSSIBLE = 40
#: A reading must win by so many bits to be chosen over a rival, and by the second to go unsaid.
_CLEAR, _BEYOND_DOUBT = 4, 8


class Reading(NamedTuple):
    #: The order of the parts, such as "dmy". Without a "y", the years were made up.
    order: str
    #: NaT where the cell is no such date.
    times: np.ndarray
    #: The bits that it costs for being an unusual way to write dates.
    oddity: float = 0

    @property
    def valid(self) -> np.ndarray:
        return ~np.isnat(self.times) if self.times.dtype.kind == "M" else np.isfinite(self.times)

    def _numbers(self) -> np.ndarray:
        times = self.times[self.valid]
        return (times - times[:1]).astype(float) if len(times) else np.zeros(0)

    @property
    def unevenness(self) -> float:
        """Months differ a little in length, which costs nothing."""
        steps = np.diff(np.unique(self._numbers()))
        ratios = np.abs(np.log2(steps / np.median(steps))) if len(steps) else steps
        return float(2 * ratios[ratios > 0.17].sum())

    @property
    def disorder(self) -> float:
        """Newest first is as good as oldest first, and one shuffle as bad as another."""
        steps = np.diff(self._numbers())
        against = min((steps < 0).sum(), (steps > 0).sum())
        return float(min(against * (4 + np.log2(len(steps) + 1)), 4 + len(steps)))

    @property
    def cost(self) -> float:
        return _IMPOSSIBLE * (~self.valid).sum() + self.disorder + self.unevenness + self.oddity


def _said(reading: Reading, row: int) -> str:
    time = reading.times[row]
    if reading.times.dtype.kind != "M":
        return "a plain number"
    return label_text(time) if "y" in reading.order else f"{pd.Timestamp(time):%d %B}, with no year"


def best_of(cells: pd.Series, readings: list[Reading]) -> Reading | None:
    """The cheapest, with a warning or an error if another is nearly as good. None if no reading
    fits most of the cells."""
    scored = sorted(((r.cost, i) for i, r in enumerate(readings) if r.valid.mean() >= 0.5))
    if not scored:
        return None
    cost, best = scored[0][0], readings[scored[0][1]]
    if not best.valid.all():
        if "y" not in best.order:  # then they may not be dates at all
            return None
        raise ValueError(
            f"{where(cells, ~best.valid)}, which is not a date. Correct it, name another "
            f"column or none with --time, or {MEND}."
        )
    for other_cost, index in scored[1:]:
        # Where times are irregular anyway, a little more regularity is chance.
        rival, lead = readings[index], other_cost - cost - best.unevenness / 4
        differs = rival.times != best.times if rival.times.dtype == best.times.dtype else best.valid
        if lead >= _BEYOND_DOUBT or not differs.any() or not rival.valid.all():
            continue
        if lead < _CLEAR and {best.order, rival.order} == {"dmy", "mdy"}:
            raise ValueError(
                f"{where(cells, differs)}, and the dates do not settle which part is the month. "
                "Pass --dayfirst or --monthfirst."
            )
        row = int(np.argmax(differs))
        warn(
            f"{where(cells, differs)}, which was read as {_said(best, row)} and could be "
            f"{_said(rival, row)}. If the dates were misread, {MEND}.",
            DataWarning,
        )
        break
    return best
