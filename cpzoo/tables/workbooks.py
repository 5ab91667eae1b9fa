"""Excel workbooks, read row by row so that a far-off cell costs nothing."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice

from cpzoo.tables.grid import MOST_CELLS, UNCOMPUTED, Cell, Grid, Refusal, listed

#: The bytes that a workbook may unpack to. Past the second figure, it may unpack only to the third
#: times its size; real ones reach about 15.
_LARGEST, _SMALL, _RATIO = 200_000_000, 10_000_000, 50
_LAST_ROW = 1_048_576
#: A cell that has a formula and no value. One of text may well have computed to nothing.
_NO_VALUE = re.compile(
    rb'<c (?![^>]*t="str")[^>]*><f[^>]*?(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
Rows = Iterator[Sequence[object]]


def _cell(value: object) -> Cell:
    if isinstance(value, int | float):
        return value
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return "" if value is None else str(value).strip()


def _grid(rows: Iterable[Sequence[object]]) -> Grid:
    grid, cells = Grid(), 0
    for line, values in enumerate(rows, 1):
        if line > _LAST_ROW or (cells := cells + len(values)) > MOST_CELLS:
            raise Refusal(f"The sheet is too large, by row {line:,}; save the series as CSV.")
        row = list(map(_cell, values)) if values and values.count(None) < len(values) else []
        while row and row[-1] == "":  # ends: the row shrinks
            row.pop()
        if row or (grid.rows and grid.rows[-1]):
            grid.add(line, row)
    return grid


def _chosen(sheets: dict[str, Callable[[], Rows]], wanted: str | None) -> Grid:
    """The sheet with that name, or the only one that holds a table."""
    if wanted is None:
        filled = [name for name, rows in sheets.items() if len(sheets) == 1 or _is_filled(rows())]
        wanted = None if len(filled) > 1 else next(iter(filled or sheets), None)
    if wanted not in sheets:
        raise Refusal(f"Choose a sheet with --sheet; the workbook has {listed(sheets)}.")
    return _grid(sheets[wanted]())


def _is_filled(rows: Rows) -> bool:
    return sum(any(cell not in (None, "") for cell in row) for row in islice(rows, 200)) > 3


def read_xlsx(content: bytes, archive: zipfile.ZipFile, sheet: str | None) -> Grid:
    names = archive.namelist()
    if "mimetype" in names:
        raise Refusal("The file is an OpenDocument file; save it as xlsx or CSV.")
    if "xl/workbook.bin" in names or not any(name.startswith("xl/") for name in names):
        raise Refusal("The file is an Office document, but not xlsx; save it as xlsx or CSV.")
    unpacked = sum(part.file_size for part in archive.infolist())
    if unpacked > min(_LARGEST, max(_SMALL, _RATIO * len(content))):
        raise Refusal(
            f"The workbook unpacks to {unpacked / 1e6:,.0f} MB, which is too large; save the "
            "series as CSV."
        )
    has_gaps = False
    for name in [name for name in names if name.startswith("xl/worksheets/sheet")]:
        rows, cells = map((markup := archive.read(name)).count, (b"</row>", b"</c>"))
        if rows > _LAST_ROW:
            raise Refusal(
                f"The workbook has a sheet of {rows:,} rows and {cells:,} cells, and Excel allows "
                f"{_LAST_ROW:,} rows. Save the series as CSV."
            )
        has_gaps |= b"<f" in markup and bool(_NO_VALUE.search(markup))
    import openpyxl

    def opened(data_only: bool) -> list:
        book = openpyxl.load_workbook(
            io.BytesIO(content), True, data_only=data_only, keep_links=False
        )
        for each in book.worksheets:
            each.reset_dimensions()  # or every row is padded to the widest
        return book.worksheets

    def marked(values: Iterable[Sequence], formulas: Iterable[Sequence]) -> Rows:
        for row, written in zip(values, formulas, strict=True):
            yield [
                UNCOMPUTED
                if c.value is None and c.data_type == "n" and f.data_type == "f"
                else c.value
                for c, f in zip(row, written, strict=True)
            ]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        stored = opened(data_only=True)
        if has_gaps:
            pairs = zip(stored, opened(data_only=False), strict=True)
            return _chosen({a.title: partial(marked, a, b) for a, b in pairs}, sheet)
        return _chosen({each.title: partial(getattr, each, "values") for each in stored}, sheet)


def read_xls(content: bytes, sheet: str | None) -> Grid:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, logfile=io.StringIO(), on_demand=True, ragged_rows=True
    )

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(name: str) -> Callable[[], Rows]:
        return lambda: (list(map(value, row)) for row in book.sheet_by_name(name).get_rows())

    return _chosen({name: rows(name) for name in book.sheet_names()}, sheet)
