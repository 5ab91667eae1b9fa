"""Every way to read a column of written dates. `readings` chooses among them."""

import re
import warnings
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from cpzoo.errors import DataWarning, warn
from cpzoo.tables.clocks import Clocks, in_their_zone, split_clocks
from cpzoo.tables.coded_times import assembled, full_year, in_order
from cpzoo.tables.readings import Reading, best_of
from cpzoo.tables.values import where
from cpzoo.tables.words import folded, vocabularies

_TOKEN = re.compile(r"[0-9]+|[年月日년월일]|[^\W\d_年月日년월일]+")
#: The orders in which a day, a month and a year are written, and the bits that each is unusual by.
_ORDERS = {"dmy": 0, "mdy": 0, "ymd": 2, "md": 0, "dm": 0, "my": 0, "ym": 2, "m": 0, "": 0}
_WITH_MONTHS = {"de", "del", "of", "r", "\u0433", "\u0440", "年", "月", "년", "월"}
_LONGEST, _MOST_WORDS = 100, 60
#: For dates with no year: one that is no leap year, one that is, and one that is followed by one.
_MADE_UP_YEARS = (2001, 2000, 2003)
Parts = tuple[int, int, int]


def _parts(tokens: list[str], order: str, months: dict[str, int]) -> Parts:
    """The year, month and day, with -1 for the month if the tokens do not fit that order.

    A month's name and a full year speak for themselves, and the other numbers follow the order.
    """
    numbers, names = [t for t in tokens if t.isdigit()], [months[t] for t in tokens if t in months]
    if len(numbers) == 1 and not names and len(numbers[0]) > 4:  # digits alone
        numbers = _split(numbers[0], order)
    found = {"m": names[-1]} if names else {}  # a weekday's name comes first, and may look like one
    if years := [number for number in numbers if len(number) == 4]:
        if numbers[0] == years[0] and len(order) == 3 and not names:
            order = "ymd"
        elif order[:1] == "y" and not names and numbers[0] != years[0]:
            return 0, -1, 1
        found["y"], numbers = int(years[0]), [number for number in numbers if number != years[0]]
    rest = [part for part in order if part not in found]
    if (
        len(rest) != len(numbers)
        or not set(found) <= set(order)
        or any(len(n) > 2 for n in numbers)
    ):
        return 0, -1, 1
    if "y" in rest and len(numbers[rest.index("y")]) < 2:
        return 0, -1, 1
    found |= zip(rest, map(int, numbers), strict=True)
    return found.get("y", 0), found.get("m", 1), found.get("d", 1)


def _split(digits: str, order: str) -> list[str]:
    """Such as 12032024. As a number it may have lost a leading zero."""
    digits = digits.zfill(len(digits) + len(digits) % 2)
    widths = [len(digits) - 2 * len(order) + 2 if part == "y" else 2 for part in order]
    if "y" not in order or max(widths) > 4 or sum(widths) != len(digits):
        return [digits]
    ends = np.cumsum(widths)
    return [digits[end - width : end] for end, width in zip(ends, widths, strict=True)]


def _moments(year: np.ndarray, month: np.ndarray, day: np.ndarray, clocks: Clocks) -> np.ndarray:
    days, wrong = assembled({"year": year, "month": month, "day": day})
    fine = clocks.elapsed.dtype == "timedelta64[ns]"
    wrong |= fine & ((year < 1678) | (year > 2261))
    return np.where(wrong, np.datetime64("NaT", "us"), days) + clocks.elapsed.to_numpy()


def _turns(places: np.ndarray, period: float) -> list[np.ndarray]:
    """How many times the rows have gone round the year or the day, counted from the earliest: if
    they keep to one direction, if each goes the nearer way, and if they never go round."""
    steps = np.diff(places, prepend=places[0])
    way = np.sign(np.sign(steps).sum()) or 1
    each = (
        way * np.cumsum(way * steps < -period / 2),
        -np.cumsum(np.round(steps / period)),
        0 * steps,
    )
    return [(turns - turns.min()).astype(int) for turns in each]


