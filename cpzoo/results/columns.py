"""The answer for several columns: which of them changed, and when."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cpzoo.data.columns import column_text
from cpzoo.data.types import Json
from cpzoo.engine.terms.base import Effect
from cpzoo.programs.column_views import ColumnViews
from cpzoo.results import report
from cpzoo.results.effect_table import effect_table
from cpzoo.results.placements import Placements
from cpzoo.results.plain import ROWS, SURE, Change, Plain
from cpzoo.results.sentences import figure, listed, movement
from cpzoo.results.summary import Parts, Summary, records
from cpzoo.results.times import counted

#: So many columns are named in a sentence.
_NAMED = 3


def _by_clarity(effects: pd.DataFrame) -> pd.DataFrame:
    """The columns have units of their own, so each size is measured by its interval's width."""
    clarity = effects["size"].abs() / (effects["upper"] - effects["lower"]) * effects["probability"]
    return effects.loc[clarity.sort_values(ascending=False, kind="stable").index]


def _touched(effects: list[dict], least: float = 0.0) -> set[object]:
    """Return the columns of the effects that have at least this probability."""
    likely = (each for each in effects if each["probability"] >= least)
    return {each[side] for each in likely for side in ("column", "partner")} - {None}


class PlainColumns(Plain):
    has_episodes = False

    @staticmethod
    def _name_of(y: pd.DataFrame) -> str:
        return f"the {y.shape[1]:,} columns" if y.shape[1] > 1 else str(y.columns[0])

    @staticmethod
    def _worth_telling(rows: pd.DataFrame) -> pd.DataFrame:
        return _by_clarity(rows)

    def _effect(self, effect: dict, name: str = "") -> str:
        name = name and column_text(effect["column"])
        if effect["kind"] == "correlation":
            pair = f"of {name} " * bool(name) + f"with {column_text(effect['partner'])}"
            sides = f"from {effect['before']:.2f} to {effect['after']:.2f}"
            return f"{'the ' * bool(name)}correlation {pair} went {sides}"
        if effect["kind"] == "spread" and 0 in (effect["before"], effect["after"]):
            return f"{name} {'began to vary again' if effect['after'] else 'got stuck'}".strip()
        if effect["kind"] == "level" and effect["after"] == 0:
            return f"{name or 'level'} {'fell' if effect['size'] < 0 else 'rose'} to zero"
        if effect["kind"] == "level":
            return f"{name or 'level'} {movement(effect, self._unit)}"
        return super()._effect(effect, name)

    def _in_brief(self, change: Change, most: int = 1) -> str:
        """The intervals are left to the table. One correlation stands for all."""
        told = [
            each
            for i, each in enumerate(change.effects[:most])
            if not i or (each["probability"] >= SURE and each["kind"] != "correlation")
        ]
        parts = [self._effect(each, "named").rsplit(" (", 1)[0] for each in told]
        others = len(_touched(change.effects, SURE) - _touched(told))
        return listed(parts + [f"{others:,} more changed"] * bool(others)) if parts else ""

    def _story(self, story: list[Change]) -> str:
        change, total, when = story[0], self._y.shape[1], self._times.at(story[0].m)
        sure, likely = (len(_touched(change.effects, least)) for least in (SURE, 0.5))
        if not sure:
            return f"the columns changed {when}, but it is not clear which."
        which = f"{sure:,} of {total:,} columns" + f", and perhaps {likely - sure:,} more," * (
            likely > sure
        )
        if sure == total:
            which = {1: "the column", 2: "both columns"}.get(total, f"all {total:,} columns")
        return f"{which} changed {when}: {self._in_brief(change, _NAMED)}."

    def _size(self, index: int) -> float:
        effects = self._changes[index].effects
        return sum(
            (each["size"] / (each["upper"] - each["lower"] + 1e-300)) ** 2 for each in effects
        )

    def effects_table(self, most: int | None = ROWS) -> pd.DataFrame:
        """Return a row for each thing that changed, or for so many of the clearest."""
        each = most and max(most // max(len(self._changes), 1), 1)
        rows = [
            (
                self._times.name(change.m),
                str(effect["column"]),
                f"{effect['probability']:.2f}",
                *(figure(effect[side]) for side in ("before", "after")),
                self._effect(effect),
            )
            for change in self._changes
            for effect in change.effects[:each]
        ]
        names = ["from", "column", "probability", "before", "after", "what changed"]
        return pd.DataFrame(rows, columns=names)

    def read(self) -> str:
        y, times = self._y, self._times
        missing = f", with {y.isna().sum().sum():,} values missing" * bool(y.isna().any(axis=None))
        span = f"from {times.name(0)} to {times.name(len(y) - 1)}"
        return f"Read {len(y):,} rows of {counted(y.shape[1], 'column')}{missing}, {span}."


@dataclass(repr=False, eq=False)
class ColumnsSummary(Summary):
    """The answer for a table. A change is one in any of its columns.

    ``effects`` has a row for each thing that probably changed, with its ``column``. Its
    ``probability`` is given the change. The kind "correlation" is that of the column's noise with
    its ``partner``'s.

    Attributes
    ----------
    involved : DataFrame
        For each reported change, by its ``m``, the probability that each column is among those that
        changed.
    """

    involved: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)

    def plainly(self) -> PlainColumns:
        return PlainColumns(self.y, self.p_change, self.changepoints, self.effects, self.level)

    def sentences(self) -> list[str]:
        lines = self.plainly().sentences(self._fixed)
        return [
            line[0].upper() + line[1:] if line[:4] in ("all ", "both") else line for line in lines
        ]

    def _parts(self) -> Parts:
        plain = self.plainly()
        table = plain.changes_table() if plain.is_long else plain.effects_table()
        name = "changepoints" if plain.is_long else "effects"
        foot = [f"The table has the clearest; the rest are in {name}."]
        foot *= len(table) < len(getattr(self, name))
        foot += [" ".join([self.read or plain.read(), *self.remarks])]
        foot += [f"Warning: {warning}" for warning in self.warnings]
        return Parts(self.sentences(), table, foot, has_index=False)

    def _detailed_parts(self) -> Parts:
        table = self.estimates["mean"].unstack("regime").map(figure)
        return Parts(self.sentences(), table, self._footer(), has_index=True)

    def to_dict(self) -> dict[str, Json]:
        involved = self.involved.rename(columns=str)
        return super().to_dict() | {"involved": records(involved)}


