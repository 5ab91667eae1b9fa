"""The answer to "did it change, when, and how sure are we?", and how it prints."""

from dataclasses import dataclass, field
from html import escape
from textwrap import fill
from typing import Any

import pandas as pd
import pymc as pm

from cpzoo._compat import Result
from cpzoo.data.labels import label_text
from cpzoo.data.types import Json


def probability_text(probability: float) -> str:
    """Two decimals, without rounding anything to a certainty."""
    if probability > 0.995:
        return "above 0.99"
    return "below 0.01" if probability < 0.005 else f"{probability:.2f}"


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
        those two. ``probability`` is that of a change anywhere in the interval.
    segments : DataFrame
        A row per reported regime: its span, the mean of its data, and posterior means.
    estimates : DataFrame
        The mean, standard deviation and interval of each parameter of each reported regime.
    log_evidence : float or None
        log p(y), with all constants, where it is known.
    warnings : list of str
        Reasons to doubt the result.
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
    idata: Result = None
    model: pm.Model | None = None
    #: In a model with several sets of changes, the one that this is about.
    which: int = field(default=0, kw_only=True)

    def _verdict(self) -> str:
        possible = self.number[self.number > 0]
        if len(possible) == 1 and self.number.attrs.get("fixed"):
            return f"The model fixes the number of changes at {possible.index[0]}."
        p = self.p_change
        verdict = "The evidence for a change is inconclusive"
        if p >= 0.75:
            verdict = "The series changed" if p >= 0.95 else "The series probably changed"
        elif p <= 0.25:
            verdict = "There is little sign of a change"
        return f"{verdict}: the probability of a change is {probability_text(p)}."

    def sentences(self) -> list[str]:
        lines = [self._verdict()]
        if len(self.number) > 2 and self.number.max() < 1:
            likely = self.number[self.number >= 0.01].nlargest(5).sort_index()
            lines.append(
                "Number of changes: " + ", ".join(f"{k} ({p:.2f})" for k, p in likely.items()) + "."
            )
        if self.changepoints.empty and self.p_change > 0.5:
            lines.append("No position stands out.")
        for change in self.changepoints.itertuples():
            earliest, latest = label_text(change.earliest), label_text(change.latest)
            start = f"at {earliest}" if earliest == latest else f"from {earliest} to {latest}"
            lines.append(
                f"A change falls most likely between {label_text(change.last_before)} and "
                f"{label_text(change.first_after)}. Its {self.level:.0%} interval puts the new "
                f"regime's start {start}; the probability of a change there is "
                f"{probability_text(change.probability)}."
            )
        return lines

    @staticmethod
    def _formatted(table: pd.DataFrame, labels: tuple[str, ...]) -> pd.DataFrame:
        return table.apply(
            lambda column: column.map(label_text if column.name in labels else _figure)
        )

    def _table(self) -> pd.DataFrame:
        """The segments, turned on their side if they have more columns than rows to spare."""
        table = self._formatted(self.segments, labels=("start", "end", "n"))
        return table.T if table.shape[1] > 7 and len(table) < 7 else table

    def _footer(self) -> list[str]:
        lines = [f"Model: {self.title}."] * bool(self.title) + self.notes
        if self.log_evidence is not None:
            lines.append(f"Log evidence: {self.log_evidence:.3f}.")
        return lines + [f"Warning: {warning}" for warning in self.warnings]

    def __repr__(self) -> str:
        head, foot = (
            "\n".join(fill(line, 100) for line in lines)
            for lines in (self.sentences(), self._footer())
        )
        return "\n\n".join(filter(None, [head, self._table().to_string(), foot]))

    def _repr_html_(self) -> str:
        head, foot = (
            "<br>".join(map(escape, lines)) for lines in (self.sentences(), self._footer())
        )
        return f"<div><p>{head}</p>{self._table().to_html()}<p>{foot}</p></div>"

    def to_dict(self) -> dict[str, Json]:
        """The summary as plain Python values, ready for JSON."""
        return {
            "p_change": self.p_change,
            "number": {str(k): float(p) for k, p in self.number.items()},
            "changepoints": _records(self.changepoints),
            "segments": _records(self.segments.reset_index()),
            "level": self.level,
            "log_evidence": self.log_evidence,
            "model": self.title,
            "notes": self.notes,
            "warnings": self.warnings,
        }


def _figure(value: float) -> str:
    if pd.isna(value):
        return ""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:#.3g}".rstrip(".")


def _records(table: pd.DataFrame) -> list[dict[str, Json]]:
    def plain(value: Any) -> Any:
        if pd.isna(value):
            return None
        return value if isinstance(value, int | float) else label_text(value)

    return [{str(k): plain(v) for k, v in row.items()} for row in table.to_dict("records")]
