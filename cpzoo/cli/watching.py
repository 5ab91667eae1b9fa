"""What ``cpzoo monitor`` does.

A run holds a lock from before it reads the state until it has written it. It prints its alarms
before it writes, so a run that is killed in between repeats them, and none is lost.
"""

import json
import sys
import traceback
from collections.abc import Mapping
from contextlib import suppress
from inspect import signature
from types import SimpleNamespace as Options
from typing import cast

import numpy as np
import pandas as pd
from filelock import FileLock

from cpzoo.cli.doubts import collecting, for_the_shell
from cpzoo.cli.outputs import check_paths, show
from cpzoo.cli.reading import Arguments, Reader, holidays_of
from cpzoo.data.files import remove_leftovers
from cpzoo.data.labels import as_times, is_ordered, label_text
from cpzoo.monitoring import source
from cpzoo.monitoring.monitor import Monitor, monitor, settings_of
from cpzoo.monitoring.regression import Regression
from cpzoo.results.summary import records

ALARM, FAILED = 1, 2
#: The flags that the first run settles, with their defaults. Any other may be given again.
_SETTLED: dict = {
    name: signature(monitor).parameters[name].default for name in signature(settings_of).parameters
}
_NOT_KEPT = ("file", "state", "as_json")
#: Those of ``cpzoo detect`` that its reader asks for.
_ABSENT = ("dataset", "along", "groups", "errors", "by", "categories")
#: A file without times is known again by so many of its latest rows.
_RECOGNIZED = 5


def run(options: Options) -> int:
    """Return the exit status. Python's own for a crash or Ctrl-C would pass for an alarm."""
    check_paths(options)
    state = options.state.resolve()
    try:
        with FileLock(state.with_name(f".{state.name[:200]}.lock")):
            remove_leftovers(state)
            return _later(options) if state.exists() else _first(options)
    except (ValueError, OSError):
        raise
    except (Exception, KeyboardInterrupt):
        traceback.print_exc()
        return FAILED


def _flags(options: Options) -> dict:
    pairs = vars(options).items()
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in pairs
        if name not in _NOT_KEPT and value not in (None, "", ())
    }


def _read(options: Options, flags: Mapping, doubts: list[str]) -> tuple[Arguments, bool, str]:
    """Return the rows, whether they have times, and a sentence on them. Rows at the end that have
    no value yet are left for a later run, as is the last period of events: it may not be over."""
    with collecting(doubts):
        reader = Reader(Options(**vars(options) | dict(flags) | dict.fromkeys(_ABSENT)))
        given = reader.arguments()
    read, y = reader.read([given]), pd.DataFrame(given["y"])
    stop = np.flatnonzero(y.notna().any(axis=1)).max(initial=-1) + 1
    stop -= bool(stop and flags.get("count_per"))
    if late := [str(name) for name in y if stop and pd.isna(y[name].iloc[stop - 1])]:
        doubts.append(
            f"The newest row lacks {late[:5]}. Values that are filled in later are ignored."
        )
    return _rows(given, slice(stop)), is_ordered(as_times(y.index)) and bool(read.time), str(read)


def _rows(given: Arguments, rows: slice | np.ndarray) -> Arguments:
    tables = {name: cast(pd.Series | None, each) for name, each in given.items()}
    return cast(Arguments, {k: v.iloc[rows] for k, v in tables.items() if v is not None})


def _ending(y: pd.Series | pd.DataFrame, stop: int) -> str:
    return repr(np.asarray(y, float)[max(stop - _RECOGNIZED, 0) : stop].tolist())


