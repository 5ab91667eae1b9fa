cimport cython
from cpzoo.engine.joint_prior cimport Prior
from cpzoo.engine.noise.innovations cimport Innovations
from cpzoo.engine.numeric cimport *
from cpzoo.engine.quadratic cimport Expansion, Quadratic, Windows
from cpzoo.engine.randomness cimport Random
from cpzoo.engine.regression cimport Regression
from cpzoo.engine.rows cimport Rows
from cpzoo.engine.state cimport Changes, State

@cython.final
cdef class Climber:
    cdef State _state
    cdef Random _random
    cdef Quadratic _quadratic
    cdef Expansion _expansion
    cdef Innovations _innovations
    cdef Windows _windows
    cdef Regression _regression
    cdef Changes _taken
    cdef Floats _coefficients, _odds

    cdef void _weigh_moves(self, Index edge, Index w) noexcept nogil
    @cython.locals(size=double)
    cdef void _linearize(self, bint is_final) noexcept nogil
    cdef void _solve(self) noexcept nogil
    cdef double _climb(self) noexcept nogil
