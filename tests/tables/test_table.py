import numpy as np
import pandas as pd
import pytest

import cpzoo as cz
from cpzoo.data.calendar import following

DATES = pd.date_range("2024-01-10", periods=6)
VALUES = [1234.5, 987.0, np.nan, 2001.25, 15.0, -3.5]
CLEAN = "date,sales\n" + "".join(
    f"{d:%Y-%m-%d},{'' if v != v else v}\n" for d, v in zip(DATES, VALUES, strict=True)
)


def lines(date, cells, separator=",", header=("date", "sales")):
    rows = [header, *zip(DATES.strftime(date), cells, strict=True)]
    return "\n".join(map(separator.join, rows))


PLAIN = ["1234.5", "987", "", "2001.25", "15", "-3.5"]
HEADER, *ROWS = CLEAN.splitlines()
SPELLINGS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "german": lines(
        "%d.%m.%Y", ["1.234,5", "987", "-", "2.001,25", "15", "-3,5"], ";", ("Datum", "Sales")
    ),
    "thousands": lines("%m/%d/%y", ['"$1,234.50"', "987", "N/A", '"2,001.25"', "15", "(3.5)"]),
    "spaces": lines(
        "%d %b %Y",
        ["1 234.5", " 987 ", "NULL", "2\xa0001.25", "15", "\u22123.5"],
        ", ",
        (" DATE", "Sales "),
    ),
    "title and blank rows": "Shop report, 2024 edition\n\n"
    + CLEAN.replace("\n2024-01-13", "\n,\n\n2024-01-13"),
    "newest first": "\n".join([HEADER, *ROWS[::-1]]),
    "a gap in the calendar": "\n".join([HEADER, *ROWS[:2], *ROWS[3:]]),
    "compact dates": lines("%Y%m%d", PLAIN),
    "long dates": lines('"%B %d, %Y"', PLAIN),
    "date parts": lines("%Y,%m,%d", PLAIN, header=("Year,Month,Day", "sales")),
}


def read(tmp_path, content, *arguments, **options):
    path = tmp_path / "file"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return cz.data.read_table(path, *arguments, **options)


def assert_clean(table):
    assert table.index.tolist() == DATES.tolist()
    np.testing.assert_array_equal(table.iloc[:, 0], VALUES)


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_gives_the_clean_result(tmp_path, name):
    assert_clean(read(tmp_path, SPELLINGS[name], ["sales"]))


def test_workbooks_and_parquet(tmp_path):
    table = pd.DataFrame({"sales": VALUES}, DATES.rename("date"))
    table.to_excel(tmp_path / "y.xlsx", startrow=2, startcol=1)
    table.to_parquet(tmp_path / "y.parquet")
    for name in ("y.xlsx", "y.parquet"):
        assert_clean(cz.data.read_table(tmp_path / name))


def test_guesses_are_announced(tmp_path):
    with pytest.warns(cz.DataWarning, match="Windows-1252"):
        assert list(read(tmp_path, CLEAN.replace("sales", "Umsätze").encode("cp1252"))) == [
            "Umsätze"
        ]
    with pytest.warns(cz.DataWarning, match="footer"):
        assert_clean(read(tmp_path, CLEAN + "Total,4234.25\nSource: our own books\n"))
    with pytest.warns(cz.DataWarning, match="Blank rows"):
        assert read(tmp_path, "y\n1\n\n2\nNA\n3\n")["y"].fillna(0).tolist() == [1, 2, 0, 3]


@pytest.mark.parametrize(
    ("text", "flag", "options", "first"),
    [
        ("date,y\n01/02/2024,1\n01/03/2024,2", "--dayfirst", {"dayfirst": True}, ("2024-02-01", 1)),
        ("year;y\n2001;1.234\n2002;2.345", "--decimal", {"decimal": ","}, ("2001", 1234)),
        ("year,y\n2001,1\n2001,2\n2002,5", "--duplicates", {"duplicates": "sum"}, ("2001", 3)),
        (
            "a,b\n2024-01-01,2024-02-01\n2024-01-02,2024-02-03",
            "--time",
            {"time": "a", "count_per": "month"},
            ("2024-01", 2),
        ),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(tmp_path, text, flag, options, first):
    with pytest.raises(ValueError, match=flag):
        read(tmp_path, text)
    table = read(tmp_path, text, **options)
    assert str(table.index[0]).startswith(first[0])
    assert table.iloc[0, 0] == first[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("987.0", "98x7"), "Line 3 of column 'sales' has '98x7'"),
        (CLEAN.replace("987.0", "1,987.0"), "Line 3 has 3 fields"),
        (CLEAN.replace("01-12", "13-42"), "Line 4.*not a date"),
        ("", "empty"),
        ("date,sales\n", "no data"),
    ],
)
def test_a_damaged_file_names_the_line(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)


def test_one_column_with_decimal_commas_or_no_header(tmp_path):
    assert read(tmp_path, "Wert\n1,5\n2\n3,25\n")["Wert"].tolist() == [1.5, 2, 3.25]
    assert read(tmp_path, "4\n5\n7\n").iloc[:, 0].tolist() == [4, 5, 7]


@pytest.mark.parametrize("frequency", ["B", "ME", "QS", "YS", "W", "15min", "D"])
def test_calendars_are_filled_and_continued(tmp_path, frequency):
    dates = pd.date_range("2023-01-01", periods=22, freq=frequency)
    table = read(tmp_path, pd.DataFrame({"y": 1}, dates[:20].delete(7).rename("date")).to_csv())
    assert table.index.tolist() == dates[:20].tolist()
    assert following(table.index, 2).tolist() == dates[20:].tolist()


def test_events_are_counted_per_period(coal):
    assert (
        cz.data.count_events(cz.datasets.load("coal_dates").index, "year").to_dict()
        == coal.to_dict()
    )
