"""However its times are written, a series comes back the same, or with a message that says why."""

import re

import pandas as pd
import pytest
from babel.dates import format_datetime, get_date_format
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.tables.reading import read

#: In the Unicode patterns that Babel writes by.
DAYS = [
    *(
        "yyyy-MM-dd",
        "yy/MM/dd",
        "yy-MM-dd",
        "dd/MM/yy",
        "M/d/yy",
        "M/d/yyyy",
        "d.M.yyyy",
        "d/M/yyyy",
    ),
    *("ddMMyyyy", "MMddyyyy", "yyyyMMdd", "yyMMdd", "ddMMyy", "yyyy. M. d.", "yyyy年M月d日"),
    *("d MMM yyyy", "d MMMM yyyy", "dd-MMM-yy", "ddMMMyyyy", "MMM d, yyyy", "EEE, d MMM yyyy"),
    *("EEEE d MMMM yyyy", "yyyy MMM d", "MMM dd", "d MMM", "MM/dd", "dd.MM.", "EEE MMM d"),
    *("short", "medium", "long"),
]
CLOCKS = [" HH:mm", " HH:mm:ss", "'T'HH:mm:ss.SSS", ", H:mm", " '@' HH:mm:ss,SSS", ":HH:mm:ss Z"]
MONTHS = ["yyyy-MM", "MMM yyyy", "LLLL yyyy", "MMM-yy", "MM/yyyy", "MMyyyy", "yy-MMM", "MM/yy"]
LANGUAGES = ["en", "en", "de", "fr", "es", "it", "pt", "nl", "sv", "pl", "ru", "tr", "fi"]
CAUSES = "--dayfirst or --monthfirst|--time-format"


def written(times, pattern, clock, language):
    if pattern in ("short", "medium", "long"):
        pattern = get_date_format(pattern, language).pattern
    return [format_datetime(t.to_pydatetime(), pattern + clock, locale=language) for t in times]


def file_of(path, texts, order, name="date"):
    rows = [f'"{texts[i]}",{i}.5' for i in order]
    path.write_text("\n".join([f"{name},v", *rows]), "utf-8")
    return path


@st.composite
def exports(draw):
    step = draw(st.sampled_from(["D", "D", "7D", "B", "h", "15min", "MS"]))
    pattern = draw(st.sampled_from(MONTHS + DAYS[:23] if step == "MS" else DAYS))
    size = draw(st.integers(8, 45 if step == "7D" else 90))
    start = pd.Timestamp("2001-01-01") + pd.Timedelta(days=draw(st.integers(0, 6500)))
    times = pd.date_range(start, periods=size, freq=step)
    clock = draw(st.sampled_from(CLOCKS)) if step in ("h", "15min") else ""
    order = list(range(size))
    order = draw(st.sampled_from([order, order[::-1]]) | st.permutations(order))
    language, name = draw(st.sampled_from(LANGUAGES)), draw(st.sampled_from(["date", "x"]))
    return times, written(times, pattern, clock, language), order, name


@settings(max_examples=120)
@given(exports())
@pytest.mark.thorough
def test_a_series_comes_back_the_same_or_with_its_cause(tmp_path_factory, export):
    times, texts, order, name = export
    path = file_of(tmp_path_factory.mktemp("export") / "file", texts, order, name)
    try:
        y, _, warnings = read(path, "--column v")
    except ValueError as error:
        y, warnings = None, str(error)
    is_shuffled = order not in (sorted(order), sorted(order, reverse=True))
    if y is None or y.dropna().tolist() != [i + 0.5 for i in range(len(times))]:
        assert re.search(CAUSES, warnings)
    elif is_shuffled:
        assert "were sorted" in warnings
    elif isinstance(y.index, pd.DatetimeIndex) and not warnings:
        assert y.dropna().index.tz_localize(None).tolist() == times.tolist()


HOURS = pd.date_range("2024-02-28 20:00", periods=40, freq="h")
SPRING = pd.date_range("2024-02-20", periods=50)
YEAR = pd.date_range("2022-09-01", periods=20, freq="MS")


@pytest.mark.parametrize(
    ("times", "pattern", "language"),
    [
        (HOURS, "MMM d, yyyy '@' HH:mm:ss.SSS", "en"),
        (HOURS, "dd/MMM/yyyy:HH:mm:ss '+0000'", "en"),
        (HOURS, "'['yyyy-MM-dd HH:mm:ss,SSS']'", "en"),
        (HOURS, "EEE MMM d HH:mm:ss 'UTC' yyyy", "en"),
        (HOURS, "EEE MMM dd yyyy HH:mm:ss 'GMT+0100 (Central European Time)'", "en"),
        (HOURS, "yyyy-MM-dd HH:mm:ss '+0000 UTC'", "en"),
        (HOURS, "MMMM d'th' yyyy, h:mm:ss a", "en"),
        (HOURS, "M/d/yy h a", "en"),
        (HOURS, "yyyy-MM-dd_HH-mm-ss", "en"),
        (HOURS, "yyyyMMdd'T'HHmmss'Z'", "en"),
        (HOURS, "HH:mm dd.MM.yyyy", "en"),
        (HOURS, "d MMMM yyyy 'à' HH'h'mm", "fr"),
        (HOURS, "yyyy-MM-dd'T'HH:mm'+01:00[Europe/Paris]'", "en"),
        (HOURS, "yyyy:MM:dd HH:mm:ss", "en"),
        (HOURS, "dd-MMM-yy hh.mm.ss.SSSSSS a", "en"),
        (HOURS, "y/M/d ah:mm:ss", "zh"),
        (HOURS, "d.M.yyyy 'klo' H.mm", "fi"),
        (YEAR, "yyyy'MM'MM", "nl"),
        (SPRING, "EEE d MMM yyyy", "es"),
        (SPRING, "d 'de' MMMM 'de' yyyy", "pt"),
        (SPRING, "d. MMMM yyyy", "de"),
        (SPRING, "d MMMM yyyy", "pl"),
        (SPRING, "yy.MM.dd", "en"),
        (SPRING, "MMddyyyy", "en"),
        (SPRING, "yyMMdd", "en"),
        (YEAR, "MMM-yy", "fr"),
        (YEAR, "LLLL yyyy", "ru"),
        (YEAR, "M/d/yyyy", "en"),
        (YEAR, "MMyyyy", "en"),
    ],
)
def test_the_usual_forms_are_read_newest_first_with_nothing_to_say(
    tmp_path, times, pattern, language
):
    texts = written(times, pattern, "", language)
    y, _, warnings = read(file_of(tmp_path / "file", texts, range(len(times))[::-1], "x"))
    assert (y.index.tz_localize(None).tolist(), warnings) == (times.tolist(), "")
    assert y.is_monotonic_increasing


