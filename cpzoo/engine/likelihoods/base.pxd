cimport cython
from cpzoo.engine.numeric cimport *
from cpzoo.engine.randomness cimport Random

cdef class Likelihood:
    cdef readonly bint has_link, has_shape, is_mixture

    cdef double log_density(self, double y, double size, double shape, double link) noexcept nogil
    cdef Pair derivatives(
        self, double y, double size, double shape, double link
    ) noexcept nogil
    cdef double shape_term(self, double y, double shape) noexcept nogil
    cdef double log_noise(self, double square, double shape) noexcept nogil
    cdef double noise_weight(self, double square, double shape) noexcept nogil
    cdef double draw_noise_weight(
        self, Random random, double square, double seen, double shape
    ) noexcept nogil
    cdef Pair information(self, double shape) noexcept nogil
    cdef void _link_terms(
        self, Floats y, Floats size, Floats shape, Floats links, Floats out
    ) noexcept nogil
    cdef void _link_derivatives(
        self, Floats y, Floats size, double shape, Floats links, Floats slopes, Floats curvatures
    ) noexcept nogil
    cdef void _noise_terms(self, Floats squares, Floats shape, Floats out) noexcept nogil
    cdef void _noise_weights(self, Floats squares, double shape, Floats out) noexcept nogil
