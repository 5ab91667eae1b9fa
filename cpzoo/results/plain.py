"""An answer in plain words: what changed, in the series' own name, units and calendar."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpzoo.results.gaps import Gaps
from cpzoo.results.sentences import clear_ones, figure, movement, percent, probability_text
from cpzoo.results.times import Times

#: A change with this probability is told as a fact.
SURE = 0.8
#: With more stories than this they print as a table, which shows no more rows than the second.
_STORIES, ROWS = 3, 12
#: A change is the return of the one before if it ends this near to where that began, as a share
#: of its size.
_BACK = 0.3


class Change(NamedTuple):
    """A reported one."""

    m: int
    lower: int
    upper: int
    probability: float
    duration: int
    #: Its rows of `Summary.effects` that are worth telling.
    effects: list[dict]

    @property
    def is_sure(self) -> bool:
        """Whether it is likely, and it is clear what it did. A season may change its shape."""
        is_clear = [e["lower"] * e["upper"] > 0 or e["kind"] == "season" for e in self.effects]
        return self.probability >= SURE and any(is_clear or [True])


def from_to(before: float, after: float) -> str:
    """Round both as far as the change, and the smaller of them, still show."""
    size = abs(after - before)
    digits = 1 - int(np.floor(np.log10(np.clip(min(abs(before), abs(after)), size / 10, size))))
    old, new = (
        f"{round(each, digits) + 0.0:,.{max(digits, 0)}f}" if -15 < digits < 7 else f"{each:.3g}"
        for each in (before, after)
    )
    return f", from about {old} to {new}"


def _is_back(there: dict, back: dict) -> bool:
    is_near = abs(back["after"] - there["before"]) < _BACK * abs(back["size"])
    return is_near and there["size"] * back["size"] < 0


def _margin(there: dict, back: dict) -> float:
    """Return how far two sizes may differ by chance, or by too little to tell."""
    widths = (each["upper"] - each["lower"] for each in (there, back))
    return max(np.hypot(*widths), abs(there["size"]) / 20)


def _returns(first: Change, second: Change) -> bool:
    there, back = ([*each.effects, None][0] for each in (first, second))
    if there is None or back is None or there["kind"] != back["kind"] or there["kind"] == "slope":
        return False
    is_alike = first.is_sure == second.is_sure
    is_back = _is_back(there, back)
    is_abrupt = first.duration == second.duration == 1
    return is_alike and is_abrupt and (is_back or there["after"] == back["before"] == 0)


class Plain:
    #: Whether a change and its return are told as one.
    has_episodes = True
    #: Whether an effect's sum over the later rows means anything.
    sums = True

    def __init__(
        self,
        y: pd.Series,
        p_change: float,
        changes: pd.DataFrame,
        effects: pd.DataFrame,
        level: float,
    ) -> None:
        self._y, self._p_change, self._level, self._times = y, p_change, level, self._times_of(y)
        self._nouns, self._unit = effects.attrs.get("nouns", {}), effects.attrs.get("unit", "step")
        self._sought = effects.attrs.get("sought", self._nouns)
        self._reshaped = effects.attrs.get("reshaped", ())
        self._name = self._name_of(y)
        is_known = effects["known"] if "known" in effects else np.zeros(len(effects), bool)
        self._known, effects = effects[is_known].to_dict("records"), effects[~is_known]
        own = {m: self._worth_telling(rows).to_dict("records") for m, rows in effects.groupby("m")}
        columns = changes.reindex(columns=["m", "m_lower", "m_upper", "probability", "duration"])
        rows = columns.fillna(1).astype({"duration": int}).itertuples(index=False)
        self._changes = [Change(*row, own.get(row[0], [])) for row in rows]  # type: ignore[call-arg]
        #: Each is a change, or an episode: a change and its return.
        self._stories: list[list[Change]] = []
        for change in self._changes:
            last = self._stories[-1] if self._stories else []
            if len(last) == 1 and self.has_episodes and _returns(last[0], change):
                last.append(change)
            else:
                self._stories.append([change])

    @staticmethod
    def _times_of(y: pd.Series) -> Times:
        return Times(y.index)

    def _when(self, change: Change) -> str:
        return self._times.at(change.m)

    def _is_vague(self, change: Change) -> bool:
        return change.lower < change.upper

    def _row(self, change: Change) -> tuple[str, str]:
        """Return its time and its interval, for a table."""
        ends = dict.fromkeys(map(self._times.name, (change.lower, change.upper)))
        return self._times.name(change.m), " to ".join(ends)

    @staticmethod
    def _name_of(y: pd.Series) -> str:
        return y.name if isinstance(y.name, str) and y.name.strip() else "the series"

    @staticmethod
    def _worth_telling(rows: pd.DataFrame) -> pd.DataFrame:
        return clear_ones(rows)

    def _effect(self, effect: dict, name: str) -> str:
        kind, noun = effect["kind"], self._nouns.get(effect["kind"], effect["kind"])
        word = "on" if noun.startswith("effect of") else "in" if kind == "bursts" else "of"
        subject = f"the {noun} {word} {name}"
        subject = (name or noun) if noun == "level" else subject if name else noun
        if kind == "season" and effect["m"] in self._reshaped:
            return f"{subject.replace('swing', 'pattern', 1)} changed shape"
        if kind == "bursts":
            shares = f"from about {percent(effect['before'])} to {percent(effect['after'])}"
            return f"{subject} {'rose' if effect['size'] > 0 else 'fell'} {shares}"
        if effect["after"] == 0 and kind == "spread":
            return f"{name} {'was ' * bool(name)}stuck at {self._y.iloc[effect['m']]:g}".strip()
        if effect["after"] == 0 and kind == "level":
            return f"{subject} {'fell' if effect['size'] < 0 else 'rose'} to zero"
        if effect["before"] == 0 and kind == "spread":
            return f"{name} began to vary again".strip()
        verbs = ("grew", "shrank") if kind == "season" else ("rose", "fell")
        return f"{subject} {movement(effect, self._unit, verbs)}"

    def _what(self, change: Change) -> str:
        order = sorted(change.effects, key=lambda each: each["kind"] not in ("season", "bursts"))
        parts = [self._effect(each, self._name) for each in order]
        if [each["kind"] for each in order] == ["bursts", "level"]:
            return f"{parts[0]}, and so its mean {movement(order[1], self._unit)}"
        return " and ".join(parts) or f"{self._name} changed"

    def _story(self, story: list[Change]) -> str:
        first, times, what = story[0], self._times, self._what(story[0])
        if len(story) == 2:
            span = f"from {times.name(first.m)} to {times.name(story[1].m - 1)}"
            there, back = (change.effects[0] for change in story)
            end = "came back"
            if abs(there["size"] + back["size"]) > _margin(there, back):
                side = "higher" if back["after"] > there["before"] else "lower"
                end += f" {side} than before{from_to(there['before'], back['after'])}"
            return f"{what} for {times.length(first.m, story[1].m)}, {span}, and then {end}."
        when = self._when(first)
        if first.duration > 1:
            length = times.length(first.m, first.m + first.duration)
            when = f"over {length}, from {times.name(first.m)}"
        kinds = [each["kind"] for each in first.effects]
        has_sizes = len(kinds) == 1 and kinds[0] not in ("slope", "bursts")
        if has_sizes and first.duration == 1 and not what.endswith("changed shape"):
            before, after = (first.effects[0][side] for side in ("before", "after"))
            when += from_to(before, after) if 0 != before != after != 0 else ""
        return f"{what} {when}.{' Its average did not change.' * self._keeps_average(first)}"

    def _keeps_average(self, change: Change) -> bool:
        """Only a model whose level could have changed can say so."""
        return [each["kind"] for each in change.effects] == ["season"] and "level" in self._sought

    def _place(self, change: Change) -> str:
        times = self._times
        if gap := Gaps(self._y if self._y.ndim == 1 else self._y.max(axis=1)).holding(
            change.lower, change.upper
        ):
            ends = f"from {times.name(gap[0])} to {times.name(gap[1] - 1)}"
            return f"among or beside the missing values {ends}"
        if change.lower == change.upper:
            return f"between {times.name(change.m - 1)} and {times.name(change.m)}"
        ends = f"{times.name(change.lower)} and {times.name(change.upper)}"
        return f"between {ends} ({self._level:.0%} interval)"

    def _size(self, index: int) -> float:
        change, *later = self._changes[index : index + 2]
        stop = later[0].m if later else len(self._y)
        reach = {"slope": (stop - change.m) / 2, "level": 1, "season": 0.5, "spread": 1}
        sizes = [abs(each["size"]) * reach.get(each["kind"], 0) for each in change.effects]
        return max(sizes, default=0)

    def _by_size(self) -> list[int]:
        """Return the changes' indices: the sure ones first, and among those the largest."""
        ranks = [(change.is_sure, self._size(i)) for i, change in enumerate(self._changes)]
        return sorted(range(len(ranks)), key=ranks.__getitem__, reverse=True)

    @property
    def is_long(self) -> bool:
        return len(self._stories) > _STORIES

    def _without_a_sure_change(self, chance: str) -> str:
        p, name = self._p_change, self._name
        if p >= SURE:
            verb = "changed" if p >= 0.95 else "probably changed"
            name = "Something else" if self._known else name
            return f"{name} {verb}, but it is not clear when or how. {chance}"
        if self._known:
            unclear = "It is not clear whether anything else changed"
            none = f"No other {'clear ' * (p > 1 / 3)}change was found"
            return f"{none if p < 0.5 else unclear}. {chance}"
        if p < 0.5:
            return f"No {'clear ' * (p > 1 / 3)}change was found in {name}. {chance}"
        return f"It is not clear whether {name} changed. {chance}"

    def sentences(self, fixed: int | None) -> list[str]:
        """``fixed`` is the number of changes, if that was given and not found."""
        if fixed == 0 and self._known:
            return []
        which = "another" if self._known else "a"
        chance = f"The probability of {which} change is {probability_text(self._p_change)}."
        chance = chance if fixed is None else f"The number of changes was fixed at {fixed}."
        sure = [story for story in self._stories if story[0].is_sure]
        lines = [] if sure else [self._without_a_sure_change(chance)]
        if self.is_long:
            largest = self._changes[self._by_size()[0]]
            [story] = [each for each in self._stories if any(c is largest for c in each)]
            unsure = sum(not change.is_sure for change in self._changes)
            count = (
                f"{len(self._changes):,} times{f', {unsure:,} of them less surely' * bool(unsure)}"
            )
            lines.append(f"{self._name} {'changed' if sure else 'may have changed'} {count}.")
            lines.append(f"The largest: {self._story(story)}")
            lines += [chance] * bool(sure)
        else:
            lines += [self._story(story) for story in sure]
            lines += [chance] * bool(sure)
            if len(sure) == 1 == len(sure[0]):
                verb = "began" if sure[0][0].duration > 1 else "came"
                lines[-1] += f" It {verb} {self._place(sure[0][0])}."
            else:
                vague = [change for story in sure for change in story if self._is_vague(change)]
                lines += [f"The change {self._when(c)} came {self._place(c)}." for c in vague]
            for story in (each for each in self._stories if not each[0].is_sure):
                odds = f"With a probability of {story[0].probability:.2f}"
                lines.append(f"{odds}, {self._story(story)} That would be {self._place(story[0])}.")
        return [f"T{line[1:]}" if line.startswith("the ") else line for line in lines]

    def on_known(self, known: pd.DataFrame) -> list[str]:
        """Return the effects at the dates that were known, whether or not they are convincing."""
        lines = []
        for row in known.to_dict("records"):
            own, when = (
                [each for each in self._known if each["m"] == row["m"]],
                self._times.at(row["m"]),
            )
            what = " and ".join(self._effect(each, self._name) for each in own)
            sides = from_to(own[0]["before"], own[0]["after"]) if len(own) == 1 else ""
            line = f"{when[0].upper()}{when[1:]}, {what}{sides}."
            if own[0]["lower"] * own[0]["upper"] < 0:
                chance = probability_text(max(row["p_rise"], 1 - row["p_rise"]))
                line += f" That may be no {'step' if own[1:] else 'effect'} at all: the probability"
                line += f" of a {'rise' if row['p_rise'] > 0.5 else 'fall'} is {chance}."
            lines += [line] + [self._accumulated(row)] * self.sums
            if any(self._bends_at(change, row["m"]) for change in self._changes):
                lines.append(
                    'The slope changed about then too. To count that, put "slope" in vary.'
                )
        return lines

    @staticmethod
    def _bends_at(change: Change, m: int) -> bool:
        return change.lower <= m <= change.upper and any(
            e["kind"] == "slope" for e in change.effects
        )

    def _accumulated(self, row: dict) -> str:
        total, *ends = (row[f"accumulated{end}"] for end in ("", "_lower", "_upper"))
        size, *sides = (f"{figure(abs(x))} {'more' if x > 0 else 'less'}" for x in (total, *ends))
        if ends[0] * ends[1] >= 0:
            sides = list(map(figure, sorted(np.abs(ends))))
        has_sequel = any(change.m > row["m"] for change in self._changes)
        interval = " to ".join(sides)
        return f"Since then it adds up to {size} ({interval}){', if it lasted' * has_sequel}."

    def on_growth(self, growth: pd.DataFrame) -> list[str]:
        """Return a sentence on each stretch between bends, and on their average."""
        parts, times = [], self._times
        for row in growth.to_dict("records"):
            rate, low, high = (percent(row[name], "+") for name in ("growth", "lower", "upper"))
            span = f"from {times.name(row['m_start'])} to {times.name(row['m_end'])}"
            parts.append((f"{rate} ({low} to {high})", span))
        if not parts:
            return []
        each = [" ".join(part) for part in parts[:-1]] * (2 < len(parts) <= _STORIES + 2)
        told = ", ".join(
            [*each, f"{'and ' * bool(each)}{parts[-1][0]}{' on average' * (len(parts) > 2)}"]
        )
        return [f"The growth in each {growth.attrs.get('unit', 'step')} was {told}."]

    def _in_brief(self, change: Change) -> str:
        return "; ".join(self._effect(each, "") for each in change.effects)

    def changes_table(self, most: int | None = ROWS) -> pd.DataFrame:
        """Return a row for each change, or for so many of the largest."""
        times, rows = self._times, []
        for change in (self._changes[i] for i in sorted(self._by_size()[:most])):
            what = self._in_brief(change)
            if change.duration > 1:
                what += f" over {times.length(change.m, change.m + change.duration)}"
            rows.append((*self._row(change), f"{change.probability:.2f}", what))
        columns = ["from", f"{self._level:.0%} interval", "probability", "what changed"]
        return pd.DataFrame(rows, columns=columns)

    def regimes_table(self) -> pd.DataFrame:
        """The standard deviations are shown too, if a spread changed."""
        cuts = {change.m for change in self._changes} | {each["m"] for each in self._known}
        ends, times = [0, *sorted(cuts), len(self._y)], self._times
        parts = [self._y.iloc[a:b] for a, b in pairwise(ends)]
        table = {
            "from": map(times.name, ends[:-1]),
            "to": (times.name(stop - 1) for stop in ends[1:]),
            "values": (f"{part.count():,}" for part in parts),
            "mean": (figure(part.mean()) for part in parts),
        }
        if any(each["kind"] == "spread" for change in self._changes for each in change.effects):
            table["sd"] = (figure((part - part.median()).std()) for part in parts)
        return pd.DataFrame({name: list(column) for name, column in table.items()})

    def read(self) -> str:
        y, times = self._y, self._times
        what = f"{len(y):,} values" + f" of {y.name!r}" * (self._name == y.name)
        what += f" by {y.index.name!r}" * isinstance(y.index.name, str)
        missing = f", of which {len(y) - y.count():,} missing" * bool(y.count() < len(y))
        return f"Read {what}{missing}, from {times.name(0)} to {times.name(len(y) - 1)}."
