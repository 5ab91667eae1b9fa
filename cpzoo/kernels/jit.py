"""How kernels are compiled, and the array types they take."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Rng = np.random.Generator

_F = TypeVar("_F", bound=Callable[..., Any])
_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _F) -> _F:
    """Compile on first use, cache on disk, and release the GIL so that chains can be threads."""
    return numba.njit(**_OPTIONS)(function)


def reduction(function: _F) -> _F:
    """A kernel whose sums may be reordered, which lets the compiler vectorize them."""
    return numba.njit(**_OPTIONS, fastmath={"reassoc", "contract"})(function)


def embedded(function: _F) -> _F:
    """A large kernel with one caller. Compiling it there saves optimizing all its callees twice."""
    return numba.njit(**_OPTIONS, inline="always")(function)
