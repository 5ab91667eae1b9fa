"""The effects at dates that were known beforehand, and rates of growth: tables and sentences."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from cpzoo.arrays import quantiles
from cpzoo.data.along import clock_along
from cpzoo.data.clock import LENGTHS, clock_of
from cpzoo.programs.segmented_draws import Draws
from cpzoo.programs.segmented_known import KnownEffects, log_growth
from cpzoo.results.effect_table import effect_table
from cpzoo.results.report import median_and_ends
from cpzoo.results.summary import Summary


def mixed_known(
    parts: Sequence[Mapping[int, KnownEffects]], sizes: Sequence[int]
) -> dict[int, KnownEffects]:
    """Return so many draws of each of several models' effects."""

    def join(arrays: Sequence[np.ndarray]) -> np.ndarray:
        pairs = zip(arrays, sizes, strict=True)
        return np.concatenate(
            [each[np.arange(size) * len(each) // max(size, 1)] for each, size in pairs]
        )

    found = {}
    for m, first in parts[0].items():
        effects = []
        for i, effect in enumerate(first.effects):
            each = [part[m].effects[i] for part in parts]
            growths = [own.growth for own in each if own.growth]
            growth = (
                tuple(map(join, zip(*growths, strict=True))) if len(growths) == len(each) else None
            )
            before, after = join([own.before for own in each]), join([own.after for own in each])
            effects.append(effect._replace(before=before, after=after, growth=growth))  # type: ignore[arg-type]
        found[m] = KnownEffects(effects, join([part[m].accumulated for part in parts]))
    return found


def add_known(summary: Summary, known: Mapping[int, KnownEffects]) -> None:
    """Give a summary its table ``known``, and their rows in ``effects``."""
    y, level, tables, rows = summary.y, summary.level, [summary.effects], []
    for m, (effects, accumulated) in known.items():
        columns = [
            each._replace(
                before=each.before[:, None],
                after=each.after[:, None],
                growth=each.growth and (each.growth[0][:, None], each.growth[1][:, None]),
            )
            for each in effects
        ]
        change = pd.DataFrame({"m": [m], "m_lower": [m], "m_upper": [m]})
        tables.append(effect_table(columns, np.full((len(accumulated), 1), m), change, y, level))
        rose = np.mean(effects[0].after > effects[0].before)
        rows.append((m, y.index[m], rose, *quantiles(accumulated, median_and_ends(level))))
    if rows:
        names = [
            "m",
            "first_after",
            "p_rise",
            "accumulated",
            "accumulated_lower",
            "accumulated_upper",
        ]
        summary.known = pd.DataFrame(rows, columns=names)
        attrs = summary.effects.attrs | {
            "nouns": tables[1].attrs["nouns"] | summary.effects.attrs["nouns"]
        }
        tables = [each.assign(known=i > 0) for i, each in enumerate(tables) if len(each)]
        summary.effects = pd.concat(tables).sort_values("m", kind="stable", ignore_index=True)
        summary.effects.attrs = attrs


def add_growth(summary: Summary, draws: Draws, names: list[str]) -> None:
    """Give a summary its table ``growth``, if these draws have a line on the log scale. It is for a
    year if the labels are dates or years, and else for a step."""
    bends = np.unique(summary.effects.loc[summary.effects["kind"] == "slope", "m"]).astype(int)
    ends, labels = np.array([0, *(bends - 1), len(summary.y) - 1]), summary.y.index
    is_along = "x" in summary.changepoints
    clock = clock_along(labels) if is_along else clock_of(labels)
    times = clock.times[ends]
    if is_along:
        knots = summary.changepoints.set_index("m")["x"].reindex(bends).dropna()
        times[1:-1][np.isin(bends, knots.index)] = clock_along(
            labels[:1].append(pd.Index(knots))
        ).times[1:]
    if (growth := log_growth(draws, names, times)) is None:
        return
    steps = LENGTHS["year"] / clock.length if clock.length else 1
    is_yearly = clock.unit == "year" or (clock.length is not None and np.ptp(clock.times) >= steps)
    if labels.name and "year" in str(labels.name).lower() and labels.dtype.kind in "iuf":
        steps, is_yearly = clock.times[-1] / (labels[-1] - labels[0]), True  # as of a census
    rates = np.expm1(
        quantiles(growth, median_and_ends(summary.level)) * (steps if is_yearly else 1)
    )
    table = {"m_start": [*ends[:-1], 0], "m_end": [*ends[1:], ends[-1]]}
    summary.growth = pd.DataFrame(
        table | dict(zip(("growth", "lower", "upper"), rates, strict=True))
    )
    summary.growth.attrs["unit"] = "year" if is_yearly else clock.unit
