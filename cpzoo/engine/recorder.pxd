cimport cython
from cpzoo.engine.numeric cimport *
from cpzoo.engine.state cimport State

@cython.final
cdef class Recorder:
    cdef State _state
    cdef object trace
    cdef Py_ssize_t[:, ::1] _position, _what, _stage
    cdef Ints _order
    cdef Floats _shape
    cdef Matrix _sigma, _beta, _pacf, _paths, _fraction
    cdef Cube _jump, tally

    cdef void _make_room(self) noexcept with gil
    cdef void record(self, Index draw) noexcept nogil
