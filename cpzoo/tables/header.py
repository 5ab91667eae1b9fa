"""The names of a table's columns, among the titles, facts and units above its data."""

import re
from collections import Counter
from typing import NamedTuple

from cpzoo.errors import DataWarning, warn
from cpzoo.tables.grid import Row
from cpzoo.tables.layouts import YEAR, time_cells
from cpzoo.tables.shape import Shape, filled, has_values, is_hashed, is_plain, is_rule
from cpzoo.tables.values import is_date
from cpzoo.tables.words import month_number

_UNIT = re.compile(
    r"[(\[].*[)\]]|\d+[snd]|[%°µ].{0,6}|\S{1,8}/\S{1,8}|units?|ticker|deg\w*|[kcm]?m[23²³]?"
    r"|[kmg]?wh?|[hk]?pa|mbar|pp[mb]|kg|cfs|ms|usd|eur|gbp|days|hours|yr|mo|dy|hr|mn|percent"
    r"|[ymd/.:h -]{6,}|-+|in .{1,12}|\d{4} ?= ?100",
    re.IGNORECASE,
)
_SMALL_WORDS = {"the", "of", "from", "and", "in", "at", "by", "for", "is", "are", "on", "with"}
_TITLES = ("title", "label", "libellé", "titel", "título")
#: So many rows that look like data are data, whatever follows them.
_SURELY_DATA = 6


class Header(NamedTuple):
    #: Empty if the table has no names.
    names: list[str]
    #: The row at which the data start, and their shape.
    first: int
    shape: Shape


def _is_a_span(row: Row, below: list[Row]) -> bool:
    """Whether it gives only the first and last year of the wide table that follows."""
    cells = [str(cell) for cell in row if cell != ""]
    is_two_years = len(cells) == 2 and all(map(YEAR.fullmatch, cells))
    return is_two_years and any(filled(r) > 4 and str(r[0]) == cells[0] for r in below)


def _first_data(rows: list[Row], shape: Shape) -> int:
    """Metadata may look like data, but then names follow it."""
    first, run, after_blank = None, 0, False
    for i, row in enumerate(rows):
        if run >= _SURELY_DATA:
            break
        if first is None and _is_a_span(row, rows[i + 1 : i + 2]):
            continue
        if filled(row) and shape.fits(row):
            first, run = i if first is None else first, run + 1
        elif first is not None and filled(row) > 1 and shape.matches(row) == (0, len(shape.sorts)):
            # Otherwise it could be a row whose one value is mistyped.
            is_names = after_blank or len(shape.sorts) > 1 or len(rows[first]) < shape.width
            if (is_names or is_hashed(rows[first])) and row not in rows[:first]:
                first, run = None, 0
        after_blank = not filled(row)
    if first is not None and shape.sorts:
        return first
    # Where all is text, the first full row holds the names.
    return 1 + next(
        (i for i, row in enumerate(rows) if len(row) >= shape.width and is_plain(row)), 0
    )


def _describes(row: Row, above: Row, shape: Shape) -> bool:
    """Whether a row holds units or the like for the names above it."""
    cells = [cell for cell in row if cell != ""]
    if (
        has_values(above)
        or filled(above) < max(len(cells), 2)
        or is_hashed(above) != is_hashed(row)
    ):
        return False
    if has_values(row):
        return True
    units = sum(bool(_UNIT.fullmatch(str(cell).lstrip("#"))) for cell in cells)
    # Names that repeat need two rows to tell them apart.
    repeats = len(set(cells)) < len(cells) or len(set(above) - {""}) < filled(above)
    is_shorter = len(cells) < min(filled(above), shape.width)
    return len(above) >= shape.width and (2 * units >= len(cells) or repeats or is_shorter)


def _is_spoiled_data(row: Row, above: Row, shape: Shape) -> bool:
    """Whether the row just before the data is data with a mistake in it, or a total."""
    is_under_names = filled(above) >= min(shape.width, 2)
    return (
        is_under_names
        and shape.matches(row)[0] > 0
        and not (is_hashed(row) or _UNIT.fullmatch(str(row[0])))
    )


def _say_skipped(line: int) -> None:
    warn(f"Line {line} was taken for units or labels, and skipped.", DataWarning)


def _names_from(header: Row, below: list[Row]) -> list[str]:
    """The rows of units may name the first column, and tell repeated names apart."""
    names = list(map(str, header))
    names[0] = re.sub(r"^#+\s*(?!of\b|\s)", "", names[0]) or names[0]
    twice = {name for name, count in Counter(names).items() if count > 1}
    for row in below:
        if filled(row) == 1 and str(row[0]).isalpha():
            names[0] = str(row[0])
        for j, cell in enumerate(row[: len(names)]):
            names[j] += f" {cell}" if names[j] in twice else ""
    return names


def _is_prose(row: Row) -> bool:
    """Whether it is a sentence that happens to have a word for each column."""
    return bool(_SMALL_WORDS & set(row[1:-1])) or str(row[-1])[-1:] in (":", "!", "?")


