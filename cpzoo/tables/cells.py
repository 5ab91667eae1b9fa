"""From a file to a grid of cells under a header: CSV and its kin, xlsx, or Parquet."""

import csv
import io
import re
import sys
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from cpzoo.errors import DataWarning, warn
from cpzoo.tables.text import decode
from cpzoo.tables.values import looks_like_data

LARGEST_FILE = 200_000_000
_TOTALS = re.compile(r"(grand )?(totals?|sum|mean|average)\b.*", re.IGNORECASE)
#: Rows, each with its line number.
Rows = list[tuple[int, list[Any]]]


def read_cells(source: Any, encoding: str | None, sheet: str | None) -> tuple[pd.DataFrame, str]:
    """The cells, indexed by line number, and the delimiter if the file is text. "-" is stdin."""
    too_large = ValueError(
        f"The file is larger than {LARGEST_FILE // 10**6} MB; cut it down first."
    )
    if str(source) != "-" and Path(source).stat().st_size > LARGEST_FILE:
        raise too_large
    content = (
        sys.stdin.buffer.read(LARGEST_FILE + 1) if str(source) == "-" else Path(source).read_bytes()
    )
    if len(content) > LARGEST_FILE:
        raise too_large
    if content.startswith(b"PAR1"):
        table = _with_extra(pd.read_parquet, content, "Parquet")
        table = table.reset_index(drop=table.index.name is None and table.index.dtype.kind == "i")
        return table.set_axis(range(2, len(table) + 2)).rename(columns=str), ""
    if content.startswith(b"PK\x03\x04"):
        return _under_header(_workbook(content, sheet)), ""
    text, guessed = decode(content, encoding)
    if content.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF")) or "\x00" in text.rstrip(
        "\x00"
    ):
        raise ValueError("The file is not text, xlsx or Parquet; save it as one of those.")
    if guessed:
        warn(
            "The file is not UTF-8, so names were read as Windows-1252; see --encoding.",
            DataWarning,
        )
    rows, delimiter = _delimited(text.rstrip("\x00"))
    return _under_header(rows), delimiter


def _with_extra(read: Any, content: bytes, kind: str, **options: Any) -> Any:
    try:
        return read(io.BytesIO(content), **options)
    except ImportError as error:
        raise ImportError(
            f"Reading {kind} needs cpzoo's 'files' extra: pip install '.[files]'."
        ) from error
    except Exception as error:  # each reader has errors of its own for a damaged file
        raise ValueError(f"The file is not readable as {kind}: {error}") from error


def _workbook(content: bytes, sheet: str | None) -> Rows:
    parts = _with_extra(zipfile.ZipFile, content, "xlsx").infolist()
    if sum(part.file_size for part in parts) > 2 * LARGEST_FILE:
        raise ValueError("The workbook is too large; save the series as CSV.")
    options = {"sheet_name": None, "header": None, "dtype": object, "keep_default_na": False}
    sheets = _with_extra(pd.read_excel, content, "xlsx", engine="openpyxl", **options)
    filled = [name for name, cells in sheets.items() if len(cells) > 3] or list(sheets)[:1]
    if sheet not in sheets and (sheet is not None or len(filled) > 1):
        raise ValueError(f"Choose a sheet with --sheet; the workbook has {list(sheets)}.")
    cells = sheets[sheet or filled[0]]
    return [
        (i + 1, ["" if pd.isna(v) else v.strip() if isinstance(v, str) else v for v in row])
        for i, row in enumerate(cells.to_numpy())
    ]


