"""Numbers and booleans as people write them, and how to tell a value from a name."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpzoo.tables.grid import quoted

_MISSING = re.compile(
    r"|n/?a|n\.a\.?|nan|null|none|nil|missing|nd|\.+|…|[-\u2013\u2014]+|\?|#n/?[av]|<na>|nat|\\n"
    r"|:( ?[a-z]{1,2})?|\*{2,}|#(div/0|value|ref|num|uncomputed)!",
    re.IGNORECASE,
)
#: Among numbers, these say that a value is unknown or withheld.
_WITHHELD = re.compile(r"[xXM*/]|NR|[\[(]([xcuwzDSX]|NA)[\])]")
_BOOLEANS = dict.fromkeys(("true", "yes", "y", "t"), True) | dict.fromkeys(
    ("false", "no", "n", "f"), False
)
_DECORATION = re.compile(r"[$€£¥%]|^=|[\"\u200b]|^'|(?<=\d)[\s'\u2019_](?=\d{3}(?!\d))")
#: A bound before a number, or a mark after it that says it is estimated or provisional.
_FLAGS = re.compile(
    r"^[<>≤≥]=? ?|(?<=\d)( ?[*#†]+| [bdeprsuE]{1,3}| ?[(\[][a-zA-Z][)\]])?( +[Pp]rovisional)?$"
)
_EXPONENT = r"([eE][-+]?\d+)?"
#: A number under each decimal mark, with the other mark grouping its digits.
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(([1-9]\d{{0,2}}(\{other}\d{{2,3}})*\{other}\d{{3}}|\d+)(\{mark}\d*)?|\{mark}\d+){_EXPONENT}",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_CLOCK = r"\d\d?:\d\d(:\d\d([.]\d+)?)?( ?[AP]M)?"
_ZONE = r"( ?(Z|[A-Z]{3,4})?([-+]\d\d?(:?\d\d)?)?)"
_DAY = r"\d\d?(st|nd|rd|th)?"
_PERIODS = [
    *(r"\d{4}[-_/ ]?([QWMHST]|KW|week) ?\d\d?", r"\d{4}[-/]\d{1,4}", r"\d\d?[-/]\d{4}"),
    *(r"Q\d[-_/ ]?\d{4}", r"FY ?\d[\d/-]+", r"\d{4}[-\d]{4,6}T\d{2,6}Z?", _CLOCK + _ZONE),
]
_DAYS = [
    r"\d{4}[-/.年] ?\d\d?[-/.月] ?\d\d?日?",
    r"\d\d?[-/.] ?\d\d?[-/.] ?(\d\d){1,2}",
    rf"([a-z]{{3,9}},? )?({_DAY}[-/. ]*)?{_MONTH}[-/. ]*(, )?({_DAY},? ?)?(\d\d){{1,2}}",
    rf"\d{{4}}[-/ ]?{_MONTH}([- ]\d\d?)?",
    r"\d{8}(?=[T ])",
]
_MOMENT = rf"({'|'.join(_DAYS)})((T|,? +){_CLOCK}{_ZONE}( \d{{4}})?)?"
#: What joins the start of an interval to its end.
UNTIL = r" (?:-|\u2013|to) "
_DATE = re.compile(
    rf"'?({'|'.join(_PERIODS)}|{_MOMENT}({UNTIL}{_MOMENT})?)", re.IGNORECASE | re.ASCII
)
_LONGEST = 80


def share_of(truths: Iterable[object]) -> float:
    """0 if there are none."""
    found = list(map(bool, truths))
    return sum(found) / max(len(found), 1)


def is_missing(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(_MISSING.fullmatch(cell.strip()))
    return pd.api.types.is_scalar(cell) and bool(pd.isna(cell))


def _bare(text: str) -> str:
    text = _DECORATION.sub("", _FLAGS.sub("", unicodedata.normalize("NFKC", text))).strip()
    text = text.replace("\u2212", "-").replace("\u2013", "-")
    text = re.sub(r"^\((.*)\)$|^(.*\d)-$", lambda match: f"-{match[1] or match[2]}", text)
    return text.replace("- ", "-")


def is_number(cell: object) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, int | float | np.number)
    if len(cell) > _LONGEST:
        return False
    return bool(_NUMBER["."].fullmatch(cell)) or any(
        p.fullmatch(_bare(cell)) for p in _NUMBER.values()
    )


def is_date(cell: object) -> bool:
    """Whether it is written like a date, a period or a time of day."""
    return isinstance(cell, str) and len(cell) <= _LONGEST and bool(_DATE.fullmatch(cell))


def sort_of(cell: object) -> str:
    """ "missing", "number", "date" or "text". A yes or a no counts as a number."""
    if is_missing(cell):
        return "missing"
    if is_number(cell) or str(cell).lower() in ("true", "false", "yes", "no"):
        return "number"
    return "date" if is_date(cell) else "text"


def is_value(cell: object) -> bool:
    """Whether it is a number, a date or a boolean, and so not a column's name."""
    return sort_of(cell) in ("number", "date")


