"""What the rows of a table look like, as against titles, names and notes."""

import re
from collections import Counter
from collections.abc import Sequence

from cpzoo.tables.grid import Row
from cpzoo.tables.values import is_missing, is_value, sort_of

#: Only so many rows and columns are looked at, to judge a layout.
SAMPLE, WIDEST = 300, 60
_RULE = re.compile(r":?[-=+_*]{2,}:?|")
_NOTE = re.compile(r"[^\W\d]{4}.*[ :]|^[*#†©]|^\(?\d\) ")


def filled(row: Row) -> int:
    return len(row) - row.count("")


def has_values(row: Row) -> bool:
    return any(map(is_value, row[:WIDEST]))


def is_hashed(row: Row) -> bool:
    """Whether it starts with #, as a comment does, and as some names and labels do."""
    return bool(row) and isinstance(row[0], str) and row[0][:1] == "#" and not is_missing(row[0])


def is_plain(row: Row) -> bool:
    return filled(row) > 0 and not is_hashed(row)


def is_rule(row: Row) -> bool:
    """Whether it is blank, or a line that is drawn with dashes."""
    return all(isinstance(cell, str) and _RULE.fullmatch(cell) for cell in row)


def is_note(cell: object) -> bool:
    return sort_of(cell) == "text" and bool(_NOTE.search(str(cell)))


class Shape:
    """The usual width of some rows, and for each column of values, "number" or "date"."""

    def __init__(self, rows: Sequence[Row]) -> None:
        plain = list(filter(is_plain, rows)) or list(filter(filled, rows)) or [[""]]
        usual = list(filter(has_values, plain)) or plain
        usual = usual[len(usual) // 3 :]  # past any metadata
        self.width = Counter(map(len, usual)).most_common(1)[0][0]
        self.sorts: dict[int, str] = {}
        for j in range(min(self.width, WIDEST)):
            sorts = Counter(sort_of(row[j]) for row in usual if j < len(row))
            del sorts["missing"]
            if sorts and sorts["text"] <= 0.4 * sorts.total():
                self.sorts[j] = "date" if sorts["date"] > 0.3 * sorts.total() else "number"
        self._starts_with_a_value = 0 in self.sorts and all(row[0] != "" for row in usual)

    def matches(self, row: Row) -> tuple[int, int]:
        """How many of the columns of values hold their sort in this row, and how many another."""
        found = [(sort_of(row[j]), usual) for j, usual in self.sorts.items() if j < len(row)]
        right = sum(sort == usual or (sort, usual) == ("number", "date") for sort, usual in found)
        return right, sum(sort != "missing" for sort, _ in found) - right

    def fits(self, row: Row) -> bool:
        right, wrong = self.matches(row)
        if not self.sorts:
            return len(row) >= self.width
        if self.width == 1:
            return not wrong and bool(row) and (len(row) == 1 or not is_hashed(row))
        # pandas leaves the name of an index blank, and numbers its columns.
        is_unnamed = row[:1] == [""] and self._starts_with_a_value
        return right > wrong and not is_unnamed and (not wrong or right > 2)
