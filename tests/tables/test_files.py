"""Small files with the faults of real exports, each with its right reading."""

import gzip
import io
import json
import re
import zipfile
from pathlib import Path

import openpyxl
import pytest

import cpzoo as cz
from cpzoo.tables import delimited, grid, records
from tests.tables.reading import read

FILES = Path(__file__).parent / "files"
HOURS, WEEKS = (72, 0, "2024-04-01", "2024-04-03 23:00:00"), (44, 0, "2021-08-02", "2022-05-30")
DAYS, TWELVE = (60, 0, "2024-01-01", "2024-02-29"), (12, 0, "2024-01-01", "2024-01-12")
SPRING, TWENTY = (40, 0, "2024-03-12", "2024-04-20"), (20, 0, "2024-01-01", "2024-01-20")
TWO_YEARS = (24, 0, "2019-01-01", "2020-12-01")
#: The arguments; how many values, how many missing, the first and last labels; and any warning.
READINGS = {
    "sentinel.csv": (50, 4, "2024-01-01", "2024-12-09", "-999.99 was taken for a missing"),
    "sentinel.csv --missing none": (50, 0, "2024-01-01", "2024-12-09"),
    "sentinel.csv --missing -999.99": (50, 4, "2024-01-01", "2024-12-09"),
    "sentinel_declared.csv": (50, 3, "1970", "2019", "-999 was taken"),
    "ymd_newest_first.csv --column users": DAYS,
    "epoch_ts_newest_first.csv": (40, 0, "2023-11-14 22:14:20", "2023-11-14 22:53:20"),
    "epoch_ms.csv": (40, 0, "2023-11-14 22:13:20", "2023-11-14 22:52:20"),
    "date_hour_sorted_by_value.csv --column Users": (*HOURS, "out of order in time"),
    "date_hour.csv --time 'Date + hour (YYYYMMDDHH)'": HOURS,
    "date_and_time.csv": HOURS,
    "date_and_time.csv --time Date,Time": HOURS,
    "date_and_time.csv --column load --duplicates sum": (3, 0, "2024-04-01", "2024-04-03"),
    "hash_products.csv --by product": (36, *TWELVE[1:]),
    "hash_count_header.csv --column '# of visits'": TWELVE,
    "year_and_week.csv": WEEKS,
    "year_and_week.csv --column cases --time WEEK": WEEKS,
    "yearweek_int.csv": WEEKS,
    "yearweek_dash.csv": WEEKS,
    "isoweek_unpadded.csv": WEEKS,
    "yearweek_int_q1.csv": (12, 0, "2023-01-02", "2023-03-20"),
    "year_and_quarter.csv": (24, 0, "2015Q1", "2020Q4"),
    "fiscal_year.csv": (11, 0, "2000-01", "2010-11"),
    "versions3.csv": (21, 0, "2.1.10", "2.7.12"),
    "versions.csv --time version": (20, 0, "1.1", "1.20"),
    "commits_full.csv --time commit": (40, 0, "b6589fc6", "ca3512f4"),
    "total_unlabelled_notime.csv": (30, 0, "0", "29", "Line 32 .* a total"),
    "total_first_nodate.csv": (30, 0, "0", "29", "Line 2 .* a total"),
    "dst_daily.csv": (42, 0, "2024-03-11", "2024-04-21"),
    "serial_month.csv": (24, 0, "2022-01-01", "2023-12-01"),
    "newline_header.csv --column 'Orders per day'": TWELVE,
    "multiline_notes.csv --column n": TWELVE,
    "multiline_notes_b.csv --column n": TWELVE,
    "far_cell.xlsx": (30, 0, "1990", "2019", "Line 1048576"),
    "stray_last_row.xlsx": (30, 0, "1990", "2019"),
    "year_first_short_a.csv": SPRING,
    "ddmmyyyy_a.csv": SPRING,
    "ddmmyyyy_a.csv --time-format %d%m%Y": SPRING,
    "month_day_no_year_a.csv": (40, 0, "Mar 12", "Apr 20"),
    "newest_first_unparsed_a.csv": (30, 0, "2024-03-12", "2024-03-13 05:00:00"),
    "hour_24_a.csv": (48, 0, "2022-06-13 01:00:00", "2022-06-15"),
    "season_codes_a.txt": TWO_YEARS,
    "comment_prose_header_a.txt --column 3": TWO_YEARS,
    "numeric_header_a.txt --column 3": (20, 0, "0", "19", "Line 1 .* taken for codes"),
    "numeric_header_a.txt --column 3 --header-line 0": (21, 0, "0", "20"),
    "dash_is_zero_a.csv": (24, 10, *TWO_YEARS[2:], "pass --zero '-'"),
    "dash_is_zero_a.csv --zero -": (24, 3, *TWO_YEARS[2:]),
    "dash_is_zero_a.csv --missing -": (24, 10, *TWO_YEARS[2:]),
    "uncomputed_formulas_a.xlsx": (20, 8, *TWENTY[2:], "Line 14 .* formula with no stored"),
    "repeated_name_a.txt": (96, 0, "2001-01-01", "2008-12-01"),
    "parquet_two_level_a.parquet --column 'Close ACME'": TWENTY,
    "parquet_decimal_a.parquet": TWENTY,
    "wide_years.csv --by 'Country Name'": (60, 0, "2000", "2019"),
    "wide_years.csv --column BOR": (20, 0, "2000", "2019"),
    "wide_dates.csv --by Region": (60, 0, "2024-01-01", "2024-01-20"),
    "year_month_grid.csv": (120, 4, "2010-01-01", "2019-12-01"),
    "year_month_grid.csv --column Dec": (10, 1, "2010", "2019"),
    "ons_month.csv": (24, 0, "2010Q1", "2015Q4", "mixes years and quarters"),
    "meta_date_row.csv --column orders": DAYS,
    "meta_date_row.csv --header-line 4": DAYS,
    "meta_number_row.csv --column rain": (30, 0, "1980", "2009"),
    "ticker_rows.csv --column Close": (*DAYS, "Line 2 was taken for units"),
    "units_row.csv": (*DAYS, "Line 2 was taken for units"),
    "units_row.csv --header-line 1": (*DAYS, "Line 2 was taken for units"),
    "met_like.txt": (24, 0, "2020-01-01", "2021-12-01"),
    "two_tables_b.csv": (14, 0, "0", "13", "second table starts on line 19"),
    "two_tables_b.csv --header-line 19 --column Views": (2, 0, "0", "1"),
    "colon_missing.csv": (12, 1, "2020-01-01", "2020-12-01"),
    "less_than_one.csv": (20, 0, "2024-01-01", "2024-05-13", "'<1'.*half of that bound"),
    "array.json": TWELVE,
    "lines.jsonl": DAYS,
    "daily.zip": (20, 0, "2024-03-01", "2024-03-20"),
    "daily.csv.gz": (20, 0, "2024-03-01", "2024-03-20"),
    "typo_year.csv --gaps skip": (30, 0, "2024-01-01", "2204-01-14", "out of order"),
}


