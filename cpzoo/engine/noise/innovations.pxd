cimport cython
from cpzoo.engine.joint_prior cimport Prior, log_student
from cpzoo.engine.likelihoods.base cimport Likelihood
from cpzoo.engine.noise.memory cimport Band
from cpzoo.engine.noise.spread cimport Spread
from cpzoo.engine.numeric cimport *
from cpzoo.engine.quadratic cimport Quadratic
from cpzoo.engine.randomness cimport Random
from cpzoo.engine.rows cimport Rows
from cpzoo.engine.state cimport State

@cython.final
cdef class Innovations:
    cdef State _state
    cdef Rows _rows
    cdef Prior _prior
    cdef Likelihood _likelihood
    cdef Random _random
    cdef Spread spread
    cdef Band _band
    cdef Floats precision, _shocks, _squares, _zeros
    cdef Matrix _gram

    cdef void _standardize(self) noexcept nogil
    @cython.locals(total=double)
    cdef double _log_sigma_density(self, double sigma) noexcept nogil
    cdef void _walk_sigma(self) noexcept nogil
    cdef void _finish(self, bint noisy) noexcept nogil
    cdef void update(self, double changes, bint may_switch) noexcept nogil
    cdef void weigh(self) noexcept nogil
    cdef void draw_scale_and_memory(self, bint may_switch) noexcept nogil
    cdef void maximize(self) noexcept nogil
    cdef void write(self, Quadratic quadratic, bint skips_gaps) noexcept nogil
    cdef double _log_shape_density(self) noexcept nogil
    cdef void update_shape(self) noexcept nogil
    @cython.locals(part=double, total=double)
    cdef double _log_memory_density(self, Index lag, double pacf) noexcept nogil
    cdef void _switch_a_lag(self) noexcept nogil
    cdef void _update_memory(self, bint may_switch) noexcept nogil
    cdef void _draw_gaps(self) noexcept nogil
