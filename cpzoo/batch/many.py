"""`detect` for many series, on any executor, with nothing lost to a crash."""

import os
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import Executor

import pandas as pd

import cpzoo
from cpzoo.batch.checkpoint import COLUMNS, Checkpoint
from cpzoo.batch.keys import key_of, seed_of
from cpzoo.batch.workers import Job, Runner
from cpzoo.data.options import check_counts
from cpzoo.data.types import SeriesLike
from cpzoo.detection.detect import detect
from cpzoo.inference.progress import progress_bar
from cpzoo.results.summary import Summary


class UnwrittenError(OSError):
    """The output file could not be written. ``table`` holds the rows all the same."""

    def __init__(self, cause: OSError, table: pd.DataFrame) -> None:
        super().__init__(str(cause))
        self.errno, self.table = cause.errno, table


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
        a series is not repeated if its data, its options, its seed and cpzoo's version are
        unchanged. If the disk fills up, the run still ends, and then raises an `OSError` whose
        ``table`` is the result.
    workers : int, optional
        How many run at once; by default, the cores that this process may use.
    random_seed : int, optional
        Each series' seed comes from this and its name, so scheduling cannot affect a result.
    analyse : callable
        In place of `detect`: any importable function, or a `functools.partial` of one, that takes
        its arguments and returns a Summary.
    **options
        Passed on for every series.

    Returns
    -------
    DataFrame
        ``p_change``, ``n_changes``, and the lists ``m`` and ``first_after``, then ``model``,
        ``warnings`` and ``error``, and ``effects``, a list of the rows of `Summary.effects`.
        A series that fails has only its error.

    Examples
    --------
    >>> import cpzoo as cz
    >>> towns = cz.datasets.load("hus")
    >>> table = cz.detect_many(towns, workers=1, changepoints=1, random_seed=1, progressbar=False)
    >>> table["first_after"].to_dict()  # as text
    {'newcastle': ['1985'], 'birmingham': ['1981']}
    """
    if not isinstance(frame, pd.DataFrame | Mapping):
        raise ValueError("frame must be a DataFrame with a column per series, or a dict of series.")
    names = list(frame)
    if len(set(map(str, names))) < len(names):
        raise ValueError("The series' names must differ.")
    check_counts(workers=workers)
    checkpoint, keys = Checkpoint(output), {}

    def jobs() -> Iterator[Job]:
        for name in names:
            value = frame[name]
            arguments = options | (value if isinstance(value, dict) else {"y": value})
            seed = None if random_seed is None else seed_of(random_seed, name)
            keys[name] = key = key_of(cpzoo.__version__, str(name), seed, analyse, arguments)
            if key in checkpoint:
                bar.advance(task)
            else:
                yield Job(name, key, arguments | {"random_seed": seed})

    with progress_bar(progressbar) as bar, checkpoint:
        task = bar.add_task("Series", total=len(names))
        for job, row in Runner(analyse, executor, workers).run(jobs()):
            checkpoint.add(job.name, job.key, row)
            bar.advance(task)
    checkpoint.tidy(keys)
    rows = [checkpoint[keys[name]] for name in names]
    table = pd.DataFrame(rows, pd.Index(names, name="series", tupleize_cols=False), COLUMNS)
    if table["n_changes"].hasnans:
        table = table.astype({"n_changes": "Int64"})
    if checkpoint.failure:
        raise UnwrittenError(checkpoint.failure, table)
    return table
