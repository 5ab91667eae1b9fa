cimport cython
from cpzoo.engine.joint_prior cimport Prior
from cpzoo.engine.moves.local cimport Local
from cpzoo.engine.moves.passes cimport Passes
from cpzoo.engine.noise.innovations cimport Innovations
from cpzoo.engine.noise.latent cimport Latent
from cpzoo.engine.numeric cimport *
from cpzoo.engine.quadratic cimport Expansion, Quadratic
from cpzoo.engine.randomness cimport Random
from cpzoo.engine.recorder cimport Recorder
from cpzoo.engine.rows cimport Rows
from cpzoo.engine.state cimport State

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
    cdef void _count_moves(self, Recorder recorder, Index draw) noexcept nogil
