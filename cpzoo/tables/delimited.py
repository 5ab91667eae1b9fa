"""Text whose cells are parted by a delimiter, or aligned with spaces."""

import csv
import io
import re
from _csv import Reader
from collections import Counter
from contextlib import suppress
from itertools import islice

import numpy as np

from cpzoo.tables.grid import MOST_CELLS, MOST_ROWS, Grid, Row, check_size, count_of
from cpzoo.tables.values import is_date, is_missing, is_value

#: The delimiter is judged from so many rows, within so many characters.
_SAMPLE, _HEAD = 300, 2_000_000
_OPENING = re.compile(r"(#[^\n]*|sep=.|```[^\n]*|[ \t]*)\n")
_TOKEN = re.compile(r'"[^"]*"|\d[\d/.-]{7,9} \d\d?:\d\d[\d:.+Z-]*(?: [AP]M)?|\S+')


def _reader(lines: io.StringIO | list[str], delimiter: str, strict: bool) -> "Reader":
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _check_size(text: str, delimiter: str) -> None:
    """By counting characters, which takes no time next to parsing them."""
    if len(text) <= MOST_ROWS:
        return
    codes = np.frombuffer(text.encode(errors="replace"), np.uint8)
    ends = codes == ord("\n")
    rows = count_of(ends[:-1] & ~ends[1:]) + int(not ends[0])
    if delimiter == " ":
        check_size(rows, count_of((codes[:-1] <= 32) & (codes[1:] > 32)) + int(codes[0] > 32))
        return
    marks = codes == ord(delimiter)
    if rows > MOST_ROWS or rows + count_of(marks) > MOST_CELLS:
        marks &= ~np.logical_xor.accumulate(codes == ord('"'))
    check_size(rows, rows + count_of(marks))


def read_delimited(text: str) -> Grid:
    csv.field_size_limit(max(csv.field_size_limit(), len(text) + 1))
    # Comments at the top are free text, in which a quotation mark means nothing.
    start, comments = 0, []
    while opening := _OPENING.match(text, start):
        comments.append(opening[0])
        start = opening.end()
    delimiter = _delimiter(text[start:] if text.count("\n", start) > 3 else text)
    _check_size(text, delimiter)
    if delimiter == " ":
        return _aligned(text.split("\n"))
    grid = Grid(delimiter=delimiter)
    for line, comment in enumerate(comments, 1):
        cells = next(_reader([comment.rstrip("\n")], delimiter, False), [])
        grid.add(line, [cell.strip() for cell in cells] if comment[0] == "#" else [])
    reader, line = _reader(io.StringIO(text[start:]), delimiter, True), len(comments) + 1
    try:
        for cells in reader:
            if cells or (grid.rows and grid.rows[-1]):
                grid.add(line, [cell.strip() for cell in cells] if cells != ["```"] else [])
            line = len(comments) + reader.line_num + 1
    except csv.Error:
        return _with_loose_quotes(grid, text, line)
    return grid


def with_decimal_commas(grid: Grid) -> Grid:
    """One column of numbers such as 10,68 passes for two, unless the user says otherwise."""
    lines = [",".join(map(str, row)) for row in grid.rows[:_SAMPLE] if row]
    if grid.delimiter != "," or not all(re.fullmatch(r"-?[\d.]+(,\d+)?", x) for x in lines):
        return grid
    return Grid([[",".join(map(str, row))] if row else [] for row in grid.rows], grid.lines, "\t")


def _with_loose_quotes(grid: Grid, text: str, first: int) -> Grid:
    """Go on from a line that is not strict CSV, if each line can be read alone, as when spaces
    follow a closing quotation mark."""
    for line, written in enumerate(text.split("\n")[first - 1 :], first):
        tidy = re.sub(rf'" +(?=$|{re.escape(grid.delimiter)})', '"', written)
        try:
            cells = next(_reader([tidy], grid.delimiter, not written.startswith("#")), [])
        except csv.Error:
            raise ValueError(
                f"Line {line} has a stray quotation mark. Within a quoted value, write it twice."
            ) from None
        grid.add(line, [cell.strip() for cell in cells])
    return grid


