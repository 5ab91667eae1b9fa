"""Excel workbooks, read row by row so that a far-off cell costs nothing."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

from cpzoo.tables.grid import MOST_CELLS, Cell, Grid, listed

#: The bytes that a workbook may unpack to. Past the second figure, it may unpack only to the third
#: times its size; real ones reach about 15.
_LARGEST, _SMALL, _RATIO = 200_000_000, 10_000_000, 50
_LAST_ROW = 1_048_576
Rows = Iterator[Sequence[object]]


class Refusal(ValueError):
    """An error of ours, which a library's must not be taken for."""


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
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        book = openpyxl.load_workbook(io.BytesIO(content), True, data_only=True, keep_links=False)
        for each in book.worksheets:
            each.reset_dimensions()  # or every row is padded to the widest
        return _chosen({each.title: lambda s=each: s.values for each in book.worksheets}, sheet)  # type: ignore[misc]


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
