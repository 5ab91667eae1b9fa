cimport cython
from cpzoo.engine.numeric cimport *

@cython.final
cdef class Random:
    cdef object _generator, _uniform_array, _normal_array
    cdef Floats _uniforms, _normals
    cdef Index _uniforms_left, _normals_left

    cdef void _refill_uniforms(self) noexcept with gil
    cdef void _refill_normals(self) noexcept with gil
    cdef double uniform(self) noexcept nogil
    cdef double normal(self) noexcept nogil
    cdef Index below(self, Index limit) noexcept nogil
    cdef double log_uniform(self, double largest) noexcept nogil
    cdef bint accepts(self, double log_ratio) noexcept nogil
    cdef bint prefers(self, double log_odds) noexcept nogil
    cdef double gamma(self, double shape) noexcept nogil
    cdef Index choose(self, Floats running, Index start, Index stop) noexcept nogil
    cdef Index pick(self, Floats weights, Index start, Index stop) noexcept nogil

@cython.locals(top=double, total=double, distance=double)
cdef double reweigh(Floats weights, Floats powers, Index start, Index stop) noexcept nogil
