"""Numbers and booleans as people write them."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

_MISSING = re.compile(
    r"|n/?a|n\.a\.?|nan|null|none|nil|missing|nd|\.+|[-\u2013\u2014]+|\?|#n/?[av]|<na>|nat|\\n",
    re.IGNORECASE,
)
_BOOLEANS = {
    "true": True,
    "yes": True,
    "y": True,
    "t": True,
    "false": False,
    "no": False,
    "n": False,
    "f": False,
}
_DECORATION = re.compile(r"[$€£¥%]|^=|[\"\u200b]|^'|(?<=\d)[\s'\u2019_](?=\d{3}(?!\d))")
_EXPONENT = r"([eE][-+]?\d+)?"
#: A number under each decimal mark, with the other mark grouping its digits.
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(([1-9]\d{{0,2}}(\{other}\d{{2,3}})*\{other}\d{{3}}|\d+)(\{mark}\d*)?|\{mark}\d+){_EXPONENT}"
    )
    for mark, other in (".,", ",.")
}


def is_missing(cell: Any) -> bool:
    return bool(_MISSING.fullmatch(cell.strip())) if isinstance(cell, str) else bool(pd.isna(cell))


def _bare(text: str) -> str:
    text = (
        _DECORATION.sub("", unicodedata.normalize("NFKC", text))
        .strip()
        .replace("\u2212", "-")
        .replace("\u2013", "-")
    )
    return re.sub(r"^\((.*)\)$|^(.*\d)-$", lambda match: f"-{match[1] or match[2]}", text).replace(
        "- ", "-"
    )


def is_number(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, int | float | np.number)
    return any(pattern.fullmatch(_bare(cell)) for pattern in _NUMBER.values())


def looks_like_data(row: list[Any], missing: bool = False) -> bool:
    """Whether some cell is a number, a date or a boolean, and so not a column's name."""

    def is_value(cell: Any) -> bool:
        if (
            not isinstance(cell, str)
            or is_number(cell)
            or cell.lower() in ("true", "false", "yes", "no")
        ):
            return True
        return bool(re.fullmatch(r"\d+[-/.]\d+[-/.]\d+.*", cell)) or (missing and is_missing(cell))

    return any(map(is_value, row))


def _marks(cells: pd.Series) -> list[str]:
    """The decimal marks under which every number among the cells is well formed."""
    texts = [_bare(cell) for cell in cells.unique() if isinstance(cell, str) and is_number(cell)]
    return [mark for mark, pattern in _NUMBER.items() if all(map(pattern.fullmatch, texts))]


def decimal_mark(table: pd.DataFrame) -> str | None:
    """The mark that some column settles and none contradicts."""
    settled = {
        marks[0] for _, cells in table.head(2000).items() if len(marks := _marks(cells)) == 1
    }
    return settled.pop() if len(settled) == 1 else None


def _where(cells: pd.Series, cell: Any) -> str:
    return f"Line {cells.index[cells == cell][0]} of column {cells.name!r} has {cell!r}"


def parse_values(
    cells: pd.Series, decimal: str | None, hint: str | None, delimiter: str
) -> pd.Series:
    """Numbers; failing that booleans; failing that the text itself, if none of it is a number."""
    if cells.dtype != object and not pd.api.types.is_string_dtype(cells):
        return cells
    cells = cells.astype(object).mask(cells.map(is_missing).astype(bool))
    distinct = cells.dropna().unique()
    if len(distinct) and all(
        isinstance(cell, bool) or str(cell).lower() in _BOOLEANS for cell in distinct
    ):
        return cells.map(lambda cell: _BOOLEANS[str(cell).lower()], na_action="ignore").astype(
            "boolean"
        )
    if len(distinct) and not any(map(is_number, distinct)):
        return cells
    marks = [decimal] if decimal else _marks(cells) or ["."]
    grouped = next((c for c in distinct if isinstance(c, str) and re.search("[.,]", c)), None)
    if len(marks) == 2 and grouped is not None:
        # Where commas part the fields, or nothing suggests otherwise, a point is a decimal point.
        usual = delimiter == "," or ("," not in grouped and delimiter != ";")
        if not (hint or usual):
            raise ValueError(
                f"{_where(cells, grouped)}, which could be a decimal or thousands. "
                "Say which mark is decimal with --decimal . or --decimal ,"
            )
        marks = [hint or "."]
    mark, numbers = marks[0], {}
    for cell in distinct:
        text = _bare(cell) if isinstance(cell, str) else None
        if not (is_number(cell) if text is None else _NUMBER[mark].fullmatch(text)):
            raise ValueError(
                f"{_where(cells, cell)}, which is not a number with {mark!r} as its decimal mark "
                "(see --decimal). Leave it empty if it is missing."
            )
        numbers[cell] = float(
            cell
            if text is None
            else text.replace("," if mark == "." else ".", "").replace(",", ".")
        )
    return cells.map(numbers).astype(float)
