cimport cython
from cpzoo.engine.numeric cimport *
from cpzoo.engine.randomness cimport Random

@cython.final
cdef class Memory:
    cdef readonly Index order
    cdef readonly Floats pacf
    cdef readonly Matrix filters

    cdef void refresh(self) noexcept nogil
    cpdef double log_jacobian(self) noexcept nogil
    @cython.locals(total=double)
    cdef double innovation(self, Floats errors, Index t) noexcept nogil
    cdef void whiten(self, Floats errors, Floats out) noexcept nogil
    cdef void _colour(self, Floats errors) noexcept nogil

@cython.final
cdef class Band:
    cdef readonly Matrix entries
    cdef Matrix _root
    cdef Index order

    cdef void fill(self, Memory memory, Floats precision) noexcept nogil
    @cython.locals(entry=double, product=double)
    cdef double factorize(self, Index start, Index stop, Floats added) noexcept nogil
    cdef void subtract_neighbours(
        self, Index start, Index stop, Floats errors, Floats values
    ) noexcept nogil
    cdef void solve(
        self, Index start, Index stop, Floats values, Random random
    ) noexcept nogil
