"""Making Ctrl-C prompt and safe while compiled code runs.

Python raises KeyboardInterrupt in the main thread only, at the next line of Python. That never
stops a chain in another thread, and if the line is one that Numba called from machine code, the
process can crash. So inside `interruptible` the signal is also noted in a flag, and all long work
calls `heed_interrupt` between short batches.
"""

import signal
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, wait
from contextlib import contextmanager
from types import FrameType
from typing import TypeVar

_T = TypeVar("_T")
#: Machine code calls into these modules, and does not expect an exception back.
_CALLED_BY_MACHINE_CODE = ("numba", "llvmlite", "ctypes", "namedtuple_")
_pressed, _raised = threading.Event(), threading.Event()


def heed_interrupt() -> None:
    """Raise KeyboardInterrupt if Ctrl-C has been pressed."""
    if _pressed.is_set():
        _raised.set()
        raise KeyboardInterrupt


def map_in(pool: Executor, function: Callable[..., _T], *arguments: Iterable) -> list[_T]:
    """As `map`, in the pool."""
    jobs = [pool.submit(function, *each) for each in zip(*arguments, strict=True)]
    # A wait without a limit can sleep through Ctrl-C, and on Windows always does.
    while wait(jobs, timeout=0.1).not_done:
        heed_interrupt()
    return [job.result() for job in jobs]


def _on_signal(_: int, frame: FrameType | None) -> None:
    again = _pressed.is_set()
    _pressed.set()
    modules = (str(caller.f_globals.get("__name__")) for caller, _ in traceback.walk_stack(frame))
    if again or not any(module.startswith(_CALLED_BY_MACHINE_CODE) for module in modules):
        heed_interrupt()


@contextmanager
def interruptible() -> Iterator[None]:
    """A block, or a decorated function, that Ctrl-C ends with KeyboardInterrupt and nothing else.

    It does nothing off the main thread, or where the program has a signal handler of its own.
    """
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _on_signal)
    try:
        yield
        if not _raised.is_set():
            heed_interrupt()
    except Exception:
        heed_interrupt()  # a library may have turned the interruption into an error of its own
        raise
    finally:
        _pressed.clear()
        _raised.clear()
        signal.signal(signal.SIGINT, signal.default_int_handler)