@pytest.mark.parametrize(
    ("times", "pattern"),
    [
        (pd.date_range("2023-12-10", periods=100), "MMM d"),
        (pd.date_range("2023-12-31 10:00", periods=30, freq="h"), "MMM d HH:mm:ss"),
        (pd.date_range("2023-12-31 20:00", periods=12, freq="h"), "HH:mm"),
        (YEAR[:10], "MMMM"),
    ],
)
def test_times_with_no_year_keep_their_labels_and_go_round_the_year(tmp_path, times, pattern):
    texts = written(times, pattern, "", "en")
    y, _, warnings = read(file_of(tmp_path / "file", texts, range(len(times))[::-1], "time"))
    assert (y.index.tolist(), warnings) == (texts, "")


def test_a_gap_among_dates_with_no_year_is_filled(tmp_path):
    texts = written(pd.date_range("2023-03-10", periods=30), "MMM d", "", "en")
    y, what, warnings = read(file_of(tmp_path / "file", texts, [*range(10), *range(12, 30)]))
    assert (what.missing, y.index[0].month, y.index[0].day) == (2, 3, 10)
    assert "with no year" in warnings


@pytest.mark.parametrize("name", ["date", "x"])
def test_times_that_cannot_be_read_are_warned_of_and_mended_by_their_format(tmp_path, name):
    texts = written(SPRING, "'day' DDD 'of year' yyyy", "", "en")
    path = file_of(tmp_path / "file", texts, range(50)[::-1], name)
    assert re.search("the answer is reversed.*--time-format", read(path)[2])
    y, _, warnings = read(path, "--time-format 'day %j of year %Y'")
    assert (y.index.tolist(), warnings) == (SPRING.tolist(), "")
    assert read(path, "--time none --column v")[2] == ""
    with pytest.raises(ValueError, match=r"fits? --time-format '%d/%m/%y'"):
        read(path, "--time-format %d/%m/%y")


def test_a_format_takes_other_languages_and_settles_a_doubt(tmp_path):
    path = file_of(tmp_path / "file", written(SPRING, "d MMMM yy", "", "it"), range(50))
    assert read(path, "--time-format '%d %B %y'")[0].index.tolist() == SPRING.tolist()
    path = file_of(tmp_path / "file", [f"Mar {day}" for day in range(12, 24)], range(12))
    assert "could be 2012-03-01" in read(path)[2]
    y, _, warnings = read(path, "--time-format '%b %y'")
    assert (y.index[0], warnings) == (pd.Timestamp("2012-03-01"), "")


def test_a_mistyped_date_is_named_though_another_reading_would_take_it(tmp_path):
    texts = written(SPRING, "dd/MM/yy", "", "en")
    texts[9] = "30/02/24"
    with pytest.raises(ValueError, match="Line 11 of column 'date' has '30/02/24', which is not a"):
        read(file_of(tmp_path / "file", texts, range(50)))


@pytest.mark.parametrize(
    ("pattern", "parts", "first"),
    [("H{1} {0}", 2, "H1 2019"), ("{0}K{1}", 4, "2019Q1"), ("{0}KW0{1}", 4, "2019Q1")],
)
def test_halves_and_quarters_are_not_months(tmp_path, pattern, parts, first):
    texts = [pattern.format(year, k + 1) for year in (2019, 2020, 2021) for k in range(parts)]
    y, what, _ = read(file_of(tmp_path / "file", texts, range(len(texts))[::-1], "x"))
    assert (what.first, what.missing, y.is_monotonic_increasing) == (first, 0, True)


def test_a_clock_in_four_digits_and_a_format_of_weeks(tmp_path):
    rows = (f"{t:%Y%m%d,%H%M},1" for t in HOURS)
    (path := tmp_path / "file").write_text("\n".join(["date,at,v", *rows]))
    assert read(path, "--time date,at")[0].index.tolist() == HOURS.tolist()
    path = file_of(path, [f"{week}|2024" for week in range(1, 9)], range(8))
    assert read(path, "--time-format %V|%G")[0].index[0] == pd.Timestamp("2024-01-01")