@pytest.mark.parametrize("arguments", READINGS)
def test_each_file_is_read_right(arguments):
    name, _, flags = arguments.partition(" ")
    values, missing, first, last, *warning = READINGS[arguments]
    _, what, warnings = read(FILES / name, flags)
    size = 8 if "commit" in name else None
    assert (what.values, what.missing, what.first[:size], what.last[:size]) == (
        values,
        missing,
        first,
        last,
    )
    assert re.search(warning[0], warnings) if warning else not warnings


def test_values_follow_their_times_whatever_the_order_of_the_rows():
    by_value, by_time = (
        read(FILES / name)[0] for name in ("date_hour_sorted_by_value.csv", "date_hour.csv")
    )
    assert by_value.equals(by_time)
    assert read(FILES / "ymd_newest_first.csv")[0].iloc[[0, -1]].tolist() == [15, 59]
    assert read(FILES / "year_month_grid.csv")[0]["2011-02-01"] == 0.03
    assert read(FILES / "wide_dates.csv", "--column South")[0].iloc[:3].tolist() == [9, 19, 7]


@pytest.mark.parametrize(
    "name", ["year_first_short_a", "month_day_no_year_a", "newest_first_unparsed_a"]
)
def test_a_rise_stays_a_rise(name):
    y = read(FILES / f"{name}.csv")[0]
    assert y.iloc[:10].max() < y.iloc[-10:].min()


def test_the_names_that_a_message_lists_can_be_passed_back():
    with pytest.raises(ValueError, match="Choose the series") as error:
        read(FILES / "long_names_a.csv")
    name = re.findall("'(.*?)'", str(error.value))[2]
    for given in (name, f"{name[:37]}..."):
        assert read(FILES / "long_names_a.csv", f"--column '{given}'")[0].iloc[0] == 141.4


