"""Numbers that carry their unit, as dashboards write them: 845 ms, 1.2 GiB, 3.4M, 2:05:01."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from cpzoo.tables.values import Parsed, is_missing, is_number, parse_values, where

_WITH_A_UNIT = re.compile(r"(.*?[\d.]) ?([^\W\d_]{1,5}|°[CF]?|[a-z]{1,2}/[a-z])")
_DURATION = re.compile(r"(\d{1,4}):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_BYTES = {"B": 1.0} | {
    prefix + suffix: float(base**power)
    for power, prefixes in enumerate(["kK", "M", "G", "T"], 1)
    for prefix in prefixes
    for suffix, base in (("B", 1000), ("iB", 1024))
}
#: The units that a column may mix, under the name of what they are converted to.
_FAMILIES: dict[str, dict[str, float]] = {
    "plain numbers": {"": 1, "k": 1e3, "K": 1e3, "M": 1e6, "B": 1e9, "bn": 1e9, "T": 1e12},
    "seconds": {"ns": 1e-9, "µs": 1e-6, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600},
    "bytes": _BYTES,
    "credits less debits": {"CR": 1, "DR": -1},
}


class _Measures(NamedTuple):
    #: For each text, its number as it was written, and what to multiply that by.
    parts: dict[str, tuple[str, float]]
    unit: str


def _split(texts: Sequence[str]) -> _Measures | None:
    """None unless most texts have a unit, and all have the same one or units of one family."""
    clocks = [match for text in texts if (match := _DURATION.fullmatch(text))]
    if clocks and len(clocks) == len(texts):
        seconds = {c[0]: ("1", 3600 * int(c[1]) + 60 * int(c[2]) + float(c[3])) for c in clocks}
        return _Measures(seconds, "seconds")
    found = {
        text: (match[1], match[2]) if (match := _WITH_A_UNIT.fullmatch(text[:80])) else (text, "")
        for text in texts
    }
    units = {unit for _, unit in found.values()}
    if sum(unit != "" for _, unit in found.values()) < 2:
        return None
    is_shared = len(units) == 1 and not units <= _FAMILIES["plain numbers"].keys()
    families = {min(units): {min(units): 1.0}} if is_shared and units != {"DR"} else _FAMILIES
    for name, factors in families.items():
        if units <= factors.keys():
            return _Measures({t: (number, factors[u]) for t, (number, u) in found.items()}, name)
    return None


def parse_measures(
    cells: pd.Series, decimal: str | None, hint: str | None, delimiter: str
) -> Parsed:
    """As `parse_values`, but values that are written with units are converted to one unit."""
    some = cells.iloc[:: len(cells) // 2000 + 1]
    if cells.dtype != object or all(is_number(cell) or is_missing(cell) for cell in some):
        return parse_values(cells, decimal, hint, delimiter)
    known = cells.mask(cells.map(is_missing).astype(bool)).map(str, "ignore")
    measures = _split(texts := known.dropna().unique().tolist())
    if len(texts) < 3 or not measures or not all(is_number(x) for x, _ in measures.parts.values()):
        return parse_values(cells, decimal, hint, delimiter)
    numbers = known.map({text: number for text, (number, _) in measures.parts.items()})
    factors = known.map({text: factor for text, (_, factor) in measures.parts.items()})
    values, doubts = parse_values(numbers.astype(object), decimal, hint, delimiter)
    marked = known.notna() & (known != numbers)
    told = f"{where(cells, marked)}, so the column was read in {measures.unit}."
    return Parsed((values * factors.astype(float)).rename(cells.name), (told, *doubts))
