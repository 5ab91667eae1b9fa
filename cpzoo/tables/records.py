"""JSON and JSON Lines. The table is the largest part of the document that has the shape of one."""

import json
import re
from collections.abc import Iterator

import numpy as np

from cpzoo.data.types import Json
from cpzoo.errors import DataWarning, warn
from cpzoo.tables.grid import MOST_CELLS, MOST_ROWS, Cell, Grid, Row, check_size, count_of, listed
from cpzoo.tables.values import is_value

_DEEPEST = 8


def read_json(text: str) -> Grid | None:
    """None if the text is not JSON at all. A record's number stands in for its line."""
    if wrapped := re.match(r"(?:[ \t]*(?:```|//|#)[^\n]*\n)+(?=\s*[\[{])", text):
        text = text[wrapped.end() :].rstrip().removesuffix("```")  # comments, or a code fence
    if not re.match(
        r'\s*(\{\s*["}]|\[\s*([-\[{"\]]|(\d[\d.eE+-]*|null|true|false|NaN)\s*[,\]]))', text
    ):
        return None
    _check_size(text)
    decoder, documents, at = json.JSONDecoder(), [], 0
    blank = re.compile(r"\s*")
    try:
        while (at := blank.match(text, at).end()) < len(text):  # type: ignore[union-attr]
            document, at = decoder.raw_decode(text, at)
            documents.append(document)
    except (ValueError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)[:120]
        raise ValueError(f"The file looks like JSON, but is not valid: {cause}.") from None
    tables = list(_tables(documents if len(documents) > 1 else documents[0], "value", _DEEPEST))
    if len(rows := max(tables, key=len, default=[])) < 2:
        raise ValueError("The JSON holds no table: a list of records, or lists of equal length.")
    rows = _joined(rows, [table for table in tables if len(table) > max(len(rows) / 4, 6)])
    return Grid(rows, list(range(1, len(rows) + 1)), ",")