def _marks(cells: np.ndarray) -> list[str]:
    """The decimal marks under which every number among the cells is well formed."""
    texts = [_bare(cell) for cell in cells if isinstance(cell, str) and is_number(cell)]
    return [mark for mark, pattern in _NUMBER.items() if all(map(pattern.fullmatch, texts))]


def decimal_mark(table: pd.DataFrame) -> str | None:
    """The mark that some column settles and none contradicts."""
    columns = table.iloc[:2000, :50].to_numpy(object).T
    settled = {marks[0] for cells in columns if len(marks := _marks(cells)) == 1}
    return settled.pop() if len(settled) == 1 else None


def where(cells: pd.Series, chosen: np.ndarray | pd.Series) -> str:
    """Names the first of the chosen cells."""
    at = int(np.argmax(np.asarray(chosen)))
    return f"Line {cells.index[at]} of column {quoted(cells.name)} has {quoted(cells.iloc[at])}"


class Parsed(NamedTuple):
    values: pd.Series
    #: What was assumed about some of them.
    doubts: tuple[str, ...] = ()


def _plain_numbers(cells: pd.Series, decimal: str | None) -> pd.Series | None:
    """Quickly, if a long column has only numbers that Python reads, and no point could be a
    separator of thousands."""
    top = cells.iloc[:2000].to_numpy()
    if len(cells) == len(top) or decimal == "," or isinstance(top[0], bool):
        return None
    with suppress(ValueError, TypeError, OverflowError):
        numbers = cells.mask(cells.isin(["", "NA", "N/A", "null", "NULL"])).to_numpy().astype(float)
        is_settled = "," not in _marks(top) or not any("." in str(cell) for cell in cells)
        if is_settled and not np.isinf(numbers).any():
            return pd.Series(numbers, cells.index, name=cells.name)
    return None


def _choose_mark(cells: pd.Series, distinct: np.ndarray, hint: str | None, delimiter: str) -> str:
    marks = _marks(distinct) or ["."]
    grouped = next((c for c in distinct if isinstance(c, str) and re.search("[.,]", c)), None)
    if len(marks) < 2 or grouped is None:
        return marks[0]
    # Where commas part the fields, or nothing suggests otherwise, a point is a decimal point.
    if not (hint or delimiter == "," or ("," not in grouped and delimiter != ";")):
        raise ValueError(
            f"{where(cells, cells == grouped)}, which could be a decimal or thousands. "
            "Say which mark is decimal with --decimal . or --decimal ,"
        )
    return hint or "."


def parse_values(cells: pd.Series, decimal: str | None, hint: str | None, delimiter: str) -> Parsed:
    """Numbers; failing that booleans; failing that the text itself, if none of it is a number."""
    if cells.dtype != object and not pd.api.types.is_string_dtype(cells):
        return Parsed(cells)
    if (plain := _plain_numbers(cells := cells.astype(object), decimal)) is not None:
        return Parsed(plain)
    if not all(map(pd.api.types.is_scalar, cells.iloc[:100])):
        raise ValueError(f"Column {quoted(cells.name)} holds lists or records, and not values.")
    cells = cells.mask(cells.isin([cell for cell in cells.unique() if is_missing(cell)]))
    distinct = cells.dropna().unique()
    if len(distinct) and all(str(cell).lower() in _BOOLEANS for cell in distinct):
        truths = cells.map({cell: _BOOLEANS[str(cell).lower()] for cell in distinct}.get, "ignore")
        return Parsed(truths.astype("boolean"))
    if len(distinct) and not any(map(is_number, distinct)):
        return Parsed(cells)
    mark = decimal or _choose_mark(cells, distinct, hint, delimiter)
    numbers, remarks = {}, dict[str, list[str]]()
    for cell in distinct:
        if not isinstance(cell, str) and is_number(cell):
            numbers[cell] = float(cell)
        elif _WITHHELD.fullmatch(text := str(cell)):
            remarks.setdefault("read as missing", []).append(cell)
        elif len(text) <= _LONGEST and _NUMBER[mark].fullmatch(bare := _bare(text)):
            numbers[cell] = float(bare.replace("," if mark == "." else ".", "").replace(",", "."))
            if text[0] in "<≤" and numbers[cell] > 0:
                numbers[cell] /= 2
                remarks.setdefault("read as half of that bound", []).append(cell)
            elif _FLAGS.sub("", text) != text:
                remarks.setdefault("read as the number alone", []).append(cell)
        else:
            mend = (
                f" with {mark!r} as its decimal mark; see --decimal"
                if is_number(cell)
                else f". If it stands for a missing value, pass --missing {quoted(cell)}"
            )
            raise ValueError(f"{where(cells, cells == cell)}, which is not a number{mend}.")
    doubts = (
        f"{where(cells, found)}, which was {how}"
        + f", as were {found.sum() - 1:,} more" * int(found.sum() > 1)
        + "."
        for how, texts in remarks.items()
        for found in [cells.isin(texts)]
    )
    return Parsed(cells.map(numbers).astype(float), tuple(doubts))