def _fit(rows: list[list[str]]) -> tuple[float, float]:
    """How many values lie in rows of the usual width, as a share of each row; and the share of all
    rows that have that width. Both are 0 for a single column."""
    valued = [(len(row), sum(map(is_value, row[:30])) / len(row[:30])) for row in rows]
    widths = Counter(width for width, share in valued if share) or Counter(map(len, rows))
    width = max(widths, key=widths.__getitem__, default=1)
    usual = [share for each, share in valued if each == width > 1]
    return sum(usual), len(usual) / max(len(rows), 1)


def _delimiter(text: str) -> str:
    """A space if the text is aligned. A single column gets a tab."""
    head = [line for line in islice(io.StringIO(text[:_HEAD]), 4 * _SAMPLE) if line.strip()]
    head = [line for line in head if not line.startswith("# ")] or head
    fits = {}
    for delimiter in "\t;|,":
        with suppress(csv.Error):
            fits[delimiter] = _fit(list(islice(_reader(head, delimiter, False), _SAMPLE)))
    head = [line.strip()[:10_000] for line in head[:_SAMPLE]]
    whole = [is_value(line.strip('"')) or is_missing(line) for line in head]
    if sum(whole) >= 0.7 * (len(head) - 1) and any(whole):  # each line may be one value
        names = head[whole.index(True) - 1] if not whole[0] else None
        if names is not None and "," not in names and len(names.split()) != len(head[-1].split()):
            return "\t"
        if all(is_date(line) for line, valued in zip(head, whole, strict=True) if valued):
            return "\t"
        if names is not None and "," not in names:
            fits.pop(",", None)
    # Commas come late, since they also stand inside numbers.
    best = max((values for values, _ in fits.values()), default=0)
    found = [
        d
        for d, (values, share) in fits.items()
        if values >= 0.6 * best and share > (0.15 if best else 0.6)
    ]
    found = found or [d for d, (_, share) in fits.items() if share > 0.6]
    spaced, share = _fit([_TOKEN.findall(line) for line in head])
    if share > 0.3 and spaced > (1.5 * best if found else 0) and not set(found) - {","}:
        return " "
    return found[0] if found else " " if share == 1 else "\t"


def _aligned(lines: list[str]) -> Grid:
    """Split at spaces. In a line with too few or too many words, as where a cell is blank or a name
    has a space, each word goes to the column that it stands in."""
    sample = [list(_TOKEN.finditer(line)) for line in lines[: 4 * _SAMPLE]]
    valued = [
        row
        for row in sample
        if 2 * sum(is_value(word[0]) for word in row[:30]) >= len(row[:30]) > 0
    ]
    widths = Counter(map(len, valued or filter(None, sample)))
    # Blank cells make rows short, so the widest that is common is the true width.
    width = max(w for w, count in widths.items() if count >= 0.3 * max(widths.values()))
    rows = len(lines) - lines.count("")
    check_size(rows, width * rows)
    full = [row for row in valued or sample if len(row) == width]
    spans = [(min(r[j].start() for r in full), max(r[j].end() for r in full)) for j in range(width)]
    is_aligned = width < 200 and all(spans[j][1] < spans[j + 1][0] for j in range(width - 1))
    grid = Grid(delimiter=" ")
    for number, line in enumerate(lines, 1):
        if line.startswith("#"):
            line = "#" + line[1:].lstrip()
        row: Row = [word.strip('"') for word in _TOKEN.findall(line)]
        if row and len(row) != width and is_aligned and not line.startswith("#"):
            row = _by_position(line, spans)
        grid.add(number, row)
    return grid


def _by_position(line: str, spans: list[tuple[int, int]]) -> Row:
    cells, words = [""] * len(spans), list(_TOKEN.finditer(line[:2000]))
    gaps = [[max(a - w.end(), w.start() - b) for a, b in spans] for w in words]
    places = [each.index(min(each)) for each in gaps]
    # A sentence has single spaces throughout, and is no row of the table.
    if "  " not in line.rstrip() and not all(is_value(word[0]) for word in words):
        return [line.strip()]
    for word, j in zip(words, places, strict=True):
        cells[j] = f"{cells[j]} {word[0]}".lstrip()
    return [*cells]
