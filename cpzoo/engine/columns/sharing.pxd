cimport cython
from cpzoo.engine.columns.member cimport Member
from cpzoo.engine.numeric cimport *
from cpzoo.engine.quadratic cimport Windows
from cpzoo.engine.randomness cimport Random, reweigh
from cpzoo.engine.state cimport State

@cython.final
cdef class Sharing:
    cdef State _frame
    cdef list _members
    cdef Random _random
    cdef Windows _windows
    cdef Index kinds, _start, _stop, _end, _count
    cdef double _step_odds
    cdef Floats _what, _shares, _size, _log_scale, _weights, _choices
    cdef Ints _touchable, _found, _saved
    cdef Matrix _lead, _product, _led
    cdef Cube _pattern

    cdef void focus(self, Index w) noexcept
    cdef void restore(self) noexcept
    cdef void _mark(self, Index kind, Index edge, Index is_there, Index is_faint) noexcept
    cdef double _log_number(self, Index more) noexcept
    @cython.locals(total=double)
    cdef double _chance_of_faint(self, Index kind) noexcept
    cdef void _multiply(self, Member member, Index kind, Index is_faint, double lead) noexcept
    @cython.locals(top=double)
    cdef void _rescale(self) noexcept
    @cython.locals(member=Member, j=Index, total=double)
    cdef void _weigh_edges(self, Index kind, Index is_faint) noexcept
    @cython.locals(member=Member, j=Index)
    cdef void _touch(self, Index kind, Index edge) noexcept
    @cython.locals(member=Member, others=Index, bit=Index, edge=Index, is_faint=Index)
    cdef void move(self, Index kind) noexcept
    @cython.locals(member=Member, number=Index)
    cdef Index _touched(self, Index kind, Index edge) noexcept
    @cython.locals(total=double, term=double)
    cdef double _log_subset(self, Index kind, Index is_faint, Index touched) noexcept
    @cython.locals(member=Member, odds=double, touched=Index, is_faint=Index)
    cdef void draw_sizes(self) noexcept
    @cython.locals(member=Member, log_ratio=double, edge=Index, target=Index)
    cdef void shift_each(self) noexcept
    @cython.locals(total=double)
    cdef double _log_evidence(self, Member member, double log_odds) noexcept
    @cython.locals(others=Index, edge=Index, log_odds=double, is_accepted=bint)
    cdef void switch_a_term(self, Member member, Index j) noexcept

cdef double _log_sum(double first, double second) noexcept nogil
