"""Logarithms and exponentials that the compiler can run eight at a time.

The C library's take one value a call, and the segment recursion needs billions. These are plain
polynomials after the usual range reduction, accurate to the last bit or two.
"""

import math
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from cpzoo.kernels.jit import Floats, kernel, reduction

_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))
_ARTANH = tuple(2 / (2 * k + 1) for k in range(10, -1, -1))
_EXP = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_CHUNK = 128
#: A term this far below the largest, on the log scale, is lost in rounding.
NEGLIGIBLE = 50.0

inlined = numba.njit(forceinline=True, error_model="numpy", fastmath={"contract"})


@intrinsic
def _reinterpret(_: Any, value: Any) -> tuple:
    """A float's bits as an integer, or the reverse."""
    other = types.int64 if value == types.float64 else types.float64

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(other))

    return other(value), generate


@inlined
def _polynomial(coefficients: tuple, x: float) -> float:
    total = 0.0
    for i in range(len(coefficients)):
        total = total * x + coefficients[i]
    return total


@inlined
def log(x: float) -> float:
    """Of a positive, finite number."""
    bits = _reinterpret(x)
    power = (bits - _ROOT_HALF_BITS) >> 52
    fraction = _reinterpret(bits - (power << 52))
    z = (fraction - 1) / (fraction + 1)
    return power * _LOG_2_HIGH + (z * _polynomial(_ARTANH, z * z) + power * _LOG_2_LOW)


@inlined
def exp(x: float) -> float:
    """For x up to 700. Below -345 it is 0, so that no product of two is subnormal and slow."""
    bounded = x if x > -345.0 else -345.0
    power = np.floor(bounded * (1 / math.log(2)) + 0.5)
    rest = bounded - power * _LOG_2_HIGH - power * _LOG_2_LOW
    value = _polynomial(_EXP, rest) * _reinterpret((np.int64(np.int32(power)) + 1023) << 52)
    return value if x > -345.0 else 0.0


@kernel
def max_of_sums(a: Floats, b: Floats) -> float:
    # Ordering the bits as integers lets the compiler vectorize a maximum.
    top = np.int64(-(2**63))
    for i in range(len(a)):
        bits = _reinterpret(a[i] + b[i])
        top = max(top, bits ^ ((bits >> 63) & (2**63 - 1)))
    return _reinterpret(top ^ ((top >> 63) & (2**63 - 1))) if len(a) else -np.inf


@kernel
def exp_of_sums(a: Floats, b: Floats, less: float, out: Floats) -> None:
    for i in range(len(a)):
        out[i] = exp(a[i] + b[i] - less)


@reduction
def total_of(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@kernel
def log_dot(a: Floats, b: Floats) -> float:
    """log(sum(exp(a + b))), skipping the stretches that cannot matter."""
    peaks, work = np.empty(-(-len(a) // _CHUNK)), np.empty(_CHUNK)
    top, total = -np.inf, 0.0
    for i in range(len(peaks)):
        chunk = slice(i * _CHUNK, (i + 1) * _CHUNK)
        peaks[i] = max_of_sums(a[chunk], b[chunk])
        top = max(top, peaks[i])
    for i in range(len(peaks)):
        if peaks[i] > top - NEGLIGIBLE:
            chunk = slice(i * _CHUNK, (i + 1) * _CHUNK)
            exp_of_sums(a[chunk], b[chunk], top, work)
            total += total_of(work[: len(a[chunk])])
    return top + math.log(total)
