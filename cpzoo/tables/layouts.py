"""Telling a row of times, as the header of a table with time across its columns."""

import re
from collections.abc import Sequence

import numpy as np

from cpzoo.tables.grid import Cell
from cpzoo.tables.values import is_date

YEAR = re.compile(r"(?:[XY]|YR|FY ?)?((?:1[5-9]|2[01])\d\d)(?:\.0| ?\[YR\d+\]|[*pr])?")


def _time_text(cell: Cell) -> str | None:
    text = str(cell).strip()
    if year := YEAR.fullmatch(text):
        return year[1]
    is_compact = re.fullmatch(r"(19|20)\d\d[01]\d([0-3]\d)?", text)
    return text if is_date(text) or is_compact else None


def time_cells(row: Sequence[Cell]) -> dict[int, str]:
    """The times in a row and their places, if it is a row of times."""
    found = {j: text for j, cell in enumerate(row) if cell != "" and (text := _time_text(cell))}
    times = list(found.values())
    if len(times) < max(4, (len(row) - row.count("")) / 3) or len(set(times)) < len(times):
        return {}
    if all(text.isdigit() for text in times):  # numbers of that size are not yet years
        steps = np.diff(list(map(int, times)))
        return (
            found
            if np.abs(np.median(steps)) <= 10 and abs(np.sign(steps).sum()) == len(steps)
            else {}
        )
    return found
