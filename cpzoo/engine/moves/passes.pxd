cimport cython
from cpzoo.engine.joint_prior cimport Prior
from cpzoo.engine.moves.collapsed cimport Collapsed
from cpzoo.engine.numeric cimport *
from cpzoo.engine.quadratic cimport Expansion, Quadratic, Windows
from cpzoo.engine.randomness cimport Random
from cpzoo.engine.regression cimport Regression
from cpzoo.engine.state cimport Changes, State

@cython.final
cdef class Passes:
    cdef State _state
    cdef Prior _prior
    cdef Random _random
    cdef Expansion _expansion
    cdef Windows _windows
    cdef Collapsed _collapsed
    cdef Regression _regression, _rival
    cdef Changes _saved
    cdef Floats _incoming, _old, _new, _shift, _proposed, _excess, _proposed_excess
    cdef Ints _optional
    cdef Index accepted, tried

    cdef void run(self, double changes, bint corrected, bint may_switch) noexcept nogil
    cdef void _build(self, Regression regression) noexcept nogil
    cdef void _switch_a_term(self, bint corrected) noexcept nogil
    cdef void _carry(
        self, Changes changes, Index start, Index stop, Floats coefficients
    ) noexcept nogil
    cdef void _draw(self, Regression regression, Index w, Index moves) noexcept nogil
    cdef void _correct(self, Index w, Index moves) noexcept nogil
    @cython.locals(total=double)
    cdef bint _differ(self) noexcept nogil
    cdef bint _judge(self, Index start, Index stop, Index count) noexcept nogil

cdef void _copy(Floats source, Floats target) noexcept nogil
