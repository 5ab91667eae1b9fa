"""A summary as a group of a saved result.

`detect` averages over models and leaves out small changes, and `exact` uses no draws. So their
answers do not follow from the draws that are saved with them, and are stored as they were given.
"""

import json
from collections.abc import Mapping
from copy import copy

import numpy as np
import pandas as pd
import xarray as xr

from cpzoo._compat import Result, groups_of
from cpzoo.results import report
from cpzoo.results.along import KNOTS, as_labels
from cpzoo.results.columns import ColumnsSummary
from cpzoo.results.summary import Summary

GROUP = "answer"
_PLAIN = (
    "p_change",
    "level",
    "title",
    "notes",
    "log_evidence",
    "warnings",
    "alerts",
    "approximate",
    "allowed_for",
    "remarks",
    "read",
    "stuck",
)
_OPTIONAL = ("known", "growth")
#: The columns that hold labels. Those are stored once, and looked up by position.
_LABELS = {
    "changepoints": ["last_before", "first_after", "earliest", "latest"],
    "segments": ["start", "end"],
    "effects": [],
    "estimates": [],
}


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else str(value)


def _stored(table: pd.DataFrame) -> dict[str, object]:
    flat = table.reset_index() if table.index.names[0] else table
    return {
        "columns": flat.to_dict("list"),
        "types": flat.dtypes.astype(str).to_dict(),
        "index": list(filter(None, table.index.names)),
        "attrs": table.attrs,
    }


def _restored(stored: Mapping) -> pd.DataFrame:
    table = pd.DataFrame(stored["columns"]).astype(stored["types"])
    table = table.set_index(stored["index"]) if stored["index"] else table
    table.attrs = stored["attrs"]
    return table


def answer_group(summary: Summary, posterior: xr.Dataset) -> xr.Dataset:
    y = summary.y
    fields = {name: getattr(summary, name) for name in _PLAIN}
    if "x" in summary.changepoints and y.index.dtype.kind in "Mm":  # JSON has no dates
        days = {k: (summary.changepoints[k] - y.index[0]) / pd.Timedelta(days=1) for k in KNOTS}
        summary = copy(summary)
        summary.changepoints = summary.changepoints.assign(**days)
    fields |= {k: _stored(getattr(summary, k).drop(columns=v)) for k, v in _LABELS.items()}
    fields |= {
        k: _stored(getattr(summary, k).drop(columns="first_after", errors="ignore"))
        for k in _OPTIONAL
    }
    fields |= {
        "number": summary.number.tolist(),
        "fixed": bool(summary.number.attrs.get("fixed")),
        "names": [y.name if y.ndim == 1 else None, y.index.name],
        "draws": [posterior.sizes["chain"], posterior.sizes["draw"]],
    }
    coords = {"time": y.index.rename("time")}
    arrays: dict[str, tuple] = {"location": (("time",), np.append(np.nan, summary.location))}
    if isinstance(summary, ColumnsSummary):
        coords["column"] = y.columns.rename("column")
        fields["involved"] = summary.involved.to_numpy().tolist()
    arrays["y"] = tuple(coords), y.to_numpy(float)
    return xr.Dataset(arrays, coords, {"fields": json.dumps(fields, default=_plain)})


def stored_answer(result: Result) -> Summary | None:
    """The summary that a loaded result was saved from, unless draws have since been left out."""
    groups = groups_of(result)
    if GROUP not in groups or "posterior" not in groups:
        return None
    group, sizes = groups[GROUP], groups["posterior"].sizes
    fields = json.loads(group.attrs["fields"])
    if fields["draws"] != [sizes.get("chain"), sizes.get("draw")]:
        return None
    labels = group["time"].to_index().infer_objects().rename(fields["names"][1])
    changes, segments, effects, estimates = (_restored(fields[name]) for name in _LABELS)
    if "x" in changes and labels.dtype.kind in "Mm":
        changes = changes.assign(**{k: as_labels(changes[k].to_numpy(), labels) for k in KNOTS})
    m, ends = changes["m"].tolist(), changes[["m_lower", "m_upper"]].to_numpy().tolist()
    segments.insert(0, "start", labels[[0, *m]])
    segments.insert(1, "end", labels[np.array([*m, len(labels)]) - 1])
    changepoints = report.change_table(labels, m, ends, lambda *_: np.nan)
    kind, y = Summary, group["y"].to_pandas().set_axis(labels)
    more = {name: _restored(fields[name]) for name in _OPTIONAL if name in fields}
    if len(more.get("known", ())):
        more["known"].insert(1, "first_after", labels[more["known"]["m"]])
    if y.ndim > 1:
        y.columns = y.columns.infer_objects().rename(None)
        involved = np.reshape(fields["involved"], (len(m), y.shape[1]))
        kind, more = (
            ColumnsSummary,
            {"involved": pd.DataFrame(involved, pd.Index(changes["m"]), y.columns)},
        )
    return kind(
        number=report.number_series(np.array(fields["number"]), fields["fixed"]),
        location=pd.Series(group["location"].to_numpy()[1:], labels[1:], name="probability"),
        changepoints=changepoints.assign(**changes.drop(columns=["m", "m_lower", "m_upper"])),
        segments=segments,
        effects=effects,
        estimates=estimates,
        y=y if y.ndim > 1 else y.rename(fields["names"][0]),
        idata=result,
        **{name: fields[name] for name in _PLAIN if name in fields},
        **more,
    )
