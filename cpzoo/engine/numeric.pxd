from libc.math cimport M_PI as PI
from libc.math cimport INFINITY, atanh, erfc, exp, expm1, lgamma, log, log1p, sqrt, tanh

ctypedef Py_ssize_t Index
ctypedef Py_ssize_t[::1] Ints
ctypedef (double, double) Pair
ctypedef double[::1] Floats
ctypedef double[:, ::1] Matrix
ctypedef double[:, :, ::1] Cube

cdef inline Index whole(double value) noexcept nogil:
    return <Index>value

cdef inline double decay(double x) noexcept nogil:
    """Return exp(x) for x from -48 to 0, to ten digits. Unlike exp, it is vectorized."""
    x = x / 512
    cdef double tail = 1 / 24. + x * (1 / 120. + x * (1 / 720. + x * (1 / 5040.)))
    x = 1 + x * (1 + x * (1 / 2. + x * (1 / 6. + x * tail)))
    x = x * x * x * x * x * x * x * x
    x = x * x * x * x * x * x * x * x
    return x * x * x * x * x * x * x * x