def _names_above(rows: list[Row], lines: list[int], above: list[int], shape: Shape) -> list[str]:
    found = [i for i in above if not is_hashed(rows[i])]
    if not (found and len(rows[found[-1]]) >= min(shape.width, 2)):  # they may be in a comment
        nearest = [i for i in above if any(re.search(r"\w", str(cell)) for cell in rows[i])][-4:]
        found = [
            i for i in nearest if len(rows[i]) == shape.width > 1 and not _is_prose(rows[i])
        ] or found
    titles = [rows[i] for i in found if str(rows[i][0]).lower() in _TITLES and filled(rows[i]) > 1]
    if titles and any(is_date(cell) for i in found[-3:] for cell in rows[i][1:]):
        return ["time", *map(str, titles[0][1:])]  # a list of facts stands in for a header
    skipped: list[int] = []
    while len(found) > 1:  # ends: each turn takes a row
        row, higher = rows[found[-1]], rows[found[-2]]
        is_caption = filled(row) == 1 < min(shape.width, filled(higher))
        if not (is_caption or (found[-1] - found[-2] <= 2 and _describes(row, higher, shape))):
            break
        skipped.insert(0, found.pop())
    if not found or (filled(rows[found[-1]]) == 1 < shape.width and rows[found[-1]][0] != ""):
        return []  # there is only a title
    for i in skipped:
        _say_skipped(lines[i])
    return _names_from(rows[found[-1]], [rows[i] for i in skipped])


def _with_years(row: Row, above: Row) -> Row:
    """Months or quarters that stand under their year, which a merged cell gives only once."""
    years = {j: found[1] for j, cell in enumerate(above) if (found := YEAR.fullmatch(str(cell)))}
    parts = [j for j, c in enumerate(row) if month_number(str(c)) or re.fullmatch(r"Q\d", str(c))]
    if len(parts) < 4 or parts[0] not in years or len(years) < filled(above) - parts[0]:
        return row
    dated, year = list(row), ""
    for j in parts:
        dated[j] = f"{row[j]} {(year := years.get(j, year))}"
    return dated


def _starts_a_year(row: Row, above: Row) -> bool:
    """Whether it is the row for January or the first quarter, under one for no month at all."""
    is_first = bool(row) and (month_number(str(row[0])) == 1 or row[0] == "Q1")
    return is_first and not (month_number(str(above[0])) or str(above[0]) == "Q4")


def _row_of_times(rows: list[Row]) -> int | None:
    """Times as names look like data. If there are any, they are the widest row near the top."""
    opening = next((i for i, row in enumerate(rows) if is_plain(row)), 0)
    at = max(range(min(len(rows), opening + 30)), key=lambda i: filled(rows[i]) - 2 * i)
    times, below = len(time_cells(rows[at])), list(filter(filled, rows[at + 1 : at + 20]))
    return (
        at if times and below and all(len(time_cells(row)) <= times / 2 for row in below) else None
    )


def given_header(rows: list[Row], lines: list[int]) -> Header:
    """The first row holds the names, as the user has said."""
    shape, first = Shape(rows[1:]), 1
    for i in range(1, min(len(rows), 10) if shape.sorts else 0):
        if shape.matches(rows[i])[0] or shape.fits(rows[i]):
            break
        if is_plain(rows[i]) and not is_rule(rows[i]):
            _say_skipped(lines[i])
        first = i + 1
    return Header(_names_from(rows[0], []), first, shape)


def find_header(rows: list[Row], lines: list[int]) -> Header:
    """From the first rows of a block."""
    for i in range(1, min(len(rows) - 1, 30) if max(map(len, rows)) < 3000 else 0):
        years = [cell for cell in rows[i - 1][1:] if YEAR.fullmatch(str(cell))]
        if len(years) == len(rows[i - 1]) - 1 > 1 and _starts_a_year(rows[i], rows[i - 1]):
            return Header(list(map(str, rows[i - 1])), i, Shape(rows[i:]))
        if (dated := _with_years(rows[i], rows[i - 1])) != rows[i]:
            return Header(list(map(str, dated)), i + 1, Shape(rows[i + 1 :]))
    if (at := _row_of_times(rows)) is not None:
        return Header(list(map(str, rows[at])), at + 1, Shape(rows[at + 1 :]))
    shape = Shape(rows)
    first = min(_first_data(rows, shape), len(rows))
    above = [
        i
        for i in range(first)
        if not (is_rule(rows[i]) or _is_a_span(rows[i], [rows[min(first, len(rows) - 1)]]))
    ]
    while len(above) > 1 and above[-2] == above[-1] - 1:  # ends: each turn takes a row
        if not _is_spoiled_data(rows[above[-1]], rows[above[-2]], shape):
            break
        first = above.pop()
    return Header(_names_above(rows, lines, above, shape), first, shape)
