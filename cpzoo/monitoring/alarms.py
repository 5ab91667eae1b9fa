"""What an alarm says: a row for each column that changed, and a sentence."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cpzoo.results.plain import from_to
from cpzoo.results.sentences import listed, movement
from cpzoo.results.times import Times

#: A sentence names no more columns than this.
_NAMED = 3


class Effect(NamedTuple):
    """As a row of `Summary.effects`."""

    column: str
    kind: str
    size: float
    lower: float
    upper: float
    relative: float
    relative_lower: float
    relative_upper: float
    before: float
    after: float

    @staticmethod
    def of(column: str, kind: str, values: ArrayLike, has_zero: bool) -> "Effect":
        """From the values before and after, and the ends of the latter's interval. A share makes
        sense only if the scale has a zero."""
        before, *later = np.asarray(values, float).tolist()
        has_zero &= later[2] >= -1e-6 * abs(before)  # or the series has now crossed it
        later = [max(each, 0.0) for each in later] if has_zero else later
        sizes = [each - before for each in later]
        is_share = before > 0 and kind != "slope" and (has_zero or kind == "spread")
        shares = [each / before if is_share else np.nan for each in sizes]
        return Effect._make([column, kind, *sizes, *shares, before, later[0]])

    def clause(self, unit: str) -> str:
        name = f"column {self.column}" if self.column.isdigit() else self.column or "the series"
        noun = name if self.kind == "level" else f"the {self.kind} of {name}"
        return f"{noun} {movement(self._asdict(), unit)}"


class Outcome(NamedTuple):
    """For each value: the probability of a recent change, and the position at which it likeliest
    began. ``alarms`` has the effects by the places of the values that raised them."""

    recent: np.ndarray
    since: np.ndarray
    alarms: dict[int, list[Effect]]


def sentence(effects: list[Effect], columns: int, times: Times, position: int) -> str:
    unit, when, first = times.clock.unit, times.at(position), effects[0]
    if len(effects) > 1:
        more = [f"{len(effects) - _NAMED} more"] * (len(effects) > _NAMED)
        told = listed([each.clause(unit) for each in effects[:_NAMED]] + more)
        return f"{len(effects)} of {columns} columns changed {when}: {told}."
    sides = from_to(first.before, first.after) if first.size and first.kind != "slope" else ""
    text = f"{first.clause(unit)} {when}{sides}."
    return text if first.column and text.startswith(first.column) else text[0].upper() + text[1:]


def alarm_table(table: pd.DataFrame, alarms: dict[int, tuple[list[Effect], str]]) -> pd.DataFrame:
    places = [place for place, (effects, _) in alarms.items() for _ in effects]
    rows = [(*each, text) for effects, text in alarms.values() for each in effects]
    own = table.iloc[places]
    found = pd.DataFrame(rows, own.index, [*Effect._fields, "what"])
    return pd.concat([own[["p_recent", "since"]], found], axis=1)
