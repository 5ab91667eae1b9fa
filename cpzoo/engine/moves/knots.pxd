cimport cython
from cpzoo.engine.moves.redraw cimport Redraw
from cpzoo.engine.numeric cimport *
from cpzoo.engine.quadratic cimport Windows
from cpzoo.engine.randomness cimport Random
from cpzoo.engine.regression cimport Regression
from cpzoo.engine.rows cimport Rows
from cpzoo.engine.state cimport Changes, State

@cython.final
cdef class Knots:
    cdef State _state
    cdef Rows _rows
    cdef Changes _changes
    cdef Random _random
    cdef Windows _windows
    cdef Redraw _redraw
    cdef Index _bends

    cdef void refresh(self) noexcept nogil
    @cython.locals(found=Index, chosen=Index)
    cdef Index _any_bend(self) noexcept nogil
    @cython.locals(target=Index, has_room=bint)
    cdef Index _next_gap(self, Index edge, Index side) noexcept nogil
    @cython.locals(new=double, side=Index, is_accepted=bint, target=Index)
    cdef void slide(self, Regression regression, Regression rival, bint corrected) noexcept nogil
