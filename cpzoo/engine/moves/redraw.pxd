cimport cython
from cpzoo.engine.numeric cimport *
from cpzoo.engine.quadratic cimport Expansion, Windows
from cpzoo.engine.randomness cimport Random
from cpzoo.engine.regression cimport Regression
from cpzoo.engine.state cimport Changes, State

@cython.final
cdef class Redraw:
    cdef State _state
    cdef Random _random
    cdef Expansion _expansion
    cdef Windows _windows
    cdef Changes saved
    cdef Floats _incoming, _old, _new, _shift, _proposed, _excess, _proposed_excess
    cdef Index _start, _stop, _count

    cdef void begin(self, Regression regression, bint corrected) noexcept nogil
    cdef void enter(self, Regression regression, Index w) noexcept nogil
    cdef void save(self, Index first, Index last) noexcept nogil
    cdef void restore(self) noexcept nogil
    cdef void draw(self, Regression regression, Index w) noexcept nogil
    cdef void leave(self, Index w) noexcept nogil
    cdef void _carry(self, Changes changes, Index w, Floats coefficients) noexcept nogil
    cdef double propose(self, Regression regression, Index w) noexcept nogil
    cdef double propose_all(self, Regression regression) noexcept nogil
    @cython.locals(total=double)
    cdef bint _differ(self) noexcept nogil
    @cython.locals(total=double)
    cdef double _log_ratio(self) noexcept nogil
    cdef bint settle(self, bint is_accepted) noexcept nogil

cdef void _copy(Floats source, Floats target) noexcept nogil
