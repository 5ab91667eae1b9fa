cimport cython
from cpzoo.engine.joint_prior cimport Prior
from cpzoo.engine.likelihoods.base cimport Likelihood
from cpzoo.engine.noise.memory cimport Memory
from cpzoo.engine.numeric cimport *
from cpzoo.engine.rows cimport Rows

@cython.final
cdef class Changes:
    cdef Ints what, _bit
    cdef Matrix jump, stretch
    cdef Floats sigma

    cdef bint affects(self, Index edge, Index kind) noexcept nogil
    cdef Index following(self, Index edge, Index mask) noexcept nogil
    cdef Index preceding(self, Index edge, Index mask) noexcept nogil
    cdef Index list_between(
        self, Index start, Index stop, Index lowest, Index highest, Ints out
    ) noexcept nogil
    cdef void copy_edge(self, Index edge, Changes source, Index origin) noexcept nogil
    cdef void copy_between(self, Index start, Index stop, Changes source) noexcept nogil

@cython.final
cdef class State:
    cdef readonly Rows rows
    cdef readonly Prior prior
    cdef readonly Index count
    cdef readonly Floats fitted, errors
    cdef readonly Likelihood likelihood
    cdef readonly Changes changes
    cdef readonly Memory memory
    cdef Floats beta, inverse_variance, _coefficients
    cdef Ints stage
    cdef double shape

    cdef Index variant(self) noexcept nogil
    cdef double knot(self, Index kind, Index edge) noexcept nogil
    cdef void cross(self, Changes changes, Index edge, Floats coefficients) noexcept nogil
    cdef void predict(
        self, Index start, Index stop, Floats coefficients, Floats out
    ) noexcept nogil
    cdef void refit(self) noexcept nogil
    cdef void spread_sigmas(self, Index start, Index stop, double sigma) noexcept nogil
    cdef void whiten(self, Floats values, Floats out) noexcept nogil
    cdef double innovation(self, Floats values, Index t) noexcept nogil
    cdef double filled(self) noexcept nogil
    cdef double log_linked(self, Index t, double link) noexcept nogil
    cdef double log_likelihood(self, Index start, Index stop) noexcept nogil
    cdef bint has_room(self, Index first, Index last) noexcept nogil
    cdef void weigh_room(self, Index start, Index stop, Index width, Floats out) noexcept nogil
