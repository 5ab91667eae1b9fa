"""What every format is read into: rows of cells, each with its line number."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

#: Text as it was written, or a value from a format that has types.
Cell: TypeAlias = str | float | bool
Row: TypeAlias = list[Cell]
MOST_ROWS, MOST_CELLS = 5_001_000, 30_000_000
#: Stands in for a workbook's formula that has no stored value.
UNCOMPUTED = "#UNCOMPUTED!"


@dataclass
class Grid:
    """A blank line is a row without cells. Long runs of them may be left out."""

    rows: list[Row] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    delimiter: str = ""

    def add(self, line: int, row: Row) -> None:
        self.rows.append(row)
        self.lines.append(line)


class Refusal(ValueError):
    """An error of ours, which a library's must not be taken for."""


def count_of(truths: np.ndarray) -> int:
    return int(np.count_nonzero(truths))


def check_size(rows: int, cells: int) -> None:
    if rows > MOST_ROWS or cells > MOST_CELLS:
        raise Refusal(
            f"The table is too large, with {rows:,} rows and {cells:,} cells. The limits are "
            f"{MOST_ROWS // 10**6} and {MOST_CELLS // 10**6} million; cut it down first."
        )


def quoted(cell: object, longest: int = 40) -> str:
    """For a message, which must stay short."""
    text = str(cell)
    return repr(text if len(text) <= longest else f"{text[: longest - 3]}...")


def listed(names: Iterable[object]) -> str:
    """Names are given whole, as far as is sensible, so that they can be passed back."""
    names = list(names)
    shown = ", ".join(quoted(name, 160) for name in names[: 8 if len(names) > 10 else None])
    return f"[{shown}]" + f" and {len(names) - 8:,} more" * (len(names) > 10)


def plain(name: object) -> str:
    return re.sub(r"[\W_]+", "", str(name)).casefold()


def find_column(names: list[str], name: str, flag: str) -> str:
    """A column by name, whatever its case and spacing."""
    found = [c for c in names if c == name] or [c for c in names if plain(c) == plain(name)]
    found = found or [c for c in names if c == f"column {name}"]
    if not found and name.endswith("..."):  # as a message has cut it short
        found = [c for c in names if c.startswith(name[:-3])]
    if len(found) != 1:
        problem = "several columns match" if found else f"the columns are {listed(names)}"
        hint = " If those are not its names, see --header-line." * (not found)
        raise ValueError(f"{flag} names {quoted(name)}, but {problem}.{hint}")
    return found[0]
