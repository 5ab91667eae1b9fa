cimport cython
from cpzoo.engine.columns.member cimport Member
from cpzoo.engine.numeric cimport *
from cpzoo.engine.randomness cimport Random

@cython.final
cdef class Factors:
    cdef list _columns, _factors
    cdef Random _random
    cdef Index _n, _stride
    cdef Matrix _shocks, _loading
    cdef Floats _pull, _information, _step, _log_ratio

    @cython.locals(own=Index, value=double)
    cdef void _write_loading(self, Member member, Index j, Index factor) noexcept
    @cython.locals(t=Index)
    cdef void _listen(self, Member member, Index j, Index first) noexcept
    @cython.locals(t=Index)
    cdef void _judge(self, Member member, Index j, Index first) noexcept
    @cython.locals(t=Index)
    cdef void _follow(self, Member member, Index j, Index first, Index column) noexcept
    @cython.locals(member=Member, own=Member, j=Index)
    cdef void _draw_set(self, Index factor, Index first, bint is_corrected) noexcept
    @cython.locals(member=Member, j=Index)
    cdef void draw(self, bint is_corrected) noexcept
