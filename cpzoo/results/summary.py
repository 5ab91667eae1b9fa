"""The answer to "did it change, when, and how sure are we?", and how it prints."""

from dataclasses import dataclass, field
from html import escape
from textwrap import fill
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import pandas as pd

from cpzoo.data.labels import label_text
from cpzoo.data.types import Json
from cpzoo.results.plain import ROWS, Plain
from cpzoo.results.plain_along import PlainAlong
from cpzoo.results.sentences import (
    change_rows,
    describe_change,
    describe_place,
    figure,
    probability_text,
)

if TYPE_CHECKING:
    import pymc as pm

    from cpzoo._compat import Result

_T = TypeVar("_T")
EFFECT_COLUMNS = [
    *("m", "kind", "size", "lower", "upper", "relative", "relative_lower", "relative_upper"),
    *("before", "after", "probability"),
]
#: With more changes than this, the details have them in a table.
_SENTENCES = 3


class Parts(NamedTuple):
    """What is printed."""

    head: list[str]
    table: pd.DataFrame
    foot: list[str]
    has_index: bool

    def text(self) -> str:
        head, foot = (
            "\n".join(fill(line, 100, break_on_hyphens=False) for line in lines)
            for lines in (self.head, self.foot)
        )
        table = self.table if self.has_index else self.table.map("  {}".format).add_prefix("  ")
        body = table.to_string(max_rows=2 * ROWS, index=self.has_index) * bool(len(table))
        return "\n\n".join(filter(None, [head, body, foot]))


class Pending:
    """Stands in for a summary's ``model`` and ``idata``, and makes each when it is asked for."""

    model: "pm.Model"
    idata: "Result"


