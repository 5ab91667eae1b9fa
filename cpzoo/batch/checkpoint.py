"""The CSV file of a run over many series: its result, and the checkpoint it resumes from."""

import csv
import io
import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, TextIO

from cpzoo.data.files import check_writable, is_stream, replacing

COLUMNS = ["p_change", "n_changes", "m", "first_after", "model", "warnings", "error", "effects"]
#: The file's first form ended with the key. Later columns follow it, so the others keep their
#: places.
_FIRST_FORM = ["series", *COLUMNS[:7], "key"]
HEADER = [*_FIRST_FORM, *COLUMNS[7:]]
_JSON = {"p_change", "n_changes", "m", "first_after", "effects"}
# What a spreadsheet would run as a formula, or rewrite as another number or a date.
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_NOT_TEXT = re.compile(
    rf"\s*[=+\-@'].*|[\t\r].*|0\d+|\d{{16,}}|\d+([-/.:e]\d+)+"
    rf"|{_MONTH}[- ]?\d+|\d+[- ]?{_MONTH}|true|false",
    re.IGNORECASE | re.DOTALL,
)


def as_text(value: Any) -> str:
    """With the leading apostrophe that keeps it text in a spreadsheet, if it needs one."""
    return f"'{value}" if _NOT_TEXT.fullmatch(str(value)) else str(value)


def write_rows(stream: TextIO, rows: Any, header: bool = True) -> None:
    """Rows are (name, key, values). Lists are written as JSON."""
    writer = csv.writer(stream, lineterminator="\n", quoting=csv.QUOTE_MINIMAL)
    writer.writerows([HEADER] * header)
    for name, key, row in rows:
        cells = [
            ""
            if row.get(c) is None
            else json.dumps(row[c])
            if c in _JSON
            else as_text(" ".join(row[c].split()))
            for c in COLUMNS
        ]
        series = as_text(name).replace("\r", " ").replace("\n", " ")
        writer.writerow([series, *cells[:7], f"k{key}" if key else "", *cells[7:]])


def _cells(line: str) -> list[str]:
    csv.field_size_limit(max(csv.field_size_limit(), len(line)))
    return next(csv.reader([line]), [])


class Checkpoint(dict):
    """Finished rows by key. With a path, each goes to disk as it is added.

    If the file cannot be written, the run goes on, and ``failure`` says why in the end.
    """

    def __init__(self, path: str | os.PathLike | None) -> None:
        super().__init__()
        self._path, self._stream = None if path is None else Path(path), io.StringIO()
        self._names: dict[str, str] = {}
        self.failure: OSError | None = None
        if path is not None:
            check_writable(path)
        #: A pipe or a device cannot be resumed from, and gets the whole table at the end.
        self._is_file = path is not None and not is_stream(path)
        if self._path and self._path.is_file() and self._path.stat().st_size:
            lines = self._path.read_text("utf-8-sig", errors="replace").split("\n")
            if (header := lines[0].split(",")) not in (HEADER, _FIRST_FORM):
                raise ValueError(
                    f"{path} exists and is not an earlier run's output; choose another file."
                )
            for line in lines[1:]:
                self._restore(header, _cells(line))

    def _restore(self, header: list[str], cells: list[str]) -> None:
        """A line that was cut short, or a row with an error, is tried again."""
        row = dict(zip(header, cells, strict=False))
        if len(cells) == len(header) and len(row["key"]) == 17 and not row["error"]:
            with suppress(json.JSONDecodeError):
                pairs = [(c, row[c]) for c in COLUMNS if row.get(c)]
                self[row["key"][1:]] = {c: json.loads(v) if c in _JSON else v for c, v in pairs}
                self._names[row["key"][1:]] = row["series"].removeprefix("'")

    def __enter__(self) -> "Checkpoint":
        if self._path and self._is_file:
            with suppress(OSError):
                self._rewrite()
                self._stream = self._path.open(
                    "a", encoding="utf-8", errors="backslashreplace", newline=""
                )  # type: ignore[assignment]
        return self

    def __exit__(self, *_: Any) -> None:
        with suppress(OSError):
            self._stream.close()

    def add(self, name: Any, key: str, row: dict[str, Any]) -> None:
        self[key] = {column: value for column, value in row.items() if value is not None}
        try:
            if self._is_file:
                write_rows(self._stream, [(name, key, row)], header=False)
                self._stream.flush()
        except OSError:  # rows after a torn one could not be read back
            self._is_file = False

    def tidy(self, keys: dict[Any, str]) -> None:
        """Put this run's rows in order, in place of older ones for the same series."""
        current = set(map(str, keys))
        others = {key: name for key, name in self._names.items() if name not in current}
        self._names = {key: name for name, key in keys.items()} | others
        try:
            if self._path:
                self._rewrite()
        except OSError as error:
            self.failure = error

    def _rewrite(self) -> None:
        assert self._path is not None
        with (
            replacing(self._path) as temporary,
            temporary.open(
                "w", encoding="utf-8-sig", errors="backslashreplace", newline=""
            ) as stream,
        ):
            write_rows(stream, ((name, key, self[key]) for key, name in self._names.items()))
