"""`detect` for many series, on any executor, with nothing lost to a crash."""

import hashlib
import os
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import Executor
from typing import Any

import pandas as pd

from cpzoo.batch.checkpoint import COLUMNS, Checkpoint
from cpzoo.batch.workers import Job, run_jobs
from cpzoo.data.types import SeriesLike
from cpzoo.detection.detect import detect
from cpzoo.inference.progress import progress_bar
from cpzoo.results.summary import Summary


def detect_many(
    frame: pd.DataFrame | Mapping[Hashable, SeriesLike | dict[str, object]],
    executor: Executor | None = None,
    *,
    output: str | os.PathLike | None = None,
    workers: int | None = None,
    random_seed: int | None = None,
    progressbar: bool = True,
    analyse: Callable[..., Summary] = detect,
    **options: object,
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
        ``warnings`` and ``error``, and ``effects``, a list of the rows of `Summary.effects`.
        A series that fails has only its error.
    """
    if not isinstance(frame, pd.DataFrame | Mapping):
        raise ValueError("frame must be a DataFrame with a column per series, or a dict of series.")
    names = list(frame)
    if len(set(map(str, names))) < len(names):
        raise ValueError("The series' names must differ.")
    if workers is not None and workers < 1:
        raise ValueError(f"workers must be at least 1; got {workers}.")
    checkpoint, keys = Checkpoint(output), {}

    def jobs() -> Iterator[Job]:
        for name in names:
            value = frame[name]
            arguments = options | (value if isinstance(value, dict) else {"y": value})
            seed = None if random_seed is None else int(_digest(random_seed, str(name)), 16)
            keys[name] = key = _digest(
                str(name), seed, analyse.__qualname__, *sorted(arguments.items())
            )
            if key in checkpoint:
                bar.advance(task)
            else:
                yield Job(name, key, arguments | {"random_seed": seed})

    with progress_bar(progressbar) as bar, checkpoint:
        task = bar.add_task("Series", total=len(names))
        for job, row in run_jobs(jobs(), analyse, executor, workers or os.cpu_count() or 1):
            checkpoint.add(job.name, job.key, row)
            bar.advance(task)
    checkpoint.tidy(keys)
    rows = [checkpoint[keys[name]] for name in names]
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
