cimport cython
from cpzoo.engine.numeric cimport *

@cython.final
cdef class _Scan:
    cdef Floats _weight, _sum, _squares
    cdef Ints _borders, _merged
    cdef Index _count, _found, _shortest
    cdef Matrix _steps

    cdef void _add_up(self, Floats scores, Floats weights) noexcept nogil
    cdef double _gain(self, Index start, Index middle, Index stop) noexcept nogil
    cdef double _studentized(self, Index start, Index middle, Index stop) noexcept nogil
    cdef double _inflation(self, Index width)
    cdef void _search(self, Index width, double bar, double inflation) noexcept nogil
    cdef void _judge_again(self)

cdef void _clip_to_median(Floats values, Floats limit, Floats out) noexcept nogil