def test_row_order_is_announced():
    assert "in row order" in str(read(FILES / "total_first_nodate.csv")[1])
    assert "in row order" in str(read(FILES / "versions3.csv")[1])
    assert "row order" not in str(read(FILES / "fiscal_year.csv")[1])


def test_in_python_a_line_break_stays_and_a_grid_is_stacked_on_request():
    assert (
        cz.data.read_table(FILES / "newline_cell.csv")["note"].iloc[2] == "first line\nsecond line"
    )
    assert cz.data.read_table(FILES / "year_month_grid.csv").shape == (10, 12)
    assert cz.data.read_table(FILES / "year_month_grid.csv", stack=True).shape == (120, 1)
    assert list(cz.data.read_table(FILES / "wide_dates.csv")) == ["North", "South", "East"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("typo_year.csv", "Line 15 has the time 2204-01-14"),
        ("gap_50_days.csv", "Line 22 .* gap of about 4,319,980"),
        ("isoweek_bad53.csv", "Line 15 .*'2014-W53'"),
        ("old_excel.xls", "old .xls workbook.*save it as xlsx or CSV"),
        ("parquet_null_time_a.parquet", "Line 5 has no time"),
        ("nul_in_text.csv", "Line 2 has a NUL"),
        ("wide_years.csv", "Time runs across the columns.*--by 'Country Name'"),
    ],
)
def test_what_is_refused_names_its_cause_briefly(name, cause):
    with pytest.raises(ValueError, match=cause) as error:
        read(FILES / name)
    assert len(str(error.value)) < 250


def test_a_very_wide_table_is_read_and_its_names_are_cut_short(tmp_path):
    rows = [["date", *(f"c{j}" for j in range(30_000))]]
    rows += [
        [f"2024-01-{day:02}", *(str(day * j % 10) for j in range(30_000))] for day in range(1, 9)
    ]
    (path := tmp_path / "wide.csv").write_text("\n".join(map(",".join, rows)))
    assert read(path, "--column c7")[0].tolist() == [7, 4, 1, 8, 5, 2, 9, 6]
    with pytest.raises(ValueError, match=r"'c6'\] and 29,993 more\. For the changes"):
        read(path)


def test_what_unpacks_hugely_is_refused(tmp_path):
    openpyxl.Workbook().save(book := io.BytesIO())
    with zipfile.ZipFile(book, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", b"<row><c><v>1</v></c></row>" * 10**6)
    (path := tmp_path / "file").write_bytes(book.getvalue())
    with pytest.raises(ValueError, match="unpacks to 26 MB"):
        read(path)
    path.write_bytes(gzip.compress(b"1\n" * 10**6) * 101)
    with pytest.raises(ValueError, match="more than 200 MB"):
        read(path)
    path.write_bytes(gzip.compress(b"1\n" * 10**6) * 9)
    with pytest.raises(ValueError, match="too large, with 9,000,000 rows"):
        read(path)


@pytest.mark.parametrize(
    ("content", "rows", "cells"),
    [
        ("v\n" + "1.5\n" * 2000, 2001, 2001),
        ("a,b\n\n" + '1,"x,y"\n\n' * 2000, 2001, 4002),
        (("1 " * 100 + "\n") * 100, 100, 10_000),
        (("1;" * 99 + "1\n") * 100, 100, 10_000),
        (json.dumps([1] * 2000), 2000, 2000),
        (json.dumps([{"t": 1, "note": "a,[b"}] * 2000), 2000, 4000),
        (json.dumps({"data": {"t": [1] * 2000, "v": [2] * 2000}}), 2000, 4000),
        ('{"t": 1, "v": 2}\n' * 2000, 2000, 4000),
    ],
    ids=["column", "quoted", "aligned", "wide", "numbers", "records", "lists", "lines"],
)
def test_what_is_too_large_is_counted_before_it_is_parsed(
    tmp_path, monkeypatch, content, rows, cells
):
    for module in (grid, delimited, records):
        monkeypatch.setattr(module, "MOST_ROWS", 1000)
        monkeypatch.setattr(module, "MOST_CELLS", 9000)
    monkeypatch.setattr(grid.Grid, "add", None)
    monkeypatch.setattr(records, "_tables", None)
    (path := tmp_path / "file").write_text(content)
    with pytest.raises(ValueError, match=f"with {rows:,} rows and {cells:,} cells"):
        read(path)