def _first(options: Options) -> int:
    flags, doubts = _flags(options), list[str]()
    settings = settings_of(**{name: flags.get(name, usual) for name, usual in _SETTLED.items()})
    given, has_times, read = _read(options, flags, doubts)
    y, others = cast(pd.Series, given.pop("y")), given  # type: ignore[misc]
    with collecting(doubts):
        sources = source.of_values(y, **others, holidays=holidays_of(options))
        watch = Monitor.after(*Regression.of(sources, settings))
    if y.ndim == 1 and not options.count_per:  # a column may be added to the file later
        flags["column"] = watch.columns[0]
    watch.job = {"flags": flags, "has_times": has_times, "ending": _ending(y, len(y))}
    watch.save(options.state)
    _tell(
        options, watch, 0, [read, "These are the history; later runs watch the new rows."], doubts
    )
    return 0


def _new_rows(options: Options, watch: Monitor, doubts: list[str]) -> Arguments:
    if not watch.job:
        raise ValueError(
            f"{options.state} was not made by this command. Give it a file of its own."
        )
    kept, flags = cast(dict, watch.job["flags"]), _flags(options)
    for name in {*_SETTLED, "holidays"} & set(flags):
        if flags[name] != (then := kept.get(name, _SETTLED.get(name))):
            raise ValueError(
                f"--{name.replace('_', '-')} was {then or 'not given'} on the first run. To change "
                "it, start again with a new --state."
            )
    watch.job["flags"] = kept | flags
    given, has_times, _ = _read(options, kept | flags, doubts)
    y = cast(pd.Series, given["y"])
    names = [str(name) for name in pd.DataFrame(y)]
    if not set(watch.columns) <= set(names) and len(y):
        raise ValueError(
            f"The monitor watches {watch.columns[:5]}, and this run reads {names[:5]}."
        )
    if watch.job["has_times"] and has_times:
        with suppress(TypeError):
            if len(y) and as_times(y.index)[-1] < watch.last_label:
                doubts.append(
                    f"The file ends before {label_text(watch.last_label)}, which the monitor has "
                    "seen. If that time was a mistake, start again with a new --state."
                )
            return _rows(given, np.flatnonzero(as_times(y.index) > watch.last_label))
    if watch.job["has_times"]:
        raise ValueError(f"The file has no times that can follow {label_text(watch.last_label)}.")
    if _ending(y, watch.n) != watch.job["ending"] or len(y) < watch.n:
        raise ValueError(
            f"Without a column of times, the file must begin with the {watch.n:,} rows that the "
            "monitor has seen, and it does not. Only add rows to it, or give it times."
        )
    watch.job["ending"] = _ending(y, len(y))
    return _rows(given, slice(watch.n, None))


def _later(options: Options) -> int:
    watch, doubts = Monitor.load(options.state), list[str]()
    given = _new_rows(options, watch, doubts)
    y = cast(pd.Series, given.pop("y"))  # type: ignore[misc]
    if len(y):
        with collecting(doubts):
            watch.update(y, **given)  # type: ignore[misc]
    count = watch.alarms.index.nunique()
    told = f"{len(y):,} new row{'s' * (len(y) != 1)}, up to {label_text(watch.last_label)}"
    _tell(options, watch, len(y), [f"{told}: {count or 'no'} alarm{'s' * (count > 1)}."], doubts)
    if len(y):
        watch.save(options.state)
    return ALARM if count else 0


def _tell(options: Options, watch: Monitor, new: int, notes: list[str], doubts: list[str]) -> None:
    """Unlike `show`, this fails if the alarms cannot be printed, so the state stays as it was."""
    alarms, doubts = watch.alarms, list(map(for_the_shell, doubts))
    lines = [f"{label_text(at)}: {what}" for at, what in dict(alarms["what"].items()).items()]
    if options.as_json:
        rows = records(alarms.rename_axis("at").reset_index())
        totals = {"new_rows": new, "rows": watch.n, "last": label_text(watch.last_label)}
        lines = [json.dumps({"alarms": rows, **totals, "warnings": doubts})]
    if lines and sys.stdout is None:
        raise OSError("Standard output is closed, so the alarms would be lost.")
    if lines:
        print(*lines, sep="\n", flush=True)
    show("\n".join([*notes, *(f"Warning: {doubt}" for doubt in doubts)]), error=True)
