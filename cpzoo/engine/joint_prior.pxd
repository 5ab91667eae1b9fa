cimport cython
from cpzoo.engine.numeric cimport *
from cpzoo.engine.randomness cimport Random

@cython.final
cdef class Prior:
    cdef readonly Index width, kinds, bits, terms, lags, most, trend, spread
    cdef readonly bint has_spread
    cdef readonly double sigma_shape, sigma_rate
    cdef readonly Floats mean, precision, jump_freedom, log_order, pacf_mean, pacf_precision
    cdef readonly Floats pacf_constant
    cdef readonly Ints column, bit, bends, term_start, term_stages, stage_width
    cdef readonly Matrix log_stage, log_number, what, jump_scale, shape

    cdef Index width_of(self, Index term, Index stage) noexcept nogil
    cdef double number(self, Index variant, Index changes) noexcept nogil
    @cython.locals(total=double)
    cdef double share(self, Index variant, bint with_spread) noexcept nogil
    @cython.locals(left=double)
    cdef Index draw_what(self, Random random, Index variant, bint with_spread) noexcept nogil
    cpdef double log_jump(self, Index variant, Index kind, double jump) noexcept nogil
    cpdef double log_shape(self, Index order, double shape) noexcept nogil
    cpdef double log_pacf(self, Index lag, double pacf) noexcept nogil
    cpdef double log_sigma(self, double sigma) noexcept nogil

cpdef double log_student(double value, double scale, double freedom) noexcept nogil