def _without_years(order: str, month: np.ndarray, day: np.ndarray, clocks: Clocks) -> Reading:
    hours = clocks.elapsed.dt.total_seconds().fillna(0).to_numpy() / 3600
    if order:
        rounds = product(_MADE_UP_YEARS, _turns(31 * month + day + hours / 24, 12 * 31))
        each = [_moments(year + turns, month, day, clocks) for year, turns in rounds]
    else:
        start = _moments(0 * month + _MADE_UP_YEARS[0], month, day, clocks)
        each = [start + turns * np.timedelta64(1, "D") for turns in _turns(hours, 24)]
    # One day in each month is more likely a month and its year.
    is_monthly = np.ptp(day) <= 1 + len(day) // 4 and len(np.unique(month)) >= min(len(day), 4)
    oddity = 10 * ("d" in order and is_monthly and not clocks.found)
    return min((Reading(order, times, oddity) for times in each), key=lambda found: found.cost)


def _oddity(order: str, parts: np.ndarray, sample: str) -> float:
    """Of a reading with years, from the distinct dates' parts as they were written."""
    (year, month, day), bits = parts[parts[:, 1] >= 0].T, float(_ORDERS[order])
    if re.match(r"\d+\.\d+\.", sample) and order == "mdy":
        bits += 20  # nobody who writes points puts the month first
    if not len(year) or year.max() >= 100:
        return bits + 8 * bool(len(year) and not 1000 <= year.min() <= year.max() <= 2200)
    if sample.strip().isdigit() and set(day) <= {19, 20}:
        bits += 12  # that day is a century
    if np.ptp(year) and not (np.ptp(month) or np.ptp(day)):  # one day in each of many years
        at_an_end = "d" in order and day[0] in (1, 30, 31)
        bits += 0 if at_an_end else 12 if "d" in order else -1 if "-" in sample else 1
    ages = pd.Timestamp.now().year - full_year(year)
    return bits + 8 * bool(ages.min() > 60)


def _allowed(order: str, dayfirst: bool | None, has_names: bool) -> bool:
    if dayfirst is None or "d" not in order or (has_names and order != "ymd"):
        return True
    return order.startswith("dm" if dayfirst else "md")


