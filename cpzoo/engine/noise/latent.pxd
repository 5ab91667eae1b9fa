cimport cython
from cpzoo.engine.likelihoods.base cimport Likelihood
from cpzoo.engine.noise.memory cimport Band, Memory
from cpzoo.engine.numeric cimport *
from cpzoo.engine.quadratic cimport Expansion
from cpzoo.engine.randomness cimport Random
from cpzoo.engine.state cimport State

@cython.final
cdef class Latent:
    cdef State _state
    cdef Random _random
    cdef Expansion _expansion
    cdef Band _band
    cdef Floats _drawn
    cdef Index accepted, tried

    cdef void rescale(self) noexcept nogil
    cdef void redraw(self, Floats precision, bint corrected) noexcept nogil

@cython.final
cdef class Laplace:
    cdef Likelihood _likelihood
    cdef Band _band
    cdef Floats _y, _size, _errors, _peak, _curvature

    @cython.locals(largest=double)
    cdef double _integrate(
        self, Floats links, double shape, Memory memory, double sigma
    ) noexcept nogil
