"""Saying what changed, as a person would."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cpzoo.data.labels import label_text
from cpzoo.results.gaps import Gaps


def probability_text(probability: float) -> str:
    """Two decimals, without rounding anything to a certainty."""
    if probability > 0.995:
        return "above 0.99"
    return "below 0.01" if probability < 0.005 else f"{probability:.2f}"


def listed(things: list[str], last: str = " and ") -> str:
    return things[0] if len(things) == 1 else f"{', '.join(things[:-1])}{last}{things[-1]}"


def figure(value: float) -> str:
    if pd.isna(value):
        return ""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:#.3g}".rstrip(".")


def percent(share: float, sign: str = "") -> str:
    size = abs(share)
    digits = (
        0
        if size >= 0.1
        else 1
        if size >= 0.01 or size == 0
        else 1 - int(np.floor(np.log10(100 * size)))
    )
    return f"{share:{sign},.{min(digits, 8)}%}"


def movement(effect: Mapping, unit: str, verbs: tuple[str, str] = ("rose", "fell")) -> str:
    """Such as "fell 70% (59% to 79%)", from a row of `Summary.effects`."""
    sign = 1 if effect["size"] > 0 else -1
    verb, has_share = verbs[sign < 0], not np.isnan(effect["relative"])
    ends, shares = ([effect[f"{k}lower"], effect[f"{k}upper"]] for k in ("", "relative_"))
    if effect["kind"] == "slope":
        show = (lambda share: percent(share, "+")) if has_share else figure
        low, high = map(show, shares if has_share else ends)
        return (
            f"{verb} from {show(effect['before'])} to {show(effect['after'])} per {unit} "
            f"(a change of {low} to {high})"
        )
    is_share = has_share and effect["relative"] <= 9
    write, (low, high) = (percent, shares) if is_share else (figure, ends)
    interval = " to ".join(map(write, sorted([abs(low), abs(high)])))
    if low < 0 < high:
        interval = f"from {write(-low)} lower to {write(high)} higher"
    if is_share:
        return f"{verb} {percent(abs(effect['relative']))} ({interval})"
    return f"{verb} by {figure(abs(effect['size']))} ({interval})"


def _what(effect: pd.Series, noun: str, unit: str) -> str:
    return f"{noun} {movement(effect.to_dict(), unit)}"


def clear_ones(effects: pd.DataFrame) -> pd.DataFrame:
    """Of one change's rows, up to three whose sign is sure, or else the first. A season's change
    needs no sign."""
    sure = effects[(effects["lower"] * effects["upper"] > 0) | (effects["kind"] == "season")]
    return sure.iloc[:3] if len(sure) else effects.iloc[:1]


def describe_change(change: pd.Series, effects: pd.DataFrame, level: float) -> str:
    """From a row of `Summary.changepoints`, and all of `Summary.effects`."""
    nouns, unit = effects.attrs.get("nouns", {}), effects.attrs.get("unit", "step")
    rows = clear_ones(effects[effects["m"] == change["m"]]).iterrows()
    parts = [_what(row, nouns.get(row["kind"], row["kind"]), unit) for _, row in rows]
    start, earliest, latest = (label_text(change[k]) for k in ("first_after", "earliest", "latest"))
    period = isinstance(change["first_after"], pd.Period) and unit in ("month", "quarter")
    word = (
        "in"
        if unit == "year" or period
        else "on"
        if start.count("-") == 2 and ":" not in start
        else "at"
    )
    if word == "at" and effects.attrs.get("along"):
        word += f" {effects.attrs['along']}"
    interval = "" if earliest == latest else f" ({level:.0%} interval {earliest} to {latest})"
    return f"The {' and the '.join(parts) or 'series changed'} {word} {start}{interval}."


def describe_place(change: pd.Series, y: pd.Series) -> str:
    if gap := Gaps(y).holding(change["m_lower"], change["m_upper"]):
        return (
            f"A change falls among or beside the missing values from {label_text(y.index[gap[0]])} "
            f"to {label_text(y.index[gap[1] - 1])}; the probability of one in its interval is "
            f"{probability_text(change['probability'])}."
        )
    where = "there" if change["m_lower"] == change["m_upper"] else "in its interval"
    return (
        f"A change falls most likely between {label_text(change['last_before'])} and "
        f"{label_text(change['first_after'])}; the probability of one {where} is "
        f"{probability_text(change['probability'])}."
    )


def change_rows(changes: pd.DataFrame, effects: pd.DataFrame, level: float) -> pd.DataFrame:
    """The same as a table, for when there are many."""
    nouns, unit, rows = effects.attrs.get("nouns", {}), effects.attrs.get("unit", "step"), []
    for _, change in changes.astype(object).iterrows():
        own = clear_ones(effects[effects["m"] == change["m"]]).iterrows()
        what = "; ".join(_what(row, nouns.get(row["kind"], row["kind"]), unit) for _, row in own)
        labels = [
            label_text(change[k]) for k in ("last_before", "first_after", "earliest", "latest")
        ]
        rows.append(
            (
                *labels[:2],
                " to ".join(dict.fromkeys(labels[2:])),
                f"{change['probability']:.2f}",
                what,
            )
        )
    return pd.DataFrame(
        rows, columns=["between", "and", f"{level:.0%} interval", "probability", "what changed"]
    )
