"""`detect` for many series, on any executor, with nothing lost to a crash."""

import hashlib
import os
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from typing import Any, NamedTuple

import pandas as pd

from cpzoo.data.labels import label_text
from cpzoo.data.ledger import COLUMNS, Ledger
from cpzoo.inference.detect import detect
from cpzoo.inference.progress import progress_bar

Row = dict[str, Any]
#: PyTensor's settings and Python's warning filters are global, so threads must take turns.
_ONE_AT_A_TIME = threading.Lock()


class _Job(NamedTuple):
    name: Any
    key: str
    arguments: dict[str, Any]
    attempts: int = 0


def detect_many(
    frame: pd.DataFrame | Mapping[Any, Any],
    executor: Executor | None = None,
    *,
    output: str | os.PathLike | None = None,
    workers: int | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
    analyse: Callable[..., Any] = detect,
    **options: Any,
) -> pd.DataFrame:
    """Run `cpzoo.detect` on each series, and return a row for each.

    Parameters
    ----------
    frame : DataFrame or dict
        A column per series, or series by name. A value may also be a dict of `detect`'s arguments.
    executor : concurrent.futures.Executor, optional
        By default a pool of local processes. For Dask, pass ``client.get_executor()``.
    output : path, optional
        A CSV file that gains each row as it is done. Run again with the same file to resume:
        series whose data, options and seed are unchanged are not repeated.
    workers : int, optional
        How many run at once; by default, this machine's cores.
    random_seed : int, optional
        Each series' seed comes from this and its name, so scheduling cannot affect a result.
    analyse : callable
        In place of `detect`: any importable function with its arguments that returns a Summary.
    **options
        Passed on for every series.

    Returns
    -------
    DataFrame
        ``p_change``, ``n_changes``, and the lists ``m`` and ``first_after``, then ``model``,
        ``warnings`` and ``error``. A series that fails has only its error.
    """
    if not isinstance(frame, pd.DataFrame | Mapping):
        raise ValueError("frame must be a DataFrame with a column per series, or a dict of series.")
    names = list(frame)
    if len(set(map(str, names))) < len(names):
        raise ValueError("The series' names must differ.")
    if workers is not None and workers < 1:
        raise ValueError(f"workers must be at least 1; got {workers}.")
    ledger, keys = Ledger(output), {}

    def jobs() -> Iterator[_Job]:
        for name in names:
            value = frame[name]
            arguments = options | (value if isinstance(value, dict) else {"y": value})
            seed = None if random_seed is None else int(_digest(random_seed, str(name)), 16)
            keys[name] = key = _digest(
                str(name), seed, analyse.__qualname__, *sorted(arguments.items())
            )
            if key in ledger:
                bar.advance(task)
            else:
                yield _Job(name, key, arguments | {"random_seed": seed})

    with progress_bar(progressbar) as bar, ledger:
        task = bar.add_task("Series", total=len(names))
        for job, row in _run(jobs(), analyse, executor, workers or os.cpu_count() or 1):
            ledger.add(job.name, job.key, row)
            bar.advance(task)
    ledger.tidy(keys)
    rows = [ledger[keys[name]] for name in names]
    return pd.DataFrame(rows, pd.Index(names, name="series", tupleize_cols=False), COLUMNS)


def _digest(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        for item in part if isinstance(part, tuple) else [part]:
            tabular = hasattr(item, "__array__") or isinstance(item, list)
            digest.update(
                (pd.DataFrame(item).to_csv() if tabular and len(item) else repr(item)).encode()
            )
    return digest.hexdigest()[:16]


def _analyse(analyse: Callable[..., Any], arguments: dict[str, Any]) -> Row:
    try:
        if isinstance(arguments["y"], Exception):  # from reading this series
            raise arguments["y"]
        with _ONE_AT_A_TIME, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the row holds them
            summary = analyse(**{"cores": 1, "progressbar": False, **arguments})
    except Exception as error:
        return {"error": str(error) if isinstance(error, ValueError) else repr(error)}
    return {
        "p_change": summary.p_change,
        "n_changes": len(summary.changepoints),
        "m": summary.changepoints["m"].tolist(),
        "first_after": [label_text(label) for label in summary.changepoints["first_after"]],
        "model": summary.title.partition(",")[0],
        "warnings": " ".join(summary.warnings) or None,
    }


def _run(
    jobs: Iterator[_Job], analyse: Callable, executor: Executor | None, workers: int
) -> Iterator[tuple[_Job, Row]]:
    """Each job with its row, as they finish.

    A worker's death takes a local pool down with all its jobs. Those are tried again one at a
    time, so that only a series that kills a worker by itself is blamed.
    """
    pool, own = executor or ProcessPoolExecutor(workers), executor is None
    running: dict[Future, _Job] = {}
    suspects: deque[_Job] = deque()
    try:
        while True:
            alone = bool(suspects) or any(job.attempts for job in running.values())
            while len(running) < (1 if alone else 2 * workers if own else 256):
                if (job := suspects.popleft() if suspects else next(jobs, None)) is None:
                    break
                running[_submit(pool, analyse, job)] = job
            if not running:
                return
            done = wait(running, return_when=FIRST_COMPLETED).done
            if any(isinstance(future.exception(), BrokenExecutor) for future in done):
                done = wait(running).done
                if own:
                    pool.shutdown()
                pool, own = ProcessPoolExecutor(workers), True
            for future in done:
                job, error = running.pop(future), future.exception()
                if error is None:
                    yield job, future.result()
                elif job.attempts < 2:
                    suspects.append(job._replace(attempts=job.attempts + 1))
                else:
                    yield job, {"error": f"Its worker failed three times: {error!r}"}
    finally:
        for future in running:
            future.cancel()
        if own:
            pool.shutdown(wait=not running, cancel_futures=True)


def _submit(pool: Executor, analyse: Callable, job: _Job) -> Future:
    try:
        return pool.submit(_analyse, analyse, job.arguments)
    except BrokenExecutor as error:
        failed: Future = Future()
        failed.set_exception(error)
        return failed
