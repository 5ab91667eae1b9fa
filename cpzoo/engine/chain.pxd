cimport cython
from cpzoo.engine.joint_prior cimport Prior
from cpzoo.engine.moves.local cimport Local
from cpzoo.engine.moves.passes cimport Passes
from cpzoo.engine.noise.innovations cimport Innovations
from cpzoo.engine.noise.latent cimport Latent
from cpzoo.engine.numeric cimport *
from cpzoo.engine.quadratic cimport Expansion, Quadratic
from cpzoo.engine.randomness cimport Random
from cpzoo.engine.rows cimport Rows
from cpzoo.engine.state cimport State

@cython.final
cdef class _Recorder:
    cdef State _state
    cdef object trace
    cdef Py_ssize_t[:, ::1] _position, _what, _stage
    cdef Ints _order
    cdef Floats _shape
    cdef Matrix _sigma, _beta, _pacf, _paths
    cdef Cube _jump, tally

    cdef void _make_room(self) noexcept with gil
    cdef void record(self, Index draw) noexcept nogil

@cython.final
cdef class Chain:
    cdef readonly State state
    cdef public double changes
    cdef Random _random
    cdef Quadratic _quadratic
    cdef Expansion _expansion
    cdef Innovations _innovations
    cdef Latent _latent
    cdef Passes _passes
    cdef Local _local
    cdef Index _warm_sweeps
    cdef bint _is_settled

    cdef void _regress_on_errors(self, bint skips_gaps) noexcept nogil
    cdef void _sweep(self, bint warm_up) noexcept nogil
    cdef void _count_moves(self, _Recorder recorder, Index draw) noexcept nogil
