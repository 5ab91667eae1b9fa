"""One series in the layouts of statistics offices, weather services and analytics tools."""

import bz2
import io
import json
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cpzoo as cz
from tests.tables.reading import read

VALUES = [round(12 + 5 * np.sin(t * 1.7) + t / 10, 1) for t in range(24)]
MONTHS, DAYS = (pd.date_range("2019-01-01", periods=24, freq=step) for step in ("MS", "D"))
HOURS, WEEKS = (
    pd.date_range("2019-01-31 13:00", periods=24, freq="h"),
    pd.date_range("2019-10-07", periods=24, freq="7D"),
)
YEARS = pd.Index(range(1990, 2014))


def rows(pattern, times=DAYS):
    return "".join(
        pattern.format(t=t, v=v, i=i, c=str(v).replace(".", ",")) + "\n"
        for i, (t, v) in enumerate(zip(times, VALUES, strict=True))
    )


def across(pattern, times, separator=","):
    return separator.join(pattern.format(t=t, v=v) for t, v in zip(times, VALUES, strict=True))


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, text in members.items():
            archive.writestr(f"{name}.csv", text)
    return content.getvalue()


def grid(header, separator):
    lines = [
        separator.join(map(str, [2019 + k, *VALUES[12 * k : 12 * k + 12], 99.5])) for k in (0, 1)
    ]
    return "\n".join([separator.join(header), *lines])