def _check_size(text: str) -> None:
    """By counting the marks outside strings, before anything is parsed. Each record or inner list
    is a row. Where lists hold the columns, each is as long as the table."""
    if len(text) <= MOST_ROWS:
        return
    plain = text.replace("\\\\", "").replace('\\"', "") if "\\" in text else text
    codes = np.frombuffer(plain.encode(errors="replace"), np.uint8)
    outside = ~np.logical_xor.accumulate(codes == ord('"'))
    is_mark = np.zeros(256, bool)
    is_mark[list(b"[]{},")] = True
    marks = codes[is_mark[codes] & outside]
    opens, commas = (marks == ord("[")) | (marks == ord("{")), marks == ord(",")
    depth = np.cumsum(2 * opens.view(np.int8) + commas.view(np.int8) - 1, dtype=np.int16)
    rows = documents = count_of(opens & (depth == 1))
    for level in range(1, min(int(depth.max()), _DEEPEST) + 1):
        own = opens[(depth == level) & (opens | commas)]
        if len(own) > max(rows, MOST_CELLS // 1000):  # the longest list or record at this depth
            rows = max(rows, int(np.diff(np.flatnonzero(own), append=len(own)).max()))
    check_size(rows, count_of(commas) + documents)


def _joined(largest: list[Row], tables: list[list[Row]]) -> list[Row]:
    """Lists of times and values are joined on their times, and lists of one length side by side.
    Any other sizeable table is mentioned."""
    pairs = [table for table in tables if len(table[0]) == 2 and table[0][0] == ""]
    if len(pairs) > 1 and largest in pairs:
        names, values = [t[0][1] for t in pairs], [{r[0]: r[-1] for r in t[1:]} for t in pairs]
        if all(len(each) == len(t) - 1 for each, t in zip(values, pairs, strict=True)):
            times = dict.fromkeys(time for each in values for time in each)
            check_size(len(times), len(times) * len(pairs))
            names = [f"{n} {k}" if names.count(n) > 1 else n for k, n in enumerate(names, 1)]
            return [["", *names], *([t, *(each.get(t, "") for each in values)] for t in times)]
    rows, left_out = largest, []
    for table in tables:
        new = [j for j, name in enumerate(table[0]) if name and name not in rows[0]]
        is_lists = all(len(row) == 1 for row in table)
        if is_lists and len(table) == len(rows) and new:
            rows = [[*row, *more] for row, more in zip(rows, table, strict=True)]
        elif (not is_lists and table[0] == largest[0] and table != largest) or (
            new and not is_lists and len(table) != len(rows)
        ):
            left_out.append(table)
    if left_out:
        warn(
            f"The JSON holds other tables too, such as one of {len(left_out[0]) - 1:,} rows with "
            f"the columns {listed(left_out[0][0])}. Only the largest was read.",
            DataWarning,
        )
    return rows


def _is_scalar(node: Json) -> bool:
    return not isinstance(node, dict | list)


def _cell(node: Json) -> Cell:
    if isinstance(node, float | bool):
        return node
    return "" if node is None else str(node).strip()[:1000]


def _flat(record: dict[str, Json], prefix: str, depth: int) -> Iterator[tuple[str, Json]]:
    for key, value in record.items():
        if isinstance(value, dict) and depth:
            yield from _flat(value, f"{prefix}{key}.", depth - 1)
        elif _is_scalar(value):
            yield prefix + key, value
        elif isinstance(value, list) and len(value) <= 10:
            yield from (
                _flat(
                    dict(zip(map(str, range(10)), value, strict=False)),
                    f"{prefix}{key}.",
                    depth // 2,
                )
                if depth
                else ()
            )


def _from_records(records: list[dict[str, Json]]) -> list[Row]:
    check_size(len(records), len(records) * len(set().union(*records)))  # before the slow part
    flat = [dict(_flat(record, "", 3)) for record in records]
    names = list(dict.fromkeys(name for record in flat for name in record))
    check_size(len(flat), len(flat) * len(names))
    return [[*names], *([_cell(record.get(name)) for name in names] for record in flat)]


def _tables(node: Json, name: str, depth: int) -> Iterator[list[Row]]:
    """Each way to read this node, or one within it, as rows under a header."""
    if isinstance(node, list) and node:
        if all(isinstance(each, dict) for each in node):
            yield _from_records(node)
        elif all(map(_is_scalar, node)):
            yield [[name], *([_cell(each)] for each in node)]
        elif all(isinstance(each, list) and all(map(_is_scalar, each)) for each in node):
            rows = [list(map(_cell, each)) for each in node]
            header: Row = ["", name] if len(rows[0]) == 2 else [""] * len(rows[0])
            yield [header, *rows] if any(map(is_value, rows[0])) else rows
    elif isinstance(node, dict) and node:
        yield from _from_mapping(node, name)
    if not (depth and isinstance(node, dict | list) and len(node) <= 100):
        return
    for key, child in node.items() if isinstance(node, dict) else ((name, c) for c in node):
        if key in ("values", "data", "datapoints") and isinstance(node, dict):
            labels = (value for _, value in _flat(node, "", 1) if isinstance(value, str))
            key = next(labels, key)[:80]  # a series among several has its name beside it
        if not (
            _is_scalar(child)
            or (isinstance(node, list) and isinstance(child, list) and all(map(_is_scalar, child)))
        ):
            yield from _tables(child, key, depth - 1)


def _from_mapping(node: dict, name: str) -> Iterator[list[Row]]:
    lists = {k: v for k, v in node.items() if isinstance(v, list) and all(map(_is_scalar, v))}
    if lists and isinstance(data := node.get("data"), list) and "columns" in lists:
        labels = lists.get("index")  # as pandas writes it
        if all(isinstance(row, list) for row in data):
            rows = [list(map(_cell, row)) for row in [lists["columns"], *data]]
            yield (
                [[_cell(k), *row] for k, row in zip(["index", *labels], rows, strict=False)]
                if labels
                else rows
            )
    elif lists:
        longest = max(map(len, lists.values()))
        columns = [[key, *values] for key, values in lists.items() if len(values) == longest]
        yield [list(map(_cell, row)) for row in zip(*columns, strict=True)]
    if all(map(is_value, list(node)[:20])):  # the keys are the times
        records = [v if isinstance(v, dict) else {name: v} for v in node.values()]
        yield _from_records([{"time": key} | each for key, each in zip(node, records, strict=True)])
    elif all(isinstance(v, dict) and all(map(is_value, list(v)[:20])) for v in node.values()):
        keys = dict.fromkeys(key for column in node.values() for key in column)
        check_size(len(keys), len(keys) * len(node))
        yield _from_records([{"index": k} | {c: v.get(k) for c, v in node.items()} for k in keys])
