"""A result as one web page, which needs no other file and fetches nothing."""

import base64
import hashlib
import io
from collections.abc import Hashable, Iterable, Mapping
from html import escape
from importlib.resources import files
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from cpzoo import __version__
from cpzoo.plots.plot import plot
from cpzoo.results.columns import PlainColumns
from cpzoo.results.posterior import Posterior
from cpzoo.results.sentences import figure, percent, probability_text
from cpzoo.results.subjects import SubjectsSummary
from cpzoo.results.summary import Summary

#: A series is sure to have changed from this probability on.
_SURE = 0.95
#: A small plot's width and height, in its own units.
_WIDTH, _HEIGHT = 120, 40
#: Each column's heading, its width, and whether it is sorted as numbers, as text or not at all.
_COLUMNS = [
    ("Series", 20, "text"),
    ("Values", 22, ""),
    ("Probability of a change", 11, "number"),
    ("Changes", 9, "number"),
    ("Largest change", 14, "number"),
    ("First time after it", 12, "text"),
    ("Remarks", 12, "text"),
]
#: A row of `cpzoo.detect_many`, with None for what it lacks.
Row = Mapping[str, Any]


def _paragraphs(texts: Iterable[str], style: str = "") -> str:
    return "".join(f'<p class="{style}">{escape(text)}</p>\n' for text in texts)


def _page(title: str, body: str, script: str = "") -> bytes:
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    policy += f"script-src 'sha256-{digest}'"
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>{escape(title)}</title>
<style>{files(__package__).joinpath("report.css").read_text("utf-8")}</style>
<h1>{escape(title)}</h1>
{body}
<footer>Made by cpzoo {__version__}.</footer>
{f"<script>{script}</script>" * bool(script)}
</html>
""".encode(errors="backslashreplace")


def _image(summary: Summary, kind: str, description: str) -> str:
    drawing = plot(summary, kind)
    drawing.savefig(image := io.BytesIO(), format="png", dpi=130)
    plt.close(drawing)
    encoded = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{encoded}">\n'


def _section(heading: str, table: pd.DataFrame) -> str:
    return (
        f'<h2>{heading}</h2>\n<div class="scrolls">{table.to_html(index=False, border=0)}</div>\n'
    )


def page_of_one(summary: Summary, source: str, details: bool = False) -> bytes:
    (lead, *rest), plain = summary.sentences(), summary.plainly()
    body = (
        _paragraphs([lead], "lead") + _paragraphs(rest) + _paragraphs(summary.warnings, "warning")
    )
    body += _image(
        summary,
        "overview",
        "The data with their fit, where the changes fall, and how many there are",
    )
    if summary.y.ndim == 1 and Posterior(summary).has_background:
        body += _image(summary, "adjusted", "The data without their season and covariates")
    if len(summary.changepoints):
        body += _section("Changes", plain.changes_table(None))
    if len(summary.changepoints) and isinstance(plain, PlainColumns):
        body += _section("Columns", plain.effects_table(None))
    elif isinstance(summary, SubjectsSummary):
        body += _section("Subjects", summary.subjects_table(None))
    elif len(summary.effects) and summary.y.ndim == 1 and not plain.is_long:
        body += _section("Regimes", plain.regimes_table())
    body += "<h2>What was read, and what was allowed for</h2>\n"
    body += _paragraphs([summary.read or plain.read(), *summary.remarks])
    if details:
        body += f'<h2>Details</h2>\n<pre class="scrolls">{escape(summary.details())}</pre>\n'
    name = summary.y.name if summary.y.ndim == 1 else f"{summary.y.shape[1]:,} columns"
    return _page(f"Changes in {name}, from {source}", body)


def _numbers(y: pd.Series) -> np.ndarray:
    if y.dtype.kind in "biuf":
        return y.to_numpy(float, na_value=np.nan)
    codes = pd.Categorical(y).codes
    return np.where(codes < 0, np.nan, codes)


def _small_plot(y: pd.Series, changes: list[int]) -> str:
    """A long series is drawn as its range in each bin, so that no spike is lost."""
    values = _numbers(y)
    if not (seen := np.flatnonzero(np.isfinite(values))).size:
        return ""
    scale = _WIDTH / max(len(values) - 1, 1)
    x, values = seen * scale, values[seen] / 2  # halved, so that no difference overflows
    if len(x) > 2 * _WIDTH:
        starts = np.unique(x.astype(int), return_index=True)[1]
        ends = [extreme.reduceat(values, starts) for extreme in (np.minimum, np.maximum)]
        x, values = x[starts].repeat(2), np.ravel(ends, "F")
    heights = _HEIGHT * (values.max() - values) / (np.ptp(values) or np.inf) + _HEIGHT / 2 * (
        not np.ptp(values)
    )
    line = " ".join(f"{a:.4g} {b:.0f}" for a, b in zip(x.round(1), heights, strict=True))
    marks = "".join(
        f"M{at:.1f} -2V{_HEIGHT + 2}"
        for at in np.unique(((np.array(changes) - 0.5) * scale).round(1))
    )
    return (
        f'<svg viewBox="-1 -2 {_WIDTH + 2} {_HEIGHT + 4}" preserveAspectRatio="none" role="img" '
        f'aria-label="The series"><path class="changes" d="{marks}"/><path d="M{line}"/></svg>'
    )


def _column_of(y: pd.Series | pd.DataFrame, effect: Row) -> tuple[pd.Series, str]:
    """Return the series that an effect is in, and in a table what to call it."""
    if y.ndim == 1:
        return y, ""
    return y[effect["column"]], f"{effect['column']}: "


class _Largest(NamedTuple):
    """A series' largest change. Its share is of the level before it, or else of the mean size."""

    share: float = 0.0
    text: str = ""
    time: str = ""
    #: In a table, the column that it is in.
    place: int = 0


