cimport cython
from cpzoo.engine.columns.factors cimport Factors
from cpzoo.engine.columns.member cimport Member
from cpzoo.engine.columns.sharing cimport Sharing
from cpzoo.engine.noise.memory cimport Memory
from cpzoo.engine.numeric cimport *
from cpzoo.engine.quadratic cimport Windows
from cpzoo.engine.randomness cimport Random
from cpzoo.engine.recorder cimport Recorder
from cpzoo.engine.state cimport State

@cython.final
cdef class JointChain:
    cdef object _problem
    cdef list _members
    cdef State _frame
    cdef Random _random
    cdef Windows _windows
    cdef Sharing _sharing
    cdef Factors _factors
    cdef Index _warm_sweeps, _accepted, _tried
    cdef public double changes
    cdef bint _has_spread

    @cython.locals(member=Member)
    cdef void _fit_expansions(self, double gain) noexcept
    @cython.locals(member=Member)
    cdef void _move_spreads(self, bint is_settled) noexcept
    @cython.locals(member=Member, log_ratio=double)
    cdef void _correct(self, Index w) noexcept
    @cython.locals(member=Member, j=Index)
    cdef void _move_coefficients(self, bint is_settled) noexcept
    cdef void _sweep(self, bint warm_up) noexcept