def _involved(
    effects: Sequence[Effect], placements: Placements, changes: pd.DataFrame, columns: pd.Index
) -> pd.DataFrame:
    table = np.zeros((len(changes), len(columns)))
    for row, change in zip(table, changes.itertuples(), strict=True):
        at = placements.nearest_within(change.m, change.m_lower, change.m_upper)
        touched = np.zeros((len(columns), len(at[0])), bool)
        for effect in effects:
            touched[list(effect.columns)] |= np.asarray(effect.changed)[at]
        row[:] = touched.mean(axis=1)
    return pd.DataFrame(table, pd.Index(changes["m"]), columns)


def summary_of_columns(
    y: pd.DataFrame,
    views: ColumnViews,
    m: np.ndarray,
    effects: Sequence[Effect],
    number: pd.Series,
    fewest: int,
    level: float,
    transient: float = 0.0,
) -> ColumnsSummary:
    """From the changepoints that count, as (draw, slot), and their effects."""
    placements = Placements(m, len(y))
    positions, intervals = placements.likely(fewest, level, ties=3)
    changes = report.change_table(
        y.index, positions, intervals, lambda *ends: placements.any_within(*ends).mean()
    )
    return ColumnsSummary(
        p_change=float((m < len(y)).any(axis=1).mean()),
        number=number,
        location=pd.Series(placements.location(), y.index[1:], name="probability"),
        changepoints=changes,
        effects=effect_table(effects, m, changes, y, level, transient),
        involved=_involved(effects, placements, changes, y.columns),
        segments=report.segment_table(y, positions, report.estimate_table([])),
        estimates=report.estimates_at(
            views.m, views.all_parameters(y.columns), [*positions, len(y)], level
        ),
        y=y,
        level=level,
    )
