cimport cython
from cpzoo.engine.likelihoods.base cimport Likelihood
from cpzoo.engine.numeric cimport *

@cython.final
cdef class Rows:
    cdef readonly Likelihood likelihood
    cdef readonly Index length, edges, shortest
    cdef readonly bint is_binned, has_gaps, has_known, has_knots
    cdef readonly Matrix columns, within
    cdef readonly Floats y, size, weight, number, squares, offset, gap, within_pull, reach
    cdef readonly Ints is_pooled, row, position
    cdef readonly Floats width, clock, appeal, known, span, fraction
    cdef Floats _before

    cdef void place_knot(self, Index edge, double fraction) noexcept nogil
