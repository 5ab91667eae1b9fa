"""Running one analysis a series on an executor whose workers may die."""

import multiprocessing
import os
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from typing import Any, NamedTuple

from cpzoo.batch.cluster import Cluster
from cpzoo.data.labels import label_text
from cpzoo.data.machine import usable_cores
from cpzoo.errors import CpzooWarning, warn
from cpzoo.results.summary import Summary, records

Row = dict[str, Any]
#: PyTensor's settings and Python's warning filters are global, so threads must take turns.
_ONE_AT_A_TIME = threading.Lock()
_MOST_ON_WINDOWS = 61
_LOST = "The Dask cluster lost all its workers, perhaps killed by one of the series."


class Job(NamedTuple):
    name: Any
    key: str
    arguments: dict[str, Any]
    attempts: int = 0


def _analyse(analyse: Callable[..., Summary], arguments: dict[str, Any]) -> Row:
    try:
        if isinstance(arguments.get("y"), Exception):  # from reading this series
            raise arguments["y"]
        with _ONE_AT_A_TIME, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the row holds them
            summary = analyse(**{"cores": 1, "progressbar": False, **arguments})
        return _row(summary)
    except Exception as error:
        return {"error": str(error) if isinstance(error, ValueError) else repr(error)}


def _row(summary: Summary) -> Row:
    return {
        "p_change": summary.p_change,
        "n_changes": len(summary.changepoints),
        "m": summary.changepoints["m"].tolist(),
        "first_after": [label_text(label) for label in summary.changepoints["first_after"]],
        "model": summary.title.partition(",")[0],
        "warnings": " ".join(summary.alerts + summary.warnings) or None,
        "effects": records(summary.effects),
    }


def pool_size(workers: int | None) -> int:
    size = workers or usable_cores()
    return min(size, _MOST_ON_WINDOWS) if sys.platform == "win32" else size


def _end_with_parent() -> None:
    """A parent that is killed cannot shut its pool down, so each worker watches for that."""
    parent, first = multiprocessing.parent_process(), os.getppid()

    def watch() -> None:
        # Other children of the parent may keep its pipe open, so its number is checked too.
        while parent is not None and parent.is_alive() and os.getppid() == first:
            parent.join(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _local_pool(size: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(size, initializer=_end_with_parent)


class Runner:
    """A worker's death takes a local pool down with all its jobs. Those are tried again one at a
    time, so that only a series that kills a worker by itself is blamed."""

    def __init__(
        self, analyse: Callable[..., Summary], executor: Executor | None, workers: int | None
    ) -> None:
        self._analyse, self._size, self._cluster = analyse, pool_size(workers), Cluster.of(executor)
        self._pool, self._is_ours = executor or _local_pool(self._size), executor is None
        self._running: dict[Future, Job] = {}
        self._suspects: deque[Job] = deque()

    def _room(self) -> int:
        if self._suspects or any(job.attempts for job in self._running.values()):
            return 1
        if self._cluster:  # more than it can run, so that an adaptive cluster grows
            return 2 * self._cluster.threads + 8
        return 2 * self._size if self._is_ours else 256

    def _submit(self, job: Job) -> None:
        try:
            future = (self._cluster or self._pool).submit(_analyse, self._analyse, job.arguments)
        except Exception as error:  # it is broken, was shut down, or cannot send this job
            (future := Future()).set_exception(error)
        self._running[future] = job

    def _replace_pool(self) -> None:
        if self._is_ours:
            self._pool.shutdown()
        else:
            warn(
                f"The executor that was given has broken. The remaining series run in {self._size} "
                "processes on this machine instead.",
                CpzooWarning,
            )
        self._pool, self._is_ours = _local_pool(self._size), True

    def _finished(self) -> Iterator[tuple[Job, Row]]:
        wait(self._running, 0.5, FIRST_COMPLETED)
        if any(isinstance(_error(f), BrokenExecutor) for f in self._running if f.done()):
            wait(self._running, 10)
            self._replace_pool()
        for future in [future for future in self._running if future.done()]:
            job, error = self._running.pop(future), _error(future)
            if error is None:
                yield job, future.result()
            elif job.attempts < 2:
                self._suspects.append(job._replace(attempts=job.attempts + 1))
            else:
                yield job, {"error": f"Its worker failed three times: {error!r}"}

    def run(self, jobs: Iterator[Job]) -> Iterator[tuple[Job, Row]]:
        """Each job with its row, as they finish."""
        try:
            while not (self._cluster and self._cluster.is_lost()):
                while len(self._running) < self._room():
                    if (
                        job := self._suspects.popleft() if self._suspects else next(jobs, None)
                    ) is None:
                        break
                    self._submit(job)
                if not self._running:
                    return
                yield from self._finished()
            warn(f"{_LOST} The unfinished series have an error in their rows.", CpzooWarning)
            for job in (*self._running.values(), *self._suspects, *jobs):
                yield job, {"error": _LOST}
        finally:
            for future in self._running:
                future.cancel()
            if self._cluster:
                self._cluster.close()
            if self._is_ours:
                self._pool.shutdown(wait=not self._running, cancel_futures=True)


def _error(future: Future) -> BaseException | None:
    return CancelledError("it was cancelled") if future.cancelled() else future.exception()
