"""Numbers that stand for a missing value, and blanks that may stand for something else."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from cpzoo.errors import DataWarning, warn
from cpzoo.tables.grid import UNCOMPUTED, quoted
from cpzoo.tables.values import where

_CODE = re.compile(
    r"-?(9\.9{2,}|9{2,}(\.9+)?)|-(8{3,}|7{3,}|6999|32768)|-?(32767|1e\+[23]0|9\.9692\d*e\+36)"
)
_DECLARATION = re.compile(r"missing|no ?data|fill.?value|not available|fehlwert", re.IGNORECASE)


def declared_codes(text: str) -> set[float]:
    """Those in the lines around a table that speak of missing values."""
    lines = " ".join(line for line in text.split("\n") if _DECLARATION.search(line))
    numbers = map(float, re.findall(r"(?<![\w.])-?\d{1,9}(?:\.\d+)?(?![\w-])", lines))
    return {number for number in numbers if number < 0 or _CODE.fullmatch(f"{number:.10g}")}


def doubts_about_blanks(cells: pd.Series, values: pd.Series) -> Iterator[str]:
    """Of cells that were read as missing, and may stand for something else."""
    if cells.dtype != object or values.dtype.kind != "f" or not values.hasnans:
        return
    blanks = cells[values.isna().to_numpy()].astype(str)
    if (formulas := blanks == UNCOMPUTED).any():
        yield (
            f"Line {blanks.index[formulas][0]} of column {quoted(cells.name)} has a formula with "
            f"no stored value, as {formulas.sum():,} of its {len(cells):,} rows do. They were read "
            "as missing. To compute them, open the workbook in a spreadsheet program and save it."
        )
    # Statistics offices and accountants write zero as a dash, and mark what is unknown otherwise.
    dashes = blanks.str.fullmatch("[-\u2013\u2014]")
    is_second_mark = (~dashes & ~formulas & (blanks != "")).any()
    lacks_zeros = not (values == 0).any() and values.min() < (values.max() - values.min()) / 2
    if dashes.any() and (is_second_mark or (lacks_zeros and dashes.sum() > 1)):
        dash = quoted(blanks[dashes].iloc[0])
        yield (
            f"{where(blanks, dashes)}, which was read as missing, {dashes.sum():,} times in all. "
            f"If it means zero, pass --zero {dash}; if it is missing, --missing {dash} says so."
        )


def _stands_apart(code: float, others: np.ndarray) -> bool:
    """A run of nines may be a real value, unless it is far from all the others."""
    low, high = others.min(), others.max()
    if code < 0:
        return bool(code < low and (low >= 0 or low - code > (high - low) / 2))
    if len(others) <= 5 and code < 25 * high and high > 10:  # as in a list of prices
        return False
    return bool(code >= 99.9 and code - high > max(high - low, high / 2))


def without_codes(values: pd.Series, declared: set[float], guess: bool) -> pd.Series:
    """With NaN for the codes that the file declares and, if asked, for any that are evident."""
    if values.dtype.kind not in "if" or not (declared or guess):
        return values
    seen = np.unique(values.dropna().to_numpy(float))
    codes = [code for code in declared if code in seen]
    ends = [x for x in {*seen[:2], *seen[-2:]} - set(codes) if _CODE.fullmatch(f"{x:.10g}")]
    if guess and len(others := np.setdiff1d(seen, codes + ends)):
        codes += [code for code in ends if _stands_apart(code, others)]
    if codes:
        found, names = values.isin(codes), " and ".join(f"{code:.10g}" for code in sorted(codes))
        warn(
            f"In column {quoted(values.name)}, {names} was taken for a missing value, "
            f"{found.sum():,} times from line {values.index[found][0]} on. If it is a real value, "
            "pass --missing none.",
            DataWarning,
        )
        values, seen = values.mask(found), np.setdiff1d(seen, codes)
    if guess and len(seen) > 2:
        for code, rest in ((seen[0], seen[1:]), (seen[-1], seen[:-1])):
            is_low = code in (-1, -9) and len(rest) > 4 and rest[0] >= 0 and np.median(rest) > 10
            if is_low or (code in (99, 999, 9999) and rest[-1] < 0.3 * code):
                warn(
                    f"In column {quoted(values.name)}, {code:g} may be a code for a missing value. "
                    f"It was kept; to drop it, pass --missing {code:g}.",
                    DataWarning,
                )
    return values
