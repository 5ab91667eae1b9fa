cimport cython
from cpzoo.engine.joint_prior cimport Prior
from cpzoo.engine.numeric cimport *
from cpzoo.engine.randomness cimport Random, reweigh
from cpzoo.engine.state cimport Changes, State

@cython.final
cdef class Spread:
    cdef State _state
    cdef Prior _prior
    cdef Changes _changes
    cdef Random _random
    cdef Floats _number, _squares, gains, _weights
    cdef Ints _members
    cdef Index _before, _after

    cdef void add_up(self, Floats shocks, Floats weights) noexcept nogil
    cdef double _log_evidence(self, Index start, Index stop) noexcept nogil
    cdef void _write_gains(self, Index low, Index high, Index start, Index stop) noexcept nogil
    cdef void write_gains(self, Index start, Index stop) noexcept nogil
    cdef void _single(self, Index start, Index stop) noexcept nogil
    cdef void _join(self, Index start, Index stop) noexcept nogil
    cdef void move_changes(self, double changes) noexcept nogil
    cdef void set_sigmas(self, bint noisy) noexcept nogil
