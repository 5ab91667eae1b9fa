"""Running one analysis a series on an executor whose workers may die."""

import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from typing import Any, NamedTuple

from cpzoo.data.labels import label_text

Row = dict[str, Any]
#: PyTensor's settings and Python's warning filters are global, so threads must take turns.
_ONE_AT_A_TIME = threading.Lock()


class Job(NamedTuple):
    name: Any
    key: str
    arguments: dict[str, Any]
    attempts: int = 0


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
        "warnings": " ".join(summary.alerts + summary.warnings) or None,
        "effects": summary.to_dict()["effects"],
    }


def run_jobs(
    jobs: Iterator[Job], analyse: Callable, executor: Executor | None, workers: int
) -> Iterator[tuple[Job, Row]]:
    """Each job with its row, as they finish.

    A worker's death takes a local pool down with all its jobs. Those are tried again one at a
    time, so that only a series that kills a worker by itself is blamed.
    """
    pool, own = executor or ProcessPoolExecutor(workers), executor is None
    running: dict[Future, Job] = {}
    suspects: deque[Job] = deque()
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


def _submit(pool: Executor, analyse: Callable, job: Job) -> Future:
    try:
        return pool.submit(_analyse, analyse, job.arguments)
    except BrokenExecutor as error:
        failed: Future = Future()
        failed.set_exception(error)
        return failed