class _OnFirstUse(Generic[_T]):
    """A field that may be given as `Pending`."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, summary: "Summary | None", owner: type) -> _T:
        value = None if summary is None else vars(summary)[self._name]
        return getattr(value, self._name) if isinstance(value, Pending) else value  # type: ignore[return-value]

    def __set__(self, summary: "Summary", value: _T | Pending) -> None:
        vars(summary)[self._name] = value


@dataclass(repr=False, eq=False)
class Summary:
    """What a fit says about changes.

    Attributes
    ----------
    p_change : float
        Probability of at least one change.
    number : Series
        Probability of each number of changes.
    location : Series
        Entry m - 1 is the probability of a change at m, labelled by the first observation after
        it. It sums to the expected number of changes.
    changepoints : DataFrame
        A row per reported change; none if `p_change` is below one half. ``m`` is its most probable
        position, between the labels ``last_before`` and ``first_after``. Its credible interval
        runs from ``m_lower`` to ``m_upper``; ``earliest`` and ``latest`` are the first labels after
        those two. ``probability`` is that of a change anywhere in the interval. From `detect`,
        ``duration`` is the number of values over which it arrives: 1 for a step. With ``along``,
        ``x`` is its place in that variable, from ``x_lower`` to ``x_upper``.
    effects : DataFrame
        A row for each reported change ``m`` and each ``kind`` of thing that changed there: "level",
        "slope", "spread", "season" (its swing), "bursts" (their share of the values) or a
        parameter's name. ``size``, from ``lower`` to ``upper``, is after
        less before in the data's units, and for a slope per step. ``relative``, from
        ``relative_lower`` to ``relative_upper``, is that as a share of the value before, or NaN
        where that means nothing. ``before`` and ``after`` are the two values, and
        ``probability`` is that of this kind's changing, given the change. For a slope on a log
        scale, ``before``, ``after`` and ``relative`` are growth per step, so 0.02 is 2%.
    segments : DataFrame
        A row per reported regime: its span, the mean of its data, and posterior means.
    estimates : DataFrame
        The mean, standard deviation and interval of each parameter of each reported regime.
    log_evidence : float or None
        log p(y), with all constants, where it is known.
    warnings : list of str
        Reasons to doubt the result.
    allowed_for : list of str
        From `detect`: what it took for background, such as "a weekly pattern".
    known : DataFrame
        A row for each date in ``at``. ``p_rise`` is the probability that the level rose there, and
        ``accumulated`` all that it has added since, from ``accumulated_lower`` to
        ``accumulated_upper``. Its sizes are in ``effects``, where the column ``known`` marks them.
    growth : DataFrame
        If the trend is a line on the log scale: the growth in a year, as a share, from ``lower`` to
        ``upper``. It has a row for each stretch between bends, from position ``m_start`` to
        ``m_end``, and a last one for the whole series. Without dates it is for a step.
    """

    p_change: float
    number: pd.Series
    location: pd.Series
    changepoints: pd.DataFrame
    segments: pd.DataFrame
    estimates: pd.DataFrame
    y: pd.Series
    level: float
    #: Which model this is, and how the answer was reached.
    title: str = ""
    notes: list[str] = field(default_factory=list)
    log_evidence: float | None = None
    warnings: list[str] = field(default_factory=list)
    idata: "_OnFirstUse[Result]" = _OnFirstUse()
    model: "_OnFirstUse[pm.Model | None]" = _OnFirstUse()
    effects: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=EFFECT_COLUMNS), kw_only=True
    )
    #: In a model with several sets of changes, the one that this is about.
    which: int = field(default=0, kw_only=True)
    #: Sentences that come before all else, such as that the newest value is extreme.
    alerts: list[str] = field(default_factory=list, kw_only=True)
    #: Whether the approximation for long series was used. The notes say which.
    approximate: bool = field(default=False, kw_only=True)
    allowed_for: list[str] = field(default_factory=list, kw_only=True)
    #: What `detect` says after its answer. With these it prints plainly, and else as `details`.
    remarks: list[str] = field(default_factory=list, kw_only=True)
    known: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    growth: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    #: Where each run of a stuck value starts and stops. To ``model`` they are missing.
    stuck: list[list[int]] = field(default_factory=list, kw_only=True)
    #: What was read, if there is more to say than ``y`` shows.
    read: str = field(default="", kw_only=True)

    @property
    def pending(self) -> Pending | None:
        """What will make ``model`` and ``idata``, if they wait for their first use."""
        return own if isinstance(own := vars(self)["idata"], Pending) else None

    def plainly(self) -> Plain:
        kind = PlainAlong if "x" in self.changepoints else Plain
        return kind(self.y, self.p_change, self.changepoints, self.effects, self.level)

    @property
    def _fixed(self) -> int | None:
        return int(self.number.idxmax()) if self.number.attrs.get("fixed") else None

    def _verdict(self) -> str:
        if self._fixed is not None:
            return f"The model fixes the number of changes at {self._fixed}."
        p = self.p_change
        verdict = "The evidence for a change is inconclusive"
        if p >= 0.75:
            verdict = "The series changed" if p >= 0.95 else "The series probably changed"
        elif p <= 0.25:
            verdict = "There is little sign of a change"
        return f"{verdict}: the probability of a change is {probability_text(p)}."

    def sentences(self) -> list[str]:
        """Return the answer as it prints, without its table."""
        return self._plain_sentences() if self.remarks else self._detailed_sentences()

    def _plain_sentences(self) -> list[str]:
        plain = self.plainly()
        lead = self.alerts + plain.on_known(self.known)
        return lead + plain.sentences(self._fixed) + plain.on_growth(self.growth)

    def _detailed_sentences(self) -> list[str]:
        if "x" in self.changepoints:
            return self._plain_sentences()
        many = len(self.changepoints) > _SENTENCES
        few = [] if many else [row for _, row in self.changepoints.astype(object).iterrows()]
        lines = self.alerts + (self.plainly().on_known(self.known) if len(self.known) else [])
        found = self.effects[~self.effects["known"]] if "known" in self.effects else self.effects
        lines += [describe_change(change, found, self.level) for change in few]
        lines += [f"There are {len(self.changepoints)} changes to report."] * many
        lines.append(self._verdict())
        if len(self.number) > 2 and self.number.max() < 1:
            likely = (
                self.number[self.number >= min(0.01, self.number.max())].nlargest(5).sort_index()
            )
            lines.append(
                "Number of changes: " + ", ".join(f"{k} ({p:.2f})" for k, p in likely.items()) + "."
            )
        if self.changepoints.empty and self.p_change > 0.5:
            lines.append("No position stands out.")
        lines += [describe_place(change, self.y) for change in few]
        return lines + (self.plainly().on_growth(self.growth) if len(self.growth) else [])

    @staticmethod
    def _formatted(table: pd.DataFrame, labels: tuple[str, ...]) -> pd.DataFrame:
        return table.apply(
            lambda column: column.map(label_text if column.name in labels else figure)
        )

    def _table(self) -> pd.DataFrame:
        """The segments, turned on their side if they have more columns than rows to spare."""
        if len(self.changepoints) > _SENTENCES:
            effects, changes = self.effects, self.changepoints
            clarity = (
                (effects["size"].abs() / (effects["upper"] - effects["lower"]))
                .groupby(effects["m"])
                .max()
            )
            clearest = (
                changes["m"].map(clarity).astype(float).fillna(0).nlargest(ROWS).index.sort_values()
            )
            return change_rows(changes.loc[clearest], effects, self.level).set_axis(clearest)
        table = self._formatted(self.segments, labels=("start", "end", "n"))
        return table.T if table.shape[1] > 7 and len(table) < 7 else table

    @property
    def _is_cut_short(self) -> bool:
        return len(self.changepoints) > ROWS and type(self)._table is Summary._table

    def _footer(self) -> list[str]:
        lines = [f"The table has the {ROWS} clearest changes."] * self._is_cut_short
        lines += [f"Model: {self.title}."] * bool(self.title) + self.notes
        if self.log_evidence is not None:
            lines.append(f"Log evidence: {self.log_evidence:.3f}.")
        return lines + [f"Warning: {warning}" for warning in self.warnings]

    def _detailed_parts(self) -> Parts:
        return Parts(self._detailed_sentences(), self._table(), self._footer(), has_index=True)

    def _parts(self) -> Parts:
        if not self.remarks:
            return self._detailed_parts()
        plain, foot = self.plainly(), [f"Warning: {warning}" for warning in self.warnings]
        foot.insert(0, " ".join([self.read or plain.read(), *self.remarks]))
        if plain.is_long and len(self.changepoints) > ROWS:
            foot.insert(
                0, f"The table has the {ROWS} largest changes; the rest are in changepoints."
            )
        table = plain.changes_table() if plain.is_long else plain.regimes_table()
        return Parts(self.sentences(), table, foot, has_index=False)

    def details(self) -> str:
        """Return the text about the model: its parameters, its weight and its scale."""
        return self._detailed_parts().text()

    def __repr__(self) -> str:
        return self._parts().text()

    def _repr_html_(self) -> str:
        parts = self._parts()
        head, foot = ("<br>".join(map(escape, lines)) for lines in (parts.head, parts.foot))
        return f"<div><p>{head}</p>{parts.table.to_html(index=parts.has_index)}<p>{foot}</p></div>"

    def to_dict(self) -> dict[str, Json]:
        """The summary as plain Python values, ready for JSON."""
        return {
            "p_change": self.p_change,
            "number": {str(k): float(p) for k, p in self.number.items()},
            "changepoints": records(self.changepoints),
            "effects": records(self.effects),
            "known": records(self.known),
            "growth": records(self.growth),
            "segments": records(self.segments.reset_index()),
            "level": self.level,
            "log_evidence": self.log_evidence,
            "model": self.title,
            "approximate": self.approximate,
            "alerts": self.alerts,
            "allowed_for": self.allowed_for,
            "remarks": self.remarks,
            "notes": self.notes,
            "warnings": self.warnings,
        }


def records(table: pd.DataFrame) -> list[dict[str, Json]]:
    """The rows of a table, ready for JSON."""

    def plain(value: Any) -> Any:
        if pd.isna(value):
            return None
        return value if isinstance(value, int | float | str) else label_text(value)

    return [{str(k): plain(v) for k, v in row.items()} for row in table.to_dict("records")]
