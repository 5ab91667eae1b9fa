cimport cython
from cpzoo.engine.numeric cimport *
from cpzoo.engine.randomness cimport Random
from cpzoo.engine.state cimport State

@cython.final
cdef class Quadratic:
    cdef Floats response, precision
    cdef bint has_memory, skips_gaps

@cython.final
cdef class Expansion:
    cdef State _state
    cdef Floats centre, slope, curvature

    cdef void follow(self, double gain) noexcept nogil
    cdef void step(self) noexcept nogil
    cdef void _approach(self, Index t, double link, double gain) noexcept nogil
    cdef double log_density(self, Index t, double link) noexcept nogil
    cdef void write(self, Quadratic quadratic) noexcept nogil

@cython.final
cdef class Windows:
    cdef State _state
    cdef Ints border, stop
    cdef Index count
    cdef double expected

    cdef void lay_out(self, Random random, double changes) noexcept nogil
