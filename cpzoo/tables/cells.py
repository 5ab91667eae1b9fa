"""From a grid to the cells of its one table, under their names.

Most rows of a table have the same sorts of value in the same places. The first that does begins the
data, the header is above it, and what else does not fit is a title, a comment or a note.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from cpzoo.errors import DataWarning, warn
from cpzoo.tables.blocks import blocks_of, main_block
from cpzoo.tables.grid import Grid, Row, check_size, quoted
from cpzoo.tables.header import Header, find_header, given_header
from cpzoo.tables.shape import SAMPLE, WIDEST, Shape, filled, is_hashed, is_note, is_plain, is_rule
from cpzoo.tables.values import sort_of

#: A lone cell so many lines below the rest is a stray.
_FAR = 1000


class Found(NamedTuple):
    #: Indexed by line number.
    cells: pd.DataFrame
    #: The text above and below them, which may declare a code for missing values.
    around: str
    has_blank_rows: bool


def find_table(grid: Grid, header_line: int | None) -> Found:
    """A ``header_line`` of 0 says that there is no header."""
    if not any(map(filled, grid.rows)):
        raise ValueError("The file is empty.")
    if not header_line:
        block = main_block(grid, blocks_of(grid, 0))
    elif header_line in grid.lines and filled(grid.rows[start := grid.lines.index(header_line)]):
        block = blocks_of(grid, start)[0]
    else:
        raise ValueError(f"--header-line is {header_line}, but no row starts on that line.")
    rows, lines = grid.rows[block.start : block.stop], grid.lines[block.start : block.stop]
    opening = next((i for i, row in enumerate(rows) if is_plain(row)), 0)
    top = rows[: opening + SAMPLE]
    header = (given_header if header_line else find_header)(top, lines)
    if header_line == 0:
        header = Header([], header.first if header.shape.sorts else opening, header.shape)
    body = _without_footers(rows, lines, _body(rows, header), header.shape)
    if header_line is None and not header.names and _is_no_data([rows[i] for i in body[:SAMPLE]]):
        warn(
            f"Line {lines[body.pop(0)]} is far from the other lines in several columns, so it was "
            "taken for codes and skipped. If it is data, pass --header-line 0.",
            DataWarning,
        )
    if not body:
        raise ValueError("The file has a header but no data.")
    around = (
        grid.rows[: block.start + body[0]][-500:] + grid.rows[block.start + body[-1] + 1 :][:100]
    )
    return Found(
        _frame([rows[i] for i in body], [lines[i] for i in body], header),
        "\n".join(" ".join(map(str, row[:WIDEST]))[:500] for row in around),
        len(body) <= body[-1] - body[0] and not all(map(filled, rows[body[0] : body[-1]])),
    )


def _is_no_data(rows: list[Row]) -> bool:
    """Whether the first row of numbers, such as a station's codes, lies far from all the others."""
    if len(rows) < 10 or not 1 < len(rows[0]) <= WIDEST:
        return False
    numbers = pd.DataFrame(rows).apply(pd.to_numeric, errors="coerce").astype(float)
    first, low, high = numbers.iloc[0], numbers.iloc[1:].min(), numbers.iloc[1:].max()
    far = np.maximum(low - first, first - high) > 10 * np.maximum(high - low, 1)
    return bool(far.sum() >= max(2, first.count() / 2))


def _is_aside(row: Row, shape: Shape) -> bool:
    """Whether it is a comment, a rule or a row of empty cells. In one column, those are values."""
    if is_hashed(row):
        could_be_data = shape.fits(row) and len(row) == shape.width
        return not could_be_data or (shape.width == 1 and str(row[0])[1:2] == " ")
    is_drawn = len(row) == 1 or not filled(row) or max(len(str(cell)) for cell in row) > 2
    return shape.width > 1 and is_drawn and is_rule(row)


def _body(rows: list[Row], header: Header) -> list[int]:
    """The rows from the first of the data on, less asides and repeats of the header."""
    first, shape = header.first, header.shape
    if shape.sorts:
        above = [row for row in rows[max(first - 3, 0) : first] if not shape.fits(row)]
    else:
        above = rows[max(first - 1, 0) : first] * (shape.width > 1)
    return [
        i
        for i, row in enumerate(rows[first:], first)
        # Most rows are cleared by their first character.
        if row and row not in above and not (str(row[0])[:1] in "#-=+_*:" and _is_aside(row, shape))
    ]


def _is_footer(row: Row, shape: Shape) -> bool:
    first = next((cell for cell in row if cell != ""), "")
    if not shape.sorts:
        return len(row) < shape.width and is_note(first)
    lacks_a_time = 0 in shape.sorts and shape.width > 1 and sort_of(row[0]) == "text"
    return not shape.matches(row)[0] and (is_note(first) or lacks_a_time)


def _without_footers(rows: list[Row], lines: list[int], body: list[int], shape: Shape) -> list[int]:
    end = len(body)
    while end > max(1, len(body) - 100):  # ends: it takes 100 rows at most
        row = rows[body[end - 1]]
        is_stray = filled(row) == 1 and lines[body[end - 1]] - lines[body[end - 2]] > _FAR
        if not (is_stray or _is_footer(row, shape)):
            break
        end -= 1
    if end < len(body):
        text = next(cell for cell in rows[body[end]] if cell != "")
        which = "and those after it were" if end + 1 < len(body) else "was"
        warn(f"Line {lines[body[end]]} {which} taken for a footer: {quoted(text)}.", DataWarning)
    return body[:end]


def _frame(rows: list[Row], lines: list[int], header: Header) -> pd.DataFrame:
    lengths, (names, _, shape) = np.fromiter(map(len, rows), int, len(rows)), header
    one_short = bool(names) and lengths.min() == len(names) + 1
    if one_short and 0 not in shape.sorts and all(row[-1] != "" for row in rows[:SAMPLE]):
        names = ["", *names]  # R writes no name above the rows' own names
    width = len(names) or int(lengths.max() if lengths.max() < 2 * shape.width else shape.width)
    check_size(len(rows), len(rows) * width)
    for i in np.flatnonzero(lengths != width):
        if filled(rows[i][width:]):
            mend = (
                "If the header is on another line, see --header-line."
                if shape.width > width
                else "Put quotation marks around any value that holds the separator."
            )
            raise ValueError(
                f"Line {lines[i]} has {lengths[i]} fields, and the header {width}. {mend}"
            )
        rows[i] = [*rows[i], *[""] * (width - lengths[i])][:width]
    cells = np.array(rows, dtype=object).reshape(len(rows), width)
    if not len(used := np.flatnonzero((cells != "").any(axis=0))):
        raise ValueError("The file has a header but no data.")
    # A workbook holds a year as a float.
    names = [re.sub(r"^(\d+)\.0$", r"\1", " ".join(name.split())) for name in names] or [""] * width
    columns = pd.Index([names[j] or f"column {j + 1}" for j in used], dtype=object)
    table = pd.DataFrame(cells[:, used], lines, columns, dtype=object)
    # A wide table may repeat its first column at the right, for the reader's eye.
    repeats = np.flatnonzero(columns.duplicated())[:20]
    copies = [
        j
        for j in repeats
        if table.iloc[:, j].equals(table.iloc[:, list(columns).index(columns[j])])
    ]
    return table.iloc[:, np.delete(np.arange(len(columns)), copies)] if copies else table