PLAIN, ISO = "date,v\n" + rows("{t:%F},{v}"), DAYS.strftime("%F").tolist()
NAMES = MONTHS[:12].strftime("%b").tolist()
GERMAN = [
    "Januar",
    "Februar",
    "März",
    "April",
    "Mai",
    "Juni",
    "Juli",
    "August",
    "September",
    "Oktober",
    "November",
    "Dezember",
]
QUARTERS = pd.period_range("2019Q1", periods=24, freq="Q")
COMING = pd.date_range(str(pd.Timestamp.now().year), periods=24, freq="MS")
FISCAL = [f"{year}/{(year + 1) % 100:02}" for year in YEARS]
#: The content, the flags, the times, and any warning.
LAYOUTS = {
    "commented header": (
        '# Source: "a lab, 2020\n#\n# year month  mean\n'
        + rows("  {t.year}  {t.month:3}  {v:6}", MONTHS),
        "",
        MONTHS,
    ),
    "commented csv header": (
        "# STN: 260\n# STN,YYYYMMDD,   TG\n\n" + rows("  260,{t:%Y%m%d}, {v}"),
        "--column TG",
        DAYS,
    ),
    "commented units": (
        "#YY  MM DD hh mm WSPD\n#yr  mo dy hr mn m/s\n" + rows("{t:%Y %m %d %H %M} {v}", HOURS),
        "",
        HOURS,
        "units",
    ),
    "no header": (rows("{t.year};{t:%m};{v}", MONTHS), "", MONTHS),
    "a commented-out row": (
        PLAIN.replace("2019-01-05", "#2019-01-05,1\n# checked\n2019-01-05"),
        "",
        DAYS,
    ),
    "station table": (
        "Hill Top\nEstimated data is marked with a * after the value.\n"
        "   yyyy  mm   tmax    rain\n              degC      mm\n"
        + rows("   {t.year}  {t.month:2}   {v:4}     ---", MONTHS).replace("12.0 ", "12.0*", 1)[:-1]
        + "  Provisional\nSite closed\n",
        "--column tmax",
        MONTHS,
        "units.*footer.*number alone",
    ),
    "blank cells in aligned text": (
        "Date        Wind  Mean temp\n"
        + rows("{t:%F}   {i:3}  {v:9}").replace("    3  ", "       "),
        "--column 'Mean temp'",
        DAYS,
    ),
    "markdown": ("| date | v |\n|---|---:|\n" + rows("| {t:%F} | {v} |"), "", DAYS),
    "gauge formats": (
        "# data\nagency\tdatetime\tflow\n5s\t20d\t14n\n" + rows("X\t{t:%F}\t{v}"),
        "",
        DAYS,
        "units",
    ),
    "units in brackets": (
        "Time,Power\n(UTC),[kW]\n" + rows("{t:%F %H:%M},{v}", HOURS),
        "",
        HOURS,
        "units",
    ),
    "a small table first": (
        "latitude,longitude,elevation\n52.5,13.4,38.0\n\ntime,temperature (°C)\n"
        + rows("{t:%FT%H:%M},{v}", HOURS),
        "",
        HOURS,
    ),
    "many facts first": (
        "".join(f"Fact {k},{k}\n" for k in "123456789") + "\nyear,v\n" + rows("{t},{v}", YEARS),
        "",
        YEARS,
        "Another table",
    ),
    "facts with no blank line": (
        "Station,Hill Top\nHeight,120\nyear,v\n" + rows("{t},{v}", YEARS),
        "",
        YEARS,
    ),
    "a fenced header": (
        "-BEGIN HEADER-\nDates: 01/01/2019 through 01/24/2019\n-END HEADER-\nYEAR,DOY,T2M\n"
        + rows("{t.year},{t.day_of_year},{v}"),
        "",
        DAYS,
    ),
    "short part names": (
        "YEAR,MO,DY,HR,T2M\n" + rows("{t.year},{t.month},{t.day},{t.hour},{v}", HOURS),
        "",
        HOURS,
    ),
    "month names": ("Year,Month,v\n" + rows("{t:%Y,%B},{v}", MONTHS), "", MONTHS),
    "periods with averages": (
        "Year,Period,Value\n" + rows("{t:%Y,M%m},{v}", MONTHS) + "2020,M13,1\n",
        "",
        MONTHS,
        "total",
    ),
    "a date and an hour": ("Date,Hour,v\n" + rows("{t:%F},{t.hour},{v}", HOURS), "", HOURS),
    "a date and a clock": (
        "Datum;Uhrzeit;Wert\n" + rows("{t:%d.%m.%Y;%H:%M};{c}", HOURS),
        "",
        HOURS,
    ),
    "a date and a clock, aligned": ("date time v\n" + rows("{t:%F %T} {v}", HOURS), "", HOURS),
    "twelve-hour clock": ("When,v\n" + rows('"{t:%m/%d/%Y %I:%M %p}",{v}', HOURS), "", HOURS),
    "station id and date": (
        "STATIONS_ID;MESS_DATUM; TMK;eor\n" + rows("  433;{t:%Y%m%d};  {v};eor"),
        "--column TMK",
        DAYS,
    ),
    "a span of years, then an unnamed grid": (
        "2019 2020\n"
        + "\n".join(" ".join(map(str, [2019 + k, *VALUES[12 * k : 12 * k + 12]])) for k in (0, 1)),
        "",
        MONTHS,
    ),
    "months down, years across": (
        "Month,2019,2020\n"
        + "".join(f"{name},{VALUES[k]},{VALUES[k + 12]}\n" for k, name in enumerate(NAMES))
        + "Total,1,2",
        "",
        MONTHS,
    ),
    "years above months": (
        f",2019{',' * 12}2020{',' * 11}\nItem,{','.join(NAMES * 2)}\nSales,"
        + across("{v}", MONTHS),
        "",
        MONTHS,
    ),
    "a year beside its first month": (
        "Year,Month,v\n"
        + rows("{t[0]},{t[1]},{v}", [(str(t.year) * (t.month == 1), t.month) for t in MONTHS]),
        "",
        MONTHS,
    ),
    "German months": (
        ";;Index\n;;2020=100\n"
        + rows("{t[0]};{t[1]};{c}", [(t.year, GERMAN[t.month - 1]) for t in MONTHS]),
        "",
        MONTHS,
    ),
    "French quarters, newest first": (
        "Période;v\n" + "\n".join(rows("{t.year}-T{t.quarter};{v}", QUARTERS).split()[::-1]),
        "",
        QUARTERS,
    ),
    "intervals, newest first": (
        "MTU,v\n"
        + "\n".join(rows("{t:%d.%m.%Y %H:00} - {t:%d.%m.%Y %H:59},{v}", HOURS).splitlines()[::-1]),
        "",
        HOURS,
    ),
    "months as decimals": (
        "Date,v\n" + rows("{t},{v}", [float(f"{t:%Y.%m}") for t in MONTHS]),
        "",
        MONTHS,
    ),
    "a forecast's short years": ("Month,v\n" + rows("{t:%d-%b-%y},{v}", COMING), "", COMING),
    "a measured time": ("build,time\n" + rows("{t},{v}", range(7, 31)), "", range(7, 31)),
    "row order on request": ("year,v\n" + rows("2019,{v}"), "--time none --column v", range(24)),
    "decimal commas alone": (rows("{c}"), "--decimal ,", range(24)),
    "a column by its number": (rows("{t:%F},0.5,{v}"), "--column 3", DAYS),
    "a unit in each cell": ("date,v\n" + rows("{t:%F},{v} MiB"), "", DAYS, "in MiB"),
    "lists of pairs": (
        json.dumps({"a": [[t, 1] for t in ISO], "b": list(zip(ISO, VALUES, strict=True))}),
        "--column b",
        DAYS,
    ),
    "json in a code fence": (
        "```json\n// sales\n" + json.dumps({"date": ISO, "v": VALUES}) + "\n```\n",
        "",
        DAYS,
    ),
    "lists far apart": (json.dumps({"date": ISO, "quote": [{"close": VALUES}]}), "", DAYS),
    "two lists of records": (
        json.dumps(
            {
                "a": [{"date": t, "v": v} for t, v in zip(ISO, VALUES, strict=True)],
                "b": [{"date": t, "v": 0} for t in ISO[1:]],
            }
        ),
        "",
        DAYS,
        "other tables",
    ),
    "compact minutes": ("stamp,v\n" + rows("{t:%Y%m%d%H%M},{v}", HOURS), "", HOURS),
    "compact months": ("ym,v\n" + rows("{t:%Y%m},{v}", MONTHS), "", MONTHS),
    "months after a point": ("Month,v\n" + rows("{t:%Y.%m},{v}", MONTHS), "", MONTHS),
    "days of the year": ("date,v\n" + rows("{t:%Y%j},{v}"), "", DAYS),
    "nanoseconds": ("x,v\n" + rows("{t.value},{v}", HOURS), "", HOURS),
    "weeks": ("period,v\n" + rows("{t:%GW%V},{v}", WEEKS), "", WEEKS),
    "weeks from Sunday": (
        "FLU REPORT\nREGION,YEAR,WEEK,ILI\n"
        + rows(
            "X,{t[0]},{t[1]},{v}", [(2014 + (w > 53), w - 53 * (w > 53)) for w in range(40, 64)]
        ),
        "--column ILI",
        pd.date_range("2014-09-28", periods=24, freq="7D"),
    ),
    "years and months mixed": (
        '"Title","Sales"\n"Unit","m"\n"Release date","23-12-2024"\n"2019","1"\n"2020","2"\n'
        + rows('"{t:%Y %b}","{v}"', MONTHS).upper(),
        "",
        MONTHS,
        "mixes years and months",
    ),
    "fiscal years, newest first": (
        "\n".join(["FY,v", *rows("{t},{v}", FISCAL).split()[::-1]]),
        "",
        FISCAL,
    ),
    "calendar versions": (
        "version,v\n" + rows("2024.1.{i},{v}"),
        "",
        [f"2024.1.{i}" for i in range(24)],
    ),
    "build numbers": (
        "build,v\n" + rows("{t},{v}", range(201001, 201025)),
        "--time build",
        range(201001, 201025),
    ),
    "flags across": (
        "freq,geo\\TIME_PERIOD\t"
        + across("{t} ", YEARS, "\t")
        + "\nA,AT\t"
        + across("{v} p", YEARS, "\t")
        + "\nA,BE\t"
        + across(": ", YEARS, "\t"),
        "--column A,AT",
        YEARS,
        "number alone",
    ),
    "one row across": (
        "Series,"
        + across("{t} [YR{t}]", YEARS)
        + ",\nGDP,"
        + across("{v}", YEARS)
        + ",\n\nLast Updated: 12/16/2024",
        "",
        YEARS,
    ),
    "months across": (
        "State,Lat,"
        + across("{t:%Y-%m}", MONTHS)
        + "\nA,1.5,"
        + across("{v}", MONTHS)
        + "\nB,2.5,"
        + across("1", MONTHS),
        "--by State",
        MONTHS,
    ),
    "a grid with annual means": ("Anomalies\n" + grid(["Year", *NAMES, "J-D"], ","), "", MONTHS),
    "an aligned grid": (grid(["year", *map(str.lower, NAMES), "ann"], "   "), "", MONTHS),
    "totals above and within": (
        PLAIN.replace("v\n", "v\nGrand total,300\n").replace(
            "2019-01-09", "Week 1 total,70\n2019-01-09"
        )
        + ",300\n",
        "",
        DAYS,
        "total.* 2 more",
    ),
    "a series called Total": (
        "region,date,v\n" + rows("Total,{t:%F},{v}") + rows("North,{t:%F},1"),
        "--by region",
        DAYS,
    ),
    "a sum under one column": ("v\n" + rows("{v}") + f"{sum(VALUES):.1f}", "", range(24), "total"),
    "several tickers": (
        "Price,Close,Close\nTicker,AA,BB\nDate,,\n" + rows("{t:%F},1,{v}"),
        "--column 'Close BB'",
        DAYS,
        "units",
    ),
    "a pandas series": (",0\n" + rows("{t:%F},{v}"), "", DAYS),
    "R's row names": ('"v"\n' + rows('"r{i}" {v}'), "", range(24)),
    "spaces after quotes": ('"date" ,"v"\n' + rows('"{t:%F}" ,"{v}" '), "", DAYS),
    "bzip2": (bz2.compress(PLAIN.encode()), "", DAYS),
    "an archive with metadata": (zipped(API_data=PLAIN, Metadata_Country="a,b"), "", DAYS),
    "a file of an archive": (zipped(a="x\n1", b=PLAIN), "--sheet b.csv", DAYS),
    "json columns": (
        json.dumps({"units": {"v": "mm"}, "daily": {"time": ISO, "v": VALUES}}),
        "",
        DAYS,
    ),
    "json nested records": (
        '[{"page": 1}, ['
        + across('{{"date": "{t}", "a": {{"id": "x"}}, "value": {v}}}', YEARS)
        + "]]",
        "",
        YEARS,
    ),
    "json pairs": (
        '{"result": [{"values": ['
        + across('[{t}, "{v}"]', [t.value // 10**9 for t in HOURS])
        + "]}]}",
        "",
        HOURS,
    ),
    "json by date": (json.dumps(dict(zip(ISO, VALUES, strict=True))), "", DAYS),
    "json numbers": (json.dumps(VALUES), "", range(24)),
    **{
        f"json from pandas, {orient}": (
            pd.DataFrame({"v": VALUES}, ISO).to_json(orient=orient),
            "",
            DAYS,
        )
        for orient in ("columns", "index", "split", "table")
    },
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_same_series(tmp_path, name):
    content, flags, times, *warning = LAYOUTS[name]
    (path := tmp_path / "file").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    y, _, warnings = read(path, flags)
    assert (y.index.tolist(), y.tolist()) == (list(times), VALUES)
    assert re.search(warning[0], warnings) if warning else not warnings


def test_an_old_workbook():
    y = read(Path(__file__).parent / "files" / "daily.xls")[0]
    assert (y.index.tolist(), y.tolist()) == (DAYS.tolist(), VALUES)


def test_hours_across_a_change_of_the_clocks_stay_local_and_even(tmp_path):
    times = pd.date_range("2024-10-26 20:00", periods=24, freq="h", tz="Europe/Paris")
    for pattern in ("{t}", "{t:%F %T %Z}"):
        (path := tmp_path / "file").write_text("time,v\n" + rows(pattern + ",{v}", times))
        assert list(map(str, read(path)[0].index)) == list(map(str, times))


@pytest.mark.parametrize(
    ("values", "flags", "missing", "warning"),
    [
        ([3.1, -9999, 2.5, -4.0, 1, 2], "", 1, "-9999 was taken"),
        ([3.1, 99.99, 2.5, 4.0, 1, 2], "", 1, "99.99 was taken"),
        ([990, 999, 1004, 870, 1, 2], "", 0, ""),
        ([19, 999, 29, 49, 999, 19], "", 0, "999 may be a code"),
        ([-99, -250, 120, 15, 1, 2], "", 0, ""),
        ([80, -1, 95, 60, 70, 75], "", 0, "--missing -1"),
        ([80, -1, 95, "M?", 70, 75], "--missing -1,M?", 2, ""),
        ([80, "[x]", 95, 60, 70, 75], "", 1, "read as missing"),
    ],
)
def test_a_code_is_missing_only_if_it_stands_apart(tmp_path, values, flags, missing, warning):
    (path := tmp_path / "file").write_text("\n".join(map(str, ["v", *values])))
    _, what, warnings = read(path, flags)
    assert what.missing == missing
    assert warning in warnings if warning else not warnings


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.5 s", "845 ms", "NA", "2 min"], [1.5, 0.845, np.nan, 120]),
        (["950", "1.2K", "3M", "2B"], [950, 1200, 3e6, 2e9]),
        (["512 B", "1 KiB", "2 kB"], [512, 1024, 2000]),
        (["2:05:01", "0:00:30", "10:00:00"], [7501, 30, 36_000]),
        (["5.5 CR", "2 DR", "1 CR"], [5.5, -2, 1]),
    ],
)
def test_units_are_converted(tmp_path, cells, values):
    (path := tmp_path / "file").write_text(
        "year,v\n" + "".join(f"{2000 + k},{c}\n" for k, c in enumerate(cells))
    )
    y, _, warnings = read(path)
    assert y.tolist() == pytest.approx(values, nan_ok=True)
    assert "so the column was read in" in warnings


def test_words_with_units_stay_words_where_they_may_be_categories(tmp_path):
    (path := tmp_path / "file").write_text("year,dose\n2000,5mg\n2001,20mg\n2002,10mg\n")
    assert read(path, "--categories 5mg,10mg,20mg")[0].cat.codes.tolist() == [0, 2, 1]
    assert cz.data.read_table(path)["dose"].tolist() == ["5mg", "20mg", "10mg"]


def test_large_values_are_not_taken_for_times(tmp_path):
    sizes = [1_700_000_000 + 1000 * k for k in range(24)]
    (path := tmp_path / "file").write_text(
        "year,people\n" + "".join(f"{y},{s}\n" for y, s in zip(YEARS, sizes, strict=True))
    )
    assert read(path)[0].to_dict() == dict(zip(YEARS, sizes, strict=True))
    path.write_text("\n".join(map(str, ["people", *sizes])))
    assert read(path)[0].tolist() == sizes


def test_a_mistake_in_the_first_rows_is_not_taken_for_a_header(tmp_path):
    for day in (1, 2, 3):
        (path := tmp_path / "file").write_text(re.sub(rf"(01-0{day}),.*", r"\1,oops", PLAIN))
        with pytest.raises(ValueError, match=f"Line {day + 1} of column 'v' has 'oops'"):
            read(path)


def test_a_long_file_is_read_as_a_short_one_is(tmp_path):
    times = pd.date_range("2020", periods=5000, freq="min", unit="us", name="time")
    table = pd.DataFrame({"v": np.arange(5000) / 8}, times).drop(times[70])
    for options in ({}, {"sep": ";", "decimal": ","}):
        table.to_csv(tmp_path / "file", **options)
        found = cz.data.read_table(tmp_path / "file")["v"]
        assert (len(found), found.dropna().tolist()) == (5000, table["v"].tolist())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"%PDF-1.4", "a PDF document"),
        (b"<html><table>", "web page"),
        (b'[{"a": 1},', "looks like JSON"),
        (b'{"error": "no"}', "holds no table"),
        (zipped(a="x", b="y"), r"--sheet; it has \['a.csv', 'b.csv'\]"),
        (b'd,v\n1,2\n2,"3\n3,4\n', "Line 3 has a stray quotation mark"),
    ],
)
def test_what_is_not_a_table_is_named(tmp_path, content, cause):
    (path := tmp_path / "file").write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        read(path)


@pytest.mark.parametrize("name", ["monthly_sales", "sales per day", "week_total", "uptime"])
def test_measurements_in_the_range_of_a_code_are_not_the_time(tmp_path, name):
    for scale in (3000, 1e8):
        values = [round(value * scale) for value in VALUES]
        (path := tmp_path / "file").write_text(
            pd.DataFrame({"n": range(24), name: values}).to_csv(index=False)
        )
        assert read(path)[0].tolist() == values