def _largest(row: Row, y: pd.Series | None) -> _Largest:
    found = [_Largest(time=row["first_after"][0] if row["first_after"] else "")]
    for effect in row["effects"] if row["effects"] and y is not None else ():
        is_slope, relative = effect["kind"] == "slope", effect["relative"]
        own, name = _column_of(y, effect)
        moved = effect["size"] * (len(y) - effect["m"] if is_slope else 1)  # type: ignore[arg-type]
        has_share = relative is not None and not is_slope
        share = relative if has_share else moved / (np.nanmean(np.abs(_numbers(own))) or 1)
        size = percent(share, "+") if has_share else "+" * (moved > 0) + figure(effect["size"])
        is_found = effect["m"] in row["m"]
        time = row["first_after"][row["m"].index(effect["m"])] if is_found else "the known date"
        found.append(
            _Largest(
                abs(share),
                f"{name}{effect['kind']} {size}{' a step' * is_slope}",
                time,
                list(pd.DataFrame(y)).index(own.name) if name else 0,
            )
        )
    return max(found)


def _table_row(name: Hashable, row: Row, y: pd.Series | None, largest: _Largest) -> str:
    p, remark = row["p_change"], row["error"] or row["warnings"]
    word = "Failed" if row["error"] else "Warning"
    cells = [
        (
            None,
            ""
            if y is None
            else _small_plot(pd.DataFrame(y).iloc[:, largest.place], row["m"] or []),
        ),
        ("", "") if p is None else (f"{p:.4f}", probability_text(p)),
        (None, "" if p is None else f"{row['n_changes']:.0f}"),
        (f"{largest.share:.6g}" if largest.text else "", escape(largest.text)),
        (None, escape(largest.time)),
        (
            None,
            f"<details><summary>{word}</summary><small>{escape(remark)}</small></details>"
            if remark
            else "",
        ),
    ]
    text = "".join(
        f"<td>{cell}" if key is None else f'<td data-key="{key}">{cell}' for key, cell in cells
    )
    return f'<tr><th scope="row">{escape(str(name))}{text}</tr>\n'


def page_of_many(
    rows: Mapping[Hashable, Row],
    series: Mapping[Hashable, pd.Series],
    source: str,
    read: str,
    doubts: list[str],
    when: str = "",
) -> bytes:
    """``when`` says which changes are counted, if not all are."""
    largest = {name: _largest(row, series.get(name)) for name, row in rows.items()}

    def rank(name: Hashable) -> tuple[bool, float, float]:
        p = -1.0 if rows[name]["p_change"] is None else rows[name]["p_change"]
        return p >= _SURE, largest[name].share * (p >= _SURE), p

    sure, failed = (
        sum(rank(name)[0] for name in rows),
        sum(bool(row["error"]) for row in rows.values()),
    )
    heads = "".join(
        f'<th scope="col" style="width:{width}%"{" data-number" * (sort == "number")}>'
        + (f"<button>{name}</button>" if sort else name)
        for name, width, sort in _COLUMNS
    )
    order = sorted(rows, key=rank, reverse=True)
    lead = (
        f"Of {len(rows):,} series, {sure:,} changed{when} with a probability of at least {_SURE}."
    )
    guide = (
        "Sure changes come first, the largest relative change at the top, and the others follow "
        "by their "
        "probability. Red lines mark the changes. Click a heading to sort by it."
    )
    body = (
        _paragraphs([lead + f" {failed:,} could not be analysed." * bool(failed)], "lead")
        + _paragraphs([read, guide])
        + _paragraphs(doubts, "warning")
        + '<input id="filter" type="search" placeholder="Find a series" aria-label="Filter">\n'
        + f'<table id="series"><thead><tr>{heads}</tr></thead>\n<tbody>\n'
        + "".join(_table_row(name, rows[name], series.get(name), largest[name]) for name in order)
        + "</tbody></table>"
    )
    return _page(
        f"Changes in {source}", body, files(__package__).joinpath("report.js").read_text("utf-8")
    )