def _delimited(text: str) -> tuple[Rows, str]:
    lines = [
        "" if re.match(r"sep=.$|```|#(?![A-Z/]+[!?0]*\b|\s*[,;\t])", line) else line
        for line in text.split("\n")
    ]
    sample = [line for line in lines if line.strip()][:200]

    def agreement(delimiter: str) -> float:
        widths = Counter(map(len, csv.reader(sample, delimiter=delimiter, skipinitialspace=True)))
        width, rows = max(widths.items(), key=lambda pair: pair[1], default=(1, 0))
        return rows / len(sample) if width > 1 else 0

    try:
        # Commas come late, since they also stand inside numbers.
        delimiter = next((d for d in "\t;|," if agreement(d) > 0.6), None)
        one_number = re.compile(r'"?[-+]?[\d. ]+(,\d+)*"?\s*')
        if (
            delimiter == ","
            and "," not in sample[0]
            and sum(not one_number.fullmatch(s) for s in sample[1:]) < len(sample) / 5
        ):
            delimiter = None  # one column, with commas in its numbers
        if (
            delimiter is None
            and sample
            and not re.search(r"[:,]", sample[-1])
            and len({len(s.split()) for s in sample}) == 1
        ):
            lines = ["\t".join(line.split()) for line in lines]
        reader = csv.reader(lines, delimiter=delimiter or "\t", skipinitialspace=True, strict=True)
        return [
            (reader.line_num, [cell.strip() for cell in row]) for row in reader
        ], delimiter or "\t"
    except csv.Error as error:
        raise ValueError(
            f"The file has a stray quotation mark or is not a table: {error}."
        ) from None


def _under_header(rows: Rows) -> pd.DataFrame:
    """Drop titles, blank rows and footers, and name the columns."""
    widths = Counter(len(row) for _, row in rows if any(cell != "" for cell in row))
    if not widths:
        raise ValueError("The file is empty.")
    width = widths.most_common(1)[0][0]
    # In one column, an empty cell is a missing value. A blank line is nothing.
    filled = [
        (i, row) for i, row in rows if any(cell != "" for cell in row) or len(row) == width == 1
    ]
    first = next((k for k, (_, row) in enumerate(filled) if looks_like_data(row)), 1)
    counts = [sum(cell != "" for cell in row) for _, row in filled[:first]]
    header = next((k for k in reversed(range(first)) if counts[k] == max(counts) > 1), first - 1)
    if width == 1:  # missing values may come before the first number
        header = next(
            (
                k
                for k in range(first - 1, -1, -1)
                if not looks_like_data(filled[k][1], missing=True)
            ),
            -1,
        )
    names = [" ".join(str(cell).split()) for cell in filled[header][1]] if header >= 0 else []
    body = [(i, row) for i, row in filled[header + 1 :] if header < 0 or row != filled[header][1]]
    while (
        body
        and _is_footer(body[-1][1], width)
        and len(body) > 1
        and any(looks_like_data(row) for _, row in body[:5])
    ):
        warn(
            f"Line {body[-1][0]} was taken for a footer: {str(body.pop()[1][0])[:40]!r}.",
            DataWarning,
        )
    if not body:
        raise ValueError("The file has a header but no data.")
    width = max(len(names), width if header < 0 else 0)
    for line, row in body:
        if any(cell != "" for cell in row[width:]):
            raise ValueError(
                f"Line {line} has {len(row)} fields, and the header {width}. "
                "Put quotation marks around any value that holds the separator."
            )
    table = pd.DataFrame(
        [(row + [""] * width)[:width] for _, row in body], [i for i, _ in body], dtype=object
    )
    table.columns = [
        name or f"column {k + 1}" for k, name in enumerate((names + [""] * width)[:width])
    ]
    return table.loc[:, (table != "").any()]


def _is_footer(row: list[Any], width: int) -> bool:
    text = [cell for cell in row if cell != ""]
    note = (
        len(text) == 1
        and isinstance(text[0], str)
        and bool(re.search(r"[A-Za-z]{4}.*[ :]", text[0]))
    )
    return note or (
        width > 1
        and bool(_TOTALS.fullmatch(str(row[0])))
        and sum(not looks_like_data([c], True) for c in text) == 1
    )