def readings_of(clocks: Clocks, dayfirst: bool | None) -> list[Reading]:
    codes, distinct = pd.factorize(clocks.dates)
    tokens = [_TOKEN.findall(folded(text[:_LONGEST])) for text in distinct]
    # A mistyped word should be named as such, and not make the whole column unreadable.
    counts = pd.Series([t for each in tokens for t in each if not t.isdigit()]).value_counts()
    words = set(counts.index[:_MOST_WORDS])
    known = vocabularies(words) or vocabularies(words := {w for w in words if counts[w] > 1})
    found = []
    for months in known:
        for order in _ORDERS:
            if not _allowed(order, dayfirst, bool(months)) or not (order or clocks.found):
                continue
            # Without a day, a word such as the H of H1 says that the number is no month.
            if "d" not in order and not words - set(months) <= _WITH_MONTHS:
                continue
            if (order == "m" and not months) or (clocks.found and order and "d" not in order):
                continue
            if (
                np.mean(
                    [_parts(t, order, months)[1] >= 0 for t in tokens[:: len(tokens) // 50 + 1]]
                )
                < 0.3
            ):
                continue
            parts = np.array(
                [
                    _parts(each, order, months)
                    if all(t in words or t.isdigit() for t in each)
                    else (0, -1, 1)
                    for each in tokens
                ]
            )
            year, month, day = parts[codes].T
            if "y" in order:
                times = _moments(full_year(year), month, day, clocks)
                found.append(Reading(order, times, _oddity(order, parts, distinct[0])))
            else:
                found.append(_without_years(order, month, day, clocks))
    return found


def read_dates(cells: pd.Series, texts: pd.Series, dayfirst: bool | None) -> pd.Series | None:
    """None if they are not dates."""
    clocks = split_clocks(texts.reset_index(drop=True))
    best = best_of(cells, readings_of(clocks, dayfirst))
    return None if best is None else _as_labels(cells, best, clocks.offsets)


def _as_labels(cells: pd.Series, reading: Reading, offsets: pd.Series) -> pd.Series:
    """Without a year, labels stay as they were written, in their order. Only if their steps are
    uneven do they need a calendar, and then they get the latest years that are past."""
    times = pd.Series(reading.times)
    if "y" not in reading.order and not (reading.unevenness and "d" in reading.order):
        return in_order(cells.astype(str).tolist(), cells.index, reading.times)
    if "y" not in reading.order:
        now = pd.Timestamp.now()
        shifts = (times + pd.DateOffset(years=now.year - times.max().year - k) for k in range(9))
        times = next((t for t in shifts if t.max() <= now and t.diff().equals(times.diff())), times)
        warn(
            f"{where(cells, np.ones(len(cells), bool))}, with no year. The dates were taken to end "
            f"in {times.max().year}.",
            DataWarning,
        )
    return (in_their_zone(times, offsets) if offsets.notna().any() else times).set_axis(cells.index)


def _in_english(texts: pd.Series, layout: str) -> Iterator[pd.Series]:
    """The texts, and then the same with each language's months in English, as strptime wants."""
    yield texts
    words = {word for text in texts for word in re.findall(r"[^\W\d_]+", text)}
    words -= set(re.findall(r"[^\W\d_]+", re.sub("%.", " ", layout)))
    for months in vocabularies(set(map(folded, words))) if re.search("%[bB]", layout) else ():
        form = "%B" if "%B" in layout else "%b"
        names = {
            w: f"{pd.Timestamp(2000, months[folded(w)], 1):{form}}"
            for w in words
            if folded(w) in months
        }
        yield texts.str.replace(
            r"[^\W\d_]+", lambda m, names=names: names.get(m[0], m[0]), regex=True
        )


def by_format(cells: pd.Series, layout: str) -> pd.Series:
    """By strptime's codes; NaT for a cell that does not fit."""
    texts = cells.astype(str).astype(object).str.strip().reset_index(drop=True)
    if texts.str.fullmatch(r"\d+(\.0)?").all() and re.fullmatch("(%.)+", layout):
        texts = texts.str.removesuffix(".0").str.zfill(len(f"{pd.Timestamp(2000, 1, 1):{layout}}"))
    has_year = bool(re.search("%[YyGcx]", layout))
    if re.search("%[UVW]", layout) and not re.search("%[aAuw]", layout):  # a week's first day
        texts, layout = texts + (" 0" if "%U" in layout else " 1"), f"{layout} %w"
    best = pd.Series(pd.NaT, texts.index)
    for each in _in_english(texts, layout):
        try:
            with warnings.catch_warnings(action="ignore"):
                given = (each, layout) if has_year else ("2000 " + each, f"%Y {layout}")
                utc = "%z" in layout.lower() and each.str[-5:].nunique() > 1
                times = pd.to_datetime(given[0], format=given[1], errors="coerce", utc=utc)
        except (ValueError, re.error) as error:
            raise ValueError(f"--time-format {layout!r} is not usable: {error}") from None
        if (best := max(best, times, key=pd.Series.count)).notna().all():
            break
    return best


def read_by_format(cells: pd.Series, layout: str) -> pd.Series:
    times = by_format(cells, layout)
    if times.isna().any():
        raise ValueError(
            f"{where(cells, times.isna())}, which does not fit --time-format {layout!r}."
        )
    if re.search("%[YyGcx]", layout):
        return times.set_axis(cells.index)
    none, local = pd.Series(np.nan, times.index), times.dt.tz_localize(None)
    clocks = Clocks(none, local - local.dt.normalize(), none, True)
    order = "m" * bool(re.search("%[mbBj]", layout)) + "d" * bool(re.search("%[dj]", layout))
    reading = _without_years(
        order, local.dt.month.to_numpy(int), local.dt.day.to_numpy(int), clocks
    )
    return _as_labels(cells, reading, none)
