"""How kernels are compiled, and the array types they take."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

from cpzoo.interrupts import heed_interrupt
from cpzoo.kernels.cache import KernelCache

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Rng = np.random.Generator

_F = TypeVar("_F", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def _compiled(function: _F, **options: object) -> _F:
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    dispatcher._cache = KernelCache(function)
    return dispatcher


def kernel(function: _F) -> _F:
    """Compile on first use, cache on disk, and release the GIL so that chains can be threads."""
    return _compiled(function)


def reduction(function: _F) -> _F:
    """A kernel whose sums may be reordered, which lets the compiler vectorize them."""
    return _compiled(function, fastmath={"reassoc", "contract"})


def embedded(function: _F) -> _F:
    """A large kernel with one caller. Compiling it there saves optimizing all its callees twice."""
    return _compiled(function, inline="always")


class _BetweenPasses(event.Listener):
    """Lets Ctrl-C end a compilation, in whichever thread it runs."""

    def on_start(self, _: event.Event) -> None:
        heed_interrupt()

    def on_end(self, _: event.Event) -> None:
        pass


event.register("numba:run_pass", _BetweenPasses())
