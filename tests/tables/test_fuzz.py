"""Whatever a file holds, reading it gives a table or a short ValueError."""

import gzip
import io
import json
import warnings
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cpzoo as cz
from tests.tables.reading import read

EXAMPLES = 150
SAMPLES = sorted(p for p in (Path(__file__).parent / "files").iterdir() if p.suffix != ".xlsx")
ODD = st.sampled_from(
    [
        *(
            "",
            " ",
            "NA",
            "#",
            "# a",
            "Total",
            '"',
            '""',
            "-999",
            "1e999",
            "nan",
            "inf",
            "0",
            "-0",
            "<1",
        ),
        *("9" * 30, "0000-00-00", "9999-12-31", "2024-02-30", "0001-01-01", "2024-W54", "2024Q7"),
        *(
            "1/2/3",
            "13/13/13",
            "25:61",
            "Jan",
            "true",
            "1,5",
            "1.10",
            "٣",
            "²",
            "2024-01-01T00:00+25:00",
        ),
    ]
) | st.text(max_size=5)
NAMES = st.sampled_from(
    [
        "date",
        "Time",
        "year",
        "month",
        "week",
        "day",
        "hour",
        "quarter",
        "ts",
        "version",
        "v",
        "",
        "2020",
    ]
)
LAYOUTS = ["%F", "%Y%m%d", "%d/%m/%y", "%Y", "%m", "%H:%M", "%GW%V", "%Y%m", "%b %Y", "%F %T+01:00"]
FLAGS = st.sampled_from(
    [
        *("", "", "--column v", "--time date", "--time year,month", "--by v", "--duplicates sum"),
        *("--count-per day", "--header-line 2", "--header-line 0", "--dayfirst", "--gaps skip"),
    ]
)


@st.composite
def tables(draw):
    """Columns of times and numbers under likely names, with a few cells and rows spoiled."""
    size, step = draw(st.integers(1, 16)), draw(st.sampled_from(["D", "MS", "YS", "h", "W"]))
    times, columns = pd.date_range("2019-12-01", periods=size, freq=step), []
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.sampled_from([0, 1990, 44562, 202001, 1_700_000_000, -3.5]))
        counted = [start + k for k in range(size)]
        cells = draw(st.sampled_from([counted, counted, *(times.strftime(f) for f in LAYOUTS)]))
        columns.append([draw(NAMES), *cells])
    rows = [
        list(row)
        for row in (columns if draw(st.integers(0, 5)) == 0 else zip(*columns, strict=True))
    ]
    for _ in range(draw(st.integers(0, 3))):
        row = draw(st.sampled_from(rows))
        row[draw(st.integers(0, len(row) - 1))] = draw(ODD)
    for _ in range(draw(st.integers(0, 2))):
        rows.insert(draw(st.integers(0, len(rows))), draw(st.lists(ODD, max_size=5)))
    return rows


def as_workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([c if not isinstance(c, str) or c.isprintable() else "?" for c in row])
    book.save(content := io.BytesIO())
    return content.getvalue()


WRITERS = [
    *(
        lambda rows, d=d: "\n".join(d.join(map(str, row)) for row in rows).encode()
        for d in [*",,;\t| ", "  "]
    ),
    lambda rows: json.dumps(rows).encode(),
    lambda rows: "\n".join(
        json.dumps(dict(zip(map(str, rows[0]), r, strict=False))) for r in rows
    ).encode(),
    as_workbook,
]
DOCUMENTS = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | ODD,
    lambda inner: (
        st.lists(inner, max_size=5)
        | st.dictionaries(NAMES | st.sampled_from(["data", "columns", "index"]), inner)
    ),
    max_leaves=15,
)


def check(folder, content, flags):
    (path := folder.getbasetemp() / "fuzzed").write_bytes(content)
    for reader in (lambda: read(path, flags)[0], lambda: cz.data.read_table(path)):
        try:
            with warnings.catch_warnings(action="ignore"):
                table = reader()
        except ValueError as error:
            table = error
        if isinstance(table, ValueError):
            assert len(str(table)) < 700
        else:
            assert table.index.is_unique
            assert len(table) < 100_000


@settings(max_examples=EXAMPLES)
@given(tables(), st.sampled_from(WRITERS), FLAGS)
@pytest.mark.thorough
def test_spoiled_tables(tmp_path_factory, rows, write, flags):
    check(tmp_path_factory, write(rows), flags)


@settings(max_examples=EXAMPLES)
@given(st.data(), st.sampled_from(SAMPLES), FLAGS)
@pytest.mark.thorough
def test_damaged_files(tmp_path_factory, data, sample, flags):
    content = sample.read_bytes()
    for _ in range(data.draw(st.integers(1, 3))):
        at, length = (
            data.draw(st.integers(0, len(content))),
            data.draw(st.sampled_from([0, 1, 9, 9999])),
        )
        content = (
            content[:at]
            + data.draw(st.binary(max_size=2) | ODD.map(str.encode))
            + content[at + length :]
        )
    check(tmp_path_factory, gzip.compress(content) if at % 7 == 0 else content, flags)


@settings(max_examples=EXAMPLES)
@given(DOCUMENTS)
@pytest.mark.thorough
def test_any_json(tmp_path_factory, document):
    check(tmp_path_factory, json.dumps(document).encode(), "")
