"""From a path to its table, whatever its format. That is told by the content, not by the name."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO

import pandas as pd

from cpzoo.errors import DataWarning, warn
from cpzoo.tables import workbooks
from cpzoo.tables.delimited import read_delimited
from cpzoo.tables.grid import Grid, Refusal, check_size, listed
from cpzoo.tables.records import read_json
from cpzoo.tables.text import decode

LARGEST_FILE = 200_000_000
_PACKED: dict[bytes, tuple[str, Callable[..., IO]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"\xfd7zXZ": ("xz", lzma.open),
}
_PACKED |= {b"BZh%d1AY" % level: ("bzip2", bz2.open) for level in range(1, 10)}
_OTHER_FORMATS = {
    b"%PDF": "a PDF document",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"GIF8": "an image",
    b"\x89HDF": "an HDF5 or netCDF file",
    b"CDF\x01": "a netCDF file",
    b"CDF\x02": "a netCDF file",
    b"SQLite format": "an SQLite database",
    b"ARROW1": "an Arrow or Feather file",
    b"\x93NUMPY": "a NumPy array",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
    b"RDX": "an R data file",
    b"X\n\x00\x00": "an R data file",
    b"$FL2": "an SPSS file",
    b"<stata_dta>": "a Stata file",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
    b"{\\rtf": "a rich text document",
}
_NOT_THE_DATA = re.compile(r"(^|/)(__MACOSX|\.|metadata|readme|licen[cs]e)|_metadata\.|/$", re.I)


def read_source(
    source: str | os.PathLike, encoding: str | None, sheet: str | None
) -> Grid | pd.DataFrame:
    """A grid, or for a format that has named columns, the table itself. "-" is standard input."""
    if str(source) == "-":
        content = _bounded(sys.stdin.buffer)
    else:
        with open(source, "rb") as stream:
            content = _bounded(stream)
    for _ in range(3):
        if kind := next((v for mark, v in _PACKED.items() if content.startswith(mark)), None):
            with _reading(kind[0]), kind[1](io.BytesIO(content)) as stream:
                content = _bounded(stream)
        elif content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            with _reading("a zip archive or an xlsx workbook"):
                archive = zipfile.ZipFile(io.BytesIO(content))
            if "[Content_Types].xml" in archive.namelist() or "mimetype" in archive.namelist():
                with _reading("an xlsx workbook"):
                    return workbooks.read_xlsx(content, archive, sheet)
            name = _member(archive, sheet)
            with _reading("a zip archive"), archive.open(name) as stream:
                content, sheet = _bounded(stream), None if name == sheet else sheet
        else:
            return _read_unpacked(content, encoding, sheet)
    raise ValueError("The file is an archive within archives; unpack it first.")


def _bounded(stream: IO) -> bytes:
    content = io.BytesIO()
    while block := stream.read(1 << 22):
        if content.write(block) and content.tell() > LARGEST_FILE:
            raise Refusal(
                f"The file holds more than {LARGEST_FILE // 10**6} MB; cut it down first."
            )
    return content.getvalue()


@contextmanager
def _reading(kind: str, advice: str = "") -> Iterator[None]:
    try:
        yield
    except Refusal:
        raise
    except ImportError as error:
        raise ImportError(
            f"Reading {kind} needs cpzoo's 'files' extra: pip install -e '.[files]'."
        ) from error
    except Exception as error:  # each library has errors of its own for a damaged file
        cause = (str(error) or type(error).__name__)[:120].rstrip(".")
        raise ValueError(f"The file is not readable as {kind} ({cause}).{advice}") from error


def _member(archive: zipfile.ZipFile, wanted: str | None) -> str:
    names = archive.namelist()
    found = [name for name in names if not _NOT_THE_DATA.search(name)]
    tables = [n for n in found if re.search(r"\.(csv|tsv|txt|xlsx?|jsonl?|parquet|gz)$", n, re.I)]
    found = [wanted] if wanted is not None and wanted in names else tables or found
    if not found:
        raise ValueError("The zip archive holds no data file.")
    if len(found) > 1:
        raise ValueError(f"Choose a file of the zip archive with --sheet; it has {listed(found)}.")
    return found[0]


def _parquet(content: bytes) -> pd.DataFrame:
    with _reading("Parquet"):
        from pyarrow import parquet

        size = parquet.read_metadata(io.BytesIO(content))
    check_size(size.num_rows, size.num_rows * size.num_columns)
    with _reading("Parquet"):
        table = pd.read_parquet(io.BytesIO(content))
        names = [
            " ".join(filter(None, map(str, n))) if isinstance(n, tuple) else str(n) for n in table
        ]
        table = table.set_axis(names, axis=1)
        table = table.reset_index(drop=table.index.name is None and table.index.dtype.kind == "i")
    for j, dtype in enumerate(table.dtypes):
        if dtype == "object" and pd.api.types.infer_dtype(table.iloc[:, j]) == "decimal":
            table.isetitem(j, table.iloc[:, j].astype(float))
    return table.set_axis(range(1, len(table) + 1)).rename(columns=str)


def _read_unpacked(content: bytes, encoding: str | None, sheet: str | None) -> Grid | pd.DataFrame:
    if content.startswith(b"PAR1"):
        return _parquet(content)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        advice = " It may be damaged or have a password; save it as xlsx or CSV."
        with _reading("an old .xls workbook", advice):
            return workbooks.read_xls(content, sheet)
    other = next((name for mark, name in _OTHER_FORMATS.items() if content.startswith(mark)), None)
    if other or content[257:262] == b"ustar":
        raise ValueError(f"The file is {other or 'a tar archive'}; export its table as CSV.")
    text, guessed = decode(content, encoding)
    if (at := (text := text.rstrip("\0")).find("\0")) >= 0:
        line = text.count("\n", 0, at) + 1
        raise ValueError(
            f"Line {line} has a NUL character, so the file is damaged or is not text. If it is "
            "UTF-16, see --encoding."
        )
    if markup := re.match(r"\s*<(!doctype html|html|table|head|meta|\?xml)", text[:200], re.I):
        kind = "XML" if "xml" in markup[1] else "a web page (HTML)"
        raise ValueError(f"The file is {kind}, whatever its name; export its table as CSV.")
    if guessed:
        warn(
            "The file is not UTF-8, so names were read as Windows-1252; see --encoding.",
            DataWarning,
        )
    return read_json(text) or read_delimited(text)
