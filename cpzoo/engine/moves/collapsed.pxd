cimport cython
from cpzoo.engine.joint_prior cimport Prior
from cpzoo.engine.numeric cimport *
from cpzoo.engine.quadratic cimport Windows
from cpzoo.engine.randomness cimport Random
from cpzoo.engine.regression cimport Regression
from cpzoo.engine.state cimport Changes, State

@cython.final
cdef class Collapsed:
    cdef State _state
    cdef Prior _prior
    cdef Random _random
    cdef Changes _changes, _new, _held
    cdef Ints _members
    cdef Index _start, _stop, _end

    cdef void focus(self, Windows windows, Index w) noexcept nogil
    @cython.locals(size=double)
    cdef void draw_stretches(self) noexcept nogil
    cdef void move(self, Regression regression) noexcept nogil
    cdef bint prefers_rival(self, Regression regression, Regression rival) noexcept nogil
    @cython.locals(total=double)
    cdef double _log_prior_of_rest(self, Regression regression) noexcept nogil
    cdef void _invent(self, Index which, Index variant, bint with_spread) noexcept nogil
    cdef void _take(self, Index which, Index edge) noexcept nogil
    cdef void _put(self, Changes source, Index which, Index edge) noexcept nogil
    cdef (Index, Index) _take_one_or_none(self, Index variant) noexcept nogil
    cdef (double, double) _options(self, Regression regression, Index others) noexcept nogil
    cdef void _single(self, Regression regression) noexcept nogil
    cdef void _pair(self, Regression regression) noexcept nogil
    cdef void _retype(self, Regression regression) noexcept nogil

cdef double _log_sum(double first, double second) noexcept nogil
