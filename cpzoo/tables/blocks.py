"""A file may hold several tables, one below another, and notes after them."""

import numpy as np

from cpzoo.errors import DataWarning, warn
from cpzoo.tables.grid import Grid, Row
from cpzoo.tables.shape import SAMPLE, WIDEST, filled, has_values, is_hashed, is_note, is_plain
from cpzoo.tables.values import is_value, sort_of

_MOST_BLOCKS = 200
#: Fewer rows than this are more likely facts about a series than a series.
_SERIES = 6


def _is_opening(row: Row) -> bool:
    """Whether it holds names, or a note."""
    texts = [cell for cell in row[:WIDEST] if sort_of(cell) == "text"]
    return not has_values(row) and (
        len(texts) > 1 or (filled(row) == 1 and any(map(is_note, texts)))
    )


def blocks_of(grid: Grid, start: int) -> list[range]:
    """After some values, a block begins where names or a note follow a blank line or a comment."""
    rows, starts = grid.rows, [start]
    for i in range(start + 1, len(rows)):
        above = rows[i - 1]
        if (above and above[0] != "" and not is_hashed(above)) or is_plain(above):
            continue
        if is_plain(rows[i]) and _is_opening(rows[i]) and len(starts) < _MOST_BLOCKS:
            before = rows[starts[-1] : min(i, starts[-1] + SAMPLE)]
            if rows[i] not in before and any(map(has_values, filter(is_plain, before))):
                starts.append(i)
    return [range(a, b) for a, b in zip(starts, [*starts[1:], len(rows)], strict=True)]


def main_block(grid: Grid, blocks: list[range]) -> range:
    """The first whose rows start with times, or else the longest. Any other table is mentioned."""
    sizes, timed = [], []
    for block in blocks:
        rows = [grid.rows[i] for i in block[:SAMPLE] if is_plain(grid.rows[i])]
        sizes.append(sum(map(has_values, rows)) + len(block[SAMPLE:]))
        timed.append(sum(is_value(row[0]) for row in rows) >= _SERIES)
    chosen = timed.index(True) if any(timed) else int(np.argmax(sizes))
    others = [
        k for k, size in enumerate(sizes) if k != chosen and size >= (2 if k > chosen else _SERIES)
    ]
    if others:
        line = next(grid.lines[i] for i in blocks[others[0]] if is_plain(grid.rows[i]))
        warn(
            f"{'A second' if others[0] > chosen else 'Another'} table starts on line {line}, and "
            "was "
            f"left out. To read that one, pass --header-line {line}.",
            DataWarning,
        )
    return blocks[chosen]
