"""Rows that sum up the others, and are no observations."""

import re

import numpy as np
import pandas as pd

from cpzoo.errors import DataWarning, warn
from cpzoo.tables.grid import quoted
from cpzoo.tables.values import parse_values, sort_of

_WORDS = r"(grand |sub-?)?totals?|totale|sum|summe|(ins)?gesamt|mean|average|avg|median|overall|all"
#: A label that is nothing but a total's; and one that has such a word, where a time should be.
_ALONE = re.compile(
    rf"({_WORDS})\s*(:|\(.*\)|general|result|\d+)?|\d+ (sub)?total|annual|M13|Q0?5", re.IGNORECASE
)
_AMONG_TIMES = re.compile(rf".*\b({_WORDS}|annual|ytd|min|max)\b.*", re.IGNORECASE)


def _ends_with_its_sum(cells: pd.Series) -> bool:
    try:
        values = parse_values(cells, None, ".", "").values.to_numpy(float, na_value=np.nan)
    except ValueError:
        return False
    last, others = values[-1], np.nan_to_num(values[:-1])
    is_large = len(others) > 5 and np.abs(others).max() < abs(last) / 2
    return bool(is_large and abs(last - others.sum()) <= 1e-4 * abs(last))


def _totals_among(labels: pd.Series, is_time: bool) -> np.ndarray:
    """The rows that are called a total; and one at either end that is called nothing."""
    sorts = [sort_of(label) for label in labels.iloc[:50]]
    is_text = sorts.count("text") > len(sorts) / 2
    pattern = _ALONE if is_text else _AMONG_TIMES
    texts = (
        x for x in labels.unique() if isinstance(x, str) and x and not (x[0] + x[-1]).isdigit()
    )
    found = labels.isin([text for text in texts if pattern.fullmatch(text)]).to_numpy(copy=True)
    if is_text and not is_time and found.sum() > 2:  # a series of that name
        found[:] = False
    blank = (labels == "").to_numpy()
    if (is_text or is_time) and len(blank) > 4 and not blank[1:-1].any():
        found |= blank
    return found


def without_totals(cells: pd.DataFrame, times: list[str]) -> pd.DataFrame:
    """``times`` are the columns of the time. A row that has one is kept whatever it is called, as
    its series may be the total of the others."""
    drop, names = np.zeros(len(cells), bool), list(cells.columns)
    if len(names) == 1:
        drop[-1] = not times and _ends_with_its_sum(cells.iloc[:, 0])
    for name in (times or names[:1]) * (len(names) > 1):
        if (labels := cells.iloc[:, names.index(name)]).dtype == object:
            drop |= _totals_among(labels, bool(times))
            for row in np.flatnonzero(labels == "")[: 1000 * bool(times)]:
                drop[row] |= any(_ALONE.fullmatch(str(cell)) for cell in cells.iloc[row, :10])
    if drop.any() and not drop.all():
        first = int(np.argmax(drop))
        text = next((cell for cell in cells.iloc[first] if cell != ""), "")
        more = f", as were {drop.sum() - 1} more" * int(drop.sum() > 1)
        warn(
            f"Line {cells.index[first]} was taken for a footer or a total, and left out{more}: "
            f"{quoted(text)}.",
            DataWarning,
        )
        return cells[~drop]
    return cells
