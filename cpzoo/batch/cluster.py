"""What running on a Dask cluster needs beyond its executor. Dask is imported only if it is in
use."""

import asyncio
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from typing import TYPE_CHECKING, TypeVar

from cpzoo.errors import CpzooWarning, warn

if TYPE_CHECKING:
    import distributed

_T = TypeVar("_T")
#: Seconds without a worker before a warning, and before giving up on a cluster that had some.
NOTICE, PATIENCE = 5.0, 30.0


class WorkerDied(RuntimeError):
    """Dask started a job again, so the worker that had it is gone."""


def _once(mark: str, function: Callable[..., _T], *arguments: object) -> _T:
    """Dask would run a job on three more workers after it killed one. A mark on the scheduler turns
    the second start into an error, which leaves the retries to us."""
    from distributed import Event

    if (started := Event(mark)).is_set():
        raise WorkerDied("its worker died")
    started.set()
    return function(*arguments)


async def _outcome(job: "distributed.Future[_T]") -> _T:
    try:
        return await job
    finally:
        job.release()


class Cluster:
    def __init__(self, executor: Executor) -> None:
        self._client, self._options = executor._client, executor._kwargs  # type: ignore[attr-defined]
        self._marks: list[str] = []
        self._had_workers = self._warned = False
        self._empty_since = self._asked = 0.0
        self.threads = 0
        self.is_lost()

    @staticmethod
    def of(executor: Executor | None) -> "Cluster | None":
        is_dask = type(executor).__module__.startswith("distributed") and hasattr(
            executor, "_client"
        )
        return Cluster(executor) if executor is not None and is_dask else None

    def submit(self, function: Callable[..., _T], *arguments: object) -> Future[_T]:
        """This goes past the executor, whose future never ends if a finished job fails or is
        cancelled while its answer is being fetched."""
        self._marks.append(f"cpzoo-{uuid.uuid4().hex}")
        job = self._client.submit(_once, self._marks[-1], function, *arguments, **self._options)
        return asyncio.run_coroutine_threadsafe(_outcome(job), self._client.loop.asyncio_loop)

    def is_lost(self) -> bool:
        """Whether its workers are gone, and none has come back. A cluster that has had none yet may
        be waiting in a queue, so that only gets a warning."""
        if (now := time.monotonic()) - self._asked > 1:
            self._asked, self.threads = now, 0
            with suppress(OSError, RuntimeError, AttributeError):  # the scheduler is gone too
                self.threads = sum(self._client.nthreads(callback_timeout=5).values())
        if self.threads:
            self._had_workers, self._warned, self._empty_since = True, False, 0.0
            return False
        self._empty_since = self._empty_since or now
        if now - self._empty_since > NOTICE and not self._warned:
            self._warned = True
            wait = f"up to {PATIENCE:.0f} s " * self._had_workers
            warn(f"The Dask cluster has no workers. Waiting {wait}for one.", CpzooWarning)
        return self._had_workers and now - self._empty_since > PATIENCE

    def close(self) -> None:
        from distributed import Event

        with suppress(OSError, RuntimeError, AttributeError):
            for mark in self._marks if self.threads else ():
                Event(mark, self._client).clear()
