cimport cython
from cpzoo.engine.joint_prior cimport Prior
from cpzoo.engine.moves.collapsed cimport Collapsed
from cpzoo.engine.moves.knots cimport Knots
from cpzoo.engine.moves.redraw cimport Redraw
from cpzoo.engine.numeric cimport *
from cpzoo.engine.quadratic cimport Expansion, Quadratic, Windows
from cpzoo.engine.randomness cimport Random
from cpzoo.engine.regression cimport Regression
from cpzoo.engine.state cimport State

@cython.final
cdef class Passes:
    cdef State _state
    cdef Prior _prior
    cdef Random _random
    cdef Windows _windows
    cdef Redraw _redraw
    cdef Knots _knots
    cdef bint _has_knots
    cdef Collapsed _collapsed
    cdef Regression _regression, _rival
    cdef Ints _optional
    cdef Index accepted, tried

    cdef void run(self, double changes, bint corrected, bint may_switch) noexcept nogil
    cdef void _switch_a_term(self, bint corrected) noexcept nogil
